"""Normal or ventricular: a beat's shape, width and timing against this patient's other beats."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgstream.beats.outline import balance, outline, upright_scale
from ecgstream.beats.roughness import roughness
from ecgstream.beats.templates import (
    MATCH,
    TEMPLATE_LEAD_TICKS,
    TEMPLATE_TICKS,
    absorb,
    best_match,
    new_banks,
)
from ecgstream.beats.window import NEVER, TICKS_PER_S, Trace, Window, median, span, ticks
from ecgstream.dsp.jit import Struct, Structs, new_struct, steady_kernel, struct_layout, subkernel
from ecgstream.dsp.network import Layer, Vector, load_layers, new_scratch, weigh_leads

FEATURES = 112
VERDICT = struct_layout(
    [
        ("ventricular", "f8"),  # the probability that the beat is
        ("familiarity", "f8"),  # its correlation with an earlier shape, in the best lead
    ]
)

_NO_VERDICTS = np.empty(0, VERDICT)
_NORMAL, _VENTRICULAR, _USUAL = 0, 1, 2
_INTERVALS = 7
_LONGEST_INTERVAL_TICKS = ticks(3.0)
_GAIN = 0.1
_STILL = 1e-7
_AHEAD_TICKS = 16
_COMPLEX_TICKS = TEMPLATE_TICKS + 4
_CENTRE = TEMPLATE_LEAD_TICKS + 2
_P_WAVE_PARTS = 8

_LEAD = struct_layout(
    [
        ("complex", "f4", _COMPLEX_TICKS),  # the beat being labelled, less its mean
        ("p_wave", "f4", _P_WAVE_PARTS),
        ("usual_p_wave", "f4", _P_WAVE_PARTS),
        ("likeness", "f8"),  # how well normal beats have matched their templates
    ]
)
_TIMING = struct_layout(
    [
        ("last_tick", "i8"),
        ("intervals", "f8", _INTERVALS),  # in ticks, the newest first
        ("normal_interval", "f8"),
        ("scatter", "f8"),
        ("normal_beats", "i8"),
        ("recent", "f8", 2),  # the probabilities that the last beats were ventricular
        ("burden", "f8"),
        ("run", "i8"),
    ]
)


class LabelMemory(NamedTuple):
    """What is known of the patient's beats, and the description of the newest."""

    leads: Structs
    banks: Structs
    matches: Structs
    timing: Struct
    features: NDArray[np.float32]
    trust: Vector
    scratch: NDArray[np.float32]


def new_label_memory(leads: int) -> LabelMemory:
    """The memory before the first beat."""
    return LabelMemory(
        np.zeros(leads, _LEAD),
        new_banks(leads, 2),
        np.zeros((leads, 3), MATCH),
        new_struct(_TIMING, last_tick=NEVER),
        np.zeros((leads, FEATURES), np.float32),
        np.zeros(leads, np.float32),
        new_scratch(),
    )


class Labeller:
    """Labels each beat as it comes out, with no further delay."""

    def __init__(self, leads: int) -> None:
        self._layers = load_layers(__package__, "labels")
        self._memory = new_label_memory(leads)

    def process(self, window: Window, found: Structs) -> Structs:
        """A ``VERDICT`` for each detection."""
        return _label(window, found, self._memory, self._layers) if len(found) else _NO_VERDICTS


@steady_kernel
def _label(
    window: Window, found: Structs, memory: LabelMemory, layers: tuple[Layer, ...]
) -> Structs:
    verdicts = np.zeros(len(found), VERDICT)
    for index in range(len(found)):
        verdict = verdicts[index]
        if describe(window, found[index], memory):
            verdict.ventricular = weigh_leads(layers, memory.features, memory.trust, memory.scratch)
        for lead in range(len(memory.trust)):
            if memory.trust[lead]:
                for match in memory.matches[lead]:
                    verdict.familiarity = max(verdict.familiarity, match.correlation)
        learn(found[index].tick, memory, verdict.ventricular)
    return verdicts


@subkernel
def describe(window: Window, found: Struct, memory: LabelMemory) -> bool:
    """Fill in the features of a detection. False if no lead shows it."""
    column, shown = min(found.tick, found.decided - _AHEAD_TICKS) - window.origin, False
    for lead in range(len(memory.leads)):
        signal, row = window.clean[lead], memory.features[lead]
        height = span(signal, column - _AHEAD_TICKS, column + _AHEAD_TICKS + 1)
        memory.trust[lead] = height > _STILL and not window.missing[lead, column]
        if memory.trust[lead]:
            shown = True
            _cut_out(signal, column, memory.leads[lead])
            _describe_timing(memory.timing, found.tick, row[:14])
            _describe_shape(signal, column, memory, lead, row[14:94])
            _describe_likeness(memory, lead, row[94:111])
            row[111] = balance(height, 30 * roughness(window, lead, column + _AHEAD_TICKS))
    return shown


@subkernel
def learn(tick: int, memory: LabelMemory, probability: float) -> None:
    """Take in the beat just described."""
    timing = memory.timing
    kind = _VENTRICULAR if probability > 0.5 else _NORMAL
    gain = max(_GAIN, 1 / (timing.normal_beats + 1))
    for lead in range(len(memory.leads)):
        if memory.trust[lead]:
            known, match = memory.leads[lead], memory.matches[lead, kind]
            absorb(known.complex, _CENTRE, memory.banks[lead, kind], match)
            if kind == _NORMAL:
                known.likeness += gain * (max(match.correlation, 0.0) - known.likeness)
                for part in range(_P_WAVE_PARTS):
                    known.usual_p_wave[part] += gain * (
                        known.p_wave[part] - known.usual_p_wave[part]
                    )
    interval = tick - timing.last_tick
    if interval < _LONGEST_INTERVAL_TICKS:
        for age in range(_INTERVALS - 1, 0, -1):
            timing.intervals[age] = timing.intervals[age - 1] or interval
        timing.intervals[0] = interval
        if kind == _NORMAL and timing.run == 0:
            usual = timing.normal_interval or interval
            timing.scatter += _GAIN * (min(abs(interval / usual - 1), 0.5) - timing.scatter)
            timing.normal_interval = usual + 2 * _GAIN * (interval - usual)
    timing.last_tick = tick
    timing.normal_beats += kind == _NORMAL
    timing.run = timing.run + 1 if kind == _VENTRICULAR else 0
    timing.recent[1], timing.recent[0] = timing.recent[0], probability
    timing.burden += 0.3 * _GAIN * (probability - timing.burden)


@subkernel
def _cut_out(signal: Trace, column: int, known: Struct) -> None:
    first = column + _AHEAD_TICKS + 1 - _COMPLEX_TICKS
    level = signal[first : first + _COMPLEX_TICKS].sum() / _COMPLEX_TICKS
    for tick in range(_COMPLEX_TICKS):
        known.complex[tick] = signal[first + tick] - level
    first = column - 9 - 3 * _P_WAVE_PARTS
    level = signal[first : first + 3 * _P_WAVE_PARTS].sum() / _P_WAVE_PARTS
    for part in range(_P_WAVE_PARTS):
        at = first + 3 * part
        known.p_wave[part] = (signal[at] + signal[at + 1] + signal[at + 2] - level) / 3


@subkernel
def _describe_timing(timing: Struct, tick: int, out: Vector) -> None:
    since = min(tick - timing.last_tick, _LONGEST_INTERVAL_TICKS)
    normal, typical = timing.normal_interval or since, median(timing.intervals) or since
    out[0] = 2 * balance(since, 0.6 * TICKS_PER_S)
    out[1] = 4 * balance(since, normal)
    out[2] = 4 * balance(since, typical)
    out[3] = 4 * balance(since, timing.intervals[0] or since)
    out[4] = 4 * balance(since, timing.intervals[1] or since)
    out[5] = 2 * balance(typical, 0.6 * TICKS_PER_S)
    out[6] = np.tanh((since / normal - 1) / (0.06 + 2 * timing.scatter))
    out[7] = balance(timing.scatter, 0.08)
    out[8] = balance(timing.normal_beats, 4.0)
    out[9], out[10] = timing.recent[0], timing.recent[1]
    out[11] = timing.burden
    out[12] = balance(timing.run, 3.0)
    out[13] = balance(timing.run, 20.0)


@subkernel
def _describe_shape(
    signal: Trace, column: int, memory: LabelMemory, lead: int, out: Vector
) -> None:
    """The beat, what led up to it, and how it differs from the usual normal beat."""
    known, usual = memory.leads[lead], memory.banks[lead, _NORMAL, 0]
    level, scale = upright_scale(signal, column)
    outline(known.complex, 0, 1, 0.0, scale, out[:_COMPLEX_TICKS])
    outline(signal, column - 52, 3, level, scale, out[_COMPLEX_TICKS:48])
    outline(usual.shape, 0, 1, 0.0, scale, out[48:80])


@subkernel
def _describe_likeness(memory: LabelMemory, lead: int, out: Vector) -> None:
    known = memory.leads[lead]
    for kind in (_NORMAL, _VENTRICULAR, _USUAL):
        bank = memory.banks[lead, _VENTRICULAR if kind == _VENTRICULAR else _NORMAL]
        match = memory.matches[lead, kind]
        best_match(known.complex, _CENTRE, bank, 1 if kind == _USUAL else len(bank), match)
        out[4 * kind] = match.correlation
        out[4 * kind + 1] = balance(1 - match.correlation, 0.1)
        out[4 * kind + 2] = 2 * balance(match.size, 1.0)
        out[4 * kind + 3] = balance(bank[match.slot].share, 0.15)
    own, usual = _sharpness(known.complex), _sharpness(memory.banks[lead, _NORMAL, 0].shape)
    out[12] = 2 * balance(own, 0.5)
    out[13] = 3 * balance(own, usual or own)
    out[14] = balance(1 - known.likeness, 0.05)
    product = power = usual_power = 0.0
    for part in range(_P_WAVE_PARTS):
        product += known.p_wave[part] * known.usual_p_wave[part]
        power += known.p_wave[part] ** 2
        usual_power += known.usual_p_wave[part] ** 2
    out[15] = 2 * product / (power + usual_power + _STILL**2)
    out[16] = balance(usual_power, 0.004 * memory.banks[lead, _NORMAL, 0].power)


@subkernel
def _sharpness(wave: Trace) -> float:
    """The steepness of a wave for its size, which falls as it widens."""
    slopes = power = 0.0
    for tick in range(1, len(wave)):
        slopes += (wave[tick] - wave[tick - 1]) ** 2
        power += wave[tick] ** 2
    return float(np.sqrt(slopes / (power + _STILL**2)))

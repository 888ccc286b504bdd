"""Normal or ventricular: a beat's shape, width and timing against this patient's other beats."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgstream.beats.morphology import contrast, describe_match, sample_wave, upright_scale
from ecgstream.beats.noise import noise_estimate
from ecgstream.beats.templates import (
    MATCH,
    TEMPLATE_LEAD_TICKS,
    TEMPLATE_TICKS,
    absorb,
    best_match,
    new_banks,
)
from ecgstream.beats.window import NEVER, TICKS_PER_S, SignalWindow, Trace, median, span, ticks
from ecgstream.dsp.jit import Struct, Structs, kernel, new_struct, struct_layout, subkernel
from ecgstream.dsp.network import Inputs, Layer, classify, new_inputs, series
from ecgstream.dsp.weights import load_weights

WEIGHTS = Path(__file__).with_name("labels.npz")
LABEL = struct_layout(
    [
        ("ventricular", "f8"),  # the probability that the beat is
        ("correlation", "f8"),  # with an earlier shape, in the best lead
    ]
)

_NO_LABELS = np.empty(0, LABEL)
_NORMAL, _VENTRICULAR, _USUAL = 0, 1, 2
# These, and the features' scales, are our choice. The weights were trained on them, so give a
# feature that changes a new name.
_INTERVALS = 7
_LONGEST_INTERVAL_TICKS = ticks(3.0)
_GAIN = 0.1
_FLAT = 1e-7
_AHEAD_TICKS = 16
_COMPLEX_TICKS = TEMPLATE_TICKS + 4
_CENTRE = TEMPLATE_LEAD_TICKS + 2
_P_WAVE_PARTS = 8

FEATURES = (
    "rr",
    "rr_vs_normal",
    "rr_vs_median",
    *series("rr_vs_past", 2),
    "median_rr",
    "rr_deviation",
    "rr_scatter",
    "normal_beats_seen",
    *series("past_probability", 2),
    "ventricular_burden",
    "short_run",
    "long_run",
    *series("wave", _COMPLEX_TICKS),
    *series("wave_before", 12),
    *series("usual_wave", TEMPLATE_TICKS),
    *(
        f"{template}_{measure}"
        for template in ("normal", "ventricular", "usual")
        for measure in ("correlation", "mismatch", "size", "share")
    ),
    "sharpness",
    "sharpness_vs_usual",
    "mean_mismatch",
    "p_wave_match",
    "usual_p_wave_size",
    "height_vs_noise",
)

_LEAD = struct_layout(
    [
        ("complex", "f4", _COMPLEX_TICKS),  # the beat being labelled, less its mean
        ("p_wave", "f4", _P_WAVE_PARTS),
        ("usual_p_wave", "f4", _P_WAVE_PARTS),
        ("mean_correlation", "f8"),  # how well normal beats have matched their templates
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


class LabellerState(NamedTuple):
    """What is known of the patient's beats, and the description of the newest."""

    leads: Structs
    banks: Structs
    matches: Structs
    timing: Struct
    inputs: Inputs


def new_labeller_state(leads: int) -> LabellerState:
    """The state before the first beat."""
    return LabellerState(
        np.zeros(leads, _LEAD),
        new_banks(leads, 2),
        np.zeros((leads, 3), MATCH),
        new_struct(_TIMING, last_tick=NEVER),
        new_inputs(FEATURES, leads),
    )


class Labeller:
    """Labels each beat as it comes out, with no further delay."""

    def __init__(self, leads: int) -> None:
        self._layers = load_weights(WEIGHTS, FEATURES)
        self._state = new_labeller_state(leads)

    def process(self, window: SignalWindow, found: Structs) -> Structs:
        """A ``LABEL`` for each detection."""
        return _label(window, found, self._state, self._layers) if len(found) else _NO_LABELS


@kernel
def _label(
    window: SignalWindow, found: Structs, state: LabellerState, layers: tuple[Layer, ...]
) -> Structs:
    labels = np.zeros(len(found), LABEL)
    for index in range(len(found)):
        label = labels[index]
        if describe(window, found[index], state):
            label.ventricular = classify(layers, state.inputs)
        for lead in range(len(state.inputs.lead_weights)):
            if state.inputs.lead_weights[lead]:
                for match in state.matches[lead]:
                    label.correlation = max(label.correlation, match.correlation)
        learn(found[index].tick, state, label.ventricular)
    return labels


@subkernel
def describe(window: SignalWindow, found: Struct, state: LabellerState) -> bool:
    """Fill in the features of a detection. False if no lead shows it."""
    column, shown = min(found.tick, found.decided - _AHEAD_TICKS) - window.origin, False
    for lead in range(len(state.leads)):
        signal, row = window.clean[lead], state.inputs.named[lead]
        height = span(signal, column - _AHEAD_TICKS, column + _AHEAD_TICKS + 1)
        state.inputs.lead_weights[lead] = height > _FLAT and not window.missing[lead, column]
        if state.inputs.lead_weights[lead]:
            shown = True
            _cut_out(signal, column, state.leads[lead])
            _describe_timing(state.timing, found.tick, row)
            _describe_shape(signal, column, state, lead, row)
            _describe_matches(state, lead, row)
            row.height_vs_noise = contrast(
                height, 30 * noise_estimate(window, lead, column + _AHEAD_TICKS)
            )
    return shown


@subkernel
def learn(tick: int, state: LabellerState, probability: float) -> None:
    """Take in the beat just described."""
    timing = state.timing
    kind = _VENTRICULAR if probability > 0.5 else _NORMAL
    gain = max(_GAIN, 1 / (timing.normal_beats + 1))
    for lead in range(len(state.leads)):
        if state.inputs.lead_weights[lead]:
            known, match = state.leads[lead], state.matches[lead, kind]
            absorb(known.complex, _CENTRE, state.banks[lead, kind], match)
            if kind == _NORMAL:
                known.mean_correlation += gain * (
                    max(match.correlation, 0.0) - known.mean_correlation
                )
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
def _describe_timing(timing: Struct, tick: int, row: Struct) -> None:
    since = min(tick - timing.last_tick, _LONGEST_INTERVAL_TICKS)
    normal, typical = timing.normal_interval or since, median(timing.intervals) or since
    row.rr = 2 * contrast(since, 0.6 * TICKS_PER_S)
    row.rr_vs_normal = 4 * contrast(since, normal)
    row.rr_vs_median = 4 * contrast(since, typical)
    row.rr_vs_past[0] = 4 * contrast(since, timing.intervals[0] or since)
    row.rr_vs_past[1] = 4 * contrast(since, timing.intervals[1] or since)
    row.median_rr = 2 * contrast(typical, 0.6 * TICKS_PER_S)
    row.rr_deviation = np.tanh((since / normal - 1) / (0.06 + 2 * timing.scatter))
    row.rr_scatter = contrast(timing.scatter, 0.08)
    row.normal_beats_seen = contrast(timing.normal_beats, 4.0)
    row.past_probability[0], row.past_probability[1] = timing.recent[0], timing.recent[1]
    row.ventricular_burden = timing.burden
    row.short_run = contrast(timing.run, 3.0)
    row.long_run = contrast(timing.run, 20.0)


@subkernel
def _describe_shape(
    signal: Trace, column: int, state: LabellerState, lead: int, row: Struct
) -> None:
    """The beat, what led up to it, and how it differs from the usual normal beat."""
    known, usual = state.leads[lead], state.banks[lead, _NORMAL, 0]
    level, scale = upright_scale(signal, column)
    sample_wave(known.complex, 0, 1, 0.0, scale, row.wave[:])
    sample_wave(signal, column - 52, 3, level, scale, row.wave_before[:])
    sample_wave(usual.shape, 0, 1, 0.0, scale, row.usual_wave[:])


@subkernel
def _describe_matches(state: LabellerState, lead: int, row: Struct) -> None:
    known = state.leads[lead]
    for kind in (_NORMAL, _VENTRICULAR, _USUAL):
        bank = state.banks[lead, _VENTRICULAR if kind == _VENTRICULAR else _NORMAL]
        match = state.matches[lead, kind]
        best_match(known.complex, _CENTRE, bank, 1 if kind == _USUAL else len(bank), match)
    matches, banks = state.matches[lead], state.banks[lead]
    described = describe_match(matches[_NORMAL], banks[_NORMAL], 2.0)
    row.normal_correlation, row.normal_mismatch, row.normal_size, row.normal_share = described
    described = describe_match(matches[_VENTRICULAR], banks[_VENTRICULAR], 2.0)
    row.ventricular_correlation, row.ventricular_mismatch = described[:2]
    row.ventricular_size, row.ventricular_share = described[2:]
    described = describe_match(matches[_USUAL], banks[_NORMAL], 2.0)
    row.usual_correlation, row.usual_mismatch, row.usual_size, row.usual_share = described
    own, usual = _sharpness(known.complex), _sharpness(state.banks[lead, _NORMAL, 0].shape)
    row.sharpness = 2 * contrast(own, 0.5)
    row.sharpness_vs_usual = 3 * contrast(own, usual or own)
    row.mean_mismatch = contrast(1 - known.mean_correlation, 0.05)
    product = power = usual_power = 0.0
    for part in range(_P_WAVE_PARTS):
        product += known.p_wave[part] * known.usual_p_wave[part]
        power += known.p_wave[part] ** 2
        usual_power += known.usual_p_wave[part] ** 2
    row.p_wave_match = 2 * product / (power + usual_power + _FLAT**2)
    row.usual_p_wave_size = contrast(usual_power, 0.004 * state.banks[lead, _NORMAL, 0].power)


@subkernel
def _sharpness(wave: Trace) -> float:
    """The RMS slope of a wave over its RMS height, which falls as it widens."""
    slopes = power = 0.0
    for tick in range(1, len(wave)):
        slopes += (wave[tick] - wave[tick - 1]) ** 2
        power += wave[tick] ** 2
    return float(np.sqrt(slopes / (power + _FLAT**2)))

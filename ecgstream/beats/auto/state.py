"""What the detector has learned of this patient: sizes, templates and timing."""

from typing import NamedTuple

import numpy as np

from ecgstream.beats.auto.evidence import ENERGY_LAG_TICKS, SLOPE_LAG_TICKS, Evidence
from ecgstream.beats.peaks import qrs_height
from ecgstream.beats.templates import MATCH, TEMPLATE, absorb, new_banks
from ecgstream.beats.window import (
    LAG_TICKS,
    NEVER,
    TICKS_PER_S,
    SignalWindow,
    Trace,
    median,
    span,
    ticks,
)
from ecgstream.dsp.jit import Struct, Structs, new_struct, struct_layout, subkernel

BEATS, OTHERS = 0, 1
"""A lead has a bank of beats and a bank of other waves."""
LEAD_IN_TICKS = 48
"""The stretch before a QRS that holds its P wave, or the pulse that paced it."""
LEAD_IN_START_TICKS = LEAD_IN_TICKS + 3

# These are our choices. The errors on mitdb, nstdb and cudb were looked at in making them.
_INTERVALS = 7
_GAIN = 0.125
_LARGEST_STEP = 2.0
_SURE = 0.9
_LONGEST_INTERVAL_TICKS = ticks(4.5)
_FAINTEST_SHARE = 0.05
_FAINT_IGNORED_TICKS = ticks(1.5)
_FLAT = 1e-7
_LASTING_GAIN = 0.01
_DOUBT_GAIN = 0.06

_LEAD = struct_layout(
    [
        ("beat_energy", "f8"),
        ("last_energy", "f8"),
        ("beat_height", "f8"),
        ("lasting_energy", "f8"),  # that of its beats, over minutes
        ("beat_tail", "f8"),
        ("lead_in", "f4", LEAD_IN_TICKS),  # the mean slope before its beats
        ("mean_correlation", "f8"),  # how well its beats have matched their templates
        ("other_energy", "f8"),
    ]
)
_TIMING = struct_layout(
    [
        ("last_tick", "i8"),
        ("last_sure_tick", "i8"),
        ("beats", "i8"),
        ("intervals", "f8", _INTERVALS),  # in ticks, the newest first
        ("typical", "f8"),
        ("scatter", "f8"),
        ("last_confidence", "f8"),
        ("confidence", "f8"),
        ("best_rejected", "f8"),  # since the last beat
        ("doubt", "f8"),  # how unsure the last decisions were
    ]
)


class DetectorState(NamedTuple):
    """``matches`` holds those of the candidate now being judged."""

    leads: Structs
    banks: Structs
    matches: Structs
    timing: Struct
    own_shape: Struct
    """Working space: the candidate as a template."""


def new_detector_state(leads: int) -> DetectorState:
    """The state before the first beat."""
    timing = new_struct(
        _TIMING, last_tick=NEVER, last_sure_tick=NEVER, intervals=TICKS_PER_S, typical=TICKS_PER_S
    )
    return DetectorState(
        np.zeros(leads, _LEAD),
        new_banks(leads, 2),
        np.zeros((leads, 2), MATCH),
        timing,
        new_struct(TEMPLATE),
    )


@subkernel
def is_live(window: SignalWindow, evidence: Evidence, lead: int, column: int) -> bool:
    """Whether a lead has anything to say about a candidate."""
    return bool(
        evidence.energy[lead, column + ENERGY_LAG_TICKS] > _FLAT
        and not (
            window.missing[lead, column - 2 * LAG_TICKS]
            and window.missing[lead, column - LAG_TICKS]
        )
    )


@subkernel
def is_worth_judging(
    window: SignalWindow, evidence: Evidence, state: DetectorState, column: int
) -> bool:
    """Whether some lead is live, and not far too faint to hold a beat."""
    overdue = window.origin + column - state.timing.last_tick > _FAINT_IGNORED_TICKS
    for lead in range(len(state.leads)):
        known = state.leads[lead]
        faintest = 0.0 if overdue else _FAINTEST_SHARE * min(known.beat_energy, known.last_energy)
        if evidence.energy[lead, column + ENERGY_LAG_TICKS] > faintest and is_live(
            window, evidence, lead, column
        ):
            return True
    return False


@subkernel
def tail_height(signal: Trace, column: int) -> float:
    """The height of what follows a narrow wave: a QRS if the wave is a pace pulse that captured."""
    return span(signal, column + 5, column + 23)


@subkernel
def learn_beat(
    window: SignalWindow, evidence: Evidence, state: DetectorState, column: int, confidence: float
) -> None:
    """Take in the candidate just described as a beat."""
    timing = state.timing
    gain = max(_GAIN, 1 / (timing.beats + 1))
    for lead in range(len(state.leads)):
        if is_live(window, evidence, lead, column):
            known, match = state.leads[lead], state.matches[lead, BEATS]
            known.last_energy = evidence.energy[lead, column + ENERGY_LAG_TICKS]
            known.beat_energy = _follow(known.beat_energy, known.last_energy, gain)
            known.beat_height = _follow(
                known.beat_height, qrs_height(window.clean[lead], column), gain
            )
            known.beat_tail = _follow(
                known.beat_tail, tail_height(window.clean[lead], column), gain
            )
            lasting_gain = max(_LASTING_GAIN, 1 / (timing.beats + 1))
            known.lasting_energy = _follow(known.lasting_energy, known.last_energy, lasting_gain)
            known.mean_correlation += gain * (max(match.correlation, 0.0) - known.mean_correlation)
            slope = evidence.slope[lead, SLOPE_LAG_TICKS:]
            absorb(slope, column, state.banks[lead, BEATS], match)
            lead_in = slope[column + match.shift - LEAD_IN_START_TICKS :]
            for age in range(LEAD_IN_TICKS):
                known.lead_in[age] += np.float32(gain) * (lead_in[age] - known.lead_in[age])
    tick = window.origin + column
    if tick - timing.last_tick < _LONGEST_INTERVAL_TICKS:
        _learn_interval(timing, tick - timing.last_tick)
    timing.last_tick = tick
    if confidence > _SURE:
        timing.last_sure_tick = tick
    timing.beats += 1
    timing.last_confidence = confidence
    timing.confidence += gain * (confidence - timing.confidence)
    timing.best_rejected = 0.0
    timing.doubt += _DOUBT_GAIN * (1 - confidence - timing.doubt)


@subkernel
def learn_other(
    window: SignalWindow, evidence: Evidence, state: DetectorState, column: int, confidence: float
) -> None:
    """Take in the candidate just described as a P wave, a T wave or noise."""
    for lead in range(len(state.leads)):
        if is_live(window, evidence, lead, column):
            known, match = state.leads[lead], state.matches[lead, OTHERS]
            energy = evidence.energy[lead, column + ENERGY_LAG_TICKS]
            known.other_energy += _GAIN * (energy - known.other_energy)
            absorb(evidence.slope[lead, SLOPE_LAG_TICKS:], column, state.banks[lead, OTHERS], match)
    state.timing.best_rejected = max(state.timing.best_rejected, confidence)
    state.timing.doubt += _DOUBT_GAIN * (confidence - state.timing.doubt)


@subkernel
def _follow(level: float, value: float, gain: float) -> float:
    """A running mean that one artefact cannot carry far up, and that soon comes down from one."""
    if gain == 1 or level == 0:
        return value
    if _LARGEST_STEP * value < level:
        return float(level * (max(value / level, 0.01)) ** gain)
    return level + gain * (min(value, _LARGEST_STEP * level) - level)


@subkernel
def _learn_interval(timing: Struct, interval: float) -> None:
    intervals = timing.intervals
    for age in range(_INTERVALS - 1, 0, -1):
        intervals[age] = intervals[age - 1] if timing.beats > 1 else interval
    intervals[0] = interval
    timing.typical = median(intervals)
    deviation = min(abs(interval / timing.typical - 1), 0.5)
    timing.scatter += _GAIN * (deviation - timing.scatter)

"""What the detector has learned of this patient: sizes, templates and timing."""

from typing import NamedTuple

import numpy as np

from ecgstream.beats.auto.evidence import ENERGY_LAG_TICKS, SLOPE_LAG_TICKS, Evidence
from ecgstream.beats.peaks import qrs_height
from ecgstream.beats.templates import MATCH, absorb, forget, new_banks
from ecgstream.beats.window import LAG_TICKS, NEVER, TICKS_PER_S, SignalWindow, median, ticks
from ecgstream.dsp.jit import Struct, Structs, new_struct, struct_layout, subkernel

BEATS, OTHERS, USUAL = 0, 1, 2
"""A lead has a bank of beats and a bank of other waves, and also matches its usual beat alone."""
TALLEST_P_WAVE_MV = 0.4
"""Our choice, well above the 0.25 mV of a normal P wave."""

# These are our choices. The errors on mitdb, nstdb and cudb were looked at in making them.
_INTERVALS = 7
_GAIN = 0.125
_LARGEST_STEP = 2.0
_SURE = 0.9
_LONGEST_INTERVAL_TICKS = ticks(4.5)
_FAINTEST_SHARE = 0.05
_FAINT_IGNORED_TICKS = ticks(1.5)
_FLAT = 1e-7
_SUSPICIOUS_SILENCE_TICKS = ticks(2.0)
_SAME_CORRELATION = 0.96
_SAME_SIZE = 1.35
_RECURRING_CORRELATION = 0.9
_RECURRING_SHARE = 0.08
_STEEPEST_P_WAVE_MV = 0.27  # the energy of a P wave that tall
_LASTING_GAIN = 0.01

_LEAD = struct_layout(
    [
        ("beat_energy", "f8"),
        ("last_energy", "f8"),
        ("beat_height", "f8"),
        ("lasting_height", "f8"),  # the same, over minutes
        ("mean_correlation", "f8"),  # how well its beats have matched their templates
        ("other_energy", "f8"),
    ]
)
_TIMING = struct_layout(
    [
        ("last_tick", "i8"),
        ("last_sure_tick", "i8"),
        ("beats", "i8"),
        ("silent_from", "i8"),  # the last beat, or the last reset
        ("intervals", "f8", _INTERVALS),  # in ticks, the newest first
        ("typical", "f8"),
        ("scatter", "f8"),
        ("last_confidence", "f8"),
        ("confidence", "f8"),
        ("best_rejected", "f8"),  # since the last beat
    ]
)


class DetectorState(NamedTuple):
    """``matches`` holds those of the candidate now being judged."""

    leads: Structs
    banks: Structs
    matches: Structs
    timing: Struct


def new_detector_state(leads: int) -> DetectorState:
    """The state before the first beat."""
    timing = new_struct(
        _TIMING, last_tick=NEVER, last_sure_tick=NEVER, intervals=TICKS_PER_S, typical=TICKS_PER_S
    )
    return DetectorState(
        np.zeros(leads, _LEAD), new_banks(leads, 2), np.zeros((leads, 3), MATCH), timing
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
        faintest = 0.0 if overdue else _FAINTEST_SHARE * state.leads[lead].beat_energy
        if evidence.energy[lead, column + ENERGY_LAG_TICKS] > faintest and is_live(
            window, evidence, lead, column
        ):
            return True
    return False


@subkernel
def matches_a_beat_template(
    window: SignalWindow, state: DetectorState, lead: int, column: int, plausible: bool
) -> bool:
    """Whether the candidate just described is all but identical to a wave that must be a beat.

    While at most one shape is known, that is any recurring wave too tall for the atria. Later it
    is a common beat, and the networks must find the candidate ``plausible``: otherwise a T wave
    that once passed for a beat would make beats of all that follow it.
    """
    beats = state.banks[lead, BEATS]
    match = state.matches[lead, BEATS if beats[0].share else OTHERS]
    if not (match.correlation > _SAME_CORRELATION and 1 / _SAME_SIZE < match.size < _SAME_SIZE):
        return False
    if beats[1].share == 0 and window.calibrated:
        return qrs_height(window.clean[lead], column) > TALLEST_P_WAVE_MV
    return bool(plausible and beats[match.slot].share > _RECURRING_SHARE)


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
            if timing.beats > _INTERVALS:
                known.lasting_height = _follow(
                    known.lasting_height, known.beat_height, _LASTING_GAIN
                )
            known.mean_correlation += gain * (max(match.correlation, 0.0) - known.mean_correlation)
            absorb(evidence.slope[lead, SLOPE_LAG_TICKS:], column, state.banks[lead, BEATS], match)
    tick = window.origin + column
    if tick - timing.last_tick < _LONGEST_INTERVAL_TICKS:
        _learn_interval(timing, tick - timing.last_tick)
    timing.last_tick = timing.silent_from = tick
    if confidence > _SURE:
        timing.last_sure_tick = tick
    timing.beats += 1
    timing.last_confidence = confidence
    timing.confidence += gain * (confidence - timing.confidence)
    timing.best_rejected = 0.0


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
    if _is_ignoring_a_heart(window, evidence, state, column):
        _reset(state, window.origin + column)


@subkernel
def _is_ignoring_a_heart(
    window: SignalWindow, evidence: Evidence, state: DetectorState, column: int
) -> bool:
    """Whether beats have stopped, while a wave too large for the atria keeps coming back.

    After huge artefacts have passed for beats, the true ones look like P waves beside them.
    """
    if window.origin + column - state.timing.silent_from < _SUSPICIOUS_SILENCE_TICKS:
        return False
    for lead in range(len(state.leads)):
        match = state.matches[lead, OTHERS]
        # Without a scale, the patient's own QRS stands in for a millivolt.
        millivolt = 1.0 if window.calibrated else state.leads[lead].lasting_height
        if (
            is_live(window, evidence, lead, column)
            and match.correlation > _RECURRING_CORRELATION
            and state.banks[lead, OTHERS, 0].share > _RECURRING_SHARE
            and qrs_height(window.clean[lead], column) < 0.5 * state.leads[lead].beat_height
            and (
                qrs_height(window.clean[lead], column) > TALLEST_P_WAVE_MV * millivolt
                or evidence.energy[lead, column + ENERGY_LAG_TICKS]
                > _STEEPEST_P_WAVE_MV * millivolt
            )
        ):
            return True
    return False


@subkernel
def _reset(state: DetectorState, tick: int) -> None:
    for lead in range(len(state.leads)):
        known = state.leads[lead]
        known.beat_energy = known.last_energy = known.other_energy = 0.0
        known.beat_height = known.mean_correlation = 0.0
        forget(state.banks[lead, BEATS])
        forget(state.banks[lead, OTHERS])
    timing = state.timing
    timing.last_tick = timing.last_sure_tick = NEVER
    timing.beats, timing.silent_from = 0, tick
    timing.scatter = timing.last_confidence = timing.confidence = timing.best_rejected = 0.0


@subkernel
def _follow(level: float, value: float, gain: float) -> float:
    """A running mean that one artefact cannot carry far."""
    if gain > _GAIN or level == 0:
        return level + gain * (value - level) if level else value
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

"""What the detector has learned of this patient: sizes, shapes and rhythm."""

from typing import NamedTuple

import numpy as np

from ecgstream.beats.auto.evidence import ENERGY_LAG_TICKS, SLOPE_LAG_TICKS, Evidence
from ecgstream.beats.peaks import qrs_height
from ecgstream.beats.templates import MATCH, absorb, forget, new_banks
from ecgstream.beats.window import LAG_TICKS, NEVER, TICKS_PER_S, Window, median, ticks
from ecgstream.dsp.jit import Struct, Structs, new_struct, struct_layout, subkernel

BEATS, OTHERS, USUAL = 0, 1, 2
"""A lead has a bank of beats and a bank of other waves, and also matches its usual beat alone."""
TALLEST_P_WAVE_MV = 0.4

_INTERVALS = 7
_GAIN = 0.125
_LARGEST_STEP = 2.0
_SURE = 0.9
_LONGEST_INTERVAL_TICKS = ticks(4.5)
_FAINTEST_SHARE = 0.05
_FAINT_IGNORED_TICKS = ticks(1.5)
_STILL = 1e-7
_SUSPICIOUS_SILENCE_TICKS = ticks(2.0)
_TWIN = 0.96
_TWIN_SIZE = 1.35
_RECURRING = 0.9
_RECURRING_SHARE = 0.08
_STEEPEST_P_WAVE_MV = 0.27  # the energy of a P wave that tall
_LASTING_GAIN = 0.01

_LEAD = struct_layout(
    [
        ("beat_energy", "f8"),
        ("last_energy", "f8"),
        ("beat_height", "f8"),
        ("lasting_height", "f8"),  # the same, over minutes
        ("likeness", "f8"),  # how well its beats have matched their templates
        ("other_energy", "f8"),
    ]
)
_RHYTHM = struct_layout(
    [
        ("last_tick", "i8"),
        ("last_sure_tick", "i8"),
        ("beats", "i8"),
        ("trusted_from", "i8"),  # the last beat, or the last fresh start
        ("intervals", "f8", _INTERVALS),  # in ticks, the newest first
        ("typical", "f8"),
        ("scatter", "f8"),
        ("last_confidence", "f8"),
        ("confidence", "f8"),
        ("best_rejected", "f8"),  # since the last beat
    ]
)


class Memory(NamedTuple):
    """``matches`` holds those of the candidate now being judged."""

    leads: Structs
    banks: Structs
    matches: Structs
    rhythm: Struct


def new_memory(leads: int) -> Memory:
    """The memory before the first beat."""
    rhythm = new_struct(
        _RHYTHM, last_tick=NEVER, last_sure_tick=NEVER, intervals=TICKS_PER_S, typical=TICKS_PER_S
    )
    return Memory(np.zeros(leads, _LEAD), new_banks(leads, 2), np.zeros((leads, 3), MATCH), rhythm)


@subkernel
def is_live(window: Window, evidence: Evidence, lead: int, column: int) -> bool:
    """Whether a lead has anything to say about a candidate."""
    return bool(
        evidence.energy[lead, column + ENERGY_LAG_TICKS] > _STILL
        and not (
            window.missing[lead, column - 2 * LAG_TICKS]
            and window.missing[lead, column - LAG_TICKS]
        )
    )


@subkernel
def is_worth_judging(window: Window, evidence: Evidence, memory: Memory, column: int) -> bool:
    """Whether some lead is live, and not far too faint to hold a beat."""
    overdue = window.origin + column - memory.rhythm.last_tick > _FAINT_IGNORED_TICKS
    for lead in range(len(memory.leads)):
        faintest = 0.0 if overdue else _FAINTEST_SHARE * memory.leads[lead].beat_energy
        if evidence.energy[lead, column + ENERGY_LAG_TICKS] > faintest and is_live(
            window, evidence, lead, column
        ):
            return True
    return False


@subkernel
def is_twin_of_a_beat(
    window: Window, memory: Memory, lead: int, column: int, plausible: bool
) -> bool:
    """Whether the candidate just described is all but identical to a wave that must be a beat.

    While at most one shape is known, that is any recurring wave too tall for the atria. Later it
    is a common beat, and the networks must find the candidate ``plausible``: otherwise a T wave
    that once passed for a beat would vouch for all that follow it.
    """
    beats = memory.banks[lead, BEATS]
    match = memory.matches[lead, BEATS if beats[0].share else OTHERS]
    if not (match.correlation > _TWIN and 1 / _TWIN_SIZE < match.size < _TWIN_SIZE):
        return False
    if beats[1].share == 0 and window.calibrated:
        return qrs_height(window.clean[lead], column) > TALLEST_P_WAVE_MV
    return bool(plausible and beats[match.slot].share > _RECURRING_SHARE)


@subkernel
def learn_beat(
    window: Window, evidence: Evidence, memory: Memory, column: int, confidence: float
) -> None:
    """Take in the candidate just described as a beat."""
    rhythm = memory.rhythm
    gain = max(_GAIN, 1 / (rhythm.beats + 1))
    for lead in range(len(memory.leads)):
        if is_live(window, evidence, lead, column):
            known, match = memory.leads[lead], memory.matches[lead, BEATS]
            known.last_energy = evidence.energy[lead, column + ENERGY_LAG_TICKS]
            known.beat_energy = _follow(known.beat_energy, known.last_energy, gain)
            known.beat_height = _follow(
                known.beat_height, qrs_height(window.clean[lead], column), gain
            )
            if rhythm.beats > _INTERVALS:
                known.lasting_height = _follow(
                    known.lasting_height, known.beat_height, _LASTING_GAIN
                )
            known.likeness += gain * (max(match.correlation, 0.0) - known.likeness)
            absorb(evidence.slope[lead, SLOPE_LAG_TICKS:], column, memory.banks[lead, BEATS], match)
    tick = window.origin + column
    if tick - rhythm.last_tick < _LONGEST_INTERVAL_TICKS:
        _learn_interval(rhythm, tick - rhythm.last_tick)
    rhythm.last_tick = rhythm.trusted_from = tick
    if confidence > _SURE:
        rhythm.last_sure_tick = tick
    rhythm.beats += 1
    rhythm.last_confidence = confidence
    rhythm.confidence += gain * (confidence - rhythm.confidence)
    rhythm.best_rejected = 0.0


@subkernel
def learn_other(
    window: Window, evidence: Evidence, memory: Memory, column: int, confidence: float
) -> None:
    """Take in the candidate just described as a P wave, a T wave or noise."""
    for lead in range(len(memory.leads)):
        if is_live(window, evidence, lead, column):
            known, match = memory.leads[lead], memory.matches[lead, OTHERS]
            energy = evidence.energy[lead, column + ENERGY_LAG_TICKS]
            known.other_energy += _GAIN * (energy - known.other_energy)
            absorb(
                evidence.slope[lead, SLOPE_LAG_TICKS:], column, memory.banks[lead, OTHERS], match
            )
    memory.rhythm.best_rejected = max(memory.rhythm.best_rejected, confidence)
    if _is_ignoring_a_heart(window, evidence, memory, column):
        _start_afresh(memory, window.origin + column)


@subkernel
def _is_ignoring_a_heart(window: Window, evidence: Evidence, memory: Memory, column: int) -> bool:
    """Whether beats have stopped, while a wave too large for the atria keeps coming back.

    After huge artefacts have passed for beats, the true ones look like P waves beside them.
    """
    if window.origin + column - memory.rhythm.trusted_from < _SUSPICIOUS_SILENCE_TICKS:
        return False
    for lead in range(len(memory.leads)):
        match = memory.matches[lead, OTHERS]
        # Without a scale, the patient's own QRS stands in for a millivolt.
        millivolt = 1.0 if window.calibrated else memory.leads[lead].lasting_height
        if (
            is_live(window, evidence, lead, column)
            and match.correlation > _RECURRING
            and memory.banks[lead, OTHERS, 0].share > _RECURRING_SHARE
            and qrs_height(window.clean[lead], column) < 0.5 * memory.leads[lead].beat_height
            and (
                qrs_height(window.clean[lead], column) > TALLEST_P_WAVE_MV * millivolt
                or evidence.energy[lead, column + ENERGY_LAG_TICKS]
                > _STEEPEST_P_WAVE_MV * millivolt
            )
        ):
            return True
    return False


@subkernel
def _start_afresh(memory: Memory, tick: int) -> None:
    for lead in range(len(memory.leads)):
        known = memory.leads[lead]
        known.beat_energy = known.last_energy = known.other_energy = 0.0
        known.beat_height = known.likeness = 0.0
        forget(memory.banks[lead, BEATS])
        forget(memory.banks[lead, OTHERS])
    rhythm = memory.rhythm
    rhythm.last_tick = rhythm.last_sure_tick = NEVER
    rhythm.beats, rhythm.trusted_from = 0, tick
    rhythm.scatter = rhythm.last_confidence = rhythm.confidence = rhythm.best_rejected = 0.0


@subkernel
def _follow(level: float, value: float, gain: float) -> float:
    """A running mean that one artefact cannot carry far."""
    if gain > _GAIN or level == 0:
        return level + gain * (value - level) if level else value
    return level + gain * (min(value, _LARGEST_STEP * level) - level)


@subkernel
def _learn_interval(rhythm: Struct, interval: float) -> None:
    intervals = rhythm.intervals
    for age in range(_INTERVALS - 1, 0, -1):
        intervals[age] = intervals[age - 1] if rhythm.beats > 1 else interval
    intervals[0] = interval
    rhythm.typical = median(intervals)
    deviation = min(abs(interval / rhythm.typical - 1), 0.5)
    rhythm.scatter += _GAIN * (deviation - rhythm.scatter)

"""Describes a candidate to the networks, one row of numbers a lead.

Waves are turned so that their largest deflection points up, so polarity cannot change a decision.
Every number is a ratio but one, which says whether a wave is too large to be atrial.
"""

import numpy as np
from numpy.typing import NDArray

from ecgstream.beats.auto.evidence import ENERGY_LAG_TICKS, SLOPE_LAG_TICKS, Evidence
from ecgstream.beats.auto.memory import BEATS, OTHERS, TALLEST_P_WAVE_MV, USUAL, Memory, is_live
from ecgstream.beats.outline import balance, outline, upright_scale
from ecgstream.beats.peaks import qrs_height
from ecgstream.beats.roughness import roughness
from ecgstream.beats.templates import best_match, overlap
from ecgstream.beats.window import TICKS_PER_S, Trace, Window, largest
from ecgstream.dsp.jit import Struct, subkernel
from ecgstream.dsp.network import Vector

FIRST_LOOK_TICKS = 23
"""How far past a candidate the first description reads."""
SECOND_LOOK_TICKS = 62
FIRST_LOOK_FEATURES = 128
FEATURES = 160

_TINY = 1e-12


@subkernel
def first_look(
    window: Window,
    evidence: Evidence,
    memory: Memory,
    column: int,
    features: NDArray[np.float32],
    trust: Vector,
) -> None:
    """Fill in the first features of each live lead, and mark those leads in ``trust``."""
    for lead in range(len(features)):
        trust[lead] = is_live(window, evidence, lead, column)
        if trust[lead]:
            row = features[lead]
            _describe_timing(memory.rhythm, window.origin + column, row[:20])
            _describe_wave(window.clean[lead], column, row[20:68])
            _describe_surroundings(evidence.energy[lead], column + ENERGY_LAG_TICKS, row[68:101])
            _describe_size(window, evidence, memory, lead, column, row[101:112])
            _describe_likeness(evidence, memory, lead, column, row[112:FIRST_LOOK_FEATURES])


@subkernel
def second_look(
    window: Window, evidence: Evidence, memory: Memory, column: int, features: NDArray[np.float32]
) -> None:
    """Add what followed: a T wave, a likelier beat, or the next beat on time."""
    rhythm = memory.rhythm
    due = rhythm.last_tick + int(rhythm.typical) - window.origin
    for lead in range(len(features)):
        if not is_live(window, evidence, lead, column):
            continue
        row, signal = features[lead, FIRST_LOOK_FEATURES:], window.clean[lead]
        level, scale = upright_scale(signal, column)
        outline(signal, column + 23, 4, level, scale, row[:10])
        energy = evidence.energy[lead, ENERGY_LAG_TICKS:]
        for part in range(10):
            first = column + 17 + 4 * part
            row[10 + part] = balance(largest(energy, first, first + 4), energy[column])
        slope, usual = evidence.slope[lead, SLOPE_LAG_TICKS:], memory.banks[lead, BEATS, 0]
        for part in range(10):
            row[20 + part] = _likeness(slope, column + 3 + 4 * part, 4, usual)
        in_sight = column + 8 <= due <= column + 38
        row[30] = _likeness(slope, due - 4, 9, usual) if in_sight else 0.0
        row[31] = balance(largest(energy, due - 4, due + 5), energy[column]) if in_sight else 0.0


@subkernel
def _describe_timing(rhythm: Struct, tick: int, out: Vector) -> None:
    since, typical = tick - rhythm.last_tick, rhythm.typical
    out[0] = balance(since, 0.3 * TICKS_PER_S)
    out[1] = balance(since, TICKS_PER_S)
    out[2] = balance(since, typical)
    out[3] = balance(typical, 0.7 * TICKS_PER_S)
    for age in range(3):
        out[4 + age] = balance(rhythm.intervals[age], typical)
        out[7 + age] = _nearness(since / rhythm.intervals[age] - 1, 0.1)
    tolerance = 0.04 + rhythm.scatter
    out[10] = _nearness(since / typical - 1, tolerance)
    out[11] = _nearness((since + rhythm.intervals[0]) / typical - 2, tolerance)
    cycles = (tick - rhythm.last_sure_tick) / typical
    out[12] = _nearness(cycles - max(np.rint(cycles), 1.0), tolerance) if cycles < 8 else 0.0
    out[13] = balance(cycles, 2.0)
    out[14] = balance(rhythm.scatter, 0.1)
    out[15] = balance(rhythm.beats, 3.0)
    out[16] = rhythm.last_confidence
    out[17] = rhythm.confidence
    out[18] = rhythm.best_rejected
    out[19] = balance(since, 3.0 * TICKS_PER_S)


@subkernel
def _describe_wave(signal: Trace, column: int, out: Vector) -> None:
    level, scale = upright_scale(signal, column)
    outline(signal, column - 64, 4, level, scale, out[:12])
    outline(signal, column - 16, 1, level, scale, out[12:45])
    outline(signal, column + 17, 2, level, scale, out[45:48])


@subkernel
def _describe_surroundings(energy: Trace, column: int, out: Vector) -> None:
    """The energy of the last 2.6 s against the candidate's, in more detail towards it."""
    own = energy[column]
    for part in range(21):
        first = column - 326 + 14 * part
        out[part] = balance(largest(energy, first, first + 14), own)
    for part in range(12):
        first = column - 32 + 4 * part
        out[21 + part] = balance(largest(energy, first, first + 4), own)


@subkernel
def _describe_size(
    window: Window, evidence: Evidence, memory: Memory, lead: int, column: int, out: Vector
) -> None:
    known = memory.leads[lead]
    energy = evidence.energy[lead, column + ENERGY_LAG_TICKS]
    background = evidence.background[lead, column - ENERGY_LAG_TICKS]
    height = qrs_height(window.clean[lead], column)
    out[0] = balance(energy, known.beat_energy)
    out[1] = balance(energy, 0.2 * known.beat_energy)
    out[2] = balance(energy, known.last_energy)
    out[3] = balance(energy, 3 * known.other_energy)
    out[4] = balance(energy, 3 * background)
    out[5] = balance(known.beat_energy, 3 * background)
    out[6] = balance(height, known.beat_height)
    out[7] = balance(height, 1.5 * energy)
    out[8] = balance(height, 30 * roughness(window, lead, column + FIRST_LOOK_TICKS))
    out[9] = known.likeness
    out[10] = balance(height, TALLEST_P_WAVE_MV) if window.calibrated else 0.0


@subkernel
def _describe_likeness(
    evidence: Evidence, memory: Memory, lead: int, column: int, out: Vector
) -> None:
    slope = evidence.slope[lead, SLOPE_LAG_TICKS:]
    for kind in (BEATS, OTHERS, USUAL):
        bank, match = (
            memory.banks[lead, OTHERS if kind == OTHERS else BEATS],
            memory.matches[lead, kind],
        )
        best_match(slope, column, bank, 1 if kind == USUAL else len(bank), match)
        out[4 * kind] = match.correlation
        out[4 * kind + 1] = balance(1 - match.correlation, 0.1)
        out[4 * kind + 2] = balance(match.size, 1.0)
        out[4 * kind + 3] = balance(bank[match.slot].share, 0.15)
    usual = memory.banks[lead, BEATS, 0]
    for part in range(4):
        out[12 + part] = _likeness(slope, column - 18 + 4 * part, 4, usual)


@subkernel
def _likeness(slope: Trace, first: int, count: int, template: Struct) -> float:
    """The best agreement with a template, in shape and size, over a few columns."""
    best = 0.0
    for column in range(first, first + count):
        product, power = overlap(slope, column, template)
        best = max(best, 2 * product / (power + template.power + _TINY))
    return best


@subkernel
def _nearness(distance: float, tolerance: float) -> float:
    return 1 / (1 + (distance / tolerance) ** 2)

"""Describes what followed a doubtful candidate, for the two networks that wait for it.

As in ``features.py``, the spans are our choice, and a feature that changes needs a new name.
"""

from ecgstream.beats.auto.evidence import ENERGY_LAG_TICKS, SLOPE_LAG_TICKS, Evidence
from ecgstream.beats.auto.features import EARLY_FEATURES, EARLY_TICKS, best_agreement
from ecgstream.beats.auto.state import BEATS, DetectorState, is_live
from ecgstream.beats.morphology import contrast, sample_wave, upright_scale
from ecgstream.beats.templates import cut_template
from ecgstream.beats.window import SignalWindow, Trace, largest
from ecgstream.dsp.jit import Struct, subkernel
from ecgstream.dsp.network import Inputs, series

LATE_TICKS, LAST_TICKS = 62, 156
"""How far past a candidate the features read."""

LATE_FEATURES = (
    *EARLY_FEATURES,
    *series("wave_later", 10),
    *series("energy_later", 10),
    *series("usual_match_later", 10),
    "usual_match_when_due",
    "energy_when_due",
    "own_match_later",
    "own_match_earlier",
)
LAST_FEATURES = (
    *LATE_FEATURES,
    *series("energy_last", 15),
    *series("usual_match_last", 15),
    *series("own_match_last", 15),
    "best_own_match",
    "best_usual_match",
    "lag_of_usual_match",
    "strongest_energy",
    *series("usual_match_if_beat", 2),
    *series("usual_match_if_not", 3),
    *series("energy_if_beat", 2),
    *series("energy_if_not", 3),
    *series("strongest_wave", 12),
)

_NEAREST_TICKS = 21  # another beat cannot be nearer
_LAST_MATCH_TICKS = LAST_TICKS - 21
_DUE_REACH_TICKS = 6


@subkernel
def describe_late(
    window: SignalWindow, evidence: Evidence, state: DetectorState, column: int, inputs: Inputs
) -> None:
    """Add half a second: a T wave, a likelier beat, or the next beat on time."""
    due = state.timing.last_tick + int(state.timing.typical) - window.origin
    for lead in range(len(inputs.named)):
        if not is_live(window, evidence, lead, column):
            continue
        row, signal = inputs.named[lead], window.clean[lead]
        level, scale = upright_scale(signal, column)
        sample_wave(signal, column + EARLY_TICKS, 4, level, scale, row.wave_later[:])
        energy = evidence.energy[lead, ENERGY_LAG_TICKS:]
        for part in range(len(row.energy_later)):
            first = column + 17 + 4 * part
            row.energy_later[part] = contrast(largest(energy, first, first + 4), energy[column])
        slope, usual = evidence.slope[lead, SLOPE_LAG_TICKS:], state.banks[lead, BEATS, 0]
        for part in range(len(row.usual_match_later)):
            row.usual_match_later[part] = best_agreement(slope, column + 3 + 4 * part, 4, usual)
        row.usual_match_when_due = row.energy_when_due = 0.0
        if column + 8 <= due <= column + 38:
            row.usual_match_when_due = best_agreement(slope, due - 4, 9, usual)
            row.energy_when_due = contrast(largest(energy, due - 4, due + 5), energy[column])
        own = state.own_shape
        cut_template(slope, column, own)
        row.own_match_later = _finer(best_agreement(slope, column + _NEAREST_TICKS, 22, own))
        row.own_match_earlier = _finer(best_agreement(slope, column - 170, 150, own))


@subkernel
def describe_last(
    window: SignalWindow, evidence: Evidence, state: DetectorState, column: int, inputs: Inputs
) -> None:
    """Add the next beat or two: whether they look like the candidate, and whose time they keep."""
    for lead in range(len(inputs.named)):
        if not is_live(window, evidence, lead, column):
            continue
        row, energy = inputs.named[lead], evidence.energy[lead, ENERGY_LAG_TICKS:]
        slope, usual = evidence.slope[lead, SLOPE_LAG_TICKS:], state.banks[lead, BEATS, 0]
        cut_template(slope, column, state.own_shape)
        best_own = best_usual = lag = 0.0
        for part in range(len(row.energy_last)):
            first = column + 43 + 6 * part
            row.energy_last[part] = contrast(largest(energy, first, first + 6), energy[column])
            row.own_match_last[part] = best_agreement(slope, first, 6, state.own_shape)
            row.usual_match_last[part] = best_agreement(slope, first, 6, usual)
            best_own = max(best_own, row.own_match_last[part])
            if row.usual_match_last[part] > best_usual:
                best_usual, lag = row.usual_match_last[part], first + 3 - column
        row.best_own_match, row.best_usual_match = _finer(best_own), _finer(best_usual)
        row.lag_of_usual_match = 2 * contrast(lag, state.timing.typical)
        _describe_strongest(window.clean[lead], energy, column, row)
        typical, last = int(state.timing.typical), state.timing.last_tick - window.origin
        for cycle in range(len(row.energy_if_beat)):
            row.usual_match_if_beat[cycle], row.energy_if_beat[cycle] = _when_due(
                slope, energy, usual, column, column + (cycle + 1) * typical
            )
        for cycle in range(len(row.energy_if_not)):
            row.usual_match_if_not[cycle], row.energy_if_not[cycle] = _when_due(
                slope, energy, usual, column, last + (cycle + 1) * typical
            )


@subkernel
def _describe_strongest(signal: Trace, energy: Trace, column: int, row: Struct) -> None:
    """The strongest complex that follows, which at the start is the best guess at a QRS."""
    strongest = column + _NEAREST_TICKS
    for later in range(strongest, column + _LAST_MATCH_TICKS):
        if energy[later] > energy[strongest]:
            strongest = later
    row.strongest_energy = contrast(energy[strongest], energy[column])
    level, scale = upright_scale(signal, strongest)
    sample_wave(signal, strongest - 12, 2, level, scale, row.strongest_wave[:])


@subkernel
def _when_due(
    slope: Trace, energy: Trace, usual: Struct, column: int, due: int
) -> tuple[float, float]:
    """The match and the energy where a beat is due, or -1 for both if that is out of sight."""
    first, count = due - _DUE_REACH_TICKS, 2 * _DUE_REACH_TICKS + 1
    if first <= column or first + count > column + _LAST_MATCH_TICKS:
        return -1.0, -1.0
    strength = contrast(largest(energy, first, first + count), energy[column])
    return best_agreement(slope, first, count, usual), strength


@subkernel
def _finer(agreement: float) -> float:
    """A scale that spreads out the agreements near 1."""
    return contrast(0.15, 1 - agreement)

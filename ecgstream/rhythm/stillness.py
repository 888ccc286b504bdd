"""Whether a stretch without beats is truly quiet, or noisy enough to have hidden them."""

import numpy as np
from numpy.typing import NDArray

from ecgstream.beats.peaks import QRS_REACH_TICKS
from ecgstream.beats.quality import HUM, RAILED
from ecgstream.beats.window import Trace, Window, extremes, ticks
from ecgstream.dsp.jit import Structs, subkernel

_T_WAVE_TICKS = ticks(0.5)
_SHORTEST_TICKS = ticks(0.5)
_LONGEST_TICKS = ticks(2.4)
_RISE_TICKS = ticks(0.032)
_QUIET_SHARE = 0.45
_QUIET_MV = 0.2
_DEAD_SHARE = 0.1
_GAIN = 0.1


@subkernel
def _steepest(signal: Trace, first: int, stop: int) -> float:
    """The largest change within the time that a QRS takes to rise."""
    later, earlier = signal[first:stop], signal[first - _RISE_TICKS : stop]
    steepest = np.float32(0)
    for tick in range(len(later)):
        steepest = max(steepest, abs(later[tick] - earlier[tick]))
    return float(steepest)


@subkernel
def learn_steepness(window: Window, column: int, beat_steepness: NDArray[np.float64]) -> None:
    """Follow how steep each lead's beats are, without letting one artefact count for much."""
    for lead in range(len(beat_steepness)):
        steepness = _steepest(
            window.clean[lead], column - QRS_REACH_TICKS, column + QRS_REACH_TICKS
        )
        usual = beat_steepness[lead] or steepness
        beat_steepness[lead] = usual + _GAIN * (min(steepness, 3 * usual) - usual)


@subkernel
def is_quiet(
    window: Window,
    first: int,
    stop: int,
    beat_steepness: NDArray[np.float64],
    leads: Structs,
) -> bool:
    """Whether some attached lead that would show a beat stays mostly quiet between two columns.

    There may be a beat at either. Only the end of a long stretch is judged.
    """
    stop -= QRS_REACH_TICKS
    first = max(first + _T_WAVE_TICKS, stop - _LONGEST_TICKS)
    if stop - first < _SHORTEST_TICKS:
        return True
    third = (stop - first) // 3
    for lead in range(len(leads)):
        usual = beat_steepness[lead]
        attached = leads[lead].state != HUM and leads[lead].state < RAILED
        if attached and usual >= _DEAD_SHARE * extremes(beat_steepness, 0, len(leads))[1]:
            limit = _QUIET_SHARE * usual if usual else _QUIET_MV
            quiet_thirds = 0
            for part in range(3):
                start = first + part * third
                quiet_thirds += _steepest(window.clean[lead], start, start + third) <= limit
            if quiet_thirds >= 2:
                return True
    return False

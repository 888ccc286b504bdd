"""A scale-free test for broadband noise.

An ECG, even in fibrillation, has smooth stretches between its deflections. Muscle noise and
amplifier noise have none.
"""

import numpy as np

from ecgstream.beats.peaks import QRS_REACH_TICKS, qrs_height
from ecgstream.beats.window import Trace, Window, ticks
from ecgstream.jit import kernel

_STRETCH_TICKS = ticks(0.064)
_STRETCHES = 15
_SMOOTHEST = 5
ROUGHNESS_TICKS = _STRETCH_TICKS * _STRETCHES + 2
_NOISE_SPAN_TO_ROUGHNESS = 14.0
_FULL_BAND_FS_HZ = 80.0


@kernel
def roughness(signal: Trace, stop: int) -> float:
    """The mean absolute second difference over the smoothest third of the second before."""
    recent = signal[stop - ROUGHNESS_TICKS : stop]
    smoothest = np.full(_SMOOTHEST, np.inf, np.float32)
    for stretch in range(_STRETCHES):
        bend = np.float32(0)
        for step in range(_STRETCH_TICKS):
            at = stretch * _STRETCH_TICKS + step
            bend += abs(recent[at] - recent[at + 1] - recent[at + 1] + recent[at + 2])
        for rank in range(_SMOOTHEST):
            smoothest[rank], bend = min(smoothest[rank], bend), max(smoothest[rank], bend)
    return float(smoothest.sum()) / (_SMOOTHEST * _STRETCH_TICKS)


@kernel
def noise_span(window: Window, lead: int, stop: int) -> float:
    """The height that the broadband noise in the second before a column seldom exceeds."""
    # A slow source cannot carry the highest frequencies, so its noise is smoother.
    narrowing = max(_FULL_BAND_FS_HZ / window.fs, 1.0) ** 2
    return _NOISE_SPAN_TO_ROUGHNESS * narrowing * roughness(window.clean[lead], stop)


@kernel
def stands_out(window: Window, lead: int, column: int) -> bool:
    """Whether the complex at a column is taller than the broadband noise before it can make."""
    stop = max(column + QRS_REACH_TICKS, ROUGHNESS_TICKS - window.origin)
    return qrs_height(window.clean[lead], column) > noise_span(window, lead, stop)

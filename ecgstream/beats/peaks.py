"""What every detector does with a likely beat: vet it, and place it on the true R peak."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ecgstream.beats.window import LAG_TICKS, NEVER, TICKS_PER_S, Trace, Window, span, ticks
from ecgstream.jit import Struct, Structs, kernel, new_struct

DETECTION = np.dtype(
    [
        ("sample", "i8"),  # the R peak, at the source's rate
        ("tick", "i8"),  # the R peak in the clean signal
        ("decided", "i8"),  # the tick at which the beat came out
        ("confidence", "f8"),  # from 0 to 1
    ]
)

REFRACTORY_TICKS = ticks(0.168)
"""Leaves room for jitter at 300 bpm."""
QRS_REACH_TICKS = ticks(0.096)
"""How far to each side of a likely beat the functions here read."""

# A monitor must not count complexes of 0.15 mV or less. Within a running rhythm, a few that
# small are let through: breathing and posture shrink real beats for seconds at a time.
_SMALLEST_QRS_MV = 0.165
_SMALLEST_IN_RHYTHM_MV = 0.04
_IN_RHYTHM_TICKS = ticks(5.0)

_PEAK_REACH_TICKS = ticks(0.056)
_RAW_PEAK_REACH_S = 0.006
_POLARITY_GAIN = 0.1
_POLARITY_BIAS = 0.2
_SPIKE_S = 0.010
_SPIKE_REACH_S = 0.05
_SPIKE_FOOT = 0.12

_PLACER = np.dtype([("last_full_size", "i8"), ("last_sample", "i8"), ("polarity", "f8")])


class Detector(Protocol):
    """Finds beats in consecutive windows."""

    def process(self, window: Window) -> Structs:
        """The ``DETECTION`` records decided in the window's new ticks, in order."""


def new_placer() -> Struct:
    """The state that :func:`is_countable` and :func:`place` keep between beats."""
    placer = new_struct(_PLACER)
    placer.last_full_size = NEVER
    placer.last_sample = -1
    return placer


@kernel
def room_for_detections(window: Window) -> Structs:
    """An array that can hold every beat of a window."""
    return np.empty(window.clean.shape[1] // REFRACTORY_TICKS + 2, DETECTION)


@kernel
def qrs_height(signal: Trace, column: int) -> float:
    """The peak-to-peak height of the complex around a column."""
    return span(signal, column - QRS_REACH_TICKS, column + QRS_REACH_TICKS + 1)


@kernel
def tallest_lead(window: Window, column: int) -> int:
    """The lead to time a beat on: the first, unless a later one is far taller."""
    best, best_height = 0, 0.0
    for lead in range(len(window.clean)):
        height = qrs_height(window.clean[lead], column)
        if height > 3 * best_height:
            best, best_height = lead, height
    return best


@kernel
def is_countable(window: Window, placer: Struct, lead: int, column: int) -> bool:
    """Whether a complex is large and wide enough to be a QRS at all."""
    tick = window.origin + column
    if tick <= LAG_TICKS or _is_spike(window, lead, tick):
        return False
    if not window.calibrated:
        return True
    height_mv = _tallest_height(window, column)
    if tick - placer.last_full_size <= _IN_RHYTHM_TICKS:
        return height_mv >= _SMALLEST_IN_RHYTHM_MV
    return height_mv >= _SMALLEST_QRS_MV


@kernel
def place(window: Window, placer: Struct, lead: int, column: int, found: Struct) -> None:
    """Fill in ``sample`` and ``tick`` with the complex's largest deflection, up or down."""
    signal = window.clean[lead]
    level = (signal[column - QRS_REACH_TICKS] + signal[column + QRS_REACH_TICKS]) / 2
    top = bottom = column
    for near in range(column - _PEAK_REACH_TICKS, column + _PEAK_REACH_TICKS + 1):
        if signal[near] > signal[top]:
            top = near
        if signal[near] < signal[bottom]:
            bottom = near
    lean = (signal[top] + signal[bottom] - 2 * level) / max(signal[top] - signal[bottom], 1e-12)
    placer.polarity += _POLARITY_GAIN * (min(max(lean, -1.0), 1.0) - placer.polarity)
    # When R and S are about equal, keeping to one of them keeps jitter out of the intervals.
    upright = lean + _POLARITY_BIAS * np.sign(placer.polarity) > 0
    found.tick = window.origin + (top if upright else bottom)
    peak = _raw_peak(window, lead, found.tick, 1.0 if upright else -1.0)
    found.sample = placer.last_sample = max(peak, placer.last_sample + 1)
    if _tallest_height(window, column) >= _SMALLEST_QRS_MV:
        placer.last_full_size = found.tick


@kernel
def _tallest_height(window: Window, column: int) -> float:
    height = 0.0
    for lead in range(len(window.clean)):
        height = max(height, qrs_height(window.clean[lead], column))
    return height


@kernel
def _raw_stretch(
    window: Window, lead: int, tick: int, reach_s: float
) -> tuple[int, NDArray[np.float64]]:
    """The samples around a tick of the clean signal, and the index of the first."""
    centre = round((tick - LAG_TICKS) * window.fs / TICKS_PER_S)
    reach = max(round(reach_s * window.fs), 1)
    first = centre - reach - window.raw_origin
    return centre - reach, window.raw[lead, first : first + 2 * reach + 1]


@kernel
def _raw_peak(window: Window, lead: int, tick: int, sign: float) -> int:
    first, stretch = _raw_stretch(window, lead, tick, _RAW_PEAK_REACH_S)
    best = len(stretch) // 2
    for index in range(len(stretch)):
        if sign * stretch[index] > sign * stretch[best]:
            best = index
    return first + best


@kernel
def _is_spike(window: Window, lead: int, tick: int) -> bool:
    """A pacing pulse or a glitch, with nothing beside it. A still lead counts as one too."""
    _, stretch = _raw_stretch(window, lead, tick, _SPIKE_REACH_S)
    level = (stretch[0] + stretch[-1]) / 2
    foot = _SPIKE_FOOT * span(stretch, 0, len(stretch))
    raised = 0
    for index in range(len(stretch)):
        raised += abs(stretch[index] - level) > foot
    resolves_spikes = window.fs * _SPIKE_S >= 1
    return raised <= (_SPIKE_S * window.fs + 1 if resolves_spikes else 0)

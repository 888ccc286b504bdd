"""What every detector does with a likely beat: vet it, and place it on the true R peak."""

from typing import Protocol

import numpy as np

from ecgstream.beats.noise import noise_span
from ecgstream.beats.window import LAG_TICKS, NEVER, SignalWindow, Trace, raw_column, span, ticks
from ecgstream.dsp.jit import Struct, Structs, kernel, new_struct, struct_layout, subkernel

DETECTION = struct_layout(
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

# ANSI/AAMI EC13 forbids counting complexes of 0.15 mV or less. By our choice, a few that small
# are let through within a running rhythm: breathing and posture shrink real beats for seconds at
# a time. So are all on an uncalibrated scale, which may be off by a few times.
_SMALLEST_QRS_MV = 0.16
_FAINTEST_QRS_MV = 0.04
_IN_RHYTHM_TICKS = ticks(5.0)

# Our choices: after a pause, a beat must stand further above the noise. The edge of a gap makes
# a step that is as long as the front end's filter.
_EXPECTED_WITHIN_TICKS = ticks(2.0)
_UNEXPECTED_MARGIN = 1.5
_EDGE_TICKS = ticks(0.032)
_LONG_GAP_TICKS = ticks(0.048)

# Our choices: the peak lies within a QRS of the candidate, and within a tick of the clean one.
_PEAK_REACH_TICKS = ticks(0.056)
_RAW_PEAK_REACH_S = 0.006
_POLARITY_GAIN = 0.1
_POLARITY_BIAS = 0.2

# EC13 also forbids counting a pulse of 10 ms. The reach and the height of its foot are our choice.
_SPIKE_S = 0.010
_SPIKE_REACH_S = 0.08
_SPIKE_FOOT = 0.12
_PACED_SHARE = 0.015

_PLACER = struct_layout([("last_beat", "i8"), ("last_full_size", "i8"), ("polarity", "f8")])


class Detector(Protocol):
    """Finds beats in consecutive windows."""

    delay_ticks: int
    """After this long, a stretch with no beat reported had none, but for a rare search-back."""

    def process(self, window: SignalWindow) -> Structs:
        """The ``DETECTION`` records decided in the window's new ticks, in order."""


def new_placer() -> Struct:
    """The state that :func:`is_countable` and :func:`place` keep between beats."""
    return new_struct(_PLACER, last_beat=NEVER, last_full_size=NEVER)


@kernel
def room_for_detections(window: SignalWindow) -> Structs:
    """An array that can hold every beat of a window."""
    return np.empty(window.stop // REFRACTORY_TICKS + 2, DETECTION)


@subkernel
def qrs_height(signal: Trace, column: int) -> float:
    """The peak-to-peak height of the complex around a column."""
    return span(signal, column - QRS_REACH_TICKS, column + QRS_REACH_TICKS + 1)


@subkernel
def tallest_lead(window: SignalWindow, column: int) -> int:
    """The lead to time a beat on: the first, unless a later one is far taller."""
    best, best_height = 0, 0.0
    for lead in range(len(window.clean)):
        height = qrs_height(window.clean[lead], column)
        if height > 3 * best_height:
            best, best_height = lead, height
    return best


@subkernel
def is_countable(window: SignalWindow, placer: Struct, lead: int, column: int) -> bool:
    """All the checks here, for a detector that has no judgement of noise of its own."""
    return (
        not is_artefact(window, lead, column)
        and is_large_enough(window, placer, column)
        and stands_out(window, lead, column, window.origin + column - placer.last_beat)
    )


@subkernel
def is_artefact(window: SignalWindow, lead: int, column: int) -> bool:
    """Whether a complex is a bare spike, or owes its look to the edge of a gap."""
    missing = window.missing[lead, column - LAG_TICKS - _EDGE_TICKS - _LONG_GAP_TICKS :]
    before, after = 0, 2 * _EDGE_TICKS + _LONG_GAP_TICKS
    for edge in (before, after):
        if missing[edge] and missing[edge + _LONG_GAP_TICKS]:
            return True
    # Noise that is cut short looks like a beat followed by calm.
    cut_short = window.missing[lead, column + 12] and window.missing[lead, column + 18]
    return (cut_short and not stands_out(window, lead, column, 0)) or _is_spike(
        window, lead, column
    )


@subkernel
def stands_out(window: SignalWindow, lead: int, column: int, beatless_ticks: int) -> bool:
    """Whether a complex is taller than the broadband noise around it can make."""
    margin = 1.0 if beatless_ticks < _EXPECTED_WITHIN_TICKS else _UNEXPECTED_MARGIN
    noise = noise_span(window, lead, column + QRS_REACH_TICKS + _EDGE_TICKS)
    return _prominence(window.clean[lead], column) > margin * noise


@subkernel
def _prominence(signal: Trace, column: int) -> float:
    """The height of a complex above the slope that it sits on."""
    stretch = signal[column - QRS_REACH_TICKS : column + QRS_REACH_TICKS + 1]
    slope = (stretch[-1] - stretch[0]) / np.float32(len(stretch) - 1)
    low = high = stretch[0]
    for tick in range(len(stretch)):
        level = stretch[tick] - slope * np.float32(tick)
        low, high = min(low, level), max(high, level)
    return float(high - low)


@subkernel
def is_large_enough(window: SignalWindow, placer: Struct, column: int) -> bool:
    """Whether a complex reaches the size that a monitor may count, in some lead."""
    in_rhythm = window.origin + column - placer.last_full_size <= _IN_RHYTHM_TICKS
    smallest_mv = _SMALLEST_QRS_MV if window.calibrated and not in_rhythm else _FAINTEST_QRS_MV
    return _tallest_height(window, column) >= smallest_mv


@subkernel
def place(window: SignalWindow, placer: Struct, lead: int, column: int, found: Struct) -> None:
    """Fill in ``sample`` and ``tick`` with the complex's largest deflection, up or down."""
    signal = window.clean[lead]
    level = (signal[column - QRS_REACH_TICKS] + signal[column + QRS_REACH_TICKS]) / 2
    top = bottom = column
    for near in range(column - _PEAK_REACH_TICKS, column + _PEAK_REACH_TICKS + 1):
        if signal[near] > signal[top]:
            top = near
        if signal[near] < signal[bottom]:
            bottom = near
    # A wide complex may have been noticed by its foot, with its tip just out of reach.
    top, bottom = _climb(signal, top, column, 1.0), _climb(signal, bottom, column, -1.0)
    lean = (signal[top] + signal[bottom] - 2 * level) / max(signal[top] - signal[bottom], 1e-12)
    placer.polarity += _POLARITY_GAIN * (min(max(lean, -1.0), 1.0) - placer.polarity)
    # When R and S are about equal, keeping to one of them keeps jitter out of the intervals.
    upright = lean + _POLARITY_BIAS * np.sign(placer.polarity) > 0
    found.tick = window.origin + (top if upright else bottom)
    peak = _raw_peak(window, lead, found.tick, 1.0 if upright else -1.0)
    found.sample, placer.last_beat = max(peak, 0), found.tick
    if _tallest_height(window, column) >= _SMALLEST_QRS_MV:
        placer.last_full_size = found.tick


@subkernel
def _climb(signal: Trace, start: int, centre: int, sign: float) -> int:
    """Go on outwards from a column while the signal rises. With no summit in reach, stay."""
    outwards = 1 if start > centre else -1
    for column in range(start, centre + outwards * QRS_REACH_TICKS, outwards):
        if sign * signal[column + outwards] <= sign * signal[column]:
            return column
    return start


@subkernel
def _tallest_height(window: SignalWindow, column: int) -> float:
    height = 0.0
    for lead in range(len(window.clean)):
        height = max(height, _prominence(window.clean[lead], column))
    return height


@subkernel
def _raw_columns(window: SignalWindow, tick: int, reach_s: float) -> tuple[int, int]:
    """The start and stop in ``raw`` of the samples around a tick of the clean signal."""
    centre = raw_column(window, tick - window.origin)
    reach = max(round(reach_s * window.fs), 1)
    return centre - reach, centre + reach + 1


@subkernel
def _raw_peak(window: SignalWindow, lead: int, tick: int, sign: float) -> int:
    first, stop = _raw_columns(window, tick, _RAW_PEAK_REACH_S)
    stretch = window.raw[lead, first:stop]
    best = len(stretch) // 2
    for index in range(len(stretch)):
        if sign * stretch[index] > sign * stretch[best]:
            best = index
    return window.raw_origin + first + best


@subkernel
def _is_spike(window: SignalWindow, lead: int, column: int) -> bool:
    """A pacing pulse or a glitch, with nothing beside it. A still lead counts as one too."""
    first, stop = _raw_columns(window, window.origin + column, _SPIKE_REACH_S)
    stretch = window.raw[lead, first:stop]
    level = (stretch[0] + stretch[-1]) / 2
    height = span(stretch, 0, len(stretch))
    # A paced QRS may be tiny beside its pulse.
    smallest = (
        _SMALLEST_QRS_MV if window.calibrated else max(_SMALLEST_QRS_MV, _PACED_SHARE * height)
    )
    foot = min(_SPIKE_FOOT * height, smallest)
    raised = 0
    for index in range(len(stretch)):
        raised += abs(stretch[index] - level) > foot
    resolves_spikes = window.fs * _SPIKE_S >= 1
    return raised <= (_SPIKE_S * window.fs + 1 if resolves_spikes else 0)

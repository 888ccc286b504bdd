"""Pan and Tompkins, "A real-time QRS detection algorithm", IEEE TBME 32(3), 1985.

Both sets of thresholds, the refractory time, the T-wave test, both R-R averages and the
search-back are the paper's. The departures:

- It runs at 125 Hz, with a short linear-phase band-pass in place of the integer filters, and adds
  up the squared slopes of all leads.
- The refractory time is 168 ms, not 200, to count up to 300 bpm.
- One peak can raise a signal level only so far, and the levels sink while no beat is found, so
  an artefact or a drop in amplitude does not blind it.
- The beats of the two-second learning phase are reported, at its end.
- A beat must stand out from broadband noise, and is placed on the R peak of the input.

A beat comes out about 0.3 s after its peak, and later when the search-back finds it.
"""

import numpy as np

from ecgstream.beats.peaks import (
    REFRACTORY_TICKS,
    is_countable,
    new_placer,
    place,
    room_for_detections,
    tallest_lead,
)
from ecgstream.beats.window import (
    NEVER,
    TICKS_PER_S,
    SignalWindow,
    Trace,
    Traces,
    filter_new,
    is_peak,
    largest,
    new_trace_buffer,
    ticks,
)
from ecgstream.dsp.jit import Struct, Structs, kernel, new_struct, struct_layout, subkernel

# The learning time, the T-wave time and the R-R count and limits are the paper's. The others are
# ours, chosen with all of mitdb in view.
_BAND_REACH_TICKS = 6
_INTEGRATION_TICKS = 15
_LAG_TICKS = _BAND_REACH_TICKS + 1 + _INTEGRATION_TICKS // 2
_PEAK_HOLD_TICKS = ticks(0.12)
_LEARNING_TICKS = ticks(2.0)
_T_WAVE_TICKS = ticks(0.36)
_SEARCH_BACK_LIMIT_TICKS = ticks(2.0)
_RR_COUNT = 8
_RR_LOW, _RR_HIGH, _RR_MISSED = 0.92, 1.16, 1.66
_LARGEST_STEP = 3.0
_SINK_PER_TICK = 0.1 ** (1 / TICKS_PER_S)

# Rows of the detector's traces. The first two are also the two sets of levels and thresholds.
_INTEGRATED, _BAND, _SLOPE = 0, 1, 2

_PEAK = struct_layout([("tick", "i8"), ("height", "f8", 2), ("slope", "f8")])
_STATE = struct_layout(
    [
        ("cursor", "i8"),
        ("signal_level", "f8", 2),
        ("noise_level", "f8", 2),
        ("rr_recent", "f8", _RR_COUNT),
        ("rr_regular", "f8", _RR_COUNT),
        ("rr_seen", "i8"),
        ("rr_regular_seen", "i8"),
        ("irregular_run", "i8"),
        ("overdue", "i8"),
    ]
)
# The three peaks that the detector keeps in mind.
_CURRENT, _LAST_BEAT, _RESERVE = 0, 1, 2


def _band_pass() -> Trace:
    """A difference of Gaussians that passes about 6 to 20 Hz."""
    t = np.arange(-_BAND_REACH_TICKS, _BAND_REACH_TICKS + 1) / TICKS_PER_S
    narrow, wide = (np.exp(-0.5 * (t / width_s) ** 2) for width_s in (0.008, 0.04))
    return np.asarray(narrow / narrow.sum() - wide / wide.sum(), dtype=np.float32)


class PanTompkins:
    """The classic detector, online."""

    delay_ticks = _LAG_TICKS + _PEAK_HOLD_TICKS

    def __init__(self) -> None:
        self._band_taps = _band_pass()
        self._slope_taps = np.convolve(self._band_taps, [0.5, 0, -0.5]).astype(np.float32)
        self._traces = new_trace_buffer(3)
        self._state = new_struct(_STATE, overdue=_LEARNING_TICKS)
        self._peaks = np.zeros(3, _PEAK)
        self._peaks["tick"] = NEVER
        self._placer = new_placer()

    def process(self, window: SignalWindow) -> Structs:
        traces = window.align(self._traces)
        _transform(window, traces, self._band_taps, self._slope_taps)
        return _detect(window, traces, self._state, self._peaks, self._placer)


@kernel
def _transform(window: SignalWindow, traces: Traces, band_taps: Trace, slope_taps: Trace) -> None:
    """Band-pass, derivative, squaring and moving-window integration."""
    first, stop = window.first, window.stop
    for lead in range(len(window.clean)):
        band, slope = np.zeros(stop, np.float32), np.zeros(stop, np.float32)
        filter_new(window, window.clean[lead], band_taps, band)
        filter_new(window, window.clean[lead], slope_taps, slope)
        band, slope = band[first:], slope[first:]
        magnitude, power = traces[_BAND, first:], traces[_SLOPE, first:]
        for tick in range(len(band)):
            magnitude[tick] += abs(band[tick])
            power[tick] += slope[tick] * slope[tick]
    filter_new(window, traces[_SLOPE], np.ones(_INTEGRATION_TICKS, np.float32), traces[_INTEGRATED])


@kernel
def _detect(
    window: SignalWindow, traces: Traces, state: Struct, peaks: Structs, placer: Struct
) -> Structs:
    found, count = room_for_detections(window), 0
    integrated, origin = traces[_INTEGRATED], window.origin
    if origin + window.stop <= _LEARNING_TICKS:
        return found[:0]
    if state.cursor == 0:
        _learn(traces, _LEARNING_TICKS - origin, state)
    stop = origin + window.stop - _PEAK_HOLD_TICKS
    for cursor in range(state.cursor, stop):
        state.cursor, beat = cursor, -1
        if is_peak(integrated, cursor - origin, _PEAK_HOLD_TICKS):
            beat = _judge_peak(window, traces, state, peaks, placer)
        if beat < 0 and cursor > state.overdue:
            beat = _search_back(state, peaks)
        if beat >= 0:
            _accept(window, state, peaks, beat, placer, found[count])
            found[count].decided = max(cursor + _PEAK_HOLD_TICKS, _LEARNING_TICKS)
            count += 1
    state.cursor = stop
    return found[:count]


@subkernel
def _learn(traces: Traces, stop: int, state: Struct) -> None:
    for row in (_INTEGRATED, _BAND):
        state.signal_level[row] = 0.6 * largest(traces[row], stop - _LEARNING_TICKS, stop)
        state.noise_level[row] = traces[row, stop - _LEARNING_TICKS : stop].sum() / (
            2 * _LEARNING_TICKS
        )


@subkernel
def _passes(state: Struct, peak: Struct, share: float) -> bool:
    """Whether a peak passes this share of the first threshold, in both sets."""
    for row in (_INTEGRATED, _BAND):
        noise = state.noise_level[row]
        if peak.height[row] <= share * (noise + 0.25 * (state.signal_level[row] - noise)):
            return False
    return True


@subkernel
def _judge_peak(
    window: SignalWindow, traces: Traces, state: Struct, peaks: Structs, placer: Struct
) -> int:
    """Class the peak at the cursor as a beat, as noise, or as noise worth searching back to."""
    peak, last, reserve = peaks[_CURRENT], peaks[_LAST_BEAT], peaks[_RESERVE]
    since = state.cursor - last.tick
    if since < REFRACTORY_TICKS:
        return -1
    column = state.cursor - window.origin
    first = column - _INTEGRATION_TICKS
    peak.tick = state.cursor
    peak.height[_INTEGRATED] = traces[_INTEGRATED, column]
    peak.height[_BAND] = largest(traces[_BAND], first, column)
    peak.slope = np.sqrt(largest(traces[_SLOPE], first, column + 1))

    is_t_wave = since < _T_WAVE_TICKS and peak.slope < 0.5 * last.slope
    if not is_t_wave and _passes(state, peak, 0.125):
        centre = column - _LAG_TICKS
        lead = tallest_lead(window, centre)
        if is_countable(window, placer, lead, centre):
            if _passes(state, peak, 0.5 if state.irregular_run else 1.0):
                return _CURRENT
            if reserve.tick <= last.tick or peak.height[_INTEGRATED] > reserve.height[_INTEGRATED]:
                peaks[_RESERVE] = peak
    for row in (_INTEGRATED, _BAND):
        height = min(peak.height[row], state.signal_level[row])
        state.noise_level[row] += 0.125 * (height - state.noise_level[row])
    return -1


@subkernel
def _search_back(state: Struct, peaks: Structs) -> int:
    """With a beat overdue, take the best peak since the last one if it passes half a threshold."""
    reserve = peaks[_RESERVE]
    if state.cursor - reserve.tick > _SEARCH_BACK_LIMIT_TICKS:
        reserve.tick = NEVER
    if reserve.tick > peaks[_LAST_BEAT].tick and _passes(state, reserve, 0.5):
        return _RESERVE
    if state.signal_level[_INTEGRATED] > 1e-12:
        state.signal_level[_INTEGRATED] *= _SINK_PER_TICK
        state.signal_level[_BAND] *= np.sqrt(_SINK_PER_TICK)
        for row in (_INTEGRATED, _BAND):
            state.noise_level[row] = min(state.noise_level[row], state.signal_level[row])
    return -1


@subkernel
def _accept(
    window: SignalWindow, state: Struct, peaks: Structs, which: int, placer: Struct, found: Struct
) -> None:
    peak = peaks[which]
    gain = 0.25 if which == _RESERVE else 0.125
    relearning = state.cursor > state.overdue and which == _CURRENT
    for row in (_INTEGRATED, _BAND):
        level = state.signal_level[row]
        if relearning:
            level = max(level, peak.height[row] / _LARGEST_STEP)
        height = min(peak.height[row], _LARGEST_STEP * level)
        state.signal_level[row] = level + gain * (height - level)
    expected = _expect_next(state, peak.tick - peaks[_LAST_BEAT].tick)
    state.overdue = peak.tick + int(_RR_MISSED * expected)
    centre = peak.tick - window.origin - _LAG_TICKS
    place(window, placer, tallest_lead(window, centre), centre, found)
    found.confidence = 1.0
    peaks[_LAST_BEAT] = peak


@subkernel
def _expect_next(state: Struct, rr_ticks: int) -> float:
    """Take an interval into both averages, and give the average of the regular ones."""
    if rr_ticks < _SEARCH_BACK_LIMIT_TICKS:
        state.rr_recent[state.rr_seen % _RR_COUNT] = rr_ticks
        state.rr_seen += 1
        regular = state.rr_regular.sum() / _RR_COUNT
        if _RR_LOW * regular <= rr_ticks <= _RR_HIGH * regular:
            state.rr_regular[state.rr_regular_seen % _RR_COUNT] = rr_ticks
            state.rr_regular_seen += 1
            state.irregular_run = 0
        else:
            state.irregular_run += 1
        # A rhythm that has left the limits for good is the new regular one.
        if state.irregular_run >= _RR_COUNT or state.rr_seen == 1:
            state.rr_regular.fill(state.rr_recent.sum() / min(state.rr_seen, _RR_COUNT))
    return float(state.rr_regular.sum() / _RR_COUNT if state.rr_seen else TICKS_PER_S)

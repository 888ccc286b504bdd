"""Çetinkaya, "Detection of QRS complex using wavelet transform", Kocaeli University, 2015.

The thesis takes A5 and D5 from a 360 Hz signal and keeps A2 of the rest. Its beats are the samples
that exceed 150 neighbours on each side and 30 % of the maximum in a window of 4 s.

Both detectors here apply the undecimated form of that transform as one filter, which makes it
independent of where a block starts, and keep its bands in hertz at any sample rate.
Both refuse spikes, noise and waves too small for a QRS, as every detector here does.
``ThesisDetector`` is otherwise as published. ``WaveletDetector`` departs further:

- It keeps D5, which holds most of a ventricular beat, and takes the magnitude over all leads.
- A peak need only exceed 160 ms of neighbours, which lifts the ceiling of 144 bpm.
- The 30 % is of the median of the last beats, so one large beat or artefact hides no others.
- A small peak soon after a beat is its T wave.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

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
    filter_new,
    is_peak,
    largest,
    median,
    new_trace_buffer,
    ticks,
)
from ecgstream.dsp.jit import Struct, Structs, kernel, new_struct, struct_layout, subkernel

# From the thesis, but for the filter's reach.
_THESIS_FS_HZ = 360
_SHARE = 0.3

_THESIS_REACH_TICKS = ticks(0.4)
_THESIS_NEIGHBOURS = ticks(150 / _THESIS_FS_HZ)
_THESIS_HALF_WINDOW_TICKS = ticks(2.0)

# Ours, chosen with all of mitdb in view.
_REACH_TICKS = ticks(0.064)
_NEIGHBOURS = REFRACTORY_TICKS - 1
_RECENT_TICKS = ticks(2.0)
_SMALLEST_REFERENCE = 0.45
_T_WAVE_TICKS = ticks(0.38)
_T_WAVE_SHARE = 0.62
_HEIGHTS = 7
_FADE_TICKS = ticks(5.0)

_STATE = struct_layout([("heights", "f4", _HEIGHTS), ("beats", "i8"), ("last_tick", "i8")])


def _approximation_gain(wavelet: str, level: int, hz: NDArray[np.float64]) -> NDArray[np.float64]:
    """The frequency response of decomposing to a level and rebuilding its approximation alone."""
    import pywt

    low_pass = np.array(pywt.Wavelet(wavelet).dec_lo)
    gain = np.ones(len(hz))
    for stage in range(level):
        turns = np.outer(hz * 2**stage / _THESIS_FS_HZ, np.arange(len(low_pass)))
        gain *= np.abs(np.exp(-2j * np.pi * turns) @ low_pass) ** 2 / 2
    return gain


@cache
def _band_taps(wavelet: str | None, removed_level: int, reach: int) -> Trace:
    """A linear-phase filter that removes one approximation and keeps A2 of the rest."""
    if wavelet is None:
        return np.array([0] * reach + [1] + [0] * reach, dtype=np.float32)
    hz = np.linspace(0, TICKS_PER_S / 2, 513, dtype=np.float64)
    removed, kept = (_approximation_gain(wavelet, level, hz) for level in (removed_level, 2))
    gain = kept - removed * kept
    taps = np.roll(np.fft.irfft(gain), reach)[: 2 * reach + 1]
    taper = np.cos(0.5 * np.pi * np.arange(-reach, reach + 1) / (reach + 1)) ** 0.5
    taps *= taper
    return np.asarray(taps - taper * taps.sum() / taper.sum(), dtype=np.float32)


class WaveletDetector:
    """The thesis's method, made fit for a monitor. A beat comes out 0.26 s after its peak."""

    delay_ticks = _REACH_TICKS + _NEIGHBOURS

    def __init__(self, wavelet: str = "db10") -> None:
        self._taps = _band_taps(wavelet, 5, _REACH_TICKS)
        self._band = new_trace_buffer(1)
        self._state = new_struct(_STATE, last_tick=NEVER)
        self._placer = new_placer()

    def process(self, window: SignalWindow) -> Structs:
        band = window.align(self._band)[0]
        _add_magnitudes(window, self._taps, band)
        return _detect(window, band, self._state, self._placer)


class ThesisDetector:
    """The published settings, on the first lead. A beat comes out 2.4 s after its peak.

    With no ``wavelet`` it is the thesis's baseline, which picks peaks from the signal itself.
    """

    delay_ticks = _THESIS_REACH_TICKS + _THESIS_HALF_WINDOW_TICKS

    def __init__(self, wavelet: str | None = "db10") -> None:
        self._taps = _band_taps(wavelet, 4, _THESIS_REACH_TICKS)
        self._band = new_trace_buffer(1)
        self._placer = new_placer()

    def process(self, window: SignalWindow) -> Structs:
        return _detect_as_published(window, self._taps, window.align(self._band)[0], self._placer)


@kernel
def _add_magnitudes(window: SignalWindow, taps: Trace, magnitude: Trace) -> None:
    for lead in range(len(window.clean)):
        band = np.zeros(window.stop, np.float32)
        filter_new(window, window.clean[lead], taps, band)
        new, total = band[window.first :], magnitude[window.first :]
        for tick in range(len(new)):
            total[tick] += abs(new[tick])


@kernel
def _detect(window: SignalWindow, band: Trace, state: Struct, placer: Struct) -> Structs:
    found, count = room_for_detections(window), 0
    for now in range(window.first, window.stop):
        column = now - _NEIGHBOURS
        if not is_peak(band, column, _NEIGHBOURS):
            continue
        tick, centre = window.origin + column, column - _REACH_TICKS
        if band[column] <= _threshold(band, now, tick - state.last_tick, state):
            continue
        lead = tallest_lead(window, centre)
        if is_countable(window, placer, lead, centre):
            place(window, placer, lead, centre, found[count])
            found[count].decided, found[count].confidence = window.origin + now, 1.0
            count += 1
            if not state.beats:
                state.heights.fill(band[column])
            state.heights[state.beats % _HEIGHTS] = band[column]
            state.beats, state.last_tick = state.beats + 1, tick
    return found[:count]


@subkernel
def _threshold(band: Trace, now: int, since: int, state: Struct) -> float:
    recent = largest(band, now - _RECENT_TICKS, now + 1)
    usual = median(state.heights) if state.beats else recent
    # After a drop in amplitude the recent maximum leads the way, but not at once down to P waves.
    smallest = _SMALLEST_REFERENCE * usual * min(_FADE_TICKS / since, 1.0)
    threshold = _SHARE * max(min(usual, recent), smallest)
    if since < _T_WAVE_TICKS:
        threshold = max(
            threshold, _T_WAVE_SHARE * min(state.heights[(state.beats - 1) % _HEIGHTS], 1.5 * usual)
        )
    return float(threshold)


@kernel
def _detect_as_published(window: SignalWindow, taps: Trace, band: Trace, placer: Struct) -> Structs:
    filter_new(window, window.clean[0], taps, band)
    found, count = room_for_detections(window), 0
    for now in range(window.first, window.stop):
        column = now - _THESIS_HALF_WINDOW_TICKS
        centre = column - _THESIS_REACH_TICKS
        if (
            is_peak(band, column, _THESIS_NEIGHBOURS)
            and band[column] >= _SHARE * band[column - _THESIS_HALF_WINDOW_TICKS : now + 1].max()
            and is_countable(window, placer, 0, centre)
        ):
            place(window, placer, 0, centre, found[count])
            found[count].decided, found[count].confidence = window.origin + now, 1.0
            count += 1
    return found[:count]

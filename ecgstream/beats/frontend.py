"""Brings any source to the analysis clock: resampling, mains removal and baseline removal."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ecgstream.beats.window import (
    HISTORY_TICKS,
    LAG_TICKS,
    TICKS_PER_S,
    Traces,
    Window,
    slide,
)
from ecgstream.block import Samples
from ecgstream.jit import Structs, kernel, vector_kernel

MAINS_HZ = (50.0, 60.0)

_LOW_PASS_HZ = 34.0
_HIGH_PASS_HZ = 0.6
_BASELINE_GAIN = 2 * math.pi * _HIGH_PASS_HZ / TICKS_PER_S
_PHASES = 64
_RAW_HISTORY_S = 3.0
# Across a longer gap the level may have moved, and the step must not look like a beat.
_BRIDGED_GAP_S = 0.05
_LARGEST_VALID = 1e12
_NEGLIGIBLE_MV = 1e-9

_LEAD = np.dtype(
    [
        ("baseline", "f8"),
        ("invalid_run", "i8"),
        ("last_invalid", "i8"),
        ("last_long_gap", "i8"),
    ]
)


class FrontEnd:
    """Turns blocks of samples into windows. Its delay is ``LAG_TICKS``, 40 ms."""

    def __init__(self, fs: float, leads: int, calibrated: bool = True) -> None:
        self._taps = _resampling_taps(fs)
        self._raw_history = math.ceil(_RAW_HISTORY_S * fs)
        self._leads = np.zeros(leads, _LEAD)
        self._leads["last_invalid"] = -1
        self._leads["last_long_gap"] = -self._raw_history
        self.consumed = 0
        self._window = Window(
            clean=np.zeros((leads, HISTORY_TICKS), np.float32),
            missing=np.zeros((leads, HISTORY_TICKS), np.bool_),
            origin=1 - HISTORY_TICKS,
            raw=np.zeros((leads, self._raw_history)),
            raw_origin=-self._raw_history,
            fs=float(fs),
            calibrated=calibrated,
        )

    def process(self, samples: Samples) -> Window:
        """The window that ends with these samples."""
        past = self._window
        if self.consumed == 0 and len(samples):
            self._start_from(samples[0])
        first_tick = past.origin + past.clean.shape[1]
        raw, clean, missing = _advance(
            past, samples, self._raw_history, self.consumed, self._taps, self._leads
        )
        self._window = Window(
            clean,
            missing,
            first_tick - HISTORY_TICKS,
            raw,
            self.consumed - self._raw_history,
            past.fs,
            past.calibrated,
        )
        self.consumed += len(samples)
        return self._window

    def _start_from(self, first: NDArray[np.float64]) -> None:
        """Pretend that the first sample has always been there, so an offset makes no step."""
        valid = np.abs(first) < _LARGEST_VALID
        level = np.where(valid, first, 0.0)
        self._window.raw[:] = level[:, None]
        self._leads["baseline"] = level
        self._leads["invalid_run"] = np.where(valid, 0, self._raw_history)


@lru_cache(maxsize=16)
def _resampling_taps(fs: float) -> NDArray[np.float64]:
    """A windowed-sinc low-pass for each fraction of a sample, with nulls at the mains."""
    reach_s = LAG_TICKS / TICKS_PER_S
    length = math.ceil(2 * reach_s * fs)
    cutoff_hz = min(_LOW_PASS_HZ, 0.45 * fs)
    nulls_hz = [hz for hz in MAINS_HZ if hz < 0.49 * fs]
    taps = np.empty((_PHASES, length))
    for phase in range(_PHASES):
        t = (np.arange(-length, 0) + (phase + 0.5) / _PHASES) / fs + reach_s
        taper = np.cos(0.5 * np.pi * np.clip(t / reach_s, -1, 1))
        ideal = taper * np.sinc(2 * cutoff_hz * t)
        ideal /= ideal.sum()
        waves = [wave(2 * np.pi * hz * t) for hz in nulls_hz for wave in (np.sin, np.cos)]
        probes = np.array([np.ones(length), *waves])
        wanted = np.eye(len(probes))[0]
        correction = np.linalg.lstsq(probes * taper, wanted - probes @ ideal, rcond=None)[0]
        taps[phase] = ideal + taper * correction
    return taps


@kernel
def samples_by(tick: int, fs: float) -> int:
    """How many samples have been consumed when a tick happens."""
    return math.ceil(tick * fs / TICKS_PER_S)


@vector_kernel
def _dot(taps: NDArray[np.float64], phase: int, signal: NDArray[np.float64], first: int) -> float:
    total = 0.0
    for tap in range(taps.shape[1]):
        total += taps[np.uint64(phase), tap] * signal[np.uint64(first + tap)]
    return total


@kernel
def _advance(
    past: Window,
    samples: Samples,
    raw_history: int,
    consumed: int,
    taps: NDArray[np.float64],
    leads: Structs,
) -> tuple[NDArray[np.float64], Traces, NDArray[np.bool_]]:
    fs, length = past.fs, taps.shape[1]
    first_tick = past.origin + past.clean.shape[1]
    total = consumed + len(samples)
    stop_tick = int(total * TICKS_PER_S / fs) + 2
    while samples_by(stop_tick - 1, fs) > total:
        stop_tick -= 1
    raw = slide(past.raw, raw_history, len(samples))
    clean = slide(past.clean, HISTORY_TICKS, stop_tick - first_tick)
    missing = slide(past.missing, HISTORY_TICKS, stop_tick - first_tick)
    shift = raw_history - consumed

    for lead in range(len(leads)):
        state, held = leads[lead], raw[lead]
        index, baseline = consumed, state.baseline
        previous_end = samples_by(first_tick - 1, fs)
        # One step past the last tick takes in the samples that complete no tick yet.
        for tick in range(first_tick, stop_tick + 1):
            position = tick * fs / TICKS_PER_S
            end = min(math.ceil(position), total)
            while index < end:
                value = samples[np.uint64(index - consumed), lead]
                if not abs(value) < _LARGEST_VALID:
                    value = held[index + shift - 1]
                    follows = state.last_invalid == index - 1
                    state.invalid_run = state.invalid_run + 1 if follows else 1
                    state.last_invalid = index
                    if state.invalid_run > _BRIDGED_GAP_S * fs:
                        state.last_long_gap = index
                held[np.uint64(index + shift)] = value
                index += 1
            if tick == stop_tick:
                break
            smooth = _dot(taps, int((end - position) * _PHASES), held, end - length + shift)
            if state.last_long_gap >= end - length:
                baseline = smooth
            wave = smooth - baseline
            baseline += _BASELINE_GAIN * wave
            column = np.uint64(HISTORY_TICKS + tick - first_tick)
            clean[lead, column] = wave if abs(wave) > _NEGLIGIBLE_MV else 0.0
            missing[lead, column] = state.last_invalid >= min(previous_end, end - 1)
            previous_end = end
        state.baseline = baseline
    return raw, clean, missing

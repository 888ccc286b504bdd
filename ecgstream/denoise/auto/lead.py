"""One lead through ``auto``: estimate the clean window, and use it as far as there is noise."""

import math

import numpy as np

from ecgstream.denoise.auto.bands import FS_HZ, HOP, WINDOW, Array, resample, split
from ecgstream.denoise.auto.guard import BeatGuard
from ecgstream.denoise.auto.history import LeadHistory
from ecgstream.denoise.auto.network import estimate, trained_weights
from ecgstream.denoise.windowed import Denoiser, Trace, WindowLayout

_MAX_DELAY_S = 1.97  # our choice: just under 2 s
_FADE_S = 0.1

# Noise is measured against the estimate. Below the first level the signal passes untouched.
# The levels were tuned on records of DS2 with nstdb noise (docs/denoising.md).
_CLEAN_DB, _NOISY_DB = -21.0, -17.0
_DRIFT_ALLOWANCE = 100.0  # drift, below 1 Hz, hides far less than faster noise of equal power
# Noise comes in bursts with drift between them, so a noisy window counts for about 20 s more.
_HELD_DB = -8.0
_RELEASE_DB = 0.5
_JUDGED = slice(HOP, WINDOW - HOP // 2)
_LEVEL_WINDOWS = 60
_OFFSET_MV = (0.5, 1.0)  # a mean below the first is taken for drift, above the second for an offset


def auto_denoiser(fs: float, leads: int) -> Denoiser:
    """Windows of 4.3 s, one every 1.07 s."""
    hop = round(HOP * fs / FS_HZ)
    future = int(_MAX_DELAY_S * fs) - hop
    layout = WindowLayout(WINDOW // HOP * hop - hop - future, hop, future, round(_FADE_S * fs))
    return Denoiser(fs, layout, [LeadDenoiser(fs, layout).clean for _ in range(leads)])


class LeadDenoiser:
    """Cleans the successive windows of one lead."""

    def __init__(self, fs: float, layout: WindowLayout) -> None:
        self._weights = trained_weights()
        self._history = LeadHistory()
        self._guard = BeatGuard(fs, layout)
        self._ramp = np.clip((np.arange(layout.size) - layout.past) / layout.hop, 0, 1)
        self._tail = layout.fade
        self._windows = 0
        self._mean_mv = 0.0
        self._noise_db = -math.inf
        self._settings: tuple[float, float] | None = None

    def clean(self, window: Trace) -> Trace:
        centred = resample(window - window.mean(), WINDOW)
        inputs, rms = self._history.add(self._weights, centred)
        estimated = rms * estimate(self._weights, inputs)

        # A window that ends level has run into a gap or the stream's end, whose edge is not noise.
        if np.ptp(window[-self._tail :]) > 0:
            self._judge(centred, estimated)
        estimated = self._guard.correct(window, centred, estimated)

        # Both settings glide over the hop, from where the last window left them.
        new = _rise(self._noise_db, _CLEAN_DB, _NOISY_DB), self._level_mv(window)
        old, self._settings = self._settings or new, new
        strength, level_mv = (a + (b - a) * self._ramp for a, b in zip(old, new, strict=True))
        return np.asarray(
            window + strength * (resample(estimated, len(window)) + level_mv - window)
        )

    def _judge(self, window: Array, estimated: Array) -> None:
        """Update the noise level, which sets how much of the estimated noise is taken away."""
        noise = window - estimated
        fast = split(noise)[1:].sum(axis=0)
        power = fast[_JUDGED].var() + (noise - fast)[_JUDGED].var() / _DRIFT_ALLOWANCE
        noise_db = 10 * math.log10((power + 1e-20) / (estimated[_JUDGED].var() + 1e-12))
        released_db = self._noise_db - _RELEASE_DB
        self._noise_db = _HELD_DB if noise_db > _NOISY_DB else max(noise_db, released_db)

    def _level_mv(self, window: Trace) -> float:
        """Where the estimate's baseline goes: to zero, unless the lead has a true DC offset.

        Dropping a large offset would throw the trace about whenever noise came or went.
        """
        self._windows += 1
        self._mean_mv += (float(window.mean()) - self._mean_mv) / min(self._windows, _LEVEL_WINDOWS)
        return self._mean_mv * _rise(abs(self._mean_mv), *_OFFSET_MV)


def _rise(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0.0), 1.0)

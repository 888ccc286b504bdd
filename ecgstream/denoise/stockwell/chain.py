"""The chain of "Enhancement of electrocardiogram signals using Stockwell transform and two
dimensional diffusion filtering": transform, Otsu mask, opening, diffusion, inverse.

The paper gives no parameter values. Departures from it:

- The signal is taken in overlapping windows of 4 s, and the matrix has 120 columns a second.
- Voices below about 1 Hz are faded out. Drift is the strongest thing in the matrix, so a threshold
  would keep it.
- Each voice has its own Otsu threshold, which is eased towards zero below 20 Hz, where P and T
  waves fill the time between beats. One threshold for all either cuts the QRS complex's high
  voices or keeps the noise.
- Diffusion acts on the magnitude. A cell keeps its phase, and never grows beyond its first size.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ecgstream.denoise.stockwell.image import Image, diffuse, opening, otsu_thresholds
from ecgstream.denoise.stockwell.transform import inverse_s_transform, s_transform
from ecgstream.denoise.windowed import Denoiser, Layout, Trace

_TOP_HZ = 200.0
_COLUMNS = 480
_EDGE_SHARE = 40  # the level at each end of a window is the mean of this part of it


@dataclass(frozen=True, slots=True)
class Chain:
    """The parameters, tuned on records and noise outside the paper's protocol."""

    cycles: float = 0.6
    drift_hz: float = 1.0
    """Zero keeps the drift."""
    full_threshold_hz: float | None = 20.0
    """None takes one threshold for the whole matrix."""
    opening: tuple[int, int] = (5, 3)
    """In cells, of 0.25 Hz by 8 ms."""
    iterations: int = 8
    contrast: float = 0.3
    """The step between cells that halves the flow, as a share of the threshold."""

    def denoiser(self, fs: float, leads: int) -> Denoiser:
        hop = fft.next_fast_len(round(2 * fs), real=True)
        layout = Layout(past=hop - hop // 2, hop=hop, future=hop // 2, fade=hop // 8)
        return Denoiser(fs, layout, [lambda window: self.clean(window, fs)] * leads)

    def clean(self, window: Trace, fs: float) -> Trace:
        """Denoise one window."""
        size = len(window)
        hz = fft.rfftfreq(size, 1 / fs)
        if self.drift_hz:
            window = _without_drift(window, hz / self.drift_hz)
        hz = hz[hz <= _TOP_HZ]
        matrix = s_transform(window, rows=len(hz), columns=_COLUMNS, cycles=self.cycles)
        matrix *= self._gains(np.abs(matrix).astype(np.float32), hz)
        return inverse_s_transform(matrix, size)

    def _gains(self, magnitude: Image, hz: Trace) -> Image:
        """The share of each cell to keep."""
        if self.full_threshold_hz is None:
            magnitude /= otsu_thresholds(magnitude.reshape(1, -1))
            mask = magnitude > 1
        else:
            magnitude /= otsu_thresholds(magnitude)
            mask = magnitude > np.minimum(hz / self.full_threshold_hz, 1)[:, None] ** 2
        masked = magnitude * opening(mask, self.opening)
        if self.iterations:
            masked = diffuse(masked, self.iterations, self.contrast)
        return np.asarray(np.minimum(masked / np.maximum(magnitude, np.float32(1e-20)), 1))


def _without_drift(window: Trace, relative_hz: Trace) -> Trace:
    """Level the two ends, which the transform joins, and fade out the lowest voices."""
    edge = len(window) // _EDGE_SHARE
    level = window - np.linspace(window[:edge].mean(), window[-edge:].mean(), len(window))
    gains = relative_hz**6 / (1 + relative_hz**6)
    return np.asarray(fft.irfft(fft.rfft(level) * gains, len(window)), dtype=np.float64)

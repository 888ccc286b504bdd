"""Transform, Otsu mask, opening, diffusion, inverse.

After "Enhancement of electrocardiogram signals using Stockwell transform and two dimensional
diffusion filtering", which gives no parameter values. Departures from it:

- The signal is taken in overlapping windows of 4 s, and the matrix has 120 columns a second.
- Voices below about 1 Hz are faded out. Drift is the strongest thing in the matrix, so a threshold
  would keep it.
- Each voice has its own Otsu threshold, eased towards zero in the low voices, where P and T waves
  fill the time between beats. One threshold for all cuts them out.
- Voices above 11 Hz are kept only in the columns where those of 6 to 12 Hz pass their own Otsu
  threshold. A QRS complex reaches down that far, and a burst of muscle noise hardly does.
- Diffusion acts on the magnitude. A cell keeps its phase, and never grows beyond its first size.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ecgstream.denoise.stockwell.image import Image, diffuse, opening, otsu_thresholds
from ecgstream.denoise.stockwell.transform import inverse_s_transform, s_transform
from ecgstream.denoise.windowed import Denoiser, Trace, WindowLayout

# These values were tuned on twelve records of DS1 with nstdb noise (docs/denoising.md).
_HOP_S = 2.0
_TOP_HZ = 200.0
_COLUMNS = 480
_CYCLES = 0.25  # a short window: the QRS complex is an event in time more than in frequency
_DRIFT_HZ = 1.0
_EDGE_SHARE = 40  # the level at each end of a window is the mean of this part of it
_EASED_BELOW_HZ = 23.0
_THRESHOLD_SHARE = 0.6
_ROOT_HZ = (6.0, 12.0)
_ROOTED_ABOVE_HZ = 11.0
_OPENING = (5, 3)  # cells of 0.25 Hz by 8 ms
_ITERATIONS = 3
_CONTRAST = 0.3  # the step between cells that halves the flow, as a share of Otsu's threshold


@dataclass(frozen=True, slots=True)
class Chain:
    """The steps to take. Fewer than all make the paper's baseline, and the ablation."""

    fade_drift: bool = True
    threshold: Literal["none", "matrix", "voice", "rooted"] = "rooted"
    opening: bool = True
    diffusion: bool = True

    def denoiser(self, fs: float, leads: int) -> Denoiser:
        hop = fft.next_fast_len(round(_HOP_S * fs), real=True)
        layout = WindowLayout(past=hop - hop // 2, hop=hop, future=hop // 2, fade=hop // 8)
        return Denoiser(fs, layout, [lambda window: self.clean(window, fs)] * leads)

    def clean(self, window: Trace, fs: float) -> Trace:
        """Denoise one window."""
        hz = fft.rfftfreq(len(window), 1 / fs)
        if self.fade_drift:
            window = _without_drift(window, hz)
        hz = hz[hz <= _TOP_HZ]
        matrix = s_transform(window, rows=len(hz), columns=_COLUMNS, cycles=_CYCLES)
        if self.threshold != "none":
            matrix *= self._gains(np.abs(matrix).astype(np.float32), hz)
        return inverse_s_transform(matrix, len(window))

    def _gains(self, magnitude: Image, hz: Trace) -> Image:
        """The share of each cell to keep."""
        if self.threshold == "matrix":
            levels = magnitude / otsu_thresholds(magnitude.reshape(1, -1))
            mask = levels > 1
        else:
            levels = magnitude / otsu_thresholds(magnitude)
            mask = levels > _THRESHOLD_SHARE * np.minimum(hz / _EASED_BELOW_HZ, 1)[:, None] ** 2
        if self.threshold == "rooted":
            mask[hz > _ROOTED_ABOVE_HZ] &= _rooted_columns(magnitude, hz)
        kept = levels * (opening(mask, _OPENING) if self.opening else mask)
        if self.diffusion:
            kept = diffuse(kept, _ITERATIONS, _CONTRAST)
        return np.asarray(np.minimum(kept, levels) / np.maximum(levels, np.float32(1e-20)))


def _rooted_columns(magnitude: Image, hz: Trace) -> NDArray[np.bool_]:
    roots = magnitude[slice(*np.searchsorted(hz, _ROOT_HZ))].mean(axis=0, keepdims=True)
    return np.asarray(roots > otsu_thresholds(roots))


def _without_drift(window: Trace, hz: Trace) -> Trace:
    """Level the two ends, which the transform joins, and fade out the lowest voices."""
    edge = len(window) // _EDGE_SHARE
    level = window - np.linspace(window[:edge].mean(), window[-edge:].mean(), len(window))
    gains = 1 - 1 / (1 + (hz / _DRIFT_HZ) ** 6)
    return np.asarray(fft.irfft(fft.rfft(level) * gains, len(window)), dtype=np.float64)

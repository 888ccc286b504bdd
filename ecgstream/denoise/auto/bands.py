"""The window that ``auto`` works on, and its split into octave bands that add up to it."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Array: TypeAlias = NDArray[np.float32]

FS_HZ = 360.0
HOP = 384
WINDOW = 4 * HOP
FRAME = 4
"""Samples that share one set of gains."""
FRAMES = WINDOW // FRAME

_EDGES_HZ = np.array([0.35, 1.0, 2.2, 4.5, 9.0, 18.0, 36.0, 70.0, np.inf])
BANDS = len(_EDGES_HZ) - 1
_SLOW_HZ = 4.0

_hz = np.arange(WINDOW) * FS_HZ / (2 * WINDOW)


def _lowpass(corner_hz: float) -> Array:
    return np.asarray(1 / (1 + (_hz / corner_hz) ** 4), dtype=np.float32)


_BAND_GAINS = np.diff([_lowpass(edge) for edge in _EDGES_HZ], axis=0)
_SLOW_GAINS = _lowpass(_SLOW_HZ) ** 2


def split(window: Array) -> Array:
    """The bands, of shape (BANDS, WINDOW). Their sum lacks only the baseline, below 0.35 Hz."""
    return np.asarray(fft.idct(fft.dct(window) * _BAND_GAINS), dtype=np.float32)


def slow_part(windows: Array) -> Array:
    """What lies below about 3 Hz: too slow to hold a QRS complex."""
    return np.asarray(fft.idct(fft.dct(windows) * _SLOW_GAINS), dtype=np.float32)


def resample(window: NDArray[np.floating], size: int) -> Array:
    """The same stretch of time in another number of samples."""
    if len(window) != size:
        window = fft.idct(fft.dct(window, norm="forward"), n=size, norm="forward")
    return window.astype(np.float32)

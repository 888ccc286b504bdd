"""The discrete S-transform of Stockwell, Mansinha and Lowe (1996), and its exact inverse."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ecgstream.denoise.windowed import Trace


def s_transform(
    trace: Trace, *, rows: int | None = None, columns: int | None = None, cycles: float = 1.0
) -> NDArray[np.complex128]:
    """The matrix whose row k, a voice, follows the frequency of k cycles a trace through time.

    ``cycles`` is the Gaussian window's standard deviation, in periods of each voice. ``rows``
    keeps only the lowest voices. Fewer ``columns`` than samples give a coarser clock: each voice
    is then cut to the bandwidth that they can hold, which leaves the inverse exact.
    """
    size = len(trace)
    bins, gaussians = _windows(size, rows or size // 2 + 1, columns or size, cycles)
    voices = fft.fft(trace, norm="forward")[bins]
    voices *= gaussians
    return np.asarray(fft.ifft(voices, norm="forward", overwrite_x=True), dtype=np.complex128)


def inverse_s_transform(matrix: NDArray[np.complex128], size: int) -> Trace:
    """The trace of ``size`` samples: a voice's mean over time is its Fourier coefficient."""
    return np.asarray(fft.irfft(matrix.mean(axis=1), size, norm="forward"), dtype=np.float64)


@lru_cache(maxsize=4)
def _windows(
    size: int, rows: int, columns: int, cycles: float
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """For each voice, the Fourier bins around it and their Gaussian weights."""
    offsets = np.rint(fft.fftfreq(columns, 1 / columns)).astype(np.int64)
    voices = np.arange(rows)[:, None]
    exponents = 2 * (np.pi * cycles * offsets / np.maximum(voices, 1)) ** 2
    gaussians = np.exp(-np.minimum(exponents, 100))  # no subnormal numbers, which are slow
    gaussians[0] = offsets == 0  # the voice of frequency zero is the mean
    return (voices + offsets) % size, gaussians

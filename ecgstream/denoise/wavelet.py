"""Wavelet sub-band thresholding, the first baseline of the Stockwell paper.

The paper names no wavelet, depth or rule. Here each detail band above about 11 Hz is shrunk by the
non-negative garrote at its own threshold. The approximation is kept, and with it any drift.
"""

import math

import numpy as np
import pywt

from ecgstream.denoise.windowed import Denoiser, Trace, WindowLayout

_WAVELET = "sym4"
_APPROXIMATION_HZ = 11.0  # our choice: P and T waves lie below it
_MAD_PER_SIGMA = 0.6745  # of a normal distribution
_THRESHOLD_SIGMAS = 2.5  # our choice: about 99 % of Gaussian noise is smaller


def wavelet_denoiser(fs: float, leads: int) -> Denoiser:
    """Windows of 3 s, one each second."""
    levels = round(math.log2(fs / 2 / _APPROXIMATION_HZ))
    layout = WindowLayout(*(round(seconds * fs) for seconds in (1.5, 1.0, 0.5, 0.1)))
    return Denoiser(fs, layout, [lambda window: _shrink(window, levels)] * leads)


def _shrink(window: Trace, levels: int) -> Trace:
    approximation, *details = pywt.wavedec(window, _WAVELET, level=levels)
    for band in details:
        threshold = _THRESHOLD_SIGMAS * np.median(np.abs(band)) / _MAD_PER_SIGMA
        kept = np.abs(band) > threshold
        band[kept] -= threshold * (threshold / band[kept])
        band[~kept] = 0
    return np.asarray(pywt.waverec([approximation, *details], _WAVELET)[: len(window)])

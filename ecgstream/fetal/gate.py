"""Tests that keep what is left of the mother's ECG from passing as the baby's."""

import numpy as np
from scipy import fft

from ecgstream.fetal.window import FS_HZ, TINY_MV2, Floats, Indices, span

_LOCK_TOLERANCE = span(0.014)
_LOCKED_CYCLES = 0.5
_LOCKED_BEATS = 0.4
_SPECTRUM_SIZE = 256
_QRS_BAND_HZ = (6.0, 80.0)


def locked_share(beats: Indices, maternal_beats: Indices) -> float:
    """The share of beats that sit at a point of the mother's cycle where most cycles have one."""
    if len(beats) == 0:
        return 0.0
    offsets = beats[:, None] - maternal_beats
    offsets = offsets[:, (offsets.min(axis=0) <= span(0.3)) & (offsets.max(axis=0) >= -span(0.3))]
    if offsets.shape[1] < 2:
        return 0.0
    nearest = offsets[np.arange(len(beats)), np.abs(offsets).argmin(axis=1)]
    ordered = np.sort(offsets, axis=None)
    alike = np.searchsorted(ordered, nearest + _LOCK_TOLERANCE, side="right")
    alike -= np.searchsorted(ordered, nearest - _LOCK_TOLERANCE)
    return float(np.mean(alike > max(_LOCKED_CYCLES * offsets.shape[1], 2)))


def follows_mother(beats: Indices, maternal_beats: Indices) -> bool:
    """Whether the beats keep step with the mother's, at her rate or a multiple of it."""
    return locked_share(beats, maternal_beats) > _LOCKED_BEATS


def pitch_hz(qrs: Floats) -> float:
    """The mean frequency of a QRS complex, shape (leads, taps): the briefer, the higher."""
    hz = fft.rfftfreq(_SPECTRUM_SIZE, 1 / FS_HZ)
    power = np.sum(np.abs(fft.rfft(qrs * np.hanning(qrs.shape[1]), _SPECTRUM_SIZE)) ** 2, axis=0)
    power *= (hz >= _QRS_BAND_HZ[0]) & (hz <= _QRS_BAND_HZ[1])
    return float(hz @ power / (power.sum() + TINY_MV2))

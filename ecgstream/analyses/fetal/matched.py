"""A matched filter for the fetal QRS, in noise that differs by lead, frequency and moment.

Muscle noise comes in bursts, on some leads and in some bands. So the signal is split into bands,
and each is weighted by the inverse of its covariance across the leads over the moments around.
"""

from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ecgstream.analyses.fetal.cancellation import MIN_BEATS, Beats
from ecgstream.analyses.fetal.components import solve
from ecgstream.analyses.fetal.waves import correlate, excerpts, taper
from ecgstream.analyses.fetal.window import FS_HZ, TINY_MV2, Floats, Indices, Mask, span

REACH = span(0.05)
"""How far the template extends on either side of the R peak."""

# The values in this file were chosen on adfecgdb, cinc2013 and degraded copies (docs/fetal.md).
_BAND_CENTRES_HZ = (4.0, 12.0, 21.0, 32.0, 46.0, 66.0, 92.0, 130.0)
"""The outer two only say where the bands end."""
_FRAME = span(0.1)
_NOISE_SPREAD_FRAMES = 2.5
_USUAL_SHARE = 0.07
_SHRINKAGE = 0.002
_LEAST_COVERAGE = 0.2
_MATERNAL_REACH = span(0.3)
_MATERNAL_SMOOTHING = span(0.02)
_TEMPLATE_TAPER = np.sqrt(taper(2 * REACH + 3, span(0.02))[1:-1])
_SIZE_VARIANCE = 0.04
_NO_POWER = 1e-6

_CALIBRATION_SPAN = span(1.0)
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_CLIPPED_SQUARE = 5.0
_CLIPPED_MEAN = 0.955  # of such squares, so clipped
_LEAST_USUAL_VARIANCE = 0.3
_LEAST_LOCAL_SHARE = 0.8


class MatchedFilter:
    """A window, without the mother's ECG, weighted by the inverse of its noise."""

    def __init__(self, residual: Floats, valid: Mask, maternal_beats: Beats) -> None:
        leads, n = residual.shape
        frames = -(-n // _FRAME)
        size = fft.next_fast_len((frames + 2) * _FRAME, real=True)
        gains = _band_gains(size)
        bands = fft.irfft(fft.rfft(residual, size) * gains[:, None], size)[..., : frames * _FRAME]
        framed = bands.reshape(len(gains), leads, frames, _FRAME).transpose(0, 2, 1, 3)
        padded = np.pad(valid, ((0, 0), (0, frames * _FRAME - n)), mode="edge")
        seen = np.asarray(padded.reshape(leads, frames, _FRAME).all(axis=2)).T

        bandwidth = np.mean(gains**2, axis=1)[:, None, None, None]
        self._precision = bandwidth * _precision(framed, seen)
        weighted = (self._precision @ framed).transpose(0, 2, 1, 3).reshape(bands.shape)
        gain = _residue_gain(np.einsum("bln,bln->n", weighted, bands)[:n], maternal_beats)
        self._gain = np.maximum(uniform_filter1d(gain, REACH // 2), 0)
        self.weighted = weighted[..., :n] * gain
        """Shape (bands, leads, n)."""

    def log_ratio(self, beats: Indices, weights: Floats) -> Floats:
        """Learn the QRS from these beats, and look for it at every sample.

        The result is the log likelihood ratio of a beat, of about that size, against noise.
        """
        bands, leads, n = self.weighted.shape
        template = self._learn(beats, weights)
        score = correlate(self.weighted.reshape(-1, n), template.reshape(bands * leads, -1))
        # The score's mean at a beat, which is also its variance in noise.
        by_frame = np.einsum("bfij,bij->f", self._precision, template @ template.mT)
        power = np.repeat(by_frame, _FRAME)[:n] * self._gain + _NO_POWER / 2
        excess = _excess_variance(score**2 / power, power > _NO_POWER)
        score, power = score / excess, power / excess

        spread = 1 + _SIZE_VARIANCE * power
        fit = _SIZE_VARIANCE * score**2 + 2 * score - power
        return np.asarray(0.5 * (fit / spread - np.log(spread)))

    def _learn(self, beats: Indices, weights: Floats) -> Floats:
        """The weighted least-squares QRS, shape (bands, leads, taps)."""
        total = weights @ excerpts(self.weighted, beats, REACH, REACH)
        at_beats = self._precision[:, beats // _FRAME]
        precision = np.einsum("k,bkij->bij", weights * self._gain[beats], at_beats)
        return np.asarray(solve(precision, total) * _TEMPLATE_TAPER)


@lru_cache(maxsize=4)
def _band_gains(size: int) -> Floats:
    """Overlapping bands whose squared gains add up to one."""
    numbers = np.arange(len(_BAND_CENTRES_HZ))
    position = np.interp(fft.rfftfreq(size, 1 / FS_HZ), _BAND_CENTRES_HZ, numbers)
    return np.asarray(np.cos(np.pi / 2 * np.minimum(np.abs(position - numbers[1:-1, None]), 1)))


def _precision(framed: Floats, seen: Mask) -> Floats:
    """The inverse covariance of each band around each frame, zero for leads not ``seen``."""
    both = seen[:, :, None] & seen[:, None, :]
    covariance = framed @ framed.mT * (both / _FRAME)
    local = gaussian_filter1d(covariance, _NOISE_SPREAD_FRAMES, axis=1, truncate=3)
    # So few samples give a poor covariance: lean on the window's, less its loud moments.
    loudness = np.einsum("bfii->bf", local) + TINY_MV2
    quiet = np.minimum(np.median(loudness, axis=1, keepdims=True) / loudness, 1) ** 2
    usual = np.einsum("bf,bfij->bij", quiet, local) / quiet.sum(axis=1)[:, None, None]
    blend = local + _USUAL_SHARE * (usual[:, None] - local)

    coverage = gaussian_filter1d(seen.astype(np.float64), _NOISE_SPREAD_FRAMES, axis=0, truncate=3)
    variances = np.einsum("bfii->bfi", blend)  # a view
    variances *= (1 + _SHRINKAGE) / np.maximum(coverage, _LEAST_COVERAGE)
    variances += TINY_MV2
    return np.asarray(np.linalg.inv(blend * (both | np.eye(seen.shape[1], dtype=bool))) * both)


def _residue_gain(energy: Floats, maternal_beats: Beats) -> Floats:
    """Less than one at those points of the mother's cycle where her ECG is not fully removed."""
    reach = _MATERNAL_REACH
    gain = np.ones(len(energy) + 2 * reach)
    smooth = np.maximum(uniform_filter1d(energy, _MATERNAL_SMOOTHING), 0)
    for alike in maternal_beats:
        if len(alike) < MIN_BEATS:
            continue
        by_phase = np.median(excerpts(smooth, alike, reach, reach), axis=0) + _NO_POWER
        dip = np.minimum(np.median(by_phase) / by_phase, 1)
        for beat in alike:
            near = gain[beat : beat + len(dip)]
            np.minimum(near, dip, out=near)
    return gain[reach:-reach]


def _excess_variance(squares: Floats, live: Mask) -> Floats:
    """The variance that noise really gives the standardised score, moment by moment.

    It would be one if the bands were white and independent. Clipping keeps the beats out of it.
    """
    if not live.any():
        return np.ones(len(squares))
    usual = max(float(np.median(squares[live][::4])) / _MEDIAN_SQUARE, _LEAST_USUAL_VARIANCE)
    local = uniform_filter1d(np.minimum(squares, _CLIPPED_SQUARE * usual), _CALIBRATION_SPAN)
    return np.asarray(np.maximum(local / _CLIPPED_MEAN, _LEAST_LOCAL_SHARE * usual))

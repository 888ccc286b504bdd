"""A matched filter for the fetal QRS, in noise that differs by lead, frequency and moment.

Muscle noise comes in bursts, on some leads and in some bands. So the signal is split into bands,
and each is weighted by the inverse of its covariance across the leads over the moments around.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ecgstream.analyses.fetal.cancellation import MIN_BEATS, Beats
from ecgstream.analyses.fetal.waves import correlate, excerpts
from ecgstream.analyses.fetal.window import (
    FS_HZ,
    TINY_MV2,
    AbdominalWindow,
    Floats,
    Indices,
    Mask,
    span,
)

REACH = span(0.05)
"""How far the template extends on either side of the R peak."""

# The values in this file were chosen on adfecgdb, cinc2013 and degraded copies (docs/fetal.md).
_BAND_CENTRES_HZ = (4.0, 12.0, 21.0, 32.0, 46.0, 66.0, 92.0)
"""The first only says where the bands begin. They end at the window's highest frequency."""
_LAST_BAND = 0.9  # of that frequency, for the highest centre
_FRAME = span(0.1)
_NOISE_SPREAD_FRAMES = 1.5
_USUAL_SHARE = 0.03
_STEADY_SHARE = 0.6
_SHRINKAGE = 0.002
_LEAST_COVERAGE = 0.2
_MATERNAL_REACH = span(0.3)
_MATERNAL_SMOOTHING = span(0.02)
_SHAPES = 10
_QRS_SPREAD_S = 0.013
_QRS_SMOOTHNESS_S = 0.005
_SIZES = np.geomspace(3, 3e6, 25)  # squared, over the error of the best measured share
_SIZE_VARIANCE = 0.04
_NO_POWER = 1e-6
_IN_A_GAP = -10.0  # a log ratio; with 0, the rhythm would run on where no lead is valid

_CALIBRATION_SPAN = span(1.0)
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_CLIPPED_SQUARE = 5.0
_CLIPPED_MEAN = 0.955  # of such squares, so clipped
_LEAST_USUAL_VARIANCE = 0.3
_LEAST_LOCAL_SHARE = 0.8


class Template(NamedTuple):
    """A fetal QRS complex."""

    shares: Floats
    """How much of each of the ``shapes()`` each lead holds: shape (leads, shapes)."""
    cost: float = 0.0
    """The evidence that fitting it has used up: the log of the Occam factor (MacKay, 1992)."""

    def qrs(self) -> Floats:
        """In millivolts, shape (leads, taps)."""
        return self.shares @ shapes()


class MatchedFilter:
    """A window, without the mother's ECG, weighted by the inverse of its noise."""

    def __init__(self, residual: Floats, window: AbdominalWindow, maternal_beats: Beats) -> None:
        leads, n = residual.shape
        frames = -(-n // _FRAME)
        size = fft.next_fast_len((frames + 2) * _FRAME, real=True)
        gains, self._overlaps = _bands(size, window.top_hz)
        spectrum = fft.rfft(residual.astype(np.float32), size)
        bands = fft.irfft(spectrum * gains[:, None], size)[..., : frames * _FRAME].astype(float)
        framed = bands.reshape(len(gains), leads, frames, _FRAME).transpose(0, 2, 1, 3)
        padded = np.pad(window.valid, ((0, 0), (0, frames * _FRAME - n)), mode="edge")
        seen = np.asarray(padded.reshape(leads, frames, _FRAME).all(axis=2)).T

        bandwidth = np.mean(gains**2, axis=1)[:, None, None, None]
        self._precision = bandwidth * _precision(framed, seen)
        weighted = (self._precision @ framed).transpose(0, 2, 1, 3).reshape(bands.shape)
        gain = _residue_gain(np.einsum("bln,bln->n", weighted, bands)[:n], maternal_beats)
        self._gain = np.maximum(uniform_filter1d(gain, REACH // 2), 0)
        joined = (fft.rfft(weighted.astype(np.float32), size) * gains[:, None]).sum(axis=0)
        self.weighted = fft.irfft(joined, size)[:, :n] * gain
        """Shape (leads, n)."""

    def learn(self, beats: Indices, weights: Floats) -> Template:
        """The likeliest QRS at these beats. What their noise could explain is shrunk away."""
        seen = (weights @ excerpts(self.weighted, beats, REACH, REACH) @ shapes().T).ravel()
        at_beats = self._precision[:, beats // _FRAME]
        by_band = np.einsum("k,bkij->bij", weights * self._gain[beats], at_beats)
        information = np.einsum("bij,bkl->ikjl", by_band, self._overlaps).reshape(len(seen), -1)
        strengths, axes = np.linalg.eigh(information)
        strengths, along = np.maximum(strengths, 0), seen @ axes
        # The size of the QRS is not known beforehand: take that which explains the beats best.
        variances = _SIZES[:, None] / (strengths.max() + _NO_POWER)
        fitted = variances * along / (1 + variances * strengths)
        spread = np.log1p(variances * strengths).sum(axis=1)
        best = int(np.argmax(fitted @ along - spread))
        cost = 0.5 * (spread[best] + fitted[best] @ fitted[best] / variances[best, 0])
        return Template((axes @ fitted[best]).reshape(len(self.weighted), -1), float(cost))

    def usual_precision(self, wave: Floats) -> Floats:
        """How well each mix of the leads shows a wave, which is given in shares of the shapes."""
        by_band = np.median(self._precision[:, ::4], axis=1)
        return np.asarray(np.einsum("b,bij->ij", wave @ self._overlaps @ wave, by_band))

    def log_ratio(self, template: Template) -> Floats:
        """At each sample, the log likelihood ratio of a beat, of about that size, against noise."""
        score = correlate(self.weighted, template.qrs())
        # The score's mean at a beat, which is also its variance in noise.
        by_band = template.shares @ self._overlaps @ template.shares.T
        by_frame = np.einsum("bfij,bij->f", self._precision, by_band)
        power = np.repeat(by_frame, _FRAME)[: len(score)] * self._gain + _NO_POWER / 2
        live = power > _NO_POWER
        excess = _excess_variance(score**2 / power, live)
        score, power = score / excess, power / excess

        spread = 1 + _SIZE_VARIANCE * power
        fit = _SIZE_VARIANCE * score**2 + 2 * score - power
        return np.where(live, 0.5 * (fit / spread - np.log(spread)), _IN_A_GAP)


@cache
def shapes() -> Floats:
    """The waves that a fetal QRS is made of, one a row, each as large as its usual share.

    They are the principal components of waves that are brief and smooth. A template with a free
    value at each sample would learn more noise than QRS from a faint baby.
    """
    t = np.arange(-REACH, REACH + 1) / FS_HZ
    envelope = np.exp(-0.5 * (t / _QRS_SPREAD_S) ** 2)
    likeness = np.exp(-0.5 * (np.subtract.outer(t, t) / _QRS_SMOOTHNESS_S) ** 2)
    variances, waves = np.linalg.eigh(envelope[:, None] * likeness * envelope)
    waves *= np.sign(waves[REACH - 1])  # whatever sign the library gave them
    return np.asarray((waves * np.sqrt(np.abs(variances))).T[: -_SHAPES - 1 : -1])


@lru_cache(maxsize=4)
def _bands(size: int, top_hz: float) -> tuple[NDArray[np.float32], Floats]:
    """Overlapping bands whose squared gains add up to one, and the shapes' products in each."""
    centres_hz = [*(hz for hz in _BAND_CENTRES_HZ if hz < _LAST_BAND * top_hz), top_hz]
    numbers = np.arange(len(centres_hz))
    position = np.interp(fft.rfftfreq(size, 1 / FS_HZ), centres_hz, numbers)
    gains = np.cos(np.pi / 2 * np.minimum(np.abs(position - numbers[1:-1, None]), 1))
    spectra = fft.rfft(shapes(), size) * gains[:, None]
    return gains.astype(np.float32), 2 / size * (spectra @ spectra.conj().mT).real


def _precision(framed: Floats, seen: Mask) -> Floats:
    """The inverse covariance of each band around each frame, zero for leads not ``seen``."""
    both = seen[:, :, None] & seen[:, None, :]
    covariance = framed @ framed.mT * (both / _FRAME)
    local = gaussian_filter1d(covariance, _NOISE_SPREAD_FRAMES, axis=1, truncate=3)
    # So few samples give a poor covariance: lean on the window's, less its loud moments.
    loudness = np.einsum("bfii->bf", local) + TINY_MV2
    quiet = np.minimum(np.median(loudness, axis=1, keepdims=True) / loudness, 1) ** 2
    usual = np.einsum("bf,bfij->bij", quiet, local) / quiet.sum(axis=1)[:, None, None]
    # The leads' levels change far faster than the way in which they go together.
    levels = np.sqrt(np.einsum("bfii->bfi", local) + TINY_MV2)
    products = levels[..., :, None] * levels[..., None, :]
    together = (local / products).sum(axis=1) / np.maximum(both.sum(axis=0), 1)
    local += _STEADY_SHARE * (together[:, None] * products - local)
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

"""A matched filter for the fetal QRS, in noise that differs by lead, frequency and moment.

Muscle noise comes in bursts, on some leads and in some bands. So the signal is split into bands,
and each is weighted by the inverse of its covariance across the leads over the moments around.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ecgstream.fetal.window import (
    FS_HZ,
    TINY_MV2,
    Floats,
    Indices,
    Mask,
    correlate,
    excerpts,
    span,
)

REACH = span(0.05)

CENTRES_HZ = (4.0, 13.0, 24.0, 40.0, 62.0, 90.0, 130.0)
_FRAME = span(0.1)
NOISE_FRAMES = 2.5
SHRINK = 0.15
LOAD = 0.002
SIZE_VARIANCE = 0.04
_MAD_TO_SIGMA = 1.4826
PHASE = 1.0
_MATERNAL_REACH = span(0.3)


@dataclass(frozen=True, slots=True, eq=False)
class Match:
    """How well each instant of a window matches the fetal QRS."""

    template: Floats
    """Shape (bands, leads, taps)."""
    score: Floats
    """The filter's output. Noise gives it a variance of ``power``, and a beat that mean."""
    power: Floats

    def log_ratio(self) -> Floats:
        """The log likelihood ratio of a beat, of about the template's size, against noise."""
        spread = 1 + SIZE_VARIANCE * self.power
        fit = SIZE_VARIANCE * self.score**2 + 2 * self.score - self.power
        return np.asarray(0.5 * (fit / spread - np.log(spread)))


class MatchedFilter:
    """A window, without the mother's ECG, weighted by the inverse of its noise."""

    def __init__(self, residual: Floats, valid: Mask, maternal_beats: Indices) -> None:
        leads, self._n = residual.shape
        frames = -(-self._n // _FRAME)
        size = fft.next_fast_len(frames * _FRAME + span(0.2), real=True)
        gains = _band_gains(size)
        bands = fft.irfft(fft.rfft(residual, size) * gains[:, None], size)[..., : frames * _FRAME]
        framed = bands.reshape(len(gains), leads, frames, _FRAME).transpose(0, 2, 1, 3)

        seen = np.ones((leads, frames * _FRAME), dtype=np.bool_)
        seen[:, : self._n] = valid
        seen = seen.reshape(leads, frames, _FRAME).all(axis=2).T
        share = np.mean(gains**2, axis=1)[:, None, None, None]
        self._precision = share * _precision(framed, seen)
        weighted = (self._precision @ framed).transpose(0, 2, 1, 3).reshape(bands.shape)

        surprise = np.einsum("bln,bln->n", weighted, bands)[: self._n]
        self._trust = _trust(surprise, maternal_beats)
        self.weighted = weighted[..., : self._n] * self._trust
        """Shape (bands, leads, n)."""
        self.residual = residual

    def match(self, beats: Indices, weights: Floats) -> Match:
        """Learn the QRS from these beats, and look for it everywhere."""
        bands, leads, n = self.weighted.shape
        trust = uniform_filter1d(self._trust, REACH // 2)
        total = weights @ excerpts(self.weighted, beats, REACH, REACH)
        precision = np.einsum(
            "k,bkij->bij", weights * trust[beats], self._precision[:, beats // _FRAME]
        )
        template = np.linalg.solve(precision + 1e-6 * np.eye(leads), total) * _TAPER

        score = correlate(self.weighted.reshape(-1, n), template.reshape(bands * leads, -1))
        outer = template @ template.transpose(0, 2, 1)
        by_frame = np.einsum("bfij,bij->f", self._precision, outer)
        power = np.repeat(by_frame, _FRAME)[:n] * trust + 1e-9
        # The bands are neither white nor independent: measure the variance that noise leaves.
        standard = np.abs(score[::4]) / np.sqrt(power[::4])
        live = standard[power[::4] > 1e-6]
        variance = max((_MAD_TO_SIGMA * np.median(live)) ** 2, 0.3) if len(live) else 1.0
        return Match(template, score / variance, power / variance)


_TAPER = np.sin(np.pi / 2 * np.minimum((REACH + 1 - np.abs(np.arange(-REACH, REACH + 1))) / 10, 1))


@lru_cache(maxsize=4)
def _band_gains(size: int) -> Floats:
    """Overlapping bands whose squared gains add up to one between the outer centres."""
    place = np.interp(fft.rfftfreq(size, 1 / FS_HZ), CENTRES_HZ, np.arange(len(CENTRES_HZ)))
    distance = np.abs(place - np.arange(1, len(CENTRES_HZ) - 1)[:, None])
    return np.asarray(np.cos(np.pi / 2 * np.minimum(distance, 1)))


def _precision(framed: Floats, seen: Mask) -> Floats:
    """The inverse covariance of each band around each frame, zero for leads not ``seen``."""
    both = seen[:, :, None] & seen[:, None, :]
    covariance = framed @ framed.transpose(0, 1, 3, 2) * (both / _FRAME)
    local = gaussian_filter1d(covariance, NOISE_FRAMES, axis=1, truncate=3)
    # So few samples give a poor covariance: lean on the window's, less its loud moments.
    loudness = np.einsum("bfii->bf", local) + TINY_MV2
    quiet = np.minimum(np.quantile(loudness, 0.5, axis=1, keepdims=True) / loudness, 1) ** 2
    usual = np.einsum("bf,bfij->bij", quiet, local) / quiet.sum(axis=1)[:, None, None]
    blend = (1 - SHRINK) * local + SHRINK * usual[:, None]
    coverage = gaussian_filter1d(seen.astype(np.float64), NOISE_FRAMES, axis=0, truncate=3)
    diagonal = np.einsum("bfii->bfi", blend)
    diagonal *= (1 + LOAD) / np.maximum(coverage, 0.2)
    diagonal += TINY_MV2
    return np.asarray(np.linalg.inv(blend * (both | np.eye(seen.shape[1], dtype=bool))) * both)


def _trust(surprise: Floats, maternal_beats: Indices) -> Floats:
    """Less than one at those points of the mother's cycle where her ECG is not fully removed."""
    n = len(surprise)
    trust = np.ones(n + 2 * _MATERNAL_REACH)
    if len(maternal_beats) >= 3:
        smooth = uniform_filter1d(surprise, span(0.02))
        around = excerpts(smooth, maternal_beats, _MATERNAL_REACH, _MATERNAL_REACH)
        by_phase = np.median(around, axis=0) + 1e-9
        dip = np.minimum(np.median(by_phase) / by_phase, 1) ** PHASE
        for beat in maternal_beats:
            near = trust[beat : beat + len(dip)]
            np.minimum(near, dip, out=near)
    return trust[_MATERNAL_REACH : _MATERNAL_REACH + n]

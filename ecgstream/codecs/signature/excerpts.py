"""The stretches of signal that a bank is trained on."""

import heapq
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ecgstream.block import Block
from ecgstream.codecs.settings import Lead
from ecgstream.dsp.chunks import rechunk

PAPER_FS_HZ = 500.0
_EXCERPT_S = 60.0
_LEAST_SAMPLES = 256
_MAX_EXCERPTS = 300


class TrainingExcerpt(NamedTuple):
    """A stretch of one lead, without gaps."""

    samples: Lead
    fs: float

    def at(self, fs: float) -> Lead:
        """The samples at another rate."""
        from scipy.signal import resample_poly

        ratio = Fraction(fs / self.fs).limit_denominator(200)
        resampled = resample_poly(self.samples, ratio.numerator, ratio.denominator, padtype="line")
        return np.ascontiguousarray(resampled, np.float64)

    def as_in_paper(self) -> Lead:
        """The samples at 500 Hz, scaled to ±1."""
        samples = self.at(PAPER_FS_HZ)
        return samples / (float(np.abs(samples).max()) or 1.0)


def draw_excerpts(
    streams: Iterable[tuple[float, Iterable[Block]]], seed: int
) -> list[TrainingExcerpt]:
    """A random choice of minutes from all leads of these streams, each given with its rate."""
    random = np.random.default_rng(seed)
    return heapq.nsmallest(_MAX_EXCERPTS, _all_excerpts(streams), key=lambda _: random.random())


def _all_excerpts(streams: Iterable[tuple[float, Iterable[Block]]]) -> Iterator[TrainingExcerpt]:
    for fs, blocks in streams:
        for chunk in rechunk(blocks, round(_EXCERPT_S * fs)):
            for lead in chunk.T:
                samples = lead[np.isfinite(lead)]
                if len(samples) >= _LEAST_SAMPLES and np.ptp(samples) > 0:
                    yield TrainingExcerpt(samples, fs)

"""The representative beat: like beats, freed of baseline wander, lined up and averaged.

No high-pass filter is used, because one would bend the ST segment. The baseline is a curve through
the same point before each QRS (Meyer and Keiser, 1977).
"""

import math
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ecgstream.block import Samples

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]

FS_HZ = 250
TIMES_S = np.arange(-110, 178) / FS_HZ
"""The times of a representative beat's samples, from its R peak: a long PR, and a long QT."""
LEAST_BEATS = 3
MOST_BEATS = 16
"""Enough to cut noise to a quarter, and few enough to follow a change within 15 s."""

_CUTOFF_HZ = 100.0
_FILTER_REACH_S = 0.02
_KNOT_S = (-0.1, -0.06)  # two whole cycles of 50 Hz
_QRS_S = 0.08
# Our choices. A beat is like the others by its QRS, in all leads together.
_ALIKE_CORRELATION = 0.8
_EARLY_SHARE = 0.8


class Average(NamedTuple):
    """Columns are leads, and rows are at ``TIMES_S``."""

    wave: Floats
    spread: Floats
    """How far the beats stray from the wave, as a standard deviation."""
    peaks: Indices
    """Those of the beats that it was made from."""


def average_beats(
    samples: Samples, fs: float, peaks: Indices, wanted: NDArray[np.bool_]
) -> Average | None:
    """The average of the newest ``wanted`` beats, or None if too few are whole and alike.

    ``peaks`` are the rows of all the beats. A lead that has a gap in most of them is NaN.
    """
    offsets, resample = _resampler(fs)
    knot = np.arange(round(_KNOT_S[0] * fs), round(_KNOT_S[1] * fs))
    has_knot = wanted & (peaks + knot[0] >= 0)
    if has_knot.sum() <= LEAST_BEATS:
        return None
    chosen = _whole_beats(peaks, has_knot, offsets, len(samples))
    if len(chosen) < LEAST_BEATS:
        return None
    knots, stretches = peaks[has_knot], samples.take(offsets[:, None] + chosen, axis=0)
    beats = np.tensordot(resample, stretches, 1).transpose(1, 0, 2).copy()
    levels = samples.take(knots[:, None] + knot, axis=0).mean(axis=1)
    beats -= _baseline(knots / fs + np.mean(_KNOT_S), levels, chosen[:, None] / fs + TIMES_S)
    alike = _alike(beats)
    if alike.sum() < LEAST_BEATS:
        return None
    # The mean of the middle half ignores an artefact, as a median does, but leaves less noise.
    ordered = np.sort(beats[alike], axis=0)
    cut = max(len(ordered) // 4, 1)
    middle = ordered[cut : len(ordered) - cut]
    return Average(middle.mean(axis=0), (middle[-1] - middle[0]) / 1.2, chosen[alike])


def _whole_beats(
    peaks: Indices, has_knot: NDArray[np.bool_], offsets: Indices, length: int
) -> Indices:
    is_whole = has_knot & (peaks + offsets[0] >= 0) & (peaks + offsets[-1] < length)
    is_whole &= peaks < peaks[has_knot][-1]
    # An early beat would fall on the T wave before it.
    intervals = np.diff(peaks, append=peaks[-1])
    is_clear = is_whole & (intervals >= _EARLY_SHARE * np.sort(intervals)[len(intervals) // 2])
    chosen: Indices = peaks[is_clear if is_clear.sum() > LEAST_BEATS else is_whole]
    return chosen[-MOST_BEATS:]


def _baseline(knots_s: Floats, levels: Floats, times_s: Floats) -> Floats:
    """A cubic between each two knots, whose slopes come from their neighbours."""
    slopes = np.gradient(levels, knots_s, axis=0)
    widths = np.diff(knots_s)[:, None]
    chords = np.diff(levels, axis=0) / widths
    square = (3 * chords - 2 * slopes[:-1] - slopes[1:]) / widths
    cube = (slopes[:-1] + slopes[1:] - 2 * chords) / widths**2
    piece = np.searchsorted(knots_s[1:-1], times_s)
    since_s = times_s - knots_s[piece]
    x = np.clip(since_s, 0, widths[piece, 0])[..., None]
    level, slope, square, cube = (each.take(piece, 0) for each in (levels, slopes, square, cube))
    return np.asarray(level + since_s[..., None] * slope + x * x * (square + x * cube))


def _alike(beats: Floats) -> NDArray[np.bool_]:
    """The largest group of beats whose QRS complexes match one of them."""
    qrs = np.nan_to_num(beats[:, np.abs(TIMES_S) <= _QRS_S])
    qrs = (qrs - qrs.mean(axis=1, keepdims=True)).reshape(len(beats), -1)
    qrs /= np.linalg.norm(qrs, axis=1, keepdims=True) + 1e-30
    matches = qrs @ qrs.T > _ALIKE_CORRELATION
    return np.asarray(matches[matches.sum(axis=1).argmax()])


@lru_cache(maxsize=8)
def _resampler(fs: float) -> tuple[Indices, Floats]:
    """The rows around a peak that are needed, and the matrix that takes them to ``TIMES_S``."""
    reach_s = max(_FILTER_REACH_S, 3 / fs)
    first, last = (TIMES_S[0] - reach_s) * fs, (TIMES_S[-1] + reach_s) * fs
    offsets = np.arange(math.floor(first), math.ceil(last) + 1)
    apart_s = offsets / fs - TIMES_S[:, None]
    taper = np.cos(np.pi / 2 * np.clip(apart_s / reach_s, -1, 1)) ** 2
    weights = taper * np.sinc(2 * min(_CUTOFF_HZ, fs / 2) * apart_s)
    return offsets, weights / weights.sum(axis=1, keepdims=True)

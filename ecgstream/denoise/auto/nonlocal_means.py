"""Non-local means along time: what the signal did when it last looked as it does now.

No beats are detected. An ectopic beat finds earlier ones of its kind, or a poor match that is
reported as poor; a standstill finds only the quiet between beats.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgstream.denoise.auto.bands import FRAME, WINDOW, Array
from ecgstream.dsp.jit import kernel, vector_kernel

# These values were tuned on records of DS2 with nstdb noise (docs/denoising.md).
_STEP = 48  # samples from one search to the next
_REACH = 192  # half a patch: far enough for a P or T wave to see its QRS complex
_MIN_LAG = 80
_MATCHES = 24
_TOLERANCE = 3.0  # a match counts for 1/e when it is this many times the best distance worse
_TINY = 1e-12

_TAPER = np.hanning(2 * _REACH + 2)[1:-1].astype(np.float32) ** 0.75
_TAPER /= _TAPER.sum()


class Matches(NamedTuple):
    """For each sample of the window. All are zero where nothing could be compared."""

    mean: Array
    """The weighted mean of the matches."""
    spread: Array
    """Their standard deviation."""
    distance: Array
    """How far, as an RMS, their surroundings are from the present ones."""
    support: Array
    """How many matches of equal weight they are worth."""


def nonlocal_means(pilot: Array, source: Array) -> Matches:
    """Match the last window of ``pilot`` against its past, and average ``source`` there.

    The pilot estimate is a first, rough denoising. Where the source departs from it the source was
    noisy, and counts for less.
    """
    padding = np.zeros(_REACH + FRAME, dtype=np.float32)
    padded, noise = np.concatenate([pilot, padding]), np.concatenate([source - pilot, padding])
    coarse = np.convolve(padded, np.hanning(10).astype(np.float32) / 4.5, "same")[::FRAME].copy()
    sums = np.zeros((5, WINDOW))
    _overlap_add(padded, noise, coarse, len(pilot), _TAPER, _TAPER[::FRAME].copy(), sums)
    mean, power, distance, support = sums[1:] / np.maximum(sums[0], _TINY)
    spread = np.sqrt(np.maximum(power - mean**2, 0))
    return Matches(*np.array([mean, spread, np.sqrt(distance), support], dtype=np.float32))


@kernel
def _overlap_add(
    pilot: Array,
    noise: Array,
    coarse: Array,
    end: int,
    taper: Array,
    coarse_taper: Array,
    sums: NDArray[np.float64],
) -> None:
    """Overlap and add, into ``sums``: weight, mean, mean square, distance and support."""
    start = end - sums.shape[1]
    places = np.zeros(_MATCHES, dtype=np.int64)
    distances, weights = np.zeros(_MATCHES), np.zeros(_MATCHES)
    for centre in range(start, end + 1, _STEP):
        if centre < _REACH + _MIN_LAG + 4 * FRAME:
            continue
        unseen = max(centre + _REACH - end, 0)
        seen = coarse_taper[: len(coarse_taper) - unseen // FRAME]
        found = _search(coarse, centre // FRAME, seen, places, distances)
        if found == 0:
            continue
        _refine(pilot, centre, taper[: len(taper) - unseen], places[:found], distances)
        _weigh(noise, places[:found], distances, weights)
        distance = support = 0.0
        for k in range(found):
            distance += weights[k] * distances[k]
            support += weights[k] ** 2
        for i in range(max(centre - _STEP, start), min(centre + _STEP, end)):
            mean = power = 0.0
            for k in range(found):
                at = places[k] + i - centre
                mean += weights[k] * (pilot[at] + noise[at])
                power += weights[k] * (pilot[at] + noise[at]) ** 2
            share = 1 - abs(i - centre) / _STEP
            for row, value in enumerate((1.0, mean, power, distance, 1 / support)):
                sums[row, i - start] += share * value


@kernel
def _search(
    coarse: Array,
    centre: int,
    taper: Array,
    places: NDArray[np.int64],
    distances: NDArray[np.float64],
) -> int:
    """Fill ``places`` with the deepest local minima of the distance; return how many there are."""
    reach = _REACH // FRAME
    profile = np.zeros(centre - reach - _MIN_LAG // FRAME, dtype=np.float32)
    for k in range(len(taper)):
        _add_squares(profile, coarse[k:], coarse[centre - reach + k], taper[k])
    found = 0
    for j in range(len(profile) - 2, 0, -1):
        full = found == _MATCHES
        if full and profile[j] >= distances[found - 1]:
            continue
        if profile[j - 1] > profile[j] <= profile[j + 1]:
            found += not full
            k = found - 1
            while k > 0 and distances[k - 1] > profile[j]:
                places[k], distances[k] = places[k - 1], distances[k - 1]
                k -= 1
            places[k], distances[k] = (j + reach) * FRAME, profile[j]
    return found


@kernel
def _refine(
    pilot: Array,
    centre: int,
    taper: Array,
    places: NDArray[np.int64],
    distances: NDArray[np.float64],
) -> None:
    """Move each match to its best sample, and measure its distance there."""
    present = pilot[centre - _REACH :]
    for k in range(len(places)):
        distances[k], around = np.inf, places[k]
        for place in range(around - FRAME // 2, around + FRAME // 2 + 1):
            distance = _distance(present, pilot[place - _REACH :], taper)
            if distance < distances[k]:
                places[k], distances[k] = place, distance


@kernel
def _weigh(
    noise: Array,
    places: NDArray[np.int64],
    distances: NDArray[np.float64],
    weights: NDArray[np.float64],
) -> None:
    """Weights that add up to one, and favour the close and the quiet matches."""
    best = np.inf
    for k in range(len(places)):
        best = min(best, distances[k] + _TINY)
    total = 0.0
    for k in range(len(places)):
        noise_power = 0.0
        for i in range(places[k] - _STEP, places[k] + _STEP):
            noise_power += noise[i] ** 2 / (2 * _STEP)
        weights[k] = np.exp((1 - distances[k] / best) / _TOLERANCE) / (noise_power + best)
        total += weights[k]
    for k in range(len(places)):
        weights[k] /= total


@vector_kernel
def _add_squares(profile: Array, past: Array, present: np.float32, weight: np.float32) -> None:
    for j in range(len(profile)):
        difference = past[j] - present
        profile[j] += weight * difference * difference


@vector_kernel
def _distance(present: Array, past: Array, taper: Array) -> float:
    total = np.float32(0)
    for i in range(len(taper)):
        difference = past[i] - present[i]
        total += taper[i] * difference * difference
    return float(total)

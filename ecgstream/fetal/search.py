"""First guesses at the fetal beats, when nothing is known of their shape."""

from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ecgstream.fetal.matched import MatchedFilter
from ecgstream.fetal.tracker import Track, track
from ecgstream.fetal.window import FS_HZ, TINY_MV2, Floats, span, spiky_directions

QRS_HZ = (22.0, 40.0)
SNR = 5.0
_LEVEL = span(0.8)


def guesses(matched: MatchedFilter) -> list[Track]:
    """Track brief bursts of energy in several views of the leads; the likeliest comes first."""
    tracks = [track(_log_ratio(energy)) for energy in _views(matched)]
    return sorted(tracks, key=lambda found: -found.evidence)


def _views(matched: MatchedFilter) -> Iterator[Floats]:
    weighted = matched.weighted.sum(axis=0)
    n = weighted.shape[1]
    size = fft.next_fast_len(n + span(0.2))
    spectrum = fft.rfft(weighted, size)
    hz = fft.rfftfreq(size, 1 / FS_HZ)
    for qrs_hz in QRS_HZ:
        ricker = (hz / qrs_hz) ** 2 * np.exp(-((hz / qrs_hz) ** 2))
        analytic = fft.ifft(spectrum * ricker, size)[:, :n]
        yield from np.abs(spiky_directions(analytic.real)[:4] @ analytic) ** 2


def _log_ratio(energy: Floats) -> Floats:
    level = uniform_filter1d(energy, _LEVEL) + 0.1 * np.mean(energy) + TINY_MV2
    relative = energy / level
    relative *= np.log(2) / (np.median(relative[::4]) + 0.05)
    return np.asarray(relative * SNR / (1 + SNR) - np.log(1 + SNR))

"""The baseline and the short-term variability of the fetal heart rate."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from ecgstream.events import Beat, Rate

# As the NICHD defines a baseline: from at least 2 of the last 10 minutes, without the
# accelerations and decelerations.
_SPAN_S = 600
_LEAST_BASELINE_S = 120
_EPOCH_S = 3.75  # Dawes and Redman's sixteenth of a minute
# Our choices.
_LEVEL_BPM = 10.0  # a rate further from the commonest is no part of the baseline
_LEAST_EPOCH_PAIRS = 14  # a minute's, less those that the first and last beats cut short
_LEAST_INTERVALS = 3  # in an epoch
_MISPLACED = 0.15  # an interval this far from the shown rate's has a wrong beat at one end
_STALE_S = 30


class Variability:
    """Keeps the last ten minutes of fetal rates and beats."""

    def __init__(self) -> None:
        self._rates: deque[tuple[float, float]] = deque()
        self._intervals: deque[tuple[float, float]] = deque()

    def add(self, event: Beat | Rate) -> None:
        series, value = (
            (self._rates, event.bpm) if isinstance(event, Rate) else (self._intervals, event.rr_ms)
        )
        if value is not None:
            series.append((event.t, value))
            while series[0][0] <= event.t - _SPAN_S:
                series.popleft()

    def baseline_bpm(self, t: float) -> float | None:
        """The mean of the rates that lie near the commonest."""
        level = _level(self._recent(t)[1])
        return float(level.mean()) if len(level) >= _LEAST_BASELINE_S else None

    def short_term_ms(self, t: float) -> float | None:
        """The mean change of the R-R interval from one epoch to the next, outside decelerations."""
        seconds, bpm = self._recent(t)
        if not (len(bpm) and self._intervals):
            return None
        times, rr_ms = np.transpose(self._intervals)
        shown = np.minimum(np.searchsorted(seconds, times), len(bpm) - 1)
        sound = (abs(seconds[shown] - times) <= 1) & (
            abs(rr_ms * bpm[shown] / 6e4 - 1) < _MISPLACED
        )
        epochs = (times // _EPOCH_S - times[0] // _EPOCH_S).astype(np.int64)
        counts = np.bincount(epochs, sound)
        means_ms = np.bincount(epochs, rr_ms * sound) / np.maximum(counts, 1)
        usable = (counts >= _LEAST_INTERVALS) & (means_ms < 6e4 / (_level(bpm).mean() - _LEVEL_BPM))
        changes_ms = np.abs(np.diff(means_ms))[usable[1:] & usable[:-1]]
        return float(changes_ms.mean()) if len(changes_ms) >= _LEAST_EPOCH_PAIRS else None

    def _recent(self, t: float) -> NDArray[np.float64]:
        """A row of times and one of rates; empty once the baby has been lost for a while."""
        rates = np.reshape([rate for rate in self._rates if rate[0] <= t], (-1, 2))
        return rates.T if len(rates) and t - rates[-1, 0] <= _STALE_S else np.empty((2, 0))


def _level(bpm: NDArray[np.float64]) -> NDArray[np.float64]:
    if len(bpm) == 0:
        return bpm
    bpm, reach = np.sort(bpm), _LEVEL_BPM / 2
    company = np.searchsorted(bpm, bpm + reach) - np.searchsorted(bpm, bpm - reach)
    commonest = bpm[company == company.max()]
    # One of them, because the mean of two can lie far from every rate.
    return np.asarray(bpm[abs(bpm - commonest[len(commonest) // 2]) <= _LEVEL_BPM])

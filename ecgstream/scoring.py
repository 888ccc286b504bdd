"""Beat-by-beat comparison with a reference, modelled on ANSI/AAMI EC57."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Indices: TypeAlias = NDArray[np.intp]

MATCH_WINDOW_S = 0.150
FETAL_MATCH_WINDOW_S = 0.050


@dataclass(frozen=True, slots=True)
class Score:
    """Counts of found, missed and invented beats. The shares are in percent, NaN if undefined."""

    tp: int = 0
    fn: int = 0
    fp: int = 0

    def __add__(self, other: "Score") -> "Score":
        return Score(self.tp + other.tp, self.fn + other.fn, self.fp + other.fp)

    @property
    def se(self) -> float:
        return _percent(self.tp, self.tp + self.fn)

    @property
    def ppv(self) -> float:
        return _percent(self.tp, self.tp + self.fp)

    @property
    def f1(self) -> float:
        return _percent(2 * self.tp, 2 * self.tp + self.fn + self.fp)


def _percent(part: int, whole: int) -> float:
    return 100 * part / whole if whole else math.nan


def match_beats(
    reference: ArrayLike, found: ArrayLike, tolerance: float
) -> tuple[Indices, Indices]:
    """Pair ascending times one to one, nearest first, and give the indices of the pairs."""
    expected, actual = np.asarray(reference, dtype=float), np.asarray(found, dtype=float)
    first = np.searchsorted(actual, expected - tolerance, side="left").tolist()
    stop = np.searchsorted(actual, expected + tolerance, side="right").tolist()
    close = sorted(
        (abs(actual[j] - time), i, j)
        for i, time in enumerate(expected.tolist())
        for j in range(first[i], stop[i])
    )
    partner = np.full(len(expected), -1, dtype=np.intp)
    taken = set()
    for _, i, j in close:
        if partner[i] < 0 and j not in taken:
            partner[i] = j
            taken.add(j)
    matched = np.flatnonzero(partner >= 0)
    return matched, partner[matched]


def score_beats(reference: ArrayLike, found: ArrayLike, tolerance: float) -> Score:
    """Count the beats that :func:`match_beats` pairs, and those that it leaves over."""
    tp = len(match_beats(reference, found, tolerance)[0])
    return Score(tp, np.size(reference) - tp, np.size(found) - tp)


def outside(times: ArrayLike, spans: Iterable[tuple[float, float]]) -> NDArray[np.bool_]:
    """Which times lie in none of the spans."""
    values = np.asarray(times)
    keep = np.ones(len(values), dtype=bool)
    for start, stop in spans:
        keep &= (values < start) | (values > stop)
    return keep


def runs_of(marked: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The first index, and the index after the last, of each run of marked items."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))

"""The recent past of a signal, and the excerpts that are read from it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray


@dataclass(frozen=True, slots=True, eq=False)
class Excerpt:
    """Consecutive samples, shape (n, leads), from the index ``start``."""

    fs: float
    start: int
    samples: NDArray[Any]

    @property
    def stop(self) -> int:
        return self.start + len(self.samples)


class RingBuffer:
    """The latest ``length_s`` of samples, addressed by their index.

    A sample that never came reads as NaN, or as zero in a ``dtype`` that has no NaN.
    """

    def __init__(
        self, fs: float, leads: int, length_s: float, dtype: DTypeLike = np.float32
    ) -> None:
        self.fs = fs
        self.leads = leads
        self.stop = 0
        self._first: int | None = None
        self._missing = np.nan if np.issubdtype(dtype, np.inexact) else 0
        self._ring = np.full((math.ceil(length_s * fs), leads), self._missing, dtype)

    @property
    def start(self) -> int:
        """The oldest index still held."""
        return max(self._first or 0, self.stop - len(self._ring))

    def write(self, start: int, samples: ArrayLike) -> None:
        """Append samples. A jump forward leaves a gap, and what is already held is not replaced."""
        if self._first is None:
            self._first = self.stop = start
        size = len(self._ring)
        rows = np.asarray(samples)
        stop = start + len(rows)
        if stop <= self.stop:
            return
        if start > self.stop:
            self._ring[np.arange(max(self.stop, start - size), start) % size] = self._missing
        first_kept = max(start, self.stop, stop - size)
        rows, at = rows[first_kept - start :], first_kept % size
        fitting = min(len(rows), size - at)
        self._ring[at : at + fitting] = rows[:fitting]
        self._ring[: len(rows) - fitting] = rows[fitting:]
        self.stop = stop

    def read(self, start: int = 0, stop: int | None = None) -> Excerpt:
        """A copy of as much of this span as is held; by default, of all that is held."""
        start = min(max(start, self.start), self.stop)
        stop = self.stop if stop is None else min(stop, self.stop)
        at, count = start % len(self._ring), max(stop - start, 0)
        older = self._ring[at : at + count]
        return Excerpt(self.fs, start, np.concatenate([older, self._ring[: count - len(older)]]))

    def between(self, start_s: float, stop_s: float) -> Excerpt:
        """As ``read``, in seconds."""
        return self.read(round(start_s * self.fs), round(stop_s * self.fs))

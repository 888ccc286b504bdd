"""The recent past of a stream, and the whole seconds at which a stage looks at it."""

import math
from collections.abc import Iterator

import numpy as np

from ecgstream.block import Samples


class Ring:
    """Keeps the last ``length_s`` of the leads."""

    def __init__(self, fs: float, leads: int, length_s: float) -> None:
        self.consumed = 0
        self.seconds = 0
        """Whole seconds consumed."""
        self._fs = fs
        self._rows = np.zeros((math.ceil(length_s * fs), leads))

    def feed(self, samples: Samples) -> Iterator[tuple[Samples, bool]]:
        """Take in samples a piece at a time; yield each, and whether it completed a second."""
        while len(samples):
            due = math.ceil((self.seconds + 1) * self._fs) - self.consumed
            piece, samples = samples[:due], samples[due:]
            self._rows[(self.consumed + np.arange(len(piece))) % len(self._rows)] = piece
            self.consumed += len(piece)
            self.seconds += len(piece) == due
            yield piece, len(piece) == due

    def recent(self) -> tuple[Samples, int]:
        """A copy of the samples kept, oldest first, and the index of that one."""
        start = max(self.consumed - len(self._rows), 0)
        return self._rows.take(np.arange(start, self.consumed), axis=0, mode="wrap"), start

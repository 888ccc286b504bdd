"""The recent past of a signal, for kernels. Unlike a ring buffer, it never wraps around."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Element = TypeVar("Element", bound=np.generic)


def shift_left(past: NDArray[Element], first: int, stop: int, columns: int) -> NDArray[Element]:
    """A new array that starts with some columns of another, and goes on with zeros."""
    moved = np.zeros((len(past), columns), past.dtype)
    moved[:, : stop - first] = past[:, first:stop]
    return moved


class SlidingBuffer:
    """Rows of samples, in which column 0 has the index ``origin``."""

    def __init__(self, rows: int, columns: int, origin: int) -> None:
        self._samples = np.zeros((rows, columns), np.float32)
        self._origin = origin

    def move_to(self, origin: int, kept: int, columns: int) -> NDArray[np.float32]:
        """So many columns from a new origin. The first ``kept`` hold what was written there."""
        dropped = origin - self._origin
        if dropped or columns != self._samples.shape[1]:
            self._samples = shift_left(self._samples, dropped, dropped + kept, columns)
            self._origin = origin
        return self._samples

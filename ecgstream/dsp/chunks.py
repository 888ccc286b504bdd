"""Cutting a stream at fixed sample indices, whatever the sizes of the blocks that bring it."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ecgstream.block import Block, Samples


class Chunker:
    """Chunk k, counted from 1, ends at sample ``offset + k * size``, rounded up.

    So a ``size`` of ``fs`` gives whole seconds, also at a rate that is not a whole number.
    """

    def __init__(self, size: float, offset: int = 0) -> None:
        self.consumed = 0
        self.completed = 0
        """How many chunks are complete."""
        self._size = size
        self._offset = offset

    def cut(self, samples: Samples) -> Iterator[tuple[Samples, bool]]:
        """Yield the samples in pieces, each with whether it completes a chunk."""
        while len(samples):
            due = self._offset + math.ceil((self.completed + 1) * self._size) - self.consumed
            piece, samples = samples[:due], samples[due:]
            self.consumed += len(piece)
            self.completed += len(piece) == due
            yield piece, len(piece) == due


def rechunk(blocks: Iterable[Block], rows: int) -> Iterator[Samples]:
    """The samples of these blocks, ``rows`` at a time, and then what is left."""
    chunker, waiting = Chunker(rows), []
    for block in blocks:
        for piece, is_complete in chunker.cut(block.samples):
            waiting.append(piece)
            if is_complete:
                yield np.concatenate(waiting)
                waiting = []
    if waiting:
        yield np.concatenate(waiting)

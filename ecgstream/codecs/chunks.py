"""Cutting a stream into pieces of one size."""

from collections.abc import Iterable, Iterator

import numpy as np

from ecgstream.block import Block, Samples


def rechunk(blocks: Iterable[Block], rows: int) -> Iterator[Samples]:
    """The samples of these blocks, ``rows`` at a time, and then what is left."""
    waiting: list[Samples] = []
    count = 0
    for block in blocks:
        waiting.append(block.samples)
        count += len(block.samples)
        if count >= rows:
            joined = np.concatenate(waiting)
            whole, count = count - count % rows, count % rows
            yield from np.split(joined[:whole], whole // rows)
            waiting = [joined[whole:]]
    if count:
        yield np.concatenate(waiting)

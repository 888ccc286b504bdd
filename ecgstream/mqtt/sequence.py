"""Telling new messages from repeated ones, and noticing those that never came."""

from collections import deque

_REMEMBERED_HOLES = 64


class Sequence:
    """The ``seq`` numbers seen so far of one type in one stream."""

    __slots__ = ("_holes", "_newest")

    def __init__(self) -> None:
        self._newest: int | None = None
        self._holes: deque[range] = deque(maxlen=_REMEMBERED_HOLES)

    def is_ahead(self, seq: int) -> bool:
        """Whether this number is later than all before it."""
        return self._newest is None or seq > self._newest

    def admit(self, seq: int) -> range | None:
        """None for a repeat, and otherwise the numbers skipped, which may yet be admitted."""
        if self._newest is None:
            self._newest = seq
            self._holes.append(range(seq))  # from before we joined: nobody's fault
            return range(0)
        if seq > self._newest:
            skipped = range(self._newest + 1, seq)
            self._newest = seq
            if skipped:
                self._holes.append(skipped)
            return skipped
        for hole in self._holes:
            if seq in hole:
                self._holes.remove(hole)
                self._holes.extend(
                    rest for rest in (range(hole.start, seq), range(seq + 1, hole.stop)) if rest
                )
                return range(0)
        return None

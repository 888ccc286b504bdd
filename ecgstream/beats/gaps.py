"""When the signal was lost in every lead at once. All times are in ticks."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from ecgstream.beats.window import NEVER, TICKS_PER_S, SignalWindow, ticks
from ecgstream.dsp.jit import kernel

# Our choices. A narrow QRS lasts 60 ms, and half a second holds a whole cycle at 120 bpm.
_HIDES_A_BEAT_TICKS = ticks(0.06)
_ENDS_THE_RATE_TICKS = ticks(0.5)


class Gaps:
    """Follows the gaps, and how much valid signal has come since the last beat."""

    def __init__(self) -> None:
        self.last = NEVER
        self.last_hiding_a_beat = NEVER
        self.last_ending_the_rate = 0
        self.watched_from = 0
        """The last beat, or the end of the last gap of a second or more."""
        self.lost_ticks = 0
        """Since then."""
        self.ahead: deque[int] = deque()
        """The lost ticks that have been read, but not yet followed."""
        self._read_to = 1
        self._length, self._end = 0, NEVER

    def read(self, window: SignalWindow) -> None:
        """Look for gaps up to a window's end. Windows may be skipped, within their history."""
        columns = _lost_columns(window.missing, self._read_to - window.origin, window.stop)
        if len(columns):
            self.ahead.extend((columns + window.origin).tolist())
        self._read_to = window.origin + window.stop

    def follow_to(self, tick: int) -> None:
        while self.ahead and self.ahead[0] <= tick:
            lost = self.ahead.popleft()
            self._length = self._length + 1 if lost == self._end + 1 else 1
            self._end = self.last = lost
            self.lost_ticks += 1
            if self._length > _HIDES_A_BEAT_TICKS:
                self.last_hiding_a_beat = lost
            if self._length >= _ENDS_THE_RATE_TICKS:
                self.last_ending_the_rate = lost
            if self._length >= TICKS_PER_S:
                self.watched_from, self.lost_ticks = lost, 0

    def length_at(self, tick: int) -> int:
        """How long the gap has lasted that the tick just followed lies in, or 0."""
        return self._length if tick == self._end else 0

    def note_beat(self, tick: int) -> None:
        self.watched_from, self.lost_ticks = max(tick, self.watched_from), 0

    def break_at(self, tick: int) -> None:
        """Let no R-R interval span this tick."""
        self.last = self.last_hiding_a_beat = tick


@kernel
def _lost_columns(missing: NDArray[np.bool_], first: int, stop: int) -> NDArray[np.int64]:
    columns, count = np.empty(stop - first, np.int64), 0
    for column in range(first, stop):
        if missing[0, column] and missing[:, column].all():
            columns[count] = column
            count += 1
    return columns[:count]

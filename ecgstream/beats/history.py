"""The last few beats, and the rates that they give."""

from collections import deque
from dataclasses import dataclass
from itertools import accumulate, islice

from ecgstream.events import Beat

# Our choice: long enough to steady the rate, and short enough to follow a step to 40 bpm in 6 s.
_AVERAGING_S = 4.4
# ANSI/AAMI EC13 asks for rates from 30 bpm. We go down to 15 bpm, which is 4 s, plus 15 %.
_LONGEST_INTERVAL_S = 4.6
_LATE_BEAT_FACTOR = 1.15
# Our choice: a rate is not shown through a pause.
_RATE_LIFETIME_S = 2.0
# The averaging time holds 22 intervals at 300 bpm.
_KEPT = 24


@dataclass(slots=True)
class Qrs:
    """A detected beat, with all that the detector and the labeller know of it."""

    beat: Beat
    tick: int
    """Its R peak in the clean signal."""
    interval_ticks: int
    """Since the detection before, even across a gap."""
    rr_s: float | None
    """None when a beat may have gone unseen since the one before."""
    probability: float
    """That it is a QRS complex at all."""
    ventricular_probability: float
    correlation: float
    """With the best of this patient's templates, in the best lead."""
    confidence: float
    """From 0 to 1: ``probability``, lowered if it matches no template."""
    follows_isoelectric: bool
    """Nothing since the beat before could have hidden another."""
    follows_pace_pulse: bool = False
    """Some lead shows a pace pulse at its start. A narrow bandwidth can hide one."""
    last_correlation: float = 0.0
    """With the beat before, in the best lead."""


class BeatHistory:
    """The newest come first in ``beats`` and ``intervals_s``."""

    def __init__(self) -> None:
        self.beats: deque[Qrs] = deque(maxlen=_KEPT)
        self.intervals_s: list[float] = []
        """The R-R intervals since the last gap."""
        self._sums_s: list[float] = []

    def add(self, qrs: Qrs) -> None:
        self.beats.appendleft(qrs)
        self.intervals_s = [] if qrs.rr_s is None else [qrs.rr_s, *self.intervals_s[: _KEPT - 1]]
        self._sums_s = list(accumulate(self.intervals_s))

    def newest(self, count: int) -> list[Qrs]:
        return list(islice(self.beats, count))

    def run_bpm(self, beats: int) -> float | None:
        """The mean rate of so many of the newest beats, unless a gap breaks them."""
        if len(self._sums_s) < beats - 1 or not self._sums_s[beats - 2]:
            return None
        return 60 * (beats - 1) / self._sums_s[beats - 2]

    def mean_bpm(self) -> float | None:
        """The rate to show. It takes intervals in pairs, so that bigeminy reads steady."""
        intervals_s, taken = self.intervals_s, 0
        for older in range(1, len(intervals_s), 2):
            if max(intervals_s[older - 1], intervals_s[older]) >= _LONGEST_INTERVAL_S:
                break
            if taken and self._sums_s[older] > _AVERAGING_S:
                break
            taken += 2
        return self.run_bpm(taken + 1) if taken else None

    def beats_in_rhythm(self) -> int:
        """How many beats have come since the last gap or standstill."""
        for count, interval_s in enumerate(self.intervals_s):
            if interval_s >= _LONGEST_INTERVAL_S:
                return count + 1
        return len(self.intervals_s) + 1

    def rate_lifetime_s(self) -> float:
        """How long after the last beat its rate may still be shown."""
        if self.intervals_s and self.intervals_s[0] < _LONGEST_INTERVAL_S:
            return max(_LATE_BEAT_FACTOR * self.intervals_s[0], _RATE_LIFETIME_S)
        return _RATE_LIFETIME_S

    def confidence(self, beats: int) -> float:
        """The mean confidence of so many of the newest beats, or 0 if there are none."""
        each = [qrs.confidence for qrs in islice(self.beats, beats)]
        return sum(each) / len(each) if each else 0.0

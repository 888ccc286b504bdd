"""Findings about the fetal heart, from its rate alone."""

import math
from collections import deque
from collections.abc import Iterable

from ecgstream.events import Condition, Event, Findings, Rate
from ecgstream.limits import Limits

# The extractor may run in a worker. If that stalls, its last rate must not stand in for it.
_STALE_S = 5.0
# The first search for the fetal heart takes up to 13 s, of which the alarm's delay covers 5.
_FIRST_SEARCH_S = 10.0
# A rate that drops out this briefly does not restart the onset delay of a rate alarm.
_BRIDGED_S = 3.0


class FetalWatch:
    """Holds fetal rates until the patient's clock reaches them."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._ahead: deque[Rate] = deque()
        self._latest = Rate(-math.inf, None, 0.0)
        self._last_known = self._latest

    def accept(self, events: Iterable[Event]) -> None:
        self._ahead.extend(event for event in events if isinstance(event, Rate))

    def findings(self, t: float) -> Findings:
        while self._ahead and self._ahead[0].t <= t:
            self._latest = self._ahead.popleft()
            if self._latest.bpm is not None:
                self._last_known = self._latest
        stale = t - self._latest.t > _STALE_S
        found: dict[Condition, float | None] = {}
        if t >= _FIRST_SEARCH_S and (stale or self._latest.bpm is None):
            found[Condition.FETAL_SIGNAL_LOST] = None
        bpm = self._last_known.bpm
        if bpm is not None and not stale and self._latest.t - self._last_known.t <= _BRIDGED_S:
            if bpm < self._limits.fetal_hr_low:
                found[Condition.FETAL_HR_LOW] = bpm
            elif bpm > self._limits.fetal_hr_high:
                found[Condition.FETAL_HR_HIGH] = bpm
        return found

"""Findings about the fetal heart, from its rate alone."""

import math
from collections import deque
from collections.abc import Iterable, Mapping

from ecgstream.alarms.rules import Rule
from ecgstream.analyses.base import Analysis
from ecgstream.events import Condition, Event, Findings, Heart, Priority, Rate

# The extractor may run in a worker. If that stalls, its last rate must not stand in for it.
_STALE_S = 5.0
# The first search for the fetal heart takes up to 13 s, of which the alarm's delay covers 5.
_FIRST_SEARCH_S = 10.0
# A rate that drops out this briefly does not restart the onset delay of a rate alarm.
_BRIDGED_S = 3.0


class FetalWatch(Analysis):
    """Holds fetal rates until the patient's clock reaches them."""

    conditions = (
        Rule(
            Condition.FETAL_HR_LOW,
            "Fetal heart rate low",
            "Fetal HR low",
            Priority.MEDIUM,
            10,
            8,
            "fetal_hr_low",
            below=True,
            heart=Heart.FETAL,
        ),
        Rule(
            Condition.FETAL_HR_HIGH,
            "Fetal heart rate high",
            "Fetal HR high",
            Priority.MEDIUM,
            10,
            8,
            "fetal_hr_high",
            heart=Heart.FETAL,
        ),
        Rule(
            Condition.FETAL_SIGNAL_LOST,
            "Fetal signal lost",
            "",
            Priority.TECHNICAL,
            5,
            3,
            heart=Heart.FETAL,
        ),
    )

    def __init__(self, limits: Mapping[str, float]) -> None:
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
        found: dict[str, float | None] = {}
        if t >= _FIRST_SEARCH_S and (stale or self._latest.bpm is None):
            found[Condition.FETAL_SIGNAL_LOST] = None
        bpm = self._last_known.bpm
        if bpm is not None and not stale and self._latest.t - self._last_known.t <= _BRIDGED_S:
            if bpm < self._limits["fetal_hr_low"]:
                found[Condition.FETAL_HR_LOW] = bpm
            elif bpm > self._limits["fetal_hr_high"]:
                found[Condition.FETAL_HR_HIGH] = bpm
        return found

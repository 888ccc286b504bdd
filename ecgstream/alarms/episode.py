"""One episode of a condition, and what makes the next one a mere repeat of it."""

import math
from dataclasses import dataclass

from ecgstream.alarms.rules import Rule
from ecgstream.events import ActiveAlarm, Priority

# Bedside monitors hold back repeats of lesser alarms for some minutes. These times are our choice.
REPEAT_WITHIN_S = 300.0
"""A condition that comes back this soon after it cleared is a repeat."""
LONGEST_SERIES_S = 1800.0
"""A series of repeats is announced again after this long."""
REMINDER_S = 180.0
"""An acknowledged alarm that still runs after this long sounds again."""
_LONGEST_REPEAT_S = {Priority.HIGH: 60.0, Priority.MEDIUM: 300.0, Priority.TECHNICAL: 60.0}
# A rate wanders by a few percent from beat to beat, which is no news.
_WORSE_SHARE = 0.1


@dataclass(slots=True)
class Episode:
    """Times are on the manager's own clock, which does not start again with each stream."""

    rule: Rule
    alarm: ActiveAlarm
    raised_at: float
    last_found_at: float
    worst: float | None = None
    remind_at: float = math.inf

    @property
    def is_running(self) -> bool:
        return not self.alarm.latched

    def note(self, value: float | None) -> None:
        """Keep the worst value."""
        if value is not None and (self.worst is None or self.rule.excess(value, self.worst) > 0):
            self.worst = value

    def is_overlong_repeat(self, now: float) -> bool:
        """Whether a repeat has lasted too long to stay silent, with nobody aware of it."""
        longest_s = _LONGEST_REPEAT_S.get(self.rule.priority, math.inf)
        return not self.alarm.acknowledged and now - self.raised_at >= longest_s


@dataclass(slots=True)
class Series:
    """An episode that was announced, and the repeats that have followed it."""

    announced: Episode
    repeats: int = 0
    cleared_at: float = -math.inf

    def is_recent(self, now: float) -> bool:
        return now - self.cleared_at < REPEAT_WITHIN_S

    def is_continued_by(self, value: float | None, now: float) -> bool:
        """Whether an episode that begins now, with this value, is a repeat."""
        return (
            not self.announced.rule.critical
            and self.is_recent(now)
            and now - self.announced.raised_at < LONGEST_SERIES_S
            and not self.is_exceeded_by(value)
        )

    def is_exceeded_by(self, value: float | None) -> bool:
        """Whether a value is clearly worse than any of the episode that was announced."""
        worst = self.announced.worst
        if value is None or worst is None:
            return False
        return self.announced.rule.excess(value, worst) > _WORSE_SHARE * abs(worst)

"""A heart that pauses or stops."""

from ecgstream.alarms.rules import Rule
from ecgstream.analyses.base import Analysis
from ecgstream.events import Condition, Findings, Priority

# The limit is itself a duration, so there is no onset delay. The release delays are our choice.
ASYSTOLE = Rule(
    Condition.ASYSTOLE,
    title="Asystole",
    rhythm="ASYS",
    priority=Priority.HIGH,
    release_s=3,
    limit="asystole_s",
    unit="s",
    supersedes=(Condition.EXTREME_BRADY, Condition.HR_LOW, Condition.PAUSE),
    critical=True,
)
PAUSE = Rule(
    Condition.PAUSE, title="Pause", priority=Priority.MEDIUM, release_s=8, limit="pause_s", unit="s"
)


class Arrest(Analysis):
    """No QRS for too long, on a trace that would have shown one."""

    conditions = (ASYSTOLE, PAUSE)

    def findings(self, t: float) -> Findings:
        context, rhythm, limits = self.context, self.context.rhythm, self.context.limits
        if not rhythm.is_readable:
            return {}
        if rhythm.beatless_s >= limits["asystole_s"]:
            return self._finding(ASYSTOLE, rhythm.is_isoelectric)
        found: dict[str, float | None] = {}
        if rhythm.unbroken_s >= limits["pause_s"] and rhythm.history.beats:
            found |= self._finding(PAUSE, rhythm.is_isoelectric)
        # A pause just over a limit is known only from the beat that ends it.
        if rhythm.ended_pause_s >= limits["pause_s"] and ASYSTOLE.name not in context.found_before:
            rule = ASYSTOLE if rhythm.ended_pause_s >= limits["asystole_s"] else PAUSE
            found |= self._finding(rule, rhythm.history.beats[0].follows_isoelectric)
        return found

    def _finding(self, rule: Rule, is_isoelectric: bool) -> Findings:
        rhythm = self.context.rhythm
        if is_isoelectric:
            return {rule.name: round(max(rhythm.beatless_s, rhythm.ended_pause_s), 1)}
        self.context.suppressed.add(rule.name)
        return {}

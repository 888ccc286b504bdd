"""A heart that pauses or stops."""

import math

from ecgstream.alarms.rules import Rule
from ecgstream.analyses.base import Analysis, Context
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
_PULSES_OF_A_PACEMAKER = 2  # one may be a glitch
_LOST_CAPTURE = "the pacemaker fires without capture"


class Arrest(Analysis):
    """No QRS for too long, on a trace that would have shown one."""

    conditions = (ASYSTOLE, PAUSE)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._stopped_t: float | None = None
        self._unreadable_t = -math.inf

    def findings(self, t: float) -> Findings:
        context, rhythm, limits = self.context, self.context.rhythm, self.context.limits
        if not rhythm.is_readable:
            self._stopped_t, self._unreadable_t = None, t
            return {}
        # Detached leads and fibrillation give no beats either, but that time is no standstill.
        readable_s = t - self._unreadable_t
        if min(rhythm.beatless_s, readable_s) >= limits["asystole_s"]:
            if rhythm.is_isoelectric and self._stopped_t is None:
                self._stopped_t = t - min(rhythm.beatless_s, readable_s)
            return self._asystole(t)
        # Artefact must not end an asystole, so it takes beats that are good enough for a rate.
        if self._stopped_t is not None and rhythm.rate.bpm is None:
            return self._asystole(t)
        self._stopped_t = None
        found: dict[str, float | None] = {}
        if min(rhythm.unbroken_s, readable_s) >= limits["pause_s"] and rhythm.history.beats:
            found |= self._finding(PAUSE, rhythm.is_isoelectric)
        # A pause just over a limit is known only from the beat that ends it.
        ended_s = min(rhythm.ended_pause_s, readable_s)
        if ended_s >= limits["pause_s"] and ASYSTOLE.name not in context.found_before:
            rule = ASYSTOLE if ended_s >= limits["asystole_s"] else PAUSE
            found |= self._finding(rule, rhythm.history.beats[0].follows_isoelectric)
        return found

    def _asystole(self, t: float) -> Findings:
        if self._stopped_t is None:
            return self._finding(ASYSTOLE, is_isoelectric=False)
        if self.context.rhythm.bare_pulses >= _PULSES_OF_A_PACEMAKER:
            self.context.remarks[ASYSTOLE.name] = _LOST_CAPTURE
        return {ASYSTOLE.name: round(t - self._stopped_t, 1)}

    def _finding(self, rule: Rule, is_isoelectric: bool) -> Findings:
        rhythm = self.context.rhythm
        if is_isoelectric:
            return {rule.name: round(max(rhythm.beatless_s, rhythm.ended_pause_s), 1)}
        self.context.suppressed.add(rule.name)
        return {}

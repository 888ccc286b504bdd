"""Ventricular fibrillation and ventricular tachycardia."""

from ecgstream.alarms.rules import Rule
from ecgstream.analyses.base import Analysis
from ecgstream.analyses.heart_rate import RUN_CONFIDENCE, RUN_ENDS_AFTER_S
from ecgstream.events import Condition, Findings, Priority

# Tuned on the Challenge 2015 records, whose own rule is 5 beats: a run often opens with a fusion
# beat. ``python -m replay.alarms`` cross-validates both.
VTACH_BEATS = 4
VTACH_PROBABILITY = 0.4
# Our choice: one beat that the labeller is this sure of breaks a run.
_PLAINLY_NORMAL = 0.02

_FAST = (Condition.EXTREME_TACHY, Condition.HR_HIGH)
_SLOW = (Condition.EXTREME_BRADY, Condition.HR_LOW, Condition.PAUSE)

# Each finding takes seconds to form, so there is no onset delay. The release delays are our choice.
VFIB = Rule(
    Condition.VFIB,
    title="Ventricular fibrillation",
    rhythm="VF",
    short_title="V-Fib",
    priority=Priority.HIGH,
    release_s=5,
    supersedes=(Condition.VTACH, *_FAST, *_SLOW),
    critical=True,
)
VTACH = Rule(
    Condition.VTACH,
    title="Ventricular tachycardia",
    rhythm="VT",
    short_title="V-Tach",
    priority=Priority.HIGH,
    release_s=5,
    limit="vtach",
    supersedes=_FAST,
    critical=True,
)


class Ventricular(Analysis):
    """Fibrillation as ``beats/fibrillation.py`` detects it, or a fast run of ventricular beats."""

    conditions = (VFIB, VTACH)

    def findings(self, t: float) -> Findings:
        context, rhythm = self.context, self.context.rhythm
        if rhythm.is_fibrillating and not rhythm.is_lost:
            return {VFIB.name: None}
        if not rhythm.is_readable or rhythm.beatless_s > RUN_ENDS_AFTER_S:
            return {}
        bpm = rhythm.history.run_bpm(VTACH_BEATS)
        if bpm is None or not context.is_past_limit(VTACH, bpm) or not self._looks_ventricular():
            return {}
        if rhythm.is_credible(VTACH_BEATS, RUN_CONFIDENCE):
            return {VTACH.name: round(bpm, 1)}
        context.suppressed.add(VTACH.name)
        return {}

    def _looks_ventricular(self) -> bool:
        run = self.context.rhythm.history.newest(VTACH_BEATS)
        each = [qrs.ventricular_probability for qrs in run]
        return min(each) >= _PLAINLY_NORMAL and sum(each) / len(each) > VTACH_PROBABILITY

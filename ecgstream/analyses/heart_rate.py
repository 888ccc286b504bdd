"""A heart that beats too slowly or too fast."""

from ecgstream.alarms.rules import Rule
from ecgstream.analyses.base import Analysis
from ecgstream.events import Condition, Findings, Priority

# Tuned on the Challenge 2015 records, whose own rules are 5 and 17 beats.
# ``python -m replay.alarms`` cross-validates both.
BRADY_BEATS = 4
TACHY_BEATS = 12
RUN_CONFIDENCE = 0.5
"""A fast run of beats with less may be noise. Chosen with the same records in view."""
_SLOW_RUN_CONFIDENCE = 0.3  # lower, because escape beats match no template
RUN_ENDS_AFTER_S = 1.0
"""A fast run is over when no beat has come for this long. Our choice."""

# The delays are our choice. A run of beats takes its own time, so it has no onset delay.
EXTREME_BRADY = Rule(
    Condition.EXTREME_BRADY,
    title="Extreme bradycardia",
    short_title="Extreme brady",
    priority=Priority.HIGH,
    release_s=8,
    limit="extreme_brady",
    below=True,
    supersedes=(Condition.HR_LOW, Condition.PAUSE),
)
EXTREME_TACHY = Rule(
    Condition.EXTREME_TACHY,
    title="Extreme tachycardia",
    short_title="Extreme tachy",
    priority=Priority.HIGH,
    release_s=8,
    limit="extreme_tachy",
    supersedes=(Condition.HR_HIGH,),
)
HR_LOW = Rule(
    Condition.HR_LOW,
    title="Heart rate low",
    short_title="HR low",
    priority=Priority.MEDIUM,
    onset_s=2,
    release_s=8,
    limit="hr_low",
    below=True,
)
HR_HIGH = Rule(
    Condition.HR_HIGH,
    title="Heart rate high",
    short_title="HR high",
    priority=Priority.MEDIUM,
    onset_s=2,
    release_s=8,
    limit="hr_high",
)


class HeartRate(Analysis):
    """The rate that is shown against its limits, and the newest beats against the extreme ones."""

    conditions = (EXTREME_BRADY, EXTREME_TACHY, HR_LOW, HR_HIGH)

    def findings(self, t: float) -> Findings:
        context, rhythm = self.context, self.context.rhythm
        if not rhythm.is_readable or rhythm.beatless_s >= context.limits["asystole_s"]:
            return {}
        found, bpm = self._extreme_run(), rhythm.rate.bpm
        if context.is_past_limit(HR_LOW, bpm):
            found[HR_LOW.name] = bpm
        elif context.is_past_limit(HR_HIGH, bpm):
            found[HR_HIGH.name] = bpm
        return found

    def _extreme_run(self) -> dict[str, float | None]:
        context, history = self.context, self.context.rhythm.history
        beats = self._slow_run_length()
        bpm = history.run_bpm(beats)
        if context.is_past_limit(EXTREME_BRADY, bpm):
            rule = EXTREME_BRADY
            is_sure = all(qrs.follows_isoelectric for qrs in history.newest(beats - 1))
            is_sure &= context.rhythm.is_credible(beats, _SLOW_RUN_CONFIDENCE)
        elif context.rhythm.beatless_s > RUN_ENDS_AFTER_S or Condition.VTACH in context.found:
            return {}
        elif context.is_past_limit(EXTREME_TACHY, bpm := history.run_bpm(TACHY_BEATS)):
            rule, is_sure = EXTREME_TACHY, context.rhythm.is_credible(TACHY_BEATS, RUN_CONFIDENCE)
        else:
            return {}
        if is_sure:
            return {rule.name: bpm and round(bpm, 1)}
        context.suppressed.add(rule.name)
        return {}

    def _slow_run_length(self) -> int:
        """A run may be a beat shorter if it is slow throughout, and not just around one pause."""
        history, slow_s = self.context.rhythm.history, 60 / self.context.limits["hr_low"]
        intervals_s = history.intervals_s
        if len(intervals_s) >= 2 and intervals_s[0] > slow_s and intervals_s[1] > slow_s:
            shorter, whole = history.run_bpm(BRADY_BEATS - 1), history.run_bpm(BRADY_BEATS)
            if shorter and whole and shorter < whole:
                return BRADY_BEATS - 1
        return BRADY_BEATS

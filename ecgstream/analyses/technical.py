"""A signal that is lost, detached or too poor to monitor."""

from collections import deque
from typing import TYPE_CHECKING

from ecgstream.alarms.rules import Rule
from ecgstream.analyses.base import Analysis, Context
from ecgstream.events import Condition, Findings, Priority

if TYPE_CHECKING:
    from ecgstream.beats.history import Qrs

# Our choices, so that ten seconds without usable beats always mean some alarm: IEC 60601-2-27
# gives a monitor that long for a standstill.
_LONGEST_UNUSABLE_S = 5.0
_LONGEST_RATELESS_S = 7
# Chosen with the Challenge 2015 records in view.
_USABLE_CONFIDENCE = 0.8
# Tuned on cinc2017: so many of the last seconds had no rate, and more artefact than this.
_SPOILT_S, _RECENT_S, _SPOILING_ARTEFACT = 4, 10, 0.35
_EXPLAINS_NO_RATE = frozenset({Condition.ASYSTOLE, Condition.VFIB, Condition.PAUSE})
_LESSER = (Condition.POOR_SIGNAL, Condition.FETAL_SIGNAL_LOST)

# The release delays are our choice.
LEADS_OFF = Rule(
    Condition.LEADS_OFF,
    title="Leads off",
    priority=Priority.TECHNICAL,
    release_s=4,
    supersedes=_LESSER,
)
SIGNAL_LOST = Rule(
    Condition.SIGNAL_LOST,
    title="Signal lost",
    priority=Priority.TECHNICAL,
    release_s=4,
    supersedes=_LESSER,
)
POOR_SIGNAL = Rule(
    Condition.POOR_SIGNAL, title="Poor signal", priority=Priority.TECHNICAL, release_s=8
)


class Technical(Analysis):
    """Speaks up whenever the analyses before it cannot tell what the heart does."""

    conditions = (LEADS_OFF, SIGNAL_LOST, POOR_SIGNAL)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._usable_t = 0.0
        self._is_unusable = False
        self._rateless_s = 0
        self._spoilt = deque([False], maxlen=_RECENT_S)

    def on_beat(self, qrs: "Qrs") -> None:
        rhythm = self.context.rhythm
        # An unusable signal needs more than one beat to recover, unless it was only a long pause.
        ends_pause = qrs.follows_isoelectric and rhythm.ended_pause_s > _LONGEST_UNUSABLE_S / 2
        is_clear = rhythm.is_legible and qrs.confidence >= _USABLE_CONFIDENCE
        if is_clear and (ends_pause or not self._is_unusable):
            self._usable_t = rhythm.t

    def on_second(self, t: float) -> None:
        rhythm = self.context.rhythm
        self._rateless_s = self._rateless_s + 1 if rhythm.rate.bpm is None else 0
        self._spoilt.append(
            rhythm.is_readable and rhythm.rate.bpm is None and rhythm.artefact > _SPOILING_ARTEFACT
        )

    def findings(self, t: float) -> Findings:
        context, rhythm = self.context, self.context.rhythm
        self._is_unusable = t - self._usable_t > _LONGEST_UNUSABLE_S - 1e-6  # times are not exact
        if rhythm.rate.bpm is not None and rhythm.rate.t == t:
            self._usable_t = t
        if rhythm.is_lost or rhythm.is_detached:
            self._rateless_s = 0
            is_lost = rhythm.is_lost and not context.leads_off
            return {SIGNAL_LOST.name if is_lost else LEADS_OFF.name: None}
        is_poor = self._is_unusable or self._rateless_s >= _LONGEST_RATELESS_S
        is_poor |= self._spoilt[-1] and sum(self._spoilt) >= _SPOILT_S
        if not _EXPLAINS_NO_RATE.isdisjoint(context.found):
            self._rateless_s, is_poor = 0, False
        suppressed = context.suppressed
        if suppressed and Condition.EXTREME_TACHY in context.found:
            suppressed = suppressed - {Condition.VTACH}  # the same run already has a high alarm
        return {POOR_SIGNAL.name: None} if is_poor or suppressed else {}

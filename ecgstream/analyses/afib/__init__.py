"""Atrial fibrillation: irregular R-R intervals, with no P waves."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ecgstream.alarms.rules import Rule
from ecgstream.analyses.base import Analysis, Context
from ecgstream.events import BeatLabel, Condition, Findings, LeadState

if TYPE_CHECKING:
    from ecgstream.beats.history import Qrs

AFIB = Rule("afib", title="Atrial fibrillation", short_title="A-Fib", rhythm="AFIB")

# A beat in a stretch of less sure beats is left out, so that noise neither starts nor ends it.
_LEAST_CONFIDENCE, _CONFIDENCE_BEATS = 0.5, 3
_USABLE = (LeadState.GOOD, LeadState.HUM)


class Decision:
    """Page's cumulative sum: the odds against the present state add up until they suffice."""

    # Tuned on cinc2017 and mitdb's DS1: ``python -m replay.training.afib`` prints the choices.
    ONSET_BIAS, ONSET_SUM_S = 0.5, 18.0
    END_BIAS, END_SUM_S = -0.5, 8.0
    _LARGEST_ODDS = 3.0
    _LONGEST_INTERVAL_S = 1.5

    def __init__(self) -> None:
        self.is_afib = False
        self._sum_s = 0.0

    def add(self, odds: float, rr_s: float) -> bool:
        """Take in the log odds after one beat, and say whether atrial fibrillation now holds."""
        against = self.END_BIAS - odds if self.is_afib else odds - self.ONSET_BIAS
        against = math.copysign(min(abs(against), self._LARGEST_ODDS), against)
        self._sum_s = max(self._sum_s + against * min(rr_s, self._LONGEST_INTERVAL_S), 0.0)
        if self._sum_s >= (self.END_SUM_S if self.is_afib else self.ONSET_SUM_S):
            self.is_afib, self._sum_s = not self.is_afib, 0.0
        return self.is_afib


class AtrialFibrillation(Analysis):
    """The finding changes only with a clear beat, so it holds through noise and gaps."""

    conditions = (AFIB,)

    def __init__(self, context: Context) -> None:
        from ecgstream.analyses.afib.evidence import Evidence  # loads Numba

        super().__init__(context)
        self.evidence = Evidence(len(context.rhythm.rate.leads))
        self._decision = Decision()
        self.is_clear = False
        """Whether the newest beat was weighed."""

    @classmethod
    def applies_to(cls, context: Context) -> bool:
        """Abdominal leads hardly show the mother's P waves."""
        return context.fetal_method is None

    def on_beat(self, qrs: "Qrs") -> None:
        context, rhythm = self.context, self.context.rhythm
        usable = [state in _USABLE for state in rhythm.rate.leads]
        is_clear = (
            any(usable)
            and Condition.POOR_SIGNAL not in context.found
            and rhythm.history.confidence(_CONFIDENCE_BEATS) >= _LEAST_CONFIDENCE
        )
        rr_s = qrs.rr_s if self.is_clear else None
        self.is_clear = is_clear
        if is_clear:
            window, is_ventricular = rhythm.window, qrs.beat.label is BeatLabel.VENTRICULAR
            where = window.clean, qrs.tick - window.origin, np.array(usable)
            odds = self.evidence.weigh(*where, rr_s, is_ventricular, qrs.confidence)
            self._decision.add(odds, rr_s or 0.0)

    def findings(self, t: float) -> Findings:
        return {AFIB.name: None} if self._decision.is_afib else {}

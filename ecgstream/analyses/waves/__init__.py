"""PR, QRS, QT and the ST level, measured on a representative beat of each lead."""

import math
from collections import Counter, deque
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ecgstream.alarms.rules import Rule
from ecgstream.analyses.afib import AFIB
from ecgstream.analyses.base import Analysis, Context, Numeric, Values
from ecgstream.analyses.waves import measures
from ecgstream.analyses.waves.average import average_beats
from ecgstream.block import Block
from ecgstream.dsp.ring import RingBuffer
from ecgstream.events import BeatKind, Condition, Findings

if TYPE_CHECKING:
    from ecgstream.beats.history import Qrs

# The limits and the onset delays are those of bedside monitors. The release delays are our choice.
ST_HIGH = Rule("st_high", "ST high", onset_s=60, release_s=15, limit="st_high", unit="mV")
ST_LOW = Rule("st_low", "ST low", onset_s=60, release_s=15, limit="st_low", unit="mV", below=True)
QTC_HIGH = Rule("qtc_high", "QTc high", onset_s=300, release_s=30, limit="qtc_high", unit="ms")

# Our choices. To measure at every second message halves the cost, and these values change slowly.
_AVERAGED_S = 20.0
_MEASURE_EVERY_S = 9.9
_FRESH_S = 5.0
_HELD_S = 30.0
"""A finding goes by the last known value for this long, so that brief noise restarts no delay."""
_LEAST_CONFIDENCE = 0.5
_LEAST_SHARE = 0.3
_LARGEST_VALID = 1e12
_TOO_FEW = "too few normal beats"


class Waves(Analysis):
    """Averages the clear normal beats of the last 20 s, or the paced ones if those prevail."""

    conditions = (ST_HIGH, ST_LOW, QTC_HIGH)
    numerics = (
        Numeric("pr_ms", "PR", "ms"),
        Numeric("qrs_ms", "QRS", "ms"),
        Numeric("qt_ms", "QT", "ms"),
        Numeric("qtc_ms", "QTc", "ms"),
        Numeric("st_mv", "ST", "mV", decimals=2, per_lead=True),
    )
    limits = {"st_high": 0.2, "st_low": -0.2, "qtc_high": 500.0}  # noqa: RUF012

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        info = context.info
        self._recent = RingBuffer(info.fs, len(info.leads), _AVERAGED_S, np.float64)
        self._beats: deque[Qrs] = deque()
        self._measured_t = -math.inf
        self._values: Values = {}
        self._known: dict[Rule, tuple[float, float]] = {}
        self._found: Findings = {}

    @classmethod
    def applies_to(cls, context: Context) -> bool:
        """Abdominal leads hold two hearts, and no standard view of either."""
        return context.fetal_method is None

    def on_samples(self, block: Block) -> None:
        self._recent.write(block.start, block.samples)

    def on_beat(self, qrs: "Qrs") -> None:
        self._beats.append(qrs)

    def on_second(self, t: float) -> None:
        self._found = {
            rule.name: value
            for rule, (at, value) in self._known.items()
            if t - at <= _HELD_S and self.context.is_past_limit(rule, value)
        }

    def findings(self, t: float) -> Findings:
        return self._found

    def on_end(self) -> None:
        self._measured_t = -math.inf

    def values(self) -> Values:
        t = self._recent.stop / self.context.info.fs
        while self._beats and self._beats[0].beat.sample < self._recent.start:
            self._beats.popleft()
        kind = self._usual_kind()
        wanted = [q.beat.kind is kind and q.confidence >= _LEAST_CONFIDENCE for q in self._beats]
        newest_t = max((qrs.beat.t for qrs in compress(self._beats, wanted)), default=-math.inf)
        found = self.context.found
        if Condition.LEADS_OFF in found or Condition.SIGNAL_LOST in found:
            return self._unknown("no signal")
        if Condition.POOR_SIGNAL in found:
            return self._unknown("noise")
        if t - newest_t > _FRESH_S or sum(wanted) < _LEAST_SHARE * len(wanted):
            return self._unknown(_TOO_FEW)
        if t - self._measured_t >= _MEASURE_EVERY_S:
            self._measured_t, self._values = t, self._measure(np.array(wanted), kind, t)
        return self._values

    def _usual_kind(self) -> BeatKind:
        kinds = Counter(qrs.beat.kind for qrs in self._beats)
        return max(BeatKind.NORMAL, BeatKind.PACED, key=kinds.__getitem__)

    def _unknown(self, reason: str) -> Values:
        self._measured_t = -math.inf
        return dict.fromkeys((each.name for each in self.numerics), reason)

    def _measure(self, wanted: NDArray[np.bool_], kind: BeatKind, t: float) -> Values:
        context, recent = self.context, self._recent.read()
        recent.samples[~(np.abs(recent.samples) < _LARGEST_VALID)] = np.nan
        peaks = np.array([qrs.beat.sample - recent.start for qrs in self._beats])
        average = average_beats(recent.samples, recent.fs, peaks, wanted)
        intervals_s = [qrs.rr_s for qrs in self._beats if qrs.rr_s]
        if average is None or not intervals_s:
            return self._unknown(_TOO_FEW)
        rr_s = sum(intervals_s) / len(intervals_s)
        marks = measures.find_marks(average, rr_s, AFIB.name in context.found)
        context.average_beats += measures.for_people(average, marks, context.info.leads)
        intervals = measures.intervals(marks, rr_s, context.qtc)
        if isinstance(intervals["qtc_ms"], float):
            self._known[QTC_HIGH] = t, intervals["qtc_ms"]
        if not context.info.calibrated or kind is BeatKind.PACED:
            return intervals | {"st_mv": "paced" if context.info.calibrated else "not calibrated"}
        levels = measures.st_levels(average, marks)
        if known := [level for level in levels if isinstance(level, float)]:
            self._known[ST_HIGH], self._known[ST_LOW] = (t, max(known)), (t, min(known))
        return {**intervals, "st_mv": levels}

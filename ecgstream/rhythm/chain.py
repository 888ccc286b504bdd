"""The stages that follow one patient's heart, joined up."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import repeat
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ecgstream.beats.frontend import FrontEnd
from ecgstream.beats.peaks import Detector
from ecgstream.beats.quality import LEAD_STATES, QualityMeter
from ecgstream.beats.window import TICKS_PER_S, Window
from ecgstream.block import Samples
from ecgstream.dsp.jit import Structs
from ecgstream.events import Beat, BeatLabel, Event, Findings, Heart, LeadState, Rate
from ecgstream.limits import Limits
from ecgstream.rhythm.findings import decode_findings
from ecgstream.rhythm.labels import Labeller
from ecgstream.rhythm.tracker import RhythmTracker

_LABELS = (BeatLabel.NORMAL, BeatLabel.VENTRICULAR)
_NO_FINDINGS: Findings = {}
_Built = TypeVar("_Built", Beat, Rate)


class HeartChain:
    """Samples in; beats, rates, and the alarms that ``judge`` makes of the findings, out."""

    def __init__(
        self,
        fs: float,
        leads: int,
        calibrated: bool,
        detector: Detector,
        limits: Limits,
        judge: Callable[[float, Findings], Iterable[Event]],
    ) -> None:
        self._fs = fs
        self._leads = leads
        self._front_end = FrontEnd(fs, leads, calibrated)
        self._quality = QualityMeter(fs, leads)
        self._detector = detector
        self._labeller = Labeller(leads)
        self._tracker = RhythmTracker(limits, leads, detector.delay_ticks)
        self._judge = judge

    @property
    def no_beat_before_t(self) -> float:
        return self._detector.earliest_tick / TICKS_PER_S

    def process(self, samples: Samples, leads_off: bool) -> list[Event]:
        """The events that these samples bring out, in order."""
        window = self._front_end.process(samples)
        found = self._detector.process(window)
        if not self._tracker.is_due(window, found):
            return []
        beats, steps, seconds = self._follow(window, found, leads_off)
        if not len(steps):
            return [*beats]
        rates = iter(_rates(steps, seconds))
        events: list[Event] = []
        given = 0
        for tick, due, bpm, _, bits, run_bpm, beatless_s in steps.tolist():
            events += beats[given:due]
            given = due
            if tick % TICKS_PER_S == 0:
                events.append(next(rates))
            findings = decode_findings(bits, bpm, run_bpm, beatless_s) if bits else _NO_FINDINGS
            events += self._judge(tick / TICKS_PER_S, findings)
        events += beats[given:]
        return events

    def drain(self, seconds: float) -> list[Beat]:
        """The beats that come out if nothing but a gap follows."""
        gap = np.full((round(seconds * self._fs), self._leads), np.nan)
        window = self._front_end.process(gap)
        return self._follow(window, self._detector.process(window), leads_off=False)[0]

    def _follow(
        self, window: Window, found: Structs, leads_off: bool
    ) -> tuple[list[Beat], Structs, Structs]:
        seconds = self._quality.process(window)
        verdicts = self._labeller.process(window, found)
        beat_rows, steps = self._tracker.process(window, found, verdicts, seconds, bool(leads_off))
        return _beats(beat_rows), steps, seconds


def _beats(rows: Structs) -> list[Beat]:
    if not len(rows):
        return []
    return _build(
        Beat,
        rows["t"].tolist(),
        rows["sample"].tolist(),
        _unless_nan(rows["rr_ms"]),
        map(_LABELS.__getitem__, rows["ventricular"].tolist()),
        rows["delay_ms"].tolist(),
        repeat(Heart.PATIENT),
    )


def _rates(steps: Structs, seconds: Structs) -> list[Rate]:
    whole = steps["tick"] % TICKS_PER_S == 0
    states, leads = seconds["state"].tobytes(), seconds.shape[1]
    return _build(
        Rate,
        (steps["tick"][whole] / TICKS_PER_S).tolist(),
        _unless_nan(steps["bpm"][whole]),
        steps["quality"][whole].tolist(),
        [_lead_states(states[first : first + leads]) for first in range(0, len(states), leads)],
        repeat(Heart.PATIENT),
    )


def _build(kind: type[_Built], times: list[float], *columns: Iterable[object]) -> list[_Built]:
    """Events from a column for each field, several times faster than a frozen ``__init__``."""
    events = list(map(object.__new__, repeat(kind, len(times))))
    for name, column in zip(kind.__slots__, (times, *columns), strict=True):
        deque(map(getattr(kind, name).__set__, events, column), maxlen=0)
    return events


def _unless_nan(values: NDArray[np.float64]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


@lru_cache(maxsize=256)
def _lead_states(codes: bytes) -> tuple[LeadState, ...]:
    return tuple(LEAD_STATES[code] for code in codes)

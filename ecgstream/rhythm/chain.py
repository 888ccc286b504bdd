"""The stages that follow one patient's heart, joined up."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ecgstream.beats.frontend import FrontEnd
from ecgstream.beats.peaks import Detector
from ecgstream.beats.quality import LEAD_STATES, QualityMeter
from ecgstream.beats.window import TICKS_PER_S
from ecgstream.block import Samples
from ecgstream.events import Alarm, Beat, BeatLabel, Condition, Event, LeadState, Rate
from ecgstream.jit import Structs
from ecgstream.limits import Limits
from ecgstream.rhythm.tracker import RhythmTracker, decode_findings

_LABELS = (BeatLabel.NORMAL, BeatLabel.VENTRICULAR)


class HeartChain:
    """Samples in; beats, rates, and the alarms that ``judge`` makes of the findings, out."""

    def __init__(
        self,
        fs: float,
        leads: int,
        calibrated: bool,
        detector: Detector,
        limits: Limits,
        judge: Callable[[float, dict[Condition, float | None]], list[Alarm]],
    ) -> None:
        self._fs = fs
        self._leads = leads
        self._front_end = FrontEnd(fs, leads, calibrated)
        self._quality = QualityMeter(fs, leads)
        self._detector = detector
        self._tracker = RhythmTracker(limits)
        self._judge = judge

    def process(self, samples: Samples, leads_off: bool) -> list[Event]:
        """The events that these samples bring out, in order."""
        beats, steps, seconds = self._analyse(samples, leads_off)
        if not len(steps):
            return [*beats]
        events: list[Event] = []
        states, beats_given, states_given = seconds["state"].tobytes(), 0, 0
        for tick, beats_due, bpm, quality, bits, run_bpm, silence_s in steps.tolist():
            t = tick / TICKS_PER_S
            events += beats[beats_given:beats_due]
            beats_given = beats_due
            bpm = None if math.isnan(bpm) else bpm
            if tick % TICKS_PER_S == 0:
                leads = _lead_states(states[states_given : states_given + self._leads])
                states_given += self._leads
                events.append(Rate(t, bpm, quality, leads))
            events += self._judge(t, decode_findings(bits, bpm, run_bpm, silence_s) if bits else {})
        events += beats[beats_given:]
        return events

    def drain(self, seconds: float) -> list[Beat]:
        """The beats that come out if nothing but a gap follows."""
        gap = np.full((round(seconds * self._fs), self._leads), np.nan)
        return self._analyse(gap, leads_off=False)[0]

    def _analyse(self, samples: Samples, leads_off: bool) -> tuple[list[Beat], Structs, Structs]:
        window = self._front_end.process(samples)
        seconds = self._quality.process(window)
        found = self._detector.process(window)
        beat_rows, steps = self._tracker.process(window, found, seconds, bool(leads_off))
        fs = self._fs
        beats = [
            Beat(
                sample / fs,
                sample,
                None if math.isnan(rr_ms) else rr_ms,
                _LABELS[ventricular],
                (consumed - sample) * 1000 / fs,
            )
            for sample, consumed, rr_ms, ventricular in beat_rows.tolist()
        ]
        return beats, steps, seconds


@lru_cache(maxsize=256)
def _lead_states(codes: bytes) -> tuple[LeadState, ...]:
    return tuple(LEAD_STATES[code] for code in codes)

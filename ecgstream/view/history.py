"""What the view remembers of a stream: its last minutes of waveform, and its trends."""

import base64
import math
from collections import deque
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ecgstream.codecs.frames import Frame
from ecgstream.dsp.ring import Excerpt, RingBuffer
from ecgstream.events import Beat, Heart, Rate
from ecgstream.view.wording import beat_letter

Json: TypeAlias = dict[str, Any]

REVIEW_S = 300.0
TREND_S = 1800.0
TRACE_KEYS = {Heart.PATIENT: "trace", Heart.FETAL: "fetal_trace"}
_BEATS_KEPT = 2500  # five minutes of a fast mother and a fast baby


class Mark(NamedTuple):
    """A beat, as the page labels it."""

    t: float
    label: str


def encode_excerpt(excerpt: Excerpt, names: tuple[str, ...], lead: int | None = None) -> Json:
    """An excerpt as the page reads it, with all its leads or only one."""
    columns = slice(None) if lead is None else slice(lead, lead + 1)
    rows = excerpt.samples[:, columns].astype("<f4", copy=False).tobytes()
    return {
        "fs": excerpt.fs,
        "start": excerpt.start,
        "leads": names[columns],
        "data": base64.b64encode(rows).decode(),
    }


class History:
    """One stream's past, in memory that does not grow."""

    def __init__(self, stream: str) -> None:
        self.stream = stream
        self.epoch_s = 0.0
        """The Unix time of sample 0."""
        self.lead_names: tuple[str, ...] = ()
        self.calibrated = True
        self.rings: dict[Heart, RingBuffer] = {}
        self.trends = {heart: RingBuffer(1.0, 1, TREND_S) for heart in Heart}
        self.marks: deque[Mark] = deque(maxlen=_BEATS_KEPT)
        self.marks_ever = 0

    def add_frame(self, frame: Frame) -> None:
        leads = frame.block.samples.shape[1]
        ring = self.rings.get(frame.heart)
        if ring is None or (ring.fs, ring.leads) != (frame.fs, leads):
            ring = self.rings[frame.heart] = RingBuffer(frame.fs, leads, REVIEW_S)
        block = frame.block
        # A detached lead drawn as a flat line would look like a stopped heart.
        shown = np.full_like(block.samples, np.nan) if block.leads_off else block.samples
        ring.write(block.start, shown)

    def add_beat(self, beat: Beat) -> None:
        self.marks.append(Mark(round(beat.t, 4), beat_letter(beat)))
        self.marks_ever += 1
        while self.marks[0].t < beat.t - REVIEW_S:
            self.marks.popleft()

    def add_rate(self, rate: Rate) -> None:
        bpm = math.nan if rate.bpm is None else rate.bpm
        self.trends[rate.heart].write(max(0, round(rate.t)), [[bpm]])

    def names(self, heart: Heart) -> tuple[str, ...]:
        """A name for each lead of a waveform, even if the status has not given them."""
        leads = self.rings[heart].leads
        if heart is Heart.PATIENT and len(self.lead_names) == leads:
            return self.lead_names
        return tuple(f"Lead {index + 1}" for index in range(leads))

    def review(self, start_s: float, stop_s: float) -> Json | None:
        """All that the page needs to draw a past span, or None if no sample of it is held."""
        excerpts = {heart: ring.between(start_s, stop_s) for heart, ring in self.rings.items()}
        traces = {
            TRACE_KEYS[heart]: encode_excerpt(excerpt, self.names(heart))
            for heart, excerpt in excerpts.items()
            if len(excerpt.samples)
        }
        if TRACE_KEYS[Heart.PATIENT] not in traces:
            return None
        beats = [mark for mark in self.marks if start_s <= mark.t <= stop_s]
        return {**traces, "beats": beats, "calibrated": self.calibrated, "epoch_s": self.epoch_s}

    @property
    def stop_s(self) -> float:
        """Where the patient's waveform has got to."""
        ring = self.rings.get(Heart.PATIENT)
        return ring.stop / ring.fs if ring else 0.0

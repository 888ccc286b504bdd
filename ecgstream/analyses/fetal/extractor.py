"""Run a method over a sliding window, and turn what it finds into events."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ecgstream.analyses.fetal.window import Floats, Indices, Mask
from ecgstream.block import Block, Samples
from ecgstream.dsp.chunks import Chunker
from ecgstream.dsp.ring import RingBuffer
from ecgstream.events import Beat, BeatLabel, Heart, Rate

# Our choices, just outside the 48 to 250 bpm that the tracker follows.
_SHORTEST_RR_S = 0.2
_LONGEST_RR_S = 1.3
_BORDER_S = 0.1  # how far a peak may move from one window to the next
# Our choices: a rate that follows a deceleration in seconds, and survives a missed beat.
_RATE_INTERVALS = 6
_RATE_MIN_INTERVALS = 3
_RATE_TOLERANCE = 0.25  # an interval this far from the median spans a missed or an extra beat
_RATE_SILENCE_S = 2.5
_SURE = 0.9  # the probability that both beats of an interval need, for it to count
_UNSETTLED_S = 0.3  # a newer beat is too near the end of the window to be sure


class FetalOutput(NamedTuple):
    """Fetal beats and rates in the order they came out, and the next piece of the fetal trace."""

    events: list[Beat | Rate]
    trace: Block | None


@dataclass(frozen=True, slots=True, eq=False)
class FetalEstimate:
    """A fetal heart in a window."""

    beats: Indices
    """The source's indices of the R peaks."""
    trace: Floats
    """The fetal ECG in millivolts, one value for each sample up to the window's end."""
    quality: float
    certainty: Floats | float = 1.0
    """The probability of each beat."""


class Method(Protocol):
    """A way to find the fetal heart in the last ``window_s`` of the leads."""

    window_s: int
    first_s: int
    """When the first window is analysed."""
    hop_s: int
    lookahead_s: float
    """How much signal must follow a beat before it is reported."""

    def analyse(self, samples: Samples, start: int) -> FetalEstimate | None:
        """What the samples from index ``start`` hold; None if no fetal heart can be trusted."""


class Extractor:
    """Abdominal leads in; fetal beats, a rate each second and the fetal trace out.

    Windows end at fixed samples, so the output does not depend on how the input is cut. Beats
    and trace come out at most ``delay_s`` late, except at the start: they wait for the fetus to be
    found for as long as the window reaches back to the first sample. The trace is NaN where no
    fetus was found.
    """

    def __init__(self, method: Method, fs: float, leads: int) -> None:
        self.delay_s = method.hop_s + method.lookahead_s + _BORDER_S
        self._method = method
        self._fs = fs
        self._ring = RingBuffer(fs, leads, method.window_s, np.float64)
        self._seconds = Chunker(fs)
        self._analysed_to = 0
        self._estimate: FetalEstimate | None = None
        self._settled_to = 0
        self._last_beat: int | None = None
        self._gaps = np.empty(0, dtype=np.int64)

    def process(self, samples: Samples) -> FetalOutput:
        """Take the next samples, shape (n, leads), in millivolts."""
        events: list[Beat | Rate] = []
        traces: list[Floats] = []
        trace_start = self._settled_to
        for piece, on_second in self._seconds.cut(samples):
            self._ring.write(self._ring.stop, piece)
            if on_second:
                self._on_second(events, traces)
        return _output(events, trace_start, traces)

    def flush(self) -> FetalOutput:
        """The beats and trace still held back, at the end of the stream."""
        events: list[Beat | Rate] = []
        traces: list[Floats] = []
        trace_start = self._settled_to
        if self._ring.stop > max(self._analysed_to, self._fs):
            self._analyse()
        self._settle(self._ring.stop, events, traces)
        return _output(events, trace_start, traces)

    def _on_second(self, events: list[Beat | Rate], traces: list[Floats]) -> None:
        since_first_s = self._seconds.completed - self._method.first_s
        if since_first_s >= 0 and since_first_s % self._method.hop_s == 0:
            self._analyse()
            next_s = self._seconds.completed + self._method.hop_s
            starting = self._settled_to == 0 and next_s <= self._method.window_s
            if self._estimate or not starting:
                until = self._ring.stop - round(self._method.lookahead_s * self._fs)
                self._settle(until, events, traces)
        events.append(self._rate())

    def _analyse(self) -> None:
        recent = self._ring.read()
        window, start = recent.samples, recent.start
        self._gaps = start + np.flatnonzero(~np.isfinite(window).any(axis=1))
        self._estimate = self._method.analyse(window, start)
        self._analysed_to = self._ring.stop

    def _settle(self, until: int, events: list[Beat | Rate], traces: list[Floats]) -> None:
        """Report the beats and the trace before ``until``."""
        trace = np.full(until - self._settled_to, np.nan)
        if self._estimate:
            start = self._analysed_to - len(self._estimate.trace)
            first = max(start, self._settled_to)
            trace[first - self._settled_to :] = self._estimate.trace[first - start : until - start]
            gaps = self._gaps[(self._gaps >= self._settled_to) & (self._gaps < until)]
            trace[gaps - self._settled_to] = np.nan
            # A peak on the border may have moved a little since the last window.
            since = self._settled_to - _BORDER_S * self._fs
            for sample in self._estimate.beats.tolist():
                if since <= sample < until and self._since_last_s(sample) >= _SHORTEST_RR_S:
                    events.append(self._beat(sample))
        traces.append(trace)
        self._settled_to = until

    def _since_last_s(self, sample: int) -> float:
        return math.inf if self._last_beat is None else (sample - self._last_beat) / self._fs

    def _beat(self, sample: int) -> Beat:
        rr_s = self._since_last_s(sample)
        unbroken = rr_s <= _LONGEST_RR_S and not self._gap_between(self._last_beat or 0, sample)
        self._last_beat = sample
        return Beat(
            t=sample / self._fs,
            sample=sample,
            rr_ms=1000 * rr_s if unbroken else None,
            label=BeatLabel.NORMAL,
            delay_ms=1000 * (self._ring.stop - sample) / self._fs,
            heart=Heart.FETAL,
        )

    def _gap_between(self, start: int, stop: int) -> bool:
        return bool(np.searchsorted(self._gaps, start) < np.searchsorted(self._gaps, stop))

    def _rate(self) -> Rate:
        """The rate of the newest beats, even those that have yet to be reported."""
        bpm, quality = None, 0.0
        if self._estimate:
            beats_s = (self._estimate.beats - self._analysed_to) / self._fs
            sure = np.broadcast_to(self._estimate.certainty, beats_s.shape) > _SURE
            settled = beats_s < -_UNSETTLED_S
            bpm = _recent_bpm(beats_s[settled], sure[settled])
            quality = self._estimate.quality if bpm else 0.0
        return Rate(float(self._seconds.completed), bpm, quality, heart=Heart.FETAL)


def _recent_bpm(beats_s: Floats, sure: Mask) -> float | None:
    """The mean rate of the last few intervals, without those that are unsure or miss a beat."""
    intervals_s = np.diff(beats_s)[-_RATE_INTERVALS:][(sure[1:] & sure[:-1])[-_RATE_INTERVALS:]]
    if len(intervals_s) < _RATE_MIN_INTERVALS or beats_s[sure][-1] < -_RATE_SILENCE_S:
        return None
    typical_s = np.quantile(intervals_s, 0.5, method="lower")
    agreeing_s = intervals_s[np.abs(intervals_s / typical_s - 1) <= _RATE_TOLERANCE]
    if len(agreeing_s) < _RATE_MIN_INTERVALS or typical_s > _LONGEST_RR_S:
        return None
    return float(60 / agreeing_s.mean())


def _output(events: list[Beat | Rate], trace_start: int, traces: list[Floats]) -> FetalOutput:
    if not any(map(len, traces)):
        return FetalOutput(events, None)
    return FetalOutput(events, Block(trace_start, np.concatenate(traces)[:, None]))

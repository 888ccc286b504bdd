"""One lead that shows the mother, and as little as possible of the baby."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ecgstream.analyses.fetal import cancellation, check_input
from ecgstream.analyses.fetal.spatial_filter import SpatialFilter, fit_spatial_filter
from ecgstream.analyses.fetal.window import (
    BRIDGED_S,
    NO_BEATS,
    STUCK_S,
    Floats,
    Indices,
    prepare,
    span,
)
from ecgstream.block import Samples
from ecgstream.dsp.chunks import Chunker
from ecgstream.dsp.jit import Structs, kernel, struct_layout
from ecgstream.dsp.ring import RingBuffer
from ecgstream.filters.cascade import Cascade

# The abdomen's baseline moves far more, next to its QRS, than the chest's.
_FILTER = "rhythm,highpass=butterworth:2:2.5"
# The values in this file were chosen on adfecgdb, cinc2013 and degraded copies (docs/fetal.md).
_WINDOW_S = 8.0
_LEARN_EVERY_S = 2
_SEARCH_EVERY_S = 8
_UPDATES_TO_SETTLE = 3
_LONGEST_SILENCE = span(1.6)  # with no beat of hers for this long, the mix is not updated
_OFF_SCALE_FACTOR = 6.0  # times the lead's usual height
_OFF_SCALE_S = 1.0  # how long such a lead stays out of the mix

_LEAD = struct_layout(
    [("raw", "f8"), ("held", "f8"), ("repeats", "i8"), ("lost", "i8"), ("off_scale", "i8")]
)


class MaternalLeads:
    """Mixes abdominal leads, sample for sample, into one with the mother's QRS at about 1 mV.

    The mix has the most of her QRS for the least of everything else, the baby included. It is
    learnt again every two seconds, but only while her beats go on: in a standstill neither the
    mix nor its gain moves, so the baby's beats are not taken for hers. A lead that is lost, stuck
    or far off scale drops out of the mix at once. The filters delay her beats by about 10 ms.

    The first ``held_samples``, two seconds, come out together once the first mix is learnt.
    """

    def __init__(self, fs: float, leads: int) -> None:
        check_input(fs, leads)
        self.held_samples = math.ceil(_LEARN_EVERY_S * fs)
        self._fs = fs
        self._cascade = Cascade(fs, leads, _FILTER)
        self._ring = RingBuffer(fs, leads, _WINDOW_S, np.float64)
        self._seconds = Chunker(fs)
        self._leads = np.zeros(leads, _LEAD)
        self._durations = np.array([round(s * fs) for s in (BRIDGED_S, STUCK_S, _OFF_SCALE_S)])
        self._off_scale_mv = np.full(leads, np.inf)
        self._held: deque[tuple[Samples, Indices]] = deque()
        self._beats = NO_BEATS
        self._spatial_filter: SpatialFilter | None = None
        self._good_updates = 0
        self._mixes: dict[int, Floats] = {}

    def process(self, samples: Samples) -> Samples:
        """The next finished samples, shape (n, 1); NaN with no lead, or no beat yet seen."""
        pieces = [np.empty(0)]
        for piece, on_second in self._seconds.cut(samples):
            self._ring.write(self._ring.stop, piece)
            filtered = self._cascade.process(piece)
            usable = _screen(piece, filtered, self._leads, self._off_scale_mv, self._durations)
            if self._ring.stop - len(piece) < self.held_samples:
                self._held.append((filtered, usable))
            else:
                pieces += self._mix(filtered, usable)
            if on_second and self._seconds.completed % _LEARN_EVERY_S == 0:
                self._learn()
                while self._held:
                    pieces += self._mix(*self._held.popleft())
        return np.concatenate(pieces)[:, None]

    def _mix(self, filtered: Samples, usable: Indices) -> Iterator[Floats]:
        changes = np.flatnonzero(usable[1:] != usable[:-1]) + 1
        for start, stop in pairwise([0, *changes.tolist(), len(usable)]):
            yield (filtered[start:stop] * self._weights(int(usable[start]))).sum(axis=1)

    def _weights(self, usable: int) -> Floats:
        if usable not in self._mixes:
            chosen = np.flatnonzero(usable >> np.arange(len(self._leads)) & 1)
            if usable and self._spatial_filter:
                self._mixes[usable] = self._spatial_filter.best_mix(chosen)
            else:
                self._mixes[usable] = np.full(len(self._leads), np.nan)
        return self._mixes[usable]

    def _learn(self) -> None:
        settled = self._good_updates >= _UPDATES_TO_SETTLE
        searching = not settled or self._seconds.completed % _SEARCH_EVERY_S == 0
        recent = self._ring.read()
        window = prepare(recent.samples, recent.start, self._fs)
        known = window.from_source(self._beats)
        beats = cancellation.find_beats(window.signal, window.valid, known, searching).usual
        if len(beats) < 2 or window.signal.shape[1] - beats[-1] > _LONGEST_SILENCE:
            return
        seen, old = fit_spatial_filter(window, beats), self._spatial_filter
        good = len(beats) >= cancellation.MIN_BEATS and seen.fits_a_heart()
        if old and self._good_updates and not (good and seen.may_follow(old)):
            return
        if old and settled:
            seen = old.moved_towards(seen)
        self._good_updates += good
        self._beats, self._spatial_filter = window.to_source(beats), seen
        self._mixes.clear()
        heights_mv = seen.heights_mv()
        self._off_scale_mv = _OFF_SCALE_FACTOR * np.maximum(heights_mv, np.median(heights_mv))


@kernel
def _screen(
    raw: Samples, filtered: Samples, leads: Structs, off_scale_mv: Floats, durations: Indices
) -> Indices:
    """Hold each lead over its gaps, in place, and give the leads to use at each sample, as bits."""
    bridged, stuck, off_scale = durations
    usable = np.zeros(len(raw), dtype=np.int64)
    for i in range(len(raw)):
        alive = in_range = 0
        for index in range(len(leads)):
            lead = leads[index]
            lead.repeats = lead.repeats + 1 if raw[i, index] == lead.raw else 0
            lead.raw = raw[i, index]
            lead.lost = 0 if np.isfinite(filtered[i, index]) else lead.lost + 1
            lead.held = filtered[i, index] = lead.held if lead.lost else filtered[i, index]
            lead.off_scale = (
                off_scale if abs(lead.held) > off_scale_mv[index] else max(lead.off_scale - 1, 0)
            )
            if lead.lost <= bridged and lead.repeats < stuck:
                alive |= 1 << index
                in_range |= (lead.off_scale == 0) << index
        usable[i] = in_range if in_range else alive
    return usable

"""One lead that shows the mother, and as little as possible of the baby."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ecgstream.analyses.fetal import check_input, mother
from ecgstream.analyses.fetal.portrait import Portrait, portray
from ecgstream.analyses.fetal.ring import Ring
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
from ecgstream.dsp.jit import Structs, kernel, struct_layout
from ecgstream.filters.cascade import Cascade

# The abdomen's baseline moves far more, next to its QRS, than the chest's.
_FILTER = "monitor,highpass=butterworth:2:2.5"
_WINDOW_S = 8.0
_LEARN_EVERY_S = 2
_SEARCH_EVERY_S = 8
_LESSONS_TO_SETTLE = 3
_LONGEST_SILENCE = span(1.6)
_WILD_FACTOR = 6.0
_WILD_S = 1.0

_LEAD = struct_layout(
    [("raw", "f8"), ("held", "f8"), ("repeats", "i8"), ("lost", "i8"), ("wild", "i8")]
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
        self._ring = Ring(fs, leads, _WINDOW_S)
        self._leads = np.zeros(leads, _LEAD)
        self._patience = np.rint(np.array([BRIDGED_S, STUCK_S, _WILD_S]) * fs).astype(np.int64)
        self._wild_mv = np.full(leads, np.inf)
        self._held: deque[tuple[Samples, Indices]] = deque()
        self._beats = NO_BEATS
        self._portrait: Portrait | None = None
        self._credible_lessons = 0
        self._mixes: dict[int, Floats] = {}

    def process(self, samples: Samples) -> Samples:
        """The next finished samples, shape (n, 1); NaN with no lead, or no beat yet seen."""
        pieces = [np.empty(0)]
        for piece, on_second in self._ring.feed(samples):
            filtered = self._cascade.process(piece)
            usable = _screen(piece, filtered, self._leads, self._wild_mv, self._patience)
            if self._ring.consumed - len(piece) < self.held_samples:
                self._held.append((filtered, usable))
            else:
                pieces += self._mix(filtered, usable)
            if on_second and self._ring.seconds % _LEARN_EVERY_S == 0:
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
            if usable and self._portrait:
                self._mixes[usable] = self._portrait.best_mix(chosen)
            else:
                self._mixes[usable] = np.full(len(self._leads), np.nan)
        return self._mixes[usable]

    def _learn(self) -> None:
        settled = self._credible_lessons >= _LESSONS_TO_SETTLE
        searching = not settled or self._ring.seconds % _SEARCH_EVERY_S == 0
        window = prepare(*self._ring.recent(), self._fs)
        known = window.from_source(self._beats)
        beats = mother.find_beats(window.signal, window.valid, known, searching).usual
        if len(beats) < 2 or window.signal.shape[1] - beats[-1] > _LONGEST_SILENCE:
            return
        seen, old = portray(window, beats), self._portrait
        credible = len(beats) >= mother.MIN_BEATS and seen.is_credible()
        if old and self._credible_lessons and not (credible and seen.may_follow(old)):
            return
        if old and settled:
            seen = old.moved_towards(seen)
        self._credible_lessons += credible
        self._beats, self._portrait = window.to_source(beats), seen
        self._mixes.clear()
        heights_mv = seen.heights_mv()
        self._wild_mv = _WILD_FACTOR * np.maximum(heights_mv, np.median(heights_mv))


@kernel
def _screen(
    raw: Samples, filtered: Samples, leads: Structs, wild_mv: Floats, patience: Indices
) -> Indices:
    """Hold each lead over its gaps, in place, and give the leads to use at each sample, as bits."""
    bridged, stuck, wild = patience
    usable = np.zeros(len(raw), dtype=np.int64)
    for i in range(len(raw)):
        alive = calm = 0
        for index in range(len(leads)):
            lead = leads[index]
            lead.repeats = lead.repeats + 1 if raw[i, index] == lead.raw else 0
            lead.raw = raw[i, index]
            lead.lost = 0 if np.isfinite(filtered[i, index]) else lead.lost + 1
            lead.held = filtered[i, index] = lead.held if lead.lost else filtered[i, index]
            lead.wild = wild if abs(lead.held) > wild_mv[index] else max(lead.wild - 1, 0)
            if lead.lost <= bridged and lead.repeats < stuck:
                alive |= 1 << index
                calm |= (lead.wild == 0) << index
        usable[i] = calm if calm else alive
    return usable

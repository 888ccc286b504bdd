"""One lead that shows the mother, and as little as possible of the baby."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import maximum_filter1d

from ecgstream.block import Samples
from ecgstream.fetal import check_input, gate, mother
from ecgstream.fetal.ring import Ring
from ecgstream.fetal.window import (
    BRIDGED_S,
    STUCK_S,
    TINY_MV2,
    Floats,
    Indices,
    Window,
    band_pass,
    prepare,
    span,
)
from ecgstream.filters.cascade import Cascade
from ecgstream.jit import Structs, kernel

_FILTER = "monitor,highpass=butterworth:2:2.5"
_WINDOW_S = 8.0
_LEARN_EVERY_S = 2
_SEARCH_EVERY_S = 8
_LEARNING_GAIN = 0.4
_QRS_BAND_HZ = (4.0, 35.0)
_QRS_RMS_MV = 0.3
"""Of a 1 mV QRS complex, in that band."""
_SMALLEST_QRS_MV = 0.02
GOOD_ENOUGH = 0.003
_LONGEST_SILENCE = span(1.6)
_SHRUNK = 0.25
_SAME_PITCH = 1.25
_WILD_FACTOR = 6.0
_WILD_S = 1.0

_LEAD = np.dtype([("raw", "f8"), ("held", "f8"), ("repeats", "i8"), ("lost", "i8"), ("wild", "i8")])


@dataclass(frozen=True, slots=True, eq=False)
class _Model:
    """Covariances across the leads: of her QRS, and of all that lies between her beats."""

    qrs: Floats
    rest: Floats
    peak: Floats
    """Each lead's value at her R peak."""
    pitch_hz: float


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
        self._beats = np.empty(0, dtype=np.int64)
        self._model: _Model | None = None
        self._mixes: dict[int, Floats] = {}

    def process(self, samples: Samples) -> Samples:
        """The next finished samples, shape (n, 1); NaN where no lead can be used."""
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
            chosen = usable >> np.arange(len(self._leads)) & 1
            if not usable:
                self._mixes[usable] = np.full(len(chosen), np.nan)
            elif self._model is None:
                self._mixes[usable] = chosen / chosen.sum()
            else:
                self._mixes[usable] = _best_mix(self._model, np.flatnonzero(chosen))
        return self._mixes[usable]

    def _learn(self) -> None:
        window = prepare(*self._ring.recent(), self._fs)
        searching = self._ring.seconds <= _WINDOW_S or self._ring.seconds % _SEARCH_EVERY_S == 0
        beats = mother.find_beats(window.signal, window.from_source(self._beats), searching)
        if len(beats) < 2 or window.signal.shape[1] - beats[-1] > _LONGEST_SILENCE:
            return
        new, old = _measure(window, beats), self._model
        if old is not None and self._ring.seconds > _WINDOW_S:
            if not _may_follow(new, old):
                return
            new = _blend(new, old)
        self._beats, self._model = window.to_source(beats), new
        self._mixes.clear()
        heights_mv = np.sqrt(np.diag(new.qrs) + np.diag(new.rest)) / _QRS_RMS_MV
        self._wild_mv = _WILD_FACTOR * np.maximum(heights_mv, np.median(heights_mv))


def _measure(window: Window, beats: Indices) -> _Model:
    signal = band_pass(window.signal, *_QRS_BAND_HZ)
    qrs = mother.median_beat(signal, beats)
    between = np.ones(signal.shape[1], dtype=np.bool_)
    between[beats] = False
    between = ~maximum_filter1d(~between, 2 * mother.QRS_REACH + 1)
    # What is tall in most leads may be an ectopic beat of hers, which must not be cancelled.
    relative = np.abs(signal) / (np.abs(qrs).max(axis=1, keepdims=True) + TINY_MV2)
    tall = maximum_filter1d(np.median(relative, axis=0) > TALL, 2 * mother.QRS_REACH + 1)
    if np.mean(between & ~tall) > 0.2:
        between &= ~tall
    rest = signal[:, between]
    return _Model(
        qrs=qrs @ qrs.T / qrs.shape[1],
        rest=rest @ rest.T / max(rest.shape[1], 1),
        peak=qrs[:, np.sum(qrs**2, axis=0).argmax()],
        pitch_hz=gate.pitch_hz(mother.median_beat(window.signal, beats)),
    )


TALL = 1.0


def _may_follow(new: _Model, old: _Model) -> bool:
    """Whether new beats can be hers, and not the baby's or noise left over when hers stop."""
    present = np.diag(new.rest) > TINY_MV2
    size = np.diag(new.qrs)[present].sum() / (np.diag(old.qrs)[present].sum() + TINY_MV2)
    return bool(size > _SHRUNK and (size > 1 or new.pitch_hz < _SAME_PITCH * old.pitch_hz))


def _blend(new: _Model, old: _Model) -> _Model:
    """Change gradually, so that her beats keep their shape and polarity."""

    def between(newer: Floats, older: Floats) -> Floats:
        return older + _LEARNING_GAIN * (newer - older)

    return _Model(
        between(new.qrs, old.qrs),
        between(new.rest, old.rest),
        between(new.peak * np.sign(new.peak @ old.peak), old.peak),
        new.pitch_hz,
    )


def _best_mix(model: _Model, leads: Indices) -> Floats:
    """Weights, zero outside ``leads``, for the best ratio of her QRS to the rest."""
    qrs, rest = model.qrs[np.ix_(leads, leads)], model.rest[np.ix_(leads, leads)]
    # Suppressing the rest beyond need would also suppress any beat of hers with another shape.
    floor = GOOD_ENOUGH * np.trace(qrs) / len(leads) + TINY_MV2
    best = eigh(qrs, rest + floor * np.eye(len(leads)))[1][:, -1]
    best /= np.linalg.norm(best)
    rms_mv = max(np.sqrt(max(best @ qrs @ best, 0)), 0.1 * _SMALLEST_QRS_MV * _QRS_RMS_MV)
    weights = np.zeros(len(model.peak))
    weights[leads] = best * np.copysign(_QRS_RMS_MV / rms_mv, best @ model.peak[leads])
    return weights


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

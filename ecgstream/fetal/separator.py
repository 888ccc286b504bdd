"""The default method: cancel the mother, then match and track the baby."""

from dataclasses import dataclass

import numpy as np

from ecgstream.block import Samples
from ecgstream.fetal import gate, mother, search
from ecgstream.fetal.extractor import START_UP_S, Finding
from ecgstream.fetal.matched import REACH, MatchedFilter
from ecgstream.fetal.tracker import Track, track
from ecgstream.fetal.window import (
    TINY_MV2,
    Floats,
    Indices,
    Window,
    band_pass,
    excerpts,
    prepare,
    span,
)

_REVIEW_EVERY = 8
_SEARCH_EVERY = 2
GUESSES = 2
REFINEMENTS = 2
EVIDENCE_TO_FIND = 25.0
EVIDENCE_PER_LEAD = 8.0
EVIDENCE_TO_KEEP = 0.6
LEAST_OWN_EVIDENCE = -2.0
LEAST_PITCH_HZ = 18.0
PRESUBTRACT = 1.0
_TRACE_BAND_HZ = (8.0, 70.0)
_CLEAN_LOG_RATIO = 15.0
_NO_BEATS = np.empty(0, dtype=np.int64)


@dataclass(frozen=True, slots=True, eq=False)
class _Heart:
    """A candidate for the fetal heart, in one window."""

    track: Track
    beats: Indices
    qrs: Floats


class Separator:
    """Follows the fetal heart from one window to the next, and searches when it has none."""

    window_s = 16.0
    first_s = 5.0
    hop_s = 1.0
    lookahead_s = 1.85

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._windows = 0
        self._maternal_beats = _NO_BEATS
        self._fetal_beats = _NO_BEATS
        self._fetal_qrs = np.empty((0, 0))

    def analyse(self, samples: Samples, start: int) -> Finding | None:
        self._windows += 1
        following = len(self._fetal_beats) > 0
        starting = start + len(samples) <= (START_UP_S + 3) * self._fs
        if not (following or starting or self._windows % _SEARCH_EVERY == 0):
            return None
        searching = not following or self._windows % _REVIEW_EVERY == 0

        window = prepare(samples, start, self._fs)
        known = window.from_source(self._fetal_beats)
        maternal_beats, residual = self._cancel_mother(window, known, searching)
        matched = MatchedFilter(residual, window.valid, maternal_beats)

        needed = EVIDENCE_TO_FIND + EVIDENCE_PER_LEAD * len(residual)
        hearts = []
        if len(known):
            hearts.append((_follow(matched, known, np.ones(len(known))), EVIDENCE_TO_KEEP * needed))
        if searching:
            guesses = search.guesses(matched)[:GUESSES]
            hearts += [(_refine(matched, guess), needed) for guess in guesses]
        self.debug = (
            [
                (
                    round(h.track.evidence),
                    len(h.beats),
                    round(gate.locked_share(h.beats, maternal_beats), 2),
                    round(gate.pitch_hz(h.qrs)),
                )
                for h, _ in hearts
            ],
            len(maternal_beats),
            round(gate.pitch_hz(mother.median_beat(window.signal, maternal_beats)))
            if len(maternal_beats)
            else 0,
        )
        trusted = [
            (heart.track.evidence - least, heart)
            for heart, least in hearts
            if heart.track.evidence > least and _is_fetal(heart, maternal_beats)
        ]
        if not trusted:
            self._fetal_beats = _NO_BEATS
            return None
        _, heart = max(trusted, key=lambda pair: pair[0])
        heart = _centre(heart, residual)
        self._fetal_beats, self._fetal_qrs = window.to_source(heart.beats), heart.qrs
        trace = _trace(residual, heart.qrs)
        return Finding(
            self._fetal_beats[self._fetal_beats < start + len(samples)],
            np.interp(np.arange(len(samples)) / window.step, np.arange(len(trace)), trace),
            _quality(heart.track),
        )

    def _cancel_mother(
        self, window: Window, fetal_beats: Indices, searching: bool
    ) -> tuple[Indices, Floats]:
        """Model the mother without the fetal beats known so far, lest her model absorb them."""
        hers = window.signal
        if len(fetal_beats):
            hers = (
                hers
                - PRESUBTRACT
                * mother.place(self._fetal_qrs, fetal_beats, hers.shape[1])
                * window.valid
            )
        beats = mother.find_beats(hers, window.from_source(self._maternal_beats), searching)
        self._maternal_beats = window.to_source(beats)
        return beats, window.signal - mother.estimate_ecg(hers, window.valid, beats)


def _follow(matched: MatchedFilter, beats: Indices, weights: Floats) -> _Heart:
    found = track(matched.match(beats, weights).log_ratio())
    beats = found.beats(LEAST_OWN_EVIDENCE)
    return _Heart(found, beats, _qrs(matched.residual, beats))


def _refine(matched: MatchedFilter, guess: Track) -> _Heart:
    """Learn the QRS from the probable beats and the beats from the QRS, in turn."""
    for _ in range(REFINEMENTS):
        likely = guess.probability >= 0.1 * guess.probability.max()
        weights = guess.probability[likely] / guess.probability.max()
        heart = _follow(matched, guess.positions[likely], weights)
        guess = heart.track
    return heart


def _qrs(residual: Floats, beats: Indices) -> Floats:
    if len(beats) == 0:
        return np.zeros((len(residual), 2 * REACH + 1))
    around = excerpts(residual, beats, REACH, REACH)
    weights = 1 / (np.mean(around**2, axis=2, keepdims=True) + TINY_MV2)
    weights = np.minimum(weights, np.median(weights, axis=1, keepdims=True))
    mean = (around * weights).sum(axis=1) / weights.sum(axis=1)
    return np.asarray(mean * np.hanning(2 * REACH + 1) ** 0.5)


def _is_fetal(heart: _Heart, maternal_beats: Indices) -> bool:
    return gate.pitch_hz(heart.qrs) >= LEAST_PITCH_HZ and not gate.follows_mother(
        heart.beats, maternal_beats
    )


def _centre(heart: _Heart, residual: Floats) -> _Heart:
    """Move the beats onto the tallest wave, if it is clearly not the one that they are on."""
    energy = np.sum(heart.qrs**2, axis=0)
    if energy.max() < 1.5 * energy[REACH]:
        return heart
    beats = heart.beats + (int(energy.argmax()) - REACH)
    beats = beats[(beats >= 0) & (beats < residual.shape[1])]
    return _Heart(heart.track, beats, _qrs(residual, beats))


def _trace(residual: Floats, qrs: Floats) -> Floats:
    """The mix of the leads with the least noise for an upright R as tall as the best lead's."""
    signal = band_pass(residual, *_TRACE_BAND_HZ)
    covariance = signal @ signal.T / signal.shape[1]
    covariance += np.diag(0.01 * np.diag(covariance) + TINY_MV2)
    r_peak = qrs[:, REACH]
    weights = np.linalg.solve(covariance, r_peak)
    return np.asarray(weights @ signal * np.abs(r_peak).max() / (weights @ r_peak + TINY_MV2))


def _quality(found: Track) -> float:
    recent = found.positions > found.positions[-1] - span(5.0)
    strength = np.clip(found.log_ratio[recent] / _CLEAN_LOG_RATIO, 0, 1)
    probability = found.probability[recent]
    return float(probability**2 @ strength / max(probability.sum(), 1.0))

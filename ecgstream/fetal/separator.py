"""The default method: cancel the mother, then match and track the baby."""

from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from ecgstream.block import Samples
from ecgstream.fetal import gate, mother, search
from ecgstream.fetal.components import whitener
from ecgstream.fetal.extractor import Finding
from ecgstream.fetal.matched import REACH, MatchedFilter
from ecgstream.fetal.tracker import Track, track
from ecgstream.fetal.waves import excerpts, place, robust_mean
from ecgstream.fetal.window import (
    FS_HZ,
    NO_BEATS,
    TINY_MV2,
    Floats,
    Indices,
    Window,
    band_pass,
    prepare,
    span,
    within,
)

# In windows. A search costs three times as much as following.
_SEARCH_EVERY = 3
_REVIEW_EVERY = 12
_GUESSES = 2
_REFINEMENTS = 2
_LIKELY = 0.1

# A template that is learnt from noise also finds some evidence in it: the more leads and
# seconds there are to fit, the more.
_EVIDENCE_BASE = 38.0
_EVIDENCE_PER_LEAD = 2.5
_EVIDENCE_PER_S = 1.5
_SHARE_TO_KEEP = 0.7

_OFF_PEAK = 1.5
_TRACE_BAND_HZ = (8.0, 70.0)
_TRACE_SHRINKAGE = 0.01
_CLEAN_LOG_RATIO = 15.0
_QUALITY_SPAN = span(5.0)


@dataclass(frozen=True, slots=True, eq=False)
class _Scene:
    """A window, taken apart into the mother and the rest."""

    window: Window
    maternal_beats: Indices
    residual: Floats
    matched: MatchedFilter


@dataclass(frozen=True, slots=True, eq=False)
class _Heart:
    """A candidate for the fetal heart."""

    track: Track
    beats: Indices
    qrs: Floats


class Separator:
    """Follows the fetal heart from one window to the next, and searches when it has none.

    Little but the times of the beats is carried over. Shapes and noise are learnt afresh from each
    window, so a lead that comes or goes, or a baby that turns, needs no special case.
    """

    window_s = 16
    first_s = 5
    hop_s = 1
    lookahead_s = 1.85

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._windows = 0
        self._pitches_hz = cycle(search.QRS_PITCHES_HZ)
        self._maternal_beats = NO_BEATS
        self._fetal_beats = NO_BEATS
        self._fetal_qrs = np.empty((0, 0))

    def analyse(self, samples: Samples, start: int) -> Finding | None:
        self._windows += 1
        following = len(self._fetal_beats) > 0
        if not following and start > 0 and self._windows % _SEARCH_EVERY:
            return None
        searching = not following or self._windows % _REVIEW_EVERY == 0

        window = prepare(samples, start, self._fs)
        known = window.from_source(self._fetal_beats)
        scene = self._take_apart(window, known, searching)
        hearts = _followed(scene, known)
        if searching:
            hearts += _discovered(scene, next(self._pitches_hz))
        if not hearts:
            self._fetal_beats = NO_BEATS
            return None

        heart = _on_r_peaks(max(hearts, key=lambda pair: pair[0])[1], scene)
        self._fetal_beats, self._fetal_qrs = window.to_source(heart.beats), heart.qrs
        trace = window.to_source_rate(_trace(scene.residual, heart.qrs), len(samples))
        return Finding(self._fetal_beats, trace, _quality(heart.track))

    def _take_apart(self, window: Window, fetal_beats: Indices, searching: bool) -> _Scene:
        """Model the mother without the fetal beats known so far, lest her model absorb them."""
        hers = window.signal
        if len(fetal_beats):
            hers = hers - place(self._fetal_qrs, fetal_beats, hers.shape[1]) * window.valid
        known = window.from_source(self._maternal_beats)
        beats = mother.find_beats(hers, window.valid, known, searching)
        self._maternal_beats = window.to_source(beats)
        residual = window.signal - mother.estimate_ecg(hers, window.valid, beats)
        return _Scene(window, beats, residual, MatchedFilter(residual, window.valid, beats))


def _followed(scene: _Scene, known: Indices) -> list[tuple[float, _Heart]]:
    """The heart of the last window, if it is still there, and its evidence to spare."""
    if len(known) == 0:
        return []
    heart = _match(scene, scene.matched.log_ratio(known, np.ones(len(known))), known)
    spare = heart.track.evidence - _SHARE_TO_KEEP * _evidence_needed(scene.window)
    lost = spare <= 0 or gate.follows_mother(heart.beats, scene.maternal_beats)
    return [] if lost else [(spare, heart)]


def _discovered(scene: _Scene, pitch_hz: float) -> list[tuple[float, _Heart]]:
    """The hearts that a blind search finds and the gate passes, and their evidence to spare."""
    if len(scene.maternal_beats) == 0:
        return []
    guesses = [
        guess
        for guess in search.guesses(scene.matched.weighted.sum(axis=0), pitch_hz)
        if not gate.follows_mother(guess.beats(), scene.maternal_beats)
    ]
    maternal_qrs = mother.median_beat(scene.window.signal, scene.maternal_beats)
    needed = _evidence_needed(scene.window)
    return [
        (heart.track.evidence - needed, heart)
        for heart in (_refine(scene, guess) for guess in guesses[:_GUESSES])
        if heart.track.evidence > needed
        and heart.track.is_rhythmic()
        and not gate.follows_mother(heart.beats, scene.maternal_beats)
        and gate.is_second_heart(heart.qrs, maternal_qrs, scene.maternal_beats)
    ]


def _evidence_needed(window: Window) -> float:
    seconds = window.valid.any(axis=0).sum() / FS_HZ
    leads = window.valid.any(axis=1).sum()
    return float(_EVIDENCE_BASE + _EVIDENCE_PER_LEAD * leads + _EVIDENCE_PER_S * seconds)


def _match(scene: _Scene, log_ratio: Floats, known: Indices) -> _Heart:
    found = track(log_ratio, known)
    beats = found.beats()
    return _Heart(found, beats, _qrs(scene, beats))


def _refine(scene: _Scene, guess: Track) -> _Heart:
    """Learn the QRS from the probable beats and the beats from the QRS, in turn."""
    for _ in range(_REFINEMENTS):
        weights = guess.probability / guess.probability.max()
        likely = weights > _LIKELY
        log_ratio = scene.matched.log_ratio(guess.positions[likely], weights[likely])
        heart = _match(scene, log_ratio, guess.beats())
        guess = heart.track
    return heart


def _qrs(scene: _Scene, beats: Indices) -> Floats:
    around = excerpts(scene.residual, beats, REACH, REACH)
    seen = excerpts(scene.window.valid, beats, REACH, REACH)
    return np.asarray(robust_mean(around, seen) * np.sqrt(np.hanning(2 * REACH + 1)))


def _on_r_peaks(heart: _Heart, scene: _Scene) -> _Heart:
    """Move the beats onto the tallest wave, if it is clearly not the one that they are on."""
    energy = np.sum(heart.qrs**2, axis=0)
    if energy.max() <= _OFF_PEAK * energy[REACH]:
        return heart
    beats = within(heart.beats + (int(energy.argmax()) - REACH), scene.residual.shape[1])
    return replace(heart, beats=beats, qrs=_qrs(scene, beats))


def _trace(residual: Floats, qrs: Floats) -> Floats:
    """The mix of the leads with the least noise, for an upright R as tall as the best lead's."""
    signal = band_pass(residual, *_TRACE_BAND_HZ)
    whiten = whitener(signal, _TRACE_SHRINKAGE)
    r_peak = qrs[:, REACH]
    weights = whiten.T @ whiten @ r_peak
    return np.asarray(weights @ signal * np.abs(r_peak).max() / (weights @ r_peak + TINY_MV2))


def _quality(found: Track) -> float:
    """How certain and how clear the beats of the last seconds are."""
    recent = found.positions > found.positions[-1] - _QUALITY_SPAN
    clarity = np.clip(found.log_ratio[recent] / _CLEAN_LOG_RATIO, 0, 1)
    probability = found.probability[recent]
    return min(float(probability**2 @ clarity / max(probability.sum(), 1.0)), 1.0)

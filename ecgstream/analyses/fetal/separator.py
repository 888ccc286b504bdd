"""The default method: cancel the mother, then match and track the baby."""

from dataclasses import dataclass
from itertools import cycle

import numpy as np

from ecgstream.analyses.fetal import cancellation, gate, search
from ecgstream.analyses.fetal.components import whitener
from ecgstream.analyses.fetal.extractor import FetalEstimate
from ecgstream.analyses.fetal.matched import REACH, MatchedFilter
from ecgstream.analyses.fetal.tracker import Track, track
from ecgstream.analyses.fetal.waves import excerpts, place, robust_mean
from ecgstream.analyses.fetal.window import (
    FS_HZ,
    NO_BEATS,
    TINY_MV2,
    AbdominalWindow,
    Floats,
    Indices,
    Mask,
    band_pass,
    prepare,
    span,
    within,
)
from ecgstream.block import Samples

# In windows. A search costs three times as much as following.
# The values in this file were chosen on adfecgdb, cinc2013 and degraded copies (docs/fetal.md).
_SEARCH_EVERY = 3
_REVIEW_EVERY = 12
_GUESSES = 2
_REFINEMENTS = 2
_LIKELY = 0.1  # of the highest probability, for a peak to shape the template

# A template that is learnt from noise also finds some evidence in it: the more leads and
# seconds there are to fit, the more.
_EVIDENCE_BASE = 38.0
_EVIDENCE_PER_LEAD = 2.5
_EVIDENCE_PER_S = 1.5
_SHARE_TO_KEEP = 0.7  # of that evidence keeps a heart that is already followed

_CLEARER = 1.5  # how much better another wave must be for the beats to move onto it
_TRACE_BAND_HZ = (8.0, 70.0)
_TRACE_SHRINKAGE = 0.01
_CLEAN_LOG_RATIO = 15.0  # beats this clear give a quality of 1
_QUALITY_SPAN = span(5.0)


@dataclass(frozen=True, slots=True, eq=False)
class _Separation:
    """A window, taken apart into the mother and the rest."""

    window: AbdominalWindow
    maternal_beats: cancellation.Beats
    residual: Floats
    matched: MatchedFilter

    def in_step(self, heart: Track, *, known: bool = False) -> bool:
        """Whether a heart keeps step with the mother's beats of either shape."""
        trains = self.maternal_beats
        return any(gate.follows_mother(heart.beats, hers, known=known) for hers in trains)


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
        self._centres_hz = cycle(search.QRS_CENTRES_HZ)
        self._maternal_beats = NO_BEATS
        self._fetal_beats = NO_BEATS
        self._fetal_qrs = np.empty((0, 0))

    def analyse(self, samples: Samples, start: int) -> FetalEstimate | None:
        self._windows += 1
        following = len(self._fetal_beats) > 0
        if not following and start > 0 and self._windows % _SEARCH_EVERY:
            return None
        searching = not following or self._windows % _REVIEW_EVERY == 0

        window = prepare(samples, start, self._fs)
        known = window.from_source(self._fetal_beats)
        parts = self._take_apart(window, known, searching)
        hearts = _followed(parts, known)
        if searching:
            hearts += _discovered(parts, next(self._centres_hz))
        if not hearts:
            self._fetal_beats = NO_BEATS
            return None

        _, found = max(hearts, key=lambda pair: pair[0])
        beats, trace = _show(parts, found.beats)
        self._fetal_beats = window.to_source(beats)
        self._fetal_qrs = _qrs(parts.residual, window.valid, beats)
        trace = window.to_source_rate(trace, len(samples))
        return FetalEstimate(self._fetal_beats, trace, _quality(found))

    def _take_apart(
        self, window: AbdominalWindow, fetal_beats: Indices, searching: bool
    ) -> _Separation:
        """Model the mother without the fetal beats known so far, lest her model absorb them."""
        hers = window.signal
        if len(fetal_beats):
            hers = hers - place(self._fetal_qrs, fetal_beats, hers.shape[1]) * window.valid
        known = window.from_source(self._maternal_beats)
        beats = cancellation.find_beats(hers, window.valid, known, searching)
        self._maternal_beats = window.to_source(beats.usual)
        residual = window.signal - cancellation.estimate_ecg(hers, window.valid, beats)
        return _Separation(window, beats, residual, MatchedFilter(residual, window.valid, beats))


def _followed(parts: _Separation, known: Indices) -> list[tuple[float, Track]]:
    """The heart of the last window, if it is still there, and its evidence to spare."""
    if len(known) == 0:
        return []
    heart = track(parts.matched.log_ratio(known, np.ones(len(known))), known)
    spare = heart.evidence - _SHARE_TO_KEEP * _evidence_needed(parts.window)
    lost = spare <= 0 or parts.in_step(heart, known=True)
    return [] if lost else [(spare, heart)]


def _discovered(parts: _Separation, centre_hz: float) -> list[tuple[float, Track]]:
    """The hearts that a blind search finds and the gate passes, and their evidence to spare."""
    hers, valid = parts.maternal_beats.merged(), parts.window.valid
    if len(hers) == 0:
        return []
    guesses = search.guesses(parts.matched.weighted.sum(axis=0), centre_hz)
    guesses = [guess for guess in guesses if not parts.in_step(guess)]
    maternal_qrs = cancellation.median_beat(parts.window.signal, parts.maternal_beats.usual)
    needed = _evidence_needed(parts.window)
    return [
        (heart.evidence - needed, heart)
        for heart in (_refine(parts.matched, guess) for guess in guesses[:_GUESSES])
        if heart.evidence > needed
        and heart.is_rhythmic()
        and not parts.in_step(heart)
        and gate.is_second_heart(_qrs(parts.residual, valid, heart.beats), maternal_qrs, hers)
    ]


def _evidence_needed(window: AbdominalWindow) -> float:
    seconds = window.valid.any(axis=0).sum() / FS_HZ
    leads = window.valid.any(axis=1).sum()
    return float(_EVIDENCE_BASE + _EVIDENCE_PER_LEAD * leads + _EVIDENCE_PER_S * seconds)


def _refine(matched: MatchedFilter, heart: Track) -> Track:
    """Learn the QRS from the probable beats and the beats from the QRS, in turn."""
    for _ in range(_REFINEMENTS):
        weights = heart.probability / heart.probability.max()
        likely = weights > _LIKELY
        heart = track(matched.log_ratio(heart.positions[likely], weights[likely]), heart.beats)
    return heart


def _qrs(signal: Floats, valid: Mask, beats: Indices) -> Floats:
    around, seen = excerpts(signal, beats, REACH, REACH), excerpts(valid, beats, REACH, REACH)
    return np.asarray(robust_mean(around, seen) * np.sqrt(np.hanning(2 * REACH + 1)))


def _show(parts: _Separation, beats: Indices) -> tuple[Indices, Floats]:
    """The beats moved onto their clearest wave, and the mix of the leads that shows it best.

    That wave is upright in the mix, and as tall as in the best lead.
    """
    signal = band_pass(parts.residual, *_TRACE_BAND_HZ)
    whiten = whitener(signal, _TRACE_SHRINKAGE)
    qrs = _qrs(signal, parts.window.valid, beats)
    snr = np.sum((whiten @ qrs) ** 2, axis=0) + TINY_MV2
    # Of two waves that are about as clear, stay on the same, or the R-R intervals would jump.
    peak = int(snr.argmax()) if snr.max() > _CLEARER * snr[REACH] else REACH
    mix = whiten.T @ whiten @ qrs[:, peak] * np.abs(qrs[:, peak]).max() / snr[peak]
    return within(beats + peak - REACH, signal.shape[1]), mix @ signal


def _quality(found: Track) -> float:
    """How certain and how clear the beats of the last seconds are."""
    recent = found.positions > found.positions[-1] - _QUALITY_SPAN
    strength = np.clip(found.log_ratio[recent] / _CLEAN_LOG_RATIO, 0, 1)
    probability = found.probability[recent]
    return min(float(probability**2 @ strength / max(probability.sum(), 1.0)), 1.0)

"""The fetal hearts that one window may hold: the one that was followed, and those of a search."""

from dataclasses import dataclass
from typing import NamedTuple

from ecgstream.analyses.fetal import cancellation, gate, search
from ecgstream.analyses.fetal.matched import REACH, MatchedFilter, Template
from ecgstream.analyses.fetal.tracker import Track, track
from ecgstream.analyses.fetal.waves import mean_wave
from ecgstream.analyses.fetal.window import AbdominalWindow, Floats, Indices, span

# The values in this file were chosen on adfecgdb, cinc2013 and degraded copies (docs/fetal.md).
_ENERGY_GUESSES = 2
_SHAPE_GUESSES = 3
_REFINEMENTS = 3
_FINALISTS = 2
_LIKELY = 0.02  # of the highest probability, for a peak to shape the template
_IN_STEP_SPAN = span(16.0)
# Logs of likelihood ratios. To be accepted, and to be kept once followed.
_EVIDENCE_IF_NEW, _EVIDENCE_IF_KNOWN = 5.0, -15.0
_RHYTHM_IF_NEW, _RHYTHM_IF_KNOWN = 5.0, 0.0
_CLEAR_BEAT = 5.0  # the evidence per beat, if a faint rhythm of the mother's could be meant


class Candidate(NamedTuple):
    """A QRS complex, and the beats that it finds."""

    template: Template
    track: Track

    @property
    def evidence(self) -> float:
        """That of the track, less what a template fitted to noise would find."""
        return self.track.evidence - self.template.cost


@dataclass(frozen=True, slots=True, eq=False)
class Separation:
    """A window, taken apart into the mother and the rest."""

    window: AbdominalWindow
    maternal_beats: cancellation.Beats
    residual: Floats
    matched: MatchedFilter

    def fit(self, peaks: Indices, probability: Floats, beats: Indices) -> Candidate:
        """Learn the QRS from the probable peaks, and the beats from the QRS."""
        weights = probability / probability.max()
        template = self.matched.learn(peaks[weights > _LIKELY], weights[weights > _LIKELY])
        return Candidate(template, track(self.matched.log_ratio(template), beats))

    def search(self, seed: int, *, faint: bool) -> list[Candidate]:
        """The best that blind guesses lead to. Looking for a ``faint`` heart costs more."""
        centre_hz = search.QRS_CENTRES_HZ[seed % len(search.QRS_CENTRES_HZ)]
        guesses = self._free(search.by_energy(self.matched.weighted, centre_hz))[:_ENERGY_GUESSES]
        if faint:
            guesses += self._free(search.by_shape(self.matched, seed))[:_SHAPE_GUESSES]
        found = [self._refine(guess) for guess in guesses]
        for _ in range(_REFINEMENTS - 1):
            found.sort(key=lambda each: -min(each.evidence, each.track.rhythm))
            found = [self._refine(each.track) for each in found[:_FINALISTS]]
        return found

    def accepts(self, heart: Candidate) -> bool:
        """Whether a new heart passes the gate."""
        beats, hers = heart.track.beats, self.maternal_beats
        return (
            heart.evidence > _EVIDENCE_IF_NEW
            and heart.track.rhythm > _RHYTHM_IF_NEW
            and min(len(beats), len(hers.usual)) > 1
            and (
                heart.track.evidence > _CLEAR_BEAT * len(beats)
                or not gate.may_be_hers(beats, hers.merged())
            )
            and not self._in_step(beats)
            and gate.is_second_heart(
                mean_wave(self.residual, self.window.valid, beats, REACH),
                cancellation.median_beat(self.window.signal, hers.usual),
                hers.merged(),
                beats,
            )
        )

    def keeps(self, heart: Candidate) -> bool:
        """Whether a heart that was accepted is still there."""
        return (
            heart.evidence > _EVIDENCE_IF_KNOWN
            and heart.track.rhythm > _RHYTHM_IF_KNOWN
            and not self._in_step(heart.track.beats, known=True)
        )

    def _refine(self, guess: Track) -> Candidate:
        return self.fit(guess.positions, guess.probability, guess.beats)

    def _free(self, guesses: list[Track]) -> list[Track]:
        return [guess for guess in guesses if not self._in_step(guess.beats)]

    def _in_step(self, beats: Indices, *, known: bool = False) -> bool:
        """Whether the latest beats keep step with the mother's beats of either shape."""
        latest = beats[beats > beats.max(initial=0) - _IN_STEP_SPAN]
        return any(gate.follows_mother(latest, hers, known=known) for hers in self.maternal_beats)

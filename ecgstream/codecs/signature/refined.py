"""Refining a bank by coding with it.

Each round codes the excerpts with both codecs, then refits the bank to what they were asked for:
the predictor, the two sets of vectors by alternating least squares, the gains, and the odds that
the entropy coder starts from.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgstream.codecs import rangecoder
from ecgstream.codecs.rangecoder import Integers
from ecgstream.codecs.settings import DEFAULT_ERROR_UV, Lead
from ecgstream.codecs.signature import bounded, fixed, syntax
from ecgstream.codecs.signature.bank import CORE_ENVELOPES, Bank, Refinement
from ecgstream.codecs.signature.excerpts import TrainingExcerpt
from ecgstream.codecs.signature.model import GAIN_CLASSES, PREDICTOR_BITS, unit_shapes
from ecgstream.codecs.signature.published import (
    PAPER_SIZES,
    Vectors,
    cut_frames,
    fit_gains,
    to_stored,
)
from ecgstream.errors import InputError

# These values were chosen on DS1 and two paced records of mitdb (docs/compression.md).
ROUNDS = 40
_FULL_ROUNDS = 8  # the rounds before these each take a share of the examples
_SHARES = 4
_LIVE_RATES_HZ = (125.0, 250.0, 360.0, 250.0, 360.0, 500.0, 1000.0)
_LIVE_BAND_HZ = (0.5, 40.0)
_FIXED_WEIGHT = 0.2  # brings the errors of the two codecs, in their units, to a like size
_SWEEPS = 3


class _Example(NamedTuple):
    """One excerpt as each use of the bank would meet it."""

    paper: Lead
    archive: Lead
    live: Lead


class _Terms(NamedTuple):
    """Terms that a codec chose: what each had to describe, with which pair, from which table."""

    wanted: Vectors
    pairs: Integers
    tables: Integers


class _Statistics:
    """What one round of coding has shown."""

    def __init__(self, bank: Bank) -> None:
        self.bank = bank
        self.shapes = unit_shapes(bank.core_model)
        self.predictor = bank.core_model.predictor / (1 << PREDICTOR_BITS)
        self.terms: list[_Terms] = []
        self.fixed_gains: list[Vectors] = []
        self.normal_matrix = np.zeros((bank.frame_length, 2 * bank.frame_length))
        self.odds = np.full(syntax.CONTEXT_COUNT, 2.0 ** (rangecoder.PROBABILITY_BITS - 1))
        self.odds_weights = np.ones(syntax.CONTEXT_COUNT)

    def code_fixed(self, samples: Lead) -> None:
        bank, length = self.bank, self.bank.frame_length
        goal = fixed.normalise(samples, bank)[2]
        plan = fixed.plan_frames(goal, bank, np.inf)
        before = cut_frames(fixed.render(bank.fixed_model, bank.gains, plan), length)[:-1]
        wanted = self._residuals(
            before * _FIXED_WEIGHT, cut_frames(goal, length)[1:] * _FIXED_WEIGHT
        )
        pairs = plan[:, fixed.SIGNATURE] * len(bank.envelopes) + plan[:, fixed.ENVELOPE]
        self.terms.append(_Terms(wanted, pairs, np.full(len(pairs), GAIN_CLASSES)))
        self.fixed_gains.append(np.abs((wanted * self.shapes[pairs]).sum(axis=1)) / _FIXED_WEIGHT)

    def code_bounded(self, samples: Lead, effort: bounded.Effort) -> None:
        length = self.bank.frame_length
        goal = cut_frames(samples, length) / bounded.unit_mv(DEFAULT_ERROR_UV)
        plan, level, trace = bounded.make_plan(
            samples[: goal.size], self.bank, DEFAULT_ERROR_UV, effort
        )
        places = np.arange(goal.size).reshape(goal.shape)
        lags = plan[:, syntax.LAG, None]
        wanted = self._residuals(
            trace[places] - (lags > 0) * trace[places - lags],
            goal - (lags > 0) * trace[places + length - lags],
        )
        for term in range(syntax.MAX_TERMS):
            has_term = plan[:, syntax.TERMS] > term
            levels, pairs = plan[:, syntax.FIRST_TERM + 2 * term :][:, :2].T
            tables = [syntax.gain_class(term, level) for level in range(len(syntax.GAINS))]
            chosen_tables = np.array(tables)[np.abs(levels[has_term])]
            self.terms.append(_Terms(wanted[has_term], pairs[has_term], chosen_tables))
            gains = np.sign(levels) * syntax.GAINS[np.abs(levels)]
            wanted = wanted - gains[:, None] * self.shapes[pairs]
        odds, seen = rangecoder.learnt(bounded.write_plan(plan, level, self.bank))
        weights = seen - syntax.PRIOR_WEIGHT
        self.odds += odds * weights
        self.odds_weights += weights

    def _residuals(self, before: Vectors, frames: Vectors) -> Vectors:
        """What the predictor missed. Weighting by the miss makes the next one save bits."""
        residuals: Vectors = frames - before @ self.predictor.T
        weights = 1 / (np.square(residuals).mean(axis=1, keepdims=True) + 4 * syntax.TOLERANCE**2)
        both = np.hstack([before, frames]) - before[:, -1:]
        self.normal_matrix += (both[:, : before.shape[1]] * weights).T @ both
        return residuals

    def better_bank(self) -> Bank:
        terms = _Terms(*map(np.concatenate, zip(*self.terms, strict=True)))
        priors = np.rint(self.odds / self.odds_weights).astype(np.uint16)
        refinement = Refinement(
            _fit_predictor(self.normal_matrix), _popularity(terms, len(self.shapes)), priors
        )
        gains = fit_gains(np.concatenate(self.fixed_gains), self.bank.frame_length)
        return Bank(*_fit_vectors(self.bank, terms), gains, refinement, self.bank.credit)


def refine(
    bank: Bank,
    excerpts: Sequence[TrainingExcerpt],
    seed: int = 0,
    rounds: int = ROUNDS,
    progress: Callable[[], object] = lambda: None,
) -> Bank:
    """A better bank of the same size. ``progress`` is called after each round."""
    check_refinable(bank.frame_length)
    examples = list(_examples(excerpts))
    bank = _first_guess(bank, examples, np.random.default_rng(seed))
    for remaining in range(rounds, 0, -1):
        shares = 1 if remaining <= _FULL_ROUNDS else min(_SHARES, len(examples))
        statistics = _Statistics(bank)
        for example in examples[remaining % shares :: shares]:
            statistics.code_fixed(example.paper)
            statistics.code_bounded(example.archive, bounded.ARCHIVE)
            statistics.code_bounded(example.live, bounded.LIVE)
        bank = statistics.better_bank()
        progress()
    return bank


def check_refinable(length: int) -> None:
    """Refuse a frame length whose banks are too large to search pair by pair."""
    lengths = [length for length, sizes in PAPER_SIZES.items() if sizes[1] <= CORE_ENVELOPES]
    if length not in lengths:
        raise InputError(f"--refine needs a --length of {' or '.join(map(str, lengths))}")


def _examples(excerpts: Sequence[TrainingExcerpt]) -> Iterator[_Example]:
    from scipy.signal import butter, sosfilt

    for number, excerpt in enumerate(excerpts):
        fs = _LIVE_RATES_HZ[number % len(_LIVE_RATES_HZ)]
        live = excerpt.at(fs)
        live = sosfilt(butter(2, _LIVE_BAND_HZ, "bandpass", fs=fs, output="sos"), live - live[0])
        yield _Example(excerpt.as_in_paper(), excerpt.samples[: len(excerpt.samples) // 2], live)


def _first_guess(bank: Bank, examples: Sequence[_Example], random: np.random.Generator) -> Bank:
    """Envelopes that are real frames, the stronger ones more often, under gentle signatures."""
    length = bank.frame_length
    signatures, envelopes = PAPER_SIZES[length]
    slopes = np.concatenate([cut_frames(np.diff(example.paper), length) for example in examples])
    frames = slopes.cumsum(axis=1)
    strength = np.linalg.norm(frames, axis=1)
    chosen = random.choice(frames, envelopes, p=strength / strength.sum())
    ripples = 0.15 * random.standard_normal((signatures, length)).cumsum(axis=1)
    gentle = np.exp(ripples - ripples.mean(axis=1, keepdims=True))
    start = Bank(to_stored(gentle), to_stored(chosen), bank.gains)
    refinement = Refinement(
        start.core_model.predictor,
        np.zeros((GAIN_CLASSES, signatures * envelopes), np.uint8),
        np.full(syntax.CONTEXT_COUNT, 1 << rangecoder.PROBABILITY_BITS - 1, np.uint16),
    )
    return Bank(start.signatures, start.envelopes, bank.gains, refinement, bank.credit)


def _fit_predictor(normal_matrix: Vectors) -> NDArray[np.int16]:
    """Least squares on differences from the last sample, so that an offset carries over exactly."""
    gram, cross = np.hsplit(normal_matrix, 2)
    ridge = (1e-4 * np.trace(gram) / len(gram) + 1e-9) * np.eye(len(gram))
    weights = np.rint(np.linalg.solve(gram + ridge, cross).T * (1 << PREDICTOR_BITS))
    weights[:, -1] = (1 << PREDICTOR_BITS) - weights[:, :-1].sum(axis=1)
    predictor: NDArray[np.int16] = weights.astype(np.int16)
    return predictor


def _fit_vectors(bank: Bank, terms: _Terms) -> tuple[NDArray[np.int16], NDArray[np.int16]]:
    """Refit the envelopes and the signatures in turn, each element by least squares."""
    sets = [bank.signatures / 32767, bank.envelopes / 32767]
    pair_count, length = len(sets[0]) * len(sets[1]), bank.frame_length
    shapes = unit_shapes(bank.core_model)
    dots = (terms.wanted * shapes[terms.pairs]).sum(axis=1)
    # Each pair's wish: the mean of its frames, weighted as least squares has it.
    sums = [np.bincount(terms.pairs, dots * column, pair_count) for column in terms.wanted.T]
    energies = np.bincount(terms.pairs, dots**2, pair_count).astype(np.float64)
    inertia = np.median(energies) + 1  # keeps a pair that was hardly chosen where it is
    weights = energies[:, None] + inertia
    wishes = (np.stack(sums, axis=1) + inertia * shapes) / weights
    wishes = wishes.reshape(len(sets[0]), len(sets[1]), length)
    weights = weights.reshape(*wishes.shape[:2], 1)
    for sweep in range(2 * _SWEEPS):
        held = sweep % 2
        products = sets[0][:, None] * sets[1]
        scales = (products * wishes).sum(2, keepdims=True) / np.square(products).sum(
            2, keepdims=True
        )
        factors = scales * np.expand_dims(sets[held], 1 - held)
        numerators = (weights * factors * wishes).sum(axis=held)
        sets[1 - held] = numerators / ((weights * factors**2).sum(axis=held) + 1e-12)
    return to_stored(sets[0]), to_stored(sets[1])


def _popularity(terms: _Terms, pair_count: int) -> NDArray[np.uint8]:
    """Each table's counts, leaning on those of all tables where its own are few."""
    cells = terms.tables * pair_count + terms.pairs
    counts = np.bincount(cells, minlength=(GAIN_CLASSES + 1) * pair_count).reshape(-1, pair_count)
    smoothed = counts[:GAIN_CLASSES] + 0.02 * counts[:GAIN_CLASSES].sum(axis=0) + 0.3
    popularity: NDArray[np.uint8] = np.rint(8 * np.log2(smoothed / smoothed.min())).astype(np.uint8)
    return popularity

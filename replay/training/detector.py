"""Trains the default detector's two networks: ``python -m replay.training.detector``.

The detector's features depend on its own earlier decisions. So each round runs the networks of the
round before over new clips, and learns from the situations that they get themselves into.
"""

import numpy as np
from numpy.typing import NDArray

from ecgstream.beats.auto.detector import (
    CLEARLY,
    CLEARLY_NOT,
    EARLY_WEIGHTS,
    LATE_WEIGHTS,
    next_candidate,
)
from ecgstream.beats.auto.evidence import (
    ENERGY_LAG_TICKS,
    Evidence,
    extend_evidence,
    new_evidence_buffer,
    next_peak,
)
from ecgstream.beats.auto.features import (
    EARLY_FEATURES,
    LATE_FEATURES,
    LATE_TICKS,
    describe_early,
    describe_late,
)
from ecgstream.beats.auto.state import DetectorState, learn_beat, learn_other, new_detector_state
from ecgstream.beats.peaks import is_artefact, tallest_lead
from ecgstream.beats.window import HISTORY_TICKS, LAG_TICKS, ticks
from ecgstream.dsp.jit import kernel
from ecgstream.dsp.network import Inputs, Layer, classify, new_inputs
from ecgstream.dsp.weights import save_weights
from replay.training.clips import Example, examples
from replay.training.fitting import TrainingSet, fit, layers_of, new_network

# The clips of each round, and the epochs over their candidates.
_ROUNDS = ((300, 2), (1000, 3), (3000, 4), (11000, 7))
_MATCH_TICKS = ticks(0.12)
_EASY = 0.003
_EASY_KEPT = 0.15


@kernel
def _merit(evidence: Evidence, column: int, beat: int) -> float:
    nearness = np.exp(-(((column - beat) / 12) ** 2))
    return float(nearness * evidence.detection_function[0, column + ENERGY_LAG_TICKS])


@kernel
def _best_peaks(example: Example, evidence: Evidence) -> NDArray[np.int64]:
    """For each true beat, the first strong peak near it, or -1."""
    best = np.full(len(example.beats), -1)
    for index, beat in enumerate(example.beats):
        stop = min(beat + _MATCH_TICKS + 1, len(example.unscored) - LATE_TICKS)
        column, merit = next_peak(evidence, beat - _MATCH_TICKS, stop), 0.0
        while column < stop:
            if _merit(evidence, column, beat) > 2.5 * merit:
                best[index], merit = column, _merit(evidence, column, beat)
            column = next_peak(evidence, column + 1, stop)
    return best


@kernel
def _truth(example: Example, best: NDArray[np.int64], last: int, column: int) -> tuple[bool, float]:
    """Whether accepting a candidate would be right, and how much the choice matters."""
    for index in range(np.searchsorted(example.beats, column - _MATCH_TICKS), len(best)):
        beat = example.beats[index]
        if beat > column + _MATCH_TICKS:
            break
        if abs(last - beat) > _MATCH_TICKS:
            # An early peak of a real beat only costs timing.
            return column >= best[index], 1.0 if column >= best[index] else 0.3
    return False, 1.0


@kernel
def _run(
    example: Example,
    evidence: Evidence,
    state: DetectorState,
    inputs: Inputs,
    early_net: tuple[Layer, ...],
    late_net: tuple[Layer, ...],
    teacher_forced: bool,
    errors: tuple[int, int, float],
) -> tuple[NDArray[np.float32], NDArray[np.bool_], NDArray[np.float32]]:
    """Features, live leads, and target, weight and both probabilities for every candidate.

    ``errors`` is two columns between which the decisions are random, and their chance of a beat:
    the networks must learn to recover from a state that is wrong.
    """
    window, best = example.window, _best_peaks(example, evidence)
    leads, columns = window.clean.shape
    features = np.zeros((columns // 6, 2, len(LATE_FEATURES)), np.float32)
    live, outcomes = (
        np.zeros((len(features), 2), np.bool_),
        np.zeros((len(features), 4), np.float32),
    )
    stop, count = columns - LATE_TICKS, 0
    column = next_candidate(window, evidence, state, HISTORY_TICKS + LAG_TICKS, stop)
    while column < stop:
        describe_early(window, evidence, state, column, inputs)
        describe_late(window, evidence, state, column, inputs)
        target, weight = _truth(example, best, state.timing.last_tick - window.origin, column)
        early = late = classify(early_net, inputs)
        if teacher_forced:
            early = late = 0.6 + 0.4 * np.random.random() if target else 0.1  # noqa: NPY002
        elif CLEARLY_NOT < early < CLEARLY:
            late = classify(late_net, inputs)
        if is_artefact(window, tallest_lead(window, column), column):
            late = 0.0
        elif not example.unscored[column]:
            for lead in range(leads):
                live[count, lead] = inputs.lead_weights[lead] > 0
                for feature in range(len(LATE_FEATURES)):
                    features[count, lead, feature] = inputs.features[lead, feature]
            outcomes[count, 0], outcomes[count, 1] = target, weight
            outcomes[count, 2], outcomes[count, 3] = early, late
            count += 1
        if errors[0] <= column < errors[1]:
            late = 0.99 if np.random.random() < errors[2] else 0.01  # noqa: NPY002
        if late > 0.5:
            learn_beat(window, evidence, state, column, late)
        else:
            learn_other(window, evidence, state, column, late)
        column = next_candidate(window, evidence, state, column + 1, stop)
    return features[:count], live[:count], outcomes[:count]


@kernel
def _seed_kernels(seed: int) -> None:
    np.random.seed(seed)  # noqa: NPY002


def _collect(
    seed: int, clips: int, early_net: tuple[Layer, ...], late_net: tuple[Layer, ...]
) -> tuple[TrainingSet, NDArray[np.bool_]]:
    """The candidates of a round, and which of them are unsure enough for the late classifier."""
    rng = np.random.default_rng(seed)
    _seed_kernels(seed)
    parts, doubtful, wrong, beats = [], [], 0, 0
    for example in examples(seed, clips):
        leads = len(example.window.clean)
        evidence = extend_evidence(example.window, example.window.align(new_evidence_buffer(leads)))
        start = int(rng.integers(len(example.unscored)))
        length = ticks(rng.uniform(1, 10)) if rng.random() < 0.25 else 0
        errors = (start, start + length, float(rng.choice([0, 0, 0.4])))
        state, inputs = new_detector_state(leads), new_inputs(LATE_FEATURES, leads)
        features, live, outcomes = _run(
            example, evidence, state, inputs, early_net, late_net, seed == 0, errors
        )
        target, weight, early, late = outcomes.T
        wrong, beats = wrong + np.sum(np.abs(late - target) > 0.5), beats + len(example.beats)
        easy = np.abs(early - target) < _EASY
        kept = ~easy | (rng.random(len(easy)) < _EASY_KEPT)
        weight = np.where(easy, weight / _EASY_KEPT, weight)
        parts.append(
            TrainingSet(features[kept].astype(np.float16), live[kept], target[kept], weight[kept])
        )
        doubtful.append((np.minimum(early, 1 - early) > _EASY)[kept])
    print(f"round {seed}: {100 * wrong / beats:.2f} wrong decisions in 100 beats", flush=True)
    return TrainingSet.join(parts), np.concatenate(doubtful)


def main() -> None:
    early_net = new_network(len(EARLY_FEATURES), 64, 32)
    late_net = new_network(len(LATE_FEATURES), 128, 64)
    for seed, (clips, epochs) in enumerate(_ROUNDS):
        training_set, doubtful = _collect(seed, clips, layers_of(early_net), layers_of(late_net))
        early_loss = fit(early_net, training_set, epochs)
        late_loss = fit(
            late_net, TrainingSet._make(column[doubtful] for column in training_set), epochs
        )
        print(f"  {len(doubtful)} candidates, losses {early_loss:.4f} and {late_loss:.4f}")
        save_weights(EARLY_WEIGHTS, layers_of(early_net), EARLY_FEATURES)
        save_weights(LATE_WEIGHTS, layers_of(late_net), LATE_FEATURES)


if __name__ == "__main__":
    main()

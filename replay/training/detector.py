"""Trains the default detector's two networks: ``python -m replay.training.detector``.

The detector's features depend on its own earlier decisions. So each round runs the networks of the
round before over new clips, and learns from the situations that they get themselves into.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecgstream.beats import auto
from ecgstream.beats.auto.detector import (
    CLEARLY,
    CLEARLY_NOT,
    Workspace,
    new_workspace,
    next_candidate,
)
from ecgstream.beats.auto.evidence import (
    ENERGY_LAG_TICKS,
    Evidence,
    evidence_scroll,
    gather,
    next_hump,
)
from ecgstream.beats.auto.features import (
    FEATURES,
    FIRST_LOOK_FEATURES,
    SECOND_LOOK_TICKS,
    first_look,
    second_look,
)
from ecgstream.beats.auto.memory import Memory, learn_beat, learn_other, new_memory
from ecgstream.beats.peaks import is_artefact, tallest_lead
from ecgstream.beats.window import HISTORY_TICKS, LAG_TICKS, ticks
from ecgstream.dsp.jit import kernel
from ecgstream.dsp.network import Layer, weigh_leads
from replay.training.clips import Example, examples
from replay.training.fitting import Lessons, fit, layers_of, new_network, save

# The clips of each round, and the epochs over their lessons.
_ROUNDS = ((300, 2), (1000, 3), (3000, 4), (11000, 7))
_MATCH_TICKS = ticks(0.12)
_EASY = 0.003
_EASY_KEPT = 0.15


@kernel
def _merit(evidence: Evidence, column: int, beat: int) -> float:
    nearness = np.exp(-(((column - beat) / 12) ** 2))
    return float(nearness * evidence.salience[0, column + ENERGY_LAG_TICKS])


@kernel
def _best_humps(example: Example, evidence: Evidence) -> NDArray[np.int64]:
    """For each true beat, the first strong hump near it, or -1."""
    best = np.full(len(example.beats), -1)
    for index, beat in enumerate(example.beats):
        stop = min(beat + _MATCH_TICKS + 1, len(example.unscored) - SECOND_LOOK_TICKS)
        column, merit = next_hump(evidence, beat - _MATCH_TICKS, stop), 0.0
        while column < stop:
            if _merit(evidence, column, beat) > 2.5 * merit:
                best[index], merit = column, _merit(evidence, column, beat)
            column = next_hump(evidence, column + 1, stop)
    return best


@kernel
def _truth(example: Example, best: NDArray[np.int64], last: int, column: int) -> tuple[bool, float]:
    """Whether accepting a candidate would be right, and how much the choice matters."""
    for index in range(np.searchsorted(example.beats, column - _MATCH_TICKS), len(best)):
        beat = example.beats[index]
        if beat > column + _MATCH_TICKS:
            break
        if abs(last - beat) > _MATCH_TICKS:
            # An early hump of a real beat only costs timing.
            return column >= best[index], 1.0 if column >= best[index] else 0.3
    return False, 1.0


@kernel
def _run(
    example: Example,
    evidence: Evidence,
    memory: Memory,
    work: Workspace,
    first: tuple[Layer, ...],
    second: tuple[Layer, ...],
    coached: bool,
    slip: tuple[int, int, float],
) -> tuple[NDArray[np.float32], NDArray[np.bool_], NDArray[np.float32]]:
    """Features, live leads, and target, weight and both probabilities for every candidate.

    Between the first two columns of ``slip`` the decisions are random, with its chance of a beat:
    the networks must learn to recover from a memory that is wrong.
    """
    window, best = example.window, _best_humps(example, evidence)
    leads, columns = window.clean.shape
    features = np.zeros((columns // 6, 2, FEATURES), np.float32)
    live, outcomes = (
        np.zeros((len(features), 2), np.bool_),
        np.zeros((len(features), 4), np.float32),
    )
    stop, count = columns - SECOND_LOOK_TICKS, 0
    column = next_candidate(window, evidence, memory, HISTORY_TICKS + LAG_TICKS, stop)
    while column < stop:
        first_look(window, evidence, memory, column, work.features, work.trust)
        second_look(window, evidence, memory, column, work.features)
        target, weight = _truth(example, best, memory.rhythm.last_tick - window.origin, column)
        early = late = weigh_leads(first, work.features, work.trust, work.scratch)
        if coached:
            early = late = 0.6 + 0.4 * np.random.random() if target else 0.1  # noqa: NPY002
        elif CLEARLY_NOT < early < CLEARLY:
            late = weigh_leads(second, work.features, work.trust, work.scratch)
        if is_artefact(window, tallest_lead(window, column), column):
            late = 0.0
        elif not example.unscored[column]:
            for lead in range(leads):
                live[count, lead] = work.trust[lead] > 0
                for feature in range(FEATURES):
                    features[count, lead, feature] = work.features[lead, feature]
            outcomes[count, 0], outcomes[count, 1] = target, weight
            outcomes[count, 2], outcomes[count, 3] = early, late
            count += 1
        if slip[0] <= column < slip[1]:
            late = 0.99 if np.random.random() < slip[2] else 0.01  # noqa: NPY002
        if late > 0.5:
            learn_beat(window, evidence, memory, column, late)
        else:
            learn_other(window, evidence, memory, column, late)
        column = next_candidate(window, evidence, memory, column + 1, stop)
    return features[:count], live[:count], outcomes[:count]


@kernel
def _seed_kernels(seed: int) -> None:
    np.random.seed(seed)  # noqa: NPY002


def _harvest(
    seed: int, clips: int, first: tuple[Layer, ...], second: tuple[Layer, ...]
) -> tuple[Lessons, NDArray[np.bool_]]:
    """The lessons of a round, and which of them are near enough to doubt for a second look."""
    rng = np.random.default_rng(seed)
    _seed_kernels(seed)
    parts, doubtful, wrong, beats = [], [], 0, 0
    for example in examples(seed, clips):
        leads = len(example.window.clean)
        evidence = gather(example.window, evidence_scroll(leads).beside(example.window))
        start = int(rng.integers(len(example.unscored)))
        length = ticks(rng.uniform(1, 10)) if rng.random() < 0.25 else 0
        slip = (start, start + length, float(rng.choice([0, 0, 0.4])))
        memory, work = new_memory(leads), new_workspace(leads)
        features, live, outcomes = _run(
            example, evidence, memory, work, first, second, seed == 0, slip
        )
        target, weight, early, late = outcomes.T
        wrong, beats = wrong + np.sum(np.abs(late - target) > 0.5), beats + len(example.beats)
        easy = np.abs(early - target) < _EASY
        kept = ~easy | (rng.random(len(easy)) < _EASY_KEPT)
        weight = np.where(easy, weight / _EASY_KEPT, weight)
        parts.append(
            Lessons(features[kept].astype(np.float16), live[kept], target[kept], weight[kept])
        )
        doubtful.append((np.minimum(early, 1 - early) > _EASY)[kept])
    print(f"round {seed}: {100 * wrong / beats:.2f} wrong decisions in 100 beats", flush=True)
    return Lessons.join(parts), np.concatenate(doubtful)


def main() -> None:
    first = new_network(FIRST_LOOK_FEATURES, 64, 32)
    second = new_network(FEATURES, 128, 64)
    for seed, (clips, epochs) in enumerate(_ROUNDS):
        lessons, doubtful = _harvest(seed, clips, layers_of(first), layers_of(second))
        first_loss = fit(first, lessons, epochs)
        second_loss = fit(second, Lessons._make(column[doubtful] for column in lessons), epochs)
        print(f"  {len(doubtful)} lessons, losses {first_loss:.4f} and {second_loss:.4f}")
        save(first, Path(auto.__file__).with_name("first_look.npz"))
        save(second, Path(auto.__file__).with_name("second_look.npz"))


if __name__ == "__main__":
    main()

"""Turn the evidence for a fetal beat at each instant into the probability of one.

The model is a hidden Markov chain over candidate peaks. A run of beats may start and stop at any
time; within a run, each R-R interval is probably close to the one before. No rate between 48 and
250 bpm is preferred. The forward-backward algorithm sums over all runs at once.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgstream.analyses.fetal.waves import peaks
from ecgstream.analyses.fetal.window import FS_HZ, NO_BEATS, Floats, Indices, span
from ecgstream.dsp.jit import kernel

# The values in this file were chosen on adfecgdb, cinc2013 and degraded copies (docs/fetal.md).
_SHORTEST_RR = span(0.24)
_LONGEST_RR = span(1.25)
_CANDIDATE_SPACING = span(0.016)
_MAX_LOG_RATIO = 50.0

_STARTS_PER_S = 0.01
_STOP_CHANCE = 0.002
_EDGE = span(0.5)
_HIDDEN_CHANCE = 0.003
"""That a beat leaves no sign, as under an artefact."""
_LOOKALIKES_PER_S = 0.01
# How an interval differs from the last: a mixture of Laplace distributions, for the heart's own
# jitter, a change of rate, and an ectopic beat.
_JITTER_RANGE_S = (0.004, 0.025)
_USUAL_JITTER_S = 0.01
_USUAL_JITTER_WEIGHT = 3
_OTHER_SCALES_S = (0.03, 0.25)
_CHANGE_SHARES = np.array([0.93, 0.065, 0.005])
_CHANGES_S = np.arange(_LONGEST_RR + 1)[:, None] / FS_HZ

_NEAR = span(0.04)
_LEAST_PROBABILITY = 0.5  # more likely than not
_LEAST_LOG_RATIO = -2.0  # below this the signal speaks against a beat
_STRETCH = span(0.2)
_RANDOM_CHANCES = np.array([0.0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.65])


@dataclass(frozen=True, eq=False)
class Track:
    """The candidate peaks of a window, and what the model makes of them."""

    positions: Indices
    log_ratio: Floats
    """The evidence of each peak on its own."""
    mass_s: Floats
    """The likelihood ratio, integrated over each peak."""
    probability: Floats
    evidence: float
    """The log of how much likelier the window is with a fetal heart than without."""

    @cached_property
    def beats(self) -> Indices:
        """The peaks near which a beat is more likely than not, and that show some sign of it.

        The rhythm alone never makes a beat: where the signal says there is none, there is none.
        """
        before = np.concatenate([[0], np.cumsum(self.probability)])
        first = np.searchsorted(self.positions, self.positions - _NEAR)
        last = np.searchsorted(self.positions, self.positions + _NEAR)
        likely = before[last] - before[first] > _LEAST_PROBABILITY
        likely &= self.log_ratio > _LEAST_LOG_RATIO
        by_position = np.zeros(self.positions[-1] + 1)
        by_position[self.positions[likely]] = self.probability[likely]
        found = peaks(by_position, _SHORTEST_RR // 2)
        return found[by_position[found] > 0]

    def is_rhythmic(self) -> bool:
        """Whether a heart explains the peaks better than artefacts at random times would."""
        by_stretch = np.bincount(self.positions // _STRETCH, self.mass_s) / (_STRETCH / FS_HZ)
        chances = _RANDOM_CHANCES[:, None]
        return bool(self.evidence > np.log(1 - chances + chances * by_stretch).sum(axis=1).max())


def track(log_ratio: Floats, known: Indices = NO_BEATS) -> Track:
    """Track the beats, given each sample's log likelihood ratio of a beat against noise.

    The beats ``known`` so far serve only to tell how steady this heart is.
    """
    positions = peaks(log_ratio, _CANDIDATE_SPACING)
    borders = np.concatenate([[0], (positions[1:] + positions[:-1]) // 2])
    ratio = np.exp(np.clip(log_ratio, -_MAX_LOG_RATIO, _MAX_LOG_RATIO)) + _HIDDEN_CHANCE
    mass_s = np.add.reduceat(ratio, borders) / FS_HZ
    # Artefacts can look like a beat, so no single peak may prove more than they allow. That also
    # bounds a window's evidence below 650, which a float can hold without rescaling.
    mass_s /= 1 + _LOOKALIKES_PER_S * mass_s

    first = np.searchsorted(positions, positions - _LONGEST_RR)
    last = np.searchsorted(positions, positions - _SHORTEST_RR, side="right")
    # A run may be under way when the window starts, and when it ends.
    start = np.where(positions < _EDGE, 1.0, _STARTS_PER_S)
    stop = np.where(positions >= len(log_ratio) - _EDGE, 1.0, _STOP_CHANCE)
    probability, total = _forward_backward(
        positions, mass_s, first, last, start, stop, _change_density(known)
    )
    return Track(positions, log_ratio[positions], mass_s, probability, float(np.log(total)))


def _change_density(beats: Indices) -> Floats:
    """Per second, for each difference in samples between one interval and the next."""
    changes_s = np.abs(np.diff(beats, 2)) / FS_HZ
    changes_s = changes_s[changes_s < 3 * _JITTER_RANGE_S[1]]
    jitter_s = np.append(changes_s, [_USUAL_JITTER_S] * _USUAL_JITTER_WEIGHT).mean()
    scales_s = np.array([np.clip(jitter_s, *_JITTER_RANGE_S), *_OTHER_SCALES_S])
    return np.asarray(np.exp(-_CHANGES_S / scales_s) / (2 * scales_s) @ _CHANGE_SHARES)


@kernel
def _forward_backward(
    at: Indices,
    weight: Floats,
    first: Indices,
    last: Indices,
    start: Floats,
    stop: Floats,
    density: Floats,
) -> tuple[Floats, float]:
    """Candidate j may follow candidates ``first[j]`` up to ``last[j]``.

    ``pair[j, i - first[j]]`` sums the histories that end with beats at i and j, ``opening[j]``
    those in which j starts a run, and ``idle[j]`` those with no run open and no beat from j on.
    """
    n = len(at)
    width = 1
    for j in range(n):
        width = max(width, last[j] - first[j])
    pair, opening, idle = np.zeros((n, width)), np.zeros(n), np.ones(n + 1)
    for j in range(n):
        ending = opening[j] = idle[last[j]] * start[j] * weight[j]
        for i in range(first[j], last[j]):
            rr, total = at[j] - at[i], opening[i]
            for h in range(first[i], last[i]):
                total += pair[i, h - first[i]] * density[abs(rr - at[i] + at[h])]
            pair[j, i - first[j]] = total * weight[j]
            ending += total * weight[j]
        idle[j + 1] = idle[j] + ending * stop[j]

    # The same sums from the other end: the derivatives of the total by each of those above.
    pair_on, opening_on, idle_on = np.zeros((n, width)), np.zeros(n), np.zeros(n + 1)
    idle_on[n] = 1.0
    probability = np.zeros(n)
    for j in range(n - 1, -1, -1):
        closing = idle_on[j + 1] * stop[j]
        idle_on[j] += idle_on[j + 1]
        idle_on[last[j]] += (opening_on[j] + closing) * start[j] * weight[j]
        through = opening[j] * (opening_on[j] + closing)
        for i in range(first[j], last[j]):
            rr, onward = at[j] - at[i], pair_on[j, i - first[j]] + closing
            through += pair[j, i - first[j]] * onward
            onward *= weight[j]
            opening_on[i] += onward
            for h in range(first[i], last[i]):
                pair_on[i, h - first[i]] += onward * density[abs(rr - at[i] + at[h])]
        probability[j] = through / idle[n]
    return probability, idle[n]

"""Turn the evidence for a fetal beat at each instant into the probability of one.

The model is a hidden Markov chain over candidate peaks. A run of beats may start and stop at any
time; within a run, each R-R interval is probably close to the one before. No rate between 50 and
240 bpm is preferred. The forward-backward algorithm sums over all runs at once.
"""

from dataclasses import dataclass

import numpy as np

from ecgstream.fetal.window import FS_HZ, Floats, Indices, peaks, span
from ecgstream.jit import kernel

SHORTEST_RR = span(0.24)
LONGEST_RR = span(1.25)

_CANDIDATE_SPACING = span(0.016)
_NEAR = span(0.04)
LEAST = 0.5
STARTS_PER_S = 0.01
STOP_CHANCE = 0.002
HIDDEN_CHANCE = 0.003
LOOKALIKES_PER_S = 0.01
_MAX_LOG_RATIO = 50.0


def _change_density(scales=(0.007, 0.03, 0.25), shares=(0.92, 0.07, 0.01)) -> Floats:
    """Per second, by the difference of two successive intervals: steady, changing, or ectopic."""
    change_s = np.arange(LONGEST_RR + 1)[:, None] / FS_HZ
    scales_s = np.array(scales)
    return np.asarray(np.exp(-change_s / scales_s) / (2 * scales_s) @ shares)


_CHANGE_DENSITY = _change_density()


@dataclass(frozen=True, slots=True, eq=False)
class Track:
    """The candidate peaks of a window, and what the model makes of them."""

    positions: Indices
    probability: Floats
    log_ratio: Floats
    """The evidence of each peak on its own."""
    evidence: float
    """The log of how much likelier the window is with a fetal heart than without."""

    def beats(self, least_log_ratio: float) -> Indices:
        """The peaks near which a beat is more likely than not, and which show some sign of it."""
        before = np.concatenate([[0], np.cumsum(self.probability)])
        first, last = np.searchsorted(self.positions, self.positions + [[-_NEAR], [_NEAR]])
        likely = (before[last] - before[first] > LEAST) & (self.log_ratio > least_log_ratio)
        by_position = np.zeros(self.positions[-1] + 1)
        by_position[self.positions[likely]] = self.probability[likely]
        found = peaks(by_position, SHORTEST_RR // 2)
        return found[by_position[found] > 0]


def track(log_ratio: Floats) -> Track:
    """Track the beats, given each sample's log likelihood ratio of a beat against noise."""
    positions = peaks(log_ratio, _CANDIDATE_SPACING)
    borders = np.concatenate([[0], (positions[1:] + positions[:-1]) // 2])
    ratio = np.exp(np.minimum(log_ratio, _MAX_LOG_RATIO)) + HIDDEN_CHANCE
    mass_s = np.add.reduceat(ratio, borders) / FS_HZ
    # Artefacts can look like a beat, so no single peak may prove more than they allow. This
    # also bounds the products below, which need no rescaling.
    weights = mass_s / (1 + LOOKALIKES_PER_S * mass_s)

    first = np.searchsorted(positions, positions - LONGEST_RR)
    last = np.searchsorted(positions, positions - SHORTEST_RR, side="right")
    # A run may be under way when the window starts, and when it ends.
    edge = span(0.5)
    start = np.where(positions < edge, 1.0, STARTS_PER_S)
    stop = np.where(positions >= len(log_ratio) - edge, 1.0, STOP_CHANCE)
    probability, total = _forward_backward(
        positions, weights, first, last, start, stop, _CHANGE_DENSITY
    )
    return Track(positions, probability, log_ratio[positions], float(np.log(total)))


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

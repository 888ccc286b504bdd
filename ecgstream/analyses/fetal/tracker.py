"""Turn the evidence for a fetal beat at each instant into the probability of one.

The model is a hidden Markov chain over candidate peaks. A run of beats may start and stop at any
time; within a run, each R-R interval is probably close to the one before, and a little nearer to
the heart's usual one. Any rate from 48 to 250 bpm will do. The forward-backward algorithm sums over
all runs at once.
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
_STOP_CHANCE = 0.0005
_EDGE = span(0.5)
_HIDDEN_CHANCE = 0.003
"""That a beat leaves no sign, as under an artefact."""
_LOOKALIKES_PER_S = 0.01
# How an interval differs from the last: by a Laplace distribution for the heart's own jitter, by
# another for a change of rate, or by any amount at an ectopic beat.
_JITTER_RANGE_S = (0.004, 0.025)
_USUAL_JITTER_S = 0.007
_USUAL_JITTER_WEIGHT = 3
_JITTER_SHARE = 0.85  # of the mean error; the rest is from changes of rate
_RATE_CHANGE_S = 0.025
_CHANGE_SHARES = np.array([0.93, 0.065])
_ECTOPIC_PER_S = 0.007
_LARGEST_CHANGE = span(0.08)
_CHANGES_S = np.arange(2 * _LARGEST_CHANGE)[:, None] / FS_HZ
# An interval tends back to the heart's usual one: by this share, but too little to hide a fall.
_RETURN = 0.35
_LARGEST_RETURN = span(0.012)
_INTERVALS_FOR_USUAL = 8
_UNIT = 1e-260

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
        likely = self.certainty(self.positions) > _LEAST_PROBABILITY
        likely &= self.log_ratio > _LEAST_LOG_RATIO
        by_position = np.zeros(self.positions[-1] + 1)
        by_position[self.positions[likely]] = self.probability[likely]
        found = peaks(by_position, _SHORTEST_RR // 2)
        return found[by_position[found] > 0]

    def certainty(self, positions: Indices) -> Floats:
        """The probability of a beat near each position."""
        before = np.concatenate([[0], np.cumsum(self.probability)])
        first = np.searchsorted(self.positions, positions - _NEAR)
        return np.asarray(
            before[np.searchsorted(self.positions, positions + _NEAR)] - before[first]
        )

    @cached_property
    def rhythm(self) -> float:
        """The log of how much better a heart explains the peaks than artefacts at random times."""
        by_stretch = np.bincount(self.positions // _STRETCH, self.mass_s) / (_STRETCH / FS_HZ)
        chances = _RANDOM_CHANCES[:, None]
        return float(self.evidence - np.log(1 - chances + chances * by_stretch).sum(axis=1).max())


def track(log_ratio: Floats, known: Indices = NO_BEATS, *, rough: bool = False) -> Track:
    """Track the beats, given each sample's log likelihood ratio of a beat against noise.

    The beats ``known`` so far serve only to tell how fast and steady this heart is. A ``rough``
    track leaves out the peaks that lie close to a higher one, and takes half the time.
    """
    positions = peaks(log_ratio, _CANDIDATE_SPACING)
    if not rough:
        close = peaks(log_ratio, _CANDIDATE_SPACING // 2)
        positions = np.union1d(positions, close[log_ratio[close] > _LEAST_LOG_RATIO])
    borders = np.concatenate([[0], (positions[1:] + positions[:-1]) // 2])
    ratio = np.exp(np.clip(log_ratio, -_MAX_LOG_RATIO, _MAX_LOG_RATIO)) + _HIDDEN_CHANCE
    mass_s = np.add.reduceat(ratio, borders) / FS_HZ
    # Artefacts can look like a beat, so no single peak may prove more than they allow. That also
    # bounds the evidence of 30 s below 1250, which a float can span from ``_UNIT`` on.
    mass_s /= 1 + _LOOKALIKES_PER_S * mass_s

    # A run may be under way when the window starts, and when it ends.
    start = np.where(positions < _EDGE, 1.0, _STARTS_PER_S)
    stop = np.where(positions >= len(log_ratio) - _EDGE, 1.0, _STOP_CHANCE)
    before = np.searchsorted(positions, np.arange(len(ratio) + 1))
    probability, evidence = _forward_backward(
        positions, before, mass_s, start, stop, *_interval_model(known)
    )
    return Track(positions, log_ratio[positions], mass_s, probability, evidence)


def _interval_model(beats: Indices) -> tuple[Indices, Floats]:
    """The interval that is expected after each interval, and the density of each error in that.

    Both are indexed in samples. The density is per second.
    """
    expected, intervals = np.arange(_LONGEST_RR + 1), np.diff(beats)
    intervals = intervals[intervals <= _LONGEST_RR]
    if len(intervals) >= _INTERVALS_FOR_USUAL:
        pull = _RETURN * (np.median(intervals) - expected)
        expected += np.rint(np.clip(pull, -_LARGEST_RETURN, _LARGEST_RETURN)).astype(np.int64)
    errors_s = np.abs(intervals[1:] - expected[intervals[:-1]]) / FS_HZ
    errors_s = errors_s[errors_s < 3 * _JITTER_RANGE_S[1]]
    jitter_s = np.append(errors_s, [_USUAL_JITTER_S] * _USUAL_JITTER_WEIGHT).mean()
    scales_s = np.array([np.clip(_JITTER_SHARE * jitter_s, *_JITTER_RANGE_S), _RATE_CHANGE_S])
    return expected, np.exp(-_CHANGES_S / scales_s) / (2 * scales_s) @ _CHANGE_SHARES


@kernel
def _forward_backward(
    at: Indices,
    before: Indices,
    weight: Floats,
    start: Floats,
    stop: Floats,
    expected: Indices,
    density: Floats,
) -> tuple[Floats, float]:
    """Each candidate's probability, and the evidence. ``before`` counts candidates, by sample.

    Candidate j may follow candidates ``first[j]`` up to ``last[j]``. ``pair[j, i - first[j]]`` sums
    the histories that end with beats at i and j, and ``run[j]`` does so over all i. ``opening[j]``
    sums those in which j starts a run, and ``idle[j]`` those with no run open, nor a beat from j.
    """
    n, reach = len(at), _LARGEST_CHANGE
    first, last, width = np.empty(n, np.int64), np.empty(n, np.int64), 1
    for j in range(n):
        first[j] = before[max(at[j] - _LONGEST_RR, 0)]
        last[j] = before[max(at[j] - _SHORTEST_RR + 1, 0)]
        width = max(width, last[j] - first[j])
    pair, run, opening = np.zeros((n, width)), np.zeros(n), np.zeros(n)
    idle = np.full(n + 1, _UNIT)
    for j in range(n):
        opening[j] = idle[last[j]] * start[j] * weight[j]
        for i in range(first[j], last[j]):
            even, total = 2 * at[i] - at[j], opening[i] + _ECTOPIC_PER_S * run[i]
            low, high = before[max(even - reach, 0)], before[max(even + reach + 1, 0)]
            for h in range(max(low, first[i]), min(high, last[i])):
                total += (
                    pair[i, h - first[i]] * density[abs(at[j] - at[i] - expected[at[i] - at[h]])]
                )
            pair[j, i - first[j]] = total * weight[j]
            run[j] += total * weight[j]
        idle[j + 1] = idle[j] + (opening[j] + run[j]) * stop[j]

    # The same sums from the other end: the derivatives of the total's log by each of those above.
    pair_on, run_on, opening_on = np.zeros((n, width)), np.zeros(n), np.zeros(n)
    idle_on, probability = np.zeros(n + 1), np.zeros(n)
    idle_on[n] = 1 / idle[n]
    for j in range(n - 1, -1, -1):
        closing = idle_on[j + 1] * stop[j]
        idle_on[j] += idle_on[j + 1]
        idle_on[last[j]] += (opening_on[j] + closing) * start[j] * weight[j]
        probability[j] = opening[j] * (opening_on[j] + closing)
        for i in range(first[j], last[j]):
            even, onward = 2 * at[i] - at[j], pair_on[j, i - first[j]] + run_on[j] + closing
            probability[j] += pair[j, i - first[j]] * onward
            onward *= weight[j]
            opening_on[i] += onward
            run_on[i] += _ECTOPIC_PER_S * onward
            low, high = before[max(even - reach, 0)], before[max(even + reach + 1, 0)]
            for h in range(max(low, first[i]), min(high, last[i])):
                pair_on[i, h - first[i]] += (
                    onward * density[abs(at[j] - at[i] - expected[at[i] - at[h]])]
                )
    return probability, np.log(idle[n]) - np.log(_UNIT)

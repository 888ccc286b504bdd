"""When a beat came, against the rhythm that led up to it."""

import numpy as np

from ecgstream.beats.labels.kinds import (
    FUSION,
    KIND_COUNT,
    NORMAL,
    PACED,
    SUPRAVENTRICULAR,
    UNKNOWN,
    VENTRICULAR,
)
from ecgstream.beats.morphology import contrast
from ecgstream.beats.window import extremes, median
from ecgstream.dsp.jit import Struct, new_struct, struct_layout, subkernel
from ecgstream.dsp.network import Vector, series

_INTERVALS = 9
_PAST_BEATS = 3
_SHORTEST_S, _LONGEST_S, _TYPICAL_S = 0.1, 3.0, 0.8
_PERIODS = 3
_GAIN, _SLOW_GAIN = 0.1, 0.025

TIMING_FEATURES = (
    "rr",
    "rr_is_known",
    "rr_vs_sinus",
    "rr_vs_normal",
    "rr_vs_median",
    "rr_vs_mean",
    "rr_vs_longest",
    "rr_vs_shortest",
    *series("rr_vs_past", 6),
    "rr_step",
    "pair_vs_sinus",
    "rr_deviation",
    "sinus_scatter",
    *series("irregularity", _PERIODS),
    "steady_share",
    "long_steady_share",
    "beats_seen",
    *series("past_ventricular", _PAST_BEATS),
    *series("past_supraventricular", _PAST_BEATS),
    "past_paced",
    "past_unknown",
    *series("burden", KIND_COUNT),
    "ventricular_run",
    "supraventricular_run",
)

_TIMING = struct_layout(
    [
        ("last_s", "f8"),
        ("beats", "i8"),
        ("intervals_s", "f8", _INTERVALS),  # the newest first
        ("mean_s", "f8"),
        ("normal_s", "f8"),  # before a normal beat
        ("sinus_s", "f8"),  # between two of them
        ("sinus_scatter", "f8"),
        ("irregularity", "f8", _PERIODS),  # against the interval 1, 2 and 3 beats before
        ("steady_share", "f8"),  # of the intervals that nearly repeat the one before
        ("long_steady_share", "f8"),
        ("past", "f4", KIND_COUNT),  # the probabilities of the last beat
        ("past_ventricular", "f4", _PAST_BEATS),
        ("past_supraventricular", "f4", _PAST_BEATS),
        ("burden", "f4", KIND_COUNT),
        ("ventricular_run", "f8"),
        ("supraventricular_run", "f8"),
    ]
)


def new_timing() -> Struct:
    """The state before the first beat."""
    return new_struct(_TIMING, last_s=-np.inf, sinus_scatter=0.04)


@subkernel
def interval_to(timing: Struct, t: float) -> float:
    """The time since the last beat. After a long gap, the mean interval stands in."""
    if t - timing.last_s > _LONGEST_S:
        return float(timing.mean_s or _TYPICAL_S)
    return float(max(t - timing.last_s, _SHORTEST_S))


@subkernel
def prematurity(timing: Struct, t: float) -> float:
    """Positive for a beat that is earlier than the last few were."""
    since = interval_to(timing, t)
    return 4 * contrast(timing.mean_s or since, since)


@subkernel
def describe_timing(timing: Struct, t: float, row: Struct) -> None:
    """Fill in ``TIMING_FEATURES``."""
    since, past = interval_to(timing, t), timing.intervals_s
    sinus = timing.sinus_s or timing.normal_s or since
    shortest, longest = extremes(past, 0, _INTERVALS)
    row.rr, row.rr_is_known = 3 * contrast(since, 0.6), t - timing.last_s <= _LONGEST_S
    row.rr_vs_sinus = _ratio(since, sinus)
    row.rr_vs_normal = _ratio(since, timing.normal_s)
    row.rr_vs_median = _ratio(since, median(past))
    row.rr_vs_mean = _ratio(since, timing.mean_s)
    row.rr_vs_longest, row.rr_vs_shortest = _ratio(since, longest), _ratio(since, shortest)
    for age in range(len(row.rr_vs_past)):
        row.rr_vs_past[age] = _ratio(since, past[age])
    row.rr_step = contrast(abs(since / (past[0] or since) - 1), 0.02)
    row.pair_vs_sinus = _ratio(since + past[0], 2 * sinus)
    row.rr_deviation = 2 * np.tanh((since / sinus - 1) / (0.04 + 5 * timing.sinus_scatter))
    row.sinus_scatter = 2 * contrast(timing.sinus_scatter, 0.05)
    for period in range(_PERIODS):
        row.irregularity[period] = 2 * contrast(timing.irregularity[period], 0.08)
    row.steady_share = 3 * timing.steady_share - 1.5
    row.long_steady_share = 3 * timing.long_steady_share - 1.5
    row.beats_seen = 2 * contrast(timing.beats, 8.0) - 1
    for age in range(_PAST_BEATS):
        row.past_ventricular[age] = timing.past_ventricular[age]
        row.past_supraventricular[age] = timing.past_supraventricular[age]
    row.past_paced, row.past_unknown = timing.past[PACED], timing.past[UNKNOWN]
    for kind in range(KIND_COUNT):
        row.burden[kind] = np.sqrt(timing.burden[kind])
    row.ventricular_run = timing.ventricular_run / (timing.ventricular_run + 6)
    row.supraventricular_run = timing.supraventricular_run / (timing.supraventricular_run + 6)


@subkernel
def learn_timing(timing: Struct, t: float, kinds: Vector) -> None:
    """Take in a beat, with the probability of each kind."""
    if t - timing.last_s <= _LONGEST_S:
        _learn_interval(timing, interval_to(timing, t), kinds)
    timing.last_s = t
    for age in range(_PAST_BEATS - 1, 0, -1):
        timing.past_ventricular[age] = timing.past_ventricular[age - 1]
        timing.past_supraventricular[age] = timing.past_supraventricular[age - 1]
    timing.past_ventricular[0] = kinds[VENTRICULAR] + kinds[FUSION] / 2
    timing.past_supraventricular[0] = kinds[SUPRAVENTRICULAR]
    for kind in range(KIND_COUNT):
        timing.past[kind] = kinds[kind]
        timing.burden[kind] += _SLOW_GAIN * (kinds[kind] - timing.burden[kind])
    timing.ventricular_run = (timing.ventricular_run + 1) * (kinds[VENTRICULAR] > 0.5)
    is_supraventricular = kinds[SUPRAVENTRICULAR] > 0.5
    timing.supraventricular_run = (timing.supraventricular_run + 1) * is_supraventricular


@subkernel
def _learn_interval(timing: Struct, interval_s: float, kinds: Vector) -> None:
    timing.beats += 1
    past = timing.intervals_s
    gain, slow_gain = max(_GAIN, 1 / timing.beats), max(_SLOW_GAIN, 1 / timing.beats)
    for period in range(_PERIODS):
        change = min(abs(interval_s / (past[period] or interval_s) - 1), 0.25)
        timing.irregularity[period] += gain * (change - timing.irregularity[period])
    is_steady = abs(interval_s / (past[0] or interval_s) - 1) < 0.05
    timing.steady_share += gain * (is_steady - timing.steady_share)
    timing.long_steady_share += slow_gain * (is_steady - timing.long_steady_share)
    timing.mean_s += max(gain / 2, slow_gain) * (interval_s - timing.mean_s)
    for age in range(_INTERVALS - 1, 0, -1):
        past[age] = past[age - 1] or interval_s
    past[0] = interval_s
    normal = kinds[NORMAL] + kinds[PACED]
    if normal > 0.5:
        timing.normal_s += (2 * _GAIN if timing.normal_s else 1.0) * (interval_s - timing.normal_s)
        if timing.past[NORMAL] + timing.past[PACED] > 0.5:
            sinus = timing.sinus_s or interval_s
            change = min(abs(interval_s / sinus - 1), 0.3)
            timing.sinus_scatter += max(gain / 2, slow_gain) * (change - timing.sinus_scatter)
            timing.sinus_s = sinus + 3 * _GAIN * (interval_s - sinus)


@subkernel
def _ratio(interval_s: float, other_s: float) -> float:
    """Finest for small differences, and 0 if the other is unknown."""
    difference = contrast(interval_s, other_s or interval_s)
    return difference / (0.08 + 0.35 * abs(difference))

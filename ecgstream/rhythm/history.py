"""The last few beats, and the rates that they give."""

import math

import numpy as np

from ecgstream.beats.window import NEVER
from ecgstream.jit import Struct, Structs, kernel

# Long enough to steady the rate, and short enough to follow a step to 40 bpm within 6 s.
_AVERAGING_S = 4.4
_LONGEST_INTERVAL_S = 4.6
_REMEMBERED = 24

_PAST_BEAT = np.dtype(
    [
        ("tick", "i8"),
        ("sample", "i8"),
        ("rr_s", "f8"),  # NaN when a beat may have gone unseen since the one before
        ("confidence", "f8"),
        ("ventricular", "f8"),  # the probability that it is
    ]
)


def new_history() -> Structs:
    """Records of beats, the newest first."""
    history = np.zeros(_REMEMBERED, _PAST_BEAT)
    history["tick"] = NEVER
    history["rr_s"] = math.nan
    return history


@kernel
def remember(history: Structs, found: Struct, rr_s: float, ventricular: float) -> None:
    """Put a detection at the head of the history."""
    for age in range(len(history) - 1, 0, -1):
        history[age] = history[age - 1]
    newest = history[0]
    newest.tick, newest.sample, newest.confidence = found.tick, found.sample, found.confidence
    newest.rr_s, newest.ventricular = rr_s, ventricular


@kernel
def heart_rate(history: Structs) -> float:
    """The mean rate of the newest intervals, or NaN when there are fewer than two.

    It takes them in pairs, so that bigeminy reads steady.
    """
    intervals, total_s = 0, 0.0
    for age in range(0, len(history), 2):
        newer_s, older_s = history[age].rr_s, history[age + 1].rr_s
        if not (newer_s < _LONGEST_INTERVAL_S and older_s < _LONGEST_INTERVAL_S):
            break
        if intervals and total_s + newer_s + older_s > _AVERAGING_S:
            break
        intervals, total_s = intervals + 2, total_s + newer_s + older_s
    return 60 * intervals / total_s if intervals else math.nan


@kernel
def run_rate(history: Structs, beats: int) -> float:
    """The mean rate of the newest few beats, or NaN when a gap breaks them."""
    total_s = 0.0
    for age in range(beats - 1):
        total_s += history[age].rr_s
    return 60 * (beats - 1) / total_s


@kernel
def mean_confidence(history: Structs, beats: int) -> float:
    """How sure the detector was of the newest few beats."""
    total = 0.0
    for age in range(beats):
        total += history[age].confidence
    return total / beats

"""The last few beats, and the rates that they give."""

import math

import numpy as np

from ecgstream.beats.window import NEVER, ticks
from ecgstream.dsp.jit import Struct, Structs, struct_layout, subkernel

# Long enough to steady the rate, and short enough to follow a step to 40 bpm within 6 s.
_AVERAGING_S = 4.4
_LONGEST_INTERVAL_S = 4.6
_RATE_LIFETIME_S = 2.0
_REMEMBERED = 24
_UNLIKE, _ALIKE = 0.4, 0.85
_SURE = 0.98
_SAME_SHAPE = 0.9
_FASTEST_TICKS = ticks(60 / 180)
_FASTEST_VENTRICULAR_TICKS = ticks(60 / 230)
_ORGANISED_TICKS = ticks(2.5)

_PAST_BEAT = struct_layout(
    [
        ("tick", "i8"),
        ("sample", "i8"),
        ("rr_s", "f8"),  # NaN when a beat may have gone unseen since the one before
        ("confidence", "f8"),
        ("ventricular", "f8"),  # the probability that it is
        ("familiarity", "f8"),
        ("after_quiet", "?"),  # nothing since the beat before could have hidden another
    ]
)


def new_history() -> Structs:
    """Records of beats, the newest first."""
    history = np.zeros(_REMEMBERED, _PAST_BEAT)
    history["tick"] = NEVER
    history["rr_s"] = math.nan
    return history


@subkernel
def remember(history: Structs, found: Struct, verdict: Struct, rr_s: float, quiet: bool) -> None:
    """Put a detection at the head of the history."""
    for age in range(len(history) - 1, 0, -1):
        history[age] = history[age - 1]
    newest = history[0]
    newest.tick, newest.sample, newest.confidence = found.tick, found.sample, found.confidence
    newest.ventricular, newest.familiarity = verdict.ventricular, verdict.familiarity
    newest.rr_s, newest.after_quiet = rr_s, quiet


@subkernel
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


@subkernel
def rate_lifetime_s(history: Structs) -> float:
    """How long after the last beat its rate may still be shown."""
    rr_s = history[0].rr_s
    return float(
        max(1.15 * rr_s, _RATE_LIFETIME_S) if rr_s < _LONGEST_INTERVAL_S else _RATE_LIFETIME_S
    )


@subkernel
def run_rate(history: Structs, beats: int) -> float:
    """The mean rate of the newest few beats, or NaN when a gap breaks them."""
    total_s = 0.0
    for age in range(beats - 1):
        total_s += history[age].rr_s
    return 60 * (beats - 1) / total_s


@subkernel
def credibility(history: Structs, beats: int) -> float:
    """From 0 to 1: how sure the detector was of the newest few beats, and how alike they look."""
    total, count = 0.0, 0
    for age in range(beats):
        beat = history[age]
        if beat.tick > NEVER:
            likeness = (beat.familiarity - _UNLIKE) / (_ALIKE - _UNLIKE)
            # The very first beat has nothing to be like.
            first = history[age + 1].tick == NEVER
            total += beat.confidence * (1.0 if first else min(max(likeness, 0.0), 1.0))
            count += 1
    return total / count if count else 0.0


@subkernel
def is_organised(history: Structs, tick: int) -> bool:
    """Whether the last beats are recent, clear, of a known shape, and too slow for flutter."""
    for age in range(3):
        beat = history[age]
        # A fast rhythm of ventricular beats has its own alarm, and keeps its rate.
        shortest = _FASTEST_VENTRICULAR_TICKS if beat.ventricular > 0.5 else _FASTEST_TICKS
        clear = beat.confidence > _SURE and beat.familiarity > _SAME_SHAPE
        if not (clear and beat.tick - history[age + 1].tick > shortest):
            return False
    return bool(tick - history[1].tick < _ORGANISED_TICKS)

"""How far a decoded signal is from the original, and the coarsest coding that stays near enough."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from ecgstream.codecs.settings import Lead, Settings

_MARGIN = 0.999  # leaves room for the rounding of the record that a decoder writes
_MAX_TRIALS = 12
_FIRST_STEP_UV = 64.0


@dataclass(slots=True)
class Fidelity:
    """Running sums over the valid samples of one lead, in millivolts."""

    count: int = 0
    mean: float = 0.0
    spread: float = 0.0
    """The sum of squares about the mean."""
    error: float = 0.0
    """The sum of squared errors."""
    max_error: float = 0.0
    peak: float = 0.0
    """The largest decoded magnitude."""

    def add(self, original: Lead, decoded: Lead) -> None:
        """Take in the next valid samples."""
        if not len(original):
            return
        mean, misses = float(original.mean()), decoded - original
        shift, share = mean - self.mean, len(original) / (self.count + len(original))
        self.spread += float(np.square(original - mean).sum()) + shift**2 * self.count * share
        self.mean += shift * share
        self.count += len(original)
        self.error += float(misses @ misses)
        self.max_error = max(self.max_error, float(np.abs(misses).max()))
        self.peak = max(self.peak, float(np.abs(decoded).max()))

    @property
    def energy(self) -> float:
        return self.spread + self.count * self.mean**2

    @property
    def prd(self) -> float:
        """The percentage root-mean-square difference."""
        return percent_rms(self.error, self.energy)

    @property
    def prdn(self) -> float:
        """The same with the signal's mean removed, so that an offset cannot flatter it."""
        return percent_rms(self.error, self.spread)


def percent_rms(error: float, reference: float) -> float:
    """The root of a ratio of two sums of squares, in percent."""
    if not error:
        return 0.0
    return 100 * math.sqrt(error / reference) if reference else math.inf


def measure(original: Lead, decoded: Lead) -> Fidelity:
    """The fidelity of one stretch."""
    fidelity = Fidelity()
    fidelity.add(original, decoded)
    return fidelity


def coarsest_step(
    samples: Lead,
    settings: Settings,
    decoded: Callable[[float], Lead],
    range_uv: tuple[float, float],
    slack: float,
) -> float | None:
    """A step in µV at which ``decoded(step)`` meets the targets with at most ``slack`` to spare.

    The error grows roughly as a power of the step, so this is a secant search on their logarithms.
    Where the error is too erratic for that, the step is a finer one; if none will do, it is None.
    """
    least, most = range_uv
    passed: tuple[float, float] | None = None
    failed: tuple[float, float] | None = None
    step, aim = max(least, min(_FIRST_STEP_UV, most)), 1 - slack / 2
    for trial in count(1):
        share = _share_of_targets(measure(samples, decoded(step)), settings)
        if share <= 1:
            passed = step, share
        else:
            failed = step, share
        is_settled = 1 - slack <= share <= 1 or step == (most if share <= 1 else least)
        if is_settled or (passed and trial >= _MAX_TRIALS):
            break
        if passed and failed:
            (low, low_share), (high, high_share) = passed, failed
            step = low * (high / low) ** math.log(aim / low_share, high_share / low_share)
        else:
            # Each trial that falls on the same side makes the next one bolder.
            step = max(least, min(step * (aim / share) ** (1 + trial / 2), most))
    return passed[0] if passed else None


def _share_of_targets(fidelity: Fidelity, settings: Settings) -> float:
    """How much of its tightest target a coding uses up; never 0, and never infinite."""
    pairs = (
        (fidelity.prd, settings.prd),
        (fidelity.prdn, settings.prdn),
        (1000 * fidelity.max_error, settings.max_error_uv),
    )
    share = max(value / target for value, target in pairs if target) / _MARGIN
    return max(1e-6, min(share, 1e6))

"""The columns that count time or samples: the rate that they give, and the gaps that they show."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgstream.block import MAX_FS_HZ, MIN_FS_HZ
from ecgstream.formats.text.cells import Notation
from ecgstream.formats.text.heading import Column
from ecgstream.formats.units import millivolts_per, seconds_per

_TIME_NAME = re.compile(r"time|zeit|temps|tiempo|tempo|tijd|elapsed|clock|^t$|^ts$", re.IGNORECASE)
_COUNT_NAME = re.compile(r"index|count(er)?$|seq|^sample|^(n|nr|no|id|idx|#)\.?$", re.IGNORECASE)
_UNITS_S = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
_CLOCK_WRAPS_S = (3600.0, 43200.0, 86400.0)
# Our choices: a computer stamps rows in bursts as they arrive, and that must not read as gaps.
_LONGEST_WRAPPED_GAP_S = 60.0
_LEAST_JITTERY_GAP = 50
_LONGEST_BURST_ROWS = 100
_WHOLE_RATE_TOLERANCE = {True: 2e-4, False: 2e-3}


@dataclass(frozen=True, slots=True)
class Ticks:
    """A column that goes up by ``step`` a row."""

    column: int
    name: str
    step: float
    longest_step: float
    """Anything longer is a gap, and not rounding or jitter."""
    regular: bool
    unit: str = ""
    """Empty for a count of samples."""
    unit_s: float = 0.0
    modulus: float | None = None
    is_clock: bool = False

    @property
    def fs(self) -> float | None:
        """The rate, made whole if that is within what the column can tell."""
        if not self.unit_s:
            return None
        fs = 1 / (self.step * self.unit_s)
        whole = abs(fs - round(fs)) < _WHOLE_RATE_TOLERANCE[self.regular] * fs
        return float(round(fs) if whole else f"{fs:.6g}")

    def missing_rows(self, ticks: NDArray[np.float64], before: float) -> NDArray[np.float64]:
        """How many rows are missing ahead of each of these; ``before`` is the tick before them."""
        steps = np.diff(ticks, prepend=before)
        # One garbled tick is a leap there and back, and no gap.
        leaps = (steps > self.longest_step) | (steps < 0)
        across = self._unwrapped(steps[:-1] + steps[1:])
        lone = leaps[:-1] & leaps[1:] & (np.abs(across - 2 * self.step) < self.step / 2)
        steps[:-1][lone] = steps[1:][lone] = self.step
        steps = self._unwrapped(steps)
        missing = np.where(steps > self.longest_step, np.rint(steps / self.step) - 1, 0)
        # How long a restart took is unknown, but no R-R interval may span it.
        return np.where(steps < -self.longest_step, 1, missing)

    def _unwrapped(self, steps: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.modulus:
            return steps % self.modulus
        for wrap_s in _CLOCK_WRAPS_S if self.is_clock else ():
            wrapped = (steps + wrap_s >= 0) & (steps + wrap_s < _LONGEST_WRAPPED_GAP_S)
            steps = np.where(wrapped, steps + wrap_s, steps)
        return steps


def _is_timekeeping(column: Column, notation: Notation) -> bool:
    """Whether a column is, by its heading or its form, a time."""
    if millivolts_per(column.unit):
        return False
    return notation is Notation.CLOCK or bool(
        seconds_per(column.unit) or _TIME_NAME.search(column.name)
    )


def find_ticks(
    index: int, column: Column, notation: Notation, values: NDArray[np.float64]
) -> Ticks | None:
    """Describe a column if it goes steadily up, as no signal does."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if len(steps) < 2 or millivolts_per(column.unit):
        return None
    name = column.name or f"column {index + 1}"
    is_time = _is_timekeeping(column, notation)
    step = float(np.median(steps))
    named_count = bool(_COUNT_NAME.search(column.name))
    if not is_time and (step == 1 or (named_count and step > 0 and step.is_integer())):
        if np.mean(steps == step) < 0.8:
            return None
        modulus = _modulus(values, step)
        return Ticks(index, name, step, 1.5 * step, True, modulus=modulus)
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    # A host stamps a whole burst with one time, so a first column need not rise with every row.
    fewest_rises = 2 if is_time else len(steps) / (_LONGEST_BURST_ROWS if index == 0 else 2)
    if rises < fewest_rises or falls > max(1, rises / 20):
        return None
    return _time_ticks(index, name, column.unit, notation is Notation.CLOCK, values)


def _modulus(counts: NDArray[np.float64], step: float) -> float | None:
    """The length of a counter's turn, from the drop with which it usually starts again."""
    steps = np.diff(counts)
    drops = steps[steps < 0]
    if not len(drops):
        return None
    modulus = step - float(np.sort(drops)[(len(drops) - 1) // 2])
    return modulus if len(drops) > 1 or np.log2(modulus).is_integer() else None


def _time_ticks(
    index: int, name: str, unit: str, is_clock: bool, times: NDArray[np.float64]
) -> Ticks | None:
    steps = np.diff(times)
    longest, regular = _longest_step(steps)
    step = _fitted_step(times, np.abs(steps) > longest)
    if not step > 0:
        return None
    unit_s = 1.0 if is_clock else seconds_per(unit)
    if unit_s is None:
        # Only one unit can give the rate of an ECG.
        fitting = (
            u for u, s in _UNITS_S.items() if MIN_FS_HZ <= round(1 / (step * s)) <= MAX_FS_HZ
        )
        unit = next(fitting, "s")
        unit_s = _UNITS_S[unit]
    unit = "clock time" if is_clock else unit
    return Ticks(index, name, step, longest, regular, unit, unit_s, is_clock=is_clock)


def _longest_step(steps: NDArray[np.float64]) -> tuple[float, bool]:
    """The longest step that is no gap, and whether the times are a sample clock's or a host's."""
    usual = float(np.median(steps))
    # Steps of a single digit in the last place may be a rounded clock's, with a 2 now and then.
    one_digit = usual > 0 and abs(np.log10(usual) - round(np.log10(usual))) < 0.01
    if not one_digit and np.mean(np.abs(steps - usual) < 0.02 * usual) > 0.9:
        return 1.5 * usual, True
    shortest = float(np.quantile(steps, 0.01))
    longest = float(np.quantile(steps[steps > 0], 0.99, method="lower"))
    mean = float(np.mean(np.clip(steps, 0, longest)))
    if longest - shortest <= 1.05 * mean:
        return longest + mean / 2, True
    return max(3 * longest, _LEAST_JITTERY_GAP * mean), False


def _fitted_step(times: NDArray[np.float64], breaks: NDArray[np.bool_]) -> float:
    """The least-squares slope of time against row, pooled over the runs between gaps."""
    moment = spread = 0.0
    for run in np.split(times, np.flatnonzero(breaks) + 1):
        # Where many rows share a coarse time, only the first of them is on time.
        rows = np.flatnonzero(np.diff(run) != 0) + 1
        if len(rows) > 1:
            centred = rows - rows.mean()
            moment += float(centred @ (run[rows] - run[0]))
            spread += float(centred @ centred)
    return moment / spread if spread else 0.0

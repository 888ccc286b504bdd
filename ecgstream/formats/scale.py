"""From a file's values to millivolts, nominal ones where the file gives no true scale."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgstream.block import Samples
from ecgstream.errors import InputError
from ecgstream.formats.base import ReadOptions
from ecgstream.formats.signals import Signal
from ecgstream.formats.units import is_unitless, millivolts_per

# Our choices, wide around the usual QRS complex of about 1 mV.
_QRS_S = 0.06
_BEAT_EVERY_S = 2.0
_LIKE_MILLIVOLTS = (0.1, 8.0)
_LEAST_NOMINAL_QRS_MV = 0.4
_AMPLIFIED_ABOVE_MV = 50.0  # no heart gives this much: it is an amplifier's output
# With coarser counts, a flat line's last flickering bit would be as tall as a heartbeat.
_COARSEST_COUNT_MV = 0.01


class Scale(NamedTuple):
    """Millivolts are ``(value - zero) * factor``."""

    factor: float
    zero: float
    calibrated: bool
    description: str


def check_scale_options(options: ReadOptions) -> None:
    """Refuse a ``--units`` or ``--gain`` that means nothing."""
    units, gain = options.units, options.gain
    if units is not None and millivolts_per(units) is None and not is_unitless(units):
        raise InputError(f"--units takes mV, uV, V or counts, not {units!r}")
    if gain is not None and not (math.isfinite(gain) and abs(gain) > 1e-12):
        raise InputError(f"--gain takes the counts in a millivolt, which cannot be {gain:g}")


def choose_scales(
    signals: Sequence[Signal], options: ReadOptions, opening: Callable[[], Samples]
) -> list[Scale]:
    """Scale each signal. ``opening`` reads their first values, where their size must decide."""
    if options.gain is not None:
        said = f"{options.gain:g} counts a mV"
        return [Scale(1 / (options.gain * (s.step or 1)), 0.0, True, said) for s in signals]
    units = [signal.unit if options.units is None else options.units for signal in signals]
    return [
        _scale(signal, unit, values)
        for signal, unit, values in zip(signals, units, opening().T, strict=True)
    ]


def _scale(signal: Signal, unit: str, values: NDArray[np.float64]) -> Scale:
    factor = millivolts_per(unit)
    height = qrs_height(values, signal.fs)
    if factor is not None and height * factor <= _AMPLIFIED_ABOVE_MV:
        if signal.nominal:
            return Scale(factor, 0.0, False, "a nominal scale, uncalibrated (--gain sets it)")
        return Scale(factor, 0.0, True, unit)

    valid = values[np.isfinite(values)]
    whole = bool(np.all(valid == np.rint(valid)))
    nominal = 1.0
    if height > 0 and not _LIKE_MILLIVOLTS[0] <= height <= _LIKE_MILLIVOLTS[1]:
        nominal = 10.0 ** min(math.ceil(math.log10(_LEAST_NOMINAL_QRS_MV / height)), 12)
    if step := signal.step or (1.0 if whole else None):
        nominal = min(nominal, _COARSEST_COUNT_MV / step)
    # A value of the signal itself, so that whole counts stay whole.
    middle = float(np.sort(valid)[len(valid) // 2]) if len(valid) else 0.0
    zero = middle if abs(middle) > height else 0.0
    why = "no unit" if factor is None else f"too large for {unit} at the skin"
    said = f"{why}, so uncalibrated, with {1 / nominal:g} shown as 1 mV (--units or --gain sets it)"
    return Scale(nominal, zero, False, said)


def qrs_height(values: NDArray[np.float64], fs: float) -> float:
    """The typical largest swing within a QRS width, which neither offset nor wander affects."""
    lag = max(1, round(_QRS_S * fs))
    swings = np.abs(values[lag:] - values[:-lag])
    swings = swings[np.isfinite(swings)]
    if not swings.any():
        return 0.0
    stretches = max(1, int(len(swings) / (_BEAT_EVERY_S * fs)))
    largest = np.array([stretch.max() for stretch in np.array_split(swings, stretches)])
    return float(np.quantile(largest[largest > 0], 0.75))

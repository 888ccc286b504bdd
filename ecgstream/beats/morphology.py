"""Ways to put a wave, or a ratio, into the bounded numbers that a network takes."""

import numpy as np

from ecgstream.beats.peaks import QRS_REACH_TICKS
from ecgstream.beats.templates import Bank
from ecgstream.beats.window import Trace, extremes
from ecgstream.dsp.jit import Struct, subkernel
from ecgstream.dsp.network import Vector

_TINY = 1e-12


@subkernel
def contrast(one: float, other: float) -> float:
    """A ratio of two magnitudes on a scale from -1 to 1, on which 0 means equal."""
    return (one - other) / (one + other + _TINY)


@subkernel
def describe_match(match: Struct, bank: Bank, size_gain: float) -> tuple[float, ...]:
    """The correlation, a finer scale of it near 1, the size, and how common the template is."""
    return (
        np.float64(match.correlation),
        contrast(1 - match.correlation, 0.1),
        size_gain * contrast(match.size, 1.0),
        contrast(bank[match.slot].share, 0.15),
    )


@subkernel
def upright_scale(signal: Trace, column: int) -> tuple[float, float]:
    """The level around a complex, and the factor that takes its largest deflection to +1."""
    stretch = signal[column - QRS_REACH_TICKS : column + QRS_REACH_TICKS + 1]
    low, high = extremes(stretch, 0, len(stretch))
    level = (stretch[0] + stretch[1] + stretch[-2] + stretch[-1]) / 4
    if high - level >= level - low:
        return level, 1 / (high - level + _TINY)
    return level, 1 / (low - level - _TINY)


@subkernel
def sample_wave(
    signal: Trace, first: int, step: int, level: float, scale: float, out: Vector
) -> None:
    """Fill ``out`` with the means of ``step`` ticks each, scaled and softly limited."""
    stretch = signal[first:]
    offset, factor = np.float32(level * step), np.float32(scale / step)
    for part in range(len(out)):
        total = -offset
        for tick in range(part * step, (part + 1) * step):
            total += stretch[np.uint64(tick)]
        out[part] = total * factor
    for part in range(len(out)):
        out[part] /= np.float32(0.5) + np.float32(0.25) * abs(out[part])

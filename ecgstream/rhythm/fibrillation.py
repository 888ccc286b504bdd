"""Ventricular fibrillation and flutter: a steady oscillation, with no rest and no sharp QRS."""

import numpy as np
from numpy.typing import NDArray

from ecgstream.beats.quality import HUM, NOISE
from ecgstream.beats.window import TICKS_PER_S, Trace, Window, extremes
from ecgstream.dsp.jit import Structs, kernel, subkernel, vector_subkernel

SIGNS = 5
# A logistic model of the signs below, and its intercept, as replay.training.fibrillation fits it.
_WEIGHTS = np.array([-10.61, 15.85, -4.72, 2.72, 0.24, -9.58])

_POINTS = 188
"""Three seconds, at one point for every two ticks."""
_POINTS_PER_S = TICKS_PER_S / 2
_BASELINE_REACH = 12
_LONGEST_HALF_PERIOD = 30
_TYPICAL_HZ = 5.0
_SMALLEST_MV = 0.04
_DEAD_SHARE = 0.15
_TINY = 1e-12
_NO_EVIDENCE = -99.0


@kernel
def fibrillation_odds(window: Window, stop: int, leads: Structs) -> float:
    """The log odds for the three seconds before a column, by the least convinced lead.

    Fibrillation fills every lead, while an artefact that mimics it seldom does.
    """
    signs = np.empty((len(leads), SIGNS))
    sizes = np.zeros(len(leads))
    for lead in range(len(leads)):
        if leads[lead].state <= HUM and leads[lead].state != NOISE:
            sizes[lead] = measure(window.clean[lead], stop, signs[lead])
    lowest, largest_size = np.inf, extremes(sizes, 0, len(sizes))[1]
    if largest_size <= (_SMALLEST_MV if window.calibrated else 0):
        return _NO_EVIDENCE
    for lead in range(len(leads)):
        if sizes[lead] > _DEAD_SHARE * largest_size:
            odds = _WEIGHTS[SIGNS]
            for sign in range(SIGNS):
                odds += _WEIGHTS[sign] * signs[lead, sign]
            lowest = min(lowest, odds)
    return lowest


@kernel
def measure(signal: Trace, stop: int, signs: NDArray[np.float64]) -> float:
    """Fill in the signs of one lead, and give its mean magnitude."""
    points = np.empty((2, _POINTS + 2 * _BASELINE_REACH), np.float32)
    wave = points[1, :_POINTS]
    _remove_baseline(signal[stop - 2 * points.shape[1] : stop], points[0], wave)
    size, power, slope, slope_power, bend = _moments(wave)
    radians = slope / size
    half_period = min(max(round(np.pi / (radians + _TINY)), 1), _LONGEST_HALF_PERIOD)
    signs[0] = _leakage(wave, half_period)
    signs[1] = slope / np.sqrt(slope_power)  # near 0.9 for a sine, and low for separate beats
    signs[2] = np.log(radians * _POINTS_PER_S / (2 * np.pi * _TYPICAL_HZ)) ** 2
    signs[3] = size / np.sqrt(power)
    signs[4] = np.log(bend * size / slope**2)  # zero for a sine, and more for a broad spectrum
    return size


@subkernel
def _remove_baseline(signal: Trace, halved: Trace, wave: Trace) -> None:
    """Halve the rate, and take off the mean of the surrounding 0.4 s."""
    for point in range(len(halved)):
        halved[point] = (signal[2 * point] + signal[2 * point + 1]) / 2
    total = halved[: 2 * _BASELINE_REACH].sum()
    for point in range(len(wave)):
        total += halved[point + 2 * _BASELINE_REACH]
        wave[point] = halved[point + _BASELINE_REACH] - total / (2 * _BASELINE_REACH + 1)
        total -= halved[point]


@vector_subkernel
def _moments(wave: Trace) -> tuple[float, float, float, float, float]:
    """Mean magnitude and power of a wave and of its slope, and mean magnitude of its bend."""
    size = power = slope = slope_power = bend = np.float32(_TINY)
    count = len(wave) - 2
    for point in range(count):
        rise = wave[point + 1] - wave[point]
        size += abs(wave[point])
        power += wave[point] * wave[point]
        slope += abs(rise)
        slope_power += rise * rise
        bend += abs(wave[point + 2] - wave[point + 1] - rise)
    each = 1 / count
    return (
        float(size) * each,
        float(power) * each,
        float(slope) * each,
        float(slope_power) * each,
        float(bend) * each,
    )


@vector_subkernel
def _leakage(wave: Trace, half_period: int) -> float:
    """Kuo and Dillman's measure: a sine wave cancels itself half a period later."""
    later, earlier = wave[_LONGEST_HALF_PERIOD:], wave[_LONGEST_HALF_PERIOD - half_period :]
    left, whole = np.float32(0), np.float32(_TINY)
    for point in range(len(later)):
        left += abs(later[point] + earlier[point])
        whole += abs(later[point]) + abs(earlier[point])
    return float(left / whole)

"""Pace pulses as amplifiers show them."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, lfilter

from ecgstream.block import Samples
from replay.training.sources import log_uniform

_FINE_FS = 4000
_TIMES_S = np.arange(-0.08, 0.3, 1 / _FINE_FS)


def add_pulses(
    rng: np.random.Generator,
    signal: Samples,
    fs: float,
    times_s: NDArray[np.float64],
    heights: NDArray[np.float64],
) -> None:
    """Add one pacemaker's pulses, from a fifth of each lead's QRS height to many times it."""
    size = log_uniform(rng, 0.2, 80 if rng.random() < 0.35 else 4)
    sizes = size * heights * np.exp(rng.normal(0, 0.4, len(heights)))
    sizes *= rng.choice([-1, 1], len(heights))
    is_ringing = size < 10 and rng.random() < 0.3
    shapes = [_ringing(rng) for _ in range(4)] if is_ringing else [_smeared(rng, size)]
    scatter = rng.choice([0, 0.1, 0.4])
    for t in times_s:
        first, stop = np.clip((t + _TIMES_S[[0, -1]]) * fs, 0, len(signal)).astype(int)
        shape = shapes[rng.integers(len(shapes))] * np.exp(rng.normal(0, scatter))
        signal[first:stop] += np.outer(
            np.interp(np.arange(first, stop) / fs - t, _TIMES_S, shape), sizes
        )


def _smeared(rng: np.random.Generator, size: float) -> Samples:
    """Through an analog low-pass, perhaps with the tail that recharges the lead."""
    width_s = rng.uniform(0.0005, 0.002)
    low_pass = butter(int(rng.integers(1, 5)), log_uniform(rng, 25, 250), fs=_FINE_FS)
    pulse = lfilter(*low_pass, (_TIMES_S >= 0) & (width_s > _TIMES_S))
    pulse /= pulse.max()
    if rng.random() < 0.5:
        tail_s = log_uniform(rng, 0.004, 0.1)
        tail = lfilter(*low_pass, (width_s <= _TIMES_S) * np.exp(-np.abs(_TIMES_S) / tail_s))
        pulse -= tail * np.linspace(1, 0, len(tail)) * rng.uniform(0, min(0.5, 0.6 / size))
    return np.asarray(pulse)


def _ringing(rng: np.random.Generator) -> Samples:
    """Through the sharp digital filters of a bedside monitor, which ring before it and after."""
    cycles = 2 * rng.uniform(42, 64) * _TIMES_S
    pulse = np.sinc(cycles) - rng.uniform(-0.2, 0.7) * np.sinc(cycles - rng.choice([-1, 1, 2]))
    taper = np.cos(np.pi / 2 * np.clip(_TIMES_S / rng.uniform(0.04, 0.08), -1, 1))
    return np.asarray(pulse * taper)

"""Made-up noise and faults. No recorded noise is used, so the noise stress test stays unseen."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import lfilter

from ecgstream.block import Samples
from replay.training.sources import FS, log_uniform


def band_noise(
    rng: np.random.Generator, length: int, low_hz: float, high_hz: float, roll_off: float = 2
) -> Samples:
    """Two leads of Gaussian noise in a band, with unit power."""
    padded = fft.next_fast_len(length + 2, real=True)
    hz = np.maximum(fft.rfftfreq(padded, 1 / FS), 1e-3)
    gain = 1 / (1 + (low_hz / hz) ** 2) / (1 + (hz / high_hz) ** roll_off)
    spectrum = rng.standard_normal((2, 2 * len(hz)), np.float32).view(np.complex64)
    noise = fft.irfft(spectrum * gain.astype(np.float32), padded).T
    return np.asarray(noise[:length] / noise.std(axis=0), dtype=np.float64)


def _swell(rng: np.random.Generator, length: int, pace_s: float, depth: float) -> Samples:
    """A gain that wanders, for noise that comes in gusts."""
    knots = rng.standard_normal(int(length / FS / pace_s) + 2)
    return np.exp(depth * np.interp(np.arange(length) / FS / pace_s, np.arange(len(knots)), knots))[
        :, None
    ]


def _jolts(rng: np.random.Generator, length: int, per_s: float) -> Samples:
    """Sudden steps that die away, as when an electrode is tugged."""
    count = rng.poisson(per_s * length / FS) + 1
    kicks = np.zeros((length, 2))
    kicks[rng.integers(length, size=count)] = rng.laplace(size=(count, 1)) + 0.5 * rng.laplace(
        size=(count, 2)
    )
    steps = lfilter([1], [1, -np.exp(-1 / FS / log_uniform(rng, 0.02, 0.6))], kicks, axis=0)
    for _ in range(2):
        steps = uniform_filter1d(steps, round(log_uniform(rng, 0.006, 0.07) * FS), axis=0)
    return np.asarray(steps / (np.abs(steps).max() + 1e-9))


def _motion(rng: np.random.Generator, length: int) -> Samples:
    low_hz = log_uniform(rng, 0.3, 3)
    noise = band_noise(rng, length, low_hz, low_hz + log_uniform(rng, 1, 14), rng.uniform(1.5, 4))
    noise *= _swell(rng, length, log_uniform(rng, 0.08, 1.5), rng.uniform(0, 0.9))
    for _ in range(rng.integers(3)):
        jolts = _jolts(rng, length, log_uniform(rng, 0.5, 6))
        noise += jolts / jolts.std() * noise.std() * rng.uniform(0.2, 1.2)
    if rng.random() < 0.5:
        noise += _knocks(rng, length, log_uniform(rng, 0.5, 5)) * noise.std() * rng.uniform(0.2, 1)
    noise[:, 1] += rng.uniform(-1.5, 1.5) * noise[:, 0]
    return np.asarray(noise / noise.std(axis=0))


def _muscle(rng: np.random.Generator, length: int) -> Samples:
    noise = band_noise(rng, length, log_uniform(rng, 1, 30), log_uniform(rng, 25, 300))
    return noise * _swell(rng, length, log_uniform(rng, 0.1, 3), rng.uniform(0, 0.9)) / 2


def _glitches(rng: np.random.Generator, length: int) -> Samples:
    spikes = np.zeros((length, 2))
    count = round(log_uniform(rng, 0.1, 2) * length / FS)
    spikes[rng.integers(length, size=count)] = rng.normal(0, 4, (count, 2))
    return np.asarray(gaussian_filter1d(spikes, log_uniform(rng, 0.2, 2), axis=0))


def _knocks(rng: np.random.Generator, length: int, per_s: float) -> Samples:
    """Bumps of a few widths, one-sided or two-sided, which can pass for ectopic beats."""
    knocks = np.zeros((length, 2))
    for _ in range(3):
        kicks = np.zeros((length, 2))
        count = rng.poisson(per_s * length / FS / 3) + 1
        kicks[rng.integers(length, size=count)] = rng.normal(size=(count, 1)) + 0.5 * rng.normal(
            size=(count, 2)
        )
        bumps = gaussian_filter1d(
            kicks, log_uniform(rng, 0.012, 0.06) * FS, axis=0, order=int(rng.integers(2))
        )
        knocks += bumps / bumps.std()
    return knocks


def _strides(rng: np.random.Generator, length: int) -> Samples:
    """A lurch at each step or shake: nearly regular, and never twice quite the same."""
    period_s = log_uniform(rng, 0.25, 1.4)
    count = int(length / FS / period_s) + 2
    times_s = np.cumsum(period_s * np.exp(rng.normal(0, rng.uniform(0.04, 0.25), count)))
    strides = np.zeros((length, 2))
    for _ in range(rng.integers(1, 4)):
        at = ((times_s + rng.uniform(0, period_s) + rng.normal(0, 0.015, count)) * FS).astype(int)
        at = at[(at >= 0) & (at < length)]
        kicks = np.zeros((length, 2))
        kicks[at] = np.exp(rng.normal(0, 0.45, (len(at), 2))) * rng.normal(size=2)
        lurch = lfilter([1], [1, -np.exp(-1 / FS / log_uniform(rng, 0.01, 0.25))], kicks, axis=0)
        lurch = gaussian_filter1d(lurch, log_uniform(rng, 0.008, 0.045) * FS, axis=0)
        strides += lurch / (lurch.std() + 1e-9)
    strides -= strides.mean(axis=0)
    strides += band_noise(rng, length, 1, log_uniform(rng, 3, 14)) * rng.uniform(0.15, 0.6)
    return np.asarray(strides / strides.std(axis=0))


def _now_and_then(rng: np.random.Generator, length: int) -> Samples:
    """A gate that is open throughout, or for stretches."""
    if rng.random() < 0.2:
        return np.ones((length, 1))
    spell_s = log_uniform(rng, 0.7, 40)
    edges = np.cumsum(rng.exponential(spell_s * FS, int(3 * length / FS / spell_s) + 8))
    gate = (np.searchsorted(edges, np.arange(length)) % 2).astype(float)
    return np.asarray(uniform_filter1d(gate, FS // 4))[:, None]


def add_artefacts(rng: np.random.Generator, signal: Samples, heights: NDArray[np.float64]) -> None:
    """Add bursts of one violent kind of noise, as from a loose electrode."""
    kind = (_motion, _motion, _muscle, _strides)[rng.integers(4)]
    signal += kind(rng, len(signal)) * _now_and_then(rng, len(signal)) * 0.4 * heights


def add_noise(rng: np.random.Generator, signal: Samples, heights: NDArray[np.float64]) -> None:
    """Add a random mix of noises, in proportion to each lead's QRS height."""
    length = len(signal)

    def level(low: float, high: float) -> NDArray[np.float64]:
        reached = np.array([1.0, 1.0]) if rng.random() < 0.6 else rng.permutation([1.0, 0.05])
        return np.asarray(
            heights * log_uniform(rng, low, high) * reached * np.exp(rng.normal(0, 0.3, 2))
        )

    if rng.random() < 0.9:
        signal += band_noise(rng, length, log_uniform(rng, 0.1, 5), 200) * level(0.001, 0.025)
    if rng.random() < 0.5:
        signal += band_noise(rng, length, 0.1, log_uniform(rng, 0.2, 1), 4) * level(0.03, 0.7)
    if rng.random() < 0.42:
        signal += _motion(rng, length) * _now_and_then(rng, length) * level(0.05, 0.9)
    elif rng.random() < 0.25:
        signal += _strides(rng, length) * _now_and_then(rng, length) * level(0.12, 1.4)
    if rng.random() < 0.25:
        signal += _muscle(rng, length) * _now_and_then(rng, length) * level(0.03, 0.6)
    if rng.random() < 0.2:
        signal += _jolts(rng, length, log_uniform(rng, 0.03, 0.5)) * level(0.7, 12)
    if rng.random() < 0.08:
        signal += _glitches(rng, length) * _now_and_then(rng, length) * level(0.1, 1)
    if rng.random() < 0.1:
        rails = heights * rng.uniform(1, 4)
        middle = np.median(signal, axis=0)
        np.clip(signal, middle - rails, middle + rails, out=signal)

"""Training signals: a real or made-up rhythm, seen through random leads, noise and faults."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from ecgstream.beats.frontend import FrontEnd
from ecgstream.beats.window import LAG_TICKS, TICKS_PER_S, SignalWindow
from ecgstream.block import Samples
from replay.training.noise import add_artefacts, add_noise, band_noise
from replay.training.rhythms import composed_clip
from replay.training.shapes import made_up_heart, real_heart, signal_generator
from replay.training.sources import FS, Clip, log_uniform, real_clip

_LENGTH = 80 * FS
CLIP_S = _LENGTH / FS


class Example(NamedTuple):
    """A window over a whole clip, and the truth in its columns."""

    window: SignalWindow
    beats: NDArray[np.int64]
    kinds: NDArray[np.int64]
    unscored: NDArray[np.bool_]


def examples(seed: int, count: int, real_share: float = 0.5) -> Iterator[Example]:
    """Seeded random examples of one lead or two."""
    for index in range(count):
        rng = np.random.default_rng([seed, index])
        clip = _clean_clip(rng, real_share)
        signal = _mix_leads(rng, clip.signal)
        heights = _qrs_heights(signal, clip.beats)
        if rng.random() < 0.12:
            _switch_leads(rng, signal, heights)
        untouched = clip.unscored.any() or rng.random() < 0.15
        if not untouched:
            _change_gain(rng, signal)
            add_noise(rng, signal, heights)
        if rng.random() < 0.55:
            # Nobody could find the beats of a lead that hardly shows them.
            lead = 0 if heights[0] > 0.2 * heights[1] else 1
            signal = signal[:, lead : lead + 1]
        elif rng.random() < 0.4:
            _spoil_a_lead(rng, signal, heights)
        # A false sample rate makes the heart faster and narrower, or slower and wider.
        fs = FS * (1 if untouched else log_uniform(rng, 0.8, 1.3))
        gain = log_uniform(rng, 0.35, 3.2) if rng.random() < 0.3 else log_uniform(rng, 0.7, 1.3)
        yield _example(gain * signal, clip, fs, calibrated=rng.random() < 0.85)


def _clean_clip(rng: np.random.Generator, real_share: float) -> Clip:
    if rng.random() < real_share:
        return real_clip(rng, _LENGTH)
    if rng.random() < 0.05:
        nothing = np.zeros(0, np.int64)
        noise = band_noise(rng, _LENGTH, log_uniform(rng, 0.2, 10), log_uniform(rng, 10, 300))
        return Clip(
            noise * rng.choice([0, log_uniform(rng, 0.02, 2)]),
            nothing,
            nothing,
            np.zeros(_LENGTH, bool),
        )
    heart = (real_heart, made_up_heart, signal_generator)[rng.choice(3, p=[0.33, 0.58, 0.09])](rng)
    return composed_clip(rng, heart, _LENGTH)


def _mix_leads(rng: np.random.Generator, signal: Samples) -> Samples:
    if rng.random() < 0.35:
        angles = rng.uniform(0, np.pi, 2)
        return np.asarray(signal @ np.array([np.cos(angles), np.sin(angles)]))
    return signal[:, ::-1].copy() if rng.random() < 0.35 else signal


def _qrs_heights(signal: Samples, beats: NDArray[np.int64]) -> NDArray[np.float64]:
    if not len(beats):
        return np.ones(2)
    near = np.clip(beats[:, None] + np.arange(-FS // 16, FS // 16), 0, len(signal) - 1)
    return np.asarray(np.median(np.ptp(signal[near], axis=1), axis=0))


def _switch_leads(rng: np.random.Generator, signal: Samples, heights: NDArray[np.float64]) -> None:
    """From some point on, see the same heart from elsewhere."""
    if heights.min() > 0.2 * heights.max():
        rest = signal[rng.integers(1, len(signal)) :]
        switched = rest[:, ::-1] * rng.choice([-1, 1], 2)
        rest[:] = switched + rest[0] - switched[0]


def _change_gain(rng: np.random.Generator, signal: Samples) -> None:
    """Now and then, make the heart suddenly larger or smaller."""
    if rng.random() < 0.2:
        gain = np.ones_like(signal)
        start = int(rng.integers(len(signal)))
        stop = start + round(log_uniform(rng, 2, 80) * FS)
        gain[start:stop] = log_uniform(rng, 0.15, 4) * np.exp(rng.normal(0, 0.2, 2))
        signal -= uniform_filter1d(signal, 2 * FS, axis=0)
        signal *= uniform_filter1d(gain, int(rng.integers(2, FS)), axis=0)


def _spoil_a_lead(rng: np.random.Generator, signal: Samples, heights: NDArray[np.float64]) -> None:
    """Bury one lead in noise, or from some point on leave nothing else of it."""
    lead = int(rng.integers(2)) if heights.min() > 0.2 * heights.max() else int(heights.argmin())
    noise = np.zeros_like(signal)
    if rng.random() < 0.6:
        add_artefacts(rng, noise, np.full(2, heights.max() * log_uniform(rng, 1, 20)))
        rail = heights.max() * log_uniform(rng, 2, 15)
        signal[:, lead] = np.clip(signal[:, lead] + noise[:, lead], -rail, rail)
    else:
        add_noise(rng, noise, heights * log_uniform(rng, 0.3, 6))
        start = max(int(rng.integers(-len(signal) // 3, len(signal))), 0)
        signal[start:, lead] = noise[start:, lead]


def _example(signal: Samples, clip: Clip, fs: float, calibrated: bool) -> Example:
    fs = round(fs, -1)  # few enough rates for their filters to be designed only once
    window = FrontEnd(fs, signal.shape[1], calibrated).process(np.ascontiguousarray(signal))
    shift = LAG_TICKS - window.origin
    samples = (np.arange(window.clean.shape[1]) - shift) * fs / TICKS_PER_S
    unscored = clip.unscored[np.clip(samples.astype(int), 0, len(signal) - 1)]
    unscored |= samples < 0.04 * fs  # a beat may have begun just before the clip
    columns = np.rint(clip.beats * TICKS_PER_S / fs).astype(np.int64) + shift
    return Example(window, columns, clip.kinds, unscored)

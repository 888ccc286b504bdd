"""The small U-Net that decides, band by band and moment by moment, what to keep.

It never writes the waveform itself. Each band of the result is a mix, with shares from 0 to 1, of
the same band of the signal, that of the recalled past, and nothing. Its one free output shifts the
baseline, and is low-passed so that it cannot hold a QRS complex.
"""

from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import NamedTuple, TypeAlias

import numpy as np

from ecgstream.denoise.auto.bands import BANDS, FRAME, FRAMES, WINDOW, Array, slow_part

Weights: TypeAlias = Mapping[str, Array]
"""A matrix for each layer, whose last row is the bias."""

WEIGHTS_FILE = "weights.npz"
WIDTHS = (32, 40, 48, 56, 64, 64)
"""Channels at each level. The frame rate is 90 Hz at the first, and halves at each next."""
HINTS = 4
INPUTS = 2 * BANDS * FRAME + HINTS
OUTPUTS = 2 * BANDS + 1

_BAND_EMPHASIS = np.array([1, 2, 2, 2, 2, 3, 6, 12], dtype=np.float32)[:, None]


class Evidence(NamedTuple):
    """What the network decides from, in units of the window's RMS."""

    bands: Array
    recalled_bands: Array
    hints: Array
    """How far to trust the recalled bands, of shape (HINTS, FRAMES)."""

    @classmethod
    def without_past(cls, bands: Array) -> "Evidence":
        return cls(bands, np.zeros_like(bands), np.zeros((HINTS, FRAMES), dtype=np.float32))

    def features(self) -> Array:
        """The network's input, of shape (FRAMES, INPUTS)."""
        novelty = (self.bands - self.recalled_bands) * (self.hints[0].repeat(FRAME) > 0)
        both = np.stack([self.bands, 2 * novelty]) * _BAND_EMPHASIS
        framed = both.reshape(-1, FRAMES, FRAME).transpose(1, 0, 2).reshape(FRAMES, -1)
        features = np.concatenate([framed, self.hints.T], axis=1)
        return np.asarray(features / np.sqrt(1 + np.abs(features)))


@cache
def trained_weights() -> Weights:
    """The weights that ``python -m replay.train_denoiser`` made."""
    with (resources.files(__package__) / WEIGHTS_FILE).open("rb") as file, np.load(file) as stored:
        return {name: stored[name].astype(np.float32) for name in stored}


def estimate(weights: Weights, evidence: Evidence) -> Array:
    """The clean window, without its baseline, in the units of the evidence."""
    outputs = _unet(weights, evidence.features()).T
    shares = np.asarray(0.5 + 0.5 * np.tanh(outputs[:-1]), dtype=np.float32)
    keep, borrow = _to_samples(shares).reshape(2, BANDS, WINDOW)
    mixed = keep * evidence.bands + (1 - keep) * borrow * evidence.recalled_bands
    return np.asarray(mixed.sum(axis=0) + slow_part(outputs[-1].repeat(FRAME)))


def _unet(weights: Weights, features: Array) -> Array:
    def dense(name: str, x: Array) -> Array:
        y = x @ weights[name][:-1]
        y += weights[name][-1]
        return y

    def block(name: str, x: Array) -> Array:
        width = x.shape[1]
        taps = np.zeros((len(x), 3 * width), dtype=np.float32)
        taps[1:, :width], taps[:, width:-width], taps[:-1, -width:] = x[:-1], x, x[1:]
        return x + dense(f"{name}.mix", np.maximum(dense(f"{name}.taps", taps), 0))

    x, skips = dense("in", features), []
    for level in range(len(WIDTHS) - 1):
        skips.append(x := block(f"encode{level}", x))
        x = dense(f"down{level}", x.reshape(len(x) // 2, -1))
    x = block("bottom1", block("bottom0", x))
    for level in reversed(range(len(WIDTHS) - 1)):
        x = block(f"decode{level}", dense(f"up{level}", x).reshape(2 * len(x), -1) + skips[level])
    return dense("out", block("last", x))


def _to_samples(gains: Array) -> Array:
    """Interpolate linearly from frames to samples."""
    padded = np.concatenate([gains[:, :1], gains, gains[:, -1:]], axis=1)
    samples = np.empty((len(gains), FRAMES, FRAME), dtype=np.float32)
    for phase in range(FRAME):
        offset = (phase + 0.5) / FRAME - 0.5
        neighbours = padded[:, 2:] if offset > 0 else padded[:, :-2]
        samples[..., phase] = gains + abs(offset) * (neighbours - gains)
    return samples.reshape(len(gains), WINDOW)

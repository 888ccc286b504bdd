"""The small U-Net that decides, band by band and moment by moment, what to keep.

It never writes the waveform itself. Each band of the result is a mix, with shares from 0 to 1, of
the same band of the signal, that of the non-local mean, and nothing. Its one free output shifts the
baseline, and is low-passed so that it cannot hold a QRS complex.
"""

from collections.abc import Mapping
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ecgstream.denoise.auto.bands import BANDS, FRAME, FRAMES, WINDOW, Array, slow_part
from ecgstream.errors import InputError

Weights: TypeAlias = Mapping[str, Array]
"""A matrix for each layer, whose last row is the bias."""

WEIGHTS_FILE = "weights.npz"
WEIGHTS_VERSION = 1
WIDTHS = (32, 40, 48, 56, 64, 64)
"""Channels at each level. The frame rate is 90 Hz at the first, and halves at each next."""
MATCH_FEATURES = ("log_support", "match_distance", "match_spread", "usual_rms")
FEATURES = (
    *(
        f"{kind}_band{band}_sample{sample}"
        for kind in ("signal", "novelty")
        for band in range(BANDS)
        for sample in range(FRAME)
    ),
    *MATCH_FEATURES,
)
"""The inputs for one frame, in order. Novelty is the signal less its non-local mean."""
INPUTS = len(FEATURES)
OUTPUTS = 2 * BANDS + 1

_BAND_EMPHASIS = np.array([1, 2, 2, 2, 2, 3, 6, 12], dtype=np.float32)[:, None]


class NetworkInput(NamedTuple):
    """What the network decides from, in units of the window's RMS."""

    bands: Array
    nonlocal_bands: Array
    match_quality: Array
    """How good the matches of the non-local mean were: a row for each of ``MATCH_FEATURES``."""

    @classmethod
    def without_past(cls, bands: Array) -> "NetworkInput":
        return cls(
            bands, np.zeros_like(bands), np.zeros((len(MATCH_FEATURES), FRAMES), dtype=np.float32)
        )

    def features(self) -> Array:
        """The network's input, of shape (FRAMES, INPUTS)."""
        novelty = (self.bands - self.nonlocal_bands) * (self.match_quality[0].repeat(FRAME) > 0)
        both = np.stack([self.bands, 2 * novelty]) * _BAND_EMPHASIS
        framed = both.reshape(-1, FRAMES, FRAME).transpose(1, 0, 2).reshape(FRAMES, -1)
        features = np.concatenate([framed, self.match_quality.T], axis=1)
        return np.asarray(features / np.sqrt(1 + np.abs(features)))


@cache
def trained_weights() -> Weights:
    """The weights that ``python -m replay.train_denoiser`` made."""
    with resources.as_file(resources.files(__package__) / WEIGHTS_FILE) as path:
        return load_weights(path)


def save_weights(path: Path, weights: Weights) -> None:
    """Store weights at half precision, with the names of the features that they were trained on."""
    halved: dict[str, Any] = {name: matrix.astype(np.float16) for name, matrix in weights.items()}
    np.savez_compressed(path, version=WEIGHTS_VERSION, features=FEATURES, **halved)


def load_weights(path: Path) -> Weights:
    """Read stored weights. Those of another version, or for other features, are refused."""
    with np.load(path) as file:
        stored = dict(file)
    version, features = stored.pop("version", None), tuple(stored.pop("features", ()))
    if version != WEIGHTS_VERSION:
        raise InputError(f"{path}: the weights are not of version {WEIGHTS_VERSION}")
    if features != FEATURES or len(stored["in"]) != INPUTS + 1:
        raise InputError(f"{path}: the weights were trained on other features: train them again")
    return {name: matrix.astype(np.float32) for name, matrix in stored.items()}


def estimate(weights: Weights, inputs: NetworkInput) -> Array:
    """The clean window, without its baseline, in the units of the inputs."""
    outputs = _unet(weights, inputs.features()).T
    shares = np.asarray(0.5 + 0.5 * np.tanh(outputs[:-1]), dtype=np.float32)
    keep, borrow = _to_samples(shares).reshape(2, BANDS, WINDOW)
    mixed = keep * inputs.bands + (1 - keep) * borrow * inputs.nonlocal_bands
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

"""Where the waves of a representative beat begin and end, by a small convolutional network.

For each mark it gives a probability over time. The mark is the mean near the most likely time, and
the width of the whole says how sure it is. ``python -m replay.training.waves`` trains it.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgstream.analyses.waves.average import TIMES_S, Floats
from ecgstream.dsp.weights import read_layers, refusing

MARKS = ("p_onset", "p_end", "qrs_onset", "qrs_end", "t_end")
FEATURES = ("wave", "small_waves", "slope", "small_slopes", "spread", "time", "next_beat")
WEIGHTS = Path(__file__).with_name("delineation.npz")
TAPS = 5
DILATIONS = (1, 2, 4, 8, 16, 3, 1)
"""One for each layer between the first and the last. Together they see the whole beat."""

_NEAR_S = 0.04
_QRS = np.abs(TIMES_S) <= 0.08
_PR_SEGMENT = (TIMES_S > -0.1) & (TIMES_S < -0.06)


class Delineation(NamedTuple):
    """Rows are leads, and columns are the ``MARKS``."""

    marks_s: Floats
    doubts_s: Floats
    """The mean distance of the probability from the mark."""
    p_wave: Floats
    """For each lead, the probability that there is a P wave."""


def describe(wave: Floats, spread: Floats, rr_s: float) -> NDArray[np.float32]:
    """The ``FEATURES`` of each lead, of shape (leads, times, features). None has a scale."""
    wave = (wave - wave[_PR_SEGMENT].mean(axis=0)).T
    low, high = wave[:, _QRS].min(axis=1, keepdims=True), wave[:, _QRS].max(axis=1, keepdims=True)
    height = high - low + 1e-30
    wave = wave / np.where(high >= -low, height, -height)  # upright, so polarity cannot matter
    slope = np.gradient(wave, axis=1)
    features = np.empty((*wave.shape, len(FEATURES)), np.float32)
    features[..., 0], features[..., 1] = np.clip(2 * wave, -4, 4), np.tanh(10 * wave)
    features[..., 2], features[..., 3] = np.tanh(8 * slope), np.tanh(60 * slope)
    features[..., 4] = np.tanh(15 * spread.T / height)
    features[..., 5] = np.tanh(4 * TIMES_S)
    features[..., 6] = np.tanh(4 * np.where(TIMES_S > 0, rr_s - TIMES_S, rr_s + TIMES_S))
    return features


def delineate(features: NDArray[np.float32]) -> Delineation:
    """Run the network. Its layers work on pairs of samples, which halves their cost."""
    first, *middle, last = _layers(WEIGHTS)
    leads = len(features)
    hidden = np.maximum(_convolve(features.reshape(leads, -1, 2 * len(FEATURES)), first, 1), 0)
    for layer, dilation in zip(middle, DILATIONS, strict=True):
        hidden += np.maximum(_convolve(hidden, layer, dilation), 0)
    outputs = (hidden @ last[:-1] + last[-1]).reshape(leads, len(TIMES_S), -1).transpose(0, 2, 1)
    return read_outputs(outputs.astype(np.float64))


def read_outputs(outputs: Floats) -> Delineation:
    """From logits of shape (leads, marks + 1, times), whose last row is for the P wave."""
    chances = np.exp(outputs[:, :-1] - outputs[:, :-1].max(axis=2, keepdims=True))
    chances /= chances.sum(axis=2, keepdims=True)
    median_s = TIMES_S[(chances.cumsum(axis=2) < 0.5).sum(axis=2)]
    near = chances * (np.abs(TIMES_S - median_s[..., None]) <= _NEAR_S)
    marks_s = near @ TIMES_S / near.sum(axis=2)
    doubts_s = (chances * np.abs(TIMES_S - marks_s[..., None])).sum(axis=2)
    odds = (chances[:, 1] * outputs[:, -1]).sum(axis=1)
    return Delineation(marks_s, doubts_s, 0.5 + 0.5 * np.tanh(odds / 2))


def _convolve(
    signal: NDArray[np.float32], layer: NDArray[np.float32], dilation: int
) -> NDArray[np.float32]:
    leads, length, channels = signal.shape
    reach = dilation * (TAPS // 2)
    padded = np.zeros((leads, length + 2 * reach, channels), np.float32)
    padded[:, reach:-reach] = signal
    taps = [padded[:, tap * dilation : tap * dilation + length] for tap in range(TAPS)]
    return np.asarray(np.concatenate(taps, axis=2) @ layer[:-1] + layer[-1])


@cache
def _layers(path: Path) -> list[NDArray[np.float32]]:
    """Each has a column for each output, whose last row is the bias."""
    with refusing(path):
        layers = read_layers(path, FEATURES)
        if len(layers) != len(DILATIONS) + 2:
            raise ValueError(f"they have {len(layers)} layers, not {len(DILATIONS) + 2}")
    return [np.ascontiguousarray(layer.T) for layer in layers]

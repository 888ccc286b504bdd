"""Training a bank as the paper does: eigenvector signatures, envelopes, pruning by correlation.

Departures: pruning stops once a bank has the size that the paper reports, so that frames take the
paper's number of bits; the division that gives an envelope is kept away from zero; and the gains,
whose spacing the paper leaves open, are fitted by Lloyd's method.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ecgstream.codecs.signature.bank import GAIN_LEVELS, Bank
from ecgstream.codecs.signature.excerpts import TrainingExcerpt
from ecgstream.codecs.signature.fixed import FULL_SCALE
from ecgstream.errors import InputError

Vectors: TypeAlias = NDArray[np.float64]

PAPER_SIZES = {
    8: (15, 512),
    16: (16, 1024),
    20: (32, 3836),
    24: (125, 7740),
    32: (250, 14378),
    48: (779, 30395),
    64: (1736, 58486),
}
"""The signatures and envelopes of each frame length."""

_MAX_CORRELATION = 0.98  # two vectors more alike than this count as one
_MAX_FRAMES = 120_000
_LEAST_FRAMES = 100
_BATCH = 512
_LEAST_DIVISOR = 0.01  # our choice: keeps an envelope finite where a signature is near zero
_LLOYD_ROUNDS = 20


def train(
    excerpts: Sequence[TrainingExcerpt], length: int, seed: int = 0, credit: str = ""
) -> Bank:
    """A bank for frames of ``length`` samples. The seed orders the frames for pruning."""
    check_length(length)
    pieces = [cut_frames(excerpt.as_in_paper(), length) for excerpt in excerpts]
    frames = np.concatenate([np.empty((0, length)), *pieces])
    frames = frames[np.ptp(frames, axis=1) > 1e-9]
    if len(frames) < _LEAST_FRAMES:
        raise InputError(f"a bank needs {_LEAST_FRAMES} frames of signal, not {len(frames)}")
    frames = frames[np.random.default_rng(seed).permutation(len(frames))[:_MAX_FRAMES]]
    batches = np.array_split(frames, -(-len(frames) // _BATCH))
    signatures = np.concatenate([leading_eigenvectors(batch) for batch in batches])
    # The gain only scales an envelope, and stored vectors have no scale of their own.
    envelopes = frames / np.copysign(np.maximum(np.abs(signatures), _LEAST_DIVISOR), signatures)
    most_signatures, most_envelopes = PAPER_SIZES[length]
    return Bank(
        to_stored(prune(signatures, most_signatures)),
        to_stored(prune(envelopes, most_envelopes)),
        fit_gains(np.linalg.norm(frames, axis=1) * FULL_SCALE, length),
        credit=credit,
    )


def check_length(length: int) -> None:
    """Refuse a frame length that the paper does not size a bank for."""
    if length not in PAPER_SIZES:
        lengths = ", ".join(map(str, PAPER_SIZES))
        raise InputError(f"--length must be one of {lengths}, not {length}")


def cut_frames(samples: NDArray[np.number], length: int) -> Vectors:
    """The whole frames of a signal, one a row."""
    return samples[: len(samples) // length * length].reshape(-1, length).astype(np.float64)


def leading_eigenvectors(frames: Vectors) -> Vectors:
    """For each frame, the leading eigenvector of its Toeplitz autocorrelation matrix."""
    length = frames.shape[1]
    lags = np.arange(length)
    correlations = [(frames[:, lag:] * frames[:, : length - lag]).sum(axis=1) for lag in lags]
    toeplitz = np.stack(correlations, axis=1)[:, np.abs(lags[:, None] - lags)]
    vectors: Vectors = np.linalg.eigh(toeplitz).eigenvectors[:, :, -1]
    return vectors * np.where(vectors[:, :1] < 0, -1, 1)


def prune(vectors: Vectors, most: int) -> Vectors:
    """Keep each vector, up to ``most``, unless it correlates with one already kept."""
    centred = vectors - vectors.mean(axis=1, keepdims=True)
    norms = np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-12)
    standard = (centred / norms).astype(np.float32)
    kept: list[int] = []
    for first in range(0, len(vectors), _BATCH):
        batch = standard[first : first + _BATCH]
        fresh = np.abs(batch @ standard[kept].T).max(axis=1, initial=0) <= _MAX_CORRELATION
        unlike = np.abs(batch @ batch.T) <= _MAX_CORRELATION
        for row in range(len(batch)):
            if fresh[row]:
                kept.append(first + row)
                fresh &= unlike[row]
        if len(kept) >= most:
            break
    return vectors[kept[:most]]


def to_stored(vectors: Vectors) -> NDArray[np.int16]:
    """Each vector scaled to fill 16 bits."""
    peaks = np.maximum(np.abs(vectors).max(axis=1, keepdims=True), 1e-12)
    stored: NDArray[np.int16] = np.rint(vectors / peaks * 32767).astype(np.int16)
    return stored


def fit_gains(magnitudes: Vectors, length: int) -> NDArray[np.int32]:
    """Levels that suit these magnitudes, from zero up to that of a frame at full scale."""
    top = FULL_SCALE * np.sqrt(length)
    levels = top * np.linspace(0, 1, GAIN_LEVELS) ** 2.5
    for _ in range(_LLOYD_ROUNDS):
        nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, magnitudes)
        sums = np.bincount(nearest, magnitudes, GAIN_LEVELS) + levels
        levels[1:-1] = (sums / (np.bincount(nearest, minlength=GAIN_LEVELS) + 1))[1:-1]
    return np.array(np.rint(levels), np.int32)

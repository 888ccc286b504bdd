"""The real recordings that training may see."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d
from scipy.signal import resample_poly

from ecgstream.block import Samples
from ecgstream.sources.annotations import read_reference
from ecgstream.sources.recordings import open_recording
from replay.datasets import DATA, DS1

FS = 250
NOT_VENTRICULAR, VENTRICULAR, UNCLEAR = 0, 1, 2

# The noise stress test is made from 118 and 119, so it stays a test only if they are left out.
RECORDS = tuple(name for name in DS1 if name not in ("118", "119"))
_KINDS = {"V": VENTRICULAR, "E": VENTRICULAR, "F": UNCLEAR, "Q": UNCLEAR}


class Clip(NamedTuple):
    """Two leads at ``FS``, with the truth about them."""

    signal: Samples
    beats: NDArray[np.int64]
    kinds: NDArray[np.int64]
    unscored: NDArray[np.bool_]
    """For each sample, whether the truth is unknown there."""
    pulses_s: tuple[float, ...] = ()
    """When a pacemaker fires. Its pulses are drawn later, at the rate of the source."""


@cache
def real_record(name: str) -> Clip:
    """A whole record of DS1, with its reference annotations."""
    return annotated_record(DATA / "mitdb" / name)


def annotated_record(path: Path) -> Clip:
    """Any whole record, with its reference annotations."""
    recording, reference = open_recording(path), read_reference(path)
    ratio = FS / recording.info.fs
    signal = resample_poly(recording.read(), FS, round(recording.info.fs), axis=0, padtype="line")
    unscored = maximum_filter1d(np.isnan(signal).any(axis=1), FS)
    signal = np.nan_to_num(signal)
    for start, stop in reference.excluded:
        unscored[int(start * ratio) : int(stop * ratio)] = True
    kinds = np.array([_KINDS.get(symbol, NOT_VENTRICULAR) for symbol in reference.symbols])
    return Clip(signal, np.rint(reference.samples * ratio).astype(np.int64), kinds, unscored)


def real_clip(rng: np.random.Generator, length: int) -> Clip:
    """A random stretch of a random record."""
    return stretch_of(rng, real_record(str(rng.choice(RECORDS))), length)


def stretch_of(rng: np.random.Generator, record: Clip, length: int) -> Clip:
    """Two random leads of a random stretch, or of the whole record if that is shorter."""
    start, count = int(rng.integers(max(len(record.signal) - length, 1))), record.signal.shape[1]
    leads = [0, 1] if count == 2 else rng.choice(count, 2, replace=count == 1).tolist()
    inside = (record.beats >= start) & (record.beats < start + length)
    stretch = slice(start, start + length)
    return Clip(
        record.signal[stretch][:, leads],
        record.beats[inside] - start,
        record.kinds[inside],
        record.unscored[stretch].copy(),
    )


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """A random number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))

"""The real recordings that the labeller learns from, and what is known of each beat in them."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly

from ecgstream.beats.auto.detector import AutoDetector
from ecgstream.beats.frontend import FrontEnd
from ecgstream.beats.labels.kinds import KIND_COUNT
from ecgstream.block import Samples
from ecgstream.sources.annotations import read_reference
from ecgstream.sources.recordings import open_recording
from replay.datasets import DATA, DS1, record_paths
from replay.training.sources import FS

N, S, V, F, P, Q = (1 << kind for kind in range(KIND_COUNT))
"""The truth about a beat is a set of these bits: the kinds that it may be."""
ANY = N | S | V | F | P | Q
FOLDS = 4

# EC57's classes. Atrial and junctional escape beats are not early, so either kind will do.
_SYMBOLS = {"NLRB": N, "AaJS": S, "ejn": N | S, "VEr": V, "F": F, "/": P}
_EARLY_FLUTTER_S = 20
_SURE_PROBABILITY = 0.98


class Strip(NamedTuple):
    """Leads at ``FS``, with the truth about them."""

    signal: Samples
    beats: NDArray[np.int64]
    kinds: NDArray[np.int64]
    elsewhere: NDArray[np.uint8]
    """For each sample, the truth about a detection there that is none of ``beats``."""

    def part(self, start: int, length: int) -> "Strip":
        inside = (self.beats >= start) & (self.beats < start + length)
        stretch = slice(start, start + length)
        signal = self.signal[stretch].astype(float)
        return Strip(
            signal, self.beats[inside] - start, self.kinds[inside], self.elsewhere[stretch]
        )


def kinds_of(symbols: tuple[str, ...] | list[str]) -> NDArray[np.int64]:
    """The truth that WFDB's beat symbols give."""
    table = {symbol: kind for group, kind in _SYMBOLS.items() for symbol in group}
    return np.array([table.get(symbol, ANY) for symbol in symbols], np.int64)


def holter_paths(fold: int) -> list[Path]:
    """A quarter of the patients whose every beat is annotated."""
    # The noise stress test is made from 118 and 119, so it stays a test only if they are left out.
    paths = [DATA / "mitdb" / name for name in DS1 if name not in ("118", "119")]
    paths += record_paths("svdb")
    paths += [path for path in record_paths("qtdb") if path.with_suffix(".atr").is_file()]
    return paths[fold::FOLDS]


@cache
def holters(fold: int) -> list[Strip]:
    return [_annotated(path) for path in holter_paths(fold)]


@cache
def flutter_onsets() -> list[Strip]:
    """cudb, of whose beats only the waves early in a flutter or fibrillation are known."""
    strips = []
    for path in record_paths("cudb"):
        signal, ratio = _read(path)
        for start, stop in (np.array(read_reference(path).excluded[:1]) * ratio).astype(int):
            elsewhere = np.full(len(signal), ANY, np.uint8)
            elsewhere[start:stop] = V
            strip = Strip(signal, np.zeros(0, np.int64), np.zeros(0, np.int64), elsewhere)
            strips.append(strip.part(max(start - 30 * FS, 0), (30 + _EARLY_FLUTTER_S) * FS))
    return strips


@cache
def resting(database: str) -> list[Strip]:
    """Short records whose diagnosis tells what their beats are. The detector finds those."""
    strips = []
    for path in record_paths(database):
        if kind := _kind_by_diagnosis(path.with_suffix(".hea").read_text().lower()):
            signal, _ = _read(path)
            leads = signal.shape[1]
            found = AutoDetector(leads).process(FrontEnd(FS, leads).process(signal))
            kinds = np.where(found["confidence"] > _SURE_PROBABILITY, kind, kind | Q)
            elsewhere = np.full(len(signal), kind | Q, np.uint8)
            strips.append(Strip(signal, found["sample"].copy(), kinds, elsewhere))
    return strips


@cache
def long_term_rhythms() -> list[tuple[Samples, NDArray[np.int64], NDArray[np.bool_]]]:
    """ltafdb's beats, with no signal: their times, kinds, and whether the atria fibrillate."""
    import wfdb

    rhythms = []
    for path in record_paths("ltafdb", ".atr"):
        marks = wfdb.rdann(str(path.with_suffix("")), "atr")
        symbols = np.array(marks.symbol)
        changes, is_beat = np.flatnonzero(symbols == "+"), np.isin(symbols, ["N", "A", "V"])
        is_afib = np.array([False, *(marks.aux_note[at].startswith("(AFIB") for at in changes)])
        in_afib = is_afib[np.searchsorted(changes, np.flatnonzero(is_beat))]
        kinds = kinds_of(symbols[is_beat].tolist())
        kinds[in_afib & (kinds == S)] = N
        rhythms.append((marks.sample[is_beat] / marks.fs, kinds, in_afib))
    return rhythms


def _kind_by_diagnosis(header: str) -> int:
    """0 if the beats may be of several kinds."""
    if any(word in header for word in ("premature", "extrasystole", "geminy", "other", "wander")):
        return 0
    if "pacing" in header:
        return P
    if "noisy" in header:
        return N | Q
    return N | V if "fibrillation" in header or "flutter" in header else N


def _read(path: Path) -> tuple[Samples, float]:
    recording = open_recording(path)
    signal = np.nan_to_num(recording.read())
    signal = resample_poly(signal, FS, round(recording.info.fs), axis=0, padtype="line")
    return signal.astype(np.float32), FS / recording.info.fs


def _annotated(path: Path) -> Strip:
    (signal, ratio), reference = _read(path), read_reference(path)
    elsewhere = np.full(len(signal), Q, np.uint8)
    for start, stop in reference.excluded:
        elsewhere[int(start * ratio) : int(stop * ratio)] = V
    beats = np.rint(reference.samples * ratio).astype(np.int64)
    return Strip(signal, beats, kinds_of(reference.symbols), elsewhere)

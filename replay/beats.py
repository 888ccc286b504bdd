"""Beat detection beside the offline peers: ``python -m replay.beats [peers|robustness|thesis]``."""

import sys
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d
from scipy.signal import resample_poly

from ecgstream import Beat, Monitor
from ecgstream.block import Samples
from ecgstream.events import BeatLabel
from ecgstream.offline.evaluation import Evaluation, evaluate
from ecgstream.scoring import MATCH_WINDOW_S
from ecgstream.sources.annotations import Reference, find_reference, read_reference
from ecgstream.sources.recordings import open_recording
from replay.datasets import DS2, PACED, record_paths

Detect: TypeAlias = Callable[[Samples, int], list[Beat]]

THESIS_RECORDS = ("100", "101", "102", "103", "105", "112", "113", "115", "118", "122", "123")
THESIS_TABLE = {"db10": (57, 21), "coif4": (69, 21), "db4": (161, 27), "none": (1268, 47)}


@cache
def load(path: Path) -> tuple[Samples, int, Reference]:
    recording = open_recording(path)
    return recording.read(), round(recording.info.fs), read_reference(path)


def ours(
    signal: Samples,
    fs: int,
    detector: str = "auto",
    leads: slice = slice(1),
    gain: float = 1.0,
    new_fs: int | None = None,
) -> list[Beat]:
    signal = gain * signal[:, leads]
    if new_fs:
        signal = resample_poly(signal, new_fs, fs, axis=0, padtype="line")
    monitor = Monitor(new_fs or fs, detector=detector)
    return [each for each in monitor.process(signal) + monitor.flush() if isinstance(each, Beat)]


def offline(find_peaks: Callable[[Any, int], ArrayLike]) -> Detect:
    """A peer, which sees the whole first signal at once and cannot take invalid samples."""

    def detect(signal: Samples, fs: int) -> list[Beat]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            peaks = np.unique(find_peaks(np.nan_to_num(signal[:, 0]), fs)).tolist()
        return [Beat(peak / fs, peak, None, BeatLabel.NORMAL, np.nan) for peak in peaks]

    return detect


def peers() -> dict[str, Detect]:
    import neurokit2
    import sleepecg
    from wfdb.processing import xqrs_detect

    def neurokit(signal: Any, fs: int, method: str) -> Any:
        cleaned = neurokit2.ecg_clean(signal, fs) if method == "neurokit" else signal
        return neurokit2.ecg_findpeaks(cleaned, fs, method=method)["ECG_R_Peaks"]

    return {
        "sleepecg": offline(sleepecg.detect_heartbeats),
        "NeuroKit2 default": offline(partial(neurokit, method="neurokit")),
        "NeuroKit2 UNSW": offline(partial(neurokit, method="khamis2016")),
        "wfdb XQRS": offline(partial(xqrs_detect, verbose=False)),
    }


def run(detect: Detect, database: str, names: tuple[str, ...] = ()) -> dict[str, Evaluation]:
    results = {}
    for path in record_paths(database):
        if find_reference(path) and (not names or path.name in names):
            signal, fs, reference = load(path)
            results[path.name] = evaluate(detect(signal, fs), reference, fs, MATCH_WINDOW_S)
    return results


def print_row(title: str, results: dict[str, Evaluation], names: tuple[str, ...] = ()) -> None:
    figures = Evaluation.gross([results[name] for name in names or results]).figures()
    print(
        "{title:40} Se {se:6.2f}  +P {ppv:6.2f}  F1 {f1:6.2f}  FN {fn:5}  FP {fp:5}  error"
        " {error_ms:4.1f} ms  delay {delay_ms:4.0f} / {delay_p99_ms:4.0f} ms".format(
            title=title, **figures
        ),
        flush=True,
    )


def print_peers() -> None:
    detectors: dict[str, Detect] = {
        "auto": ours,
        "auto, all leads": partial(ours, leads=slice(None)),
        "pan-tompkins": partial(ours, detector="pan-tompkins"),
        "wavelet": partial(ours, detector="wavelet"),
        **peers(),
    }
    for name, detect in detectors.items():
        mitdb = run(detect, "mitdb")
        print_row(f"{name}: mitdb", mitdb)
        print_row(f"{name}: DS2", mitdb, DS2)
        print_row(f"{name}: paced", mitdb, PACED)
        for database in ("nstdb", "cudb"):
            print_row(f"{name}: {database}", run(detect, database))


def print_robustness() -> None:
    changes: dict[str, dict[str, Any]] = {
        "as recorded": {},
        **{f"at {fs} Hz": {"new_fs": fs} for fs in (125, 250, 500, 1000)},
        "inverted": {"gain": -1},
        "halved": {"gain": 0.5},
        "tripled": {"gain": 3},
        "second signal alone": {"leads": slice(1, 2)},
    }
    for name, change in changes.items():
        print_row(f"auto: mitdb {name}", run(partial(ours, **change), "mitdb"))


def thesis_to_the_letter(signal: Any, fs: int, wavelet: str) -> Any:
    """The decimated transform of the whole record, as the thesis takes it."""
    import pywt

    if wavelet != "none":
        levels = pywt.wavedec(signal, wavelet, level=5)
        signal = pywt.waverec([0 * levels[0], 0 * levels[1], *levels[2:]], wavelet)
        smooth, *details = pywt.wavedec(signal, wavelet, level=2)
        signal = pywt.waverec([smooth, *(0 * detail for detail in details)], wavelet)
    is_peak = (signal == maximum_filter1d(signal, 301)) & (signal > np.roll(signal, 1))
    return np.flatnonzero(is_peak & (signal >= 0.3 * maximum_filter1d(signal, 4 * fs)))


def print_thesis() -> None:
    for wavelet, (fn, fp) in THESIS_TABLE.items():
        print(f"{wavelet}, as published: FN {fn}, FP {fp}")
        letter = offline(partial(thesis_to_the_letter, wavelet=wavelet))
        print_row("  offline, to the letter", run(letter, "mitdb", THESIS_RECORDS))
        name = f"wavelet-thesis-{wavelet}".removesuffix("-db10")
        print_row(f"  {name}", run(partial(ours, detector=name), "mitdb", THESIS_RECORDS))
    print_row("wavelet-thesis: all 48", run(partial(ours, detector="wavelet-thesis"), "mitdb"))
    print_row("wavelet: the 11", run(partial(ours, detector="wavelet"), "mitdb", THESIS_RECORDS))


if __name__ == "__main__":
    parts = {"peers": print_peers, "robustness": print_robustness, "thesis": print_thesis}
    for part in sys.argv[1:] or parts:
        parts[part]()

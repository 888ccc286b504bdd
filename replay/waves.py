"""The intervals and the ST level: ``python -m replay.waves [PART...]``."""

import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeAlias

import numpy as np
from scipy.signal import resample_poly

from ecgstream import Monitor, Numerics
from ecgstream.block import Samples
from ecgstream.formats.base import ReadOptions
from ecgstream.sources.annotations import read_reference
from ecgstream.sources.recordings import open_recording
from replay.datasets import DATA, header_comments, record_paths
from replay.wave_reference import INTERVALS, marked_beats, median_intervals_ms

Values: TypeAlias = dict[str, float]
"""By the numeric's name. NaN is unknown."""
Measure: TypeAlias = Callable[[Samples, int], Values]
Result: TypeAlias = tuple[Values, Values]
"""What was measured, and the reference."""

ST_SHIFTS_MV = (-0.8, -0.4, -0.2, -0.1, -0.05, 0.05, 0.1, 0.2, 0.4, 0.8)


def ours(signal: Samples, fs: int) -> Values:
    """The values at the end of a signal. Of a numeric for each lead, the last lead's."""
    monitor = Monitor(fs, all_events=True)
    monitor.process(signal)
    (last,) = (each for each in monitor.flush() if isinstance(each, Numerics))
    return {each.name: np.nan if each.value is None else each.value for each in last.values}


def neurokit(signal: Samples, fs: int) -> Values:
    import neurokit2

    names = ("P_Onsets", "P_Offsets", "R_Onsets", "R_Offsets", "T_Offsets")
    with warnings.catch_warnings(action="ignore"):
        try:
            clean = neurokit2.ecg_clean(np.nan_to_num(signal[:, 0]), fs)
            peaks = neurokit2.ecg_peaks(clean, fs)[1]
            waves = neurokit2.ecg_delineate(clean, peaks, fs, method="dwt")[1]
            return median_intervals_ms(np.array([waves[f"ECG_{name}"] for name in names]).T / fs)
        except (ValueError, IndexError, KeyError, ZeroDivisionError):
            return dict.fromkeys(INTERVALS, np.nan)


def lead_two(path: Path) -> tuple[Samples, int]:
    recording = open_recording(path, ReadOptions(leads=("ii",)))
    return recording.read(), round(recording.info.fs)


def ludb_results(paths: Iterable[Path], measure: Measure = ours) -> list[Result]:
    return [
        (measure(*lead_two(path)), median_intervals_ms(marked_beats(path, "ii"))) for path in paths
    ]


def qtdb_results(measure: Measure = ours, leads: slice = slice(1)) -> list[Result]:
    """The 30 s that end 20 s after the first marked beat, against the beats marked by then."""
    results = []
    for path in record_paths("qtdb"):
        recording, beats = open_recording(path), marked_beats(path, "q1c")
        if len(beats):
            fs, first_s = round(recording.info.fs), np.nanmin(beats)
            start = max(round((first_s - 10) * fs), 0)
            signal = recording.read(start, start + 30 * fs)[:, leads]
            results.append(
                (measure(signal, fs), median_intervals_ms(beats[beats[:, 2] < first_s + 20]))
            )
    return results


def errors_ms(results: list[Result], name: str) -> tuple[np.ndarray, int]:
    """An interval's errors where both have it, and how many records have a reference."""
    measured, reference = np.array([(own[name], true[name]) for own, true in results]).T
    return (measured - reference)[np.isfinite(measured - reference)], int(
        np.isfinite(reference).sum()
    )


def print_errors(title: str, results: list[Result]) -> None:
    print(title)
    for name in INTERVALS:
        errors, known = errors_ms(results, name)
        print(
            f"  {name:6} mean absolute error {np.abs(errors).mean():5.1f},"
            f" bias {errors.mean():5.1f}, SD {errors.std():5.1f},"
            f" given for {len(errors)} of {known}",
            flush=True,
        )


def print_intervals() -> None:
    for name, measure in (("ours", ours), ("NeuroKit2", neurokit)):
        print_errors(f"ludb, {name}", ludb_results(record_paths("ludb"), measure))
        print_errors(f"qtdb, first signal, {name}", qtdb_results(measure))
    print_errors("qtdb, both signals, ours", qtdb_results(leads=slice(None)))


def shifts_ms(paths: Iterable[Path]) -> dict[str, float]:
    """The mean change of the intervals when a record is resampled or inverted."""
    moved: dict[str, list[float]] = {"250 Hz": [], "1000 Hz": [], "inverted": []}
    for path in paths:
        signal, fs = lead_two(path)
        before = ours(signal, fs)
        for (name, changes), new_fs in zip(moved.items(), (250, 1000, fs), strict=True):
            changed = resample_poly(signal, new_fs, fs, axis=0, padtype="line")
            after = ours(-changed if name == "inverted" else changed, new_fs)
            changes += [abs(after[each] - before[each]) for each in INTERVALS]
    return {name: float(np.nanmean(changes)) for name, changes in moved.items()}


def share_with_pr(diagnosis: str) -> float:
    """The percentage of chapman's records with a diagnosis whose lead II gets a PR interval."""
    paths = [path for path in record_paths("chapman") if diagnosis in header_comments(path)]
    return 100 * float(np.mean([np.isfinite(ours(*lead_two(path))["pr_ms"]) for path in paths]))


def print_robustness() -> None:
    for name, shift_ms in shifts_ms(record_paths("ludb")).items():
        print(f"ludb {name}: the intervals move by {shift_ms:.1f} ms")
    for diagnosis in ("Atrial Fibrillation", "Sinus Rhythm"):
        print(f"chapman, {diagnosis}: a PR in {share_with_pr(diagnosis):.1f} %")


def st_errors_mv(record: str, wander_mv: float) -> np.ndarray:
    """For each of ``ST_SHIFTS_MV`` added to 30 s of the first signal, the error of the change."""
    recording, reference = (
        open_recording(DATA / "mitdb" / record),
        read_reference(DATA / "mitdb" / record),
    )
    fs = round(recording.info.fs)
    signal = recording.read(60 * fs, 90 * fs)[:, :1]
    t = 60 + np.arange(len(signal)) / fs
    before = ours(signal, fs)
    # A plateau from about the J point, which fades over the T wave.
    j_s = 0.55 * np.nan_to_num(before["qrs_ms"], nan=90) / 1000
    edges_s = [j_s - 0.025, j_s, j_s + 0.14, j_s + 0.26]
    peaks_s = reference.samples[(reference.samples > 59 * fs) & (reference.samples < 90 * fs)] / fs
    plateaus = sum(np.interp(t - peak_s, edges_s, [0, 1, 1, 0]) for peak_s in peaks_s)
    wander = wander_mv * (np.sin(2 * np.pi * 0.3 * t) + np.sin(2 * np.pi * 0.11 * t))
    shifted = (signal + (shift * plateaus + wander)[:, None] for shift in ST_SHIFTS_MV)
    measured_mv = np.array([ours(each, fs)["st_mv"] - before["st_mv"] for each in shifted])
    return np.asarray(measured_mv - ST_SHIFTS_MV)


def is_within_tolerance(errors_mv: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(errors_mv) <= np.maximum(0.02, 0.1 * np.abs(ST_SHIFTS_MV)))


def print_st() -> None:
    for wander_mv in (0, 0.5):
        errors = np.array([st_errors_mv(path.name, wander_mv) for path in record_paths("mitdb")])
        given = np.isfinite(errors)
        print(
            f"ST with {wander_mv} mV of wander: {given.sum()} of {errors.size} shifts are measured,"
            f" {100 * is_within_tolerance(errors).sum() / given.sum():.1f} % of them within 0.02 mV"
            f" or 10 %; mean absolute error {1000 * np.abs(errors[given]).mean():.1f} µV",
            flush=True,
        )


if __name__ == "__main__":
    parts = {"intervals": print_intervals, "robustness": print_robustness, "st": print_st}
    for part in sys.argv[1:] or parts:
        parts[part]()

"""What ``auto`` must leave alone, and denoisers' cost: ``python -m replay.denoise_fidelity``.

The network was trained on no record or stretch of noise that is used here.
"""

import argparse
import time
import tracemalloc
from itertools import islice, product

import numpy as np
from numpy.typing import NDArray

from ecgstream.denoise import DENOISERS, make_denoiser
from ecgstream.denoise.windowed import Trace
from ecgstream.sources.annotations import read_reference
from ecgstream.sources.recordings import open_recording
from ecgstream.sources.simulator import Episode, Simulator
from replay.datasets import DATA, DS2, record_paths
from replay.denoise import FS_HZ, RECORDS, denoise, first_lead, highpass, with_noise

LATE_NOISE_S = 1500
_BEAT = np.arange(-round(0.1 * FS_HZ), round(0.4 * FS_HZ))
_QRS = np.arange(-round(0.06 * FS_HZ), round(0.06 * FS_HZ))
_STANDSTILL = Episode("standstill", 30, 25)


def prdn(trace: Trace, estimate: Trace) -> float:
    return float(100 * np.sqrt(np.mean((trace - estimate) ** 2)) / trace.std())


def beats_of(record: str, size: int, symbol: str | None = None) -> NDArray[np.int64]:
    samples, symbols, *_ = read_reference(DATA / "mitdb" / record)
    wanted = np.array([symbol in (None, each) for each in symbols])
    return np.asarray(samples[wanted & (samples > FS_HZ) & (samples < size - FS_HZ)])


def compare_beats(clean: Trace, estimate: Trace, places: NDArray[np.int64]) -> tuple[Trace, Trace]:
    """For each row of sample indices, the correlation and the share of the height that is kept."""
    x, y = (trace[places] - trace[places].mean(axis=1)[:, None] for trace in (clean, estimate))
    xx, xy, yy = (x * x).sum(axis=1), (x * y).sum(axis=1), (y * y).sum(axis=1)
    return xy / np.sqrt(xx * yy), xy / xx


def ventricular_correlations(record: str, seconds: int, noise: tuple[str, float] | None) -> Trace:
    """Without noise, the record goes in as it is."""
    clean = given = first_lead(f"mitdb/{record}", seconds)
    if noise:
        clean = highpass(clean)
        given = with_noise(clean, *noise, LATE_NOISE_S)
    places = beats_of(record, len(clean), "V")[:, None] + _BEAT
    return compare_beats(clean, denoise("auto", given), places)[0]


def standstill_heights(kind: str, snr_db: float, start_s: int) -> tuple[float, float]:
    """The tallest deflection in a standstill under noise, before and after, as shares of a QRS."""
    clean = highpass(Simulator(duration_s=60, episodes=[_STANDSTILL], seed=start_s).read()[:, 0])
    noisy = with_noise(clean, kind, snr_db, start_s)
    end_s = _STANDSTILL.start_s + _STANDSTILL.duration_s
    still = slice(round((_STANDSTILL.start_s + 0.7) * FS_HZ), round((end_s - 0.4) * FS_HZ))
    before, after = (
        np.ptp(np.lib.stride_tricks.sliding_window_view(trace[still], len(_QRS)), axis=1).max()
        for trace in (noisy, denoise("auto", noisy))
    )
    return before / np.ptp(clean), after / np.ptp(clean)


def print_clean() -> None:
    print("PRDN in %, first minute")
    for title, records in (("the paper's records", RECORDS), ("DS2", DS2)):
        for form, prepare in (("high-passed", highpass), ("as recorded", np.asarray)):
            traces = {record: prepare(first_lead(f"mitdb/{record}")) for record in records}
            figures = {name: prdn(trace, denoise("auto", trace)) for name, trace in traces.items()}
            over = ", ".join(f"{name} {value:.1f}" for name, value in figures.items() if value >= 5)
            under = [value for value in figures.values() if value < 5]
            print(
                f"  {title}, {form}: {len(under)} of {len(records)} under 5, "
                f"at most {max(under, default=0):.1f}; others: {over or 'none'}"
            )


def print_ventricular() -> None:
    print("Correlation of ventricular beats: mean, least, share at 0.98 or more")
    for record, noise in product(("119", "233"), (None, ("ma", 5.0), ("em", 5.0))):
        values = ventricular_correlations(record, 300 if noise else 1800, noise)
        print(
            f"  {record}, {'{} at {:g} dB'.format(*noise) if noise else 'as recorded'}, "
            f"{len(values)} beats: {values.mean():.3f}, {values.min():.3f}, "
            f"{np.mean(values >= 0.98):.1%}"
        )


def beat_heights(record: str, kind: str, snr_db: float) -> Trace:
    """The share of its height that each QRS complex of a record's first minute keeps."""
    clean = highpass(first_lead(f"mitdb/{record}"))
    noisy = with_noise(clean, kind, snr_db, LATE_NOISE_S + 10 * DS2.index(record))
    places = beats_of(record, len(clean))[:, None] + _QRS
    return compare_beats(clean, denoise("auto", noisy), places)[1]


def print_beats_kept() -> None:
    print("QRS complexes left with under half their height, first minute of DS2")
    for kind, snr_db in product(("ma", "em"), (0, 5)):
        heights = np.concatenate([beat_heights(record, kind, snr_db) for record in DS2])
        print(f"  {kind} at {snr_db} dB: {np.sum(heights < 0.5)} of {len(heights)}")


def print_standstill() -> None:
    print("Tallest deflection in six standstills of 25 s, as a share of the QRS: in, out")
    for kind, snr_db in product(("ma", "em"), (0, 5)):
        starts_s = (0, *range(LATE_NOISE_S, 1800, 60))
        before, after = np.max([standstill_heights(kind, snr_db, at) for at in starts_s], axis=0)
        print(f"  {kind} at {snr_db} dB: {before:.0%}, {after:.0%}")


def print_fibrillation() -> None:
    shares = []
    for path in record_paths("cudb")[1::2]:
        recording = open_recording(str(path))
        fs, lead_in = round(recording.info.fs), round(20 * recording.info.fs)
        for start, stop in read_reference(path).excluded[:1]:
            trace = recording.read(max(start - lead_in, 0), min(stop, start + 60 * fs))[:, 0]
            given, kept = (
                highpass(np.nan_to_num(x), fs) for x in (trace, denoise("auto", trace, fs))
            )
            for second in range(lead_in, len(trace) - fs, fs):
                shares.append(kept[second : second + fs].std() / given[second : second + fs].std())
    print(
        f"Fibrillation, {len(shares)} s: median height kept {np.median(shares):.0%}; "
        f"under half in {np.sum(np.array(shares) < 0.5)} s"
    )


def print_cost() -> None:
    print("Times real time on one core, for one lead and two; peak MB after 1 and 5 minutes")
    for name in DENOISERS:
        speeds = []
        for leads in (1, 2):
            samples = Simulator(leads=leads, noise_mv=0.1, duration_s=160).read()
            denoiser = make_denoiser(name, FS_HZ, leads)
            denoiser.process(samples[: 40 * FS_HZ])  # loads the kernels, and fills the memory
            started = time.process_time()
            denoiser.process(samples[40 * FS_HZ :])
            speeds.append(120 / (time.process_time() - started))
        peaks_mb = []
        denoiser, blocks = make_denoiser(name, FS_HZ, 1), Simulator(noise_mv=0.1).blocks()
        tracemalloc.start()
        for count in (15, 60):  # of 4 s each
            for block in islice(blocks, count):
                denoiser.process(block.samples)
            peaks_mb.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
        print("  {}: {:.0f}, {:.0f}; {:.1f}, {:.1f}".format(name, *speeds, *peaks_mb))


PARTS = {
    "clean": print_clean,
    "ventricular": print_ventricular,
    "beats": print_beats_kept,
    "standstill": print_standstill,
    "fibrillation": print_fibrillation,
    "cost": print_cost,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    for part in parser.parse_args().only or PARTS:
        PARTS[part]()

"""Heart rate variability against NeuroKit2 and mitdb's reference: ``python -m replay.hrv``."""

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecgstream import Monitor, Numerics
from ecgstream.analyses.hrv.measures import measure_hrv
from ecgstream.sources.annotations import read_reference
from ecgstream.sources.recordings import open_recording
from replay.datasets import record_paths

_FS = 360
_WINDOW_S = 300


def sinus_records() -> list[Path]:
    """Those whose only annotated rhythm is normal sinus rhythm."""
    paths = record_paths("mitdb")
    return [path for path in paths if {name for *_, name in read_reference(path).rhythms} == {"N"}]


def reference_intervals(path: Path) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each beat's time, and its interval in ms, which is NaN unless it joins two normal beats."""
    reference = read_reference(path)
    normal = np.isin(reference.symbols, list("NLR"))
    rr_ms = np.diff(reference.samples) * 1000 / _FS
    return reference.samples[1:] / _FS, np.where(normal[1:] & normal[:-1], rr_ms, np.nan)


def rmssd_errors(path: Path) -> NDArray[np.float64]:
    """The live value's error in percent, after each five minutes. NaN where none is given."""
    events = Monitor(_FS, all_events=True).process(open_recording(path).read())
    (t, nn_ms), errors = reference_intervals(path), []
    for event in events:
        if isinstance(event, Numerics) and event.t % _WINDOW_S == 0:
            value = next(each.value for each in event.values if each.name == "rmssd_ms")
            true = measure_hrv(nn_ms[(t > event.t - _WINDOW_S) & (t <= event.t)])
            errors.append(100 * (value / true.rmssd_ms - 1) if value and true else np.nan)
    return np.array(errors)


def print_peer() -> None:
    import neurokit2

    worst = dict.fromkeys(("MeanNN", "SDNN", "RMSSD", "pNN50"), 0.0)
    for path in sinus_records():
        nn_ms = reference_intervals(path)[1]
        # Made exact in binary, or rounding error would decide pNN50's steps of just 50 ms.
        nn_ms = np.rint(64 * nn_ms[np.isfinite(nn_ms)]) / 64
        own = measure_hrv(nn_ms)
        assert own is not None
        with warnings.catch_warnings(action="ignore"):
            peer = neurokit2.hrv_time({"RRI": nn_ms, "RRI_Time": np.cumsum(nn_ms) / 1000})
        values = own.mean_nn_ms, own.sdnn_ms, own.rmssd_ms, own.pnn50_percent
        for name, value in zip(worst, values, strict=True):
            theirs = float(peer[f"HRV_{name}"].iloc[0])
            worst[name] = max(worst[name], 100 * abs(value - theirs) / (theirs or 1))
    print("largest difference from NeuroKit2:", *(f"{k} {v:.2f} %" for k, v in worst.items()))


def print_reference() -> None:
    errors = {path.name: rmssd_errors(path) for path in sinus_records()}
    medians = {name: float(np.nanmedian(each)) for name, each in errors.items()}
    windows = np.abs(np.concatenate(list(errors.values())))
    print(
        f"RMSSD within 5 %: {sum(abs(each) <= 5 for each in medians.values())} of {len(medians)}"
        f" records by their median error, and {np.sum(windows <= 5)} of {len(windows)} windows"
    )
    print(*(f"{name} {error:+.1f} %" for name, error in medians.items()), sep=", ")


if __name__ == "__main__":
    print_peer()
    print_reference()

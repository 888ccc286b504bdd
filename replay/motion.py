"""Beats and alarms on one noisy lead: ``python -m replay.motion``."""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly

from ecgstream import Alarm, Beat, Monitor, Rate
from ecgstream.events import AlarmState, Event, Priority
from ecgstream.scoring import score_beats
from ecgstream.sources.annotations import find_reference, read_reference
from ecgstream.sources.recordings import open_recording
from replay.datasets import DATA, DS2, HELD_OUT_NOISE_S, header_comments, is_held_out, record_paths

CLIPS = 2000
_CLIP_S, _CLIP_FS = 10, 500
_SETTLED_S = 5


class Clip(NamedTuple):
    """Ten seconds of one lead, and its true beats."""

    signal: NDArray[np.float64]
    beats_s: NDArray[np.float64]


@cache
def _load(path: Path) -> tuple[NDArray[np.float32], int]:
    recording = open_recording(path)
    return recording.read().astype(np.float32), round(recording.info.fs)


def events_of(path: Path, *, calibrated: bool, lead: int = 0) -> list[Event]:
    signal, fs = _load(path)
    return Monitor(fs, calibrated=calibrated).process(signal[:, lead])


def raised(events: list[Event], priority: Priority) -> list[Alarm]:
    alarms = (each for each in events if isinstance(each, Alarm))
    return [a for a in alarms if a.state is AlarmState.RAISED and a.priority is priority]


def has_rate(events: list[Event]) -> list[bool]:
    """For each second but the first few."""
    return [e.bpm is not None for e in events if isinstance(e, Rate) and e.t >= _SETTLED_S]


def nstdb_high_alarms(*, calibrated: bool) -> Counter[str]:
    """All are false: records 118 and 119 raise none without the noise."""
    paths = [path for path in record_paths("nstdb") if find_reference(path)]
    runs = (events_of(path, calibrated=calibrated) for path in paths)
    return Counter(str(alarm.condition) for run in runs for alarm in raised(run, Priority.HIGH))


def motion_rate_share(*, calibrated: bool) -> float:
    """Of the seconds of ``em`` alone that no network has met, in both of its signals."""
    seconds = np.arange(_SETTLED_S, 1806)
    is_unmet = np.any([(seconds > a) & (seconds <= b) for a, b in HELD_OUT_NOISE_S["em"]], axis=0)
    runs = (events_of(DATA / "nstdb" / "em", calibrated=calibrated, lead=n) for n in range(2))
    return float(np.mean([np.array(has_rate(run))[is_unmet] for run in runs]))


class HandHeld(NamedTuple):
    """What came of cinc2017's records of one label."""

    records: int
    with_high_alarm: int
    with_technical_alarm: int
    rate_share: float


def hand_held(label: str, paths: list[Path], *, calibrated: bool) -> HandHeld:
    paths = [path for path in paths if label in header_comments(path)]
    runs = [events_of(path, calibrated=calibrated) for path in paths]
    return HandHeld(
        len(runs),
        sum(bool(raised(run, Priority.HIGH)) for run in runs),
        sum(bool(raised(run, Priority.TECHNICAL)) for run in runs),
        float(np.mean([second for run in runs for second in has_rate(run)])),
    )


@cache
def _beats_s(path: Path) -> NDArray[np.float64]:
    return read_reference(path).samples / _load(path)[1]


def noisy_clips(count: int) -> Iterator[Clip]:
    """Either lead of a held-out patient, under held-out noise of 5 to 40 % of its QRS height."""
    paths = [DATA / "mitdb" / name for name in DS2]
    for database in ("svdb", "qtdb"):
        paths += [p for p in record_paths(database) if is_held_out(p) and find_reference(p)]
    for seed in range(count):
        rng = np.random.default_rng([19, seed])
        path = paths[rng.integers(len(paths))]
        (record, fs), beats_s = _load(path), _beats_s(path)
        start_s = int(rng.integers(beats_s[0] + 1, beats_s[-1] - _CLIP_S))
        signal = record[start_s * fs : (start_s + _CLIP_S) * fs, -int(rng.random() < 0.4)]
        signal = resample_poly(signal.astype(float), _CLIP_FS, fs, padtype="line")
        height = np.median(np.ptp(np.diff(signal[::16]).reshape(8, -1), axis=1)) * 0.6
        noise = _held_out_noise(rng, str(rng.choice(["em", "em", "ma", "ma", "bw"])))
        yield Clip(signal + noise * height * 0.05 * 8 ** rng.random(), beats_s - start_s)


def _held_out_noise(rng: np.random.Generator, name: str) -> NDArray[np.float64]:
    """With unit power, once the level of each second is taken off."""
    (noise, fs), spans_s = _load(DATA / "nstdb" / name), HELD_OUT_NOISE_S[name]
    first_s, last_s = spans_s[rng.integers(len(spans_s))]
    start = rng.integers(first_s * fs, min(last_s * fs, len(noise)) - _CLIP_S * fs)
    stretch = noise[start : start + _CLIP_S * fs, rng.integers(2)].astype(float)
    scale = np.sqrt(stretch.reshape(_CLIP_S, -1).var(axis=1).mean())
    return np.asarray(resample_poly(stretch / scale, _CLIP_FS, fs, padtype="line"))


def clip_score(clip: Clip, *, calibrated: bool) -> float:
    """As in CPSC 2019: 1 if right within 75 ms, 0.7 with one false beat, 0.3 with one miss."""
    monitor = Monitor(_CLIP_FS, calibrated=calibrated)
    events = monitor.process(clip.signal) + monitor.flush()
    found_s = np.array([each.t for each in events if isinstance(each, Beat)])
    missed = score_beats(_inner(clip.beats_s), found_s, 0.075).fn
    false = score_beats(clip.beats_s, _inner(found_s), 0.075).fp
    return {(0, 0): 1.0, (0, 1): 0.7, (1, 0): 0.3}.get((missed, false), 0.0)


def _inner(times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    return times_s[np.abs(times_s - _CLIP_S / 2) <= _CLIP_S / 2 - 0.5]


def main() -> None:
    clips, cinc2017 = list(noisy_clips(CLIPS)), record_paths("cinc2017")
    for calibrated in (True, False):
        print("calibrated" if calibrated else "uncalibrated")
        print(f"  nstdb, false high alarms: {dict(nstdb_high_alarms(calibrated=calibrated))}")
        print(f"  em alone: a rate {motion_rate_share(calibrated=calibrated):.1%} of the time")
        score = np.mean([clip_score(clip, calibrated=calibrated) for clip in clips])
        print(f"  {len(clips)} noisy clips: score {score:.3f}")
        for title, paths in (("all", cinc2017), ("held out", [*filter(is_held_out, cinc2017)])):
            for label in ("normal", "too noisy"):
                result = hand_held(label, paths, calibrated=calibrated)
                print(f"  cinc2017, {title}, {label}: {result}")


if __name__ == "__main__":
    main()

"""Clean and noisy stretches of ECG, drawn at random, for training the ``auto`` denoiser.

Nothing that ``replay.denoise`` scores on is here: no record of DS2, nor 119, 122, 205 or 230; no
even-numbered cudb record; no noise from the first two or last five minutes; not the simulator.
"""

from typing import TypeAlias

import numpy as np
import wfdb
from numpy.typing import NDArray
from scipy import signal

from ecgstream.denoise.auto.bands import FS_HZ, WINDOW
from ecgstream.denoise.auto.nonlocal_means import nonlocal_means
from ecgstream.dsp.gaps import bridge_gaps
from replay.datasets import DATA, DS1, PACED, record_paths

Trace: TypeAlias = NDArray[np.float64]

TRAINING_RECORDS = tuple(sorted({*DS1, *PACED} - {"119", "122", "205", "230"}))
TRAINING_NOISE_S = (120, 1500)
_RICH_IN_ECTOPY = ("106", "116", "201", "207", "208", "215", "223")
_HIGHPASS = signal.butter(2, 0.5, "highpass", fs=FS_HZ, output="sos")


class Examples:
    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._arrhythmia = [
            lead for name in TRAINING_RECORDS + _RICH_IN_ECTOPY for lead in _leads(f"mitdb/{name}")
        ]
        intensive_care = [
            lead[: round(80 * FS_HZ)]
            for path in record_paths("challenge2015")
            for lead in _leads(f"challenge2015/{path.name}")
        ]
        self._intensive_care = [lead for lead in intensive_care if _repeats_itself(lead)]
        self._fibrillation = [
            stretch for path in record_paths("cudb")[::2] for stretch in _fibrillation(path.name)
        ]
        span = slice(*(round(t * FS_HZ) for t in TRAINING_NOISE_S))
        self._noises = {
            kind: [lead[span] - lead[span].mean() for lead in _leads(f"nstdb/{kind}")]
            for kind in ("ma", "em", "bw")
        }

    def __str__(self) -> str:
        return (
            f"{len(TRAINING_RECORDS)} mitdb records, {len(self._intensive_care)} challenge2015 "
            f"leads, {len(self._fibrillation)} spells of fibrillation"
        )

    def draw(self, size: int) -> tuple[Trace, Trace]:
        """A clean stretch, and the same with noise."""
        rng = self._rng
        heart = self._heart(size)
        rms = signal.sosfiltfilt(_HIGHPASS, heart).std()
        if rng.random() < 0.3:
            heart = self._interrupt(heart, rms)
        clean = signal.sosfiltfilt(_HIGHPASS, heart)
        noise = self._noise(size) * rms * 10 ** (-rng.triangular(-7, 1, 24) / 20)
        if rng.random() < 0.25:
            noise *= self._episode(size, softness_s=0.3)
        noisy = (heart if rng.random() < 0.3 else clean) + noise * (rng.random() > 0.1)
        pair = np.stack([clean, noisy])
        if rng.random() < 0.3:  # as it comes from a board with a narrow band, or from the cascade
            pair = signal.sosfilt(
                signal.butter(4, rng.uniform(22, 70), fs=FS_HZ, output="sos"), pair
            )
            if rng.random() < 0.6:
                pair = signal.sosfilt(_HIGHPASS, pair - pair[:, :36].mean(axis=1, keepdims=True))
        return pair[0], pair[1]

    def _heart(self, size: int) -> Trace:
        rng = self._rng
        kind = rng.choice(4, p=[0.5, 0.33, 0.05, 0.12])
        if kind == 3:
            return _synthetic(rng, size)
        leads = (self._arrhythmia, self._intensive_care, self._fibrillation)[kind]
        speed = rng.uniform(1.2, 1.8) if rng.random() < 0.12 else rng.uniform(0.8, 1.25)
        heart = self._excerpt(leads, size, speed)
        return heart if heart.std() > 0.02 else self._heart(size)

    def _excerpt(self, leads: list[Trace], size: int, speed: float) -> Trace:
        lead = leads[self._rng.integers(len(leads))]
        steps = round(20 * speed)
        needed = size * steps // 20 + 100
        lead = np.pad(lead, (0, max(needed - len(lead), 0)), mode="reflect")
        start = self._rng.integers(len(lead) - needed + 1)
        excerpt = lead[start : start + needed] - np.median(lead[start : start + needed])
        resampled = signal.resample_poly(excerpt, 20, steps)[20 : size + 20]
        return np.asarray(resampled * self._rng.choice([-1, 1], p=[0.3, 0.7]))

    def _interrupt(self, heart: Trace, rms: float) -> Trace:
        """Put in a standstill, or a spell of another rhythm and size."""
        other = np.zeros(len(heart))
        if self._rng.random() < 0.35:
            other = self._heart(len(heart))
            other *= rms / other.std() * 2 ** self._rng.uniform(-1.5, 1)
        share = self._episode(len(heart), softness_s=0.03)
        return np.asarray(heart * (1 - share) + other * share)

    def _episode(self, size: int, softness_s: float) -> Trace:
        t = np.arange(size) / FS_HZ
        middle_s, length_s = self._rng.uniform(0, t[-1]), self._rng.uniform(2, 36)
        return np.asarray(0.5 + 0.5 * np.tanh((length_s / 2 - abs(t - middle_s)) / softness_s))

    def _noise(self, size: int) -> Trace:
        rng = self._rng
        total = np.zeros(size)
        for share in (1.0, rng.random() * (rng.random() < 0.4)):
            kind = rng.choice(["ma", "em", "bw", "hiss", "hum"], p=[0.4, 0.4, 0.06, 0.11, 0.03])
            if kind == "hiss":
                part = signal.lfilter([1], [1, -0.95 * rng.random() ** 2], rng.normal(size=size))
            elif kind == "hum":
                part = np.sin(2 * np.pi * rng.uniform(48, 62) / FS_HZ * np.arange(size))
            else:
                part = self._excerpt(self._noises[kind], size, rng.uniform(0.8, 1.3))
                part *= rng.choice([-1, 1])
            total += share * (part - part.mean()) / part.std()
        return np.asarray(total / total.std())


def _leads(name: str, start: int = 0, stop: int | None = None) -> list[Trace]:
    """Each lead of a record at the denoiser's rate, with invalid samples bridged."""
    record = wfdb.rdrecord(str(DATA / name), sampfrom=start, sampto=stop)
    leads = []
    for lead in record.p_signal.T:
        if np.isfinite(lead).sum() > 0.98 * len(lead):
            bridged = bridge_gaps(lead)
            leads.append(signal.resample_poly(bridged, round(FS_HZ), round(record.fs)))
    return leads


def _fibrillation(name: str) -> list[Trace]:
    notes = wfdb.rdann(str(DATA / "cudb" / name), "atr")
    marks = [at for at, symbol in zip(notes.sample, notes.symbol, strict=True) if symbol in "[]"]
    spans = zip(marks[::2], [*marks[1::2], None], strict=False)
    leads = [lead for start, stop in spans for lead in _leads(f"cudb/{name}", start, stop)]
    return [lead for lead in leads if len(lead) > 20 * FS_HZ]


def _repeats_itself(lead: Trace) -> bool:
    """Whether a lead is clean enough to be a target: its own past predicts it throughout."""
    trace = signal.sosfiltfilt(_HIGHPASS, lead).astype(np.float32)
    errors = []
    for stop in range(4 * WINDOW, len(trace), 2 * WINDOW):
        past = trace[stop - 4 * WINDOW : stop]
        errors.append(
            (nonlocal_means(past, past).mean - past[-WINDOW:]).std() / (past.std() + 1e-9)
        )
    return bool(trace.std() > 0.04 and np.median(errors) < 0.22 and max(errors) < 0.6)


def _synthetic(rng: np.random.Generator, size: int) -> Trace:
    """Beats made of random bumps: any rate, with ectopy, and P waves that conduct nothing."""
    t = np.arange(size) / FS_HZ
    rr_s = 60 / np.exp(rng.uniform(np.log(28), np.log(210)))
    shapes = [_bumps(rng, rr_s, wide) for wide in (rng.random() < 0.2, True, True)]
    ectopy, jitter = rng.choice([0, 0.05, 0.3]), rng.choice([0.02, 0.05, 0.25])
    blocked_from_s = rng.uniform(0, 4 * t[-1])
    trace, beat_s = np.zeros(size), -rng.random()
    while beat_s < t[-1]:
        ectopic = rng.random() < ectopy
        beat_s += rr_s * (0.7 if ectopic else 1 + jitter * rng.uniform(-1, 1))
        bumps = shapes[rng.integers(1, 3)][1:] if ectopic else shapes[0]
        centre_s, width_s, height = (bumps[:1] if 0 < beat_s - blocked_from_s < 12 else bumps).T
        near = slice(*np.searchsorted(t, [beat_s - 0.5, beat_s + 0.8]))
        waves = np.exp(-0.5 * ((t[near, None] - beat_s - centre_s) / width_s) ** 2)
        trace[near] += waves @ height * rng.uniform(0.93, 1.07)
        beat_s += 0.3 * rr_s * ectopic
    return trace + rng.uniform(0, 0.01) * rng.normal(size=size)


def _bumps(rng: np.random.Generator, rr_s: float, wide: bool) -> Trace:
    """Centre, width and height of P, Q, R, S and T."""
    qrs_s = rng.uniform(0.018, 0.04) if wide else rng.uniform(0.006, 0.015)
    pace, sign = min(rr_s, 1.4) ** 0.5, rng.choice([-1, 1])
    t_height = -sign * rng.uniform(0.2, 0.7) if wide else rng.uniform(-0.3, 0.7)
    return np.array(
        [
            [-rng.uniform(0.13, 0.22) * pace, rng.uniform(0.015, 0.03), rng.uniform(-0.1, 0.25)],
            [-2.4 * qrs_s, 0.8 * qrs_s, -sign * rng.uniform(0, 0.25)],
            [0, qrs_s, sign * rng.uniform(0.6, 1.8)],
            [2.4 * qrs_s, qrs_s, -sign * rng.uniform(-0.2, 0.8)],
            [rng.uniform(0.22, 0.33) * pace, rng.uniform(0.035, 0.07) * pace, t_height],
        ]
    )

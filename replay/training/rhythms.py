"""Made-up rhythms: the rates, blocks and standstills that DS1 has too few of."""

from collections.abc import Iterator

import numpy as np

from ecgstream.block import Samples
from replay.training.noise import band_noise
from replay.training.shapes import TIMES_S, Heart
from replay.training.sources import FS, NOT_VENTRICULAR, VENTRICULAR, Clip, log_uniform

_RHYTHM_SHARES = {
    "sinus": 0.3,
    "any rate": 0.14,
    "irregular": 0.12,
    "ectopy": 0.12,
    "ventricular": 0.12,
    "block": 0.07,
    "atria alone": 0.06,
    "standstill": 0.07,
}
_QRS_REACH_S = 0.05


def composed_clip(rng: np.random.Generator, heart: Heart, length: int) -> Clip:
    """One heart going through a few random rhythms."""
    signal = np.zeros((length, 2))
    beats: list[tuple[int, int]] = []
    resting_rr_s = 60 / log_uniform(rng, 45, 125)
    t = rng.uniform(0, 0.8)
    while t < length / FS:
        rhythm = str(rng.choice(list(_RHYTHM_SHARES), p=list(_RHYTHM_SHARES.values())))
        if not beats and rng.random() < 0.6:
            rhythm = "sinus"
        brief = rhythm in ("ventricular", "standstill", "atria alone")
        start, stop = t, t + (log_uniform(rng, 1.5, 25) if brief else rng.uniform(8, 40))
        focus = heart.ectopic[rng.integers(len(heart.ectopic))]
        if rhythm == "sinus" and rng.random() < 0.3:
            heart = heart._replace(conducted=heart.otherwise, otherwise=heart.conducted)
        for rr_s, ventricular in _intervals(rng, rhythm, resting_rr_s):
            if t + rr_s > stop:
                break
            t += rr_s
            if ventricular and rng.random() < 0.1:
                focus = heart.ectopic[rng.integers(len(heart.ectopic))]
            size = np.exp(rng.normal(0, 0.12 if ventricular else 0.04, 2))
            _draw(signal, (focus if ventricular else heart.conducted) * size, t, rr_s)
            if not ventricular and rhythm not in ("irregular", "block"):
                _draw(signal, heart.p_wave, t, rr_s)
            beats.append((round(t * FS), VENTRICULAR if ventricular else NOT_VENTRICULAR))
        if rhythm in ("standstill", "atria alone"):
            t = stop
        _draw_atria(
            rng, signal, heart, rhythm, np.arange(start + 0.3, t, resting_rr_s) + resting_rr_s
        )
    peaks, kinds = np.array([beat for beat in beats if beat[0] < length], int).reshape(-1, 2).T
    breath = np.sin(2 * np.pi * rng.uniform(0.15, 0.5) * np.arange(length) / FS)[:, None]
    signal *= 1 + rng.uniform(-0.15, 0.15, 2) * breath
    return Clip(signal, peaks, kinds, np.zeros(length, dtype=bool))


def _intervals(
    rng: np.random.Generator, rhythm: str, resting_rr_s: float
) -> Iterator[tuple[float, bool]]:
    """The time to each next beat, and whether it is ventricular."""
    if rhythm in ("standstill", "atria alone"):
        return
    rr_s = {
        "any rate": 60 / log_uniform(rng, 14, 320),
        "irregular": 60 / log_uniform(rng, 45, 190),
        "ventricular": 60 / rng.uniform(90, 270),
        "block": 60 / rng.uniform(18, 55),
    }.get(rhythm, resting_rr_s)
    jitter = rng.uniform(0.12, 0.3) if rhythm == "irregular" else log_uniform(rng, 0.003, 0.06)
    ectopy = rng.uniform(0.2, 1) if rhythm == "ectopy" else 0.02 * (rr_s > 0.45)
    coupling_s = rng.uniform(0.3, 0.62) * np.sqrt(rr_s / 0.8)
    shortest_s = 0.27 if rhythm == "irregular" else 0.185
    while True:
        next_s = max(rr_s * np.exp(jitter * rng.standard_normal()), shortest_s)
        if rhythm != "ventricular" and rng.random() < ectopy:
            early_s, atrial = coupling_s * rng.uniform(0.93, 1.07), rng.random() < 0.25
            yield early_s, not atrial
            interpolated = next_s - early_s > 0.4 and rng.random() < 0.3
            next_s = max(
                next_s * (1 if atrial or interpolated else 2) - early_s * (not atrial), 0.3
            )
        yield next_s, rhythm == "ventricular"


def _draw(signal: Samples, shape: Samples, t: float, rr_s: float) -> None:
    """Add a shape, with its P and T waves closer to the QRS the faster the rate."""
    squeeze = np.sqrt(np.clip(rr_s, 0.2, 1.2) / 0.8)
    core = np.clip(TIMES_S, -_QRS_REACH_S, _QRS_REACH_S)
    times = t + core + (TIMES_S - core) * squeeze
    samples = np.arange(max(int(times[0] * FS), 0), min(int(times[-1] * FS), len(signal)))
    for lead in range(2):
        signal[samples, lead] += np.interp(samples / FS, times, shape[:, lead])


def _draw_atria(
    rng: np.random.Generator, signal: Samples, heart: Heart, rhythm: str, p_times: Samples
) -> None:
    """Add the atrial waves that no QRS follows."""
    if rhythm in ("block", "atria alone"):
        for t in p_times[:-1]:
            _draw(signal, heart.p_wave, t, 0.8)
    elif rhythm == "irregular" and len(p_times) > 1:
        stretch = signal[int(p_times[0] * FS) : int(p_times[-1] * FS)]
        if rng.random() < 0.4:
            phase = rng.uniform(3.8, 5.8) * np.arange(len(stretch)) / FS
            flutter = np.interp(phase % 1, [0, 0.7, 1], [1, -1, 1])
            stretch += flutter[:, None] * rng.uniform(-0.13, 0.13, 2)
        elif len(stretch):
            stretch += band_noise(rng, len(stretch), 4, 9) * rng.uniform(0, 0.05, 2)

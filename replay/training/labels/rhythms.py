"""Rhythms to put a patient's waves to: ltafdb's, and made-up ones that the records lack."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator

from ecgstream.block import Samples
from replay.training.labels.hearts import Waves, stretched
from replay.training.labels.records import F, N, P, Q, S, Strip, V, long_term_rhythms
from replay.training.noise import band_noise
from replay.training.shapes import TIMES_S
from replay.training.sources import FS, log_uniform


class Cycle(NamedTuple):
    """One beat, and the time that leads up to it."""

    rr_s: float
    kind: int
    wave: Samples
    in_afib: bool = False


Cycles: TypeAlias = Iterator[Cycle]
_QRS_REACH_S = 0.06


def composed_strip(rng: Generator, waves: Waves, length: int) -> Strip:
    """One patient going through a few rhythms."""
    signal, elsewhere = np.zeros((length, 2)), np.full(length, Q, np.uint8)
    in_afib, beats, t = np.zeros(length, bool), [], rng.uniform(-0.3, 0.3)
    variation, breath_hz = log_uniform(rng, 0.01, 0.08), rng.uniform(0.15, 0.5)
    breathing = rng.uniform(-0.15, 0.15, (2, 2)) * rng.random()
    for cycle in _recorded(rng, waves) if rng.random() < 0.3 else _made_up(rng, waves):
        before, t = max(round(t * FS), 0), t + cycle.rr_s
        if t * FS >= length - 1:
            break
        in_afib[before : max(round(t * FS), 0)] = cycle.in_afib
        mixing = np.eye(2) + breathing * np.sin(2 * np.pi * breath_hz * t)
        _draw(signal, cycle.wave @ mixing * np.exp(rng.normal(0, variation, 2)), t, cycle.rr_s)
        beats.append((round(t * FS), cycle.kind))
    height = np.ptp(waves.conducted, axis=0)
    if in_afib.any():
        signal += in_afib[:, None] * _atrial_waves(rng, length) * height
    if rng.random() < 0.08:
        _add_sine_wave_tachycardia(rng, signal, elsewhere, height.max())
    peaks, kinds = np.array([each for each in beats if each[0] >= 0], int).reshape(-1, 2).T
    kept = elsewhere[peaks] == Q
    return Strip(signal, peaks[kept], kinds[kept], elsewhere)


def _draw(signal: Samples, wave: Samples, t: float, rr_s: float) -> None:
    """Add a wave, with its P and T closer to the QRS the faster the rate."""
    core = np.clip(TIMES_S, -_QRS_REACH_S, _QRS_REACH_S)
    times = t + core + (TIMES_S - core) * np.clip(rr_s / 0.85, 0.25, 1.1) ** 0.4
    samples = np.arange(max(int(times[0] * FS), 0), min(int(times[-1] * FS), len(signal)))
    for lead in range(2):
        signal[samples, lead] += np.interp(samples / FS, times, wave[:, lead])


def _atrial_waves(rng: Generator, length: int) -> Samples:
    if rng.random() < 0.25:
        phase = rng.uniform(3.8, 5.8) * np.arange(length) / FS % 1
        return np.outer(np.interp(phase, [0, 0.7, 1], [1, -1, 1]), rng.uniform(-0.1, 0.1, 2))
    return np.asarray(band_noise(rng, length, 4, 9) * log_uniform(rng, 0.004, 0.05))


def _add_sine_wave_tachycardia(
    rng: Generator, signal: Samples, elsewhere: np.ndarray, height: float
) -> None:
    """To the end, complexes so wide that no baseline is left between them."""
    start = max(int(rng.integers(-len(signal) // 2, len(signal) - 10 * FS)), 0)
    hz = (
        rng.uniform(115, 250)
        / 60
        * (1 + rng.uniform(0, 0.03) * band_noise(rng, len(signal), 0.1, 1))
    )
    phase = 2 * np.pi * np.cumsum(hz[start:, :1], axis=0) / FS
    signal[start:], elsewhere[start:] = 0, V
    size = height * rng.uniform(0.3, 1.2, 2)
    for harmonic in range(1, 6):
        share = 1 if harmonic == 1 else rng.uniform(0, 1.6, 2) / harmonic**2
        signal[start:] += size * share * np.sin(harmonic * phase + rng.uniform(0, 7, 2))


def _recorded(rng: Generator, waves: Waves) -> Cycles:
    """A stretch of ltafdb, more often than not around an ectopic beat."""
    times_s, kinds, in_afib = long_term_rhythms()[rng.integers(len(long_term_rhythms()))]
    ectopic = np.flatnonzero(kinds == rng.choice([N, N, S, S, V]))
    first = rng.choice(ectopic) - rng.integers(20, 100) if len(ectopic) else 0
    for at in range(np.clip(first, 1, len(kinds) - 1000), len(kinds)):
        rr_s, kind = np.clip(times_s[at] - times_s[at - 1], 0.24, 3), kinds[at]
        if kind == V:
            wave = waves.foci[0 if rng.random() < 0.8 else -1]
        elif kind == S:
            wave = _early_beat(rng, waves)
        else:
            wave = waves.conducted + waves.p_wave * (not in_afib[at])
        yield Cycle(rr_s + rng.normal(0, 0.002), kind, wave, in_afib[at])


def _made_up(rng: Generator, waves: Waves) -> Cycles:
    rhythms, shares = zip(*_SHARES.items(), strict=True)
    rr_s = 60 / (log_uniform(rng, 45, 110) if rng.random() < 0.72 else rng.uniform(100, 165))
    usual = (_sinus, _paced, _afib, _brady_tachy)[rng.choice(4, p=[0.6, 0.18, 0.15, 0.07])]
    for number in count():
        is_usual = number % 2 == 0 and (number > 0 or rng.random() < 0.7)
        rhythm = usual if is_usual else rhythms[rng.choice(len(shares), p=shares)]
        is_brief = rhythm in (_vtach, _svt) and number > 0 and rng.random() < 0.8
        left_s = log_uniform(rng, 1, 10) if is_brief else rng.uniform(6, 50)
        if rhythm is _vtach and not number:
            # With no earlier beats to compare, only a fast and wide complex shows its origin.
            cycles = _vtach(rng, waves._replace(foci=[waves.wide_focus]), rng.uniform(0.45, 0.55))
        else:
            cycles = rhythm(rng, waves, rr_s)
        for index, cycle in enumerate(cycles):
            # A beat or two cannot tell these from each other, nor can a stream with no past.
            is_open = (rhythm is _afib and index < 6) or (rhythm is _svt and not number)
            yield cycle._replace(kind=N | S) if is_open and cycle.kind & (N | S) else cycle
            if (left_s := left_s - cycle.rr_s) < 0:
                break
        if rhythm in (_vtach, _svt) and usual is _sinus:
            yield Cycle(rr_s * rng.uniform(1, 1.6), N, waves.conducted + waves.p_wave)


def _early_beat(rng: Generator, waves: Waves) -> Samples:
    aberrancy = rng.uniform(0, 0.7) * (rng.random() < 0.1)
    return waves.ectopic_p_wave + waves.conducted + aberrancy * (waves.aberrant - waves.conducted)


def _sinus(rng: Generator, waves: Waves, rr_s: float, most_swing: float = 0.14) -> Cycles:
    """With the arrhythmia of breathing."""
    depth, step = log_uniform(rng, 0.001, most_swing) * min(rr_s, 1) ** 2, rng.uniform(0.7, 1.8)
    for index in count():
        swing = depth * (np.sin(step * index) + 0.4 * rng.standard_normal())
        yield Cycle(rr_s * np.exp(swing), N, waves.conducted + waves.p_wave)


def _changing_rate(rng: Generator, waves: Waves, rr_s: float) -> Cycles:
    goal_s, gain = 60 / log_uniform(rng, 25, 210), log_uniform(rng, 0.02, 0.12)
    if rng.random() < 0.5:
        gain = 1
    for index, cycle in enumerate(_sinus(rng, waves, rr_s)):
        factor = (goal_s / rr_s) ** (1 - (1 - gain) ** (index + 1))
        yield cycle._replace(rr_s=cycle.rr_s * factor, kind=N | S if gain == 1 > factor else N)


def _bundle_branch_block(rng: Generator, waves: Waves, rr_s: float) -> Cycles:
    wave = stretched(waves.aberrant, rng.uniform(1, 1.4))
    return _sinus(rng, waves._replace(conducted=wave), rr_s * rng.uniform(0.9, 1))


def _dropped_beats(rng: Generator, waves: Waves, rr_s: float) -> Cycles:
    share = rng.uniform(0.05, 0.5)
    for cycle in _sinus(rng, waves, rr_s):
        yield cycle._replace(
            rr_s=cycle.rr_s * (rng.uniform(1.7, 2.1) if rng.random() < share else 1)
        )


def _ectopy(rng: Generator, waves: Waves, rr_s: float) -> Cycles:
    """Early beats, in a pattern or at random, alone or a few in a row."""
    kind, every = rng.choice([S, V], p=[0.5, 0.5]), rng.choice([1, 1, 2, 3, 0, 0, 0])
    coupling_s = max(rr_s * rng.uniform(0.5, 0.88), 0.28)
    repeats, pause_s = rng.choice([0, 0, 0.3, 0.6]), 0.0
    for index, cycle in enumerate(_sinus(rng, waves, rr_s, most_swing=0.04)):
        yield cycle._replace(rr_s=pause_s or cycle.rr_s)
        pause_s = 0.0
        if index % every == 0 if every else rng.random() < 0.2:
            for _ in range(rng.geometric(1 - repeats)):
                early_s = coupling_s * rng.uniform(0.92, 1.04)
                focus = waves.foci[0 if rng.random() < 0.8 else -1]
                yield Cycle(early_s, kind, focus if kind == V else _early_beat(rng, waves))
            pause_s = 2 * rr_s - early_s if kind == V else rr_s * rng.uniform(1, 1.2)
            if kind == V and rr_s - early_s > 0.4 and rng.random() < 0.4:
                pause_s -= 0.95 * rr_s  # interpolated


def _vtach(rng: Generator, waves: Waves, rr_s: float) -> Cycles:
    fast_s = 60 / (rng.uniform(50, 100) if rng.random() < 0.1 else rng.uniform(100, 230))
    fast_s = min(fast_s, 0.95 * rr_s)
    focus, jitter = waves.foci[rng.integers(len(waves.foci))], log_uniform(rng, 0.002, 0.1)
    drift = 0.5 * (rng.random() < 0.2)
    if rng.random() < 0.3:
        yield Cycle(0.92 * rr_s, F, (focus + waves.conducted) / 2 + waves.p_wave)
    while True:
        yield Cycle(max(fast_s * np.exp(rng.normal(0, jitter)), 0.22), V, focus)
        focus = focus + drift * rng.random() * (waves.foci[rng.integers(len(waves.foci))] - focus)


def _svt(rng: Generator, waves: Waves, rr_s: float) -> Cycles:
    fast_s, jitter = max(rr_s * rng.uniform(0.35, 0.72), 0.26), log_uniform(rng, 0.003, 0.06)
    while True:
        wave = waves.conducted + waves.ectopic_p_wave
        yield Cycle(fast_s * np.exp(rng.normal(0, jitter)), S, wave)


def _brady_tachy(rng: Generator, waves: Waves, rr_s: float) -> Cycles:
    """A slow sinus node, between whose beats an atrial focus takes over for a while."""
    slow_s = max(rr_s, 1) * rng.uniform(1, 2.3)
    fast_s, mean_beats = min(slow_s * rng.uniform(0.3, 0.6), 0.9), rng.uniform(1.5, 8)
    while True:
        for _ in range(rng.geometric(0.8)):
            yield Cycle(slow_s * rng.uniform(0.85, 1.25), N, waves.conducted + waves.p_wave)
        for _ in range(rng.geometric(1 / mean_beats)):
            yield Cycle(fast_s * rng.uniform(0.94, 1.06), S, waves.conducted + waves.ectopic_p_wave)


def _afib(rng: Generator, waves: Waves, rr_s: float) -> Cycles:
    mean_s, jitter = rr_s * rng.uniform(0.55, 1.1), rng.uniform(0.1, 0.3)
    ectopy = rng.choice([0, 0.03, 0.15])
    while True:
        next_s = max(mean_s * np.exp(rng.normal(0, jitter)), 0.27)
        if rng.random() < ectopy:
            yield Cycle(max(0.65 * mean_s, 0.3), V, waves.foci[0], in_afib=True)
        yield Cycle(next_s, N, waves.conducted, in_afib=True)


def _paced(rng: Generator, waves: Waves, rr_s: float) -> Cycles:
    """A pacemaker that follows the P wave, or that waits for a beat of the heart's own."""
    if waves.shows_pulses and rng.random() < 0.25:
        for cycle in _sinus(rng, waves._replace(conducted=waves.paced), rr_s):
            yield cycle._replace(kind=P)
    escape_s, jitter = np.clip(rr_s, 0.6, 1.2), log_uniform(rng, 0.0005, 0.015)
    kind = P if waves.shows_pulses else N | P
    own, ectopy = rng.choice([0, 0, 0.1, 0.4]), rng.choice([0, 0.03, 0.15])
    fusion = rng.choice([0, 0, 0.3])
    while True:
        next_s, share = escape_s * np.exp(rng.normal(0, jitter)), rng.random()
        if rng.random() < fusion:
            wave = share * waves.paced + (1 - share) * waves.conducted
            yield Cycle(next_s, P if share > 0.6 else N | F | P, wave)
        else:
            yield Cycle(next_s, kind, waves.paced)
        if rng.random() < ectopy:
            yield Cycle(escape_s * rng.uniform(0.5, 0.8), V, waves.foci[0])
        while rng.random() < own:
            yield Cycle(escape_s * rng.uniform(0.6, 1), N | S, waves.conducted)


_SHARES: dict[Callable[[Generator, Waves, float], Cycles], float] = {
    _vtach: 0.28,
    _ectopy: 0.29,
    _changing_rate: 0.1,
    _svt: 0.08,
    _brady_tachy: 0.07,
    _afib: 0.05,
    _paced: 0.04,
    _bundle_branch_block: 0.05,
    _dropped_beats: 0.04,
}

"""Patients put together from the waves of several real ones, and from made-up waves."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ecgstream.block import Samples
from replay.training.labels.records import N, P, Strip, V, holters, resting
from replay.training.shapes import TIMES_S, made_up_heart, signal_generator
from replay.training.sources import FS, log_uniform

_AROUND = np.rint(TIMES_S * FS).astype(int)
_AVERAGED_BEATS = 8


class Waves(NamedTuple):
    """One patient's waves in two leads, at ``TIMES_S``."""

    p_wave: Samples
    ectopic_p_wave: Samples
    conducted: Samples
    aberrant: Samples
    paced: Samples
    foci: list[Samples]
    wide_focus: Samples
    shows_pulses: bool


def random_waves(rng: np.random.Generator, fold: int) -> Waves:
    """No annotated patient outside the fold has a part in it."""
    made_up = (signal_generator if rng.random() < 0.2 else made_up_heart)(rng)
    p_wave, conducted = _real_beat(rng, fold)
    if rng.random() < 0.2 and _height(made_up.conducted[TIMES_S < -0.075]) < 0.02:
        p_wave, conducted = made_up.p_wave, made_up.conducted
    height = _height(conducted)
    foci = [
        _resized(rng, _focus(rng, fold, made_up.ectopic[0]), height * log_uniform(rng, 0.6, 2.2))
        for _ in range(rng.integers(1, 4))
    ]
    if rng.random() < 0.3:  # one lead hardly tells this focus from the conducted beat
        share = rng.permutation([rng.uniform(0, 0.4), rng.uniform(0.6, 1)])
        foci[0] = conducted + share * (foci[0] - conducted)
    late = np.exp(-0.5 * ((TIMES_S - rng.uniform(0.035, 0.075)) / rng.uniform(0.012, 0.024)) ** 2)
    aberrant = conducted + late[:, None] * rng.uniform(-0.6, 0.6, 2) * np.ptp(conducted, axis=0)
    if rng.random() < 0.3:  # a bundle branch block
        conducted, aberrant = aberrant, conducted
    elif rng.random() < 0.25:
        conducted = stretched(conducted, rng.uniform(1.1, 1.6))
    other_p_wave = np.roll(p_wave, rng.integers(-6, 10), axis=0) * rng.uniform(-1, 1, 2)
    if rng.random() < 0.5:
        other_p_wave = _resized(rng, _real_beat(rng, fold)[0], _height(p_wave))
    shows_pulses = rng.random() < 0.85
    paced = _paced(rng, _resized(rng, _wide_beat(rng, fold), height), shows_pulses)
    wide = made_up.ectopic[0] if rng.random() < 0.4 else _wide_beat(rng, fold)
    wide = _resized(rng, stretched(wide, rng.uniform(1.1, 1.5)), height)
    return Waves(p_wave, other_p_wave, conducted, aberrant, paced, foci, wide, shows_pulses)


def _height(wave: Samples) -> float:
    return float(np.ptp(wave, axis=0).max()) + 1e-6


def _resized(rng: np.random.Generator, wave: Samples, height: float) -> Samples:
    wave = wave * rng.choice([-1, 1], 2) * np.exp(rng.normal(0, 0.25, 2))
    return np.asarray(wave * height / _height(wave))


def stretched(wave: Samples, factor: float) -> Samples:
    """A wider QRS, with the T wave no longer than it was."""
    core = np.clip(TIMES_S, -0.06 * factor, 0.06 * factor)
    times = core / factor + TIMES_S - core
    return np.column_stack([np.interp(times, TIMES_S, lead) for lead in wave.T])


def _focus(rng: np.random.Generator, fold: int, made_up: Samples) -> Samples:
    choice = rng.random()
    if choice < 0.2:
        return stretched(_real_beat(rng, fold)[1], rng.uniform(1.2, 1.9))
    return stretched(made_up, rng.uniform(0.7, 1.2)) if choice < 0.4 else _wide_beat(rng, fold)


def _wide_beat(rng: np.random.Generator, fold: int) -> Samples:
    donors = _donors(fold, V)
    strip, peaks = donors[rng.integers(len(donors))]
    return _split(strip.signal[rng.choice(peaks) + _AROUND])[1]


def _real_beat(rng: np.random.Generator, fold: int) -> tuple[Samples, Samples]:
    donors = _donors(fold if rng.random() < 0.25 else None, N)
    strip, peaks = donors[rng.integers(len(donors))]
    first = rng.integers(max(len(peaks) - _AVERAGED_BEATS, 1))
    beat = strip.signal[peaks[first : first + _AVERAGED_BEATS, None] + _AROUND].mean(axis=0)
    return _split(beat[:, rng.permutation(beat.shape[1])[:2]])


def _paced(rng: np.random.Generator, wave: Samples, shows_pulses: bool) -> Samples:
    """A wide beat behind a pulse, as amplifiers and tapes show it: smeared, and with a tail."""
    if rng.random() < 0.3:
        strips = [strip for strip in resting("ludb") if (strip.kinds == P).any()]
        strip = strips[rng.integers(len(strips))]
        beat = strip.signal[rng.choice(strip.beats[1:-1]) + _AROUND][:, rng.permutation(12)[:2]]
        wave = _resized(rng, _between(beat, -0.14, 0.5), _height(wave))
    wave = stretched(wave, rng.uniform(0.8, 1.3))
    if not shows_pulses:
        return wave
    size = np.abs(wave).max(axis=1)
    after_s = TIMES_S - TIMES_S[np.argmax(size > 0.15 * size.max())] + rng.uniform(-0.005, 0.04)
    smear_s = log_uniform(rng, 0.0015, 0.007)
    tail = np.exp(-np.maximum(after_s, 0) / log_uniform(rng, 0.008, 0.08))
    tail *= (1 + np.tanh(after_s / smear_s)) / 2
    pulse = np.exp(-0.5 * (after_s / smear_s) ** 2)[:, None] + np.outer(
        tail, rng.uniform(-0.4, 0.5, 2) + (rng.random() < 0.3) * rng.uniform(0, 2)
    )
    return wave + _resized(rng, pulse, _height(wave) * log_uniform(rng, 0.1, 1.5))


@cache
def _donors(fold: int | None, kind: int) -> list[tuple[Strip, np.ndarray]]:
    """The strips that have beats of a kind with room around them. None is for resting ECGs."""
    donors = []
    for strip in resting("chapman") + resting("ludb") if fold is None else holters(fold):
        intervals_s = np.diff(strip.beats) / FS
        roomy = (intervals_s[:-1] > (0.4 if kind == V else 0.62)) & (intervals_s[1:] > 0.62)
        peaks = strip.beats[1:-1][roomy & (strip.kinds[1:-1] == kind)]
        peaks = peaks[(peaks > FS) & (peaks < len(strip.signal) - FS)]
        if len(peaks) >= 4 and strip.signal.shape[1] > 1:
            donors.append((strip, peaks))
    return donors


def _split(beat: Samples) -> tuple[Samples, Samples]:
    """The P wave and the rest, cut where the trace is flattest before the QRS."""
    slopes = np.abs(np.gradient(beat, axis=0)).sum(axis=1)
    slopes = np.convolve(slopes, np.ones(5) / 5, "same") / slopes.max() + 0.8 * np.abs(TIMES_S)
    onset_s = TIMES_S[np.where((TIMES_S > -0.14) & (TIMES_S < -0.035), slopes, np.inf).argmin()]
    return _between(beat, -0.3, onset_s), _between(beat, onset_s, 0.5)


def _between(beat: Samples, start_s: float, stop_s: float) -> Samples:
    first, last = np.searchsorted(TIMES_S, [start_s, stop_s])
    wave = np.zeros(beat.shape)
    wave[first:last] = beat[first:last] - np.linspace(beat[first], beat[last], last - first)
    return wave

"""Find the mother's beats in a window, and take her ECG out of it."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ecgstream.fetal.window import (
    TINY_MV2,
    Floats,
    Indices,
    Mask,
    band_pass,
    correlate,
    excerpts,
    peaks,
    span,
    spiky_directions,
)

QRS_REACH = span(0.07)

_STRIDE = 4
_MAX_VIEWS = 4
_STEADY = 0.12
_ALIKE = 0.25
MSHRINK = 0.03
_SLOW_BAND_HZ = (5.0, 18.0)
_MATCH_BAND_HZ = (8.0, 35.0)
_SEED_SPACING = span(0.5)
_SHORTEST_RR = span(0.27)
_LEAST_HEIGHT = 0.5
_MIN_BEATS = 3
_BEFORE_SHARE = 0.35
_LONGEST_CYCLE = span(1.0)
_TAPER = span(0.02)
RIDGE = 3.0


def find_beats(signal: Floats, known: Indices, searching: bool) -> Indices:
    """The mother's QRS complexes, aligned on one another.

    Her median beat is learnt from the ``known`` beats and matched against the leads. In a search,
    the tall peaks of each lead and of each independent component compete with those.
    """
    sharp = band_pass(signal, *_MATCH_BAND_HZ)
    if searching or len(known) < _MIN_BEATS:
        known = _search(sharp, known)
    if len(known) == 0:
        return known
    beats = _match(sharp, known, 1)[0]
    return _centre(sharp, beats) if len(beats) else beats


def median_beat(signal: Floats, beats: Indices, reach: int = QRS_REACH) -> Floats:
    """The median QRS complex of each lead."""
    ordered = np.sort(excerpts(signal, beats, reach, reach), axis=1)
    return np.asarray(ordered[:, (len(beats) - 1) // 2] + ordered[:, len(beats) // 2]) / 2


def _search(sharp: Floats, known: Indices) -> Indices:
    """Of the trains of like beats, the mother's has the most energy at low frequencies."""
    coarse = np.ascontiguousarray(sharp[:, ::_STRIDE])
    slow = band_pass(sharp, *_SLOW_BAND_HZ)[:, ::_STRIDE]
    views = np.vstack([slow[:_MAX_VIEWS], spiky_directions(coarse)[:_MAX_VIEWS] @ coarse])
    energy = uniform_filter1d(views**2, QRS_REACH // _STRIDE, mode="constant")
    proposals = [peaks(row, _SEED_SPACING // _STRIDE) for row in energy]

    best, best_merit = known[:0], 0.0
    for beats in (known // _STRIDE, *proposals):
        for _ in range(2):
            if len(beats):
                beats, clarity = _match(coarse, beats, _STRIDE)
        if len(beats) >= 2:
            strength = np.sum(median_beat(slow, beats, QRS_REACH // _STRIDE) ** 2)
            merit = strength * (0.05 + max(clarity, _regularity(beats))) ** 4
            if merit > best_merit:
                best, best_merit = beats * _STRIDE, merit
    return best


def _regularity(beats: Indices) -> float:
    intervals = np.diff(beats)
    steady = np.abs(np.diff(intervals)) < _STEADY * intervals[1:]
    return float(steady.sum() / max(len(steady), 1))


def _match(signal: Floats, beats: Indices, stride: int) -> tuple[Indices, float]:
    """The peaks that match the median of these beats, and how clearly, from 0 to 1."""
    template = median_beat(signal, beats, QRS_REACH // stride)
    rest = signal - place(template, beats, signal.shape[1])
    # Shrunk towards its diagonal, so that a beat which differs a little still matches.
    covariance = rest @ rest.T / rest.shape[1]
    covariance += np.diag(MSHRINK * np.diag(covariance) + TINY_MV2)
    weights = np.linalg.solve(covariance, template)
    heights = correlate(signal, weights) / (np.vdot(weights, template) + TINY_MV2)
    found = peaks(heights, _SHORTEST_RR // stride)
    found = found[heights[found] > _LEAST_HEIGHT]
    return found, float(np.mean(np.abs(heights[found] - 1) < _ALIKE)) ** 2 if len(found) else 0.0


def _centre(signal: Floats, beats: Indices) -> Indices:
    """Keep the beats from drifting off the QRS, window after window."""
    energy = np.sum(median_beat(signal, beats) ** 2, axis=0) ** 2
    middle = energy @ np.arange(-QRS_REACH, QRS_REACH + 1) / (energy.sum() + TINY_MV2**2)
    beats = beats + round(middle)
    return beats[(beats >= 0) & (beats < signal.shape[1])]


def place(template: Floats, beats: Indices, n: int) -> Floats:
    """A signal of ``n`` samples with the template centred on each beat."""
    taps = template.shape[1]
    signal = np.zeros((len(template), n + taps))
    for beat in beats:
        signal[:, beat : beat + taps] += template
    return signal[:, taps // 2 : taps // 2 + n]


def estimate_ecg(signal: Floats, valid: Mask, beats: Indices) -> Floats:
    """The mother's part of the signal: her mean cycle, and how each QRS departs from it."""
    if len(beats) < _MIN_BEATS:
        return np.zeros_like(signal)
    n = signal.shape[1]
    cycle = min(int(np.median(np.diff(beats))), _LONGEST_CYCLE)
    before = round(_BEFORE_SHARE * cycle)
    cycles = excerpts(signal, beats, before, cycle - before)
    seen = excerpts(valid.astype(np.float64), beats, before, cycle - before)
    mean = _robust_mean(cycles, seen)

    qrs = slice(before - QRS_REACH, before + QRS_REACH + 1)
    deviations = (cycles - mean[:, None]) * seen
    noise = np.median(np.mean(deviations**2, axis=2), axis=1) + TINY_MV2
    changes = _predict_changes(deviations[:, :, qrs], mean[:, qrs], noise, seen[:, :, qrs])

    ecg = np.zeros((len(signal), n + cycle + 1))
    mean = mean * _taper(cycle + 1)
    for k, beat in enumerate(beats):
        ecg[:, beat : beat + cycle + 1] += mean
        ecg[:, beat + qrs.start : beat + qrs.stop] += changes[:, k]
    return ecg[:, before : before + n] * valid


def _taper(n: int) -> Floats:
    from_end = np.minimum(np.arange(n), np.arange(n)[::-1])
    return np.sin(np.pi / 2 * np.minimum(from_end / _TAPER, 1)) ** 2


def _robust_mean(cycles: Floats, seen: Floats) -> Floats:
    """Each lead's mean cycle, in which a cycle counts less the further it is from the others."""
    weights = seen
    for _ in range(2):
        mean = (cycles * weights).sum(axis=1) / (weights.sum(axis=1) + TINY_MV2)
        misfit = np.mean(((cycles - mean[:, None]) * seen) ** 2, axis=2, keepdims=True) + TINY_MV2
        typical = np.median(misfit, axis=1, keepdims=True)
        weights = seen * np.minimum(typical / misfit, 1).clip(min=1e-3)
    return np.asarray((cycles * weights).sum(axis=1) / (weights.sum(axis=1) + TINY_MV2))


def _predict_changes(deviations: Floats, mean: Floats, noise: Floats, seen: Floats) -> Floats:
    """Predict each QRS's deviation from the mean by ridge regression on the *other* beats'.

    Breathing and timing move all the mother's beats in the same few ways, which the others can
    therefore explain. A fetal beat that overlaps this one is in none of them, and is kept.
    """
    leads, beats, taps = deviations.shape
    scale = np.sqrt(noise + 0.05 * np.median(noise))[:, None, None]
    # The mean and its slope stand for a change of size and of timing, even among few beats.
    known = np.stack([0.3 * mean, np.gradient(mean, axis=1) * 3], axis=1)
    rows = (np.concatenate([deviations, known], axis=1) / scale).transpose(1, 0, 2)
    rows = rows.reshape(beats + 2, -1)
    inverse = np.linalg.inv(rows @ rows.T + RIDGE * rows.shape[1] * np.eye(len(rows)))
    unexplained = (inverse @ rows / np.diag(inverse)[:, None])[:beats]
    explained = (rows[:beats] - unexplained).reshape(beats, leads, taps).transpose(1, 0, 2)
    return np.asarray(explained * scale * _taper(taps))

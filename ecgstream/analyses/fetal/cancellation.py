"""Maternal ECG cancellation: find her beats in a window, and build the ECG to subtract."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ecgstream.analyses.fetal.components import spiky_directions, whitener
from ecgstream.analyses.fetal.gate import continuity, steadiness
from ecgstream.analyses.fetal.waves import correlate, excerpts, peaks, place, robust_mean, taper
from ecgstream.analyses.fetal.window import (
    NO_BEATS,
    TINY_MV2,
    Floats,
    Indices,
    Mask,
    band_pass,
    span,
    within,
)

# The values in this file were chosen on adfecgdb, cinc2013 and degraded copies (docs/fetal.md).
QRS_REACH = span(0.07)
MIN_BEATS = 3

_MATCH_BAND_HZ = (8.0, 35.0)
_SLOW_BAND_HZ = (5.0, 18.0)
_WHOLE = 0.98  # of the best lead's valid samples, for a lead to be matched
_SEARCH_STRIDE = 4
_SEARCH_VIEWS = 4
_SEED_SPACING = span(0.5)
_SHORTEST_RR = span(0.27)  # 222 bpm
_SHRINKAGE = 0.03
_LEAST_EXPLAINED = 0.05  # of the local energy, for a peak to be a beat
_ALIKE = 0.25  # how far a beat's height may be from the template's
_TALL = 0.3  # of her usual QRS, for a peak to be of a second shape
_MOSTLY = 0.9  # of such peaks must lie apart from her usual beats

_CYCLE_SHARES = (0.37, 0.67)
"""How much of an R-R interval her cycle takes before and after the R peak; they overlap."""
_LONGEST_CYCLE = span(1.0)
_RAMP = span(0.02)
_RIDGE = 3.0
_SIZE_SPREAD = 0.3
_TIMING_SPREAD = span(0.006)


class Beats(NamedTuple):
    """The mother's QRS complexes. Those of each shape are aligned on one another."""

    usual: Indices
    other: Indices
    """Of a second shape, as when she has many ectopic beats; most often none."""

    def merged(self) -> Indices:
        return np.union1d(self.usual, self.other)


def find_beats(signal: Floats, valid: Mask, known: Indices, searching: bool) -> Beats:
    """Learn her median beat from the ``known`` beats, and match it against the leads.

    In a search, the tall peaks of each lead and of each independent component compete with those.
    """
    # A lead that is there for only some of her beats would make the others look different.
    coverage = valid.sum(axis=1)
    sharp = band_pass(signal[coverage >= _WHOLE * coverage.max()], *_MATCH_BAND_HZ)
    if searching or len(known) < MIN_BEATS:
        known = _search(sharp, known)
    usual = _centred(sharp, _match(sharp, known, stride=1)[0])
    return Beats(usual, _other_shape(sharp, usual) if len(usual) >= MIN_BEATS else NO_BEATS)


def median_beat(signal: Floats, beats: Indices, reach: int = QRS_REACH) -> Floats:
    """The median QRS complex of each lead."""
    ordered = np.sort(excerpts(signal, beats, reach, reach), axis=1)
    return np.asarray(ordered[:, (len(beats) - 1) // 2] + ordered[:, len(beats) // 2]) / 2


def estimate_ecg(signal: Floats, valid: Mask, beats: Beats) -> Floats:
    """The mother's part of the signal: her mean cycle, and how each QRS departs from it."""
    ecg = np.zeros_like(signal)
    for alike in beats:
        if len(alike) >= MIN_BEATS:
            cycle = int(np.quantile(np.diff(beats.merged()), 0.25 if len(beats.other) else 0.5))
            ecg += _estimate_cycles(signal - ecg, valid, alike, min(cycle, _LONGEST_CYCLE))
    return ecg


def _estimate_cycles(signal: Floats, valid: Mask, beats: Indices, cycle: int) -> Floats:
    n = signal.shape[1]
    before, after = (round(share * cycle) + _RAMP for share in _CYCLE_SHARES)
    cycles, seen = excerpts(signal, beats, before, after), excerpts(valid, beats, before, after)
    mean = robust_mean(cycles, seen)

    qrs = slice(before - QRS_REACH, before + QRS_REACH + 1)
    deviations = (cycles - mean[:, None]) * seen
    noise = np.median(np.mean(deviations**2, axis=2), axis=1) + TINY_MV2
    changes = _predict_changes(deviations[:, :, qrs], mean[:, qrs], noise)

    # Where two cycles overlap, one fades into the other.
    fade = taper(mean.shape[1], _RAMP)
    ecg, cover = np.zeros((len(signal), n + len(fade))), np.zeros(n + len(fade))
    for k, beat in enumerate(beats):
        ecg[:, beat : beat + len(fade)] += mean * fade
        ecg[:, beat + qrs.start : beat + qrs.stop] += changes[:, k]
        cover[beat : beat + len(fade)] += fade
    return np.asarray((ecg / np.maximum(cover, 1))[:, before : before + n] * valid)


def _search(sharp: Floats, known: Indices) -> Indices:
    """Of the trains of like beats, the mother's has the most energy at low frequencies."""
    stride = _SEARCH_STRIDE
    coarse = sharp[:, ::stride]
    slow = band_pass(sharp, *_SLOW_BAND_HZ)[:, ::stride]
    views = np.vstack([slow[:_SEARCH_VIEWS], spiky_directions(coarse)[:_SEARCH_VIEWS] @ coarse])
    energy = uniform_filter1d(views**2, QRS_REACH // stride, mode="constant")

    best, best_merit = NO_BEATS, 0.0
    for seeds in (known // stride, *(peaks(row, _SEED_SPACING // stride) for row in energy)):
        beats, matching_share = _match(coarse, _match(coarse, seeds, stride)[0], stride)
        if len(beats) >= 2:
            # A train of noise peaks is neither alike nor steady; an irregular heart is still alike.
            # Ectopic beats may be alike, and larger than her own, but they leave pauses.
            confidence = max(matching_share**2, steadiness(beats)) * (1 + 2 * continuity(beats)) / 3
            strength = np.sum(median_beat(slow, beats, QRS_REACH // stride) ** 2)
            merit = strength * (0.05 + confidence) ** 4
            if merit > best_merit:
                best, best_merit = beats * stride, merit
    return best


def _match(signal: Floats, beats: Indices, stride: int) -> tuple[Indices, float]:
    """The peaks that match the median of these beats, and the share that are about its height."""
    if len(beats) == 0:
        return NO_BEATS, 0.0
    template = median_beat(signal, beats, QRS_REACH // stride)
    whiten = whitener(signal - place(template, beats, signal.shape[1]), _SHRINKAGE)
    white, template = whiten @ signal, whiten @ template
    power, taps = np.vdot(template, template) + TINY_MV2, template.shape[1]
    heights = correlate(white, template) / power
    # The share of the energy that a beat would explain: an artefact is tall, but scores low.
    energy = np.maximum(uniform_filter1d(np.sum(white**2, axis=0), taps) * taps, 0)
    explained = (2 * heights - 1) * power / (energy + power / 10)
    found = peaks(explained, _SHORTEST_RR // stride)
    found = found[explained[found] > _LEAST_EXPLAINED]
    return found, float(np.sum(np.abs(heights[found] - 1) < _ALIKE) / max(len(found), 1))


def _other_shape(sharp: Floats, usual: Indices) -> Indices:
    """Tall beats that never come close to the usual ones, as a second heart's would."""

    def apart(beats: Indices) -> Indices:
        return np.asarray(beats[np.abs(beats[:, None] - usual).min(axis=1) >= _SHORTEST_RR])

    template = median_beat(sharp, usual)
    rest = sharp - place(template, usual, sharp.shape[1])
    energy = uniform_filter1d(np.sum(rest**2, axis=0), template.shape[1]) * template.shape[1]
    tall = peaks(energy, _SHORTEST_RR // 2)
    seeds = apart(tall[energy[tall] > _TALL**2 * np.sum(template**2)])
    if len(seeds) < MIN_BEATS:
        return NO_BEATS
    beats = _centred(rest, _match(rest, seeds, stride=1)[0])
    kept = apart(beats)
    return kept if len(kept) >= max(MIN_BEATS, _MOSTLY * len(beats)) else NO_BEATS


def _centred(signal: Floats, beats: Indices) -> Indices:
    """Keep the beats from drifting off the QRS, window after window."""
    if len(beats) == 0:
        return beats
    weight = np.sum(median_beat(signal, beats) ** 2, axis=0) ** 2
    middle = weight @ np.arange(-QRS_REACH, QRS_REACH + 1) / (weight.sum() + TINY_MV2**2)
    return within(beats + round(middle), signal.shape[1])


def _predict_changes(deviations: Floats, mean: Floats, noise: Floats) -> Floats:
    """Predict each QRS's deviation from the mean by ridge regression on the *other* beats'.

    Breathing and timing move all the mother's beats in the same few ways, which the others can
    therefore explain. A fetal beat that overlaps this one is in none of them, and is kept.
    """
    leads, beats, taps = deviations.shape
    scale = np.sqrt(noise + 0.05 * np.median(noise))[:, None, None]
    # The mean and its slope stand for a change of size and of timing, even among few beats.
    always = np.stack([_SIZE_SPREAD * mean, _TIMING_SPREAD * np.gradient(mean, axis=1)], axis=1)
    rows = (np.concatenate([deviations, always], axis=1) / scale).transpose(1, 0, 2)
    rows = rows.reshape(len(rows), -1)
    # One inverse gives the residuals of all the leave-one-out regressions.
    inverse = np.linalg.inv(rows @ rows.T + _RIDGE * rows.shape[1] * np.eye(len(rows)))
    explained = (rows - inverse @ rows / np.diag(inverse)[:, None])[:beats]
    changes = explained.reshape(beats, leads, taps).transpose(1, 0, 2) * scale
    return np.asarray(changes * taper(taps, _RAMP))

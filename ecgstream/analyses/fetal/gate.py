"""Tests that keep the mother's heart, and what is left of its ECG, from passing as the baby's."""

import numpy as np
from scipy import fft

from ecgstream.analyses.fetal.window import FS_HZ, NO_BEATS, TINY_MV2, Floats, Indices, span

# How close, and in what share of her cycles. Her P wave keeps step with her QRS only loosely.
# The values in this file were chosen on adfecgdb, cinc2013 and degraded copies (docs/fetal.md).
_LOCK_IF_NEW = (span(0.026), 0.5)
_LOCK_IF_KNOWN = (span(0.014), 0.75)
_LOCK_REACH = span(0.3)
_LOCKED_BEATS = 0.4  # the share of beats in step that marks a train as hers
_LOOSE_LOCK = 0.45  # the length of the mean of the beats' phases in her cycle
_USUAL_RR = (span(60 / 190), span(60 / 105))
_SAME_RATE = 0.1
_IRREGULAR = 0.35  # a steadiness
_STEADY_CHANGE = 0.12  # of an R-R interval
_SPECTRUM_SIZE = 256
_QRS_BAND_HZ = (6.0, 80.0)
_SLOW_BAND_HZ = (5.0, 18.0)
_LOWEST_FETAL_HZ = 16.0  # the spectral centroid under which a QRS is too broad for a fetus
_DWARFED = 0.3  # the fetal QRS over hers, in the slow band
_STEADY_MOTHER = 0.6
_STEADY_BABY = 0.95
_LONGEST_MATERNAL_RR = span(1.5)  # 40 bpm
_CONTINUOUS = 0.6


def follows_mother(beats: Indices, maternal_beats: Indices, *, known: bool = False) -> bool:
    """Whether many of the beats sit at a point of her cycle where most of her cycles have one.

    That is so at her rate and at any multiple of it, but not when a second heart merely happens
    to beat about as fast. Two real hearts can keep step for a while, so a ``known`` one gets the
    benefit of the doubt.
    """
    if len(beats) == 0:
        return False
    tolerance, cycles = _LOCK_IF_KNOWN if known else _LOCK_IF_NEW
    during = (maternal_beats > beats[0] - _LOCK_REACH) & (maternal_beats < beats[-1] + _LOCK_REACH)
    offsets = beats[:, None] - maternal_beats[during]
    if offsets.size == 0:
        return False
    nearest = offsets[np.arange(len(beats)), np.abs(offsets).argmin(axis=1)]
    ordered = np.sort(offsets, axis=None)
    alike = np.searchsorted(ordered, nearest + tolerance, side="right")
    alike -= np.searchsorted(ordered, nearest - tolerance)
    return bool(np.mean(alike > max(cycles * during.sum(), 2)) > _LOCKED_BEATS)


def may_be_hers(beats: Indices, maternal_beats: Indices) -> bool:
    """Whether a faint rhythm could be what is left of her ECG, her atria, or her own movements.

    It could if its rate is hers or no usual one for a baby, if it favours one or two points of her
    cycle, or if her beats are too irregular to tell.
    """
    rr, her_rr = np.median(np.diff(beats)), np.median(np.diff(maternal_beats))
    if not _has_usual_rate(beats) or abs(rr / her_rr - 1) < _SAME_RATE:
        return True
    if steadiness(maternal_beats) < _IRREGULAR:
        return True
    cycles = np.interp(beats, maternal_beats, np.arange(len(maternal_beats)))
    turns = np.exp(2j * np.pi * np.outer([1, 2], cycles))
    return bool(np.abs(turns.mean(axis=1)).max() > _LOOSE_LOCK)


def is_second_heart(
    qrs: Floats, maternal_qrs: Floats, maternal_beats: Indices, beats: Indices = NO_BEATS
) -> bool:
    """Whether a QRS complex is a baby's, rather than the mother's own or an ectopic one of hers.

    It must be brief, and the beats taken for hers must be more than scattered ectopic ones. Unless
    her QRS dwarfs it, it must also be the briefer of the two, and either her beats must be
    steady, or its own very steady and at a baby's rate.
    """
    if centroid_hz(qrs) < _LOWEST_FETAL_HZ or continuity(maternal_beats) < _CONTINUOUS:
        return False
    size = np.sqrt(_slow_energy(qrs) / _slow_energy(maternal_qrs))
    is_steady = steadiness(maternal_beats) > _STEADY_MOTHER or (
        steadiness(beats) > _STEADY_BABY and _has_usual_rate(beats)
    )
    return bool(size < _DWARFED or (centroid_hz(qrs) > centroid_hz(maternal_qrs) and is_steady))


def steadiness(beats: Indices) -> float:
    """The share of the R-R intervals that are close to the one before."""
    intervals = np.diff(beats)
    steady = np.abs(np.diff(intervals)) < _STEADY_CHANGE * intervals[1:]
    return float(steady.sum() / max(len(steady), 1))


def continuity(beats: Indices) -> float:
    """The share of the time from the first beat to the last in which they come like a mother's."""
    intervals = np.diff(beats)
    return float(intervals[intervals <= _LONGEST_MATERNAL_RR].sum() / max(intervals.sum(), 1))


def centroid_hz(qrs: Floats) -> float:
    """The spectral centroid of a QRS complex, shape (leads, taps): the briefer, the higher."""
    hz, power = _spectrum(qrs, *_QRS_BAND_HZ)
    return float(hz @ power / (power.sum() + TINY_MV2))


def _has_usual_rate(beats: Indices) -> bool:
    return bool(_USUAL_RR[0] <= np.median(np.diff(beats)) <= _USUAL_RR[1])


def _slow_energy(qrs: Floats) -> float:
    return float(_spectrum(qrs, *_SLOW_BAND_HZ)[1].sum() + TINY_MV2)


def _spectrum(qrs: Floats, low_hz: float, high_hz: float) -> tuple[Floats, Floats]:
    hz = fft.rfftfreq(_SPECTRUM_SIZE, 1 / FS_HZ)
    power = np.sum(np.abs(fft.rfft(qrs * np.hanning(qrs.shape[1]), _SPECTRUM_SIZE)) ** 2, axis=0)
    inside = (hz >= low_hz) & (hz <= high_hz)
    return hz[inside], power[inside]

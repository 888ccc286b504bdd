"""The intervals and ST levels of a representative beat. Text says why a value is unknown."""

from typing import NamedTuple

import numpy as np

from ecgstream.analyses.waves.average import FS_HZ, TIMES_S, Average, Floats, Indices
from ecgstream.analyses.waves.delineation import MARKS, delineate, describe
from ecgstream.events import AverageBeat

QTC_EXPONENTS = {"fridericia": 1 / 3, "bazett": 1 / 2}

_P_ONSET, _P_END, _QRS_ONSET, _QRS_END, _T_END = range(len(MARKS))
_QRS = np.abs(TIMES_S) <= 0.08
_AROUND = (TIMES_S > -0.2) & (TIMES_S < 0.3)
# From bedside monitors' manuals: the ST point, and the rate above which P and T waves merge.
_ST_AFTER_J_S = 0.06
_HIGHEST_BPM = 150
_LEVEL_S = 0.02  # a level is the mean of one cycle of 50 Hz
# Our choices, made with ludb in view.
_MOST_LEADS = 3
_LARGEST_NOISE_SHARE = 0.06  # of the QRS's height
_LARGEST_ST_NOISE_MV = 0.04
_FLAT_T_SHARE = 0.025
_LARGEST_DOUBT_S = (0.03, 0.03, 0.02, 0.02, 0.04)


class Marks(NamedTuple):
    """The ``MARKS`` that hold for all leads, in seconds from the R peak."""

    times_s: list[float | str]
    leads: Indices
    """Those that they were found in."""


def find_marks(average: Average, rr_s: float, in_afib: bool) -> Marks:
    """Each mark is the mean over the clearest leads, weighted by how sure it is in each."""
    heights = np.ptp(average.wave[_QRS], axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        noise = _noise(average) / heights
    leads = np.argsort(noise)[:_MOST_LEADS]
    leads = np.sort(leads[noise[leads] < _LARGEST_NOISE_SHARE])
    if not len(leads):
        return Marks(["noise"] * len(MARKS), leads)
    waves = average.wave[:, leads]
    marks_s, doubts_s, p_wave = delineate(describe(waves, average.spread[:, leads], rr_s))
    is_sure = doubts_s < _LARGEST_DOUBT_S
    is_sure[:, :_QRS_ONSET] &= ((p_wave > 0.5) & (not in_afib))[:, None]
    for lead, wave in enumerate(waves.T):
        t_wave = wave[
            (marks_s[lead, _QRS_END] + 0.04 < TIMES_S) & (marks_s[lead, _T_END] >= TIMES_S)
        ]
        is_sure[lead, _T_END] &= (
            len(t_wave) > 0 and np.ptp(t_wave) > _FLAT_T_SHARE * heights[leads[lead]]
        )
    weights = is_sure / (doubts_s + 1e-3) ** 2
    reasons = ("no P wave", "no P wave", "unclear QRS", "unclear QRS", "flat T wave")
    return Marks(
        [
            float(np.average(marks_s[:, mark], weights=weights[:, mark]))
            if is_sure[:, mark].any()
            else reason
            for mark, reason in enumerate(reasons)
        ],
        leads,
    )


def intervals(marks: Marks, rr_s: float, qtc: str) -> dict[str, float | str]:
    """PR, QRS, QT, and QT corrected to 60 bpm, in whole milliseconds."""

    def between(first: int, last: int, factor: float = 1.0) -> float | str:
        start, stop = marks.times_s[first], marks.times_s[last]
        if isinstance(start, str) or isinstance(stop, str):
            return start if isinstance(start, str) else stop
        return float(round(1000 * factor * (stop - start))) if stop > start else "noise"

    values = {
        "pr_ms": between(_P_ONSET, _QRS_ONSET),
        "qt_ms": between(_QRS_ONSET, _T_END),
        "qtc_ms": between(_QRS_ONSET, _T_END, rr_s ** -QTC_EXPONENTS[qtc]),
    }
    if 60 / rr_s > _HIGHEST_BPM:
        values = dict.fromkeys(values, "high rate")
    return values | {"qrs_ms": between(_QRS_ONSET, _QRS_END)}


def st_levels(average: Average, marks: Marks) -> list[float | str]:
    """Each lead's level 60 ms after the J point, against the end of its PR segment."""
    onset_s, end_s = marks.times_s[_QRS_ONSET], marks.times_s[_QRS_END]
    if isinstance(onset_s, str) or isinstance(end_s, str):
        return [onset_s if isinstance(onset_s, str) else end_s] * average.wave.shape[1]
    levels = _level(average.wave, end_s + _ST_AFTER_J_S) - _level(
        average.wave, onset_s - _LEVEL_S * 0.75
    )
    return [
        "no signal"
        if not height > 0
        else round(level, 3)
        if noise < _LARGEST_ST_NOISE_MV
        else "noise"
        for level, noise, height in zip(
            levels.tolist(), _noise(average), np.ptp(average.wave, axis=0), strict=True
        )
    ]


def for_people(average: Average, marks: Marks, names: tuple[str, ...]) -> list[AverageBeat]:
    """The leads that were measured, with the marks, so that a person can check them."""
    marks_ms = {
        name: round(1000 * time_s, 1)
        for name, time_s in zip(MARKS, marks.times_s, strict=True)
        if isinstance(time_s, float)
    }
    return [
        AverageBeat(
            names[lead],
            FS_HZ,
            round(1000 * TIMES_S[0]),
            tuple(np.rint(1000 * average.wave[:, lead]).astype(int).tolist()),
            marks_ms,
        )
        for lead in marks.leads.tolist()
    ]


def _noise(average: Average) -> Floats:
    """The standard error of each lead's wave."""
    return np.asarray(average.spread[_AROUND].mean(axis=0) / np.sqrt(len(average.peaks)))


def _level(wave: Floats, centre_s: float) -> Floats:
    weights = np.clip((_LEVEL_S / 2 - np.abs(TIMES_S - centre_s)) * FS_HZ + 0.5, 0, 1)
    return np.asarray(weights @ wave / weights.sum())

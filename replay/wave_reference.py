"""The waves that cardiologists marked in ludb and qtdb."""

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecgstream.analyses.waves.delineation import MARKS

INTERVALS = {"pr_ms": (0, 2), "qrs_ms": (2, 3), "qt_ms": (2, 4)}
"""The places in ``MARKS`` of each interval's start and end."""


def marked_beats(path: Path, extension: str) -> NDArray[np.float64]:
    """A row for each normal beat: its ``MARKS`` in seconds, and NaN where one is not marked."""
    import wfdb

    marks = wfdb.rdann(str(path), extension)
    t, symbols = marks.sample / marks.fs, ["", *marks.symbol, ""]
    waves = [
        (
            symbol,
            t[index - 1] if symbols[index] == "(" else np.nan,
            t[index + 1] if symbols[index + 2] == ")" else np.nan,
            t[index],
        )
        for index, symbol in enumerate(marks.symbol)
        if symbol not in "()u"
    ]
    rows = []
    for index, (symbol, onset, end, peak) in enumerate(waves):
        if symbol == "N":
            before, after = waves[max(index - 1, 0)], waves[min(index + 1, len(waves) - 1)]
            has_p = before[0] == "p" and peak - before[3] < 0.5
            has_t = after[0] == "t" and after[3] - peak < 0.7
            p_wave = before[1:3] if has_p else (np.nan, np.nan)
            rows.append((*p_wave, onset, end, after[2] if has_t else np.nan))
    return np.array(rows).reshape(-1, len(MARKS))


def known_median(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of each column, leaving out NaN."""
    with warnings.catch_warnings(action="ignore"):
        return np.asarray(np.nanmedian(values, axis=0))


def median_intervals_ms(beats: NDArray[np.float64]) -> dict[str, float]:
    """A record's reference for each interval. It is NaN if no beat has both marks."""
    return {
        name: 1000 * float(known_median(beats[:, stop] - beats[:, start]))
        for name, (start, stop) in INTERVALS.items()
    }

"""Filling the gaps of a lead, for a method that cannot take NaN."""

import numpy as np
from numpy.typing import NDArray


def bridge_gaps(lead: NDArray[np.float64], edge: int = 1) -> NDArray[np.float64]:
    """A copy with a straight line over each gap. The lead must have a valid sample.

    A gap at the start or the end becomes level, at the mean of the nearest ``edge`` valid samples.
    """
    valid = np.isfinite(lead)
    if valid.all():
        return lead.copy()
    known = lead[valid]
    before, after = known[:edge].mean(), known[-edge:].mean()
    return np.asarray(np.interp(np.arange(len(lead)), np.flatnonzero(valid), known, before, after))

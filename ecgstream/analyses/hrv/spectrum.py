"""Heart rate variability by frequency, in the bands of the Task Force (1996)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.signal import detrend, periodogram

LOW_HZ, HIGH_HZ = (0.04, 0.15), (0.15, 0.4)

_FS_HZ = 4.0
_SEGMENT_S = 300.0
_SHORTEST_S = 120.0  # the Task Force's least for the low band
# Our choices: a segment with more missing is left out, as a curve through a gap is a guess.
_LEAST_COVERED = 0.8
_LONGEST_GAP_S = 6.0


@dataclass(frozen=True, slots=True, eq=False)
class Spectrum:
    """The power of the normal intervals, in ms² per Hz."""

    hz: NDArray[np.float64]
    density: NDArray[np.float64]

    @property
    def low_ms2(self) -> float:
        return self._power(*LOW_HZ)

    @property
    def high_ms2(self) -> float:
        return self._power(*HIGH_HZ)

    def _power(self, low_hz: float, high_hz: float) -> float:
        return float(self.density[(self.hz >= low_hz) & (self.hz < high_hz)].sum() * self.hz[1])


def measure_spectrum(t: NDArray[np.float64], nn_ms: NDArray[np.float64]) -> Spectrum | None:
    """Welch's mean over half-overlapping segments. ``nn_ms`` is NaN where it is left out."""
    t, nn_ms = t[np.isfinite(nn_ms)], nn_ms[np.isfinite(nn_ms)]
    if len(t) < 2 or t[-1] - t[0] < _SHORTEST_S:
        return None
    length_s, densities = min(_SEGMENT_S, t[-1] - t[0]), []
    grid_s = np.arange(0, length_s, 1 / _FS_HZ)
    for start_s in np.arange(t[0], t[-1] - length_s + 1e-6, length_s / 2):
        part = slice(*np.searchsorted(t, [start_s, start_s + length_s + 1e-6]))
        gaps_s = np.diff(t[part], prepend=start_s, append=start_s + length_s)
        if nn_ms[part].sum() / 1000 >= _LEAST_COVERED * length_s and gaps_s.max() <= _LONGEST_GAP_S:
            even_ms = CubicSpline(t[part], nn_ms[part])(
                np.clip(start_s + grid_s, *t[part][[0, -1]])
            )
            hz, density = periodogram(detrend(even_ms), _FS_HZ, "hann")
            densities.append(density)
    return Spectrum(hz, np.mean(densities, axis=0)) if densities else None

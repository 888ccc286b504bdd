"""A spatial filter: the mix of the leads with the most maternal QRS for the least of the rest."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import maximum_filter1d

from ecgstream.analyses.fetal import gate
from ecgstream.analyses.fetal.cancellation import QRS_REACH, median_beat
from ecgstream.analyses.fetal.window import (
    TINY_MV2,
    AbdominalWindow,
    Floats,
    Indices,
    Mask,
    band_pass,
)

# The values in this file were chosen on adfecgdb, cinc2013 and degraded copies (docs/fetal.md).
_BAND_HZ = (4.0, 35.0)
_FETAL_BAND_HZ = (15.0, 40.0)
_FETAL_EMPHASIS = 3.0
"""The baby has little power, but it is what a detector would count if the mother stopped."""
_RMS_OF_1_MV_QRS = 0.3
_SMALLEST_QRS_MV = 0.002
_QUIET_ENOUGH = 0.003  # of the QRS's power: the rest is not suppressed below this
_LEAST_REST = 0.2  # of the window, to measure the rest in
_LEARNING_GAIN = 0.4
_STEADY = 0.6  # the share of R-R intervals that are close to the one before
_CLEAR_CONTRAST = 5.0  # the power of the QRS over that of the rest
_ALIKE = 1.25  # the largest ratio of rates, or of spectral centroids, within one heart
# Shares of the energy that her QRS had before.
_SHRUNK = 0.25
_VANISHED = 0.01


@dataclass(frozen=True, slots=True, eq=False)
class SpatialFilter:
    """The covariances from which the mix is found, measured on beats that may be the mother's."""

    qrs: Floats
    """The covariance of the leads within the QRS."""
    rest: Floats
    """Their covariance between the beats: P and T waves, the baby, and noise."""
    peak: Floats
    """Each lead's value at the R peak."""
    centroid_hz: float
    rr: float
    steady: bool

    def heights_mv(self) -> Floats:
        """About how tall each lead gets."""
        return np.asarray(np.sqrt(np.diag(self.qrs + self.rest)) / _RMS_OF_1_MV_QRS)

    def best_mix(self, leads: Indices) -> Floats:
        """Weights, zero outside ``leads``, for an upright 1 mV QRS and the least of the rest."""
        best = self._most_contrast(leads)[1]
        height_mv = np.sqrt(max(float(best @ self.qrs @ best), 0.0)) / _RMS_OF_1_MV_QRS
        return np.asarray(best / np.copysign(max(height_mv, _SMALLEST_QRS_MV), best @ self.peak))

    def fits_a_heart(self) -> bool:
        """Whether these are a heart's beats, and not merely the peaks of noise."""
        return self.steady or self._most_contrast(np.arange(len(self.peak)))[0] > _CLEAR_CONTRAST

    def may_follow(self, hers: "SpatialFilter") -> bool:
        """Whether these beats can be hers too, and not what is left when hers stop.

        The baby's are smaller, and briefer or faster. Her P waves are smaller and broader.
        """
        present = np.diag(self.rest) > TINY_MV2
        size = np.diag(self.qrs)[present].sum() / (np.diag(hers.qrs)[present].sum() + TINY_MV2)
        if size > 1:
            return True
        if self.centroid_hz > _ALIKE * hers.centroid_hz or hers.rr > _ALIKE * self.rr:
            return False
        same_shape = self.steady and hers.centroid_hz < _ALIKE * self.centroid_hz
        return bool(size > (_VANISHED if same_shape else _SHRUNK))

    def moved_towards(self, newer: "SpatialFilter") -> "SpatialFilter":
        """Change gradually, so that her beats keep their shape and polarity in the mix."""
        peak = newer.peak * np.copysign(1, newer.peak @ self.peak)
        return replace(
            newer,
            qrs=self.qrs + _LEARNING_GAIN * (newer.qrs - self.qrs),
            rest=self.rest + _LEARNING_GAIN * (newer.rest - self.rest),
            peak=self.peak + _LEARNING_GAIN * (peak - self.peak),
        )

    def _most_contrast(self, leads: Indices) -> tuple[float, Floats]:
        """The highest ratio of the QRS's power to the rest's, and the unit mix that has it."""
        qrs, rest = self.qrs[np.ix_(leads, leads)], self.rest[np.ix_(leads, leads)]
        # To suppress the rest beyond need would also suppress any beat of hers of another shape.
        floor = _QUIET_ENOUGH * np.trace(qrs) / len(leads) + 1e-9 * np.trace(rest) + TINY_MV2
        ratios, mixes = eigh(qrs, rest + floor * np.eye(len(leads)))
        best = np.zeros(len(self.peak))
        best[leads] = mixes[:, -1] / np.linalg.norm(mixes[:, -1])
        return float(ratios[-1]), best


def fit_spatial_filter(window: AbdominalWindow, beats: Indices) -> SpatialFilter:
    """Measure at least two beats of a window."""
    signal = band_pass(window.signal, *_BAND_HZ)
    qrs = median_beat(signal, beats)
    between = _between(signal, beats, qrs) & window.valid.any(axis=0)
    sharp = band_pass(window.signal, *_FETAL_BAND_HZ)
    rest = np.hstack([signal[:, between], _FETAL_EMPHASIS * sharp[:, between]])
    return SpatialFilter(
        qrs=qrs @ qrs.T / qrs.shape[1],
        rest=rest @ rest.T / max(between.sum(), 1),
        peak=qrs[:, np.sum(qrs**2, axis=0).argmax()],
        centroid_hz=gate.centroid_hz(median_beat(window.signal, beats)),
        rr=float(np.median(np.diff(beats))),
        steady=gate.steadiness(beats) > _STEADY,
    )


def _between(signal: Floats, beats: Indices, qrs: Floats) -> Mask:
    """The samples outside the beats, and outside anything that may be an ectopic beat of hers."""
    on_beat = np.zeros(signal.shape[1], dtype=np.bool_)
    on_beat[beats] = True
    taller = np.abs(signal) > np.abs(qrs).max(axis=1, keepdims=True)
    between = ~maximum_filter1d(on_beat | (taller.mean(axis=0) > 0.5), 2 * QRS_REACH + 1)
    if between.mean() < _LEAST_REST:
        return ~maximum_filter1d(on_beat, 2 * QRS_REACH + 1)
    return between

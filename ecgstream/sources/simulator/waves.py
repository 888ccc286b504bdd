"""Waveforms as sums of Gaussian bumps, after McSharry et al. (IEEE TBME 50(3), 2003)."""

import numpy as np
from numpy.typing import NDArray

from ecgstream.block import Samples
from ecgstream.events import BeatKind

LEAD_NAMES = ("II", "V1", "V5")
BEAT_REACH_S = 0.7
"""No wave of a beat reaches further than this from its R peak."""

# One row a wave: centre (s from the R peak), width (s), then its height (mV) in each lead.
_WAVES = {
    BeatKind.NORMAL: np.array(
        [
            [-0.170, 0.022, 0.13, 0.06, 0.08],  # P
            [-0.026, 0.008, -0.10, 0.22, -0.12],  # Q
            [0.000, 0.010, 1.20, -0.90, 1.50],  # R
            [0.028, 0.009, -0.25, -0.15, -0.30],  # S
            [0.230, 0.050, 0.16, 0.06, 0.20],  # T, rising slowly
            [0.275, 0.034, 0.20, 0.07, 0.24],  # T, falling fast
        ]
    ),
    BeatKind.VENTRICULAR: np.array(
        [
            [0.000, 0.028, -1.50, 1.30, -1.10],
            [0.055, 0.024, -0.45, 0.50, -0.40],
            [0.260, 0.062, 0.55, -0.45, 0.45],
        ]
    ),
}
# An ectopic focus in the atria gives a P wave that is nearer to the QRS, and inverted.
_WAVES[BeatKind.SUPRAVENTRICULAR] = np.vstack(
    [[-0.130, 0.020, -0.10, 0.07, -0.05], _WAVES[BeatKind.NORMAL][1:]]
)
_WAVES[BeatKind.PACED] = _WAVES[BeatKind.VENTRICULAR]
_QRS_REACH_S = 0.1
_PULSE_BEFORE_PEAK_S = 0.075
_LURCHES_PER_S = 16


def beat_wave(
    t: NDArray[np.float64], kind: BeatKind, rr_s: float, has_p_wave: bool = True
) -> Samples:
    """One beat in every lead, at times ``t`` from its R peak."""
    waves = _WAVES[kind]
    if not has_p_wave:
        waves = waves[waves[:, 0] > -_QRS_REACH_S]
    centre_s, width_s = waves[:, 0], waves[:, 1]
    # P and T close in on the QRS as the rate rises (Bazett); the QRS keeps its width.
    stretch = np.where(np.abs(centre_s) > _QRS_REACH_S, np.sqrt(min(rr_s, 1.4) / 0.85), 1.0)
    bumps = np.exp(-0.5 * ((t[:, None] - centre_s * stretch) / (width_s * stretch)) ** 2)
    return np.asarray(bumps @ waves[:, 2:])


def fibrillation_wave(t: NDArray[np.float64]) -> Samples:
    """Coarse fibrillation in every lead: about 5 Hz, wandering in rate and height."""
    time, lead = t[:, None], np.arange(len(LEAD_NAMES))
    phase = 2 * np.pi * 5.2 * time + 2.0 * np.sin(2.3 * time) + 0.9 * np.sin(7.1 * time + lead)
    height_mv = 0.45 + 0.15 * np.sin(3.1 * time + 2 * lead) + 0.08 * np.sin(8.3 * time)
    return np.asarray(height_mv * (np.sin(phase + lead) + 0.15 * np.sin(2 * phase)))


def atrial_fibrillation_wave(t: NDArray[np.float64]) -> Samples:
    """Fibrillatory waves: the same wandering oscillation, but faster and far smaller."""
    return fibrillation_wave(1.25 * t) * [0.08, 0.14, 0.04]


def p_wave(t: NDArray[np.float64], rr_s: float) -> Samples:
    """The P wave alone of a normal beat."""
    return beat_wave(t, BeatKind.NORMAL, rr_s) - beat_wave(t, BeatKind.NORMAL, rr_s, False)


def pace_pulse(t: NDArray[np.float64]) -> Samples:
    """The pulse that opens a paced beat, as a second-order amplifier of 60 Hz shows it."""
    radians = 2 * np.pi * 60 / np.sqrt(2) * np.maximum(t + _PULSE_BEFORE_PEAK_S, 0)
    return np.outer(np.exp(-radians) * np.sin(radians), [6.0, -3.0, 4.0])


def motion_wave(t: NDArray[np.float64], start_s: float, rng: np.random.Generator) -> Samples:
    """The lurches that tugged electrodes make in the second from ``start_s``, in every lead."""
    centre_s = start_s + rng.random(_LURCHES_PER_S)
    width_s = 0.015 * 12 ** rng.random(_LURCHES_PER_S)
    height_mv = rng.normal(size=(_LURCHES_PER_S, len(LEAD_NAMES))) * 2.5 * np.sqrt(width_s)[:, None]
    return np.asarray(np.exp(-0.5 * ((t[:, None] - centre_s) / width_s) ** 2) @ height_mv)

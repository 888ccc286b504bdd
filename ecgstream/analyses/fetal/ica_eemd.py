"""The chain of Köylü's thesis, with its choices made automatically.

Köylü, "Determination of fetal electrocardiogram signals from the signal records measured from
the mother's womb", MSc thesis, Marmara University, 2021.

A FIR high-pass; FastICA; each component denoised by ensemble empirical mode decomposition (EEMD);
Pan-Tompkins on the maternal component; the leads zeroed over her QRS complexes; FastICA again;
Pan-Tompkins on the fetal component. The departures:

- It runs on windows of 10 s that overlap by one, at 500 Hz, after the default method's bridging of
  gaps and removal of mains hum. The EEMD runs at 250 Hz, on a small ensemble.
- The thesis picks by eye. Here the quiet stretch is the one with the least energy, the maternal
  component the steady one with the most slow energy in the leads, and the fetal component the
  steadiest that does not keep step with her. Without such a component there is no fetal rate.
- The second FastICA sees 15 to 60 Hz, where little of her P and T waves is left, and its
  components go through Pan-Tompkins slowed down 1.4 times, to look more like an adult's ECG.
- FastICA and the ensemble's noise are seeded.

Fetal beats under the mother's QRS are lost, as in the thesis.
"""

import warnings

import numpy as np
from PyEMD import EEMD
from scipy import signal as dsp
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from ecgstream.analyses.fetal import gate
from ecgstream.analyses.fetal.extractor import FetalEstimate
from ecgstream.analyses.fetal.waves import excerpts, place
from ecgstream.analyses.fetal.window import (
    FS_HZ,
    NO_BEATS,
    TINY_MV2,
    Floats,
    Indices,
    band_pass,
    prepare,
    span,
    within,
)
from ecgstream.beats.finder import PeakFinder
from ecgstream.block import Samples

_SEED = 0
# The 5 Hz high-pass is the thesis's. The other values are our choices, on the records of
# docs/fetal.md.
_HIGH_PASS = dsp.firwin(span(0.7) + 1, 5.0, pass_zero=False, fs=FS_HZ)
_RANK_TOLERANCE = 1e-3
_EEMD_STRIDE = 2
_EEMD_TRIALS = 6
_EEMD_MODES = 5
_EEMD_NOISE = 0.01  # of the signal's range
_EEMD_SIFTINGS = 8
_QUIET = span(0.25) // _EEMD_STRIDE
_MAD_TO_SIGMA = 1 / 0.6745
_SLOW_BAND_HZ = (5.0, 18.0)
_BLANKED = span(0.03)
_FETAL_BAND_HZ = (15.0, 60.0)
_FETAL_SLOWING = 1.4
_DETECTOR_RUN_UP = span(0.3)
_DETECTOR_FLUSH_S = 3.0
_MIN_BEATS = 5
_ON_TIME = 0.1  # how far an R-R interval may be from the usual one, or from twice that
_LEAST_REGULARITY = 0.65  # the share of such intervals that makes a fetal heart


class IcaEemd:
    """The thesis's method. ``eemd=False`` leaves the denoising out, to measure what it adds."""

    window_s = 10
    first_s = 10
    hop_s = 9
    lookahead_s = 0.5

    def __init__(self, fs: float, *, eemd: bool = True) -> None:
        self._fs = fs
        self._eemd = eemd

    def analyse(self, samples: Samples, start: int) -> FetalEstimate | None:
        window = prepare(samples, start, self._fs)
        leads = high_pass(window.signal)
        maternal_beats = self.maternal_beats(leads)
        if len(maternal_beats) < _MIN_BEATS:
            return None
        blanks = place(np.ones((1, 2 * _BLANKED + 1)), maternal_beats, leads.shape[1])
        blanked = band_pass(leads, *_FETAL_BAND_HZ) * (blanks == 0)
        components, heights = independent_components(blanked)
        trains = [_pan_tompkins(component, _FETAL_SLOWING) for component in components]
        merits = [
            0.0 if gate.follows_mother(beats, maternal_beats) else _regularity(beats)
            for beats in trains
        ]
        if max(merits, default=0.0) < _LEAST_REGULARITY:
            return None
        best = int(np.argmax(merits))
        trace = components[best] * heights[best] * np.sign(components[best, trains[best]].sum())
        return FetalEstimate(
            window.to_source(trains[best]), window.to_source_rate(trace, len(samples)), merits[best]
        )

    def maternal_beats(self, leads: Floats) -> Indices:
        """The mother's R peaks in the high-passed leads of a window."""
        components, heights = independent_components(leads)
        trains, merits = [NO_BEATS], [0.0]
        for component, height in zip(components, heights, strict=True):
            beats = _pan_tompkins(eemd_denoise(component) if self._eemd else component, 1.0)
            if len(beats) >= _MIN_BEATS:
                slow = excerpts(band_pass(component, *_SLOW_BAND_HZ), beats, _BLANKED, _BLANKED)
                trains.append(beats)
                merits.append(height**2 * np.mean(slow**2) * gate.steadiness(beats) ** 2)
        return trains[int(np.argmax(merits))]


def high_pass(leads: Floats) -> Floats:
    """The thesis's 5 Hz FIR filter, its delay removed."""
    return np.asarray(dsp.oaconvolve(leads, _HIGH_PASS[None], mode="same", axes=1))


def independent_components(leads: Floats) -> tuple[Floats, Floats]:
    """FastICA's components, of unit variance, and each one's size in the lead it shows best in."""
    spreads = np.sqrt(np.maximum(np.linalg.eigvalsh(np.cov(leads)), 0))
    rank = int(np.sum(spreads > max(_RANK_TOLERANCE * spreads[-1], np.sqrt(TINY_MV2))))
    if rank == 0:
        return leads[:0], np.empty(0)
    ica = FastICA(rank, whiten="unit-variance", random_state=_SEED)
    # Components that are plain noise have no direction to converge to, and a dead lead no variance.
    with (
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
        np.errstate(divide="ignore", invalid="ignore"),
    ):
        components = ica.fit_transform(leads.T).T
    return components, np.abs(ica.mixing_).max(axis=0)


def eemd_denoise(component: Floats) -> Floats:
    """Soft-threshold each mode at sigma * sqrt(2 ln L), with sigma from the quietest stretch."""
    coarse = dsp.resample_poly(component, 1, _EEMD_STRIDE)
    ensemble = EEMD(_EEMD_TRIALS, _EEMD_NOISE, parallel=False, FIXE=_EEMD_SIFTINGS)
    ensemble.noise_seed(_SEED)
    with np.errstate(divide="ignore", invalid="ignore"):
        modes = ensemble.eemd(coarse, max_imf=_EEMD_MODES)

    quiet_from = int(np.argmin(np.convolve(coarse**2, np.ones(_QUIET), mode="valid")))
    quiet = modes[:, quiet_from : quiet_from + _QUIET]
    deviation = np.median(np.abs(quiet - np.median(quiet, axis=1, keepdims=True)), axis=1)
    thresholds = _MAD_TO_SIGMA * deviation[:, None] * np.sqrt(2 * np.log(len(coarse)))
    kept = np.sign(modes) * np.maximum(np.abs(modes) - thresholds, 0)
    return np.asarray(dsp.resample_poly(kept.sum(axis=0), _EEMD_STRIDE, 1)[: len(component)])


def _pan_tompkins(component: Floats, slowing: float) -> Indices:
    """The project's detector on a component that is scaled to about 1 mV."""
    fs = FS_HZ / slowing
    scaled = component / (np.quantile(np.abs(component), 0.995) + TINY_MV2)
    flush = np.full(round(_DETECTOR_FLUSH_S * fs), np.nan)
    padded = np.concatenate([np.zeros(_DETECTOR_RUN_UP), scaled, flush])
    beats, _ = PeakFinder(fs, 1, "pan-tompkins").process(padded[:, None])
    return within(beats - _DETECTOR_RUN_UP, len(component))


def _regularity(beats: Indices) -> float:
    """The share of the intervals that are the usual one, or twice it for a blanked beat."""
    if len(beats) < _MIN_BEATS:
        return 0.0
    ratios = np.diff(beats) / np.median(np.diff(beats))
    return float(np.mean((np.abs(ratios - 1) < _ON_TIME) | (np.abs(ratios - 2) < _ON_TIME)))

"""What the labeller is shown: the default detector's beats in strips seen through random leads."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly

from ecgstream.beats.auto.detector import AutoDetector
from ecgstream.beats.frontend import FrontEnd
from ecgstream.beats.labels.excerpt import EXCERPT, cut_out
from ecgstream.beats.window import SignalWindow
from ecgstream.block import Samples
from ecgstream.dsp.jit import Structs, kernel
from ecgstream.scoring import MATCH_WINDOW_S, match_beats
from replay.training.clips import take_of
from replay.training.labels.hearts import random_waves
from replay.training.labels.records import ANY, N, Strip, flutter_onsets, holters, resting
from replay.training.labels.rhythms import composed_strip
from replay.training.noise import band_noise
from replay.training.sources import FS, Clip, log_uniform

_HOLTER_S, _COMPOSED_S = 120, 80
_NOISY_SHARE = 0.4
_SHARES = {
    "holter": 0.3,
    "composed": 0.42,
    "cinc2017": 0.12,
    "chapman": 0.11,
    "ludb": 0.04,
    "cudb": 0.01,
}


class Example(NamedTuple):
    """A row for each detection."""

    excerpts: Structs
    times_s: NDArray[np.float64]
    kinds: NDArray[np.int64]


def detected(signal: Samples, fs: float) -> tuple[Structs, NDArray[np.int64]]:
    """The excerpts of the beats that the detector finds, and their samples."""
    window = FrontEnd(fs, signal.shape[1]).process(signal)
    found = AutoDetector(signal.shape[1]).process(window)
    return _cut_all(window, found), found["sample"].copy()


def random_example(rng: np.random.Generator, fold: int) -> Example:
    """No annotated patient outside the fold has a part in it."""
    source = str(rng.choice(list(_SHARES), p=list(_SHARES.values())))
    strip = _strip(rng, source, fold)
    signal, fs, stretch = _recorded(rng, strip, source)
    excerpts, samples = detected(signal, fs)
    at = (samples / stretch).astype(np.int64)
    kinds = strip.elsewhere[np.clip(at, 0, len(strip.signal) - 1)].astype(np.int64)
    true, found = match_beats(strip.beats, at, MATCH_WINDOW_S * FS)
    kinds[found] = strip.kinds[true]
    return Example(excerpts, samples / fs, kinds)


def _strip(rng: np.random.Generator, source: str, fold: int) -> Strip:
    if source == "composed":
        return composed_strip(rng, random_waves(rng, fold), _COMPOSED_S * FS)
    if source != "holter":
        strips = flutter_onsets() if source == "cudb" else resting(source)
        strip = strips[rng.integers(len(strips))]
        return strip.part(0, len(strip.signal))
    # Patients and stretches with ectopic beats have more to teach.
    odds = np.array([np.sqrt(np.sum(each.kinds != N) + 20) for each in holters(fold)])
    strip, length = holters(fold)[rng.choice(len(odds), p=odds / odds.sum())], _HOLTER_S * FS
    ectopic = strip.beats[strip.kinds != N]
    near = rng.choice(ectopic if len(ectopic) > 5 and rng.random() < 0.6 else strip.beats)
    return strip.part(np.clip(near - rng.integers(length), 0, len(strip.signal) - length), length)


def _recorded(rng: np.random.Generator, strip: Strip, source: str) -> tuple[Samples, float, float]:
    """One lead or two, their sample rate, and how many samples there are to one of the strip's."""
    leads = strip.signal.shape[1]
    signal = strip.signal[:, np.resize(rng.permutation(leads), 2)]
    if source == "composed" and rng.random() < 0.9:
        size = np.ptp(signal, axis=0) * log_uniform(rng, 0.001, 0.025)
        signal += size * band_noise(rng, len(signal), 0.5, log_uniform(rng, 3, 100))
    if leads > 1 and rng.random() < _NOISY_SHARE:
        take = take_of(rng, Clip(signal, strip.beats, strip.kinds, strip.elsewhere == ANY))
        return take.samples, take.fs, take.stretch
    if leads > 1:
        signal = signal @ (np.eye(2) + rng.normal(0, rng.choice([0, 0.5]), (2, 2)))
    stretch = float(rng.choice([0.5, 1, 1.5, 2], p=[0.25, 0.35, 0.25, 0.15]))
    signal = signal[:, : 1 if leads == 1 or rng.random() < 0.25 else 2]
    signal = resample_poly(signal, round(2 * stretch), 2, axis=0, padtype="edge")
    # A false sample rate makes the heart faster and narrower, or slower and wider.
    return signal, stretch * round(FS * log_uniform(rng, 0.86, 1.16), -1), stretch


@kernel
def _cut_all(window: SignalWindow, found: Structs) -> Structs:
    excerpts = np.zeros((len(found), len(window.clean)), EXCERPT)
    for index in range(len(found)):
        for lead in range(len(window.clean)):
            cut_out(window, found[index], lead, excerpts[index, lead])
    return excerpts

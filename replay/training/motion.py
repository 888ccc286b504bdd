"""Trains the network that measures a lead's artefact: ``python -m replay.training.motion``.

Its signals are the detector's, whose noise is known. More of them fibrillate, as the odd-numbered
records of cudb do or by a formula, because that must not count as artefact.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d
from scipy.signal import butter, lfilter

from ecgstream.beats.motion import FEATURES, WEIGHTS, MotionState, describe_second, new_motion_state
from ecgstream.beats.window import HISTORY_TICKS, TICKS_PER_S, Trace, ticks
from ecgstream.block import Samples
from ecgstream.dsp.jit import kernel
from ecgstream.dsp.weights import save_weights
from replay.datasets import is_held_out, record_paths
from replay.training.clips import Take, example_of, take_of, varied_takes
from replay.training.fitting import TrainingSet, fit, layers_of, new_network
from replay.training.patients import any_patient, patient
from replay.training.sources import FS, Clip, log_uniform, stretch_of

_SEED, _CLIPS, _FIBRILLATING_CLIPS, _EPOCHS = 300, 9000, 2000, 12
_LENGTH = 30 * FS
_RISE_TICKS, _WAVE_TICKS = ticks(0.032), ticks(0.25)
_HALF_AT = 0.5


def _takes() -> Iterator[Take]:
    yield from varied_takes(_SEED, _CLIPS)
    rng = np.random.default_rng(_SEED)
    paths = [path for path in record_paths("cudb") if not is_held_out(path)]
    for _ in range(_FIBRILLATING_CLIPS):
        clip = stretch_of(rng, any_patient(rng), _LENGTH)
        start = max(int(rng.integers(-len(clip.signal) // 4, len(clip.signal) // 2)), 0)
        length = len(clip.signal) - start
        if rng.random() < 0.6:
            wave = _recorded_fibrillation(rng, patient(paths[rng.integers(len(paths))]), length)
        else:
            wave = _narrow_band(rng, length)
        size = clip.signal.std(axis=0) * log_uniform(rng, 0.4, 4)
        clip.signal[start:] = clip.signal[start] + wave * size
        clip.unscored[start:], kept = False, clip.beats < start
        clip = clip._replace(beats=clip.beats[kept], kinds=clip.kinds[kept])
        yield take_of(rng, clip, untouched_share=0.75)


def _recorded_fibrillation(rng: np.random.Generator, record: Clip, length: int) -> Samples:
    """A record's fibrillation, faster or slower, with unit power. Its lost samples are zeros."""
    wave = record.signal[record.unscored & record.signal.all(axis=1), 0]
    if len(wave) < _LENGTH:
        return _narrow_band(rng, length)
    rows = rng.integers(len(wave), size=2) + np.arange(length)[:, None] * log_uniform(rng, 0.8, 1.6)
    return np.asarray(np.interp(rows % len(wave), np.arange(len(wave)), wave) / wave.std())


def _narrow_band(rng: np.random.Generator, length: int) -> Samples:
    """Noise around one frequency, which is what disorganised fibrillation looks like."""
    hz, ratio = rng.uniform(3.5, 9), rng.uniform(1.08, 1.4)
    band = butter(2, [hz / ratio, hz * ratio], "band", fs=FS)
    wave = lfilter(*band, rng.standard_normal((length, 2)), axis=0)
    return np.asarray(wave / wave.std())


@kernel
def _describe(signal: Trace, stops: NDArray[np.int64], state: MotionState) -> NDArray[np.float32]:
    features = np.empty((len(stops), 1, len(FEATURES)), np.float32)
    for index, stop in enumerate(stops):
        describe_second(signal, stop, state, 0)
        for feature in range(len(FEATURES)):
            features[index, 0, feature] = state.inputs.features[0, feature]
    return features


def _steepness(signal: Trace) -> Trace:
    """The largest change within the time that a QRS takes to rise, near each tick."""
    rise = np.abs(signal - np.roll(signal, _RISE_TICKS))
    return np.asarray(maximum_filter1d(rise, _WAVE_TICKS))


def _targets(
    heart: Trace, noise: Trace, beats: NDArray[np.int64], stops: NDArray[np.int64]
) -> NDArray[np.float32]:
    """The artefact of the last two seconds against the last eight beats, from 0 to 1."""
    heart, power = _steepness(heart), np.cumsum(_steepness(noise) ** 2, dtype=np.float64)
    so_far, sizes = np.maximum.accumulate(heart), heart[beats].tolist()
    targets = np.empty(len(stops), np.float32)
    for index, (stop, count) in enumerate(zip(stops, np.searchsorted(beats, stops), strict=True)):
        last = sorted(sizes[max(count - 8, 0) : count])
        qrs = last[len(last) // 2] if last else so_far[stop]
        first, end = max(stop - 2 * TICKS_PER_S, HISTORY_TICKS), stop - _WAVE_TICKS // 2
        artefact = (power[end] - power[first]) / (end - first)
        targets[index] = artefact / (artefact + (_HALF_AT * qrs) ** 2 + 1e-12)
    return targets


def _rows(take: Take) -> Iterator[TrainingSet]:
    example = example_of(take)
    noises = example_of(take._replace(samples=take.noise)).window.clean
    stops = HISTORY_TICKS + TICKS_PER_S * np.arange(1, int(len(take.samples) / take.fs) + 1)
    # Where a recording's beats are in doubt, it may well have artefact of its own.
    doubts = np.cumsum(example.unscored)
    kept = doubts[stops - 8] == doubts[np.maximum(stops - 2 * TICKS_PER_S, HISTORY_TICKS + 12)]
    for signal, noise in zip(example.window.clean, noises, strict=True):
        features = _describe(signal, stops, new_motion_state(1))[kept].astype(np.float16)
        targets = _targets(signal - noise, noise, example.beats, stops)[kept]
        yield TrainingSet(features, np.ones((len(targets), 1), bool), targets, 1 + 0 * targets)


def main() -> None:
    rows = TrainingSet.join([each for take in _takes() for each in _rows(take)])
    network = new_network(len(FEATURES), 64, 32)
    print(f"{len(rows.targets)} seconds, loss {fit(network, rows, _EPOCHS, batch=1024):.4f}")
    save_weights(WEIGHTS, layers_of(network), FEATURES)


if __name__ == "__main__":
    main()

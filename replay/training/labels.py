"""Trains the network that labels beats: ``python -m replay.training.labels``.

It learns from the default detector's beats, the false ones too, so that noise is not called
ventricular. As with the detector, each round runs the network of the round before.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecgstream import beats
from ecgstream.beats.auto.detector import AutoDetector
from ecgstream.beats.labels import FEATURES, LabelMemory, describe, learn, new_label_memory
from ecgstream.beats.window import Window, ticks
from ecgstream.dsp.jit import Structs, kernel
from ecgstream.dsp.network import Layer, weigh_leads
from ecgstream.scoring import MATCH_WINDOW_S, match_beats
from replay.training.clips import examples
from replay.training.fitting import Lessons, fit, layers_of, new_network, save
from replay.training.sources import NOT_VENTRICULAR, UNCLEAR, VENTRICULAR

_CLIPS = 2500
_ROUND_EPOCHS = (1, 2, 3, 4)
_SEED = 100


@kernel
def _run(
    window: Window,
    found: Structs,
    memory: LabelMemory,
    layers: tuple[Layer, ...],
    coaching: NDArray[np.float64],
) -> tuple[NDArray[np.float32], NDArray[np.bool_], NDArray[np.float64]]:
    """Each beat's features, live leads and probability. ``coaching`` overrules where not NaN."""
    features = np.zeros((len(found), 2, FEATURES), np.float32)
    live, probabilities = np.zeros((len(found), 2), np.bool_), np.zeros(len(found))
    for index in range(len(found)):
        if describe(window, found[index], memory):
            probabilities[index] = weigh_leads(
                layers, memory.features, memory.trust, memory.scratch
            )
        for lead in range(len(memory.trust)):
            live[index, lead] = memory.trust[lead] > 0
            for feature in range(FEATURES):
                features[index, lead, feature] = memory.features[lead, feature]
        learn(
            found[index].tick,
            memory,
            probabilities[index] if np.isnan(coaching[index]) else coaching[index],
        )
    return features, live, probabilities


def _detected_clips() -> list[tuple[Window, Structs, NDArray[np.int64]]]:
    """Windows, with the beats that the detector finds in them and the true kind of each."""
    clips = []
    for example in examples(_SEED, _CLIPS):
        window = example.window
        found = AutoDetector(len(window.clean)).process(window).copy()
        columns = found["tick"] - window.origin
        true, detected = match_beats(example.beats, columns, ticks(MATCH_WINDOW_S))
        kinds = np.full(len(found), NOT_VENTRICULAR)
        kinds[detected] = example.kinds[true]
        kinds[example.unscored[columns]] = UNCLEAR
        clips.append((window._replace(raw=window.raw[:, :1].copy()), found, kinds))
    return clips


def main() -> None:
    rng = np.random.default_rng(_SEED)
    network, clips = new_network(FEATURES, 48, 24), _detected_clips()
    before: list[Lessons] = []
    for number, epochs in enumerate(_ROUND_EPOCHS):
        layers, parts, wrong = layers_of(network), [], 0
        for window, found, kinds in clips:
            targets = (kinds == VENTRICULAR).astype(np.float32)
            # The first round has no network yet, so the truth stands in, with some mistakes.
            coaching = np.abs(targets - rng.random(len(found)) ** 8) + (np.nan if number else 0)
            features, live, probabilities = _run(
                window, found, new_label_memory(len(window.clean)), layers, coaching
            )
            kept = (kinds != UNCLEAR) & live.any(axis=1)
            wrong += np.sum(np.abs(probabilities - targets)[kept] > 0.5)
            weights = np.ones(kept.sum(), np.float32)
            parts.append(
                Lessons(features[kept].astype(np.float16), live[kept], targets[kept], weights)
            )
        lessons = Lessons.join(parts)
        loss = fit(network, Lessons.join([*before, lessons]), epochs)
        before = [lessons]
        print(f"round {number}: {100 * wrong / len(lessons.targets):.2f} % wrong, loss {loss:.4f}")
    save(network, Path(beats.__file__).with_name("labels.npz"))


if __name__ == "__main__":
    main()

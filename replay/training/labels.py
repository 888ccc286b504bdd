"""Trains the network that labels beats: ``python -m replay.training.labels``.

It learns from the default detector's beats, the false ones too, so that noise is not called
ventricular. As with the detector, each round runs the network of the round before.
"""

import numpy as np
from numpy.typing import NDArray

from ecgstream.beats.auto.detector import AutoDetector
from ecgstream.beats.labels import (
    FEATURES,
    WEIGHTS,
    LabellerState,
    describe,
    learn,
    new_labeller_state,
)
from ecgstream.beats.window import SignalWindow, ticks
from ecgstream.dsp.jit import Structs, kernel
from ecgstream.dsp.network import Layer, classify
from ecgstream.dsp.weights import save_weights
from ecgstream.scoring import MATCH_WINDOW_S, match_beats
from replay.training.clips import examples
from replay.training.fitting import TrainingSet, fit, layers_of, new_network
from replay.training.sources import NOT_VENTRICULAR, UNCLEAR, VENTRICULAR

_CLIPS = 2500
_ROUND_EPOCHS = (1, 2, 3, 4)
_SEED = 100


@kernel
def _run(
    window: SignalWindow,
    found: Structs,
    state: LabellerState,
    layers: tuple[Layer, ...],
    forced: NDArray[np.float64],
) -> tuple[NDArray[np.float32], NDArray[np.bool_], NDArray[np.float64]]:
    """Each beat's features, live leads and probability. ``forced`` overrules where not NaN."""
    features = np.zeros((len(found), 2, len(FEATURES)), np.float32)
    live, probabilities = np.zeros((len(found), 2), np.bool_), np.zeros(len(found))
    for index in range(len(found)):
        if describe(window, found[index], state):
            probabilities[index] = classify(layers, state.inputs)
        for lead in range(len(state.inputs.lead_weights)):
            live[index, lead] = state.inputs.lead_weights[lead] > 0
            for feature in range(len(FEATURES)):
                features[index, lead, feature] = state.inputs.features[lead, feature]
        learn(
            found[index].tick,
            state,
            probabilities[index] if np.isnan(forced[index]) else forced[index],
        )
    return features, live, probabilities


def _detected_clips() -> list[tuple[SignalWindow, Structs, NDArray[np.int64]]]:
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
    network, clips = new_network(len(FEATURES), 48, 24), _detected_clips()
    before: list[TrainingSet] = []
    for number, epochs in enumerate(_ROUND_EPOCHS):
        layers, parts, wrong = layers_of(network), [], 0
        for window, found, kinds in clips:
            targets = (kinds == VENTRICULAR).astype(np.float32)
            # The first round has no network yet, so the truth stands in, with some mistakes.
            forced = np.abs(targets - rng.random(len(found)) ** 8) + (np.nan if number else 0)
            features, live, probabilities = _run(
                window, found, new_labeller_state(len(window.clean)), layers, forced
            )
            kept = (kinds != UNCLEAR) & live.any(axis=1)
            wrong += np.sum(np.abs(probabilities - targets)[kept] > 0.5)
            weights = np.ones(kept.sum(), np.float32)
            parts.append(
                TrainingSet(features[kept].astype(np.float16), live[kept], targets[kept], weights)
            )
        training_set = TrainingSet.join(parts)
        loss = fit(network, TrainingSet.join([*before, training_set]), epochs)
        before = [training_set]
        print(f"round {number}: {wrong / len(training_set.targets):.2%} wrong, loss {loss:.4f}")
    save_weights(WEIGHTS, layers_of(network), FEATURES)


if __name__ == "__main__":
    main()

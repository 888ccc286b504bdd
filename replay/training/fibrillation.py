"""Fits the fibrillation weights: ``python -m replay.training.fibrillation``.

Fibrillation comes from cudb. Its counterexamples are cudb before each first episode, DS1, and
made-up noise. The figures printed are for records left out of the fit, a fifth at a time.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_predict

from ecgstream.beats.fibrillation import WEIGHTS, measure
from ecgstream.beats.frontend import FrontEnd
from ecgstream.beats.window import HISTORY_TICKS, TICKS_PER_S, Trace
from ecgstream.scoring import outside
from ecgstream.sources.annotations import read_reference
from ecgstream.sources.recordings import open_recording
from replay.datasets import record_paths
from replay.training.clips import examples

_WINDOW_S = 3.5
_EARLY_S = 40
"""Later in an episode the record is full of resuscitation, and the alarm is long due."""
_RUN_UP_S = 30
"""An episode often begins as a tachycardia that the annotations do not mark."""
_CLIPS = 600


def _features_each_second(signal: Trace) -> NDArray[np.float64]:
    stops = range(HISTORY_TICKS + TICKS_PER_S, len(signal), TICKS_PER_S)
    features = np.empty((len(stops), len(WEIGHTS)))
    for row, stop in zip(features, stops, strict=True):
        measure(signal, stop, row)
    return features


def _groups() -> Iterator[tuple[NDArray[np.float64], NDArray[np.bool_]]]:
    """The features of a record's seconds, and which of them are fibrillation."""
    for path in record_paths("cudb"):
        recording = open_recording(path)
        episodes = np.array(read_reference(path).excluded).reshape(-1, 2) / recording.info.fs
        if len(episodes):
            features = _features_each_second(
                FrontEnd(recording.info.fs, 1).process(recording.read()).clean[0]
            )
            t = np.arange(1, len(features) + 1)
            inside = ~outside(t, [(a + _WINDOW_S, min(b, a + _EARLY_S)) for a, b in episodes])
            kept = inside | (t < episodes[0, 0] - _RUN_UP_S)
            yield features[kept], inside[kept]
    for example in examples(200, _CLIPS, real_share=1.0):
        if not example.unscored[2 * HISTORY_TICKS :].any():
            features = _features_each_second(example.window.clean[0])[4::2]
            yield features, np.zeros(len(features), dtype=bool)


def main() -> None:
    parts = list(_groups())
    features, truth = (np.concatenate(column) for column in zip(*parts, strict=True))
    groups = np.repeat(np.arange(len(parts)), [len(part[1]) for part in parts])
    model = LogisticRegression(C=30, max_iter=1000)
    odds = cross_val_predict(
        model, features, truth, groups=groups, cv=GroupKFold(5), method="decision_function"
    )
    print(f"left out: {np.mean(odds[truth] > 0):.1%} of fibrillating seconds found,")
    print(f"  and {np.mean(odds[~truth] > 0):.2%} of the others called fibrillation")
    model.fit(features, truth)
    print("WEIGHTS =", dict(zip(WEIGHTS, model.coef_[0].round(2).tolist(), strict=True)))
    print("_INTERCEPT =", model.intercept_[0].round(2))


if __name__ == "__main__":
    main()

"""The last half minute of one lead, and the evidence that it gives on the present window."""

import numpy as np

from ecgstream.denoise.auto.bands import FRAME, FRAMES, HOP, WINDOW, Array, slow_part, split
from ecgstream.denoise.auto.network import Evidence, Weights, estimate
from ecgstream.denoise.auto.recall import recall

_REMEMBERED = 30 * HOP
_FAINTEST_MV = 1e-4


class Memory:
    """Takes overlapping windows, each ``advance`` samples after the last."""

    def __init__(self, advance: int = HOP) -> None:
        self._advance = advance
        self._past = np.zeros((2, 0), dtype=np.float32)

    def weigh(self, weights: Weights, window: Array) -> tuple[Evidence, float]:
        """Remember a window. Return the evidence on it, and its RMS, which is their unit."""
        bands = split(window)
        signal = bands.sum(axis=0)
        rms = max(float(signal.std()), _FAINTEST_MV)
        bands /= rms
        guide = rms * estimate(weights, Evidence.without_past(bands))
        self._append(np.stack([guide, signal - slow_part(signal - guide)]))

        guides, sources = self._past / rms
        recalled = recall(guides, sources)
        usual = np.median(guides.reshape(-1, HOP).std(axis=1))
        hints = [
            np.log1p(recalled.support[::FRAME]),
            4 * recalled.distance[::FRAME],
            4 * recalled.spread.reshape(FRAMES, FRAME).mean(axis=1),
            np.full(FRAMES, min(usual, 4), dtype=np.float32),
        ]
        return Evidence(bands, split(recalled.mean), np.stack(hints)), rms

    def _append(self, rows: Array) -> None:
        """A window's first hop lacked context, so the earlier account of it stands."""
        if not self._past.size:
            self._past = rows
            return
        renewed = WINDOW - HOP
        kept = self._past[:, : self._advance - renewed]
        self._past = np.concatenate([kept, rows[:, HOP:]], axis=1)[:, -_REMEMBERED:]

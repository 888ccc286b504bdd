"""The last half minute of one lead, and the network's input for the present window."""

import numpy as np

from ecgstream.denoise.auto.bands import FRAME, FRAMES, HOP, WINDOW, Array, slow_part, split
from ecgstream.denoise.auto.network import MATCH_FEATURES, NetworkInput, Weights, estimate
from ecgstream.denoise.auto.nonlocal_means import nonlocal_means

_KEPT = 30 * HOP
_FAINTEST_MV = 1e-4  # keeps a flat window from dividing by zero


class LeadHistory:
    """Takes overlapping windows, each ``advance`` samples after the last."""

    def __init__(self, advance: int = HOP) -> None:
        self._advance = advance
        self._past = np.zeros((2, 0), dtype=np.float32)

    def add(self, weights: Weights, window: Array) -> tuple[NetworkInput, float]:
        """Add a window. Return the network's input, and the window's RMS, which is its unit."""
        bands = split(window)
        signal = bands.sum(axis=0)
        rms = max(float(signal.std()), _FAINTEST_MV)
        bands /= rms
        pilot = rms * estimate(weights, NetworkInput.without_past(bands))
        self._append(np.stack([pilot, signal - slow_part(signal - pilot)]))

        pilots, sources = self._past / rms
        matches = nonlocal_means(pilots, sources)
        usual = np.median(pilots.reshape(-1, HOP).std(axis=1))
        rows = {
            "log_support": np.log1p(matches.support[::FRAME]),
            "match_distance": 4 * matches.distance[::FRAME],
            "match_spread": 4 * matches.spread.reshape(FRAMES, FRAME).mean(axis=1),
            "usual_rms": np.full(FRAMES, min(usual, 4), dtype=np.float32),
        }
        match_quality = np.stack([rows[name] for name in MATCH_FEATURES])
        return NetworkInput(bands, split(matches.mean), match_quality), rms

    def _append(self, rows: Array) -> None:
        """A window's first hop lacked context, so the earlier account of it stands."""
        if not self._past.size:
            self._past = rows
            return
        renewed = WINDOW - HOP
        kept = self._past[:, : self._advance - renewed]
        self._past = np.concatenate([kept, rows[:, HOP:]], axis=1)[:, -_KEPT:]

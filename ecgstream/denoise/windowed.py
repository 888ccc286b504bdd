"""Runs a method that needs a whole window as a stream, without seams."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ecgstream.block import Samples
from ecgstream.errors import InputError

Trace: TypeAlias = NDArray[np.float64]
"""One lead, in millivolts."""

_EDGE_S = 0.1
_LARGEST_MV = 1e6  # beyond it a sample is a fault, and its square would overflow


class Layout(NamedTuple):
    """The parts of a window, in samples. Only the hop is kept; the rest is context."""

    past: int
    hop: int
    future: int
    fade: int
    """The start of the future, which is faded into the next window's hop."""

    @property
    def size(self) -> int:
        return self.past + self.hop + self.future


class Denoiser:
    """Denoises a stream, each lead with its own function from a window to a clean window.

    Windows lie on a fixed grid of sample indices, so the result does not depend on how the input
    is cut. Output sample i is input sample i, cleaned: it is late, but not shifted. Lost samples
    are bridged for the method, and come out as NaN.
    """

    def __init__(
        self, fs: float, layout: Layout, methods: Sequence[Callable[[Trace], Trace]]
    ) -> None:
        self.delay_s = (layout.hop + layout.future) / fs
        """The longest that a sample waits."""
        self._layout = layout
        self._methods = methods
        self._edge = round(_EDGE_S * fs)
        self._window = np.full((len(methods), layout.size), np.nan)
        self._filled = layout.past
        self._tail = np.full((len(methods), layout.fade), np.nan)
        self._fade_out = np.cos(np.pi / 2 * (np.arange(layout.fade) + 0.5) / layout.fade) ** 2

    def process(self, samples: Samples) -> Samples:
        """Take samples of shape (n, leads), and return the next finished ones, maybe none."""
        leads, size = self._window.shape
        if samples.ndim != 2 or samples.shape[1] != leads:
            raise InputError(f"expected samples of shape (n, {leads}), not {samples.shape}")
        finished = [np.empty((0, leads))]
        while len(samples):
            taken, samples = samples[: size - self._filled].T, samples[size - self._filled :]
            stop = self._filled + taken.shape[1]
            self._window[:, self._filled : stop] = np.where(abs(taken) < _LARGEST_MV, taken, np.nan)
            self._filled = stop
            if stop == size:
                finished.append(self._advance())
        return np.ascontiguousarray(np.concatenate(finished))

    def flush(self) -> Samples:
        """The samples still held back, at the end of the stream."""
        leads, held = len(self._window), self._filled - self._layout.past
        gap = np.full((self._layout.hop + self._layout.future, leads), np.nan)
        finished = self.process(gap)[:held]
        self._window[:], self._tail[:], self._filled = np.nan, np.nan, self._layout.past
        return finished

    def _advance(self) -> Samples:
        past, hop, _, fade = self._layout
        kept = slice(past, past + hop + fade)
        cleaned = np.full((len(self._window), hop + fade), np.nan)
        for lead, window in enumerate(self._window):
            valid = np.isfinite(window)
            if valid.any():
                estimate = self._methods[lead](self._bridge(window, valid))
                cleaned[lead] = np.where(valid[kept], estimate[kept], np.nan)
        cleaned[:, :fade] += np.nan_to_num(self._tail - cleaned[:, :fade]) * self._fade_out
        self._tail = cleaned[:, hop:]
        self._window[:, :-hop] = self._window[:, hop:]
        self._filled -= hop
        return cleaned[:, :hop].T

    def _bridge(self, window: Trace, valid: NDArray[np.bool_]) -> Trace:
        """Draw straight lines over gaps, and level ones before the start and after the end."""
        if valid.all():
            return window.copy()
        known = window[valid]
        before, after = known[: self._edge].mean(), known[-self._edge :].mean()
        return np.asarray(
            np.interp(range(len(window)), np.flatnonzero(valid), known, before, after)
        )

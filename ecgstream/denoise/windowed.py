"""Runs a method that needs a whole window as a stream, without seams."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ecgstream.block import Samples
from ecgstream.dsp.chunks import Chunker
from ecgstream.dsp.gaps import bridge_gaps
from ecgstream.dsp.ring import RingBuffer
from ecgstream.errors import InputError

Trace: TypeAlias = NDArray[np.float64]
"""One lead, in millivolts."""

_EDGE_S = 0.1
_LARGEST_MV = 1e6  # beyond it a sample is a fault, and its square would overflow


class WindowLayout(NamedTuple):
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
        self, fs: float, layout: WindowLayout, methods: Sequence[Callable[[Trace], Trace]]
    ) -> None:
        self.delay_s = (layout.hop + layout.future) / fs
        """The longest that a sample waits."""
        self._fs = fs
        self._layout = layout
        self._methods = methods
        self._edge = round(_EDGE_S * fs)
        self._fade_out = np.cos(np.pi / 2 * (np.arange(layout.fade) + 0.5) / layout.fade) ** 2
        self._restart()

    def process(self, samples: Samples) -> Samples:
        """Take samples of shape (n, leads), and return the next finished ones, maybe none."""
        leads = len(self._methods)
        if samples.ndim != 2 or samples.shape[1] != leads:
            raise InputError(f"expected samples of shape (n, {leads}), not {samples.shape}")
        finished = [np.empty((0, leads))]
        for piece, ends_window in self._hops.cut(samples):
            self._ring.write(self._ring.stop, np.where(abs(piece) < _LARGEST_MV, piece, np.nan))
            if ends_window:
                finished.append(self._advance())
        return np.ascontiguousarray(np.concatenate(finished))

    def flush(self) -> Samples:
        """The samples still held back, at the end of the stream."""
        held = self._hops.consumed - self._hops.completed * self._layout.hop
        gap = np.full((self._layout.hop + self._layout.future, len(self._methods)), np.nan)
        finished = self.process(gap)[:held]
        self._restart()
        return finished

    def _restart(self) -> None:
        layout, leads = self._layout, len(self._methods)
        self._hops = Chunker(layout.hop, offset=layout.future)
        self._ring = RingBuffer(self._fs, leads, layout.size / self._fs, np.float64)
        self._ring.write(0, np.full((layout.past, leads), np.nan))
        self._tail = np.full((leads, layout.fade), np.nan)

    def _advance(self) -> Samples:
        past, hop, _, fade = self._layout
        kept = slice(past, past + hop + fade)
        windows = self._ring.read(self._ring.stop - self._layout.size).samples.T
        cleaned = np.full((len(windows), hop + fade), np.nan)
        for lead, window in enumerate(windows):
            valid = np.isfinite(window)
            if valid.any():
                estimate = self._methods[lead](bridge_gaps(window, self._edge))
                cleaned[lead] = np.where(valid[kept], estimate[kept], np.nan)
        cleaned[:, :fade] += np.nan_to_num(self._tail - cleaned[:, :fade]) * self._fade_out
        self._tail = cleaned[:, hop:]
        return cleaned[:, :hop].T

"""From packets to millivolts on the wanted leads, with a row of NaN for each lost sample."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgstream.block import Block, Samples, StreamInfo
from ecgstream.formats.base import ReadOptions
from ecgstream.formats.leads import find_leads
from ecgstream.formats.recording import printable
from ecgstream.formats.units import millivolts_per
from ecgstream.sources.serial.boards.protocol import Layout, Packet
from ecgstream.sources.serial.boards.spikes import DELAY_SAMPLES, LOWEST_FS_HZ, SpikeMender

_INNER = slice(DELAY_SAMPLES, -DELAY_SAMPLES)


class Rows(NamedTuple):
    """Samples, each with the board's lead-off flag."""

    samples: Samples
    leads_off: NDArray[np.bool_]

    def blocks(self, start: int) -> Iterator[Block]:
        """Cut them where the flag changes."""
        changes = np.flatnonzero(np.diff(self.leads_off)) + 1
        for first, last in pairwise([0, *changes.tolist(), len(self.samples)]):
            if first < last:
                yield Block(start + first, self.samples[first:last], bool(self.leads_off[first]))


class Converter:
    """Converts the packets of one layout. Its delay is ``DELAY_SAMPLES``."""

    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        self.layout = layout
        self.lost = 0
        self.mended = 0
        self._indices = _choose_channels(layout, options.leads)
        self.leads = tuple(printable(layout.channels[index]) for index in self._indices)
        unit_mv = millivolts_per(options.units or "")
        self._counts_per_mv = options.gain or (1 / unit_mv if unit_mv else layout.counts_per_mv)
        self._calibrated = bool(options.gain or unit_mv or layout.calibrated)
        fs = options.fs or layout.fs or LOWEST_FS_HZ
        mends = fs >= LOWEST_FS_HZ and not layout.checksummed
        self._mender = SpikeMender(fs, len(self.leads)) if mends else None
        self._held = self._blank(DELAY_SAMPLES)

    def info(self, fs: float) -> StreamInfo:
        """The stream that these rows make at this rate."""
        step_mv = (abs(1 / self._counts_per_mv),) * len(self.leads)
        return StreamInfo(
            fs, self.leads, self._calibrated, step_mv if self.layout.whole_counts else None
        )

    def notes(self, fs: float) -> tuple[str, ...]:
        """What was taken, and what was assumed."""
        took = f"{self.layout.model}: took {', '.join(self.leads)} at {fs:g} Hz"
        if self._calibrated:
            return (took,)
        scale = f"{self._counts_per_mv:.4g} counts a mV"
        return took, f"uncalibrated: the scale is a nominal {scale} (--gain sets it)"

    def convert(self, packets: Sequence[Packet]) -> Rows:
        """The rows that are ready. A packet with no values counts as one invalid sample."""
        width = len(self._indices)
        invalid = [np.nan] * width
        counts, flags = [], []
        for values, lost, leads_off in packets:
            counts += [invalid] * lost
            counts.append([values[index] for index in self._indices] if values else invalid)
            flags += [leads_off] * (lost + 1)
            self.lost += lost
        centred = np.array(counts, dtype=np.float64).reshape(-1, width) - self.layout.zero
        if self.layout.whole_counts:
            centred = np.rint(centred)
        railed = np.abs(centred) >= self.layout.rail
        samples = np.where(railed, np.nan, centred / self._counts_per_mv)
        return self._release(Rows(samples, np.array(flags, dtype=bool) | railed.all(axis=1)))

    def flush(self) -> Rows:
        """The rows still held, when the stream stops."""
        rows = self._release(self._blank(DELAY_SAMPLES))
        self._held = self._blank(DELAY_SAMPLES)
        return rows

    def _release(self, new: Rows) -> Rows:
        samples = np.concatenate([self._held.samples, new.samples])
        flags = np.concatenate([self._held.leads_off, new.leads_off])
        self._held = Rows(samples[-2 * DELAY_SAMPLES :], flags[-2 * DELAY_SAMPLES :])
        if len(samples) <= 2 * DELAY_SAMPLES:
            return self._blank(0)
        ready, spikes = self._mender.mend(samples) if self._mender else (samples[_INNER].copy(), 0)
        self.mended += spikes
        return Rows(ready, flags[_INNER])

    def _blank(self, rows: int) -> Rows:
        return Rows(np.full((rows, len(self._indices)), np.nan), np.zeros(rows, dtype=bool))


def _choose_channels(layout: Layout, leads: Sequence[str]) -> list[int]:
    if layout.selected:
        return list(range(len(layout.channels)))
    return find_leads(layout.channels, leads) or [layout.ecg]

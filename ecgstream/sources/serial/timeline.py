"""From packets that come when they come, to one unbroken stream of blocks at one rate."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from ecgstream.block import MAX_FS_HZ, MIN_FS_HZ, Block, StreamInfo
from ecgstream.errors import InputError
from ecgstream.formats.base import ReadOptions
from ecgstream.formats.signals import gap_pages
from ecgstream.sources.serial.boards.conversion import Converter, Rows
from ecgstream.sources.serial.boards.protocol import Layout, Packet
from ecgstream.sources.serial.boards.retiming import Retimer
from ecgstream.sources.serial.connection import Arrival
from ecgstream.sources.serial.rate import RateMeter

RATE_TOLERANCE = 0.01  # our choice: 1 % of the sample rate is about 1 bpm

# our choice: this near to another of a board's rates, it runs at that one
_VARIANT_TOLERANCE = 0.05
_CUSTOMARY_RATES = (50, 100, 125, 128, 200, 250, 256, 360, 500, 512, 1000, 2000)
_CUSTOMARY_TOLERANCE = 0.004  # our choice: leaves 125 and 128, or 250 and 256, well apart
# A board that restarts when its port is opened may first deliver a few samples from before.
_MORE_THAN_STALE = 48


class Timeline:
    """Keeps the sample clock of a board. It is told the time, and reads no clock itself.

    The first samples are held until they have settled ``info``. From then on the stream keeps that
    rate: the host's clock measures each silence, and a board at another rate is retimed.
    """

    def __init__(self, options: ReadOptions) -> None:
        self.info: StreamInfo | None = None
        self.leads_off = False
        """The board is reporting detached electrodes in place of samples."""
        self._options = options
        self._converter: Converter | None = None
        self._meter = RateMeter()
        self._retimer = Retimer()
        self._held: list[Rows] = []
        self._ready: list[Block] = []
        self._position = 0
        self._covered_until = 0.0
        self._flowing = False
        self._off_rate_fs: float | None = None

    def take(self) -> list[Block]:
        """What is finished since the last call, joined so that a backlog ends at the present."""
        ready, self._ready = self._ready, []
        runs = (list(run) for _, run in groupby(ready, lambda block: block.leads_off))
        return [
            Block(run[0].start, np.concatenate([block.samples for block in run]), run[0].leads_off)
            for run in runs
        ]

    def receive(self, arrival: Arrival) -> None:
        """Add packets. Raises ``InputError`` if they cannot be part of this stream."""
        for timed, packets in groupby(arrival.packets, lambda packet: bool(packet.values)):
            if timed and arrival.layout is not None:
                self._add(arrival.at, self._converter_for(arrival.layout), list(packets))
            else:
                self.pass_time(arrival.at, leads_off=True)

    def pass_time(self, now: float, *, leads_off: bool = False) -> None:
        """Make a gap of the time since the last samples."""
        self.interrupt()
        self.leads_off = leads_off
        self._fill(now)

    def interrupt(self) -> None:
        """Note that the next samples will not follow on from the last."""
        if self._flowing and self._converter is not None:
            self._emit(self._converter.flush())
            if self.info is None and (fs := self._stated_fs()):
                self._settle(self._converter, fs)
            self._meter.interrupt()
            self._retimer = Retimer()
        self._held.clear()
        self._flowing = False

    def assume(self, now: float, fs: float) -> StreamInfo:
        """Settle on a stream without having heard enough, so that the bed can show why."""
        self.pass_time(now, leads_off=self.leads_off)
        if self.info is None:
            leads = tuple(dict.fromkeys(self._options.leads)) or ("ECG",)
            self.info = StreamInfo(self._options.fs or fs, leads, bool(self._options.gain))
            self._covered_until = now
        return self.info

    def notes(self) -> tuple[str, ...]:
        """What is assumed of the board, and any doubt about its rate."""
        if self._converter is None or self.info is None:
            return ()
        notes = list(self._converter.notes(self.info.fs))
        stated = self._stated_fs()
        if stated is None:
            notes.append("the board has no clock, so its rate is measured (--fs states it)")
        if self._off_rate_fs and stated:
            error = 100 * (stated / self._off_rate_fs - 1)
            notes.append(
                f"warning: the sample rate measures {self._off_rate_fs:.1f} Hz, not {stated:g} Hz, "
                f"so heart rates are off by {error:+.1f} %: set --fs {self._off_rate_fs:.4g}"
            )
        elif (fs := self._off_rate_fs or stated) and fs != self.info.fs:
            notes.append(f"the board's {fs:.4g} Hz are resampled to {self.info.fs:g} Hz")
        return tuple(notes)

    def damage(self) -> tuple[str, ...]:
        """A note of the damage seen on the link, if there was any."""
        converter = self._converter
        if converter is None or not converter.lost + converter.mended:
            return ()
        return (f"on the link: {converter.lost} samples lost, {converter.mended} spikes mended",)

    def _converter_for(self, layout: Layout) -> Converter:
        if self._converter is None or self._converter.layout != layout:
            converter = Converter(layout, self._options)
            if self.info and len(converter.leads) != len(self.info.leads):
                raise InputError(f"{layout.model} does not give the leads that this bed began with")
            if self._converter is not None and self._converter.layout.model != layout.model:
                self._meter, self._off_rate_fs = RateMeter(), None
            self._converter = converter
        return self._converter

    def _add(self, at: float, converter: Converter, packets: Sequence[Packet]) -> None:
        if not self._flowing:  # the host's clock has measured this gap, better than a counter can
            packets = [packets[0]._replace(lost=0), *packets[1:]]
        rows = converter.convert(packets)
        self._meter.add(at, sum(packet.lost + 1 for packet in packets))
        self._compare_rates()
        fs = self._board_fs(converter.layout)
        if self.info is not None and fs is None:
            self._fill(at)
            return
        if fs is not None and not self._flowing:
            self._fill(at - len(packets) / fs, at_least=1)
        self._flowing, self.leads_off, self._covered_until = True, False, at
        self._emit(rows)
        if self.info is None and fs is not None:
            self._settle(converter, fs if self._stated_fs() else _rounded(fs))

    def _stated_fs(self) -> float | None:
        """The rate that the user or the protocol states; of several, the one that was measured."""
        layout = self._converter.layout if self._converter else None
        if self._options.fs or layout is None or not layout.clocked:
            return self._options.fs
        measured = self._meter.fs or 0.0
        near = (fs for fs in layout.other_rates if abs(measured / fs - 1) < _VARIANT_TOLERANCE)
        return next(near, layout.fs)

    def _board_fs(self, layout: Layout) -> float | None:
        """The rate at which to take the board's samples, or None until it has been measured."""
        if self._options.fs is None and self._meter.fs is None and layout.other_rates:
            return None
        return self._stated_fs() or self._off_rate_fs or self._steady_fs()

    def _steady_fs(self) -> float | None:
        return self._meter.fs if self.info is None or self._meter.fs is None else self.info.fs

    def _compare_rates(self) -> None:
        """Note the measured rate when it is not the expected one, without following its jitter."""
        stated, measured = self._stated_fs(), self._meter.fs
        expected = stated or (self.info.fs if self.info else None)
        if not expected or not measured or (stated and not self._meter.sure):
            return
        if abs(measured / (self._off_rate_fs or expected) - 1) > RATE_TOLERANCE:
            self._off_rate_fs = measured if abs(measured / expected - 1) > RATE_TOLERANCE else None

    def _settle(self, converter: Converter, fs: float) -> None:
        if sum(len(rows.samples) for rows in self._held) < _MORE_THAN_STALE:
            return
        if not MIN_FS_HZ <= fs <= MAX_FS_HZ:
            raise InputError(
                f"the board sends {fs:g} samples a second, "
                f"outside the supported {MIN_FS_HZ:g} to {MAX_FS_HZ:g} Hz"
            )
        self.info = converter.info(fs)
        held, self._held = self._held, []
        for rows in held:
            self._emit(rows)

    def _emit(self, rows: Rows) -> None:
        if self.info is None or self._converter is None:
            self._held.append(rows)
            return
        fs = self._board_fs(self._converter.layout) or self.info.fs
        rows = self._retimer.retime(rows, fs / self.info.fs)
        if self.info.resolution_mv is not None:
            step = np.array(self.info.resolution_mv)
            rows = rows._replace(samples=np.rint(rows.samples / step) * step)
        self._ready += rows.blocks(self._position)
        self._position += len(rows.samples)

    def _fill(self, until: float, at_least: int = 0) -> None:
        if self.info is None:
            return
        rows = max(at_least, int((until - self._covered_until) * self.info.fs))
        self._covered_until += rows / self.info.fs
        for page in gap_pages(rows, len(self.info.leads)):
            self._ready.append(Block(self._position, page, self.leads_off))
            self._position += len(page)


def _rounded(fs: float) -> float:
    near = (rate for rate in _CUSTOMARY_RATES if abs(fs / rate - 1) < _CUSTOMARY_TOLERANCE)
    return float(next(near, round(fs, 1)))

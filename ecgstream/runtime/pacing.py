"""Playing a recording against the monotonic clock."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Iterator

from ecgstream.block import Block, StreamInfo
from ecgstream.config import BedSettings
from ecgstream.errors import InputError
from ecgstream.sources.base import LiveSource, Recording

TICK_S = 0.05
"""How often a replayed bed gets its samples, and so the longest that a beat waits for them."""
_LONGEST_BLOCK_S = 1.0


class Metronome:
    """One timer for all the beds of a process, which then also share their writes to the socket."""

    def __init__(self) -> None:
        self._ticked = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None

    async def tick(self) -> float:
        """Wait for the next tick, and give the time at which it was due."""
        due = (math.floor(time.monotonic() / TICK_S) + 1) * TICK_S
        if self._timer is None:
            self._timer = asyncio.get_running_loop().call_at(due, self._strike)
        await self._ticked.wait()
        return due

    def _strike(self) -> None:
        self._timer = None
        self._ticked.set()
        self._ticked.clear()


class Replay(LiveSource):
    """A recording as a live source. What is due follows from the time elapsed, so it cannot drift.

    Asked for its blocks again, as after a fault, it goes on from where it was.
    """

    def __init__(self, recording: Recording, settings: BedSettings, metronome: Metronome) -> None:
        fs, length = recording.info.fs, recording.n_samples
        self.notes = recording.notes
        self.speed = None if settings.speed == "max" else settings.speed
        self.worst_lag_s = 0.0
        """The longest that a sample was overdue. Whoever reports it resets it."""
        self._recording = recording
        self._metronome = metronome
        self._loop = settings.loop
        self._first = self._position = round(settings.start * fs)
        self._remaining = None if settings.duration is None else round(settings.duration * fs)
        if length is not None and self._first >= length:
            raise InputError(
                f"{recording.name} is {length / fs:g} s long, so it cannot start at "
                f"{settings.start:g} s"
            )

    async def open(self) -> StreamInfo:
        return self._recording.info

    async def close(self) -> None:
        pass

    async def blocks(self) -> AsyncIterator[Block]:
        fs = self._recording.info.fs
        longest = round(_LONGEST_BLOCK_S * fs)
        rate = self.speed and self.speed * fs
        pieces = self._pieces()
        sent = due = 0
        began = None
        # Read in a thread, so that a slow disk holds up no other bed.
        while (piece := await asyncio.to_thread(next, pieces, None)) is not None:
            began = began or await self._metronome.tick()
            offset = 0
            while offset < len(piece.samples):
                if not rate:
                    due = sent + longest
                    await asyncio.sleep(0)
                elif due <= sent:
                    await self._metronome.tick()
                    elapsed_s = time.monotonic() - began
                    due = math.floor(elapsed_s * rate)
                    self.worst_lag_s = max(self.worst_lag_s, elapsed_s - (sent + 1) / rate)
                elif offset:
                    await asyncio.sleep(0)  # catching up, but not at the other beds' cost
                samples = piece.samples[offset : offset + min(due - sent, longest)]
                if rows := len(samples):
                    self._position = piece.start + offset + rows
                    if self._remaining is not None:
                        self._remaining -= rows
                    yield Block(sent, samples, piece.leads_off)
                    offset += rows
                    sent += rows

    def _pieces(self) -> Iterator[Block]:
        while self._remaining != 0:
            start = self._position
            stop = None if self._remaining is None else start + self._remaining
            yield from self._recording.blocks(start, stop)
            if self._position == self._first and self._remaining != 0:
                raise InputError(f"{self._recording.name} has no samples from that start on")
            if not self._loop:
                return
            self._position = self._first

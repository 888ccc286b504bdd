"""A board on a serial port, as a live source."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import partial

from ecgstream.block import Block, StreamInfo, check_fs
from ecgstream.errors import EcgStreamError, InputError
from ecgstream.formats.base import ReadOptions
from ecgstream.formats.scale import check_scale_options
from ecgstream.sources.base import LiveSource
from ecgstream.sources.serial.boards import find_board
from ecgstream.sources.serial.boards.protocol import NoAnswerError
from ecgstream.sources.serial.connection import Arrival
from ecgstream.sources.serial.reader import PortReader
from ecgstream.sources.serial.timeline import Timeline

SILENCE_S = 1.25
"""Longer than a USB adapter holds samples back, and than a board leaves between status packets."""

_POLL_S = 0.1
_LONGEST_POLL_S = 0.4
_SETTLE_WITHIN_S = 8.0
_SETTLE_LEADS_OFF_S = 1.5
_CLOSE_S = 3.0

_log = logging.getLogger(__name__)


class SerialSource(LiveSource):
    """Once it is open it never fails: a lost board is a gap, for as long as it is lost."""

    def __init__(self, port: str, options: ReadOptions, baud: int | None = None) -> None:
        find_board(options.board)
        check_scale_options(options)
        if options.fs is not None:
            check_fs(options.fs)
        if baud is not None and baud <= 0:
            raise InputError(f"--baud must be above zero, not {baud}")
        self._port = port
        self._options = options
        self._baud = baud
        self._reader: PortReader | None = None
        self._timeline = Timeline(options)
        self._woken = asyncio.Event()
        self._trouble: EcgStreamError | None = None
        self._quiet_s = 0.0

    async def open(self) -> StreamInfo:
        """Start the board and learn what it sends. After a failure it may be called again.

        A board that was named but is silent, or has its leads off, opens all the same.
        """
        await self.close()
        wake = partial(asyncio.get_running_loop().call_soon_threadsafe, self._woken.set)
        self._timeline, self._trouble = Timeline(self._options), None
        self._reader = PortReader(self._port, self._options, self._baud, wake)
        try:
            info = await self._settle(self._reader)
        except BaseException:
            await self.close()
            raise
        self.notes = self._current_notes()
        return info

    async def blocks(self) -> AsyncIterator[Block]:
        while (reader := self._reader) is not None:
            await self._advance(reader)
            notes = self._current_notes()
            for note in notes:
                if note not in self.notes:
                    _log.warning("%s", note if self._port in note else f"{self._port}: {note}")
            self.notes = notes + self._timeline.damage()
            for block in self._timeline.take():
                yield block

    async def close(self) -> None:
        reader, self._reader = self._reader, None
        if reader is not None:
            await asyncio.to_thread(reader.close, _CLOSE_S)

    async def _settle(self, reader: PortReader) -> StreamInfo:
        first_heard_at = None
        while self._timeline.info is None:
            if await self._advance(reader) and first_heard_at is None:
                first_heard_at = time.monotonic()
            if self._timeline.info is not None:
                break
            if self._trouble is not None and not isinstance(self._trouble, NoAnswerError):
                raise self._trouble
            now = time.monotonic()
            wait_s = _SETTLE_LEADS_OFF_S if self._timeline.leads_off else _SETTLE_WITHIN_S
            waited = first_heard_at is not None and now - first_heard_at > wait_s
            if reader.board is not None and (waited or self._trouble is not None):
                return self._timeline.assume(now, reader.board.usual_fs)
        return self._timeline.info

    async def _advance(self, reader: PortReader) -> bool:
        """Wait for news from the port, at most one poll, and say whether packets came."""
        began = time.monotonic()
        with suppress(TimeoutError):
            async with asyncio.timeout(_POLL_S):
                await self._woken.wait()
        self._woken.clear()
        # When this process is held up, so is the reader: that is no silence of the board's.
        self._quiet_s += min(time.monotonic() - began, _LONGEST_POLL_S)
        news = [reader.inbox.get_nowait() for _ in range(reader.inbox.qsize())]
        for item in news:
            self._accept(item)
        if self._trouble is not None or self._quiet_s > SILENCE_S:
            self._timeline.pass_time(time.monotonic())
        return any(isinstance(item, Arrival) for item in news)

    def _accept(self, item: Arrival | EcgStreamError) -> None:
        if isinstance(item, EcgStreamError):
            self._trouble = item
            self._timeline.interrupt()
            return
        try:
            self._timeline.receive(item)
            self._trouble, self._quiet_s = None, 0.0
        except InputError as error:
            self._trouble = InputError(f"{self._port}: {error}")

    def _current_notes(self) -> tuple[str, ...]:
        notes = self._timeline.notes()
        if self._trouble is not None:
            return (*notes, f"{self._trouble}; trying again")
        if self._quiet_s > SILENCE_S:
            return (*notes, f"{self._port} has gone silent")
        return notes

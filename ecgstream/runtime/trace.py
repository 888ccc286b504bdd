"""The waveform's way to the wire: filter, denoiser, frames."""

import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ecgstream.block import Block, Samples, StreamInfo
from ecgstream.codecs.frames import FrameEncoder
from ecgstream.config import BedSettings
from ecgstream.events import Heart
from ecgstream.filters.cascade import Cascade
from ecgstream.runtime.worker import Worker

log = logging.getLogger(__name__)

LONGEST_FRAME_S = 0.25
WORKER_BACKLOG_S = 10.0
FETAL_ERROR_UV = 1.0
"""The default bound on a fetal bed, whose whole QRS can be smaller than the usual one."""
_MICROVOLT_DECIMALS = 3


def _error_bound_uv(settings: BedSettings) -> float:
    is_default = "max_error_uv" not in settings.model_fields_set
    return FETAL_ERROR_UV if settings.fetal and is_default else settings.max_error_uv


class Gatherer:
    """Joins small blocks into whole frames of at least ``frame_s``, where ``leads_off`` allows."""

    def __init__(self, fs: float, frame_s: float, deliver: Callable[[Block], None]) -> None:
        self._least = math.floor(frame_s * fs)
        self._longest = math.floor(LONGEST_FRAME_S * fs)
        self._deliver = deliver
        self._blocks: list[Block] = []

    def put(self, block: Block) -> None:
        if self._blocks and self._blocks[0].leads_off != block.leads_off:
            self.flush()
        self._blocks.append(block)
        rows = block.stop - self._blocks[0].start
        if rows >= self._least:
            # A row too many would split a frame in two, so it waits for the next.
            self.flush(keep_rows=rows % self._longest if rows > self._longest else 0)

    def flush(self, keep_rows: int = 0) -> None:
        if not self._blocks:
            return
        start, leads_off = self._blocks[0].start, self._blocks[0].leads_off
        samples = np.concatenate([block.samples for block in self._blocks])
        rows = len(samples) - keep_rows
        self._blocks = [Block(start + rows, samples[rows:], leads_off)] if keep_rows else []
        self._deliver(Block(start, samples[:rows], leads_off))


class Framer:
    """Sends a trace as frames of at most a quarter of a second."""

    def __init__(
        self,
        info: StreamInfo,
        settings: BedSettings,
        stream: str,
        send: Callable[[bytes], None],
        *,
        heart: Heart = Heart.PATIENT,
    ) -> None:
        is_raw = heart is Heart.PATIENT and settings.filter == "none" and not settings.denoise
        # A computed trace is off the converter's grid, and would cost 64 bits a sample to keep.
        self._needs_grid = settings.codec == "lossless" and not is_raw
        self._encoder = FrameEncoder(
            info if is_raw else replace(info, resolution_mv=None),
            stream=stream,
            codec=settings.codec,
            max_error_uv=_error_bound_uv(settings),
            heart=heart,
        )
        self._longest = math.floor(LONGEST_FRAME_S * info.fs)
        self._send = send

    def put(self, block: Block) -> None:
        samples = block.samples.round(_MICROVOLT_DECIMALS) if self._needs_grid else block.samples
        if not len(samples):
            return
        # Equal parts, as a stub at the end would be nearly all header.
        rows = math.ceil(len(samples) / math.ceil(len(samples) / self._longest))
        for offset in range(0, len(samples), rows):
            part = Block(block.start + offset, samples[offset : offset + rows], block.leads_off)
            self._send(self._encoder.encode(part))


class Trace:
    """The shown trace of one stream. If its denoiser fails, it goes on without."""

    def __init__(self, bed: str, info: StreamInfo, settings: BedSettings, framer: Framer) -> None:
        self.delay_s = 0.0
        self.problem: str | None = None
        self.worker: Worker[Samples] | None = None
        self._bed = bed
        self._framer = framer
        self._cascade = Cascade(info.fs, len(info.leads), settings.filter, settings.mains)
        self._denoised = 0
        self._leads_off: deque[range] = deque()
        if settings.denoise:
            from ecgstream.denoise import make_denoiser

            denoiser = make_denoiser(settings.denoise, info.fs, len(info.leads))
            self.delay_s = denoiser.delay_s
            self.worker = Worker(denoiser, self._send_denoised, round(WORKER_BACKLOG_S * info.fs))

    def put(self, block: Block) -> None:
        filtered = Block(block.start, self._cascade.process(block.samples), block.leads_off)
        if self.worker and not self.problem:
            if block.leads_off:
                self._leads_off.append(range(block.start, block.stop))
            try:
                self.worker.put(filtered.samples)
                return
            except Exception as error:
                log.exception("%s: the denoiser failed", self._bed)
                self.problem = f"the trace is not denoised, as the denoiser failed: {error!r}"
                self.delay_s = 0.0
        self._framer.put(filtered)

    async def finish(self) -> None:
        if self.worker and not self.problem:
            await self.worker.finish()

    def _send_denoised(self, samples: Samples) -> None:
        start, stop = self._denoised, self._denoised + len(samples)
        self._denoised = stop
        while self._leads_off and self._leads_off[0].stop <= start:
            self._leads_off.popleft()
        detached = sum(
            len(range(max(span.start, start), min(span.stop, stop))) for span in self._leads_off
        )
        self._framer.put(Block(start, samples, leads_off=detached == len(samples)))

"""One unbroken run of a bed's stages, from sample 0."""

import asyncio
from collections import deque
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np

from ecgstream.block import Block, StreamInfo
from ecgstream.config import BedConfig
from ecgstream.events import Event, Heart
from ecgstream.monitor import Monitor
from ecgstream.mqtt.bed_publisher import Outlet
from ecgstream.runtime.trace import Framer, Gatherer, Trace, backlog_rows
from ecgstream.runtime.worker import Worker

if TYPE_CHECKING:
    from ecgstream.analyses.fetal.extractor import FetalOutput
    from ecgstream.store.bed_recorder import BedRecorder


class Stream:
    """Fans a bed's blocks out: to the monitor first, then the recorder, the trace and the fetus.

    Making one may load kernels, so do that in a thread. Use it in the event loop only.
    """

    def __init__(
        self, bed: BedConfig, info: StreamInfo, outlet: Outlet, stream: str, frame_s: float
    ) -> None:
        self.info = info
        self.monitor = Monitor(
            info.fs,
            detector=bed.detector,
            limits=bed.alarm_limits(),
            calibrated=info.calibrated,
            fetal=bed.fetal,
            fetal_method=bed.fetal_method,
        )
        self._bed = bed
        self._outlet = outlet
        self._in_gap = False
        self._recorder: BedRecorder | None = None
        self.trace = Trace(bed.name, info, bed, Framer(info, bed, stream, outlet.send_frame))
        self.frames_due: deque[Block] = deque()
        self._gatherer = Gatherer(info.fs, frame_s, self.frames_due.append)
        self._fetal: Worker[FetalOutput] | None = None
        if bed.fetal:
            extractor = self.monitor.detach_fetal(len(info.leads))
            self._fetal = Worker(extractor, self._send_fetal, backlog_rows(info, bed))
            fetal_info = StreamInfo(info.fs, ("fetal",), info.calibrated)
            self._fetal_framer = Framer(
                fetal_info, bed, stream, outlet.send_frame, heart=Heart.FETAL
            )
        self._workers = [worker for worker in (self._fetal, self.trace.worker) if worker]

    @property
    def notes(self) -> list[str]:
        problems = (self.trace.problem, self._recorder.problem if self._recorder else None)
        return [problem for problem in problems if problem]

    @property
    def samples_queued(self) -> int:
        return sum(worker.queued_rows for worker in self._workers)

    @property
    def samples_shed(self) -> int:
        return sum(worker.shed_rows for worker in self._workers)

    def begin(self, age_s: float) -> None:
        """Date the first sample, which was taken so long ago, and start recording."""
        self._outlet.envelope.anchor(age_s, datetime.now(UTC))
        if self._bed.record_to:
            from ecgstream.store.bed_recorder import BedRecorder

            started = self._outlet.envelope.started
            self._recorder = BedRecorder(self._bed.record_to, self._bed.name, self.info, started)

    def process(self, block: Block) -> None:
        if self._bed.port is not None:
            self._anchor_after_gap(block)
        events = self.monitor.process(block.samples, leads_off=block.leads_off)
        if self._recorder:
            self._recorder.put(block)
        self.publish(events)
        self._gatherer.put(block)

    def draw(self) -> None:
        """Pass whole frames on, to the fetal extractor and the trace."""
        while self.frames_due:
            block = self.frames_due.popleft()
            if self._fetal:
                detached = block.leads_off
                self._fetal.put(np.full_like(block.samples, np.nan) if detached else block.samples)
            self.trace.put(block)

    def publish(self, events: Sequence[Event]) -> None:
        if events:
            self._outlet.send_events(events)
            if self._recorder:
                self._recorder.put_events(events)

    async def caught_up(self) -> None:
        """Wait for the stages that are off the alarm path, while there is no clock to keep."""
        await self.trace.caught_up()
        if self._fetal:
            await self._fetal.caught_up()

    async def finish(self) -> None:
        """The source has ended: send what the stages still hold."""
        self.publish(self.monitor.flush())
        self._gatherer.flush()
        self.draw()
        await self.trace.finish()
        if self._fetal:
            await self._fetal.finish()

    async def close(self) -> None:
        for worker in self._workers:
            worker.close()
        if self._recorder:
            await asyncio.to_thread(self._recorder.close)

    def _anchor_after_gap(self, block: Block) -> None:
        was_in_gap = self._in_gap
        if len(block.samples):
            self._in_gap = bool(np.isnan(block.samples[-1]).all())
        if was_in_gap and not self._in_gap:
            self._outlet.envelope.anchor(block.stop / self.info.fs, datetime.now(UTC))

    def _send_fetal(self, output: "FetalOutput") -> None:
        self.monitor.accept_fetal(output.events)
        self.publish(output.events)
        if output.trace is not None:
            self._fetal_framer.put(output.trace)

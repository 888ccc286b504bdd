"""One bed, kept running: its source, its stream, its heartbeat and its commands."""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

from ecgstream.block import Block, StreamInfo
from ecgstream.config import BedConfig
from ecgstream.errors import EcgStreamError
from ecgstream.events import ActiveAlarms, Alarm
from ecgstream.messages import Command, Counters, Reason, Status, new_stream_id
from ecgstream.mqtt.bed_publisher import Outlet
from ecgstream.runtime.fault import FaultAlarm
from ecgstream.runtime.stream import Stream
from ecgstream.sources.base import LiveSource
from ecgstream.sources.replay import Replay

log = logging.getLogger(__name__)

HEARTBEAT_S = 1.0
FIRST_RESTART_S = 1.0
_LONGEST_RESTART_S = 30.0
_REOPEN_S = 1.0
_STALLED_AFTER_HEARTBEATS = 3
_OPENING_HEARTBEATS = 8
_BOARD_EVERY_HEARTBEATS = 10
_UNPACED_STRIDE_S = 30.0
# A little under three and five ticks, which do not all bring the same number of samples.
_SHORT_FRAME_S = 0.13
_FULL_FRAME_S = 0.23
_SHORT_FRAMES_FROM_HZ = 300.0
_NO_ALARMS = ActiveAlarms()


class Bed:
    """Monitors one source until it ends. A fault raises an alarm and starts a new stream.

    A replay begins ``stagger_s`` late.
    With ``crowded``, frames are longer and fewer.
    With ``patient``, a port that does not open is an alarm and is tried again, not an error.
    """

    def __init__(
        self,
        config: BedConfig,
        source: LiveSource,
        outlet: Outlet,
        stagger_s: float = 0.0,
        *,
        crowded: bool = False,
        patient: bool = True,
    ) -> None:
        self.name = config.name
        self.counters = Counters()
        self._config = config
        self._limits = config.alarm_limits()
        self._source = source
        self._outlet = outlet
        self._stagger_s = stagger_s
        self._crowded = crowded
        self._patient = patient
        self._speed = source.speed if isinstance(source, Replay) else 1.0
        self._stream: Stream | None = None
        self._fault = FaultAlarm()
        self._board_sent = _NO_ALARMS
        self._online = False
        self._hungry_heartbeats: int | None = None
        self._heartbeats = 0
        self._restarts = 0
        self._shed_before = 0
        outlet.on_command = self._obey

    async def run(self) -> None:
        """Return when the source ends. Raises EcgStreamError for what no restart would mend."""
        task = asyncio.current_task()
        assert task is not None
        self._outlet.on_name_taken = task.cancel
        try:
            await self._outlet.check_name()
            await self._supervise()
            await self._outlet.drained()
        except asyncio.CancelledError:
            if self._outlet.gave_up_name:
                raise EcgStreamError(
                    f"another monitor is using the bed name {self.name!r}: "
                    "stop it, or choose another name with --bed"
                ) from None
            self._sign_off("stopped")
            raise
        except EcgStreamError as error:
            await self._outlet.drained()
            self._sign_off("lost", str(error))
            raise
        self._sign_off("ended")
        await self._outlet.passed_on()

    def heartbeat(self) -> None:
        """Publish the status, and notice a source that has stopped delivering."""
        if not self._online:
            return
        self._heartbeats += 1
        if self._hungry_heartbeats is not None:
            self._hungry_heartbeats += 1
            if self._hungry_heartbeats > _STALLED_AFTER_HEARTBEATS / min(self._speed or 1, 1):
                self._raise_fault("Signal lost: the source is not delivering samples")
        if self._heartbeats % _BOARD_EVERY_HEARTBEATS == 0 and self._board().alarms:
            self._send_board()  # for a broker that has lost what it retained
        self._send_status()

    @property
    def _t(self) -> float:
        return self._stream.monitor.t if self._stream else 0.0

    async def _supervise(self) -> None:
        pause_s = FIRST_RESTART_S
        while True:
            began = time.monotonic()
            try:
                await self._run_stream()
                return
            except Exception as error:
                is_input_fault = isinstance(error, EcgStreamError | OSError)
                retries = self._config.port is not None and (self._patient or self._online)
                if is_input_fault and not retries:
                    raise EcgStreamError(_describe(error)) from error
                if time.monotonic() - began > _LONGEST_RESTART_S:
                    pause_s = FIRST_RESTART_S
                if is_input_fault:
                    self._raise_fault(f"Signal lost: {_describe(error)}")
                    await asyncio.sleep(_REOPEN_S)
                else:
                    log.exception("%s: restarting in %g s after a fault", self.name, pause_s)
                    self._restarts += 1
                    self._raise_fault(f"Not monitored: restarting after {error!r:.200}")
                    await asyncio.sleep(pause_s)
                    pause_s = min(2 * pause_s, _LONGEST_RESTART_S)

    async def _run_stream(self) -> None:
        stream = None
        try:
            if self._patient and self._config.port is not None and not self._online:
                self._go_online()  # a port can take long to open, and must not go unwatched
                self._hungry_heartbeats = -_OPENING_HEARTBEATS
            stream = await self._begin_stream(await self._source.open())
            await self._feed(stream)
            self._hungry_heartbeats = None
            await stream.finish()
        finally:
            self._hungry_heartbeats = None
            if stream:
                await stream.close()
            with suppress(OSError):
                await self._source.close()

    async def _begin_stream(self, info: StreamInfo) -> Stream:
        if self._stream is None:
            for note in self._source.notes:
                log.info("%s: %s", self.name, note)
        stream_id = self._outlet.envelope.stream if self._stream is None else new_stream_id()
        stream = await asyncio.to_thread(
            Stream, self._config, info, self._outlet, stream_id, self._frame_s(info)
        )
        if self._speed != 1 or self._crowded:
            await stream.caught_up()  # or too many frames would pile up while the filter loads
        if self._stream is None and isinstance(self._source, Replay):
            await asyncio.sleep(self._stagger_s)
        self._outlet.envelope.catch_up(self._t, datetime.now(UTC))
        self._publish(self._fault.clear(self._t))
        if self._stream:
            self._shed_before += self._stream.samples_shed
            self._outlet.new_stream(stream_id)
        self._stream = stream
        self._go_online()
        return stream

    async def _feed(self, stream: Stream) -> None:
        monitor, next_stride_t = stream.monitor, _UNPACED_STRIDE_S
        self._hungry_heartbeats = 0
        async for block in self._source.blocks():
            self._hungry_heartbeats = 0
            if self._fault.active:
                self._publish(self._fault.clear(self._t))
                self._send_board()
            try:
                if block.start == 0:
                    stream.begin(self._age_s(block, stream.info))
                stream.process(block)
                if monitor.alarm_board is not self._board_sent:
                    self._send_board()
                if stream.frames_due:
                    # The other beds' beats go first. Frames are also cheaper when coded in a row.
                    await asyncio.sleep(0)
                    stream.draw()
            except (EcgStreamError, OSError) as error:
                raise RuntimeError(str(error)) from error  # not the source's fault: restart
            if self._speed is None:
                # No clock sets the pace, so the slowest of the workers and the broker does.
                self._hungry_heartbeats = None
                await stream.caught_up()
                if monitor.t >= next_stride_t:
                    next_stride_t += _UNPACED_STRIDE_S
                    self._send_status()
                    await self._outlet.passed_on()
                self._hungry_heartbeats = 0

    def _age_s(self, first: Block, info: StreamInfo) -> float:
        """How long ago a stream's first sample was taken."""
        if isinstance(self._source, Replay):
            return time.monotonic() - self._source.began
        return first.stop / info.fs

    def _frame_s(self, info: StreamInfo) -> float:
        """Short frames reach the screen sooner. Long ones spend less on headers and messages."""
        is_short = self._speed == 1 and not self._crowded and info.fs >= _SHORT_FRAMES_FROM_HZ
        return _SHORT_FRAME_S if is_short else _FULL_FRAME_S

    def _go_online(self) -> None:
        self._online = True
        self._send_status()
        self._send_board()

    def _sign_off(self, reason: Reason, *notes: str) -> None:
        if self._online:
            self._online = False
            self._outlet.send_board(self._t, _NO_ALARMS)
            self._send_status(reason, *notes)

    def _raise_fault(self, cause: str) -> None:
        if not self._online:
            self._go_online()
        if changes := self._fault.raise_(self._t, cause):
            self._publish(changes)
            self._send_board()

    def _obey(self, command: Command) -> None:
        if not self._online:
            return
        monitor = self._stream.monitor if self._stream else None
        if command.action == "acknowledge":
            self._publish(monitor.acknowledge(command.condition) if monitor else [])
            self._publish(self._fault.acknowledge(self._t, command.condition))
        elif monitor:
            monitor.pause_audio()
        self._send_board()

    def _publish(self, alarms: Sequence[Alarm]) -> None:
        (self._stream.publish if self._stream else self._outlet.send_events)(alarms)

    def _board(self) -> ActiveAlarms:
        return self._fault.added_to(
            self._stream.monitor.alarm_board if self._stream else _NO_ALARMS
        )

    def _send_board(self) -> None:
        self._board_sent = self._stream.monitor.alarm_board if self._stream else _NO_ALARMS
        self._outlet.send_board(self._t, self._board())

    def _send_status(self, reason: Reason | None = None, *notes: str) -> None:
        stream, source = self._stream, self._source
        lag_s = 0.0
        if isinstance(source, Replay):
            lag_s, source.worst_lag_s = source.worst_lag_s, 0.0
        self.counters = self._outlet.counters(
            samples_queued=stream.samples_queued if stream else 0,
            samples_shed=self._shed_before + (stream.samples_shed if stream else 0),
            restarts=self._restarts,
            lag_ms=round(lag_s * 1000, 1),
        )
        status = Status(
            t=self._t,
            state="offline" if reason else "online",
            reason=reason,
            sent=datetime.now(UTC),
            fs=stream.info.fs if stream else None,
            leads=stream.info.leads if stream else (),
            calibrated=stream.info.calibrated if stream else True,
            fetal=self._config.fetal,
            speed=self._speed,
            trace_delay_s=stream.trace.delay_s if stream else 0.0,
            limits=self._limits,
            notes=(*notes, *source.notes, *(stream.notes if stream else ()), *self._outlet.notes),
            counters=self.counters,
        )
        self._outlet.send_status(status)


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)

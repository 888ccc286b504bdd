"""Alarms as one orderly feed: those in force on joining, then each change once."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncGenerator, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import timedelta

from ecgstream.config import BrokerSettings
from ecgstream.events import ActiveAlarm, Alarm, AlarmState, Condition, Priority
from ecgstream.messages import Active, Message, Status
from ecgstream.mqtt.subscriber import Item, Link, Subscriber
from ecgstream.mqtt.topics import Channel
from ecgstream.mqtt.watch import Conflict, Hole

log = logging.getLogger(__name__)

OWN_MESSAGE_WITHIN_S = 3.0
"""After an outage, ``active`` tells of an alarm before the backlog brings its own message."""
_REMEMBERED_CHANGES = 512


async def subscribe_alarms(
    broker: BrokerSettings | str | None = None,
    *,
    beds: Iterable[str] = (),
    priorities: Iterable[Priority | str] = (),
    wait: bool | None = None,
) -> AsyncGenerator[Message[Alarm], None]:
    """Yield every alarm of these beds and priorities (default: all), ``monitor_offline`` too.

    What else a listener should know is logged: a lost broker, missing messages, a bed that ends.
    ``broker`` and ``wait`` are as for ``Subscriber``.
    """
    wanted = set(map(Priority, priorities)) or set(Priority)
    channels = (Channel.ALARMS, Channel.ACTIVE)
    beds = list(beds)
    feed = AlarmFeed(beds)
    async with Subscriber(broker, beds=beds, channels=channels, wait=wait) as subscriber:
        while True:
            try:
                async with asyncio.timeout(feed.patience_s(time.monotonic())):
                    item = await anext(subscriber)
            except TimeoutError:
                alarms = feed.overdue(time.monotonic())
            else:
                alarms = feed.take(item, time.monotonic())
            for alarm in alarms:
                if alarm.body.priority in wanted:
                    yield alarm
                elif alarm.body.condition is Condition.MONITOR_OFFLINE:
                    log.warning("%s: %s", alarm.bed, alarm.body.message)


@dataclass
class _Bed:
    status: Message[Status] | None = None
    replaced_stream: str | None = None
    joined: bool = False
    told: deque[tuple[str, str, AlarmState]] = field(
        default_factory=lambda: deque(maxlen=_REMEMBERED_CHANGES)
    )


class AlarmFeed:
    """Merges the ``alarms`` and ``active`` topics. No I/O, and no clock but ``now``."""

    def __init__(self, named_beds: Iterable[str] = ()) -> None:
        self._named_beds = set(named_beds)
        self._beds: dict[str, _Bed] = {}
        self._awaited: deque[tuple[float, Message[Alarm]]] = deque()

    def patience_s(self, now: float) -> float | None:
        """How long until ``overdue`` may have something."""
        return max(self._awaited[0][0] - now, 0) if self._awaited else None

    def overdue(self, now: float) -> Iterator[Message[Alarm]]:
        """Alarms known from ``active`` alone, whose own message has not come."""
        while self._awaited and self._awaited[0][0] <= now:
            yield from self._tell(self._awaited.popleft()[1])

    def take(self, item: Item, now: float) -> Iterator[Message[Alarm]]:
        """The alarms to pass on for a subscriber's item."""
        match item:
            case Message(body=Alarm() as alarm):
                yield from self._tell(item.with_body(alarm))
            case Message(body=Active() as active):
                yield from self._take_active(item.with_body(active), now)
            case Message(body=Status() as status):
                self._log_change(item.with_body(status))
            case Link(up=True):
                log.info("%s", item)
            case Link():
                log.warning("%s; waiting for it", item)
            case Hole() | Conflict():
                log.warning("%s", item)
        yield from self.overdue(now)

    def _bed(self, name: str) -> _Bed:
        if name not in self._beds:
            self._beds[name] = _Bed()
        return self._beds[name]

    def _take_active(self, message: Message[Active], now: float) -> Iterator[Message[Alarm]]:
        bed = self._bed(message.bed)
        joining = message.retained and not bed.joined
        bed.joined = True
        for alarm in message.body.alarms:
            change = _as_change(message, alarm)
            if joining:
                yield from self._tell(change)
            elif _key(change) not in bed.told:
                self._awaited.append((now + OWN_MESSAGE_WITHIN_S, change))

    def _tell(self, message: Message[Alarm]) -> Iterator[Message[Alarm]]:
        told = self._bed(message.bed).told
        if _key(message) in told:
            told.remove(_key(message))  # and back in as the newest, so long as it is in force
        else:
            yield message
        told.append(_key(message))

    def _log_change(self, message: Message[Status]) -> None:
        bed, status = self._bed(message.bed), message.body
        before, bed.status = bed.status, message
        if before and (before.stream, before.body.state) == (message.stream, status.state):
            return
        if status.state != "online":
            if status.reason != "lost" and (
                not message.retained or message.bed in self._named_beds
            ):
                log.warning(
                    "%s: %s, and no longer monitored", message.bed, status.reason or "stopped"
                )
        elif not before or before.stream == message.stream:
            log.info("%s: listening", message.bed)
        elif message.stream == bed.replaced_stream:
            log.info("%s: its other monitor is still running, and its alarms stand", message.bed)
        else:
            log.info("%s: started afresh, so its earlier alarms no longer stand", message.bed)
        if before and before.stream != message.stream:
            bed.replaced_stream = before.stream


def _key(message: Message[Alarm]) -> tuple[str, str, AlarmState]:
    return message.stream, message.body.id, message.body.state


def _as_change(active: Message[Active], alarm: ActiveAlarm) -> Message[Alarm]:
    """The message that told those who were listening of this alarm."""
    state = AlarmState.ACKNOWLEDGED if alarm.acknowledged else AlarmState.RAISED
    text = f"{alarm.message} (over, but not acknowledged)" if alarm.latched else alarm.message
    body = Alarm(
        alarm.t, alarm.id, alarm.condition, state, alarm.priority, alarm.value, alarm.limit, text
    )
    try:
        raised = active.time - timedelta(seconds=active.body.t - alarm.t)
    except OverflowError:
        raised = active.time
    seq = active.body.alarm_seq.get(alarm.id, 0)
    return Message(active.bed, active.stream, seq, raised, body, active.retained)

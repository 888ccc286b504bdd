"""What a subscriber knows of one bed. No I/O, and no clock but the ``now`` that it is given."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from ecgstream.events import Alarm, AlarmState, Condition, Priority
from ecgstream.messages import Active, Body, Envelope, Message, Status
from ecgstream.mqtt.sequence import Sequence

OFFLINE_AFTER_S = 4.0
"""The silence after which a bed is ``monitor_offline``. Its heartbeat comes every second."""
FIRST_WORD_WITHIN_S = 10.0
"""The same for a bed that was asked for by name and has never been heard."""
_REMEMBERED_SEQUENCES = 40
_REMEMBERED_FRAMES = 64
_COUNTED_TYPES = ("beat", "alarm")


@dataclass(frozen=True, slots=True)
class Hole:
    """Beats or alarms that a bed numbered, and that did not arrive in their turn."""

    bed: str
    stream: str
    type: str
    missing: range

    def __str__(self) -> str:
        return (
            f"{self.bed}: {len(self.missing)} {self.type} messages are missing "
            f"(seq {self.missing[0]} to {self.missing[-1]} of stream {self.stream})"
        )


@dataclass(frozen=True, slots=True)
class Conflict:
    """Two monitors are publishing under one bed name."""

    bed: str

    def __str__(self) -> str:
        return f"{self.bed}: two monitors claim this bed name, and their messages are mixed"


class BedWatch:
    """Drops a bed's repeated messages, and raises ``monitor_offline`` when it falls silent."""

    def __init__(self, bed: str) -> None:
        self.bed = bed
        self.status: Message[Status] | None = None
        self.deadline: float | None = None
        """When silence becomes an alarm; None while none is expected to end."""
        self._heard_at: float | None = None
        self._sequences: dict[tuple[str, str], Sequence] = {}
        self._frames: deque[int] = deque(maxlen=_REMEMBERED_FRAMES)
        self._replaced_stream: str | None = None
        self._rivals: set[str] = set()
        self._envelope = Envelope(bed)
        self._offline_id: str | None = None
        self._outages = 0

    def clock(self, now: float) -> datetime | None:
        """The time by the monitor's own wall clock, if it is alive."""
        if self._heard_at is None or now - self._heard_at > OFFLINE_AFTER_S:
            return None
        sent = self.status and self.status.body.sent
        return sent + timedelta(seconds=now - self._heard_at) if sent else None

    def is_new_frame(self, payload: bytes) -> bool:
        """False for a frame that has just come through another broker."""
        if (digest := hash(payload)) in self._frames:
            return False
        self._frames.append(digest)
        return True

    def receive(
        self, message: Message[Body], now: float
    ) -> Iterator[Message[Body] | Hole | Conflict]:
        """What to pass on for a message of this bed."""
        body = message.body
        if isinstance(body, Status) and body.reason == "lost" and message.seq == 0:
            yield from self._receive_will(message, body)
            return
        sequence = self._sequence(message.stream, message.type)
        if message.type not in _COUNTED_TYPES and not sequence.is_ahead(message.seq):
            return
        skipped = sequence.admit(message.seq)
        if skipped is None:
            return
        if skipped and message.type in _COUNTED_TYPES:
            yield Hole(self.bed, message.stream, message.type, skipped)
        if isinstance(body, Status):
            yield from self._receive_status(message, body, now)
        elif not (isinstance(body, Active) and self._is_outdated(message)):
            yield message

    def check(self, now: float, cause: str) -> Iterator[Message[Alarm]]:
        """Raise the alarm if the deadline has passed."""
        if self.deadline is not None and now >= self.deadline:
            yield from self._raise(cause)

    def retire(self) -> Iterator[Message[Body]]:
        """The bed's retained status was erased, so nothing more is expected of it."""
        self.deadline = self._heard_at = None
        yield from self._clear("Bed retired")
        if self.status:
            status = Status(t=self.status.body.t, state="offline", reason="retired")
            yield Message(self.bed, self.status.stream, 0, datetime.now(UTC), status)
            self.status = None

    def _sequence(self, stream: str, kind: str) -> Sequence:
        key = (stream, kind)
        sequence = self._sequences[key] = self._sequences.pop(key, Sequence())
        if len(self._sequences) > _REMEMBERED_SEQUENCES:
            del self._sequences[next(iter(self._sequences))]
        return sequence

    def _is_outdated(self, message: Message[Body]) -> bool:
        """A broker's memory of another stream, while this one is heard live."""
        current = self.status.stream if self.status and self._heard_at is not None else None
        return message.retained and current not in (None, message.stream) and not self._offline_id

    def _receive_will(self, message: Message[Body], status: Status) -> Iterator[Message[Body]]:
        if self.status and (message.retained or self.status.stream != message.stream):
            return
        if self.status is None or self.status.body.state == "online":
            self.status = message.with_body(status)
            yield message
            yield from self._raise("Monitor offline: its connection to the broker broke")

    def _receive_status(
        self, message: Message[Body], status: Status, now: float
    ) -> Iterator[Message[Body] | Conflict]:
        if self._is_outdated(message):
            return
        online = status.state == "online"
        if message.seq == 1 and not message.retained:  # we are there from the stream's start
            for kind in _COUNTED_TYPES:
                self._sequence(message.stream, kind).admit(0)
        if self.status and self.status.stream != message.stream:
            if message.stream == self._replaced_stream and online:
                rivals = {message.stream, self.status.stream}
                if rivals != self._rivals:
                    self._rivals = rivals
                    yield Conflict(self.bed)
            self._replaced_stream = self.status.stream
        self.status = message.with_body(status)
        yield message
        if status.reason == "lost":
            yield from self._raise(f"Monitor offline: {''.join(status.notes[:1]) or 'it failed'}")
        elif not online:
            self.deadline = self._heard_at = None
            yield from self._clear(f"Monitor {status.reason or 'stopped'}")
        elif not message.retained:
            self.deadline, self._heard_at = now + OFFLINE_AFTER_S, now
            yield from self._clear("Monitor back online")
        elif self._heard_at is None and not self._offline_id:
            self.deadline = now + OFFLINE_AFTER_S

    def _raise(self, text: str) -> Iterator[Message[Alarm]]:
        self.deadline = None
        if self._offline_id is None:
            self._outages += 1
            self._offline_id = f"{Condition.MONITOR_OFFLINE}-{self._outages}"
            yield self._alarm(self._offline_id, AlarmState.RAISED, text)

    def _clear(self, text: str) -> Iterator[Message[Alarm]]:
        if self._offline_id is not None:
            alarm_id, self._offline_id = self._offline_id, None
            yield self._alarm(alarm_id, AlarmState.CLEARED, text)

    def _alarm(self, alarm_id: str, state: AlarmState, text: str) -> Message[Alarm]:
        t = self.status.body.t if self.status else 0.0
        self._envelope.anchor(t, datetime.now(UTC))
        condition, priority = Condition.MONITOR_OFFLINE, Priority.TECHNICAL
        return self._envelope.wrap(Alarm(t, alarm_id, condition, state, priority, None, None, text))

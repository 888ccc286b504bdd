"""The JSON messages, which are the same on MQTT and from ``analyze --jsonl``."""

import re
import secrets
from collections import Counter
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Annotated, Any, Generic, Literal, TypeAlias, TypeVar

from pydantic import AwareDatetime, ConfigDict, Field, TypeAdapter, ValidationError
from pydantic_core import to_json

from ecgstream.block import MAX_FS_HZ, MAX_LEADS, MIN_FS_HZ
from ecgstream.errors import InputError
from ecgstream.events import ActiveAlarm, Alarm, Beat, Condition, Rate
from ecgstream.limits import Limits

MAX_MESSAGE_BYTES = 65_536
MAX_BED_NAME = 64
_MAX_T_S = 1e10
# What would leave a topic level or a folder, on any system.
_UNSAFE_IN_BED_NAME = re.compile(r"[/\\+#:]|^[.$ ]|[. ]$")

# Far enough from the calendar's ends that no arithmetic on a foreign time overflows.
_Time: TypeAlias = Annotated[
    AwareDatetime, Field(gt=datetime(1900, 1, 1, tzinfo=UTC), lt=datetime(9000, 1, 1, tzinfo=UTC))
]
Reason: TypeAlias = Literal["ended", "stopped", "retired", "lost"]


def check_bed_name(name: str) -> str:
    """Return a name that is safe as one level of a topic and as a file name, or refuse it."""
    if not 0 < len(name) <= MAX_BED_NAME:
        raise InputError(f"a bed name has 1 to {MAX_BED_NAME} characters, not {len(name)}")
    if not name.isprintable() or _UNSAFE_IN_BED_NAME.search(name):
        raise InputError(
            f"{name!r} cannot be a bed name: leave out / \\ + # : and control characters, "
            "a leading $, and a dot or space at either end"
        )
    return name


def bed_name_from(text: str) -> str:
    """A valid bed name that resembles the name of a record or port."""
    return re.sub(r"[^\w-]+", "-", text).strip("-")[:MAX_BED_NAME] or "bed"


def new_stream_id() -> str:
    """Eight hex digits that tell one start of a bed from every other."""
    return secrets.token_hex(4)


@dataclass(frozen=True, slots=True, kw_only=True)
class Counters:
    """How a bed has fared since its process started."""

    queued: int = 0
    """Beats and alarms that the broker does not have yet."""
    beats_shed: int = 0
    alarms_shed: int = 0
    rates_shed: int = 0
    frames_shed: int = 0
    samples_queued: int = 0
    """Samples that wait for the denoiser or the fetal extractor."""
    samples_shed: int = 0
    """Samples that those had no time for."""
    reconnects: int = 0
    restarts: int = 0
    lag_ms: float = 0.0
    """The longest that a sample was overdue since the last heartbeat."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Status:
    """A bed's heartbeat, and what a subscriber needs to know of its stream."""

    t: float
    state: Literal["online", "offline"]
    reason: Reason | None = None
    """Why it is offline. Only ``lost`` is a fault."""
    sent: _Time | None = None
    """The monitor's wall clock, which a fast replay's ``time`` runs ahead of."""
    fs: Annotated[float, Field(ge=MIN_FS_HZ, le=MAX_FS_HZ)] | None = None
    """None until the source has opened."""
    leads: Annotated[tuple[str, ...], Field(max_length=MAX_LEADS)] = ()
    calibrated: bool = True
    fetal: bool = False
    speed: float | None = 1.0
    """Seconds of signal a second; None at full speed."""
    trace_delay_s: float = 0.0
    """How far a denoiser holds the frames behind the beats."""
    limits: Limits = field(default_factory=Limits)
    notes: tuple[str, ...] = ()
    counters: Counters = Counters()


@dataclass(frozen=True, slots=True, kw_only=True)
class Active:
    """The alarms in force, the most urgent first."""

    t: float
    alarms: tuple[ActiveAlarm, ...] = ()
    audio_paused_until_t: float | None = None
    alarm_seq: dict[str, int] = field(default_factory=dict)
    """For each alarm's id, the ``seq`` of the message that raised or acknowledged it."""


Body: TypeAlias = Beat | Rate | Alarm | Status | Active
BodyT_co = TypeVar("BodyT_co", bound=Body, covariant=True)
BodyT = TypeVar("BodyT", bound=Body)

_BODY_TYPES: dict[str, type[Body]] = {
    kind.__name__.lower(): kind for kind in (Beat, Rate, Alarm, Status, Active)
}
_TYPE_NAMES: dict[type, str] = {kind: name for name, kind in _BODY_TYPES.items()}
_FIELD_NAMES = {kind: [each.name for each in fields(kind)] for kind in _TYPE_NAMES}


@dataclass(frozen=True, slots=True)
class Message(Generic[BodyT_co]):
    """A body, with where and when it comes from. In JSON they are one flat object."""

    bed: str
    stream: str
    seq: int
    time: datetime
    body: BodyT_co
    retained: bool = field(default=False, compare=False)
    """It came from the broker's memory, and says nothing of whether its monitor still runs."""

    @property
    def type(self) -> str:
        return _TYPE_NAMES[type(self.body)]

    def with_body(self, body: BodyT) -> "Message[BodyT]":
        """The same envelope around another body."""
        return Message(self.bed, self.stream, self.seq, self.time, body, self.retained)

    def to_json(self) -> bytes:
        """One line of UTF-8, without a line break."""
        body = self.body
        flat = {
            "type": self.type,
            "bed": self.bed,
            "stream": self.stream,
            "seq": self.seq,
            "time": self.time.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
        }
        for name in _FIELD_NAMES[type(body)]:
            flat[name] = getattr(body, name)
        return to_json(flat, inf_nan_mode="null")


class Envelope:
    """Numbers and dates the messages of one stream. ``seq`` starts at 1 for each type."""

    def __init__(self, bed: str, stream: str | None = None, started: datetime | None = None):
        self.bed = bed
        self.stream = stream or new_stream_id()
        self.started = (started or datetime.now(UTC)).astimezone(UTC)
        self._sent: Counter[type] = Counter()

    def wrap(self, body: BodyT) -> Message[BodyT]:
        """The next message of this body's type."""
        kind = type(body)
        self._sent[kind] += 1
        time = self.started + timedelta(seconds=body.t)
        return Message(self.bed, self.stream, self._sent[kind], time, body)

    def anchor(self, t: float, time: datetime) -> None:
        """Tie the sample clock to UTC afresh, as after a gap."""
        self.started = time.astimezone(UTC) - timedelta(seconds=t)

    def catch_up(self, t: float, time: datetime) -> None:
        """The same after the sample clock stood still, unless a fast replay is ahead anyway."""
        self.anchor(t, max(time, self.started + timedelta(seconds=t)))


@dataclass(frozen=True, slots=True, kw_only=True)
class Command:
    """What a subscriber asks of a bed."""

    type: Literal["command"] = "command"
    action: Literal["acknowledge", "pause_audio"]
    time: _Time
    """When it was given. A bed ignores a command that is not recent by its own clock."""
    condition: Condition | None = None
    """The one condition to acknowledge; None for all."""
    stream: str | None = None
    """The stream that it is meant for; None for whichever is running."""

    def to_json(self) -> bytes:
        return to_json(self)


@dataclass(frozen=True, slots=True)
class _Header:
    type: Literal["beat", "rate", "alarm", "status", "active"]
    bed: str
    stream: Annotated[str, Field(min_length=1, max_length=64)]
    seq: Annotated[int, Field(ge=0, lt=2**63)]
    t: Annotated[float, Field(gt=-_MAX_T_S, lt=_MAX_T_S)]
    time: _Time


def parse_message(payload: bytes | str, *, retained: bool = False) -> Message[Body]:
    """Read a message, or raise InputError. Fields that a later release adds are ignored."""
    header = _parse(_Header, payload)
    body = _parse(_BODY_TYPES[header.type], payload)
    time = header.time.astimezone(UTC)
    return Message(check_bed_name(header.bed), header.stream, header.seq, time, body, retained)


def parse_command(payload: bytes | str) -> Command:
    """Read a command, or raise InputError."""
    return _parse(Command, payload)


_Parsed = TypeVar("_Parsed")


def _parse(kind: type[_Parsed], payload: bytes | str) -> _Parsed:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError(f"a message of {len(payload)} bytes is over the {MAX_MESSAGE_BYTES} limit")
    key: type = kind
    try:
        parsed: _Parsed | None = _adapter(key).validate_json(payload)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "message"
        raise InputError(f"{place}: {first['msg']}") from None
    if parsed is None:
        raise InputError("message: it is null")
    return parsed


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    # A plain dataclass takes a configuration only from a type around it, hence the union.
    return TypeAdapter(kind | None, config=ConfigDict(allow_inf_nan=False))

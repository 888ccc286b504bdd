"""What a monitor finds. Every ``t`` is in seconds on the sample clock."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from typing import Annotated, Any, Self, TypeAlias

from annotated_types import Interval

# The bounds are checked when a message is read, so that no reader meets an absurd number.
Seconds: TypeAlias = Annotated[float, Interval(gt=-1e10, lt=1e10)]
Magnitude: TypeAlias = Annotated[float, Interval(ge=0, lt=1e13)]
Count: TypeAlias = Annotated[int, Interval(ge=0, lt=2**63)]


class OpenEnum(StrEnum):
    """The values that this release knows. One that a later release adds is kept as it came."""

    @classmethod
    def named(cls, value: str) -> Self:
        """The member with this value, or else an object like it."""
        try:
            return cls(value)
        except ValueError:
            unknown = str.__new__(cls, value)
            unknown._name_, unknown._value_ = value, value
            return unknown

    @property
    def is_known(self) -> bool:
        return type(self).__members__.get(self._name_) is self

    def __reduce_ex__(self, protocol: object) -> Any:
        return self.named, (self.value,)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: object, handler: object) -> Any:
        from pydantic_core import core_schema

        return core_schema.no_info_after_validator_function(cls.named, core_schema.str_schema())


class Heart(OpenEnum):
    """Whose heart an event is about."""

    PATIENT = "patient"
    FETAL = "fetal"


class BeatLabel(OpenEnum):
    """Whether a beat is ventricular. Add no member: the first release knows only these."""

    NORMAL = "N"
    VENTRICULAR = "V"


class BeatKind(OpenEnum):
    """Where a beat comes from, in the classes of ANSI/AAMI EC57."""

    NORMAL = "N"
    SUPRAVENTRICULAR = "S"
    VENTRICULAR = "V"
    FUSION = "F"
    PACED = "P"
    UNKNOWN = "Q"


_SAME_AS_LABEL = BeatKind.named("")


class LeadState(OpenEnum):
    """What a lead carried over the last second."""

    GOOD = "good"
    NOISE = "noise"
    HUM = "hum"
    FLAT = "flat"
    RAILED = "railed"
    MISSING = "missing"


class Priority(OpenEnum):
    """How urgent an alarm is, from the most urgent down."""

    HIGH = "high"
    MEDIUM = "medium"
    TECHNICAL = "technical"
    LOW = "low"
    """An advisory's."""

    @property
    def rank(self) -> int:
        """0 for the most urgent. To be safe, so is a priority that this release does not know."""
        return list(Priority).index(self) if self.is_known else 0


class Condition(OpenEnum):
    """What an alarm is about. Any other condition that an analysis declares is an advisory.

    Add no member: the first release's subscribers drop a list of alarms that holds a new one.
    """

    ASYSTOLE = "asystole"
    VFIB = "vfib"
    VTACH = "vtach"
    EXTREME_BRADY = "extreme_brady"
    EXTREME_TACHY = "extreme_tachy"
    HR_LOW = "hr_low"
    HR_HIGH = "hr_high"
    PAUSE = "pause"
    FETAL_HR_LOW = "fetal_hr_low"
    FETAL_HR_HIGH = "fetal_hr_high"
    LEADS_OFF = "leads_off"
    POOR_SIGNAL = "poor_signal"
    SIGNAL_LOST = "signal_lost"
    FETAL_SIGNAL_LOST = "fetal_signal_lost"
    MONITOR_OFFLINE = "monitor_offline"


Findings: TypeAlias = Mapping[str, float | None]
"""The conditions that the signal shows at one moment, each with its measured value."""


class AlarmState(OpenEnum):
    """The change that an alarm event reports."""

    RAISED = "raised"
    ACKNOWLEDGED = "acknowledged"
    CLEARED = "cleared"


@dataclass(frozen=True, slots=True)
class Beat:
    """A heartbeat. ``t`` and ``sample`` are its R peak, at the source's rate."""

    t: Seconds
    sample: Count
    rr_ms: Magnitude | None
    """Time since the beat before; None for the first beat, and the first after a gap."""
    label: BeatLabel
    delay_ms: Seconds
    """Signal consumed past the peak before the beat came out."""
    heart: Heart = Heart.PATIENT
    kind: BeatKind = _SAME_AS_LABEL
    """Finer than ``label``, and the same as it when it is left out."""

    def __post_init__(self) -> None:
        if not self.kind:
            object.__setattr__(self, "kind", BeatKind.named(self.label))


@dataclass(frozen=True, slots=True)
class Rate:
    """The heart rate, once a second."""

    t: Seconds
    bpm: Magnitude | None
    """None when the signal supports no rate."""
    quality: Annotated[float, Interval(ge=0, le=1)]
    """From 0 (unusable) to 1 (clean)."""
    leads: tuple[LeadState, ...] = ()
    heart: Heart = Heart.PATIENT


@dataclass(frozen=True, slots=True)
class Change:
    """A change in an episode's state, at ``t``. All changes of one episode share an ``id``."""

    t: Seconds
    id: str
    condition: Condition
    state: AlarmState
    priority: Priority
    value: float | None
    limit: float | None
    message: str
    repeat: Count = 0
    """0, or how many times this condition has just come back without being worse."""
    origin: str | None = None
    """The stream that raised it, if the episode has outlived that."""
    duration_s: Seconds | None = None
    """When cleared: how long ago it was raised."""
    worst: float | None = None
    """When cleared: the value that was furthest past the limit."""


@dataclass(frozen=True, slots=True)
class Alarm(Change):
    """A change in an alarm."""


@dataclass(frozen=True, slots=True)
class Advisory(Change):
    """A change in a finding that needs attention, but not a run to the bed."""


@dataclass(frozen=True, slots=True)
class Measurement:
    """The present value of a numeric that an analysis declares."""

    name: str
    value: Annotated[float, Interval(gt=-1e13, lt=1e13)] | None
    """None when it is unknown."""
    unit: str
    lead: str | None = None
    reason: str | None = None
    """Why it is unknown, if the analysis says."""


@dataclass(frozen=True, slots=True)
class AverageBeat:
    """One lead's representative beat. Times are from its R peak."""

    lead: str
    fs: Annotated[float, Interval(ge=1, le=1e4)]
    start_ms: Seconds
    samples_uv: tuple[Annotated[int, Interval(gt=-(2**63), lt=2**63)], ...]
    marks_ms: dict[str, Seconds]
    """Where its waves begin and end. A mark that was not found is left out."""


@dataclass(frozen=True, slots=True)
class Numerics:
    """The analyses' values, every five seconds and at the end of a recording."""

    t: Seconds
    values: tuple[Measurement, ...]
    beats: tuple[AverageBeat, ...] = ()
    """What the intervals were measured on, whenever that is new."""


Event: TypeAlias = Beat | Rate | Alarm | Advisory | Numerics


@dataclass(frozen=True, slots=True)
class ActiveAlarm:
    """An alarm or advisory in force since ``t``."""

    t: Seconds
    id: str
    condition: Condition
    priority: Priority
    value: float | None
    limit: float | None
    message: str
    acknowledged: bool = False
    latched: bool = False
    """Its condition has ended, and it stays until it is acknowledged."""
    audible: bool = True
    """False for an advisory, a repeat, an acknowledged alarm, and during an audio pause."""
    repeat: Count = 0
    origin: str | None = None

    @classmethod
    def raised_by(cls, change: Change) -> "ActiveAlarm":
        """An episode as it was when it began, from any of its changes."""
        alarm = cls(
            **_shared_fields(change), audible=isinstance(change, Alarm) and not change.repeat
        )
        return replace(alarm, t=change.t - (change.duration_s or 0))

    def change(self, kind: type[Change], state: AlarmState, **details: Any) -> Alarm | Advisory:
        """A change of this episode. ``details`` are the fields that differ from its raising."""
        change = kind(**_shared_fields(self) | details, state=state)
        assert isinstance(change, Alarm | Advisory)
        return change

    def after(self, state: AlarmState) -> "ActiveAlarm | None":
        """What is still listed of this episode once it is acknowledged, or cleared."""
        if state is AlarmState.ACKNOWLEDGED:
            return None if self.latched else replace(self, acknowledged=True, audible=False)
        if state is AlarmState.CLEARED:
            return replace(self, latched=True) if self.needs_answer else None
        return self

    @property
    def needs_answer(self) -> bool:
        """A high alarm may not leave the list until somebody has acknowledged it."""
        return self.priority.rank == 0 and not self.acknowledged


@dataclass(frozen=True, slots=True)
class ActiveAlarms:
    """All that a late joiner needs to know of a bed's alarms, the most urgent first."""

    alarms: tuple[ActiveAlarm, ...] = ()
    audio_paused_until_t: float | None = None
    advisories: tuple[ActiveAlarm, ...] = ()


_SHARED_FIELDS = {each.name for each in fields(Change)} & {
    each.name for each in fields(ActiveAlarm)
}


def _shared_fields(episode: Change | ActiveAlarm) -> dict[str, Any]:
    return {name: getattr(episode, name) for name in _SHARED_FIELDS}

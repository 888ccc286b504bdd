"""What a monitor finds. Every ``t`` is in seconds on the sample clock."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeAlias


class Heart(StrEnum):
    """Whose heart an event is about."""

    PATIENT = "patient"
    FETAL = "fetal"


class BeatLabel(StrEnum):
    """The kind of a beat, by its WFDB annotation symbol."""

    NORMAL = "N"
    VENTRICULAR = "V"


class LeadState(StrEnum):
    """What a lead carried over the last second."""

    GOOD = "good"
    NOISE = "noise"
    HUM = "hum"
    FLAT = "flat"
    RAILED = "railed"
    MISSING = "missing"


class Priority(StrEnum):
    """How urgent an alarm is, from the most urgent down."""

    HIGH = "high"
    MEDIUM = "medium"
    TECHNICAL = "technical"


class Condition(StrEnum):
    """What an alarm is about."""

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


Findings: TypeAlias = Mapping[Condition, float | None]
"""The conditions that the signal shows at one moment, each with its measured value."""


class AlarmState(StrEnum):
    """The change that an alarm event reports."""

    RAISED = "raised"
    ACKNOWLEDGED = "acknowledged"
    CLEARED = "cleared"


@dataclass(frozen=True, slots=True)
class Beat:
    """A heartbeat. ``t`` and ``sample`` are its R peak, at the source's rate."""

    t: float
    sample: int
    rr_ms: float | None
    """Time since the beat before; None for the first beat, and the first after a gap."""
    label: BeatLabel
    delay_ms: float
    """Signal consumed past the peak before the beat came out."""
    heart: Heart = Heart.PATIENT


@dataclass(frozen=True, slots=True)
class Rate:
    """The heart rate, once a second."""

    t: float
    bpm: float | None
    """None when the signal supports no rate."""
    quality: float
    """From 0 (unusable) to 1 (clean)."""
    leads: tuple[LeadState, ...] = ()
    heart: Heart = Heart.PATIENT


@dataclass(frozen=True, slots=True)
class Alarm:
    """A change in an alarm's state, at ``t``. All changes of one episode share an ``id``."""

    t: float
    id: str
    condition: Condition
    state: AlarmState
    priority: Priority
    value: float | None
    limit: float | None
    message: str


Event: TypeAlias = Beat | Rate | Alarm


@dataclass(frozen=True, slots=True)
class ActiveAlarm:
    """An alarm in force since ``t``."""

    t: float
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
    """False while it is acknowledged and no reminder is due, and during an audio pause."""


@dataclass(frozen=True, slots=True)
class AlarmBoard:
    """All that a late joiner needs to know of a bed's alarms, the most urgent first."""

    alarms: tuple[ActiveAlarm, ...] = ()
    audio_paused_until_t: float | None = None

"""How each condition behaves as an alarm."""

from dataclasses import dataclass

from ecgstream.events import Condition, Priority

AUDIO_PAUSE_S = 120.0
REMINDER_S = 180.0
"""An acknowledged alarm whose condition lasts this long becomes audible again."""


@dataclass(frozen=True, slots=True)
class Rule:
    """One row of the alarm table."""

    priority: Priority
    title: str
    onset_s: float
    """How long the finding must last before the alarm is raised."""
    release_s: float
    """How long the finding must be gone before the alarm is cleared."""
    limit: str | None = None
    """The field of ``Limits`` that the finding is measured against."""
    unit: str = "bpm"
    implies: tuple[Condition, ...] = ()
    """Lesser conditions that this one takes over from."""

    @property
    def latches(self) -> bool:
        return self.priority is Priority.HIGH


_C = Condition
_HIGH, _MEDIUM, _TECHNICAL = Priority
_SLOW = (_C.EXTREME_BRADY, _C.HR_LOW, _C.PAUSE)
_FAST = (_C.EXTREME_TACHY, _C.HR_HIGH)

# From the gravest down: a rule implies only rules below it. The findings of the high-priority
# conditions contain their own duration, so those have no further onset delay.
RULES: dict[Condition, Rule] = {
    _C.VFIB: Rule(_HIGH, "Ventricular fibrillation", 0, 5, implies=(_C.VTACH, *_FAST, *_SLOW)),
    _C.ASYSTOLE: Rule(_HIGH, "Asystole", 0, 3, "asystole_s", "s", implies=_SLOW),
    _C.VTACH: Rule(_HIGH, "Ventricular tachycardia", 0, 5, "vtach", implies=_FAST),
    _C.EXTREME_BRADY: Rule(_HIGH, "Extreme bradycardia", 0, 8, "extreme_brady", implies=_SLOW[1:]),
    _C.EXTREME_TACHY: Rule(_HIGH, "Extreme tachycardia", 0, 8, "extreme_tachy", implies=_FAST[1:]),
    _C.HR_LOW: Rule(_MEDIUM, "Heart rate low", 2, 8, "hr_low"),
    _C.HR_HIGH: Rule(_MEDIUM, "Heart rate high", 2, 8, "hr_high"),
    _C.PAUSE: Rule(_MEDIUM, "Pause", 0, 8, "pause_s", "s"),
    _C.FETAL_HR_LOW: Rule(_MEDIUM, "Fetal heart rate low", 10, 8, "fetal_hr_low"),
    _C.FETAL_HR_HIGH: Rule(_MEDIUM, "Fetal heart rate high", 10, 8, "fetal_hr_high"),
    _C.MONITOR_OFFLINE: Rule(_TECHNICAL, "Monitor offline", 0, 0),
    _C.LEADS_OFF: Rule(
        _TECHNICAL, "Leads off", 0, 4, implies=(_C.POOR_SIGNAL, _C.FETAL_SIGNAL_LOST)
    ),
    _C.SIGNAL_LOST: Rule(
        _TECHNICAL, "Signal lost", 0, 4, implies=(_C.POOR_SIGNAL, _C.FETAL_SIGNAL_LOST)
    ),
    _C.POOR_SIGNAL: Rule(_TECHNICAL, "Poor signal", 0, 8),
    _C.FETAL_SIGNAL_LOST: Rule(_TECHNICAL, "Fetal signal lost", 5, 3),
}

"""The conditions of the patient's rhythm and signal."""

from ecgstream.alarms.rules import Rule
from ecgstream.analyses.base import Analysis
from ecgstream.events import Condition, Priority

_C = Condition
_HIGH, _MEDIUM, _TECHNICAL = Priority.HIGH, Priority.MEDIUM, Priority.TECHNICAL
_SLOW = (_C.EXTREME_BRADY, _C.HR_LOW, _C.PAUSE)
_FAST = (_C.EXTREME_TACHY, _C.HR_HIGH)
_UNUSABLE = (_C.POOR_SIGNAL, _C.FETAL_SIGNAL_LOST)


class Rhythm(Analysis):
    """The findings of the high-priority conditions contain their own duration: no onset delay."""

    conditions = (
        Rule(
            _C.VFIB,
            "Ventricular fibrillation",
            "V-Fib",
            _HIGH,
            0,
            5,
            supersedes=(_C.VTACH, *_FAST, *_SLOW),
            critical=True,
        ),
        Rule(
            _C.ASYSTOLE,
            "Asystole",
            "",
            _HIGH,
            0,
            3,
            "asystole_s",
            "s",
            supersedes=_SLOW,
            critical=True,
        ),
        Rule(
            _C.VTACH,
            "Ventricular tachycardia",
            "V-Tach",
            _HIGH,
            0,
            5,
            "vtach",
            supersedes=_FAST,
            critical=True,
        ),
        Rule(
            _C.EXTREME_BRADY,
            "Extreme bradycardia",
            "Extreme brady",
            _HIGH,
            0,
            8,
            "extreme_brady",
            below=True,
            supersedes=_SLOW[1:],
        ),
        Rule(
            _C.EXTREME_TACHY,
            "Extreme tachycardia",
            "Extreme tachy",
            _HIGH,
            0,
            8,
            "extreme_tachy",
            supersedes=_FAST[1:],
        ),
        Rule(_C.HR_LOW, "Heart rate low", "HR low", _MEDIUM, 2, 8, "hr_low", below=True),
        Rule(_C.HR_HIGH, "Heart rate high", "HR high", _MEDIUM, 2, 8, "hr_high"),
        Rule(_C.PAUSE, "Pause", "", _MEDIUM, 0, 8, "pause_s", "s"),
        Rule(_C.LEADS_OFF, "Leads off", "", _TECHNICAL, 0, 4, supersedes=_UNUSABLE),
        Rule(_C.SIGNAL_LOST, "Signal lost", "", _TECHNICAL, 0, 4, supersedes=_UNUSABLE),
        Rule(_C.POOR_SIGNAL, "Poor signal", "", _TECHNICAL, 0, 8),
    )

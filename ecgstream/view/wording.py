"""How alarms, limits and beats are put to the eye, the same on the page and in the report."""

from ecgstream.events import Beat, Condition, Heart
from ecgstream.limits import Limits

TITLES = {
    Condition.ASYSTOLE: "Asystole",
    Condition.VFIB: "V-Fib",
    Condition.VTACH: "V-Tach",
    Condition.EXTREME_BRADY: "Extreme brady",
    Condition.EXTREME_TACHY: "Extreme tachy",
    Condition.HR_LOW: "HR low",
    Condition.HR_HIGH: "HR high",
    Condition.PAUSE: "Pause",
    Condition.FETAL_HR_LOW: "Fetal HR low",
    Condition.FETAL_HR_HIGH: "Fetal HR high",
    Condition.LEADS_OFF: "Leads off",
    Condition.POOR_SIGNAL: "Poor signal",
    Condition.SIGNAL_LOST: "Signal lost",
    Condition.FETAL_SIGNAL_LOST: "Fetal signal lost",
    Condition.MONITOR_OFFLINE: "Monitor offline",
}
"""Short enough to be read across a room."""

_FETAL_CONDITIONS = {Condition.FETAL_HR_LOW, Condition.FETAL_HR_HIGH, Condition.FETAL_SIGNAL_LOST}


def heart_of(condition: Condition) -> Heart:
    """Whose rate an alarm is shown beside."""
    return Heart.FETAL if condition in _FETAL_CONDITIONS else Heart.PATIENT


def rate_limits(limits: Limits, heart: Heart) -> tuple[float, float]:
    """The low and high limit that are shown beside a rate."""
    if heart is Heart.FETAL:
        return limits.fetal_hr_low, limits.fetal_hr_high
    return limits.hr_low, limits.hr_high


def beat_letter(beat: Beat) -> str:
    """The mark above a beat: N, V, or F for a fetal one."""
    return "F" if beat.heart is Heart.FETAL else beat.label.value

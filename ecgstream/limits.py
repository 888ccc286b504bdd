"""Alarm limits, and the patient profiles that give their defaults."""

from dataclasses import dataclass, fields, replace
from math import isfinite

from ecgstream.errors import InputError

LONGEST_ASYSTOLE_S = 9
"""Leaves time to raise the alarm within 10 s of the last beat."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    """Rates in beats a minute and times in seconds. The defaults are an adult's."""

    hr_low: float = 50
    hr_high: float = 120
    extreme_brady: float = 40
    extreme_tachy: float = 140
    vtach: float = 100
    pause_s: float = 2
    asystole_s: float = 4
    fetal_hr_low: float = 110
    fetal_hr_high: float = 160

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not (isfinite(value) and value > 0):
                raise InputError(f"the limit {field.name} must be above zero, not {value:g}")
        for lower, higher in _ASCENDING:
            if getattr(self, lower) >= getattr(self, higher):
                raise InputError(
                    f"the limit {lower} ({getattr(self, lower):g}) must be below "
                    f"{higher} ({getattr(self, higher):g})"
                )
        if self.asystole_s > LONGEST_ASYSTOLE_S:
            raise InputError(f"the limit asystole_s must be at most {LONGEST_ASYSTOLE_S}")

    @classmethod
    def for_profile(cls, profile: str = "adult", **overrides: float) -> "Limits":
        """A profile's limits, with some of them replaced.

        An extreme limit that is not given makes way for a rate limit that passes it, so
        that ``hr_low=35`` alone is no contradiction.
        """
        if profile not in PROFILES:
            raise InputError(f"unknown profile {profile!r}: choose {', '.join(PROFILES)}")
        names = [field.name for field in fields(cls)]
        for name in overrides.keys() - names:
            raise InputError(f"unknown limit {name!r}: choose {', '.join(names)}")
        base = PROFILES[profile]
        low, high = overrides.get("hr_low", base.hr_low), overrides.get("hr_high", base.hr_high)
        if 0 < low <= base.extreme_brady:
            overrides.setdefault("extreme_brady", low * base.extreme_brady / base.hr_low)
        if high >= base.extreme_tachy:
            overrides.setdefault("extreme_tachy", high + base.extreme_tachy - base.hr_high)
        return replace(base, **overrides)


_ASCENDING = (
    ("hr_low", "hr_high"),
    ("extreme_brady", "hr_low"),
    ("hr_high", "extreme_tachy"),
    ("pause_s", "asystole_s"),
    ("fetal_hr_low", "fetal_hr_high"),
)

PROFILES = {
    "adult": Limits(),
    "paediatric": Limits(hr_low=75, hr_high=160, extreme_brady=55, extreme_tachy=180, vtach=120),
    "neonatal": Limits(
        hr_low=100,
        hr_high=200,
        extreme_brady=80,
        extreme_tachy=220,
        vtach=150,
        pause_s=1.5,
        asystole_s=3,
    ),
}

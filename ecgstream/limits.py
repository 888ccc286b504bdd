"""Alarm limits, and the patient profiles that give their defaults."""

from dataclasses import dataclass, fields, replace
from itertools import pairwise
from math import isfinite

from ecgstream.errors import InputError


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
        for ascending in _ASCENDING:
            for lower, higher in pairwise(ascending):
                if getattr(self, lower) >= getattr(self, higher):
                    raise InputError(
                        f"the limit {lower} ({getattr(self, lower):g}) must be below "
                        f"{higher} ({getattr(self, higher):g})"
                    )

    @classmethod
    def for_profile(cls, profile: str = "adult", **overrides: float) -> "Limits":
        """A profile's limits, with some of them replaced."""
        if profile not in PROFILES:
            raise InputError(f"unknown profile {profile!r}: choose {', '.join(PROFILES)}")
        return replace(PROFILES[profile], **overrides)


_ASCENDING = (
    ("extreme_brady", "hr_low", "hr_high", "extreme_tachy"),
    ("pause_s", "asystole_s"),
    ("fetal_hr_low", "fetal_hr_high"),
)

PROFILES = {"adult": Limits()}

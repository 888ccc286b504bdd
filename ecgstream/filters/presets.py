"""What each preset asks of the three roles: notch, high-pass and low-pass."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum

from ecgstream.errors import InputError

MAINS_HZ = (50.0, 60.0)
ROLES = ("notch", "highpass", "lowpass")
MAX_ORDER = 10
HALF_POWER_DB = 10 * math.log10(2)

_HZ_RANGE = {"notch": (0.05, 2.0), "highpass": (0.01, 20.0), "lowpass": (5.0, 1000.0)}


class Family(StrEnum):
    """The four classical IIR approximations."""

    BUTTERWORTH = "butterworth"
    CHEBYSHEV1 = "chebyshev1"
    CHEBYSHEV2 = "chebyshev2"
    ELLIPTIC = "elliptic"

    @property
    def label(self) -> str:
        """The name as it is printed."""
        return self.capitalize().replace("1", " I").replace("2", " II")


@dataclass(frozen=True, slots=True)
class Filter:
    """One role's filter, at no particular sample rate."""

    family: Family
    order: int
    hz: float
    """The corner; for a notch, the distance from the mains frequency to either edge."""
    edge_db: float | None = HALF_POWER_DB
    """The loss at that corner or edge. None is the family's own habit: half power for
    Butterworth, the start of the stop band for Chebyshev II, else the end of the ripple."""
    ripple_db: float = 0.2
    stop_db: float = 40.0
    adaptive: bool = False
    """A notch lets each QRS complex go around it, and so does not ring. A first-order high-pass
    raises its corner while the baseline wanders."""


@dataclass(frozen=True, slots=True)
class Preset:
    """A cascade. A role that is None is left out."""

    notch: Filter | None = None
    highpass: Filter | None = None
    lowpass: Filter | None = None
    harmonics: int = 7
    """The highest multiple of the mains frequency that gets a notch."""
    mains_hz: float | None = None
    """None recognises the mains frequency from the signal."""
    faintest_hum_mv: float = 0.002
    """Fainter hum is not recognised."""
    notch_both_at_first: bool = False
    """Until hum is recognised, notch 50 and 60 Hz rather than neither."""


# As wide as the mains may stray, which also lets it settle in half a second.
_NOTCH = Filter(Family.CHEBYSHEV2, 2, 0.31, edge_db=34.0, stop_db=34.0, adaptive=True)
_ST_HIGHPASS = Filter(Family.BUTTERWORTH, 1, 0.05)
_RHYTHM = Preset(
    notch=_NOTCH,
    highpass=Filter(Family.BUTTERWORTH, 2, 0.5),
    lowpass=Filter(Family.BUTTERWORTH, 4, 42.0),  # leaves 40 Hz above 71 %
    harmonics=2,  # the low-pass takes the rest
    notch_both_at_first=True,
)

PRESETS = {
    # Chosen on DS1 of mitdb. A higher high-pass or a lower low-pass deepens the S wave.
    "monitor": Preset(
        notch=_NOTCH,
        highpass=Filter(Family.BUTTERWORTH, 1, 0.02, adaptive=True),
        lowpass=Filter(Family.BUTTERWORTH, 2, 250.0),
    ),
    "st": replace(_RHYTHM, highpass=_ST_HIGHPASS),
    "rhythm": _RHYTHM,
    "diagnostic": Preset(
        notch=_NOTCH,
        highpass=_ST_HIGHPASS,
        lowpass=Filter(Family.BUTTERWORTH, 4, 150.0),
        faintest_hum_mv=0.02,  # our choice: fainter hum hardly shows, and the trace stays untouched
    ),
    # Yakut, Solak and Bolat (2018). They give no ripple or attenuation: these are assumed.
    "paper": Preset(
        notch=Filter(Family.CHEBYSHEV2, 5, 0.1, edge_db=None),
        highpass=Filter(Family.CHEBYSHEV1, 3, 1.0, edge_db=None, ripple_db=1.0),
        lowpass=Filter(Family.ELLIPTIC, 9, 100.0, edge_db=None, ripple_db=1.0),
        harmonics=16,
        mains_hz=60.0,
    ),
    "none": Preset(),
}


def parse_preset(text: str) -> Preset:
    """Read a preset's name and any changes to it, as in ``st,lowpass=elliptic:5:35,notch=off``.

    A change is ``ROLE=FAMILY[:ORDER[:HZ]]`` or ``ROLE=off``, and gives a plain linear filter.
    """
    name, *changes = (part.strip() for part in text.split(","))
    if name not in PRESETS:
        raise InputError(f"unknown filter preset {name!r}: choose from {', '.join(PRESETS)}")
    filters = {role: getattr(PRESETS[name], role) for role in ROLES}
    for change in changes:
        role, _, setting = change.partition("=")
        if role not in ROLES:
            raise InputError(f"unknown filter role {role!r}: choose from {', '.join(ROLES)}")
        base = filters[role] or getattr(_RHYTHM, role)
        filters[role] = None if setting == "off" else _parse_filter(role, setting, base)
    preset = replace(PRESETS[name], **filters)
    if preset.highpass and preset.lowpass and preset.highpass.hz >= preset.lowpass.hz:
        raise InputError(f"filter {text!r} passes nothing: put the highpass below the lowpass")
    return preset


def _parse_filter(role: str, setting: str, base: Filter) -> Filter:
    family, *numbers = setting.split(":", 2)
    if family not in tuple(Family):
        raise InputError(f"unknown {role} family {family!r}: choose from {', '.join(Family)}, off")
    try:
        order = int(numbers[0]) if numbers else base.order
        hz = float(numbers[1]) if numbers[1:] else base.hz
    except ValueError:
        raise InputError(f"cannot read {role} {setting!r}: write FAMILY[:ORDER[:HZ]]") from None
    if not 1 <= order <= MAX_ORDER:
        raise InputError(f"a {role} order of {order} is outside the supported 1 to {MAX_ORDER}")
    low, high = _HZ_RANGE[role]
    if not low <= hz <= high:
        raise InputError(f"a {role} of {hz:g} Hz is outside the supported {low:g} to {high:g} Hz")
    return replace(base, family=Family(family), order=order, hz=hz, adaptive=False)

"""Units, as files spell them."""

import unicodedata

_MILLIVOLTS_PER = {
    spelling: factor
    for factor, spellings in {
        1e3: ("v", "volt"),
        1.0: ("mv", "millivolt"),
        1e-3: ("uv", "microvolt", "microv", "mcv"),
        1e-6: ("nv", "nanovolt"),
    }.items()
    for spelling in spellings
}
_UNITLESS = {"", "-", "?", "a.u.", "adc", "adu", "au", "bit", "count", "lsb", "n/a", "nu", "raw"}
_UNITLESS |= {"none", "unit", "unknown", "adc unit", "adc count"}


def plain_unit(unit: str) -> str:
    """A unit in lower case, with ``u`` for either micro sign and no brackets."""
    folded = unicodedata.normalize("NFKC", unit).casefold().strip(" \t'\"()[]")
    return folded.replace("\N{GREEK SMALL LETTER MU}", "u")


def millivolts_per(unit: str) -> float | None:
    """How many millivolts one of this unit is, or None if it is no voltage."""
    return _MILLIVOLTS_PER.get(plain_unit(unit).removesuffix("s"))


def is_unitless(unit: str) -> bool:
    """Whether this is one of the ways of saying that values have no unit."""
    plain = plain_unit(unit)
    return plain in _UNITLESS or (len(plain) > 1 and plain.removesuffix("s") in _UNITLESS)

"""How a notch keeps from ringing, and how the high-pass holds a baseline that wanders.

A linear filter has to choose. A notch that follows the mains is wide, so each QRS complex makes it
ring; a high-pass that removes breathing also bends the ST segment. Both therefore watch the trace.
"""

import math
from typing import NamedTuple

from ecgstream.dsp.jit import Struct, subkernel

# The values in this file were chosen on DS1 of mitdb (docs/filters.md).
CALM_WINDOWS = 3
"""Of 0.1 s. One of so many lies outside a QRS complex."""
_STEEP = 2.0  # times the mean step of a calm window, which a sine wave's steps stay under
_HUM_SHARE = 0.2  # what is left of a strong hum while the notch settles must not count as steep
_BYPASS_S = 0.2

_ASIDE_MV = 0.3
_ASIDE_S = 0.7
_ASIDE_SHARES = (0.5, 0.8)  # the waves of a heartbeat stay under the first
_RELEASE_S = 2.0
_HIGHEST_CORNER_HZ = 1.0


class Rates(NamedTuple):
    """The constants above, as shares for one sample. Zero turns a part off."""

    bypass: float
    aside: float
    release: float
    pull: float


def rates_at(fs: float, *, notch: bool, highpass: bool) -> Rates:
    """The rates for those of the two roles that adapt."""
    return Rates(
        bypass=notch / (_BYPASS_S * fs),
        aside=1 / (_ASIDE_S * fs),
        release=1 / (_RELEASE_S * fs),
        pull=highpass * math.tau * _HIGHEST_CORNER_HZ / fs,
    )


@subkernel
def unrest(step: float, hum: float) -> float:
    """What a sample adds to its window's travel."""
    return abs(step) + _HUM_SHARE * abs(hum)


@subkernel
def too_steep(step: float, calm_step: float) -> float:
    """The part of a step that belongs to a QRS complex, and so must go around the notches."""
    limit = _STEEP * calm_step
    return step - min(max(step, -limit), limit)


@subkernel
def pull(lead: Struct, y: float, rates: Rates) -> float:
    """How far to move a lead's offset towards its output: not at all while the baseline holds.

    Moving it in proportion to the output raises the corner of a first-order high-pass.
    """
    side = math.copysign(1.0, y) if abs(y) > _ASIDE_MV else 0.0
    lead.aside += rates.aside * (side - lead.aside)
    low, high = _ASIDE_SHARES
    wander = min((abs(lead.aside) - low) / (high - low), 1.0)
    # It ends at zero, because numbers that only shrink become slow to compute with.
    lead.wander = max(wander, lead.wander - rates.release, 0.0)
    return float(rates.pull * lead.wander * y)

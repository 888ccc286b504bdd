"""R-peak detection and signal quality."""

from collections.abc import Callable

from ecgstream.beats.pan_tompkins import PanTompkins
from ecgstream.beats.peaks import Detector
from ecgstream.errors import InputError

DETECTORS: dict[str, Callable[[int], Detector]] = {
    "auto": lambda _leads: PanTompkins(),
    "pan-tompkins": lambda _leads: PanTompkins(),
}
"""Each makes a detector for a number of leads."""


def detector_maker(name: str) -> Callable[[int], Detector]:
    """Look a detector up by the name that a user gave."""
    if name not in DETECTORS:
        raise InputError(f"unknown detector {name!r}: choose {', '.join(DETECTORS)}")
    return DETECTORS[name]

"""R-peak detection, beat labels, signal quality, fibrillation and the rate."""

from collections.abc import Callable

from ecgstream.beats.auto.detector import AutoDetector
from ecgstream.beats.pan_tompkins import PanTompkins
from ecgstream.beats.peaks import Detector
from ecgstream.beats.wavelet import ThesisDetector, WaveletDetector
from ecgstream.errors import InputError

DETECTORS: dict[str, Callable[[int], Detector]] = {
    "auto": AutoDetector,
    "pan-tompkins": lambda _: PanTompkins(),
    "wavelet": lambda _: WaveletDetector("db10"),
    "wavelet-db4": lambda _: WaveletDetector("db4"),
    "wavelet-coif4": lambda _: WaveletDetector("coif4"),
    "wavelet-thesis": lambda _: ThesisDetector("db10"),
    "wavelet-thesis-db4": lambda _: ThesisDetector("db4"),
    "wavelet-thesis-coif4": lambda _: ThesisDetector("coif4"),
    "wavelet-thesis-none": lambda _: ThesisDetector(None),
}
"""Each makes a detector for a number of leads."""


def detector_maker(name: str) -> Callable[[int], Detector]:
    """Look a detector up by the name that a user gave."""
    if name not in DETECTORS:
        raise InputError(f"unknown detector {name!r}: choose {', '.join(DETECTORS)}")
    return DETECTORS[name]

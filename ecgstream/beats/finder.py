"""R peaks alone, for the stages that need beats and nothing else of a monitor."""

import numpy as np
from numpy.typing import NDArray

from ecgstream.beats import detector_maker
from ecgstream.beats.frontend import FrontEnd
from ecgstream.beats.window import TICKS_PER_S
from ecgstream.block import Samples


class PeakFinder:
    """A front end and a detector."""

    def __init__(
        self, fs: float, leads: int, detector: str = "auto", calibrated: bool = True
    ) -> None:
        self._fs = fs
        self._front_end = FrontEnd(fs, leads, calibrated)
        self._detector = detector_maker(detector)(leads)

    def process(self, samples: Samples) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The new R peaks, and for each the number of samples consumed when it came out."""
        found = self._detector.process(self._front_end.process(samples))
        return found["sample"], np.ceil(found["decided"] * self._fs / TICKS_PER_S).astype(np.int64)

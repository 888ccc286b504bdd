"""Keeps the network's mistakes from looking like a pause, or like a beat in a standstill.

A QRS complex that it took for noise is given back. The monitor's detector says where the beats are.
Motion can fool that too, so the signal there must also look like earlier beats. What comes back is
the signal itself, never a stored beat.
"""

from collections import deque

import numpy as np

from ecgstream.beats.finder import PeakFinder
from ecgstream.denoise.auto.bands import HOP, WINDOW, Array, split
from ecgstream.denoise.windowed import Trace, WindowLayout

# These values were tuned on records of DS2 with nstdb noise (docs/denoising.md).
_REACH = 32  # samples to either side of the peak, 89 ms
_SLACK = 8  # how far noise may move the detector's peak
_RAMP = 12
_SHARP_GAINS = np.array([0, 0, 0, 0.15, 0.6, 1, 1, 0.5], dtype=np.float32)
"""By band. Motion has little power above 18 Hz."""
_KNOWN_BEATS = 40
_RECOGNISED = 0.35  # of a beat's sharp part, kept by the network, makes it a known one
_LEAST_MATCHES = 2
_ALIKE = 0.6  # a correlation
_SIZES = (0.6, 1.8)  # of a known beat's
_SMALLEST_KNOWN = 0.3  # of the median; what is left of noise in a standstill is smaller
_CUT, _WHOLE = 0.6, 0.8  # of its height: under the first all comes back, over the second nothing
_BLIP = 0.3  # of the known beats' height
_ALONE = 0.5  # of a blip's height, which nothing around it reaches
_BLIP_REACH, _ALONE_REACH = 120, 720  # samples: 0.33 and 2 s

_SPAN = np.arange(-_REACH, _REACH + 1)
_TAPER = np.sin(np.pi / 2 * np.minimum((_REACH - np.abs(_SPAN)) / _RAMP, 1)) ** 2


class BeatGuard:
    """Takes the successive windows of one lead."""

    def __init__(self, fs: float, layout: WindowLayout) -> None:
        self._finder = PeakFinder(fs, 1)
        self._layout = layout
        self._consumed = 0
        self._peaks: deque[int] = deque(maxlen=_KNOWN_BEATS)
        self._known: deque[Array] = deque(maxlen=_KNOWN_BEATS)
        self._heights: deque[float] = deque(maxlen=_KNOWN_BEATS)

    def correct(self, window: Trace, signal: Array, estimated: Array) -> Array:
        """The estimate, corrected. ``signal`` is the window at the network's rate."""
        given, kept = _SHARP_GAINS @ split(signal), _SHARP_GAINS @ split(estimated)
        peaks, ahead = self._find_peaks(window), []
        for peak in peaks:
            at = peak + _SPAN
            if peak >= HOP and kept[at] @ given[at] > _RECOGNISED * (given[at] @ given[at]):
                # Windows overlap, so a beat is stored only when it passes the second hop.
                if peak < 2 * HOP:
                    self._known.append(kept[at] * _TAPER)
                    self._heights.append(float(np.ptp(estimated[at])))
                else:
                    ahead.append(kept[at] * _TAPER)
        known, restored = np.array([*self._known, *ahead]), self._without_blip(estimated)
        for peak in peaks if len(known) >= _LEAST_MATCHES else ():
            at = peak + _SPAN
            removed = signal[at] - restored[at]
            drift = np.linspace(removed[:_RAMP].mean(), removed[-_RAMP:].mean(), len(at))
            restored[at] += _share_to_restore(peak, given, kept, known) * _TAPER * (removed - drift)
        return restored

    def _without_blip(self, estimated: Array) -> Array:
        """Fade out a small wave that stands alone on a flat line: it is what is left of a jolt."""
        size = np.abs(estimated)
        top = 2 * HOP + int(size[2 * HOP : -HOP // 2].argmax())
        distance = np.abs(np.arange(WINDOW) - top)
        around = size[(distance > _BLIP_REACH) & (distance < _ALONE_REACH)]
        is_small = bool(self._heights) and size[top] < _BLIP * np.median(self._heights)
        if not (is_small and around.max() < _ALONE * size[top]):
            return estimated.copy()
        return np.asarray(estimated * np.clip(2 * distance / _BLIP_REACH - 1, 0, 1), np.float32)

    def _find_peaks(self, window: Trace) -> list[int]:
        """The R peaks in the window, at the network's rate."""
        new = window[-self._layout.hop :] if self._consumed else window[self._layout.past :]
        self._consumed += len(new)
        self._peaks.extend(self._finder.process(np.ascontiguousarray(new[:, None]))[0].tolist())
        first, margin = self._consumed - len(window), _REACH + _SLACK
        peaks = (round((peak - first) * WINDOW / len(window)) for peak in self._peaks)
        return [peak for peak in peaks if margin <= peak < WINDOW - margin]


def _share_to_restore(peak: int, given: Array, kept: Array, known: Array) -> float:
    """Nothing, unless the given signal matches known beats, and little of that was kept."""
    norms = np.linalg.norm(known, axis=1)
    places = peak + np.arange(-_SLACK, _SLACK + 1)[:, None] + _SPAN
    waves = given[places] * _TAPER
    along = waves @ known.T / norms
    shift = along.argmax(axis=0)
    along = along.max(axis=0)
    matches = along > _ALIKE * np.linalg.norm(waves, axis=1)[shift]
    matches &= (along > _SIZES[0] * norms) & (along < _SIZES[1] * norms)
    matches &= norms > _SMALLEST_KNOWN * np.median(norms)
    if matches.sum() < _LEAST_MATCHES:
        return 0.0
    left = np.sum(kept[places[shift]] * _TAPER * known, axis=1) / norms
    height = np.median(left[matches] / along[matches])
    return float(np.clip((_WHOLE - height) / (_WHOLE - _CUT), 0, 1))

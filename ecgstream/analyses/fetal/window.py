"""The last seconds of the abdominal leads, made ready for analysis.

A window is analysed as a whole, so its filters have no phase shift. Whatever the source's rate,
it comes out at ``FS_HZ``, with one row a lead.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ecgstream.block import Samples
from ecgstream.dsp.jit import kernel

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

FS_HZ = 500.0
TINY_MV2 = 1e-12
"""A power far below any converter's step, which keeps a silent lead from dividing by zero."""
NO_BEATS: Indices = np.empty(0, dtype=np.int64)
# The values in this file were chosen on adfecgdb, cinc2013 and degraded copies (docs/fetal.md).
BRIDGED_S = 0.03
"""Invalid samples up to this long, such as a clipped R peak, are filled in."""
STUCK_S = 0.25
"""A lead that repeats one value for this long is dead or at its rail."""
LARGEST_MV = 1e9
"""Anything larger is no measurement, and counts as invalid."""

_BAND_HZ = (3.0, 110.0)
_TOP_HZ = 130.0
# Near the Nyquist frequency, aliases make each of the mother's QRS complexes differ with its place
# between the samples. They cannot be cancelled, and would pass for a faint heart.
_UNALIASED = 0.42  # of the source's rate
_PAD_S = 0.5
_MAINS_HZ = (50.0, 60.0, 100.0, 120.0)
_HUM_REACH_HZ = 0.6
_HUM_RATIO = 4.0  # the power at a mains frequency over the median around it
_NOTCH_HZ = 1.2
_SETTLING_S = 0.06


def span(seconds: float) -> int:
    """A time as a number of a window's samples."""
    return round(seconds * FS_HZ)


def within(positions: Indices, n: int) -> Indices:
    """The positions that lie in a signal of ``n`` samples."""
    return positions[(positions >= 0) & (positions < n)]


@dataclass(frozen=True, slots=True, eq=False)
class AbdominalWindow:
    """Band-passed leads, shape (leads, n), zero where they are not ``valid``."""

    signal: Floats
    valid: Mask
    start: int
    """The source's index of the first sample."""
    step: float
    """Source samples to one of the window's."""
    top_hz: float
    """The highest frequency that can be trusted."""

    def to_source(self, positions: Indices) -> Indices:
        """The source's indices of these positions."""
        return np.asarray(self.start + np.rint(positions * self.step), dtype=np.int64)

    def to_source_rate(self, series: Floats, n: int) -> Floats:
        """One of the window's series at the source's ``n`` samples."""
        return np.interp(np.arange(n) / self.step, np.arange(len(series)), series)

    def from_source(self, samples: Indices) -> Indices:
        """The positions of those of the source's indices that lie in the window."""
        positions: Indices = np.rint((samples - self.start) / self.step).astype(np.int64)
        return within(positions, self.signal.shape[1])


def prepare(samples: Samples, start: int, fs: float) -> AbdominalWindow:
    """Bridge the gaps, remove the baseline and any mains hum, and resample."""
    leads = np.array(samples.T, order="C")
    valid = np.ones(leads.shape, dtype=np.bool_)
    for lead, usable in zip(leads, valid, strict=True):
        _bridge(lead, usable, round(BRIDGED_S * fs), round(STUCK_S * fs), round(_SETTLING_S * fs))

    n = leads.shape[1]
    padded = _continue_round(leads, fft.next_fast_len(n + 2 * round(_PAD_S * fs), real=True))
    size = fft.next_fast_len(round(padded.shape[1] * FS_HZ / fs), real=True)
    step = padded.shape[1] / size
    spectrum = fft.rfft(padded)[:, : size // 2 + 1]
    hz = np.arange(spectrum.shape[1]) * fs / padded.shape[1]
    spectrum *= _band_gain(hz, *_BAND_HZ) * _notch_gain(hz, spectrum) / step

    kept = (np.arange(int((n - 1) / step) + 1) * step).astype(np.int64)
    valid = valid.take(kept, axis=1)
    signal = fft.irfft(spectrum, size)[:, : len(kept)] * valid
    return AbdominalWindow(signal, valid, start, step, min(_TOP_HZ, _UNALIASED * fs))


def band_pass(signal: Floats, low_hz: float, high_hz: float) -> Floats:
    """Filter the rows of a window's signal, without phase shift."""
    n = signal.shape[-1]
    size = fft.next_fast_len(n + span(_PAD_S), real=True)
    gain = _band_gain(fft.rfftfreq(size, 1 / FS_HZ), low_hz, high_hz)
    return np.ascontiguousarray(fft.irfft(fft.rfft(signal, size) * gain, size)[..., :n])


def _band_gain(hz: Floats, low_hz: float, high_hz: float) -> Floats:
    """The gain of second-order Butterworth filters run forwards and backwards."""
    rising, falling = np.square(np.square(hz / low_hz)), np.square(np.square(hz / high_hz))
    return np.asarray(rising / (1 + rising) / (1 + falling))


def _notch_gain(hz: Floats, spectrum: NDArray[np.complex128]) -> Floats:
    """Notches at those mains frequencies that stand out of any lead's spectrum."""
    gain = np.ones(len(hz))
    for mains_hz in _MAINS_HZ:
        near = slice(*np.searchsorted(hz, [mains_hz - 5, mains_hz + 5]))
        offset_hz = np.abs(hz[near] - mains_hz)
        on_line = offset_hz < _HUM_REACH_HZ
        if on_line.any():
            power = np.abs(spectrum[:, near]) ** 2
            if (power[:, on_line].mean(axis=1) > _HUM_RATIO * np.median(power, axis=1)).any():
                gain[near] *= 1 - np.exp(-((offset_hz / _NOTCH_HZ) ** 4))
    return gain


def _continue_round(leads: Floats, size: int) -> Floats:
    """Pad so that the end runs into the start with no step or kink for the FFT to ring on."""
    extra = size - leads.shape[1]
    mirrored = np.pad(leads, ((0, 0), (extra, extra)), mode="reflect", reflect_type="odd")
    fade = np.sin(np.linspace(0, np.pi / 2, extra)) ** 2
    return np.hstack([leads, mirrored[:, -extra:] * (1 - fade) + mirrored[:, :extra] * fade])


@kernel
def _bridge(lead: Floats, valid: Mask, bridged: int, stuck: int, settling: int) -> None:
    """Draw a line over each run of invalid or stuck samples, and mark the long runs."""
    n = len(lead)
    first = 0
    for i in range(1, n + 1):
        if i == n or lead[i] != lead[first]:
            if i - first >= stuck:
                lead[first:i] = np.nan
            first = i
    good = -1
    for i in range(n + 1):
        if i < n and not abs(lead[i]) < LARGEST_MV:
            continue
        if i - good > 1:
            right = lead[i] if i < n else (lead[good] if good >= 0 else 0.0)
            left = lead[good] if good >= 0 else right
            for j in range(good + 1, i):
                lead[j] = left + (right - left) * (j - good) / (i - good)
            if i - good > bridged:
                valid[max(good - settling, 0) : i + settling] = False
        good = i

"""From a preset and a sample rate to second-order sections. Results are cached and shared."""

from functools import lru_cache
from typing import Any, Literal, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgstream.filters.presets import Family, Filter, Preset

Sections: TypeAlias = NDArray[np.float64]
"""One row a second-order section, as SciPy has them: b0 b1 b2 1 a1 a2."""

_ZerosPolesGain: TypeAlias = tuple[Any, Any, Any]

_NO_SECTIONS: Sections = np.empty((0, 6))
_HIGHEST_CORNER = 0.98  # of the Nyquist frequency; a low-pass above it has nothing to remove


@lru_cache(maxsize=128)
def band_sections(preset: Preset, fs: float) -> Sections:
    """The high-pass and the low-pass. A corner that the rate cannot hold is left out."""
    parts = [_NO_SECTIONS]
    if preset.highpass:
        parts.append(_design(preset.highpass, "highpass", (preset.highpass.hz,), fs))
    if preset.lowpass and preset.lowpass.hz < _HIGHEST_CORNER * fs / 2:
        parts.append(_design(preset.lowpass, "lowpass", (preset.lowpass.hz,), fs))
    return np.concatenate(parts)


@lru_cache(maxsize=128)
def notch_sections(preset: Preset, fs: float, mains_hz: float) -> Sections:
    """A notch on the mains frequency, and on each harmonic up to the Nyquist frequency."""
    if preset.notch is None:
        return _NO_SECTIONS
    parts = [_NO_SECTIONS]
    for harmonic in range(1, preset.harmonics + 1):
        centre_hz, reach_hz = harmonic * mains_hz, harmonic * preset.notch.hz
        room_hz = fs / 2 - centre_hz
        if room_hz > 2 * reach_hz:
            edges_hz = (centre_hz - reach_hz, centre_hz + reach_hz)
            parts.append(_design(preset.notch, "bandstop", edges_hz, fs))
        elif room_hz >= 0:  # the notch meets its own mirror image, and becomes a low-pass
            parts.append(_design(preset.notch, "lowpass", (centre_hz - reach_hz,), fs))
    return np.concatenate(parts)


def frequency_response(sections: Sections, hz: ArrayLike, fs: float) -> NDArray[np.complex128]:
    """The complex gain at each frequency."""
    delays = np.exp(-2j * np.pi / fs * np.outer(np.asarray(hz), np.arange(3)))
    gains = (delays @ sections[:, :3].T) / (delays @ sections[:, 3:].T)
    return np.asarray(gains.prod(axis=1))


def group_delay_s(sections: Sections, hz: ArrayLike, fs: float) -> NDArray[np.float64]:
    """The group delay at each frequency. It has no meaning where the gain is zero."""
    step_hz = 1e-5
    below = frequency_response(sections, np.subtract(hz, step_hz / 2), fs)
    above = frequency_response(sections, np.add(hz, step_hz / 2), fs)
    return np.asarray(np.angle(below * above.conj()) / (2 * np.pi * step_hz))


def _design(
    spec: Filter,
    kind: Literal["highpass", "lowpass", "bandstop"],
    edges_hz: tuple[float, ...],
    fs: float,
) -> Sections:
    from scipy import signal

    analog = _prototype(spec)
    if spec.edge_db is not None:
        analog = signal.lp2lp_zpk(*analog, 1 / _first_crossing(analog, spec.edge_db))
    warped = np.tan(np.pi * np.array(edges_hz) / fs)
    if kind == "bandstop":
        analog = signal.lp2bs_zpk(*analog, np.sqrt(warped.prod()), warped[1] - warped[0])
    elif kind == "highpass":
        analog = signal.lp2hp_zpk(*analog, warped[0])
    else:
        analog = signal.lp2lp_zpk(*analog, warped[0])
    digital: _ZerosPolesGain = signal.bilinear_zpk(*cast(_ZerosPolesGain, analog), fs=0.5)
    return np.asarray(signal.zpk2sos(*digital), dtype=np.float64)


def _prototype(spec: Filter) -> _ZerosPolesGain:
    """The analog low-pass whose edge, by the family's own habit, is at 1 rad/s."""
    from scipy import signal

    match spec.family:
        case Family.BUTTERWORTH:
            return signal.buttap(spec.order)
        case Family.CHEBYSHEV1:
            return signal.cheb1ap(spec.order, spec.ripple_db)
        case Family.CHEBYSHEV2:
            return signal.cheb2ap(spec.order, spec.stop_db)
        case Family.ELLIPTIC:
            return signal.ellipap(spec.order, spec.ripple_db, spec.stop_db)


def _first_crossing(analog: _ZerosPolesGain, loss_db: float) -> float:
    """The lowest angular frequency with this loss. Ripple may make more, so it zooms on a grid."""
    from scipy import signal

    below, above = 1e-3, 1e3
    for _ in range(3):
        omega = np.geomspace(below, above, 2000)
        gains = np.abs(signal.freqs_zpk(*analog, omega)[1])
        first = max(int(np.argmax(gains <= 10 ** (-loss_db / 20))), 1)
        below, above = omega[first - 1], omega[first]
    return float(above)

"""The detection function, the traces behind it, and its peaks, which are the candidate beats."""

from typing import NamedTuple

import numpy as np

from ecgstream.beats.window import (
    TICKS_PER_S,
    SignalWindow,
    Trace,
    Traces,
    filter_new,
    is_peak,
    new_trace_buffer,
    ticks,
)
from ecgstream.dsp.jit import kernel, subkernel
from ecgstream.dsp.sliding import SlidingBuffer

# The lengths and widths here are our choice, to suit a QRS. The networks were trained with them.
SLOPE_LAG_TICKS = 4
ENERGY_LAG_TICKS = 6
_CANDIDATE_SPACING_TICKS = 6
PEAK_LAG_TICKS = ENERGY_LAG_TICKS + _CANDIDATE_SPACING_TICKS
"""How many ticks must follow a column before it is known whether it is a candidate."""
_BACKGROUND_GAIN = np.float32(1 / ticks(1.5))
_TINY = np.float32(1e-9)


def _gaussian_wavelet(order: int, width_s: float) -> Trace:
    """The first or second derivative of a Gaussian, with unit energy."""
    t = np.arange(-SLOPE_LAG_TICKS, SLOPE_LAG_TICKS + 1) / TICKS_PER_S / width_s
    taps = (-t if order == 1 else 1 - t**2) * np.exp(-(t**2) / 2)
    taps -= taps.mean()
    return np.asarray(taps / np.linalg.norm(taps), dtype=np.float32)


# Pan and Tompkins' slope peaks on the flanks of a wave and a Mexican-hat wavelet on its tip, so
# together they give one smooth peak for each complex, of either polarity.
_SLOPE_TAPS = _gaussian_wavelet(1, 0.010)
_WAVELET_TAPS = _gaussian_wavelet(2, 0.014)
_SMOOTHING_TAPS = (np.array([1, 2, 2, 2, 1]) / 8).astype(np.float32)


class Evidence(NamedTuple):
    """Traces whose columns line up with a window's."""

    slope: Traces
    power: Traces
    energy: Traces
    """The root of the smoothed power of slope and wavelet."""
    background: Traces
    """The slow mean of the energy."""
    detection_function: Traces
    """One row: how far the leads together stand above their backgrounds."""
    scale: Traces
    """One row: the sum of those backgrounds."""


def new_evidence_buffer(leads: int) -> SlidingBuffer:
    """Room for all the traces of the evidence."""
    return new_trace_buffer(4 * leads + 2)


@kernel
def extend_evidence(window: SignalWindow, traces: Traces) -> Evidence:
    """Extend the evidence, which is held in ``traces``, over a window's new ticks."""
    leads = len(window.clean)
    evidence = Evidence(
        traces[:leads],
        traces[leads : 2 * leads],
        traces[2 * leads : 3 * leads],
        traces[3 * leads : 4 * leads],
        traces[4 * leads : 4 * leads + 1],
        traces[4 * leads + 1 :],
    )
    for lead in range(leads):
        _extend_lead(window, evidence, lead)
    # The backgrounds only weigh the leads. As they grow from nothing, they must not tilt the peaks.
    detection_function = evidence.detection_function[0, window.first : window.stop]
    scale = evidence.scale[0, window.first : window.stop]
    for tick in range(len(scale)):
        detection_function[tick] *= scale[tick] * scale[tick]
    return evidence


@subkernel
def _extend_lead(window: SignalWindow, evidence: Evidence, lead: int) -> None:
    first, stop = window.first, window.stop
    filter_new(window, window.clean[lead], _SLOPE_TAPS, evidence.slope[lead])
    filter_new(window, window.clean[lead], _WAVELET_TAPS, evidence.power[lead])
    slope, power = evidence.slope[lead, first:stop], evidence.power[lead, first:stop]
    for tick in range(len(power)):
        power[tick] = power[tick] * power[tick] + slope[tick] * slope[tick]
    filter_new(window, evidence.power[lead], _SMOOTHING_TAPS, evidence.energy[lead])

    energy = evidence.energy[lead, first:stop]
    detection_function = evidence.detection_function[0, first:stop]
    background = evidence.background[lead, first:stop]
    for tick in range(len(energy)):
        energy[tick] = np.sqrt(energy[tick])
    level = evidence.background[lead, first - 1]
    for tick in range(len(energy)):
        level = (np.float32(1) - _BACKGROUND_GAIN) * level + _BACKGROUND_GAIN * (
            energy[tick] + _TINY
        )
        background[tick] = level
    # The background is taken from before the complex, which would otherwise flatten its own peak.
    earlier = evidence.background[lead, first - 2 * ENERGY_LAG_TICKS :]
    scale = evidence.scale[0, first:stop]
    for tick in range(len(energy)):
        level = earlier[tick] + np.float32(0.05) * energy[tick] + _TINY
        detection_function[tick] += (energy[tick] / level) * (energy[tick] / level)
        scale[tick] += level


@subkernel
def next_peak(evidence: Evidence, first: int, stop: int) -> int:
    """The first column from ``first`` on at which the detection function peaks, or ``stop``."""
    detection_function = evidence.detection_function[0, ENERGY_LAG_TICKS:]
    for column in range(first, stop):
        if is_peak(detection_function, column, _CANDIDATE_SPACING_TICKS):
            return column
    return max(first, stop)

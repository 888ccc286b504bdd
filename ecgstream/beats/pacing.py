"""Pace pulses, which are sought in the source's own samples.

A pulse lasts 2 ms at most, so what arrives is the amplifier's response to an impulse: a spike as
narrow as the bandwidth allows, perhaps with ringing or a tail. The tip of an R wave can be
as sharp, so width alone does not decide whether a beat is counted: the detector does.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ecgstream.beats.peaks import qrs_height
from ecgstream.beats.window import TICKS_PER_S, SignalWindow, extremes, raw_column, span, ticks
from ecgstream.dsp.jit import Structs, kernel, subkernel

# A width is the standard deviation of a bell curve that bends as sharply. A pulse through a 40 Hz
# amplifier has up to 5 ms, the sharpest tip of an R wave 3 ms, and a P wave 15 ms or more.
_NARROWER_THAN_ANY_QRS_S = 0.0023
_NARROWER_THAN_MOST_QRS_S = 0.0052
_NARROWER_THAN_P_WAVE_S = 0.008
# Our choices, made with the paced records of mitdb, ludb and the Challenge 2015 in view.
_STEP_S = 0.004
_REACH_S = 0.02
_TIMES_THE_MEAN_BEND = 5.0
_SHARE_OF_QRS = 0.2
_BEFORE_PEAK_TICKS, _AFTER_PEAK_TICKS = ticks(0.14), ticks(0.032)
_PULSE_TICKS, _WIDE_QRS_TICKS = ticks(0.04), ticks(0.096)


@subkernel
def bend_step(fs: float) -> int:
    """How many samples apart the three points of a bend are."""
    return max(round(_STEP_S * fs), 1)


@subkernel
def sharpest_bend(
    window: SignalWindow, lead: int, first: int, stop: int
) -> tuple[int, float, float]:
    """The largest second difference between two columns: its raw column, its size, and the mean."""
    step, start = bend_step(window.fs), raw_column(window, first)
    count, raw = raw_column(window, stop) - start, window.raw[lead, start - step :]
    middle, later = raw[step:], raw[2 * step :]
    at, largest, total = 0, 0.0, 0.0
    for index in range(count):
        bend = abs(raw[index] + later[index] - 2 * middle[index])
        total += bend
        if bend > largest:
            at, largest = index, bend
    return start + at, largest, total / count


@subkernel
def _narrowest_wave(
    window: SignalWindow, lead: int, first: int, stop: int
) -> tuple[int, float, float]:
    """Its column, height and width in seconds. The height is 0 if it is no sharper than noise."""
    at, bend, mean_bend = sharpest_bend(window, lead, first, stop)
    if bend <= _TIMES_THE_MEAN_BEND * mean_bend:
        return first, 0.0, np.inf
    reach = math.ceil(_REACH_S * window.fs)
    height = span(window.raw[lead], at - reach, at + reach + 1)
    neighbours = max(1 - bend / (2 * height), 1e-3)
    width_s = bend_step(window.fs) / window.fs / math.sqrt(-2 * math.log(neighbours))
    column = first + round((at - raw_column(window, first)) * TICKS_PER_S / window.fs)
    return column, height, width_s


@subkernel
def _is_paced(window: SignalWindow, lead: int, peak: int) -> bool:
    """A pulse, unlike the tip of an R wave, comes out of the baseline and opens a wide complex."""
    signal = window.clean[lead]
    pulse, height, width_s = _narrowest_wave(
        window, lead, peak - _BEFORE_PEAK_TICKS, peak + _AFTER_PEAK_TICKS
    )
    least = _SHARE_OF_QRS * qrs_height(signal, peak)
    if height <= least or width_s > _NARROWER_THAN_MOST_QRS_S:
        return False
    baseline = signal[pulse - _PULSE_TICKS]
    before = span(signal, pulse - 2 * _PULSE_TICKS, pulse - _PULSE_TICKS // 2)
    low, high = extremes(signal, pulse + _PULSE_TICKS + 1, pulse + _WIDE_QRS_TICKS)
    opens_a_complex = before < least and max(high - baseline, baseline - low) > 2 * least
    return bool(opens_a_complex or width_s < _NARROWER_THAN_ANY_QRS_S)


@kernel
def find_paced(window: SignalWindow, found: Structs) -> NDArray[np.bool_]:
    """For each detection, whether some lead shows a pace pulse at its start."""
    paced = np.zeros(len(found), np.bool_)
    for index in range(len(found)):
        latest = found[index].decided - _AFTER_PEAK_TICKS - _WIDE_QRS_TICKS
        for lead in range(len(window.clean)):
            paced[index] |= _is_paced(window, lead, min(found[index].tick, latest) - window.origin)
    return paced


@kernel
def bare_pulse_height(window: SignalWindow, lead: int, first: int, stop: int) -> float:
    """The height of a pace pulse between two columns that hold no QRS, or 0 if there is none."""
    _, height, width_s = _narrowest_wave(window, lead, first, stop)
    return height if width_s < _NARROWER_THAN_P_WAVE_S else 0.0

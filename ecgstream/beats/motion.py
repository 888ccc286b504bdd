"""How much of a lead is artefact, such as that of moving electrodes or of muscles.

What a heart makes either repeats itself between calm stretches or, in fibrillation, oscillates.
A small network weighs such signs from the last four seconds. It reads no beats, so that a detector
which is fooled cannot vouch for itself. Every feature is a ratio. The scales are our choice, and
the weights were trained on them, so give a feature that changes a new name.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgstream.beats.morphology import contrast
from ecgstream.beats.window import Trace, Traces, extremes, largest
from ecgstream.dsp.jit import Struct, Structs, struct_layout, subkernel, vector_subkernel
from ecgstream.dsp.network import Inputs, Layer, classify, new_inputs, series

WEIGHTS = Path(__file__).with_name("motion.npz")

_SECOND = (
    "is_seen",
    *series("rise_spread", 6),
    *series("slope_spread", 6),
    *series("bend_spread", 6),
    *series("band_ratio", 4),
    "calmest",
    *series("autocorrelation", 8),
    "second_repeats",
    "quarters_repeat",
    "strongest_quarter_repeats",
    "worst_quarter_repeats",
    "slope_vs_usual",
    "slope_vs_lasting",
    "slope_vs_second_before",
    "mean_slope_vs_usual",
)
_PER_SECOND, _SECONDS = len(_SECOND), 4
FEATURES = (*_SECOND, *series("earlier", (_SECONDS - 1) * _PER_SECOND))

_QUARTER_TICKS = 32
_TICKS = 4 * _QUARTER_TICKS
_SHORTEST_LAG_TICKS, _LAGS = 22, 288  # 340 to 24 bpm
_PAST_TICKS = _SHORTEST_LAG_TICKS + _LAGS - 1
_AUTOCORRELATION_TICKS = (3, 5, 7, 9, 12, 16, 20, 25)
_SPREAD_SHARES = (0.05, 0.12, 0.25, 0.5)
_USUAL_GAIN, _LASTING_GAIN = 0.15, 0.02
_TINY = np.float32(1e-12)

_LEAD = struct_layout(
    [
        ("features", "f4", len(FEATURES)),
        ("seconds", "i8"),
        ("last_slope", "f8"),
        ("usual_slope", "f8"),
        ("lasting_slope", "f8"),
        ("usual_mean_slope", "f8"),
    ]
)


class MotionState(NamedTuple):
    """What each lead did in the seconds before, and working space."""

    leads: Structs
    inputs: Inputs
    scratch: Traces


def new_motion_state(leads: int) -> MotionState:
    """The state before the first second."""
    scratch = np.zeros((5, _PAST_TICKS + _TICKS), np.float32)
    return MotionState(np.zeros(leads, _LEAD), new_inputs(FEATURES, 1), scratch)


@subkernel
def artefact_share(
    signal: Trace, stop: int, state: MotionState, lead: int, layers: tuple[Layer, ...]
) -> float:
    """At the end of each second: 0 for a clean lead, 0.5 if artefact is half as steep as a QRS."""
    describe_second(signal, stop, state, lead)
    state.inputs.lead_weights[0] = 1
    return classify(layers, state.inputs)


@subkernel
def describe_second(signal: Trace, stop: int, state: MotionState, lead: int) -> None:
    """Fill in the features of the second before a column, ahead of those of the seconds before."""
    known, row, features = state.leads[lead], state.inputs.named[0], state.inputs.features[0]
    slope, rise, bend = state.scratch[0], state.scratch[1, :_TICKS], state.scratch[2, :_TICKS]
    past, recent = signal[stop - len(slope) - 2 :], signal[stop - _TICKS - 8 :]
    for tick in range(len(slope)):
        slope[tick] = past[tick + 2] - past[tick]
    for tick in range(_TICKS):
        rise[tick] = recent[tick + 8] - recent[tick]
        bend[tick] = recent[tick + 8] - 2 * recent[tick + 7] + recent[tick + 6]
    own = slope[_PAST_TICKS:]
    top_rise, mean_rise = _describe_spread(rise, row.rise_spread[:])
    top_slope, mean_slope = _describe_spread(own, row.slope_spread[:])
    top_bend, mean_bend = _describe_spread(bend, row.bend_spread[:])
    row.band_ratio[0] = 3 * contrast(top_slope, 0.6 * top_rise)
    row.band_ratio[1] = 3 * contrast(top_bend, 0.5 * top_slope)
    row.band_ratio[2] = 3 * contrast(mean_slope, 0.4 * mean_rise)
    row.band_ratio[3] = 3 * contrast(mean_bend, 0.5 * mean_slope)
    calmest = top_slope
    for first in range(0, _TICKS, 8):
        calmest = min(calmest, largest(own, first, first + 8))
    row.is_seen, row.calmest = 1.0, contrast(calmest, 0.05 * top_slope)
    _describe_oscillation(rise, row.autocorrelation[:])
    _describe_repeats(state.scratch, row)
    _describe_level(known, top_slope, mean_slope, row)
    for index in range(len(row.earlier)):
        row.earlier[index] = known.features[index]
    for index in range(len(features)):
        known.features[index] = features[index]


@vector_subkernel
def _describe_spread(wave: Trace, out: Trace) -> tuple[float, float]:
    """How far below its largest magnitude a wave mostly stays. Gives that, and the mean."""
    top, total, power = np.float32(largest(wave, 0, _TICKS)) + _TINY, np.float32(0), np.float32(0)
    for tick in range(_TICKS):
        total += abs(wave[tick])
        power += (wave[tick] / top) * (wave[tick] / top)
    for index, share in enumerate(_SPREAD_SHARES):
        level, above = np.float32(share) * top, np.float32(0)
        for tick in range(_TICKS):
            above += np.float32(abs(wave[tick]) > level)
        out[index] = 2 * np.sqrt(above / _TICKS) - 1
    out[4] = 2 * contrast(float(total / _TICKS), float(0.15 * top))
    out[5] = 2 * contrast(float(power / _TICKS), 0.06)
    return float(top), float(total / _TICKS)


@vector_subkernel
def _describe_oscillation(wave: Trace, out: Trace) -> None:
    for index, lag in enumerate(_AUTOCORRELATION_TICKS):
        later, product, power = wave[lag:], np.float32(0), _TINY
        for tick in range(len(later)):
            product += wave[tick] * later[tick]
            power += wave[tick] * wave[tick] + later[tick] * later[tick]
        out[index] = 2 * product / power


@subkernel
def _describe_repeats(scratch: Traces, row: Struct) -> None:
    """How well the past holds the whole second, or each quarter at a lag of its own."""
    slope, misfits, whole = scratch[0], scratch[3, :_LAGS], scratch[4, :_LAGS]
    whole.fill(0)
    total_power = total_misfit = strongest_power = strongest = worst = float(_TINY)
    for first in range(0, _TICKS, _QUARTER_TICKS):
        misfits.fill(0)
        power = float(_TINY)
        for tick in range(first, first + _QUARTER_TICKS, 2):
            own, past = slope[_PAST_TICKS + tick], slope[tick:]
            power += own * own
            for lag in range(_LAGS):
                misfits[lag] += (own - past[lag]) * (own - past[lag])
        least = np.float32(power)
        for lag in range(_LAGS):
            whole[lag] += misfits[lag]
            least = min(least, misfits[lag])
        total_power, total_misfit = total_power + power, total_misfit + float(least)
        worst = max(worst, float(least))
        if power > strongest_power:
            strongest_power, strongest = power, float(least)
    row.second_repeats = contrast(0.2 * total_power, min(extremes(whole, 0, _LAGS)[0], total_power))
    row.quarters_repeat = contrast(0.1 * total_power, total_misfit)
    row.strongest_quarter_repeats = contrast(0.1 * strongest_power, strongest)
    row.worst_quarter_repeats = contrast(0.1 * strongest_power, worst)


@subkernel
def _describe_level(known: Struct, top_slope: float, mean_slope: float, row: Struct) -> None:
    row.slope_vs_usual = contrast(top_slope, known.usual_slope)
    row.slope_vs_lasting = contrast(top_slope, 0.3 * known.lasting_slope)
    row.slope_vs_second_before = contrast(top_slope, known.last_slope)
    row.mean_slope_vs_usual = contrast(mean_slope, known.usual_mean_slope)
    known.seconds += 1
    known.last_slope, gain = top_slope, max(_USUAL_GAIN, 1 / known.seconds)
    known.usual_slope += gain * (top_slope - known.usual_slope)
    known.usual_mean_slope += gain * (mean_slope - known.usual_mean_slope)
    known.lasting_slope += max(_LASTING_GAIN, 1 / known.seconds) * (top_slope - known.lasting_slope)

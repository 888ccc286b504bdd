"""Ventricular fibrillation and flutter: a steady oscillation, with no rest and no sharp QRS."""

from operator import mul

import numpy as np
from numpy.typing import NDArray

from ecgstream.beats.history import BeatHistory
from ecgstream.beats.window import TICKS_PER_S, SignalWindow, Trace, ticks
from ecgstream.dsp.jit import kernel, subkernel, vector_subkernel
from ecgstream.events import BeatKind, LeadState

# A logistic model, as ``python -m replay.training.fibrillation`` fits it on cudb. ``measure``
# gives the features in this order.
WEIGHTS = {
    "leakage": -10.61,
    "slope_evenness": 15.85,
    "frequency_distance": -4.72,
    "amplitude_evenness": 2.72,
    "bandwidth": 0.24,
}
_INTERCEPT = -9.58
# The smoothing of the log odds, and where an episode begins and ends. Tuned on cudb.
_GAIN = 0.5
_LEAST_ODDS, _MOST_ODDS = -5.0, 3.0
_BEGINS_ODDS, _ENDS_ODDS = -1.5, -3.2
# Our choices: a smaller wave is asystole, and a lead this much smaller than the largest is dead.
_SMALLEST_MV = 0.04
_DEAD_SHARE = 0.15
# Our choices. One lead outvotes the others after so many seconds of plain fibrillation, unless
# the patient's known beats go on.
_LONE_LEAD_S, _LONE_LEAD_ODDS = 5, 0.0
_KNOWN_BEATS, _KNOWN_WITHIN_TICKS = 2, ticks(3.0)
_CONDUCTED = frozenset({BeatKind.NORMAL, BeatKind.SUPRAVENTRICULAR, BeatKind.PACED})

# What makes beats an organised rhythm. Chosen with cudb and the Challenge 2015 records in view.
_ORGANISED_BEATS = 3
_ORGANISED_WITHIN_TICKS = ticks(2.5)
_SURE_PROBABILITY = 0.98
_SAME_SHAPE_CORRELATION = 0.9
_FASTEST_TICKS = ticks(60 / 180)
_FASTEST_VENTRICULAR_TICKS = ticks(60 / 230)
_SLOW_PAIR_TICKS = ticks(0.75)
# Our choices for a monomorphic tachycardia. Flutter is usually put at 250 bpm and over.
_MONOMORPHIC_BEATS = 5
_MONOMORPHIC_SPREAD = 1.15

_POINTS = 188
"""Three seconds, at one point for every two ticks."""
_POINTS_PER_S = TICKS_PER_S / 2
_BASELINE_REACH = 12
_LONGEST_HALF_PERIOD = 30  # about 1 Hz
_TYPICAL_HZ = 5.0  # the usual dominant frequency of fibrillation
_TINY = 1e-12


class FibrillationDetector:
    """Judges the last three seconds of every lead, once a second."""

    def __init__(self, history: BeatHistory) -> None:
        self._history = history
        self._log_odds = _LEAST_ODDS
        self._is_fibrillating = False
        self._lone_lead_s = 0

    def update(self, window: SignalWindow, tick: int, states: tuple[LeadState, ...]) -> bool:
        """Whether the heart fibrillates, at the end of another second."""
        lowest = highest = _LEAST_ODDS
        if not self.is_ruled_out(tick):
            lowest, highest = _log_odds(window, tick, states)
        is_plain = highest > (_BEGINS_ODDS if self._is_fibrillating else _LONE_LEAD_ODDS)
        if is_plain and not self._shows_known_beats(tick):
            self._lone_lead_s = min(self._lone_lead_s + 1, 2 * _LONE_LEAD_S)
        else:
            self._lone_lead_s = max(self._lone_lead_s - 2, 0)
        # Fibrillation fills all leads and an artefact seldom does, but a loose lead shows neither.
        log_odds = highest if self._lone_lead_s >= _LONE_LEAD_S else lowest
        log_odds = min(max(log_odds, _LEAST_ODDS), _MOST_ODDS)
        self._log_odds += _GAIN * (log_odds - self._log_odds)
        threshold = _ENDS_ODDS if self._is_fibrillating else _BEGINS_ODDS
        self._is_fibrillating = self._log_odds > threshold
        return self._is_fibrillating

    def is_ruled_out(self, tick: int) -> bool:
        """Whether the last beats are recent, clear, of a known shape, and too slow for flutter."""
        beats = self._history.newest(_ORGANISED_BEATS)
        if len(beats) < _ORGANISED_BEATS or tick - beats[1].tick >= _ORGANISED_WITHIN_TICKS:
            return False
        if self._is_monomorphic():
            return True
        for qrs in beats:
            # A fast rhythm of ventricular beats has its own alarm, and keeps its rate.
            is_ventricular = qrs.ventricular_probability > 0.5
            if not (
                qrs.probability > _SURE_PROBABILITY
                and qrs.correlation > _SAME_SHAPE_CORRELATION
                and qrs.interval_ticks
                > (_FASTEST_VENTRICULAR_TICKS if is_ventricular else _FASTEST_TICKS)
            ):
                return False
        # Slow beats may be no more than the largest waves of a strong oscillation.
        return self._log_odds <= 0 or beats[0].tick - beats[2].tick <= _SLOW_PAIR_TICKS

    def _is_monomorphic(self) -> bool:
        """A regular tachycardia can be as smooth as a sine, but it has a rate, and its alarm."""
        beats = self._history.newest(_MONOMORPHIC_BEATS)
        intervals = [qrs.interval_ticks for qrs in beats[:-1]]
        return (
            min(intervals) > _FASTEST_VENTRICULAR_TICKS
            and max(intervals) < _MONOMORPHIC_SPREAD * min(intervals)
            and all(qrs.last_correlation > _SAME_SHAPE_CORRELATION for qrs in beats[:-1])
            and (beats[0].ventricular_probability > 0.5 or max(intervals) <= _FASTEST_TICKS + 1)
        )

    def _shows_known_beats(self, tick: int) -> bool:
        known = sum(
            tick - qrs.tick < _KNOWN_WITHIN_TICKS
            and qrs.beat.kind in _CONDUCTED
            and qrs.probability > _SURE_PROBABILITY
            and qrs.correlation > _SAME_SHAPE_CORRELATION
            for qrs in self._history.beats
        )
        return known >= _KNOWN_BEATS


def _log_odds(
    window: SignalWindow, tick: int, states: tuple[LeadState, ...]
) -> tuple[float, float]:
    """The lowest and the highest among the leads."""
    features, leads = np.empty(len(WEIGHTS)), []
    for lead, state in enumerate(states):
        if state in (LeadState.GOOD, LeadState.HUM):
            size = measure(window.clean[lead], tick - window.origin + 1, features)
            terms = map(mul, WEIGHTS.values(), features.tolist())
            leads.append((size, sum(terms, _INTERCEPT)))
    smallest, largest = _SMALLEST_MV * window.calibrated, max(leads, default=(0.0,))[0]
    if largest <= smallest:
        return _LEAST_ODDS, _LEAST_ODDS
    lowest = min(log_odds for size, log_odds in leads if size > _DEAD_SHARE * largest)
    return lowest, max(log_odds for size, log_odds in leads if size > smallest)


@kernel
def measure(signal: Trace, stop: int, features: NDArray[np.float64]) -> float:
    """Fill in the features of one lead, and give its mean magnitude."""
    points = np.empty((2, _POINTS + 2 * _BASELINE_REACH), np.float32)
    wave = points[1, :_POINTS]
    _remove_baseline(signal[stop - 2 * points.shape[1] : stop], points[0], wave)
    size, power, slope, slope_power, curvature = _moments(wave)
    radians = slope / size
    half_period = min(max(round(np.pi / (radians + _TINY)), 1), _LONGEST_HALF_PERIOD)
    features[0] = _leakage(wave, half_period)
    features[1] = slope / np.sqrt(slope_power)  # near 0.9 for a sine, and low for separate beats
    features[2] = np.log(radians * _POINTS_PER_S / (2 * np.pi * _TYPICAL_HZ)) ** 2
    features[3] = size / np.sqrt(power)
    features[4] = np.log(curvature * size / slope**2)  # 0 for a sine, more if broadband
    return size


@subkernel
def _remove_baseline(signal: Trace, halved: Trace, wave: Trace) -> None:
    """Halve the rate, and take off the mean of the surrounding 0.4 s."""
    for point in range(len(halved)):
        halved[point] = (signal[2 * point] + signal[2 * point + 1]) / 2
    total = halved[: 2 * _BASELINE_REACH].sum()
    for point in range(len(wave)):
        total += halved[point + 2 * _BASELINE_REACH]
        wave[point] = halved[point + _BASELINE_REACH] - total / (2 * _BASELINE_REACH + 1)
        total -= halved[point]


@vector_subkernel
def _moments(wave: Trace) -> tuple[float, float, float, float, float]:
    """Mean magnitude and power of a wave and of its slope, and mean magnitude of its curvature."""
    size = power = slope = slope_power = curvature = np.float32(_TINY)
    count = len(wave) - 2
    for point in range(count):
        rise = wave[point + 1] - wave[point]
        size += abs(wave[point])
        power += wave[point] * wave[point]
        slope += abs(rise)
        slope_power += rise * rise
        curvature += abs(wave[point + 2] - wave[point + 1] - rise)
    each = 1 / count
    return (
        float(size) * each,
        float(power) * each,
        float(slope) * each,
        float(slope_power) * each,
        float(curvature) * each,
    )


@vector_subkernel
def _leakage(wave: Trace, half_period: int) -> float:
    """Kuo and Dillman's measure: a sine wave cancels itself half a period later."""
    later, earlier = wave[_LONGEST_HALF_PERIOD:], wave[_LONGEST_HALF_PERIOD - half_period :]
    left, whole = np.float32(0), np.float32(_TINY)
    for point in range(len(later)):
        left += abs(later[point] + earlier[point])
        whole += abs(later[point]) + abs(earlier[point])
    return float(left / whole)

"""The ``lossless`` codec: counts through an adaptive predictor, or else plain doubles."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ecgstream.codecs import rangecoder
from ecgstream.codecs.binary import FormatError, Reader, number
from ecgstream.codecs.rangecoder import (
    COUNT_CONTEXTS,
    Coder,
    Integers,
    code_signed,
    half_octaves,
    variable,
)
from ecgstream.codecs.settings import Lead, Settings, peak
from ecgstream.dsp.jit import kernel

_DECIMALS = range(3, 10)  # of a millivolt
_MAX_NUDGE = 8
_MAX_COUNT = 1 << 40
_ROUNDING_IN_COUNTS = 1e-6

# These values were chosen on DS1 and two paced records of mitdb (docs/compression.md).
_TAPS = 16
_WEIGHT_BITS = 16
_MAX_WEIGHT = 8 << _WEIGHT_BITS
_MAX_SLOPE = 1 << 20
_LEARNING_SHIFT = 6
_REGIMES = 3
_LEVELS = 16
_NUDGE_CONTEXT = _REGIMES * _LEVELS * COUNT_CONTEXTS
_CONTEXTS = rangecoder.blank_contexts(_NUDGE_CONTEXT + COUNT_CONTEXTS)


class _Form(IntEnum):
    """How counts become millivolts. A product and a quotient can differ in their last bit."""

    DOUBLES = 0
    TIMES_STEP = 1
    OVER_GAIN = 2
    NUDGED = 3
    """Over the gain, and then moved by a few units in the last place."""


class _Counted(NamedTuple):
    form: _Form
    scale: float
    counts: Lead
    nudges: Integers = np.zeros(0, np.int64)


def encode(samples: Lead, settings: Settings, step_mv: float | None) -> bytes:
    """Code samples as counts of ``step_mv``, or as decimals, if that is what they are."""
    counted = _as_converter_counts(samples, step_mv) or _as_decimals(samples)
    if counted is None:
        return bytes([_Form.DOUBLES]) + samples.astype("<f8").tobytes()
    coder = rangecoder.start_encoder(_CONTEXTS, 2 * len(samples))
    _code_counts(coder, counted.counts.astype(np.int64), counted.nudges)
    return bytes([counted.form]) + number(counted.scale) + rangecoder.finish_encoder(coder)


def decode(reader: Reader, count: int, bank: object = None) -> Lead:
    """The samples that ``encode`` was given."""
    form = reader.byte()
    if form == _Form.DOUBLES:
        samples = reader.array(np.float64, count)
        if reader.rest() or not np.isfinite(samples).all():
            raise FormatError("its plain samples are too many, or not finite")
        return samples
    scale = reader.number()
    if form > max(_Form) or not is_sane_scale(scale):
        raise FormatError("its counts have no valid scale")
    counts = np.zeros(count, np.int64)
    nudges = np.zeros(count if form == _Form.NUDGED else 0, np.int64)
    coder = rangecoder.start_decoder(_CONTEXTS, reader.rest())
    _code_counts(coder, counts, nudges)
    rangecoder.finish_decoder(coder)
    samples = counts.astype(np.float64)
    samples = samples * scale if form == _Form.TIMES_STEP else samples / scale
    if form == _Form.NUDGED:
        if np.abs(nudges).max() > _MAX_NUDGE or nudges[counts == 0].any():
            raise FormatError("its rounding is out of range")
        samples.view(np.int64)[:] += nudges
    return samples


def is_sane_scale(value: float) -> bool:
    """Whether a step or a gain keeps every 64-bit count finite."""
    return 1e-30 <= value <= 1e30


def counts_per_mv(step_mv: float) -> float:
    """The gain that a step was most likely derived from, free of the rounding of 1 / step."""
    return float(f"{1 / step_mv:.15g}")


def _as_converter_counts(samples: Lead, step: float | None) -> _Counted | None:
    """The counts are what was measured, so they need not carry the rounding of a conversion."""
    if not (step and is_sane_scale(step) and peak(samples) < _MAX_COUNT * step):
        return None
    counts, gain = np.rint(samples / step), counts_per_mv(step)
    if (counts / gain == samples).all():
        return _Counted(_Form.OVER_GAIN, gain, counts)
    if peak(counts * step - samples) <= _ROUNDING_IN_COUNTS * step:
        return _Counted(_Form.TIMES_STEP, step, counts)
    return None


def _as_decimals(samples: Lead) -> _Counted | None:
    """Numbers that were read from text, or rounded, and perhaps converted from another unit."""
    for gain in (10.0**decimals for decimals in _DECIMALS):
        if peak(samples) * gain >= _MAX_COUNT:
            break
        counts = np.rint(samples * gain)
        # Adding zero turns a negative zero into the one that a count gives.
        nudges = (samples + 0.0).view(np.int64) - (counts / gain + 0.0).view(np.int64)
        if not nudges.any():
            return _Counted(_Form.OVER_GAIN, gain, counts)
        if np.abs(nudges).max() <= _MAX_NUDGE and not samples[counts == 0].any():
            return _Counted(_Form.NUDGED, gain, counts, nudges)
    return None


@kernel
def _code_counts(coder: Coder, counts: Integers, nudges: Integers) -> None:
    """Predict each slope from those before it by normalised LMS, and code what is left.

    The baseline, the slow waves and the QRS each want different weights, so the size of the
    last two slopes picks one of three sets.
    """
    weights = np.zeros((_REGIMES, _TAPS), np.int64)
    for regime in range(_REGIMES):
        weights[regime, 0] = regime * 7 << _WEIGHT_BITS - 4
    slopes = np.zeros(_TAPS, np.int64)
    recent_miss = usual_miss = 64  # running means of the miss, in sixteenths of a count
    counts[0] = code_signed(coder, variable(0), variable(8), counts[0])
    for index in range(1, len(counts)):
        slope_size = 16 * abs(slopes[0] + slopes[1])
        regime = int(slope_size > 3 * usual_miss) + int(slope_size > 8 * usual_miss)
        weighted, energy = 0, _TAPS
        for tap in range(_TAPS):
            weighted += weights[regime, tap] * slopes[tap]
            energy += slopes[tap] * slopes[tap]
        expected = counts[index - 1] + (weighted + (1 << _WEIGHT_BITS - 1) >> _WEIGHT_BITS)
        level = half_octaves(recent_miss + usual_miss >> 3)
        context = (regime * _LEVELS + min(level, _LEVELS - 1)) * COUNT_CONTEXTS
        miss = code_signed(coder, context, max(level // 2 - 2, 0), counts[index] - expected)
        counts[index] = expected + miss

        slope = max(-_MAX_SLOPE, min(counts[index] - counts[index - 1], _MAX_SLOPE))
        pull = ((slope << _WEIGHT_BITS) - weighted << 8) // energy
        for tap in range(_TAPS - 1, -1, -1):
            weight = weights[regime, tap] + (pull * slopes[tap] >> 8 + _LEARNING_SHIFT)
            weights[regime, tap] = max(-_MAX_WEIGHT, min(weight, _MAX_WEIGHT))
            slopes[tap] = slopes[tap - 1] if tap else slope
        size = 16 * min(abs(miss), _MAX_COUNT)
        recent_miss += size - recent_miss >> 2
        usual_miss += size - usual_miss >> 5
    for index in range(len(nudges)):
        nudges[index] = code_signed(coder, variable(_NUDGE_CONTEXT), variable(0), nudges[index])

"""The ``lossless`` codec: converter counts through an adaptive predictor, or else plain doubles."""

from enum import IntEnum

import numpy as np

from ecgstream.codecs import rangecoder
from ecgstream.codecs.binary import FormatError, Reader, number
from ecgstream.codecs.rangecoder import COUNT_CONTEXTS, Coder, Integers, code_signed, half_octaves
from ecgstream.codecs.settings import Lead, Settings, peak
from ecgstream.jit import kernel

_MICROVOLT_MV = 0.001
_MAX_COUNT = 1 << 40
_ROUNDING_IN_COUNTS = 1e-6

_TAPS = 16
_WEIGHT_BITS = 16
_MAX_WEIGHT = 8 << _WEIGHT_BITS
_MAX_SLOPE = 1 << 20
_LEARNING_SHIFT = 6
_REGIMES = 3
_LEVELS = 16
_CONTEXTS = rangecoder.blank_contexts(_REGIMES * _LEVELS * COUNT_CONTEXTS)


class _Form(IntEnum):
    """How counts become millivolts. A product and a quotient can differ in their last bit."""

    DOUBLES = 0
    TIMES_STEP = 1
    OVER_GAIN = 2


def encode(samples: Lead, settings: Settings, step_mv: float | None) -> bytes:
    """Code samples as counts of ``step_mv`` or of a microvolt, if that is what they are."""
    for step in (step_mv, _MICROVOLT_MV):
        if step and is_sane_scale(step) and peak(samples) < _MAX_COUNT * step:
            counts = np.rint(samples / step)
            if scale := _scale(samples, counts, step, is_converter=step == step_mv):
                coder = rangecoder.start_encoder(_CONTEXTS, len(counts))
                _code_counts(coder, counts.astype(np.int64))
                return scale + rangecoder.finish_encoder(coder)
    return bytes([_Form.DOUBLES]) + samples.astype("<f8").tobytes()


def decode(reader: Reader, count: int, bank: object = None) -> Lead:
    """The samples that ``encode`` was given."""
    form = reader.byte()
    if form == _Form.DOUBLES:
        samples = reader.array(np.float64, count)
        if reader.rest() or not np.isfinite(samples).all():
            raise FormatError("its plain samples are too many, or not finite")
        return samples
    scale = reader.number()
    if form not in (_Form.TIMES_STEP, _Form.OVER_GAIN) or not is_sane_scale(scale):
        raise FormatError("its counts have no valid scale")
    counts = np.zeros(count, np.int64)
    coder = rangecoder.start_decoder(_CONTEXTS, reader.rest())
    _code_counts(coder, counts)
    rangecoder.finish_decoder(coder)
    return counts * scale if form == _Form.TIMES_STEP else counts / scale


def is_sane_scale(value: float) -> bool:
    """Whether a step or a gain keeps every 64-bit count finite."""
    return 1e-30 <= value <= 1e30


def counts_per_mv(step_mv: float) -> float:
    """The gain that a step was most likely derived from, free of the rounding of 1 / step."""
    return float(f"{1 / step_mv:.15g}")


def _scale(samples: Lead, counts: Lead, step: float, is_converter: bool) -> bytes | None:
    """The fields that turn these counts back into the samples, if any do."""
    gain = counts_per_mv(step)
    if (counts / gain == samples).all():
        return bytes([_Form.OVER_GAIN]) + number(gain)
    tolerance = _ROUNDING_IN_COUNTS * step if is_converter else 0.0
    if np.abs(counts * step - samples).max() <= tolerance:
        return bytes([_Form.TIMES_STEP]) + number(step)
    return None


@kernel
def _code_counts(coder: Coder, counts: Integers) -> None:
    """Predict each slope from those before it by normalised LMS, and code what is left.

    The baseline, the slow waves and the QRS each want different weights, so the steepness of the
    last two slopes picks one of three sets.
    """
    weights = np.zeros((_REGIMES, _TAPS), np.int64)
    for regime in range(_REGIMES):
        weights[regime, 0] = regime * 7 << _WEIGHT_BITS - 4
    slopes = np.zeros(_TAPS, np.int64)
    recent_miss = usual_miss = 64  # running means of the miss, in sixteenths of a count
    counts[0] = code_signed(coder, np.int64(0), np.int64(8), counts[0])
    for index in range(1, len(counts)):
        steepness = 16 * abs(slopes[0] + slopes[1])
        regime = int(steepness > 3 * usual_miss) + int(steepness > 8 * usual_miss)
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

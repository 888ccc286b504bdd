"""The ``wavelet`` codec: a CDF 9/7 transform, one uniform quantiser, and context-coded bands.

The inverse transform is integer lifting, so every machine decodes the same samples.
"""

from functools import partial
from itertools import accumulate
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ecgstream.codecs import lossless, rangecoder
from ecgstream.codecs.binary import FormatError, Reader, number
from ecgstream.codecs.fidelity import coarsest_step
from ecgstream.codecs.rangecoder import (
    COUNT_CONTEXTS,
    Coder,
    Integers,
    code_bit,
    code_bits,
    code_count,
    half_octaves,
    variable,
)
from ecgstream.codecs.settings import Lead, Settings, check_amplitude, peak
from ecgstream.dsp.jit import kernel, subkernel

Number = TypeVar("Number", np.int64, np.float64)

_FRACTION_BITS = 16
_ONE = 1 << _FRACTION_BITS
_LIFTS = (-103949, -3472, 57862, 29066)  # Daubechies and Sweldens' four steps, in 65536ths
_LOW_GAIN, _HIGH_GAIN = 57007, 75340  # make the synthesis nearly orthonormal

_MAX_LEVELS = 9
_LEAST_BAND = 8
_UNITS_PER_STEP = 256
_MAX_STEPS = 2.0**28
_LEAST_STEP_UV = 0.01
# Rounding a little towards zero saves more in bits than it costs in error.
# These values were chosen on DS1 and two paced records of mitdb (docs/compression.md).
_ONE_FROM, _ROUNDING = 0.62, 0.46
_NO_STEP = 0.0

_ACTIVITIES = 16
_SIGNS = 2 * 3**4
_BAND_CONTEXTS = _ACTIVITIES * COUNT_CONTEXTS + _SIGNS
_CONTEXTS = rangecoder.blank_contexts((_MAX_LEVELS + 1) * _BAND_CONTEXTS)


def encode(samples: Lead, settings: Settings, step_mv: float | None) -> bytes:
    """Code samples with the coarsest quantiser that meets the targets."""
    check_amplitude(samples)
    levels = min(_MAX_LEVELS, (len(samples) // _LEAST_BAND).bit_length())
    edges = _band_edges(len(samples), levels)
    coefficients = _analyse(samples, levels)
    quantised = partial(_quantise, coefficients)
    largest_uv = 1000 * peak(coefficients) + _LEAST_STEP_UV
    step_uv = coarsest_step(
        samples,
        settings,
        lambda step_uv: _synthesise(quantised(step_uv), edges, step_uv),
        (max(_LEAST_STEP_UV, largest_uv / _MAX_STEPS), 2 * largest_uv),
        slack=0.001,
    )
    if step_uv is None:
        return number(_NO_STEP) + lossless.encode(samples, settings, step_mv)
    values = quantised(step_uv)
    values[: edges[1]] = np.diff(values[: edges[1]], prepend=0)
    coder = rangecoder.start_encoder(_CONTEXTS, len(values))
    _code_bands(coder, values, edges)
    return number(step_uv) + bytes([levels]) + rangecoder.finish_encoder(coder)


def decode(reader: Reader, count: int, bank: object = None) -> Lead:
    """The samples as the quantised coefficients describe them."""
    step_uv = reader.number()
    if step_uv == _NO_STEP:
        return lossless.decode(reader, count)
    levels = reader.byte()
    if not lossless.is_sane_scale(step_uv) or levels > _MAX_LEVELS or count < 1 << levels:
        raise FormatError("its wavelet step or depth is out of range")
    edges = _band_edges(count, levels)
    values = np.zeros(count, np.int64)
    coder = rangecoder.start_decoder(_CONTEXTS, reader.rest())
    _code_bands(coder, values, edges)
    rangecoder.finish_decoder(coder)
    values[: edges[1]] = values[: edges[1]].cumsum()
    return _synthesise(values, edges, step_uv)


def _band_edges(count: int, levels: int) -> Integers:
    """Where the approximation and each detail band start, from coarse to fine, and the end."""
    sizes = accumulate(range(levels), lambda size, _: (size + 1) // 2, initial=count)
    return np.array([0, *reversed(list(sizes))], np.int64)


def _quantise(coefficients: Lead, step_uv: float) -> Integers:
    steps = np.abs(coefficients) * (1000 / step_uv)
    rounded = np.where(steps < 1, steps >= _ONE_FROM, np.floor(steps + _ROUNDING))
    return np.copysign(rounded, coefficients).astype(np.int64)


def _neighbour_sums(source: NDArray[Number], count: int, source_is_odd: bool) -> NDArray[Number]:
    """The sum of both neighbours of each sample of the other parity, mirrored at the ends."""
    padded = np.pad(source, (int(source_is_odd), 1), mode="edge")
    sums: NDArray[Number] = padded[:count] + padded[1 : count + 1]
    return sums


def _analyse(samples: Lead, levels: int) -> Lead:
    low, bands = samples, []
    for _ in range(levels):
        halves = [low[0::2].copy(), low[1::2].copy()]
        for step, lift in enumerate(_LIFTS):
            target, source = halves[1 - step % 2], halves[step % 2]
            target += lift / _ONE * _neighbour_sums(source, len(target), step % 2 == 1)
        low = halves[0] * (_ONE / _LOW_GAIN)
        bands.append(halves[1] * (_ONE / _HIGH_GAIN))
    return np.concatenate([low, *reversed(bands)])


def _synthesise(values: Integers, edges: Integers, step_uv: float) -> Lead:
    low, *bands = np.split(values * _UNITS_PER_STEP, edges[1:-1])
    for high in bands:
        halves = [_times(_LOW_GAIN, low), _times(_HIGH_GAIN, high)]
        for step, lift in reversed(list(enumerate(_LIFTS))):
            target, source = halves[1 - step % 2], halves[step % 2]
            target -= _times(lift, _neighbour_sums(source, len(target), step % 2 == 1))
        low = np.empty(len(low) + len(high), np.int64)
        low[0::2], low[1::2] = halves
    return low.astype(np.float64) * (step_uv / (1000 * _UNITS_PER_STEP))


def _times(factor: int, values: Integers) -> Integers:
    return factor * values + _ONE // 2 >> _FRACTION_BITS


@kernel
def _code_bands(coder: Coder, values: Integers, edges: Integers) -> None:
    """Code each value in the context of those before it in its band, and above it in the last."""
    for band in range(len(edges) - 1):
        here = values[edges[band] : edges[band + 1]]
        above = values[edges[band - 1] : edges[band]] if band > 1 else values[:0]
        first_context = band * _BAND_CONTEXTS
        last = second_last = usual = variable(0)
        for place in range(len(here)):
            parent = _at(above, place // 2)
            uncle = _at(above, place // 2 + (1 if place % 2 else -1))
            near = 4 * abs(last) + 2 * abs(second_last) + 3 * abs(parent) + 2 * abs(uncle)
            activity = half_octaves(near + (usual >> 6))
            context = first_context + min(activity, _ACTIVITIES - 1) * COUNT_CONTEXTS
            plain_bits = max(activity // 2 - 6, 0)
            value = code_count(coder, context, abs(here[place]) >> plain_bits) << plain_bits
            value |= code_bits(coder, plain_bits, abs(here[place]))
            signs = place % 2
            for neighbour in (last, second_last, parent, uncle):
                signs = 3 * signs + np.sign(neighbour) + 1
            context = first_context + _ACTIVITIES * COUNT_CONTEXTS + signs
            if value and code_bit(coder, context, here[place] < 0):
                value = -value
            usual += 256 * abs(value) - usual >> 4
            here[place], last, second_last = value, value, last


@subkernel
def _at(band: Integers, place: int) -> int:
    return band[place] if 0 <= place < len(band) else 0

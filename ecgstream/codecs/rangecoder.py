"""An integer range coder that runs in either direction.

Each ``code_*`` function takes a value and returns it. An encoder writes the value that it is given;
a decoder ignores it and returns the one that it reads. So a codec states its syntax once, and its
two directions cannot drift apart.

A coder is a single array, which is the cheapest thing to pass between kernels: its registers, then
the state of each adaptive context, then the coded bytes.
"""

from collections.abc import Callable
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from ecgstream.codecs.binary import FormatError
from ecgstream.dsp.jit import kernel, subkernel

Integers: TypeAlias = NDArray[np.int64]
Coder: TypeAlias = NDArray[np.int64]

variable = cast("Callable[[int], int]", np.int64)
"""Wraps a constant argument, for which numba would otherwise compile the kernel once more."""

PROBABILITY_BITS = 16
LEAST_PROBABILITY = 32
SYMBOL_BITS = 24
"""The frequencies of a table for ``code_symbol`` add up to at most 2 ** SYMBOL_BITS."""
COUNT_CONTEXTS = 14
"""The contexts that one ``code_count`` or ``code_signed`` takes."""

_LOW, _RANGE, _POSITION, _FIRST_BYTE, _DECODING, _REGISTERS = range(6)
_WINDOW_BYTES = 6
_WINDOW = 1 << 8 * _WINDOW_BYTES
_TOP_BYTE_SHIFT = 8 * (_WINDOW_BYTES - 1)
_ONE = 1 << PROBABILITY_BITS
_SEEN_BITS = 8
_MOST_SEEN = (1 << _SEEN_BITS) - 1
_MAX_ESCAPE_BITS = 44
_MAX_BYTES_A_VALUE = 48


def contexts(zero_probabilities: NDArray[np.integer], seen: int) -> Integers:
    """Contexts that start from these probabilities, as if learnt from ``seen`` bits each."""
    return zero_probabilities.astype(np.int64) << _SEEN_BITS | seen


def blank_contexts(count: int) -> Integers:
    """Contexts that expect nothing."""
    return contexts(np.full(count, _ONE // 2), seen=2)


def learnt(coder: Coder) -> tuple[Integers, Integers]:
    """Each context's probability of a zero, and from how many bits it has learnt that."""
    return np.divmod(coder[_REGISTERS : coder[_FIRST_BYTE]], 1 << _SEEN_BITS)


def start_encoder(initial: Integers, values: int) -> Coder:
    """A coder with room for this many values, however badly they compress."""
    return _start(initial, _MAX_BYTES_A_VALUE * (values + 2))


def finish_encoder(coder: Coder) -> bytes:
    """The coded bytes."""
    return _flush(coder).tobytes()


def start_decoder(initial: Integers, data: bytes) -> Coder:
    """A coder that reads ``data``, and zeros after its end."""
    return _start_reading(initial, np.frombuffer(data, np.uint8))


def finish_decoder(coder: Coder) -> None:
    """Check that the values took exactly the bytes that were there."""
    if coder[_POSITION] - _WINDOW_BYTES + 1 != len(coder):
        raise FormatError("its coded samples do not match their stated count")


@kernel
def _start(initial: Integers, capacity: int) -> Coder:
    first_byte = _REGISTERS + len(initial)
    coder = np.empty(first_byte + capacity, np.int64)
    coder[_LOW] = coder[_DECODING] = 0
    coder[_RANGE] = _WINDOW
    coder[_POSITION] = coder[_FIRST_BYTE] = first_byte
    for context in range(len(initial)):
        coder[_REGISTERS + context] = initial[context]
    return coder


@kernel
def _start_reading(initial: Integers, data: NDArray[np.uint8]) -> Coder:
    coder = _start(initial, len(data))
    for index in range(len(data)):
        coder[coder[_FIRST_BYTE] + index] = data[index]
    for index in range(_WINDOW_BYTES):
        coder[_LOW] = coder[_LOW] << 8 | (data[index] if index < len(data) else 0)
    coder[_POSITION] += _WINDOW_BYTES
    coder[_DECODING] = True
    return coder


@kernel
def _flush(coder: Coder) -> NDArray[np.uint8]:
    # The range always holds a multiple of the top byte's weight, so one byte ends the stream.
    _narrow(coder, -coder[_LOW] % (1 << _TOP_BYTE_SHIFT), (1 << _TOP_BYTE_SHIFT) - 1)
    data = np.empty(coder[_POSITION] - coder[_FIRST_BYTE], np.uint8)
    carry = 0
    for index in range(len(data) - 1, -1, -1):
        carry += coder[coder[_FIRST_BYTE] + index]
        data[index] = carry & 0xFF
        carry >>= 8
    return data


@subkernel
def _narrow(coder: Coder, offset: int, size: int) -> None:
    """Keep ``size`` of the range from ``offset``. Carries wait in the bytes for ``_flush``."""
    decoding = coder[_DECODING]
    low = coder[_LOW] - offset if decoding else coder[_LOW] + offset
    while size < 1 << _TOP_BYTE_SHIFT:
        position = coder[_POSITION]
        if decoding:
            low = (low << 8 | (coder[position] if position < len(coder) else 0)) & (_WINDOW - 1)
        else:
            coder[position] = low >> _TOP_BYTE_SHIFT
            low = low << 8 & (_WINDOW - 1)
        coder[_POSITION] = position + 1
        size <<= 8
    coder[_LOW] = low
    coder[_RANGE] = size


@subkernel
def code_bit(coder: Coder, context: int, bit: bool) -> bool:
    """Code a bit at the odds that its context has learnt, and learn from it."""
    state = coder[_REGISTERS + context]
    zero, seen = state >> _SEEN_BITS, state & _MOST_SEEN
    split = (coder[_RANGE] >> PROBABILITY_BITS) * zero
    if coder[_DECODING]:
        bit = coder[_LOW] >= split
    if bit:
        zero = max(zero - zero // (seen + 2), LEAST_PROBABILITY)
    else:
        zero = min(zero + (_ONE - zero) // (seen + 2), _ONE - LEAST_PROBABILITY)
    coder[_REGISTERS + context] = zero << _SEEN_BITS | min(seen + 1, _MOST_SEEN)
    _narrow(coder, split if bit else 0, coder[_RANGE] - split if bit else split)
    return bit


@subkernel
def code_bits(coder: Coder, count: int, value: int) -> int:
    """Code the lowest ``count`` bits of a value at even odds, 16 at a time, the highest first."""
    coded = 0
    while count > 0:
        width = min(count, 16)
        count -= width
        share, largest = coder[_RANGE] >> width, (1 << width) - 1
        part = min(coder[_LOW] // share, largest) if coder[_DECODING] else value >> count & largest
        _narrow(coder, part * share, share)
        coded = coded << width | part
    return coded


@subkernel
def code_symbol(coder: Coder, cumulative: NDArray[np.int32], symbol: int) -> int:
    """Code a symbol by a fixed table, where entry ``s`` sums the frequencies before ``s``."""
    share = coder[_RANGE] >> SYMBOL_BITS
    if coder[_DECODING]:
        point = coder[_LOW] // share
        symbol, beyond = 0, len(cumulative) - 1
        while beyond - symbol > 1:
            middle = (symbol + beyond) // 2
            if cumulative[middle] <= point:
                symbol = middle
            else:
                beyond = middle
    frequency = cumulative[symbol + 1] - cumulative[symbol]
    _narrow(coder, share * cumulative[symbol], share * frequency)
    return symbol


@subkernel
def code_count(coder: Coder, context: int, value: int) -> int:
    """Code a value from zero up: in adaptive unary while small, then as an Elias gamma code."""
    for count in range(COUNT_CONTEXTS):
        if not code_bit(coder, context + count, value > count):
            return count
    excess = value - COUNT_CONTEXTS + 1
    width = variable(0)
    while width < _MAX_ESCAPE_BITS and code_bits(coder, variable(1), min(excess >> width + 1, 1)):
        width += 1
    return int((1 << width) + code_bits(coder, width, excess) + COUNT_CONTEXTS - 1)


@subkernel
def code_signed(coder: Coder, context: int, plain_bits: int, value: int) -> int:
    """Code a magnitude whose lowest ``plain_bits`` are not worth modelling, then its sign."""
    magnitude = code_count(coder, context, abs(value) >> plain_bits) << plain_bits
    magnitude |= code_bits(coder, plain_bits, abs(value))
    if magnitude and code_bits(coder, variable(1), 1 if value < 0 else 0):
        return -magnitude
    return magnitude


@subkernel
def half_octaves(value: int) -> int:
    """A coarse logarithm for choosing contexts: 0, 1, 2, 3, 4, 4, 5, 5, 6, 6, 6, 6, 7 ..."""
    halvings = 0
    while value > 3:
        value >>= 1
        halvings += 1
    return 2 * halvings + value

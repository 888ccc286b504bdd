"""How each uncompressed signal format packs samples into bytes."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Counts: TypeAlias = NDArray[np.int64]
DIFFERENCES = 8


class Packing(NamedTuple):
    """``unpack`` turns whole groups, of so many bytes and samples each, into counts."""

    bits: int
    group_bytes: int
    group_samples: int
    unpack: Callable[[bytes], Counts]


def _plain(dtype: str, zero: int = 0) -> Callable[[bytes], Counts]:
    return lambda data: np.frombuffer(data, dtype).astype(np.int64) - zero


def _groups(data: bytes, dtype: str, width: int) -> Counts:
    return np.frombuffer(data, dtype).astype(np.int64).reshape(-1, width).T


def _signed(bits: int, *columns: Counts) -> Counts:
    sign = 1 << (bits - 1)
    return ((np.column_stack(columns).ravel() & (2 * sign - 1)) ^ sign) - sign


def _unpack_24(data: bytes) -> Counts:
    low, middle, high = _groups(data, "u1", 3)
    return _signed(24, low | middle << 8 | high << 16)


def _unpack_212(data: bytes) -> Counts:
    first, shared, second = _groups(data, "u1", 3)
    return _signed(12, first | shared << 8, second | shared >> 4 << 8)


def _unpack_310(data: bytes) -> Counts:
    first, second = _groups(data, "<u2", 2)
    return _signed(10, first >> 1, second >> 1, first >> 11 | second >> 11 << 5)


def _unpack_311(data: bytes) -> Counts:
    (word,) = _groups(data, "<u4", 1)
    return _signed(10, word, word >> 10, word >> 20)


PACKINGS = {
    DIFFERENCES: Packing(8, 1, 1, _plain("i1")),
    16: Packing(16, 2, 1, _plain("<i2")),
    24: Packing(24, 3, 1, _unpack_24),
    32: Packing(32, 4, 1, _plain("<i4")),
    61: Packing(16, 2, 1, _plain(">i2")),
    80: Packing(8, 1, 1, _plain("u1", 1 << 7)),
    160: Packing(16, 2, 1, _plain("<u2", 1 << 15)),
    212: Packing(12, 3, 2, _unpack_212),
    310: Packing(10, 4, 3, _unpack_310),
    311: Packing(10, 4, 3, _unpack_311),
}

"""The fields that frames, archives and banks are made of."""

import math
import struct
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ecgstream.errors import InputError

Scalar = TypeVar("Scalar", bound=np.generic)

_DOUBLE = struct.Struct("<d")
_MAX_VARINT_BYTES = 9
_MAX_WHOLE_NUMBER = 2**53


class FormatError(InputError):
    """Bytes that are not a whole, sound frame, archive or bank."""


def varint(value: int) -> bytes:
    """A whole number from 0 to 2**63 - 1, seven bits a byte, the lowest first."""
    groups = []
    while value > 0x7F:
        groups.append(value & 0x7F | 0x80)
        value >>= 7
    groups.append(value)
    return bytes(groups)


def signed_varint(value: int) -> bytes:
    """A varint that counts 0, -1, 1, -2, 2 ..."""
    return varint(2 * value if value >= 0 else -2 * value - 1)


def number(value: float) -> bytes:
    """A finite number: a varint when whole and above zero, or else a zero and a double."""
    if 0 < value < _MAX_WHOLE_NUMBER and value == int(value):
        return varint(int(value))
    return b"\0" + _DOUBLE.pack(value)


class Reader:
    """Takes fields from the front of some bytes, and refuses to pass their end."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    def take(self, size: int) -> bytes:
        start, self._position = self._position, self._position + size
        if self._position > len(self._data):
            raise FormatError("it ends in the middle of a field")
        return self._data[start : self._position]

    def rest(self) -> bytes:
        return self.take(len(self._data) - self._position)

    def byte(self) -> int:
        return self.take(1)[0]

    def varint(self) -> int:
        value = 0
        for group in range(_MAX_VARINT_BYTES):
            byte = self.byte()
            value |= (byte & 0x7F) << 7 * group
            if byte < 0x80:
                return value
        raise FormatError(f"a whole number runs past {_MAX_VARINT_BYTES} bytes")

    def signed_varint(self) -> int:
        half, negative = divmod(self.varint(), 2)
        return -half - 1 if negative else half

    def array(self, dtype: type[Scalar], *shape: int) -> NDArray[Scalar]:
        stored = np.dtype(dtype).newbyteorder("<")
        data = self.take(math.prod(shape) * stored.itemsize)
        return np.frombuffer(data, stored).astype(dtype).reshape(shape)

    def number(self) -> float:
        value = float(self.varint() or _DOUBLE.unpack(self.take(_DOUBLE.size))[0])
        if not math.isfinite(value):
            raise FormatError("a number is not finite")
        return value

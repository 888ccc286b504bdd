"""The table of codecs, and the body that frames and archives share: each lead, with its gaps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgstream.block import Samples, StreamInfo
from ecgstream.codecs import lossless
from ecgstream.codecs.binary import FormatError, Reader, varint
from ecgstream.codecs.settings import Lead, Settings


class Codec(NamedTuple):
    """A way to code one lead."""

    number: int
    encode: Callable[[Lead, Settings, float | None], bytes]
    decode: Callable[[Reader, int, None], Lead]


CODECS = {"lossless": Codec(0, lossless.encode, lossless.decode)}


def encode_leads(samples: Samples, info: StreamInfo, settings: Settings) -> tuple[bytes, bool]:
    """The body for these samples, and whether it lists gaps."""
    encode = CODECS["lossless"].encode
    valid = np.isfinite(samples)
    has_gaps = np.count_nonzero(valid) < valid.size
    fields = []
    for index, step_mv in enumerate(info.resolution_mv or (None,) * len(info.leads)):
        lead = samples[valid[:, index], index] if has_gaps else samples[:, index].copy()
        if has_gaps:
            fields.append(_encode_runs(valid[:, index]))
        coded = encode(lead, settings, step_mv) if len(lead) else b""
        if index < len(info.leads) - 1:
            fields.append(varint(len(coded)))
        fields.append(coded)
    return b"".join(fields), has_gaps


def decode_leads(
    reader: Reader, shape: tuple[int, int], has_gaps: bool, codec: Codec, bank: None
) -> Samples:
    """The samples of a body that takes up the rest of ``reader``."""
    rows, leads = shape
    samples = np.full(shape, np.nan)
    for index in range(leads):
        valid = _decode_runs(reader, rows) if has_gaps else slice(None)
        count = rows if isinstance(valid, slice) else np.count_nonzero(valid)
        coded = reader.take(reader.varint()) if index < leads - 1 else reader.rest()
        if count:
            with np.errstate(over="ignore", invalid="ignore"):
                lead = codec.decode(Reader(coded), int(count), bank)
            if not np.isfinite(lead).all():
                raise FormatError("a sample is not finite")
            samples[valid, index] = lead
        elif coded:
            raise FormatError("it has data for a lead without samples")
    return samples


def _encode_runs(valid: NDArray[np.bool_]) -> bytes:
    """The lengths of the valid and the missing stretches in turn, starting with a valid one."""
    changes = np.flatnonzero(np.diff(valid, prepend=True))
    return b"".join(map(varint, np.diff(changes, prepend=0, append=len(valid)).tolist()))


def _decode_runs(reader: Reader, rows: int) -> NDArray[np.bool_]:
    valid = np.zeros(rows, np.bool_)
    position, is_valid = 0, True
    while position < rows:
        length = reader.varint()
        if position + length > rows or (length == 0 and (position or not is_valid)):
            raise FormatError("its gaps do not fit its samples")
        valid[position : position + length] = is_valid
        position, is_valid = position + length, not is_valid
    return valid

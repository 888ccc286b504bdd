"""The body that frames and archives share: each lead in turn, with its gaps."""

import numpy as np
from numpy.typing import NDArray

from ecgstream.block import Samples, StreamInfo
from ecgstream.codecs.binary import FormatError, Reader, varint
from ecgstream.codecs.settings import Settings
from ecgstream.codecs.signature.bank import Bank
from ecgstream.codecs.table import Codec


def encode_leads(
    samples: Samples, info: StreamInfo, codec: Codec, settings: Settings
) -> tuple[bytes, bool]:
    """The body for these samples, and whether it lists gaps. Whatever is not finite is a gap."""
    samples = np.asarray(samples, np.float64)
    valid = np.isfinite(samples)
    has_gaps = int(np.count_nonzero(valid)) < valid.size
    fields = []
    for index, step_mv in enumerate(info.resolution_mv or (None,) * len(info.leads)):
        lead = samples[valid[:, index], index] if has_gaps else samples[:, index].copy()
        if has_gaps:
            fields.append(_encode_runs(valid[:, index]))
        coded = codec.encode(lead, settings, step_mv) if len(lead) else b""
        if index < len(info.leads) - 1:
            fields.append(varint(len(coded)))
        fields.append(coded)
    return b"".join(fields), has_gaps


def decode_leads(
    reader: Reader, shape: tuple[int, int], has_gaps: bool, codec: Codec, bank: Bank
) -> Samples:
    """The samples of a body that takes up the rest of ``reader``."""
    rows, leads = shape
    samples = np.full(shape, np.nan)
    for index in range(leads):
        valid = _decode_runs(reader, rows) if has_gaps else slice(None)
        count = rows if isinstance(valid, slice) else np.count_nonzero(valid)
        coded = reader.take(reader.varint()) if index < leads - 1 else reader.rest()
        if count:
            samples[valid, index] = codec.decode(Reader(coded), int(count), bank)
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

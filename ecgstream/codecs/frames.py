"""Waveform messages. Each holds one block and decodes on its own; docs/formats.md has the bytes."""

import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ecgstream.block import MAX_FS_HZ, MIN_FS_HZ, Block, StreamInfo
from ecgstream.codecs.binary import FormatError, Reader, number, varint
from ecgstream.codecs.leads import decode_leads, encode_leads
from ecgstream.codecs.settings import DEFAULT_ERROR_UV, Settings
from ecgstream.codecs.signature import bounded
from ecgstream.codecs.signature.bank import Bank, default_bank
from ecgstream.codecs.table import bank_named, codec_named, codec_numbered
from ecgstream.errors import InputError
from ecgstream.events import Heart

VERSION = 1
MAX_FRAME_VALUES = 1 << 16
"""The most samples that a frame holds, over all its leads."""
MAX_FRAME_BYTES = 1 << 20

_FETAL, _LEADS_OFF, _HAS_GAPS, _RESERVED = 1, 2, 4, 8
_LEAD_BITS = 5
_STREAM_BYTES = 4
_BANK_BYTES = 2
_CHECKSUM_BYTES = 4
_LEAST_BYTES = 13


@dataclass(frozen=True, slots=True)
class Frame:
    """A decoded message."""

    stream: str
    heart: Heart
    fs: float
    block: Block


class FrameEncoder:
    """Turns the blocks of one stream into messages. Making one loads its codec's kernels.

    ``max_error_uv`` binds the ``signature`` codec; the others have no use for it.
    """

    def __init__(
        self,
        info: StreamInfo,
        *,
        stream: str,
        codec: str = "signature",
        max_error_uv: float = DEFAULT_ERROR_UV,
        heart: Heart = Heart.PATIENT,
        bank: Bank | None = None,
    ) -> None:
        if not re.fullmatch("[0-9a-f]{8}", stream):
            raise InputError(f"a stream is named by 8 lower-case hex digits, not {stream!r}")
        self._info = info
        self._codec = codec_named(codec, live=True)
        self._settings = Settings(max_error_uv=max_error_uv, bank=bank or default_bank())
        self._first_byte = VERSION << 4 | (_FETAL if heart == Heart.FETAL else 0)
        self._fixed_fields = (
            bytes([self._codec.number << _LEAD_BITS | len(info.leads) - 1])
            + (self._settings.bank.digest[:_BANK_BYTES] if self._codec.uses_bank else b"")
            + bytes.fromhex(stream)
            + number(info.fs)
        )
        self.encode(Block(0, np.zeros((1, len(info.leads)))))

    def encode(self, block: Block) -> bytes:
        """One message for the whole block."""
        samples, leads = block.samples, len(self._info.leads)
        if samples.shape[1:] != (leads,):
            raise InputError(f"a block of shape {samples.shape} is not of this {leads}-lead stream")
        if samples.size > MAX_FRAME_VALUES:
            raise InputError(f"a frame holds {MAX_FRAME_VALUES} samples, not {samples.size}")
        if not 0 <= block.start < 1 << 62:
            raise InputError(f"a frame cannot start at sample {block.start}")
        body, has_gaps = encode_leads(samples, self._info, self._codec, self._settings)
        flags = (_LEADS_OFF if block.leads_off else 0) | (_HAS_GAPS if has_gaps else 0)
        position = varint(block.start) + varint(len(samples))
        message = bytes([self._first_byte | flags]) + self._fixed_fields + position + body
        return message + zlib.crc32(message).to_bytes(_CHECKSUM_BYTES, "little")


def decode_frame(payload: bytes, banks: Iterable[Bank] = ()) -> Frame:
    """Decode a message, or raise a ``FormatError`` that says what is wrong with it.

    ``banks`` are any that it may need besides the one in the package.
    """
    try:
        return _decode(Reader(_verified(bytes(payload))), banks)
    except FormatError as error:
        raise FormatError(f"frame refused: {error}") from None


def warm_up() -> None:
    """Load the kernels that decode the default codec, which the first frame would wait for."""
    bounded.warm_up_decoder(default_bank())


def _verified(payload: bytes) -> bytes:
    if len(payload) > MAX_FRAME_BYTES:
        raise FormatError(f"it is oversized, at {len(payload)} bytes of {MAX_FRAME_BYTES} allowed")
    if len(payload) < _LEAST_BYTES:
        raise FormatError(f"it is cut short, at {len(payload)} bytes")
    message, checksum = payload[:-_CHECKSUM_BYTES], payload[-_CHECKSUM_BYTES:]
    if zlib.crc32(message) != int.from_bytes(checksum, "little"):
        raise FormatError("its checksum fails, so it is cut short, corrupted or not a frame")
    return message


def _decode(reader: Reader, banks: Iterable[Bank]) -> Frame:
    version, flags = divmod(reader.byte(), 16)
    if flags & _RESERVED:
        raise FormatError("it sets a flag that is unknown to this release")
    if version != VERSION:
        raise FormatError(f"it is of version {version}, and this release reads version {VERSION}")
    codec_number, last_lead = divmod(reader.byte(), 1 << _LEAD_BITS)
    codec = codec_numbered(codec_number)
    bank = bank_named(reader.take(_BANK_BYTES if codec.uses_bank else 0), banks)
    stream = reader.take(_STREAM_BYTES).hex()
    fs = reader.number()
    if not MIN_FS_HZ <= fs <= MAX_FS_HZ:
        raise FormatError(f"its sample rate of {fs:g} Hz is out of range")
    start, rows = reader.varint(), reader.varint()
    if (values := rows * (last_lead + 1)) > MAX_FRAME_VALUES:
        raise FormatError(f"it is oversized, at {values} samples of {MAX_FRAME_VALUES} allowed")
    samples = decode_leads(reader, (rows, last_lead + 1), bool(flags & _HAS_GAPS), codec, bank)
    heart = Heart.FETAL if flags & _FETAL else Heart.PATIENT
    return Frame(stream, heart, fs, Block(start, samples, bool(flags & _LEADS_OFF)))

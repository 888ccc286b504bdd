"""The banks of signatures and envelopes, and their file format."""

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import resources
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ecgstream.codecs.binary import FormatError, Reader, varint
from ecgstream.codecs.rangecoder import LEAST_PROBABILITY, PROBABILITY_BITS, SYMBOL_BITS, Integers
from ecgstream.codecs.signature.model import GAIN_CLASSES, PREDICTOR_BITS, Model
from ecgstream.codecs.signature.search import ShapeIndex, build_index
from ecgstream.codecs.signature.syntax import CONTEXT_COUNT, initial_contexts

MAGIC = b"ECGB"
VERSION = 1
MAX_BANK_BYTES = 1 << 24
GAIN_LEVELS = 32
CORE_SIGNATURES, CORE_ENVELOPES = 16, 1024
"""How much of a larger bank the ``signature`` codec uses."""

_DIGEST_BYTES = 32
_FRAME_LENGTHS = range(4, 65, 4)
_VECTOR_COUNTS = range(1, (1 << 16) + 1)


@dataclass(frozen=True, eq=False)
class Refinement:
    """What a refined bank holds beyond the published method."""

    predictor: NDArray[np.int16]
    """(L, L): a frame from the one before it."""
    popularity: NDArray[np.uint8]
    """(gain classes, pairs): how often each pair is chosen, in eighths of an octave."""
    priors: NDArray[np.uint16]
    """The probability of a zero in each context of the ``signature`` codec."""


@dataclass(frozen=True, eq=False)
class Bank:
    """Signatures and envelopes of one frame length, and the gains of ``signature-fixed``."""

    signatures: NDArray[np.int16]
    envelopes: NDArray[np.int16]
    gains: NDArray[np.int32]
    refinement: Refinement | None = None
    credit: str = ""

    @property
    def frame_length(self) -> int:
        return int(self.signatures.shape[1])

    @cached_property
    def digest(self) -> bytes:
        """The SHA-256 of the content, by which frames and archives name this bank."""
        return self.to_bytes()[-_DIGEST_BYTES:]

    @cached_property
    def fixed_model(self) -> Model:
        """What ``signature-fixed`` works from: every pair, and no prediction unless refined."""
        none = np.zeros((self.frame_length,) * 2, np.int16)
        predictor = self.refinement.predictor if self.refinement else none
        return _model(self.signatures, self.envelopes, predictor)

    @cached_property
    def core_model(self) -> Model:
        """What ``signature`` works from. Unrefined, it predicts that the last sample holds."""
        if self.refinement:
            return self.fixed_model
        hold = np.zeros((self.frame_length,) * 2, np.int16)
        hold[:, -1] = 1 << PREDICTOR_BITS
        return _model(self.signatures[:CORE_SIGNATURES], self.envelopes[:CORE_ENVELOPES], hold)

    @cached_property
    def cumulative(self) -> NDArray[np.int32]:
        """For each gain class, the range coder's table of the core pairs."""
        pairs = len(self.core_model.signatures) * len(self.core_model.envelopes)
        weights = np.ones((GAIN_CLASSES, pairs), np.int64)
        if self.refinement:
            octaves, eighths = np.divmod(self.refinement.popularity.astype(np.int64), 8)
            weights = 8 + eighths << octaves
        spare = (1 << SYMBOL_BITS) - pairs
        frequencies = 1 + weights * spare // weights.sum(axis=1, keepdims=True)
        return np.pad(frequencies.cumsum(axis=1), ((0, 0), (1, 0))).astype(np.int32)

    @cached_property
    def contexts(self) -> Integers:
        return initial_contexts(self.refinement.priors if self.refinement else None)

    @cached_property
    def index(self) -> ShapeIndex:
        """The core pairs, arranged for a quick search. Only encoders need it."""
        return build_index(self.core_model, SYMBOL_BITS - np.log2(np.diff(self.cumulative)))

    def to_bytes(self) -> bytes:
        credit = self.credit.encode(errors="replace")
        arrays: list[NDArray[np.integer]] = [self.signatures, self.envelopes, self.gains]
        if extra := self.refinement:
            arrays += [extra.predictor, extra.popularity, extra.priors]
        sizes = (self.frame_length, len(self.signatures), len(self.envelopes), len(credit))
        content = b"".join(
            [
                MAGIC + bytes([VERSION, self.refinement is not None]),
                *map(varint, sizes),
                credit,
                *(array.astype(array.dtype.newbyteorder("<")).tobytes() for array in arrays),
            ]
        )
        return content + hashlib.sha256(content).digest()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Read a bank, or raise a ``FormatError`` that says what is wrong with it."""
        reader = Reader(_verified(data))
        if (version := reader.byte()) != VERSION:
            raise FormatError(f"it is of version {version}; this release reads version {VERSION}")
        refined = reader.byte()
        length, signatures, envelopes, credit_bytes = (reader.varint() for _ in range(4))
        counts_fit = signatures in _VECTOR_COUNTS and envelopes in _VECTOR_COUNTS
        if length not in _FRAME_LENGTHS or not counts_fit or refined > 1:
            raise FormatError("its sizes are out of range")
        credit = reader.take(credit_bytes).decode(errors="replace")
        bank = cls(
            reader.array(np.int16, signatures, length),
            reader.array(np.int16, envelopes, length),
            reader.array(np.int32, GAIN_LEVELS),
            _read_refinement(reader, length, signatures, envelopes) if refined else None,
            credit,
        )
        if bank.to_bytes() != data:
            raise FormatError("it holds more than its fields")
        return bank


@cache
def default_bank() -> Bank:
    """The bank that ships in the package."""
    return Bank.from_bytes(resources.files(__package__).joinpath("mitdb-16.bank").read_bytes())


def _verified(data: bytes) -> bytes:
    if not data.startswith(MAGIC):
        raise FormatError("it is not a bank")
    if len(data) > MAX_BANK_BYTES:
        raise FormatError(f"it is oversized, at more than {MAX_BANK_BYTES} bytes")
    content, digest = data[:-_DIGEST_BYTES], data[-_DIGEST_BYTES:]
    if hashlib.sha256(content).digest() != digest:
        raise FormatError("its hash fails, so it is cut short or corrupted")
    return content[len(MAGIC) :]


def _read_refinement(reader: Reader, length: int, signatures: int, envelopes: int) -> Refinement:
    if signatures > CORE_SIGNATURES or envelopes > CORE_ENVELOPES:
        raise FormatError("it is too large for a refined bank")
    predictor = reader.array(np.int16, length, length)
    popularity = reader.array(np.uint8, GAIN_CLASSES, signatures * envelopes)
    priors = reader.array(np.uint16, CONTEXT_COUNT)
    most = (1 << PROBABILITY_BITS) - LEAST_PROBABILITY
    if priors.min() < LEAST_PROBABILITY or priors.max() > most:
        raise FormatError("its probabilities are out of range")
    return Refinement(predictor, popularity, priors)


def _model(*arrays: NDArray[np.int16]) -> Model:
    """In the one layout that the kernels are compiled for."""
    return Model(*(np.array(array, np.int16, order="C") for array in arrays))

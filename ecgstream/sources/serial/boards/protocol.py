"""What a board's module provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from ecgstream.errors import EcgStreamError
from ecgstream.formats.base import ReadOptions


class Packet(NamedTuple):
    """One sample of every channel, in the board's counts."""

    values: tuple[float, ...]
    lost: int = 0
    """The samples missing just before this one."""
    leads_off: bool = False


LEADS_OFF = Packet((), leads_off=True)
"""Sent in place of samples, at a pace that says nothing about the time that passes."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Layout:
    """What the packets of one model mean."""

    model: str
    channels: tuple[str, ...]
    fs: float | None
    counts_per_mv: float
    zero: float = 0.0
    calibrated: bool = False
    ecg: int = 0
    """The channel to take unless the user names others."""
    selected: bool = False
    """The board was asked for just these channels, so all are taken."""
    clocked: bool = True
    """False when only the host's clock can tell the rate."""
    other_rates: tuple[float, ...] = ()
    """The rates of variants that send the very same packets."""
    whole_counts: bool = True
    checksummed: bool = False
    """A damaged sample is all but sure to be caught, so a spike is the patient's own."""
    rail: float = math.inf
    """An input this far from zero is open."""

    def millivolts(self, count: float) -> float:
        return (count - self.zero) / self.counts_per_mv

    def count(self, millivolts: float, lowest: int, highest: int) -> int:
        """What a converter with this range would read."""
        return min(max(round(millivolts * self.counts_per_mv + self.zero), lowest), highest)


class Decoder(ABC):
    """An incremental decoder, whose output does not depend on how the bytes are split."""

    layout: Layout | None = None
    """Known by the time the first sample comes out."""

    @abstractmethod
    def feed(self, data: bytes) -> list[Packet]:
        """Take more bytes, and return the packets that they complete."""


class Exchange(NamedTuple):
    """Send bytes, then listen until the ``reply`` pattern is heard or ``wait_s`` has passed."""

    send: bytes
    wait_s: float = 0.0
    reply: bytes | None = None


Handshake: TypeAlias = Generator[Exchange, bytes, Decoder]
"""Yields what to send, is sent what was heard, and returns the decoder for the stream."""


class NoAnswerError(EcgStreamError):
    """The board did not answer its handshake."""


class Firmware(ABC):
    """The board's end of the wire."""

    fs: float
    streaming = True
    """False while it waits to be started."""

    def boot(self) -> bytes:
        """React to the port being opened."""
        return b""

    def receive(self, data: bytes) -> bytes:
        """Obey the host's commands, and return the replies."""
        return b""

    @abstractmethod
    def encode(self, millivolts: float, leads_off: bool) -> bytes:
        """The bytes for the next sample."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Board:
    """A protocol, as ``--board`` names it."""

    name: str
    bauds: tuple[int, ...]
    usual_fs: float
    """Stands in until the board has been heard."""
    decoder: Callable[[], Decoder]
    """For a stream that was not started by ``start``, so that it must explain itself."""
    firmware: Callable[[float], Firmware]
    """Given the rate of the record to play, which only a board with no rate of its own takes."""
    start: Callable[[ReadOptions], Handshake] | None = None
    stop: bytes = b""
    banner: bytes | None = None
    """Text by which it is known before it streams."""


def numbered_channels(count: int) -> tuple[str, ...]:
    """Names for inputs that have only a number, from 1 as on the board."""
    return tuple(f"Channel{number}" for number in range(1, count + 1))

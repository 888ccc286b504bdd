"""What a bed needs of its source."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator

from ecgstream.block import Block, StreamInfo


class LiveSource(ABC):
    """Samples as they happen. While the device is silent, rows of NaN keep the clock moving."""

    notes: tuple[str, ...] = ()
    """Assumptions and warnings now in force, for the bed's status."""

    @abstractmethod
    async def open(self) -> StreamInfo:
        """Start the device and learn what it sends."""

    @abstractmethod
    def blocks(self) -> AsyncIterator[Block]:
        """Yield blocks, from sample 0, as they arrive."""

    @abstractmethod
    async def close(self) -> None:
        """Stop the device and release it."""

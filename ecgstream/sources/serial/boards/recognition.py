"""Telling from its bytes alone which board is speaking."""

from collections.abc import Iterable

from ecgstream.sources.serial.boards.protocol import Board

_CONVINCING_RUN = 12  # our choice: other bytes hardly give so many good packets in a row
_KEPT_BYTES = 256
_SHOWN_BYTES = 24


class Recogniser:
    """Offers the same bytes to the decoder of each board, until one makes sense of them."""

    def __init__(self, boards: Iterable[Board]) -> None:
        self._decoders = {board: board.decoder() for board in boards}
        self._runs = dict.fromkeys(self._decoders, 0)
        self._latest = b""
        self.bytes_heard = 0

    def feed(self, data: bytes) -> Board | None:
        """Take more bytes, and return the board once it is known."""
        heard = self._latest + data
        self._latest = heard[-_KEPT_BYTES:]
        self.bytes_heard += len(data)
        for board, decoder in self._decoders.items():
            for packet in decoder.feed(data):
                self._runs[board] = 1 if packet.lost else self._runs[board] + 1
                if self._runs[board] >= _CONVINCING_RUN:
                    return board
        return next((b for b in self._decoders if b.banner and b.banner in heard), None)

    def account(self) -> str:
        """What was heard, for a user to make sense of."""
        if not self.bytes_heard:
            return "nothing"
        text = self._latest.decode("ascii", errors="replace")
        if all(" " <= character <= "~" or character in "\t\r\n" for character in text):
            return f"{self.bytes_heard} bytes of text, ending {text[-3 * _SHOWN_BYTES :]!r}"
        return f"{self.bytes_heard} bytes, ending {self._latest[-_SHOWN_BYTES:].hex(' ').upper()}"

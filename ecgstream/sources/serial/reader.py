"""The thread that owns a port, and reopens it for as long as it takes."""

import logging
import queue
import threading
from collections.abc import Callable
from contextlib import suppress

from ecgstream.errors import EcgStreamError, InputError
from ecgstream.formats.base import ReadOptions
from ecgstream.sources.serial.boards import BOARDS, find_board
from ecgstream.sources.serial.boards.protocol import Board
from ecgstream.sources.serial.connection import AUTO_BAUDS, Arrival, Connection
from ecgstream.sources.serial.ports import open_port

_RETRY_S = 0.5
_QUEUED_ARRIVALS = 500

_log = logging.getLogger(__name__)


class PortReader:
    """Puts arrivals, and the reason for each lost connection, in ``inbox``, and calls ``wake``."""

    def __init__(
        self, port: str, options: ReadOptions, baud: int | None, wake: Callable[[], object]
    ) -> None:
        self.board = find_board(options.board)
        self.inbox: queue.Queue[Arrival | EcgStreamError] = queue.Queue(_QUEUED_ARRIVALS)
        self._port = port
        self._options = options
        self._bauds = [baud] if baud else list(self.board.bauds if self.board else AUTO_BAUDS)
        self._wake = wake
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"serial {port}", daemon=True)
        self._thread.start()

    def close(self, timeout_s: float) -> None:
        """Stop the board and release the port. This blocks."""
        self._closing.set()
        self._thread.join(timeout_s)

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                self._connect()
            except EcgStreamError as error:
                self._post(error)
            except OSError:
                self._post(EcgStreamError(f"{self._port} was unplugged or closed"))
            except Exception as error:  # drivers raise others too, and the bed must outlive them
                _log.debug("reading %s failed", self._port, exc_info=True)
                self._post(EcgStreamError(f"reading {self._port} failed: {error!r}"))
            self._closing.wait(_RETRY_S)

    def _connect(self) -> None:
        with open_port(self._port, self._bauds[0]) as port:
            connection = Connection(port, self._options, self._closing)
            try:
                if self.board is None:
                    self.board = self._recognise(connection)
                    self._bauds = [port.baudrate]
                decoder = connection.start(self.board, self._bauds)
                self._bauds.sort(key=lambda baud: baud != port.baudrate)
                for arrival in connection.arrivals(decoder):
                    self._post(arrival)
            except EcgStreamError as error:
                raise type(error)(f"{self._port}: {error}") from error
            finally:
                connection.stop()

    def _recognise(self, connection: Connection) -> Board:
        board = connection.recognise(list(BOARDS.values()), self._bauds)
        if board is None:
            waiting = ", ".join(board.name for board in BOARDS.values() if board.start)
            raise InputError(
                f"no board was recognised; {connection.account()}; name it with --board "
                f"({waiting} are silent until they are named), and --baud if that is unusual"
            )
        return board

    def _post(self, item: Arrival | EcgStreamError) -> None:
        while not self._closing.is_set():
            with suppress(queue.Full):
                self.inbox.put(item, timeout=_RETRY_S)
                self._wake()
                return

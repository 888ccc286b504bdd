"""Logging that a stuck terminal or a full pipe cannot hold up."""

import logging
import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler

_CAPACITY = 10_000
_LAST_LINES_S = 2.0


class _Shedding(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            super().enqueue(record)


@contextmanager
def unblocked_logging() -> Iterator[None]:
    """Move the root logger's handlers to a thread, behind a bounded queue."""
    root = logging.getLogger()
    handlers = root.handlers
    records: queue.Queue[logging.LogRecord | None] = queue.Queue(_CAPACITY)

    def write() -> None:
        while record := records.get():
            for handler in handlers:
                handler.handle(record)

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    root.handlers = [_Shedding(records)]
    try:
        yield
    finally:
        with suppress(queue.Full):
            records.put_nowait(None)
        writer.join(_LAST_LINES_S)
        root.handlers = handlers

"""Running a coroutine until it ends, or until the user or the system asks it to stop."""

import asyncio
import os
import signal
import sys
from collections.abc import Coroutine
from contextlib import ExitStack, suppress
from typing import Any

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_IMPATIENT_AFTER = 3


def run_until_signalled(main: Coroutine[Any, Any, object]) -> None:
    """Run a coroutine. Ctrl-C or SIGTERM cancels it, and a third one does not wait for that."""
    # paho needs add_reader, which the default loop on Windows lacks.
    factory = asyncio.SelectorEventLoop if sys.platform == "win32" else None
    with ExitStack() as handlers, asyncio.Runner(loop_factory=factory) as runner:
        loop = runner.get_loop()
        task = loop.create_task(main)
        received = 0

        def stop(number: int, frame: object) -> None:
            nonlocal received
            received += 1
            if received == 1 and not task.done():
                loop.call_soon_threadsafe(task.cancel)
            elif received >= _IMPATIENT_AFTER:
                os._exit(128 + number)

        for number in _STOP_SIGNALS:
            handlers.callback(signal.signal, number, signal.signal(number, stop))
        with suppress(asyncio.CancelledError):
            loop.run_until_complete(task)

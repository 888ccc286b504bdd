"""A user's program, run for each alarm with the message on its standard input."""

import logging
import os
import shlex
import shutil
import subprocess
import sys
import threading
from collections import deque
from typing import Self

from ecgstream.errors import InputError

log = logging.getLogger(__name__)

TIMEOUT_S = 60.0
_TURN_S = 2.0
_CAPACITY = 10_000
_LAST_RUNS_S = 5.0


class Hook:
    """Runs a command, never through a shell, without holding up its caller.

    Runs start in order. Each has two seconds to itself, so a hung one delays the next by no more.
    """

    def __init__(self, command: str) -> None:
        try:
            words = shlex.split(command, posix=os.name != "nt")
        except ValueError as error:
            raise InputError(f"--exec: {error} in {command!r}") from None
        if not words or not shutil.which(words[0]):
            raise InputError(f"--exec: {''.join(words[:1])!r} is not a program that can be run")
        self._words = words
        self._waiting: deque[bytes] = deque(maxlen=_CAPACITY)
        self._changed = threading.Condition()
        self._closing = False
        self._dispatcher = threading.Thread(target=self._dispatch, daemon=True)

    def __enter__(self) -> Self:
        self._dispatcher.start()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._dispatcher.join(_LAST_RUNS_S)
        if self._waiting:
            log.warning("--exec: %d alarms were not handed over", len(self._waiting))

    def put(self, message: bytes) -> None:
        with self._changed:
            if len(self._waiting) == _CAPACITY:
                log.warning("--exec is too slow: dropped the oldest alarm that waited for it")
            self._waiting.append(message)
            self._changed.notify()

    def _dispatch(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closing)
                if not self._waiting:
                    return
                message = self._waiting.popleft()
            run = threading.Thread(target=self._run, args=[message], daemon=True)
            run.start()
            run.join(_TURN_S)

    def _run(self, message: bytes) -> None:
        try:
            # Its output goes to stderr, as stdout holds the alarms alone.
            subprocess.run(
                self._words, input=message + b"\n", stdout=sys.stderr, timeout=TIMEOUT_S, check=True
            )
        except (OSError, subprocess.SubprocessError) as error:
            log.warning("--exec: %s", error)

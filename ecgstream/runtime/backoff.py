"""How long to wait before starting again what has crashed."""

import math
import time

FIRST_PAUSE_S = 1.0
_LONGEST_PAUSE_S = 30.0


class Backoff:
    """The pause doubles with each crash, until one run has lasted as long as the longest pause."""

    def __init__(self) -> None:
        self._pause_s = 0.0
        self._resumed_at = -math.inf

    def next_pause_s(self) -> float:
        now = time.monotonic()
        has_recovered = now - self._resumed_at > _LONGEST_PAUSE_S
        self._pause_s = FIRST_PAUSE_S if has_recovered else min(2 * self._pause_s, _LONGEST_PAUSE_S)
        self._resumed_at = now + self._pause_s
        return self._pause_s

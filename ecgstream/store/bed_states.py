"""What a bed keeps across restarts, as one small JSON file each."""

import hashlib
import logging
import os
import threading
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pydantic import AwareDatetime, TypeAdapter
from pydantic_core import from_json, to_json

log = logging.getLogger(__name__)

VERSION = 1
_RETRY_S = 2.0
_CLOSE_TIMEOUT_S = 5.0


@dataclass(frozen=True, slots=True, kw_only=True)
class BedState:
    """The changes that people have made to a running bed, and its unanswered high alarms."""

    label: str = ""
    limits: dict[str, float] = field(default_factory=dict)
    """Those that differ from the configuration."""
    configured_limits: dict[str, float] = field(default_factory=dict)
    """What the configuration said of the same limits, to notice when it is edited."""
    alarms_off: tuple[str, ...] = ()
    standby_until: AwareDatetime | None = None
    unanswered: dict[str, Any] | None = None
    """An ``active`` message that lists them."""


class BedStates:
    """The states of one process's beds. A thread writes them, so no bed waits for the disk.

    As in the outbox, a bed is known by its name and its brokers.
    """

    def __init__(self, folder: Path, broker: str) -> None:
        self.problem: str | None = None
        """Why the states are not being kept, if they are not."""
        self._folder = folder
        self._broker = broker
        self._unwritten: dict[str, BedState] = {}
        self._changed = threading.Condition()
        self._closing = False
        self._writer = threading.Thread(target=self._write_changes, daemon=True)
        self._writer.start()

    def load(self, bed: str) -> BedState:
        """A bed's last state. A file that cannot be used is set aside, and not replaced."""
        path = self._path(bed)
        try:
            content = path.read_bytes()
            stored = from_json(content)
            if not isinstance(stored, dict) or stored.get("version") != VERSION:
                raise ValueError(f"it is not of version {VERSION}")
            return TypeAdapter(BedState).validate_json(content)
        except FileNotFoundError:
            return BedState()
        except OSError as error:
            self._report(error)
        except ValueError as error:
            aside = path.with_suffix(".unread")
            log.warning("%s: its saved state was set aside as %s: %.200s", bed, aside, error)
            with suppress(OSError):
                path.replace(aside)
        return BedState()

    def save(self, bed: str, state: BedState) -> None:
        with self._changed:
            self._unwritten[bed] = state
            self._changed.notify()

    def close(self) -> None:
        """Finish writing, unless the disk hangs."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._writer.join(_CLOSE_TIMEOUT_S)

    def _path(self, bed: str) -> Path:
        digest = hashlib.sha256(f"{self._broker}\n{bed}".encode()).hexdigest()
        return self._folder / f"{digest[:24]}.json"

    def _write_changes(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._unwritten or self._closing)
                if not self._unwritten:
                    return
                bed, state = self._unwritten.popitem()
            try:
                self._write(bed, state)
                self.problem = None
            except OSError as error:
                self._report(error)
                with self._changed:
                    if not self._closing:
                        self._unwritten.setdefault(bed, state)
                        self._changed.wait(_RETRY_S)

    def _write(self, bed: str, state: BedState) -> None:
        path = self._path(bed)
        if state == BedState():
            path.unlink(missing_ok=True)
            return
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        with draft.open("wb") as file:
            file.write(to_json({"version": VERSION, "bed": bed, **asdict(state)}, indent=1))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)

    def _report(self, error: OSError) -> None:
        problem = f"settings and unanswered alarms will not survive a restart: {error}"
        if self.problem is None:
            log.warning("%s. ECGSTREAM_STATE chooses the folder", problem)
        self.problem = problem

"""A bed's latest alarms and advisories, each with a strip that outlasts the kept waveform."""

import json
import zlib
from dataclasses import dataclass

from ecgstream.events import ActiveAlarm, AlarmState, Change, Priority
from ecgstream.view.history import History, Json
from ecgstream.view.wording import priority_of, title_of

ENTRIES_KEPT = 30
STRIP_BEFORE_S = 14.0
STRIP_AFTER_S = 6.0


@dataclass(slots=True)
class Entry:
    """One episode."""

    alarm: Change | ActiveAlarm
    epoch_s: float
    history: History | None
    """Where its waveform is, until the strip has been cut."""
    packed_strip: bytes = b""
    acknowledged: bool = False
    ended: bool = False
    lasted_s: float | None = None

    def review(self) -> Json | None:
        """The strip, or as much of it as has come."""
        alarm = self.alarm
        if self.history is None:
            return json.loads(zlib.decompress(self.packed_strip)) if self.packed_strip else None
        strip = self.history.review(alarm.t - STRIP_BEFORE_S, alarm.t + STRIP_AFTER_S)
        about = {"t": alarm.t, "title": title_of(alarm.condition), "priority": priority_of(alarm)}
        return {**strip, "alarm": about} if strip else None

    def cut_strip(self) -> None:
        self.packed_strip, self.history = zlib.compress(json.dumps(self.review()).encode()), None

    @property
    def worth(self) -> tuple[bool, bool]:
        """A full log keeps what is in force, and then alarms before advisories."""
        return not self.ended, self.alarm.priority is not Priority.LOW

    @property
    def outcome(self) -> str:
        course = "ended" if self.ended else "in force"
        if self.lasted_s is not None:
            course = f"{self.lasted_s:.0f} s"
        return f"{course} ✓" if self.acknowledged else course


class AlarmLog:
    """Entries by key, the oldest first."""

    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}

    def add(
        self, key: str, alarm: Change | ActiveAlarm, epoch_s: float, history: History | None
    ) -> Entry:
        """The entry of this episode, which is made if it is new."""
        if key not in self.entries:
            self.entries[key] = Entry(alarm, epoch_s, history)
        entry = self.entries[key]
        if len(self.entries) > ENTRIES_KEPT:
            del self.entries[min(self.entries, key=lambda key: self.entries[key].worth)]
        return entry

    def note(self, key: str, change: Change, epoch_s: float, history: History | None) -> None:
        """Take in an alarm message."""
        if change.state is AlarmState.RAISED:
            self.add(key, change, epoch_s, history)
        elif entry := self.entries.get(key):
            if change.state is AlarmState.ACKNOWLEDGED:
                entry.acknowledged = True
            elif change.state is AlarmState.CLEARED:
                entry.ended = True
                entry.lasted_s = change.duration_s or max(0.0, epoch_s - entry.epoch_s)

    def cut_due_strips(self) -> None:
        for entry in self.entries.values():
            if entry.history and entry.history.stop_s >= entry.alarm.t + STRIP_AFTER_S:
                entry.cut_strip()

    def end_stream(self, stream: str) -> None:
        """No more of this stream will come, so none of its alarms is in force."""
        for key, entry in self.entries.items():
            entry.ended |= key.startswith(f"{stream}/")
            if entry.history:
                entry.cut_strip()

    def rows(self) -> list[Json]:
        """The log as the page shows it, the newest first."""
        newest_first = sorted(self.entries.items(), key=lambda item: -item[1].epoch_s)
        return [
            {
                "key": key,
                "epoch_s": entry.epoch_s,
                "title": title_of(entry.alarm.condition),
                "priority": priority_of(entry.alarm),
                "message": entry.alarm.message,
                "outcome": entry.outcome,
            }
            for key, entry in newest_first
        ]

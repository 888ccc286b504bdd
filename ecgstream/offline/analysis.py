"""A recording through the monitor at full speed, with no clock and no broker."""

import statistics
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ecgstream.block import Block
from ecgstream.config import BedSettings
from ecgstream.events import (
    Advisory,
    Alarm,
    AlarmState,
    Beat,
    BeatLabel,
    Condition,
    Event,
    Heart,
    Rate,
)
from ecgstream.formats.base import Recording
from ecgstream.monitor import Monitor


def monitor_recording(
    recording: Recording, settings: BedSettings, *, all_events: bool = False
) -> Iterator[tuple[Block | None, list[Event]]]:
    """Yield each block with the events that it brought out, and last those of the flush."""
    monitor = Monitor(
        recording.info.fs,
        detector=settings.detector,
        limits=settings.alarm_limits(),
        calibrated=recording.info.calibrated,
        fetal=settings.fetal,
        fetal_method=settings.fetal_method,
        qtc=settings.qtc,
        all_events=all_events,
        lead_names=recording.info.leads,
    )
    for block in recording.blocks():
        yield block, monitor.process(block.samples, leads_off=block.leads_off)
    yield None, monitor.flush()


@dataclass(slots=True)
class Summary:
    """Counts of a recording's events, in memory that does not grow with it."""

    beats: Counter[Heart] = field(default_factory=Counter)
    ventricular: int = 0
    seconds: Counter[Heart] = field(default_factory=Counter)
    rates: dict[Heart, Counter[int]] = field(default_factory=dict)
    alarms: Counter[Condition] = field(default_factory=Counter)
    repeats: int = 0
    advisories: Counter[Condition] = field(default_factory=Counter)

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            match event:
                case Beat():
                    self.beats[event.heart] += 1
                    self.ventricular += event.label is BeatLabel.VENTRICULAR
                case Rate():
                    self.seconds[event.heart] += 1
                    if event.bpm is not None:
                        self.rates.setdefault(event.heart, Counter())[round(event.bpm)] += 1
                case Alarm(state=AlarmState.RAISED):
                    self.alarms[event.condition] += 1
                    self.repeats += event.repeat > 0
                case Advisory(state=AlarmState.RAISED):
                    self.advisories[event.condition] += 1

    def lines(self) -> list[str]:
        """The summary in words."""
        lines = [
            f"beats: {self.beats[Heart.PATIENT]} ({self.ventricular} ventricular)",
            f"rate: {self._rate_text(Heart.PATIENT)}",
        ]
        if self.seconds[Heart.FETAL]:
            lines.append(f"fetal beats: {self.beats[Heart.FETAL]}")
            lines.append(f"fetal rate: {self._rate_text(Heart.FETAL)}")
        alarms = ", ".join(f"{self.alarms[each]} {each}" for each in Condition if self.alarms[each])
        lines.append(f"alarms: {alarms or 'none'}")
        if self.repeats:
            lines.append(f"repeats among them: {self.repeats}")
        if self.advisories:
            counts = (f"{count} {name}" for name, count in sorted(self.advisories.items()))
            lines.append(f"advisories: {', '.join(counts)}")
        return lines

    def _rate_text(self, heart: Heart) -> str:
        rates = self.rates.get(heart)
        if not rates:
            return "none"
        return (
            f"{statistics.median(rates.elements()):.0f} bpm (median; {min(rates)} to {max(rates)}),"
            f" known for {rates.total() / self.seconds[heart]:.0%} of the time"
        )

"""How the alarms fare on the public databases: ``python -m replay.alarms``."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import astuple, dataclass
from functools import cache
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np

from ecgstream import Alarm, Condition, Monitor
from ecgstream.analyses import heart_rate, ventricular
from ecgstream.block import Samples
from ecgstream.events import AlarmState, Event
from ecgstream.formats.base import Recording
from ecgstream.scoring import outside
from ecgstream.sources.annotations import read_reference
from ecgstream.sources.recordings import open_recording
from ecgstream.sources.simulator import Episode, Simulator
from replay.datasets import record_paths

VENTRICULAR = {Condition.VTACH, Condition.VFIB}
MATCHING = {
    "Asystole": {Condition.ASYSTOLE},
    "Bradycardia": {Condition.EXTREME_BRADY, Condition.ASYSTOLE},
    "Tachycardia": {Condition.EXTREME_TACHY, *VENTRICULAR},
    "Ventricular_Tachycardia": VENTRICULAR,
    "Ventricular_Flutter_Fib": VENTRICULAR,
}
JUDGED_FROM_S = 75.0
CHOICES = {
    (heart_rate, "BRADY_BEATS"): (4, 5),
    (heart_rate, "TACHY_BEATS"): (8, 12, 17),
    (ventricular, "VTACH_BEATS"): (4, 5),
    (ventricular, "VTACH_PROBABILITY"): (0.6, 0.8),
}


@dataclass(frozen=True)
class Tally:
    """Bedside alarms: true ones caught or missed, false ones held back or repeated."""

    caught: int = 0
    missed: int = 0
    held: int = 0
    repeated: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @classmethod
    def of(cls, is_true: bool, alarmed: bool) -> "Tally":
        if is_true:
            return cls(caught=int(alarmed), missed=int(not alarmed))
        return cls(held=int(not alarmed), repeated=int(alarmed))

    @property
    def caught_percent(self) -> float:
        return 100 * self.caught / (self.caught + self.missed)

    @property
    def held_percent(self) -> float:
        return 100 * self.held / (self.held + self.repeated)

    @property
    def score(self) -> float:
        right = self.caught + self.held
        return 100 * right / (right + self.repeated + 5 * self.missed)

    def __str__(self) -> str:
        true, false = self.caught + self.missed, self.held + self.repeated
        return (
            f"{self.caught:3} of {true:3} true caught ({self.caught_percent:5.1f} %), "
            f"{self.held:3} of {false:3} false held ({self.held_percent:5.1f} %), "
            f"score {self.score:.1f}"
        )


def events_of(recording: Recording, leads: slice = slice(None)) -> list[Event]:
    monitor = Monitor(recording.info.fs, calibrated=recording.info.calibrated)
    return monitor.process(recording.read()[:, leads]) + monitor.flush()


def spans_s(events: Iterable[Event], conditions: set[Condition]) -> list[tuple[float, float]]:
    """From each raise of these conditions to its clear. Latching does not count."""
    spans: dict[str, tuple[float, float]] = {}
    for event in events:
        if isinstance(event, Alarm) and event.condition in conditions:
            if event.state is AlarmState.RAISED:
                spans[event.id] = (event.t, math.inf)
            elif event.state is AlarmState.CLEARED:
                spans[event.id] = (spans[event.id][0], event.t)
    return list(spans.values())


def bedside_verdict(path: Path) -> tuple[str, bool]:
    """The kind of a Challenge record's alarm, and whether the experts called it true."""
    lines = path.with_suffix(".hea").read_text().splitlines()
    kind, verdict = (line.lstrip("# ") for line in lines if line.startswith("#"))
    return kind, verdict.startswith("True")


@cache
def challenge_records() -> list[tuple[float, Samples, str, bool]]:
    recordings = {path: open_recording(path) for path in record_paths("challenge2015")}
    return [
        (each.info.fs, each.read(), *bedside_verdict(path)) for path, each in recordings.items()
    ]


def challenge_outcomes() -> Iterator[tuple[str, Tally]]:
    for fs, samples, kind, is_true in challenge_records():
        spans = spans_s(Monitor(fs).process(samples), MATCHING[kind])
        yield kind, Tally.of(is_true, alarmed=any(stop > JUDGED_FROM_S for _, stop in spans))


def cross_validated(folds: int = 5) -> Tally:
    """Choose the criteria from ``CHOICES`` on all folds but one, and score them on that one."""
    outcomes = []
    for values in product(*CHOICES.values()):
        with ExitStack() as patches:
            for (module, name), value in zip(CHOICES, values, strict=True):
                patches.enter_context(mock.patch.object(module, name, value))
            tallies = [tally for _, tally in challenge_outcomes()]
        outcomes.append([sum(tallies[fold::folds], Tally()) for fold in range(folds)])
    total = Tally()
    for fold in range(folds):
        scores = [sum(each[:fold] + each[fold + 1 :], Tally()).score for each in outcomes]
        total += outcomes[int(np.argmax(scores))][fold]
    return total


def challenge_tallies() -> dict[str, Tally]:
    tallies = dict.fromkeys(MATCHING, Tally())
    for kind, tally in challenge_outcomes():
        tallies[kind] += tally
    return tallies


def fibrillation_delays_s() -> list[float]:
    """For each episode in cudb, how long until vfib or vtach is in force."""
    delays_s = []
    for path in record_paths("cudb"):
        recording = open_recording(path)
        spans = spans_s(events_of(recording), VENTRICULAR)
        for onset, _ in read_reference(path).excluded:
            onset_s = onset / recording.info.fs
            starts = [start for start, stop in spans if stop > onset_s]
            delays_s.append(max(min(starts, default=math.inf) - onset_s, 0.0))
    return delays_s


def mitdb_alarms() -> dict[str, list[Alarm]]:
    """The alarms that each record raises, on both signals."""
    events = ((path.name, events_of(open_recording(path))) for path in record_paths("mitdb"))
    return {
        name: [each for each in found if isinstance(each, Alarm) and each.state == "raised"]
        for name, found in events
    }


def print_repeats() -> None:
    raised = mitdb_alarms()
    for title, names in (("mitdb", list(raised)), ("record 232", ["232"])):
        repeats = [alarm.repeat for name in names for alarm in raised[name]]
        print(f"{title}: {len(repeats)} alarms, of which {repeats.count(0)} are not repeats")


def print_mitdb(leads: slice, title: str) -> None:
    raised, false_asystoles, false_vfibs = Counter[Condition](), 0, 0
    for path in record_paths("mitdb"):
        recording, reference = open_recording(path), read_reference(path)
        events, fs = events_of(recording, leads), recording.info.fs
        raised.update(e.condition for e in events if isinstance(e, Alarm) and e.state == "raised")
        beats_s = reference.samples / fs
        for start_s, _ in spans_s(events, {Condition.ASYSTOLE}):
            # True if the reference has four beatless seconds that ended at most a moment before.
            matching = (
                (np.diff(beats_s) >= 4) & (beats_s[:-1] < start_s) & (beats_s[1:] > start_s - 1)
            )
            false_asystoles += not matching.any()
        flutter_s = [(start / fs, stop / fs + 5) for start, stop in reference.excluded]
        false_vfibs += outside([t for t, _ in spans_s(events, {Condition.VFIB})], flutter_s).sum()
    print(f"mitdb, {title}: {false_asystoles} false asystole, {false_vfibs} false vfib")
    print("  raised:", ", ".join(f"{count} {name}" for name, count in raised.most_common()))


def print_simulator() -> None:
    cases = {
        "standstill": (Episode("standstill", 20, 20), {Condition.ASYSTOLE}),
        "80 to 40 bpm": (Episode("rate", 20, 20, 40), {Condition.HR_LOW, Condition.EXTREME_BRADY}),
        "80 to 140 bpm": (
            Episode("rate", 20, 20, 140),
            {Condition.HR_HIGH, Condition.EXTREME_TACHY},
        ),
        "ventricular at 206 bpm": (Episode("vtach", 20, 20, 206), VENTRICULAR),
        "fibrillation": (Episode("vfib", 20, 20), {Condition.VFIB}),
    }
    for name, (episode, conditions) in cases.items():
        patients = [Simulator(bpm=80, episodes=[episode], duration_s=40, seed=n) for n in range(20)]
        first_s = [
            min(spans_s(events_of(each), conditions), default=(math.inf,))[0] for each in patients
        ]
        print(f"simulator, {name}: alarm after {max(first_s) - episode.start_s:.1f} s at most")


def main() -> None:
    tallies = challenge_tallies()
    for kind, tally in {**tallies, "All": sum(tallies.values(), Tally())}.items():
        print(f"{kind:24} {tally}")
    delays_s = np.array(fibrillation_delays_s())
    print(
        f"cudb: {np.sum(delays_s <= 10)} of {len(delays_s)} episodes alarm within 10 s,"
        f" after a median of {np.median(delays_s):.1f} s"
    )
    print_mitdb(slice(None), "both signals")
    print_mitdb(slice(1), "first signal")
    print_repeats()
    print_simulator()
    print(f"{'Cross-validated':24} {cross_validated()}")


if __name__ == "__main__":
    main()

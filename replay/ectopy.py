"""How well the beats get their kinds: ``python -m replay.ectopy``.

The shipped labeller was trained on svdb. For svdb's figures on patients that it has not seen, run
``python -m replay.training.labels --cross-validate``.
"""

from collections.abc import Iterable
from pathlib import Path

from ecgstream import Monitor
from ecgstream.offline.ec57 import Tally, compare, gross
from ecgstream.sources.annotations import read_reference
from ecgstream.sources.recordings import open_recording
from replay.datasets import DATA, DS2, PACED, record_paths

_TITLES = {
    "v": "V beats",
    "s": "S beats",
    "p": "paced beats",
    "couplet": "couplets",
    "short_run": "runs of 3 to 5",
    "long_run": "longer runs",
}


def tallies(paths: Iterable[Path], leads: slice = slice(None)) -> dict[str, Tally]:
    """The gross scores of these records, as ``ecgstream score --ec57`` counts them."""
    records = []
    for path in paths:
        recording = open_recording(path)
        monitor = Monitor(recording.info.fs)
        events = monitor.process(recording.read()[:, leads]) + monitor.flush()
        records.append(compare(events, read_reference(path), monitor.fs, monitor.t))
    return gross(records)


def print_tallies(title: str, scores: dict[str, Tally]) -> None:
    print(title)
    for name, heading in _TITLES.items():
        tally = scores[name]
        if tally.reference or tally.called:
            print(
                f"  {heading:15} Se {tally.se:5.1f} % of {tally.reference:5.0f},"
                f"  +P {tally.ppv:5.1f} % of {tally.called:5.0f}"
            )


def mitdb(names: Iterable[str]) -> list[Path]:
    return [DATA / "mitdb" / name for name in names]


def main() -> None:
    print_tallies("DS2", tallies(mitdb(DS2)))
    print_tallies("DS2, first signal", tallies(mitdb(DS2), slice(1)))
    print_tallies("The paced records", tallies(mitdb(PACED)))
    print_tallies("svdb, which was trained on", tallies(record_paths("svdb")))


if __name__ == "__main__":
    main()

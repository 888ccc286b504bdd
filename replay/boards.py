"""MIT-BIH record 100 as the bytes of each board, clean and damaged, against its reference beats."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ecgstream import Monitor
from ecgstream.events import Beat
from ecgstream.formats.base import ReadOptions, Recording
from ecgstream.scoring import Score, score_beats
from ecgstream.sources.annotations import read_reference
from ecgstream.sources.recordings import open_recording
from ecgstream.sources.serial.boards import BOARDS
from ecgstream.sources.serial.emulator import damaged, wire_bytes
from replay.datasets import DATA

RECORD = DATA / "mitdb" / "100"
DAMAGED_SHARES = (0.0, 0.001, 0.01)
TOLERANCE_S = 0.15


def score_capture(capture: Recording, reference_s: np.ndarray) -> tuple[Score, float]:
    """The score, and the share of a core that decoding takes in real time."""
    fs = capture.info.fs
    began = time.process_time()
    samples = capture.read()
    core_share = (time.process_time() - began) * fs / len(samples)
    monitor = Monitor(fs, calibrated=capture.info.calibrated)
    events = monitor.process(samples) + monitor.flush()
    found = np.array([event.sample for event in events if isinstance(event, Beat)])
    reference = np.rint(reference_s * fs).astype(np.int64)
    return score_beats(reference, found, round(TOLERANCE_S * fs)), core_share


def main() -> None:
    record = open_recording(RECORD)
    reference_s = read_reference(RECORD).samples / record.info.fs
    print(f"missed / false beats of {len(reference_s)}, by the share of packets damaged")
    print("| Board |", " | ".join(f"{share:.1%}" for share in DAMAGED_SHARES), "| Decoding |")
    with TemporaryDirectory() as folder:
        path = Path(folder) / "capture.bin"
        for name, board in BOARDS.items():
            firmware = board.firmware(record.info.fs)
            packets = list(wire_bytes(firmware, record.blocks(), record.info.fs))
            results = []
            for share in DAMAGED_SHARES:
                path.write_bytes(b"".join(damaged(packets, share)))
                capture = open_recording(path, ReadOptions(board=name, fs=firmware.fs))
                results.append(score_capture(capture, reference_s))
            errors = " | ".join(f"{score.fn} / {score.fp}" for score, _ in results)
            print(f"| {name} | {errors} | {results[0][1]:.2%} |", flush=True)


if __name__ == "__main__":
    main()

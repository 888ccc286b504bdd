"""The memory of ``ecgstream replay --speed max`` over a record of 24 hours."""

import math
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from ecgstream.formats.wfdb.header import read_header
from replay.datasets import DATA
from replay.live import free_port

HOURS = 24
QUARTERS = 4


def write_long_record(folder: Path) -> Path:
    """MIT-BIH record 100, over and over."""
    source = DATA / "mitdb" / "100"
    header = read_header(source.with_suffix(".hea"))
    assert header.frames is not None
    repeats = math.ceil(HOURS * 3600 * header.frame_rate / header.frames)
    content = source.with_suffix(".dat").read_bytes()
    with (folder / "100.dat").open("wb") as file:
        for _ in range(repeats):
            file.write(content)
    text = source.with_suffix(".hea").read_text()
    (folder / "100.hea").write_text(text.replace(str(header.frames), str(repeats * header.frames)))
    return folder / "100"


def resident_mb(record: Path) -> list[float]:
    """Sampled through one replay, on a broker of its own."""
    port = free_port()
    own = {"ECGSTREAM_BROKER_PORT": str(port), "ECGSTREAM_STATE": str(record.parent / "state")}
    command = [sys.executable, "-m", "ecgstream", "replay", str(record), "--speed", "max"]
    sizes = []
    with subprocess.Popen([*command, "--no-view"], env=os.environ | own) as replay:
        while replay.poll() is None:
            with suppress(psutil.NoSuchProcess):
                sizes.append(psutil.Process(replay.pid).memory_info().rss / 1e6)
            time.sleep(0.5)
    if replay.returncode:
        raise SystemExit(replay.returncode)
    return sizes


def main() -> None:
    with TemporaryDirectory() as folder:
        sizes = resident_mb(write_long_record(Path(folder)))
    for quarter in range(QUARTERS):
        part = sizes[quarter * len(sizes) // QUARTERS : (quarter + 1) * len(sizes) // QUARTERS]
        print(f"quarter {quarter + 1} of the run: at most {max(part):.1f} MB resident")


if __name__ == "__main__":
    main()

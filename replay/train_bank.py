"""Train the bank that ships in the package, on DS1 of MIT-BIH alone.

    python -m replay.train_bank OUT

Frames and archives name their bank by its hash, so a released bank is never replaced. The seed
fixes every choice; the rounding of another processor can still lead to another, equal, bank.
"""

import argparse
from pathlib import Path

from ecgstream.codecs.signature import published, refined
from ecgstream.codecs.signature.excerpts import TrainingExcerpt, draw_excerpts
from ecgstream.sources.recordings import open_recording
from ecgstream.store.files import staged
from replay.datasets import DATA, DS1

SEED = 0
FRAME_LENGTH = 16
CREDIT = (
    "Trained on records of the MIT-BIH Arrhythmia Database (Moody and Mark), from PhysioNet "
    "(Goldberger et al., 2000), under the Open Data Commons Attribution License."
)


def training_excerpts() -> list[TrainingExcerpt]:
    recordings = (open_recording(str(DATA / "mitdb" / name)) for name in DS1)
    return draw_excerpts(((each.info.fs, each.blocks()) for each in recordings), SEED)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    out = parser.parse_args().out
    with staged(out) as folder:
        excerpts = training_excerpts()
        bank = refined.refine(published.train(excerpts, FRAME_LENGTH, SEED, CREDIT), excerpts, SEED)
        (folder / out.name).write_bytes(bank.to_bytes())
    print(f"{out}: bank {bank.digest.hex()}")


if __name__ == "__main__":
    main()

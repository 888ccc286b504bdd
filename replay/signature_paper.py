"""The signature and envelope paper's two tables beside ours: ``python -m replay.signature_paper``.

Banks are trained on DS1 and tested on the first five minutes of each DS2 record's first signal, at
500 Hz and scaled to ±1. Ratios are against 12 bits, from the bytes of whole archives.
"""

import numpy as np

from ecgstream.codecs.binary import Reader
from ecgstream.codecs.settings import Lead, Settings
from ecgstream.codecs.signature import fixed, published
from ecgstream.codecs.signature.bank import Bank, default_bank
from ecgstream.codecs.signature.excerpts import PAPER_FS_HZ, TrainingExcerpt
from replay.compression import FS_HZ, PAPER_BITS, archived, first_signal
from replay.datasets import DS2
from replay.train_bank import SEED, training_excerpts

TEST_S = 300

# Gürkan, Yarman and Gönüleren. By frame length: bits a frame, ratio, PRD.
BY_LENGTH = {
    8: (19, 5.05, 2.25),
    16: (20, 9.60, 3.50),
    20: (23, 10.44, 4.55),
    24: (26, 11.08, 5.33),
    32: (28, 13.72, 5.94),
    48: (31, 18.58, 8.03),
    64: (33, 23.28, 9.36),
}
# At length 16, by the percentage of frames that come from the banks: ratio, PRD.
WITH_ESCAPES = {100.0: (9.60, 3.50), 99.4: (9.12, 3.14), 97.7: (8.05, 2.62)}


def ratio_and_prd(signals: list[Lead], bank: Bank, escape_uv: float | None = None) -> str:
    results = [
        archived(samples, PAPER_FS_HZ, "signature-fixed", bank=bank, escape_uv=escape_uv)
        for samples in signals
    ]
    bits, prd = np.mean(results, axis=0)[:2]
    return f"{PAPER_BITS / bits:.2f}, {prd:.2f}"


def frame_errors_uv(signals: list[Lead], bank: Bank) -> Lead:
    misses = [
        fixed.decode(Reader(fixed.encode(each, Settings(bank=bank), None)), len(each), bank) - each
        for each in signals
    ]
    frames = published.cut_frames(np.concatenate(misses), bank.frame_length)
    errors_uv: Lead = 1000 * np.sqrt(np.mean(frames**2, axis=1))
    return errors_uv


def main() -> None:
    rows = round(TEST_S * FS_HZ)
    signals = [TrainingExcerpt(first_signal(name)[:rows], FS_HZ).as_in_paper() for name in DS2]
    excerpts, banks = training_excerpts(), {}
    print("| L | Paper: banks, bits | ratio, PRD | Ours: banks, bits | ratio, PRD |")
    for length, (bits, ratio, prd) in BY_LENGTH.items():
        bank = banks[length] = published.train(excerpts, length, SEED)
        sizes = "{} + {}".format(*published.PAPER_SIZES[length])
        ours = f"{len(bank.signatures)} + {len(bank.envelopes)}, {fixed.bits_per_frame(bank)}"
        found = ratio_and_prd(signals, bank)
        print(f"| {length} | {sizes}, {bits} | {ratio}, {prd} | {ours} | {found} |", flush=True)

    print("\n| From the banks | Paper: ratio, PRD | As published | Shipped bank |")
    errors_uv = {bank: frame_errors_uv(signals, bank) for bank in (banks[16], default_bank())}
    for percent, (ratio, prd) in WITH_ESCAPES.items():
        cells = [
            ratio_and_prd(signals, bank, np.percentile(errors, percent) if percent < 100 else None)
            for bank, errors in errors_uv.items()
        ]
        print(f"| {percent} % | {ratio}, {prd} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

"""Add any missing golden files, from the simulator: ``python -m tests.codecs.make_golden``.

A file that exists is never rewritten, as every later release has to go on reading it.
"""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecgstream.block import Block
from ecgstream.codecs.frames import FrameEncoder, decode_frame
from ecgstream.codecs.settings import Settings
from ecgstream.codecs.signature import published
from ecgstream.codecs.signature.excerpts import TrainingExcerpt
from ecgstream.codecs.table import codec_named
from ecgstream.events import Heart
from ecgstream.sources.simulator import Episode, Simulator
from ecgstream.store.archive import open_archive, write_archive
from ecgstream.store.banks import read_bank

GOLDEN = Path(__file__).with_name("golden")
BANK = GOLDEN / "published-8.bank"
EXPECTED = GOLDEN / "expected.json"


def fingerprint(samples):
    """SHA-256 of the rows as little-endian doubles, with infinity standing for a gap."""
    plain = np.where(np.isnan(samples), np.inf, samples)
    return hashlib.sha256(plain.astype("<f8").tobytes()).hexdigest()


def describe(path):
    """What the package reads in a golden file."""
    banks = [read_bank(BANK)]
    if path.suffix == ".frame":
        frame = decode_frame(path.read_bytes(), banks)
        samples = frame.block.samples
        header = {"stream": frame.stream, "fs": frame.fs, "start": frame.block.start}
        header |= {"heart": frame.heart.value, "leads_off": frame.block.leads_off}
    else:
        archive = open_archive(path, banks)
        samples = np.concatenate([block.samples for block in archive.blocks()])
        header = {"fs": archive.info.fs, "calibrated": archive.info.calibrated}
        header |= {"leads": list(archive.info.leads), "units": list(archive.units)}
    return {**header, "rows": len(samples), "sha256": fingerprint(samples)}


def frames(info, samples, bank):
    beat, gappy = samples[150:330], samples[1400:1500]
    odd = replace(info, fs=512.508, resolution_mv=None)
    cases = {
        "signature": (info, beat, {}),
        "signature-gaps": (odd, gappy, {"max_error_uv": 2.5, "heart": Heart.FETAL}),
        "signature-huge": (odd, beat[:20] * 1e12, {}),
        "signature-large": (info, beat * 1e4, {}),
        "signature-published": (info, beat, {"bank": bank}),
        "fixed": (info, beat - 3, {"codec": "signature-fixed"}),
        "lossless": (info, gappy, {"codec": "lossless"}),
        "lossless-decimals": (odd, np.round(beat * 1000 / 7, 2) * 0.001, {"codec": "lossless"}),
    }
    for name, (stream_info, rows, options) in cases.items():
        encoder = FrameEncoder(stream_info, stream="0a1b2c3d", **options)
        yield f"{name}.frame", encoder.encode(Block(123_456_789, rows, "gaps" in name))


def main():
    episodes = [Episode("gap", 4.0, 0.1), Episode("bigeminy", 5, 3), Episode("noise", 8, 1)]
    patient = Simulator(leads=2, duration_s=10, episodes=episodes, seed=6)
    info, samples = patient.info, patient.read()
    if not BANK.exists():
        excerpt = TrainingExcerpt(samples[:1400, 0].copy(), info.fs)
        BANK.write_bytes(published.train([excerpt], 8, credit="simulated").to_bytes())
    bank = read_bank(BANK)
    for name, payload in frames(info, samples, bank):
        if not (GOLDEN / name).exists():
            (GOLDEN / name).write_bytes(payload)
    long_gap = np.concatenate([samples[:300], np.full((131_000, 2), np.nan), samples[300:600]])
    archives = {
        "lossless": ("lossless", samples, {}),
        "signature": ("signature", samples, {}),
        "fixed-escapes": ("signature-fixed", samples, {"escape_uv": 30}),
        "fixed-published": ("signature-fixed", samples, {"bank": bank}),
        "wavelet": ("wavelet", samples, {"prdn": 2}),
        "wavelet-two-chunks": ("wavelet", long_gap, {}),
    }
    for name, (codec, rows, targets) in archives.items():
        if not (path := GOLDEN / f"{name}.ecgz").exists():
            blocks, settings = [Block(0, rows)], Settings(**targets)
            write_archive(path, info, blocks, codec_named(codec), settings, units=("mV", "uV"))
    found = {path.name: describe(path) for path in GOLDEN.iterdir() if path not in (BANK, EXPECTED)}
    known = json.loads(EXPECTED.read_text()) if EXPECTED.exists() else {}
    EXPECTED.write_text(json.dumps(found | known, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    main()

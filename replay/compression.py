"""The codecs on MIT-BIH's first signal, from real byte counts.

    python -m replay.compression [archives] [wire] [detection] [speed]

The signature codecs are measured on DS2, whose patients the bank never saw.
"""

import io
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile

from ecgstream.block import Block, Samples, StreamInfo
from ecgstream.codecs.fidelity import measure
from ecgstream.codecs.frames import FrameEncoder, decode_frame
from ecgstream.codecs.leads import encode_leads
from ecgstream.codecs.settings import Lead, Settings
from ecgstream.codecs.signature.excerpts import PAPER_FS_HZ, TrainingExcerpt
from ecgstream.codecs.table import codec_named
from ecgstream.config import BedSettings
from ecgstream.dsp.chunks import rechunk
from ecgstream.events import Beat
from ecgstream.filters.cascade import Cascade
from ecgstream.monitor import Monitor
from ecgstream.offline.evaluation import evaluate
from ecgstream.scoring import MATCH_WINDOW_S, Score
from ecgstream.sources.annotations import read_reference
from ecgstream.sources.recordings import open_recording
from ecgstream.store.archive import CHUNK_ROWS, write_archive
from replay.datasets import DATA, DS2, MITDB

FS_HZ = 360.0
STEP_MV = 0.005
ADC_BITS, PAPER_BITS = 11, 12
ADC_OFFSET_MV = 1024 * STEP_MV
ROUNDING_MV = 0.1
FRAME_S = 0.25
LIVE_ERROR_UV = BedSettings().max_error_uv


class Result(NamedTuple):
    bits: float
    """For each sample, with all headers."""
    prd: float
    prdn: float
    max_error_uv: float


def first_signal(name: str) -> Lead:
    return open_recording(str(DATA / "mitdb" / name)).read()[:, 0].copy()


def archived(samples: Lead, fs: float, codec: str, **settings: Any) -> Result:
    info = StreamInfo(fs, ("MLII",), resolution_mv=(STEP_MV,) if fs == FS_HZ else None)
    blocks = [Block(0, samples[:, None])]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "archive")
        archive = write_archive(path, info, blocks, codec_named(codec), Settings(**settings))
    return Result(8 * archive.size_bytes / len(samples), *archive.figures[0][:3])


def native(name: str, codec: str, offset_mv: float = 0.0, **settings: float) -> Result:
    return archived(first_signal(name) + offset_mv, FS_HZ, codec, **settings)


def as_in_paper(name: str, codec: str, **settings: float) -> Result:
    samples = TrainingExcerpt(first_signal(name), FS_HZ).as_in_paper()
    return archived(samples, PAPER_FS_HZ, codec, **settings)


def rounded_and_deflated(samples: Lead) -> tuple[bytes, Lead]:
    """The simple baseline with a 50 µV bound: round, difference, zlib."""
    counts = np.rint(samples / ROUNDING_MV)
    return zlib.compress(
        np.diff(counts, prepend=0).astype(np.int8).tobytes(), 9
    ), counts * ROUNDING_MV


def baseline(name: str) -> Result:
    samples = first_signal(name)
    data, decoded = rounded_and_deflated(samples)
    found = measure(samples, decoded)
    return Result(8 * len(data) / len(samples), found.prd, found.prdn, 1000 * found.max_error)


def flac_bytes(samples: Lead) -> bytes:
    file, counts = io.BytesIO(), np.rint(samples / STEP_MV).astype(np.int16)
    soundfile.write(file, counts, round(FS_HZ), format="FLAC", compression_level=1.0)
    return file.getvalue()


def flac(name: str) -> Result:
    samples = first_signal(name)
    return Result(8 * len(flac_bytes(samples)) / len(samples), 0, 0, 0)


def archives() -> None:
    print("| Archive | Mean ratio | Bits a sample | PRD | PRDN | Largest error, µV |")

    def row(title: str, names: Iterable[str], bits: int, run: Callable[[str], Result]) -> Lead:
        results = np.array([run(name) for name in names])
        means = " | ".join(f"{mean:.3f}" for mean in results.mean(axis=0)[:3])
        ratio = np.mean(bits / results[:, 0])
        print(f"| {title} | {ratio:.2f} | {means} | {results[:, 3].max():.1f} |", flush=True)
        return results[:, 0]

    row("paper, fixed", DS2, PAPER_BITS, partial(as_in_paper, codec="signature-fixed"))
    row("paper, PRD 3.5", DS2, PAPER_BITS, partial(as_in_paper, codec="signature", prd=3.5))
    row("signature, 50 µV", DS2, ADC_BITS, partial(native, codec="signature"))
    row("round and zlib", DS2, ADC_BITS, baseline)
    row("wavelet, PRDN 5", DS2, ADC_BITS, partial(native, codec="wavelet"))
    with_offset = partial(native, codec="wavelet", offset_mv=ADC_OFFSET_MV, prd=0.53)
    row("wavelet, PRD 0.53", MITDB, ADC_BITS, with_offset)
    ours = row("lossless", MITDB, ADC_BITS, partial(native, codec="lossless"))
    theirs = row("FLAC", MITDB, ADC_BITS, flac)
    print(f"lossless is smaller than FLAC on {np.sum(ours < theirs)} of {len(MITDB)} records")


def live_trace(name: str, fs: float, leads: int) -> Samples:
    """What a bed's frames carry: the signal through the default filter."""
    samples = open_recording(str(DATA / "mitdb" / name)).read()[:, :leads]
    resampled = np.stack([TrainingExcerpt(lead, FS_HZ).at(fs) for lead in samples.T], axis=1)
    return Cascade(fs, leads).process(resampled)


def live_blocks(trace: Samples, rows: int) -> list[Block]:
    return [Block(start, trace[start : start + rows]) for start in range(0, len(trace), rows)]


def sent(trace: Samples, fs: float, frame_s: float) -> tuple[int, int, Samples]:
    """The bytes of all messages, the bytes of their headers, and the decoded trace."""
    info = StreamInfo(fs, ("ECG",) * trace.shape[1])
    encoder = FrameEncoder(info, stream="00000000", max_error_uv=LIVE_ERROR_UV)
    blocks = live_blocks(trace, int(frame_s * fs))
    messages = [encoder.encode(block) for block in blocks]
    # A frame without samples has the same header, but for the byte that counts them.
    headers = sum(
        len(encoder.encode(Block(block.start, trace[:0]))) + (len(block.samples) > 127)
        for block in blocks
    )
    decoded = np.concatenate([decode_frame(message).block.samples for message in messages])
    return sum(map(len, messages)), headers, decoded


def wire() -> None:
    print("| Rate, leads, frame | bit/s | without headers | Of 16-bit: mean, worst | PRDN | µV |")
    for fs, leads, frame_s, seconds in (
        (360, 1, FRAME_S, None),
        (360, 1, 0.15, 300),
        (360, 2, FRAME_S, 300),
        (125, 1, FRAME_S, 300),
        (250, 1, FRAME_S, 300),
        (1000, 1, FRAME_S, 300),
    ):
        results = []
        for name in DS2:
            trace = live_trace(name, fs, leads)[: seconds and seconds * fs]
            size, headers, decoded = sent(trace, fs, frame_s)
            to_bit_s, prdn = 8 * fs / len(trace), measure(trace[:, 0], decoded[:, 0]).prdn
            share, error_uv = 50 * size / trace.size, 1000 * np.abs(decoded - trace).max()
            results.append((size * to_bit_s, (size - headers) * to_bit_s, share, prdn, error_uv))
        mean, worst = np.mean(results, axis=0), np.max(results, axis=0)
        print(
            f"| {fs} Hz, {leads}, {1000 * frame_s:.0f} ms | {mean[0]:.0f} | {mean[1]:.0f} | "
            f"{mean[2]:.0f} %, {worst[2]:.0f} % | {mean[3]:.1f} | {worst[4]:.1f} |",
            flush=True,
        )


def score(name: str, samples: Samples) -> Score:
    monitor = Monitor(FS_HZ)
    events = [*monitor.process(samples), *monitor.flush()]
    beats = [event for event in events if isinstance(event, Beat)]
    return evaluate(beats, read_reference(DATA / "mitdb" / name), FS_HZ, MATCH_WINDOW_S).score


def detection() -> None:
    totals = dict.fromkeys(("source", "filtered", "filtered and decoded"), Score())
    for name in DS2:
        trace = live_trace(name, FS_HZ, 1)
        versions = first_signal(name)[:, None], trace, sent(trace, FS_HZ, FRAME_S)[2]
        for title, samples in zip(totals, versions, strict=True):
            totals[title] += score(name, samples)
    for title, total in totals.items():
        print(f"{title}: F1 {total.f1:.3f} %, {total.fn} missed, {total.fp} false")


def encoders(samples: Lead) -> Iterator[tuple[str, Callable[[], object]]]:
    info = StreamInfo(FS_HZ, ("MLII",), resolution_mv=(STEP_MV,))
    chunks = list(rechunk([Block(0, samples[:, None])], CHUNK_ROWS))

    def encode(name: str, settings: Settings) -> object:
        codec = codec_named(name)
        return [encode_leads(chunk, info, codec, codec.settle(settings)) for chunk in chunks]

    yield "round and zlib", partial(rounded_and_deflated, samples)
    yield "FLAC", partial(flac_bytes, samples)
    for name in ("lossless", "signature", "signature-fixed", "wavelet"):
        yield name, partial(encode, name, Settings())
    yield "signature, PRDN 5", partial(encode, "signature", Settings(prdn=5))
    blocks = live_blocks(Cascade(FS_HZ, 1).process(samples[:, None]), int(FRAME_S * FS_HZ))
    encoder = FrameEncoder(info, stream="00000000", max_error_uv=LIVE_ERROR_UV)
    yield "signature, live frames", lambda: [encoder.encode(block) for block in blocks]


def speed() -> None:
    for _, run in encoders(first_signal(DS2[0])[:4096]):
        run()  # loads the kernels
    cpu_s: dict[str, float] = {}
    signal_s = 0.0
    for name in DS2[::4]:
        samples = first_signal(name)[:CHUNK_ROWS]
        signal_s += len(samples) / FS_HZ
        for title, run in encoders(samples):
            began = time.process_time()
            run()
            cpu_s[title] = cpu_s.get(title, 0) + time.process_time() - began
    print("| Encoder | Times real time | CPU against round and zlib |")
    for title, seconds in cpu_s.items():
        print(f"| {title} | {signal_s / seconds:.0f} | {seconds / cpu_s['round and zlib']:.2f} |")


def main() -> None:
    parts = {part.__name__: part for part in (archives, wire, detection, speed)}
    if unknown := set(sys.argv[1:]) - set(parts):
        raise SystemExit(f"unknown part {unknown.pop()!r}: choose {', '.join(parts)}")
    for name in sys.argv[1:] or parts:
        parts[name]()
        print(flush=True)


if __name__ == "__main__":
    main()

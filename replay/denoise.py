"""The Stockwell paper's table beside ours: ``python -m replay.denoise [--ablation]``.

The clean reference is a record's first minute and first lead, high-passed at 0.5 Hz with zero
phase. The noise is the first minute of an nstdb noise, less its mean, scaled by plain power ratio.
"""

import argparse
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import TypeAlias

import numpy as np
from scipy import signal

from ecgstream.denoise import DENOISERS, Denoiser, make_denoiser
from ecgstream.denoise.stockwell.chain import Chain
from ecgstream.denoise.windowed import Trace
from ecgstream.sources.recordings import open_recording
from replay.datasets import DATA

Method: TypeAlias = Callable[[Trace], Trace]

FS_HZ = 360
RECORDS = ("103", "105", "111", "122", "205", "230")
CONDITIONS = tuple(product(("ma", "em"), (0.0, 1.25, 5.0)))
PUBLISHED = {
    "Paper: wavelet sub-band": (1.6, 2.9, 6.4, 0.3, 1.7, 5.4),
    "Paper: S-transform": (9.1, 9.5, 10.9, 6.0, 7.0, 9.6),
    "Paper: with diffusion": (9.3, 9.7, 11.3, 6.0, 7.1, 10.0),
}
ABLATION = {
    "The paper's steps, with one threshold for the matrix": Chain(False, "matrix"),
    "Drift faded out too": Chain(threshold="matrix"),
    "A threshold for each voice": Chain(threshold="voice"),
    "High voices only over 6-12 Hz: `stockwell`": Chain(),
    "That without diffusion: `stockwell-morph`": Chain(diffusion=False),
    "Without the opening too": Chain(opening=False, diffusion=False),
    "Without any mask": Chain(threshold="none"),
}


def highpass(trace: Trace, fs: float = FS_HZ) -> Trace:
    return np.asarray(
        signal.sosfiltfilt(signal.butter(2, 0.5, "highpass", fs=fs, output="sos"), trace)
    )


def bandpass(trace: Trace) -> Trace:
    sections = signal.butter(2, [1, 40], "bandpass", fs=FS_HZ, output="sos")
    return np.asarray(signal.sosfiltfilt(sections, trace))


@cache
def first_lead(record: str, seconds: int = 60) -> Trace:
    return open_recording(str(DATA / record)).read(0, seconds * FS_HZ)[:, 0]


def with_noise(clean: Trace, kind: str, snr_db: float, start_s: int = 0) -> Trace:
    noise = first_lead(f"nstdb/{kind}", 1800)[start_s * FS_HZ :][: len(clean)]
    noise = noise - noise.mean()
    return np.asarray(
        clean + noise * np.sqrt(np.mean(clean**2) / noise.var() / 10 ** (snr_db / 10))
    )


def run(denoiser: Denoiser, trace: Trace) -> Trace:
    return np.concatenate([denoiser.process(trace[:, None]), denoiser.flush()])[:, 0]


def denoise(name: str, trace: Trace, fs: float = FS_HZ) -> Trace:
    return run(make_denoiser(name, fs, 1), trace)


def snr_db(clean: Trace, estimate: Trace) -> float:
    return float(10 * np.log10(np.sum(clean**2) / np.sum((clean - estimate) ** 2)))


def mean_snr_db(method: Method, kind: str, input_db: float) -> float:
    references = [highpass(first_lead(f"mitdb/{record}")) for record in RECORDS]
    scores = [snr_db(clean, method(with_noise(clean, kind, input_db))) for clean in references]
    return float(np.mean(scores))


def print_row(title: str, figures: list[float] | tuple[float, ...]) -> None:
    print(f"| {title} | {' | '.join(f'{figure:.1f}' for figure in figures)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ablation", action="store_true", help="take `stockwell` apart")
    methods: dict[str, Method]
    if parser.parse_args().ablation:
        methods = {name: partial(run, chain.denoiser(FS_HZ, 1)) for name, chain in ABLATION.items()}
    else:
        methods = {"Zero-phase 1-40 Hz band-pass": bandpass}
        methods |= {f"`{name}`": partial(denoise, name) for name in reversed(DENOISERS)}

    print("| Output SNR, dB |", *(f"{kind} {input_db:g} |" for kind, input_db in CONDITIONS))
    print("|---" * (len(CONDITIONS) + 1) + "|")
    for title, figures in PUBLISHED.items():
        print_row(title, figures)
    for title, method in methods.items():
        print_row(title, [mean_snr_db(method, *condition) for condition in CONDITIONS])


if __name__ == "__main__":
    main()

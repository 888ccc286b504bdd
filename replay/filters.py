"""The IIR paper's table beside ours, and what the presets do: ``python -m replay.filters``."""

import time
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from ecgstream.filters import study
from ecgstream.filters.cascade import Cascade
from ecgstream.filters.presets import PRESETS, Family
from ecgstream.sources.recordings import open_recording
from ecgstream.sources.simulator import Simulator
from replay.datasets import DATA

FS_HZ = 360.0
EXCERPT_S = 60

# Yakut, Solak and Bolat (2018): MSE, SNR and PSNR of each family, in the order of ``Family``.
PUBLISHED = {
    ("notch", "100"): (
        (4.4e-5, 34.8, 43.1), (4.9e-5, 34.3, 42.6), (1.2e-5, 40.4, 48.7), (4.4e-5, 34.8, 43.1),
    ),
    ("highpass", "103"): (
        (0.0607, -1.36, 15.4), (0.0423, 1.71, 18.4), (0.0543, 0.21, 17.3), (0.0617, -0.87, 15.8),
    ),
    ("lowpass", "105"): (
        (0.0466, 5.14, 15.3), (0.0124, 9.98, 20.5), (5.5e-4, 24.5, 34.7), (4.5e-4, 25.3, 35.6),
    ),
}  # fmt: skip
PUBLISHED_CASCADE = (0.0970, -5.14, 12.0)


def gain(preset: str, hz: float, fs: float = FS_HZ) -> float:
    """The settled gain for a sine wave that is run through the cascade."""
    wave = np.sin(2 * np.pi * hz * np.arange(round(40 * fs)) / fs)[:, None]
    half = len(wave) // 2
    return float(Cascade(fs, 1, preset).process(wave)[half:].std() / wave[half:].std())


def mains_loss_db(preset: str, mains_hz: float, fs: float = FS_HZ) -> float:
    """The least loss from 1 s on, for hum within 0.3 Hz of a mains frequency that is not stated."""
    t = np.arange(round(3 * fs)) / fs
    peaks = []
    for off_hz, phase in product(np.linspace(-0.3, 0.3, 7), np.linspace(0, np.pi, 4)):
        hum = np.sin(2 * np.pi * (mains_hz + off_hz) * t + phase)
        peaks.append(abs(Cascade(fs, 1, preset).process(hum[:, None])[t >= 1]).max())
    return float(-20 * np.log10(max(peaks)))


def st_shift_uv(preset: str, fs: float = FS_HZ) -> float:
    """The largest change, from 2 to 59 s, in the level at R + 100 ms over that at R - 80 ms."""
    patient = Simulator(fs=fs, noise_mv=0, wander_mv=0, duration_s=60)
    cascade, raw = Cascade(fs, 1, preset), patient.read()
    filtered = cascade.process(raw)
    beats_s = np.array([beat.t for beat in patient.true_beats(59) if beat.t > 2])

    def st_levels(trace: NDArray[np.float64], delay_s: float) -> NDArray[np.float64]:
        level = partial(np.interp, xp=np.arange(len(trace)) / fs - delay_s, fp=trace[:, 0])
        return np.asarray(level(beats_s + 0.1) - level(beats_s - 0.08))

    return float(1000 * abs(st_levels(filtered, cascade.delay_s) - st_levels(raw, 0)).max())


def print_comparison() -> None:
    print(
        f"First lead, first {EXCERPT_S} s. SNR(y) has the output's power on top, SNR the input's.\n"
    )
    print("| Role, record | Family | Paper: MSE, SNR, PSNR | Ours: MSE, SNR(y), PSNR | Ours: SNR |")
    print("|---|---|---|---|---|")
    rows = [
        (role, record, family.label, study.single_role(role, family), figures)
        for (role, record), published in PUBLISHED.items()
        for family, figures in zip(Family, published, strict=True)
    ]
    rows.append(("cascade", "115", "as published", PRESETS["paper"], PUBLISHED_CASCADE))
    for role, record, family, preset, (mse, snr_db, psnr_db) in rows:
        trace = open_recording(str(DATA / "mitdb" / record)).read(0, round(EXCERPT_S * FS_HZ))[:, 0]
        ours = study.score(trace, FS_HZ, preset)
        assert ours is not None
        print(
            f"| {role}, {record} | {family} | {mse:.1e}, {snr_db:.1f}, {psnr_db:.1f} | "
            f"{ours.mse:.1e}, {ours.output_snr_db:.1f}, {ours.psnr_db:.1f} | {ours.snr_db:.1f} |"
        )


def print_presets() -> None:
    print("\n| Preset | Delay | Gain at 0.67 Hz | At 40 Hz | 50 Hz hum | 60 Hz hum | ST shift |")
    print("|---|---|---|---|---|---|---|")
    for name in ("monitor", "st", "rhythm", "diagnostic", "paper"):
        cells = [
            f"{1000 * Cascade(FS_HZ, 1, name).delay_s:.0f} ms",
            *(f"{100 * gain(name, hz) / gain(name, 5):.0f} %" for hz in (0.67, 40)),
            *(f"{-mains_loss_db(name, hz):+.0f} dB" for hz in (50, 60)),
            f"{st_shift_uv(name):.0f} µV",
        ]
        print(f"| `{name}` | {' | '.join(cells)} |")


def print_speed() -> None:
    blocks = np.split(Simulator(leads=2, duration_s=200).read(), 4000)
    cascade = Cascade(FS_HZ, 2)
    sections = cascade.sections
    state = np.zeros((len(sections), 2, 2))

    def microseconds(call: Callable[[NDArray[np.float64]], object]) -> float:
        call(blocks[0])
        started = time.process_time()
        for block in blocks:
            call(block)
        return 1e6 * (time.process_time() - started) / len(blocks)

    ours = microseconds(cascade.process)
    peer = microseconds(lambda block: signal.sosfilt(sections, block, axis=0, zi=state))
    print(f"\n50 ms of two leads through `monitor`: {ours:.1f} µs")
    print(f"scipy.signal.sosfilt takes {peer / ours:.1f} times as long for the same sections")


if __name__ == "__main__":
    print_comparison()
    print_presets()
    print_speed()

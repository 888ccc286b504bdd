"""The comparison of Yakut, Solak and Bolat (Politeknik Dergisi 21(1), 2018), on any lead.

They try four IIR families in three roles, and score the output y against the raw input x. That
rewards a filter for leaving the signal alone: it does not measure noise removed. Departures:

- They give no ripple or attenuation. Those of the ``paper`` preset are taken for every family.
- Filters start from the lead's first level, not from zero.
- SNR is given twice: with the power of x on top, as their formula has it, and with that of y,
  which is what their figures follow.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgstream.errors import InputError
from ecgstream.filters.cascade import Cascade
from ecgstream.filters.design import Sections, frequency_response
from ecgstream.filters.presets import PRESETS, ROLES, Family, Preset

_PAPER = PRESETS["paper"]
_SHOWN_HZ = (0.05, 0.67, 40.0, 150.0)
_REFERENCE_HZ = 5.0


class Scores(NamedTuple):
    """How close a filter's output is to its input."""

    mse: float
    snr_db: float
    output_snr_db: float
    psnr_db: float


class Trial(NamedTuple):
    """A preset, as it stood at the end of a lead, and what it made of the lead."""

    name: str
    fs: float
    sections: Sections
    mains_hz: float | None
    delay_s: float
    filtered: NDArray[np.float64]


def try_preset(name: str, trace: NDArray[np.float64], fs: float, mains_hz: float | None) -> Trial:
    """Run one lead through a preset."""
    cascade = Cascade(fs, 1, name, mains_hz)
    filtered = cascade.process(trace[:, None])[:, 0]
    return Trial(name, fs, cascade.sections, cascade.mains_hz, cascade.delay_s, filtered)


def score(
    trace: NDArray[np.float64], fs: float, preset: Preset, mains_hz: float | None = None
) -> Scores | None:
    """The paper's measures; None if the sample rate is too low to hold any of the preset."""
    valid = np.isfinite(trace)
    if not valid.any():
        raise InputError("the lead has no valid samples there: try another --lead or --start")
    cascade = Cascade(fs, 1, preset, mains_hz)
    if not len(cascade.sections):
        return None
    x, y = trace[valid], cascade.process(trace[:, None])[valid, 0]
    mse = np.mean((x - y) ** 2)
    with np.errstate(divide="ignore", invalid="ignore"):  # a flat lead has no ratios
        ratios_db = 10 * np.log10(np.array([np.mean(x**2), np.mean(y**2), x.max() ** 2]) / mse)
    return Scores(float(mse), *ratios_db.tolist())


def single_role(role: str, family: Family) -> Preset:
    """One of the paper's three filters alone, in any family."""
    filters = dict.fromkeys(ROLES) | {role: replace(getattr(_PAPER, role), family=family)}
    return replace(_PAPER, **filters)  # type: ignore[arg-type]


def compare_families(
    trace: NDArray[np.float64], fs: float, mains_hz: float | None
) -> dict[tuple[str, str], Scores | None]:
    """Scores by role and family, then those of the paper's cascade.

    The notch is at the stated mains frequency, else at that of the lead's hum, else at 60 Hz.
    """
    mains_hz = try_preset("monitor", trace, fs, mains_hz).mains_hz or _PAPER.mains_hz
    titles = {
        "notch": f"Band-stop {mains_hz:g} Hz, order 5",
        "highpass": "High-pass 1 Hz, order 3",
        "lowpass": "Low-pass 100 Hz, order 9",
    }
    scores = {
        (titles[role], family.label): score(trace, fs, single_role(role, family), mains_hz)
        for role in ROLES
        for family in Family
    }
    return scores | {("Cascade", "as published"): score(trace, fs, _PAPER, mains_hz)}


def with_hum(trace: NDArray[np.float64], fs: float, mains_hz: float) -> NDArray[np.float64]:
    """The lead with 0.1 mV of hum and weaker harmonics, as far as the rate can hold them."""
    harmonics = np.arange(1, 4)
    heights_mv = 0.1 / harmonics**2 * (harmonics * mains_hz < fs / 2)
    phases = 2 * np.pi * mains_hz / fs * np.outer(np.arange(len(trace)), harmonics)
    return np.asarray(trace + np.sin(phases) @ heights_mv)


def comparison_table(comparison: dict[tuple[str, str], Scores | None]) -> list[str]:
    """The lines that show ``compare_families``."""
    lines = [f"{'Role':26}{'Family':14}{'MSE mV²':>10}{'SNR dB':>9}{'SNR(y) dB':>11}{'PSNR dB':>9}"]
    for (role, family), scores in comparison.items():
        cells = "{:10.2e}{:9.2f}{:11.2f}{:9.2f}".format(*scores) if scores else "  above Nyquist"
        lines.append(f"{role:26}{family:14}{cells}")
    return [*lines, "These score likeness to the input, not noise removed."]


def trial_table(trials: Sequence[Trial]) -> list[str]:
    """The lines that show each preset's mains frequency, delay and bandwidth."""
    width = max(len("Preset"), *(len(trial.name) for trial in trials))
    shown_hz = [hz for hz in _SHOWN_HZ if hz < trials[0].fs / 2]
    heads = "".join(f"{hz:6g} Hz" for hz in shown_hz)
    lines = [f"{'Preset':{width}}{'Mains':>9}{'Delay':>9}{heads}"]
    for trial in trials:
        reference, *gains = abs(
            frequency_response(trial.sections, [_REFERENCE_HZ, *shown_hz], trial.fs)
        )
        mains = f"{trial.mains_hz:g} Hz" if trial.mains_hz else "no hum"
        cells = "".join(f"{100 * gain / reference:7.0f} %" for gain in gains)
        lines.append(f"{trial.name:{width}}{mains:>9}{1000 * trial.delay_s:6.0f} ms{cells}")
    return [*lines, f"Gains are relative to that at {_REFERENCE_HZ:g} Hz."]

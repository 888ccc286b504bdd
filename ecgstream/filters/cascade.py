"""The causal cascade: high-pass, low-pass and mains notches, in one compiled loop."""

import math
from functools import lru_cache
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from ecgstream.block import Samples, check_fs, check_lead_count
from ecgstream.dsp.jit import Struct, Structs, kernel, struct_layout, subkernel
from ecgstream.errors import InputError
from ecgstream.filters.adaptive import CALM_WINDOWS, Rates, pull, rates_at, too_steep, unrest
from ecgstream.filters.design import (
    Sections,
    band_sections,
    frequency_response,
    group_delay_s,
    notch_sections,
)
from ecgstream.filters.mains import WINDOWS, make_probes, recognise
from ecgstream.filters.presets import MAINS_HZ, Preset, parse_preset

_QRS_HZ = 10.0  # about the peak of a QRS complex's spectrum
# Our choice: no wave of an ECG stays 2 mV to one side for a second.
_OFF_SCALE_MV = 2.0
_OFF_SCALE_WINDOWS = 10
_BLOCKS_DC_BELOW = 0.02  # our choice: a smaller gain at 0 Hz means that there is a high-pass
_NOTHING_MV = 1e-12  # far smaller numbers are slow to compute with

_BANKS = 1 + len(MAINS_HZ)
_LEAD = struct_layout(
    [
        ("offset", "f8"),
        ("seen", "i8"),  # samples since the lead started afresh, up to a window
        ("missed", "i8"),
        ("off_scale", "f8"),  # samples, with the sign of the side
        ("last_in", "f8"),
        ("last_out", "f8"),
        ("aside", "f8"),  # the share of the last moments spent above the baseline, less that below
        ("wander", "f8"),  # how far the high-pass's corner is raised, 0 to 1
        ("travel", "f8", CALM_WINDOWS + 1),  # the sum of the output's steps, by window
        ("bypass", "f8", _BANKS),  # the part of the signal that goes around each bank of notches
        ("last_notched", "f8", _BANKS),
    ]
)
# Entries of the memory that all leads share.
_FILLED, _MAINS = range(2)


class Cascade:
    """Filter a stream sample for sample, however it is cut into blocks.

    ``preset`` is a name from ``PRESETS``, perhaps with changes (see ``parse_preset``). Without
    ``mains_hz``, 50 or 60 Hz is recognised from the signal within 0.8 s. The notches for both run
    all the time, so that the chosen one has already settled.

    A lead starts from the mean of its first 0.1 s, so a DC offset leaves no transient. It starts
    afresh after a gap longer than that, and after a second beyond 2 mV to one side, as when an
    electrode is put back. Lost samples come out as NaN.
    """

    def __init__(
        self,
        fs: float,
        leads: int,
        preset: str | Preset = "monitor",
        mains_hz: float | None = None,
    ) -> None:
        check_fs(fs)
        check_lead_count(leads)
        if mains_hz is not None and mains_hz not in MAINS_HZ:
            raise InputError(f"mains is 50 or 60 Hz, not {mains_hz:g}")
        self._fs = fs
        self._leads = leads
        self._preset = parse_preset(preset) if isinstance(preset, str) else preset
        self._stated_hz = mains_hz or self._preset.mains_hz
        self._sections, self._bounds, self._dc_gains, probes = _plan(
            self._preset, fs, self._stated_hz
        )
        notch, highpass = self._preset.notch, self._preset.highpass
        self._rates = rates_at(
            fs, notch=bool(notch and notch.adaptive), highpass=bool(highpass and highpass.adaptive)
        )
        self._shared = np.array([0, -1])
        self._state = (
            np.zeros((leads, len(self._sections), 2)),
            np.zeros(leads, _LEAD),
            self._shared,
            np.zeros((leads, probes.shape[2] - 1)),
            probes,
            np.zeros((*probes.shape[:2], leads, WINDOWS), dtype=complex),
        )

    @property
    def mains_hz(self) -> float | None:
        """The frequency that was stated or recognised; None while no hum has been seen."""
        found = int(self._shared[_MAINS])
        return MAINS_HZ[found] if found >= 0 else self._stated_hz

    @property
    def sections(self) -> Sections:
        """The second-order sections now in the signal's path, while its baseline holds."""
        bank = self._shared[_MAINS] + 1
        notches = self._sections[self._bounds[bank] : self._bounds[bank + 1]]
        return np.concatenate([self._sections[: self._bounds[0]], notches])

    @property
    def delay_s(self) -> float:
        """How late a QRS complex comes out: the group delay at 10 Hz."""
        return float(group_delay_s(self.sections, [_QRS_HZ], self._fs)[0])

    def process(self, samples: Samples) -> Samples:
        """Filter the next samples, of shape (n, leads), into a new array."""
        filtered = np.array(samples, dtype=np.float64, order="C")
        if filtered.ndim != 2 or filtered.shape[1] != self._leads:
            raise InputError(f"expected samples of shape (n, {self._leads}), not {filtered.shape}")
        if len(self._sections):
            _run(filtered, self._sections, self._bounds, self._dc_gains, self._rates, *self._state)
        return filtered


@lru_cache(maxsize=128)
def _plan(
    preset: Preset, fs: float, mains_hz: float | None
) -> tuple[Sections, NDArray[np.int64], NDArray[np.float64], NDArray[np.complex128]]:
    """All sections (the band, then each bank of notches), where each part ends, and the probes.

    The first bank serves until hum is recognised, and is the only one if nothing needs to be.
    """
    band, probes = band_sections(preset, fs), make_probes(fs, preset.faintest_hum_mv)
    if mains_hz or not preset.notch:
        banks, probes = [notch_sections(preset, fs, mains_hz or 0.0)], probes[:0]
    else:
        banks = [notch_sections(preset, fs, hz) for hz in MAINS_HZ]
        banks.insert(0, np.concatenate(banks) if preset.notch_both_at_first else band[:0])
    bounds = np.array(list(accumulate(len(part) for part in (band, *banks))))
    dc_gains = [frequency_response(np.concatenate([band, bank]), [0], fs)[0].real for bank in banks]
    return np.concatenate([band, *banks]), bounds, np.array(dc_gains), probes


@kernel
def _run(
    samples: Samples,
    sections: Sections,
    bounds: NDArray[np.int64],
    dc_gains: NDArray[np.float64],
    rates: Rates,
    delays: NDArray[np.float64],
    memory: Structs,
    shared: NDArray[np.int64],
    steps: NDArray[np.float64],
    probes: NDArray[np.complex128],
    phasors: NDArray[np.complex128],
) -> None:
    """Filter in place, a stretch at a time: the choice of notches holds within a window."""
    window = steps.shape[1]
    start = 0
    while start < len(samples):
        filled, bank = shared[_FILLED], shared[_MAINS] + 1
        stop = min(start + window - filled, len(samples))
        for lead in range(samples.shape[1]):
            _filter_lead(
                samples[start:stop, lead],
                sections,
                bounds,
                bank,
                dc_gains[bank],
                rates,
                delays[lead],
                memory[lead],
                steps[lead],
                filled,
            )
        shared[_FILLED] = (filled + stop - start) % window
        if shared[_FILLED] == 0:
            shared[_MAINS] = recognise(steps, probes, phasors, shared[_MAINS])
        start = stop


@subkernel
def _filter_lead(
    samples: NDArray[np.float64],
    sections: Sections,
    bounds: NDArray[np.int64],
    bank: int,
    dc_gain: float,
    rates: Rates,
    delays: NDArray[np.float64],
    lead: Struct,
    steps: NDArray[np.float64],
    filled: int,
) -> None:
    window = len(steps)
    if filled == 0:
        for age in range(CALM_WINDOWS, -1, -1):
            lead.travel[age] = lead.travel[age - 1] if age else 0.0
    for i in range(len(samples)):
        valid = math.isfinite(samples[i])
        x = samples[i] if valid else lead.last_in  # a short gap is bridged, and stays a gap
        lead.missed = 0 if valid else lead.missed + 1
        if lead.missed > window or (lead.seen == 0 and not valid):
            lead.seen, steps[filled + i], samples[i] = 0, 0.0, math.nan
            continue
        if lead.seen == 0:
            _start_afresh(lead, delays, x)
        if lead.seen < window:
            lead.seen += 1
            lead.offset += (x - lead.offset) / lead.seen
        steps[filled + i], lead.last_in = x - lead.last_in, x

        y = in_band = _biquads(x - lead.offset, sections, delays, 0, bounds[0])
        calm_travel = math.inf
        for age in range(1, CALM_WINDOWS + 1):
            calm_travel = min(calm_travel, lead.travel[age])
        for each in range(len(bounds) - 1):
            first, stop = bounds[each], bounds[each + 1]
            if rates.bypass and first < stop:
                lead.bypass[each] *= 1 - rates.bypass if abs(lead.bypass[each]) > _NOTHING_MV else 0
                notched, gain = _peek(in_band - lead.bypass[each], sections, delays, first, stop)
                step = notched - lead.last_notched[each]
                lead.bypass[each] += too_steep(step, calm_travel / window) / gain
            notched = _biquads(in_band - lead.bypass[each], sections, delays, first, stop)
            lead.last_notched[each] = notched
            y = notched + lead.bypass[each] if each == bank else y
        samples[i] = y + dc_gain * lead.offset if valid else math.nan
        lead.travel[0] += unrest(y - lead.last_out, in_band - y)
        lead.last_out = y
        lead.offset += pull(lead, y, rates)

        off_scale = abs(y) > _OFF_SCALE_MV and y * lead.off_scale >= 0
        lead.off_scale = lead.off_scale + math.copysign(1, y) if off_scale else 0
        stuck = abs(lead.off_scale) > _OFF_SCALE_WINDOWS * window
        if (stuck and abs(dc_gain) < _BLOCKS_DC_BELOW) or not math.isfinite(y):
            lead.seen = 0


@subkernel
def _start_afresh(lead: Struct, delays: NDArray[np.float64], x: float) -> None:
    delays.fill(0.0)
    lead.offset = lead.last_in = x
    lead.off_scale = lead.last_out = lead.aside = 0.0
    lead.wander = 1.0  # the first 0.1 s may hold a QRS complex, so their level needs a pull
    for bank in range(_BANKS):
        lead.bypass[bank] = lead.last_notched[bank] = 0.0
    for age in range(CALM_WINDOWS + 1):
        lead.travel[age] = math.inf  # nothing is steep until a whole window has been seen


@subkernel
def _peek(
    x: float, sections: Sections, delays: NDArray[np.float64], first: int, stop: int
) -> tuple[float, float]:
    """What a run of sections would give for a sample, and how much of a change in it they pass."""
    gain = 1.0
    for k in range(first, stop):
        x, gain = sections[k, 0] * x + delays[k, 0], sections[k, 0] * gain
    return x, gain


@subkernel
def _biquads(
    x: float, sections: Sections, delays: NDArray[np.float64], first: int, stop: int
) -> float:
    """One sample through a run of sections, in transposed direct form II."""
    for k in range(first, stop):
        y = sections[k, 0] * x + delays[k, 0]
        delays[k, 0] = sections[k, 1] * x - sections[k, 4] * y + delays[k, 1]
        delays[k, 1] = sections[k, 2] * x - sections[k, 5] * y
        x = y
    return x

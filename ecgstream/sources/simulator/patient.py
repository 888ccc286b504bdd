"""A simulated patient."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import count, pairwise, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgstream.block import Block, Samples, StreamInfo
from ecgstream.errors import InputError
from ecgstream.events import BeatKind, BeatLabel
from ecgstream.formats.base import Recording
from ecgstream.sources.simulator.script import PATTERNS, Episode, EpisodeKind, Script
from ecgstream.sources.simulator.waves import (
    BEAT_REACH_S,
    LEAD_NAMES,
    atrial_fibrillation_wave,
    beat_wave,
    fibrillation_wave,
    motion_wave,
    p_wave,
    pace_pulse,
)

_PAGE_S = 4.0
_RESOLUTION_MV = 0.001
_RAIL_MV = 5.0
_BREATH_HZ = 0.25
_MAYER_WAVE_HZ = 0.1
_ARTEFACT_MV = 2.0
_MUSCLE_MV = 0.2
_AFIB_SCATTER = 0.2  # of the logarithm of the intervals, as is usual in ltafdb
_NO_QRS: tuple[EpisodeKind, ...] = ("standstill", "vfib", "p_waves", "lost_capture")


class TrueBeat(NamedTuple):
    """A beat that the simulator drew."""

    t: float
    kind: BeatKind
    rr_s: float

    @property
    def label(self) -> BeatLabel:
        return BeatLabel.VENTRICULAR if self.kind is BeatKind.VENTRICULAR else BeatLabel.NORMAL


class Simulator(Recording):
    """P-QRS-T with rate variability, breathing, noise and scripted episodes.

    The same arguments give the same samples, wherever reading starts. Without a ``duration_s``
    it never ends.
    """

    def __init__(
        self,
        *,
        fs: float = 360.0,
        leads: int = 1,
        bpm: float = 72.0,
        variability: float = 0.03,
        noise_mv: float = 0.01,
        wander_mv: float = 0.05,
        episodes: Iterable[Episode] = (),
        repeat_s: float | None = None,
        duration_s: float | None = None,
        seed: int = 0,
        name: str = "simulated",
    ) -> None:
        if not 1 <= leads <= len(LEAD_NAMES):
            raise InputError(f"the simulator has 1 to {len(LEAD_NAMES)} leads, not {leads}")
        if not bpm > 0:
            raise InputError(f"the simulator's bpm must be above zero, not {bpm:g}")
        self.name = name
        self.info = StreamInfo(fs, LEAD_NAMES[:leads], resolution_mv=(_RESOLUTION_MV,) * leads)
        self.n_samples = None if duration_s is None else round(duration_s * fs)
        self._bpm = bpm
        self._variability = variability
        self._noise_mv = noise_mv
        self._wander_mv = wander_mv
        self._script = Script(tuple(episodes), repeat_s)
        self._seed = seed

    def true_beats(self, until_s: float | None = None) -> list[TrueBeat]:
        """The beats that can be seen in the signal before ``until_s`` (default: its end)."""
        if until_s is None:
            if self.n_samples is None:
                raise InputError("an endless simulator needs until_s")
            until_s = self.n_samples / self.info.fs
        return [
            beat
            for beat in takewhile(lambda beat: beat.t < until_s, self._schedule())
            if not self._script.at(beat.t, *_NO_QRS, "leads_off", "gap")
        ]

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[Block]:
        end = min(math.inf if limit is None else limit for limit in (stop, self.n_samples))
        page_size = round(_PAGE_S * self.info.fs)
        schedule = self._schedule()
        nearby = deque([next(schedule)])
        for page in count(start // page_size):
            first = page * page_size
            keep_from, keep_to = max(start - first, 0), int(min(end - first, page_size))
            if keep_from >= keep_to:
                return
            t = (first + np.arange(page_size)) / self.info.fs
            while nearby[-1].t < t[-1] + BEAT_REACH_S:
                nearby.append(next(schedule))
            while nearby[0].t < t[0] - BEAT_REACH_S:
                nearby.popleft()
            samples = self._render(page, t, nearby)
            leads_off = self._script.mask(t, "leads_off")
            changes = np.flatnonzero(np.diff(leads_off[keep_from:keep_to])) + keep_from + 1
            for a, b in pairwise([keep_from, *changes.tolist(), keep_to]):
                yield Block(first + a, samples[a:b], bool(leads_off[a]))

    def _schedule(self) -> Iterator[TrueBeat]:
        """Every beat that is due, whether or not an episode then silences it."""
        rng = np.random.default_rng([self._seed, 0])
        beat = TrueBeat(0.4, BeatKind.NORMAL, 60 / self._bpm)
        step = 0
        while True:
            yield beat
            episode = self._script.at(beat.t, "rate", "afib", *PATTERNS)
            rr_s = 60 / (episode.bpm if episode and episode.bpm else self._bpm)
            swing = (
                math.sin(2 * math.pi * _BREATH_HZ * beat.t)
                + 0.6 * math.sin(2 * math.pi * _MAYER_WAVE_HZ * beat.t)
                + 0.3 * rng.standard_normal()
            )
            rr_s *= 1 + self._variability * swing * min(rr_s, 1.0)
            if episode and episode.kind == "afib":
                rr_s *= math.exp(_AFIB_SCATTER * np.clip(rng.standard_normal(), -2, 3))
            pattern = PATTERNS.get(episode.kind) if episode else None
            kind, share = pattern[step % len(pattern)] if pattern else (BeatKind.NORMAL, 1.0)
            step = step + 1 if pattern else 0
            beat = TrueBeat(beat.t + share * rr_s, kind, share * rr_s)

    def _cycle(self, beat: TrueBeat, t: NDArray[np.float64]) -> Samples | float:
        """What there is of a beat that is due, at times ``t`` from its R peak."""
        if arrest := self._script.at(beat.t, *_NO_QRS):
            if arrest.kind == "lost_capture":
                return pace_pulse(t)
            return p_wave(t, beat.rr_s) if arrest.kind == "p_waves" else 0.0
        if beat.kind is BeatKind.PACED:
            return pace_pulse(t) + beat_wave(t, beat.kind, beat.rr_s)
        return beat_wave(t, beat.kind, beat.rr_s, not self._script.at(beat.t, "afib"))

    def _render(self, page: int, t: NDArray[np.float64], beats: Iterable[TrueBeat]) -> Samples:
        signal = np.zeros((len(t), len(LEAD_NAMES)))
        for beat in beats:
            near = slice(*np.searchsorted(t, [beat.t - BEAT_REACH_S, beat.t + BEAT_REACH_S]))
            signal[near] += self._cycle(beat, t[near] - beat.t)
        in_afib = self._script.mask(t, "afib")
        signal[in_afib] += atrial_fibrillation_wave(t[in_afib])
        fibrillating = self._script.mask(t, "vfib")
        signal[fibrillating] += fibrillation_wave(t[fibrillating])
        for second in range(max(int(t[0]) - 1, 0), int(t[-1]) + 2):
            if self._script.at(second + 0.5, "motion"):
                signal += motion_wave(t, second, np.random.default_rng([self._seed, 2, second]))

        breath = np.sin(2 * np.pi * _BREATH_HZ * t)[:, None]
        signal = signal * (1 + 0.04 * breath) + self._wander_mv * breath
        noise_mv = np.where(self._script.mask(t, "noise"), _ARTEFACT_MV, self._noise_mv)
        noise_mv = np.maximum(noise_mv, _MUSCLE_MV * self._script.mask(t, "motion"))
        rng = np.random.default_rng([self._seed, 1, page])
        signal += noise_mv[:, None] * rng.standard_normal(signal.shape)

        signal[self._script.mask(t, "leads_off")] = _RAIL_MV
        signal[self._script.mask(t, "gap")] = np.nan
        return np.rint(signal[:, : len(self.info.leads)] / _RESOLUTION_MV) * _RESOLUTION_MV

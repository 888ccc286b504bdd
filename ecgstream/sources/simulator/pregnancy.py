"""A simulated pregnancy: two hearts in four abdominal leads."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, takewhile

import numpy as np
from numpy.typing import NDArray

from ecgstream.block import Block, Samples, StreamInfo
from ecgstream.errors import InputError
from ecgstream.formats.base import Recording
from ecgstream.sources.simulator.patient import Simulator
from ecgstream.sources.simulator.script import Episode

DECELERATIONS = ((0.0, 140.0), (14.0, 140.0), (22.0, 85.0), (46.0, 85.0), (56.0, 140.0))
"""A fall to 85 bpm and the recovery from it, as (seconds, bpm)."""

_LEADS = ("Abdomen_1", "Abdomen_2", "Abdomen_3", "Abdomen_4")
_RESOLUTION_MV = 0.0001
_RAIL_MV = 3.0
_FETAL_REACH_S = 0.3
_FETAL_SWAY_HZ = 0.13
_NOISE_PAGE = 2048

# How much of each of the mother's three chest leads reaches each abdominal lead.
_MATERNAL_MIX = np.array(
    [[0.070, 0.020, -0.060, 0.010], [0.010, -0.050, 0.020, 0.060], [0.020, 0.050, -0.010, -0.020]]
)
# One row a fetal wave: centre (s from the R peak), width (s), then its relative height by lead.
_FETAL_WAVES = np.array(
    [
        [-0.095, 0.012, 0.06, -0.03, 0.05, 0.04],  # P
        [-0.013, 0.004, -0.25, 0.05, -0.30, 0.15],  # Q
        [0.000, 0.005, 1.00, -0.60, 0.70, 0.85],  # R
        [0.014, 0.005, -0.40, 0.45, -0.10, -0.50],  # S
        [0.150, 0.028, 0.08, -0.05, 0.06, 0.07],  # T
    ]
)


class Pregnancy(Recording):
    """A mother's ECG with a fetal one about a fifth of its size, and noise.

    The fetal rate runs in straight lines through the (seconds, bpm) points of ``fetal_course``,
    holds the last one, and starts again every ``repeat_s`` if that is set. ``episodes`` happen to
    the mother and her electrodes. The same arguments give the same samples, wherever reading
    starts. Without a ``duration_s`` it never ends.
    """

    def __init__(
        self,
        *,
        fs: float = 500.0,
        maternal_bpm: float = 78.0,
        fetal_course: Sequence[tuple[float, float]] = DECELERATIONS,
        fetal_mv: float = 0.02,
        noise_mv: float = 0.002,
        episodes: Iterable[Episode] = (),
        repeat_s: float | None = 120.0,
        duration_s: float | None = None,
        seed: int = 0,
        name: str = "pregnancy",
    ) -> None:
        if not fetal_course or not all(bpm > 0 for _, bpm in fetal_course):
            raise InputError("the fetal course needs at least one point, and rates above zero")
        self.name = name
        self.info = StreamInfo(fs, _LEADS, resolution_mv=(_RESOLUTION_MV,) * len(_LEADS))
        self.mother = Simulator(
            fs=fs,
            leads=len(_MATERNAL_MIX),
            bpm=maternal_bpm,
            episodes=episodes,
            repeat_s=repeat_s,
            duration_s=duration_s,
            seed=seed,
        )
        self.n_samples = self.mother.n_samples
        self._course_s, self._course_bpm = np.array(sorted(fetal_course)).T
        self._fetal_mv = fetal_mv
        self._noise_mv = noise_mv
        self._repeat_s = repeat_s
        self._seed = seed

    def fetal_bpm(self, t: float) -> float:
        """The fetal rate that the course sets at ``t``, without its beat-to-beat variation."""
        t = t % self._repeat_s if self._repeat_s else t
        return float(np.interp(t, self._course_s, self._course_bpm))

    def fetal_beats(self, until_s: float) -> list[float]:
        """The times of the fetal R peaks before ``until_s``."""
        return list(takewhile(lambda t: t < until_s, self._schedule()))

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[Block]:
        schedule = self._schedule()
        nearby = deque([next(schedule)])
        for block in self.mother.blocks(start, stop):
            t = np.arange(block.start, block.stop) / self.info.fs
            while nearby[-1] < t[-1] + _FETAL_REACH_S:
                nearby.append(next(schedule))
            while nearby[0] < t[0] - _FETAL_REACH_S:
                nearby.popleft()
            samples = block.samples @ _MATERNAL_MIX + self._fetus(t, nearby) + self._noise(block)
            if block.leads_off:
                samples[:] = _RAIL_MV
            samples = np.rint(samples / _RESOLUTION_MV) * _RESOLUTION_MV
            yield Block(block.start, samples, block.leads_off)

    def _schedule(self) -> Iterator[float]:
        rng = np.random.default_rng([self._seed, 2])
        t = 0.25
        while True:
            yield t
            swing = math.sin(2 * math.pi * _FETAL_SWAY_HZ * t) + 0.5 * rng.standard_normal()
            t += 60 / self.fetal_bpm(t) * (1 + 0.012 * swing)

    def _fetus(self, t: NDArray[np.float64], beats: Iterable[float]) -> Samples:
        signal = np.zeros((len(t), len(_LEADS)))
        centre_s, width_s, heights = _FETAL_WAVES[:, 0], _FETAL_WAVES[:, 1], _FETAL_WAVES[:, 2:]
        for beat in beats:
            near = slice(*np.searchsorted(t, [beat - _FETAL_REACH_S, beat + _FETAL_REACH_S]))
            bumps = np.exp(-0.5 * ((t[near, None] - beat - centre_s) / width_s) ** 2)
            signal[near] += bumps @ heights
        return self._fetal_mv * signal

    def _noise(self, block: Block) -> Samples:
        """Drawn by the page, so that it does not depend on where a block starts."""
        first_page, skip = divmod(block.start, _NOISE_PAGE)
        pages = [
            np.random.default_rng([self._seed, 3, page]).standard_normal((_NOISE_PAGE, len(_LEADS)))
            for page in takewhile(lambda page: page * _NOISE_PAGE < block.stop, count(first_page))
        ]
        return self._noise_mv * np.concatenate(pages)[skip : skip + len(block.samples)]

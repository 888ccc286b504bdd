"""What happens to a simulated patient, and when."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ecgstream.errors import InputError
from ecgstream.events import BeatKind

EpisodeKind: TypeAlias = Literal[
    "rate",
    "standstill",
    "afib",
    "svt",
    "bigeminy",
    "trigeminy",
    "couplets",
    "vtach",
    "vfib",
    "noise",
    "leads_off",
    "gap",
    "p_waves",
    "paced",
    "lost_capture",
    "motion",
]

_N, _S, _V = BeatKind.NORMAL, BeatKind.SUPRAVENTRICULAR, BeatKind.VENTRICULAR
PATTERNS: dict[EpisodeKind, list[tuple[BeatKind, float]]] = {
    "svt": [(_S, 1.0)],
    "bigeminy": [(_V, 0.65), (_N, 1.35)],
    "trigeminy": [(_V, 0.65), (_N, 1.35), (_N, 1.0)],
    "couplets": [(_V, 0.65), (_V, 0.6), (_N, 1.6), *[(_N, 1.0)] * 5],
    "vtach": [(_V, 1.0)],
    "paced": [(BeatKind.PACED, 1.0)],
}
"""The beats that an episode repeats, each with its interval as a share of the usual one."""


@dataclass(frozen=True, slots=True)
class Episode:
    """A departure from the resting rhythm. ``rate``, ``svt`` and ``vtach`` need a ``bpm``.

    In ``p_waves`` the ventricles stand still and the atria go on. In ``lost_capture`` a pacemaker
    fires as it does in ``paced``, but no beat follows. ``motion`` is of electrodes and muscles.
    """

    kind: EpisodeKind
    start_s: float
    duration_s: float
    bpm: float | None = None

    def __post_init__(self) -> None:
        if self.kind in ("rate", "svt", "vtach") and not (self.bpm and self.bpm > 0):
            raise InputError(f"a {self.kind} episode needs a bpm above zero")


@dataclass(frozen=True, slots=True)
class Script:
    """Episodes on a timeline that starts again every ``repeat_s``, if that is set."""

    episodes: tuple[Episode, ...]
    repeat_s: float | None

    def at(self, t: float, *kinds: EpisodeKind) -> Episode | None:
        """The first episode of one of these kinds that covers ``t``."""
        if self.repeat_s:
            t %= self.repeat_s
        for episode in self.episodes:
            if episode.kind in kinds and 0 <= t - episode.start_s < episode.duration_s:
                return episode
        return None

    def mask(self, t: NDArray[np.float64], kind: EpisodeKind) -> NDArray[np.bool_]:
        """Which of these times an episode of this kind covers."""
        if self.repeat_s:
            t = t % self.repeat_s
        covered = np.zeros(len(t), dtype=bool)
        for episode in self.episodes:
            if episode.kind == kind:
                covered |= (t >= episode.start_s) & (t < episode.start_s + episode.duration_s)
        return covered

"""What happens to a simulated patient, and when."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ecgstream.errors import InputError

EpisodeKind: TypeAlias = Literal[
    "rate", "standstill", "bigeminy", "vtach", "vfib", "noise", "leads_off", "gap"
]


@dataclass(frozen=True, slots=True)
class Episode:
    """A stretch that departs from the resting rhythm. ``rate`` and ``vtach`` need a ``bpm``."""

    kind: EpisodeKind
    start_s: float
    duration_s: float
    bpm: float | None = None

    def __post_init__(self) -> None:
        if self.kind in ("rate", "vtach") and not (self.bpm and self.bpm > 0):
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

"""Seeded synthetic ECG that knows its own true beats."""

from ecgstream.sources.simulator.patient import Simulator, TrueBeat
from ecgstream.sources.simulator.script import Episode, EpisodeKind

__all__ = ["Episode", "EpisodeKind", "Simulator", "TrueBeat"]

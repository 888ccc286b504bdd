"""Ready-made endless patients, for the demo and for trying a set-up."""

from collections.abc import Callable
from functools import partial

from ecgstream.formats.base import Recording
from ecgstream.sources.simulator.patient import Simulator
from ecgstream.sources.simulator.pregnancy import Pregnancy
from ecgstream.sources.simulator.script import Episode

_CYCLE_S = 120.0


def _patient(seed: int, bpm: float, *episodes: Episode) -> Callable[[], Recording]:
    return partial(Simulator, leads=2, seed=seed, bpm=bpm, episodes=episodes, repeat_s=_CYCLE_S)


SCENARIOS: dict[str, Callable[[], Recording]] = {
    "normal": _patient(1, 72),
    "slow": _patient(2, 64, Episode("rate", 6, 40, bpm=44)),
    "fast": _patient(3, 88, Episode("rate", 10, 40, bpm=132)),
    "standstill": _patient(4, 68, Episode("standstill", 15, 10)),
    "ventricular": _patient(5, 78, Episode("bigeminy", 9, 7), Episode("vtach", 18, 12, bpm=170)),
    "fibrillation": _patient(6, 82, Episode("vfib", 15, 20)),
    "afib": _patient(8, 74, Episode("afib", 6, 70, bpm=116)),
    "ectopy": _patient(
        9,
        70,
        Episode("trigeminy", 8, 22),
        Episode("couplets", 45, 15),
        Episode("svt", 80, 4, bpm=160),
    ),
    "lost-capture": _patient(10, 70, Episode("paced", 0, 120), Episode("lost_capture", 20, 12)),
    "leads-off": _patient(7, 76, Episode("leads_off", 20, 20)),
    "pregnancy": Pregnancy,
}

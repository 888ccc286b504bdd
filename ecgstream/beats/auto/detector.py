"""Decides on each candidate: at a first look when that is clear, otherwise at a second."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgstream.beats.auto.evidence import (
    HUMP_LAG_TICKS,
    Evidence,
    evidence_scroll,
    gather,
    next_hump,
)
from ecgstream.beats.auto.features import (
    FEATURES,
    FIRST_LOOK_TICKS,
    SECOND_LOOK_TICKS,
    first_look,
    second_look,
)
from ecgstream.beats.auto.memory import (
    Memory,
    is_twin_of_a_beat,
    is_worth_judging,
    learn_beat,
    learn_other,
    new_memory,
)
from ecgstream.beats.peaks import (
    REFRACTORY_TICKS,
    is_artefact,
    is_large_enough,
    new_placer,
    place,
    qrs_height,
    room_for_detections,
    stands_out,
)
from ecgstream.beats.window import LAG_TICKS, Traces, Window, ticks
from ecgstream.dsp.jit import Struct, Structs, new_struct, steady_kernel, struct_layout, subkernel
from ecgstream.dsp.network import Layer, Vector, load_layers, new_scratch, weigh_leads

CLEARLY_NOT, CLEARLY = 0.02, 0.98
"""Between these probabilities, a candidate waits for the second look."""

_SAME_COMPLEX_TICKS = ticks(0.13)
_RHYTHM_LOST_TICKS = ticks(3.0)
_TWIN_PROBABILITY = 0.75
_PROGRESS = struct_layout(
    [("cursor", "i8"), ("clock", "i8"), ("waiting", "?"), ("doubt", "f8"), ("doubt_tick", "i8")]
)


class Workspace(NamedTuple):
    """The description of the candidate now being judged."""

    features: NDArray[np.float32]
    trust: Vector
    scratch: NDArray[np.float32]


def new_workspace(leads: int) -> Workspace:
    """Room to describe a candidate in so many leads."""
    features = np.zeros((leads, FEATURES), np.float32)
    return Workspace(features, np.zeros(leads, np.float32), new_scratch())


class AutoDetector:
    """A clear beat comes out about 0.22 s after its peak, and a doubtful one about 0.54 s."""

    delay_ticks = SECOND_LOOK_TICKS

    def __init__(self, leads: int) -> None:
        self._first = load_layers(__package__, "first_look")
        self._second = load_layers(__package__, "second_look")
        self._evidence = evidence_scroll(leads)
        self._memory = new_memory(leads)
        self._work = new_workspace(leads)
        self._progress = new_struct(_PROGRESS, cursor=LAG_TICKS + 1)
        self._placer = new_placer()

    def process(self, window: Window) -> Structs:
        return _detect(
            window,
            self._evidence.beside(window),
            self._memory,
            self._work,
            self._first,
            self._second,
            self._progress,
            self._placer,
        )


@subkernel
def next_candidate(
    window: Window, evidence: Evidence, memory: Memory, first: int, stop: int
) -> int:
    """The next column worth judging, or one from ``stop`` on if there is none before it."""
    column = max(first, memory.rhythm.last_tick + REFRACTORY_TICKS - window.origin)
    column = next_hump(evidence, column, stop)
    while column < stop and not is_worth_judging(window, evidence, memory, column):
        column = next_hump(evidence, column + 1, stop)
    return column


@steady_kernel
def _detect(
    window: Window,
    traces: Traces,
    memory: Memory,
    work: Workspace,
    first: tuple[Layer, ...],
    second: tuple[Layer, ...],
    progress: Struct,
    placer: Struct,
) -> Structs:
    found, count = room_for_detections(window), 0
    evidence = gather(window, traces)
    column = progress.cursor - window.origin
    while True:
        if not progress.waiting:
            column = next_candidate(window, evidence, memory, column, window.stop - HUMP_LAG_TICKS)
            if column >= window.stop - FIRST_LOOK_TICKS:
                break
            first_look(window, evidence, memory, column, work.features, work.trust)
            probability = weigh_leads(first, work.features, work.trust, work.scratch)
            progress.waiting = CLEARLY_NOT < probability < CLEARLY
            looked_to = column + FIRST_LOOK_TICKS
        if progress.waiting:
            if column >= window.stop - SECOND_LOOK_TICKS:
                break
            second_look(window, evidence, memory, column, work.features)
            probability = weigh_leads(second, work.features, work.trust, work.scratch)
            progress.waiting = False
            looked_to = column + SECOND_LOOK_TICKS
        # Beats come out in order, so a clear one may have had to wait for a doubtful candidate.
        progress.clock = max(progress.clock, window.origin + looked_to)
        # A wide complex can have two humps, which must not split the vote between them.
        if window.origin + column - progress.doubt_tick <= _SAME_COMPLEX_TICKS:
            probability = min(probability + progress.doubt, 1.0)
        progress.doubt, progress.doubt_tick = probability, window.origin + column
        lead = _timing_lead(window, work.trust, column)
        # The networks have met much rhythmic noise, and can doubt a fast, wide, real rhythm.
        plausible = probability > CLEARLY_NOT
        if probability <= 0.5 and is_twin_of_a_beat(window, memory, lead, column, plausible):
            probability = _TWIN_PROBABILITY
        if probability > 0.5 and _is_believable(window, memory, lead, column, probability):
            # A beat too small to count is still followed, so that it is known when it grows.
            learn_beat(window, evidence, memory, column, probability)
            if is_large_enough(window, placer, column):
                place(window, placer, lead, column, found[count])
                found[count].decided, found[count].confidence = progress.clock, probability
                count += 1
        else:
            learn_other(window, evidence, memory, column, probability)
        column += 1
    progress.cursor = window.origin + column
    return found[:count]


@subkernel
def _is_believable(
    window: Window, memory: Memory, lead: int, column: int, probability: float
) -> bool:
    """With no sure beat of late to vouch for it, a beat must be clear or stand well out.

    Otherwise one slip in noise would lend credit to the next, for as long as the noise lasts.
    """
    unsure_ticks = window.origin + column - memory.rhythm.last_sure_tick
    doubtful = unsure_ticks > _RHYTHM_LOST_TICKS and probability < CLEARLY
    if doubtful and not stands_out(window, lead, column, unsure_ticks):
        return False
    return not is_artefact(window, lead, column)


@subkernel
def _timing_lead(window: Window, trust: Vector, column: int) -> int:
    """The first lead, unless a later one is both taller and more trusted by far."""
    best, best_merit = 0, 0.0
    for lead in range(len(trust)):
        merit = trust[lead] * qrs_height(window.clean[lead], column)
        if merit > 10 * best_merit:
            best, best_merit = lead, merit
    return best

"""Decides on each candidate: by the early classifier when that is sure, or else by the late one."""

from pathlib import Path

from ecgstream.beats.auto.evidence import (
    PEAK_LAG_TICKS,
    Evidence,
    extend_evidence,
    new_evidence_buffer,
    next_peak,
)
from ecgstream.beats.auto.features import (
    EARLY_FEATURES,
    EARLY_TICKS,
    LATE_FEATURES,
    LATE_TICKS,
    describe_early,
    describe_late,
)
from ecgstream.beats.auto.state import (
    DetectorState,
    is_worth_judging,
    learn_beat,
    learn_other,
    matches_a_beat_template,
    new_detector_state,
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
from ecgstream.beats.window import LAG_TICKS, SignalWindow, Traces, ticks
from ecgstream.dsp.jit import Struct, Structs, kernel, new_struct, struct_layout, subkernel
from ecgstream.dsp.network import Inputs, Layer, Vector, classify, new_inputs
from ecgstream.dsp.weights import load_weights

EARLY_WEIGHTS = Path(__file__).with_name("early.npz")
LATE_WEIGHTS = Path(__file__).with_name("late.npz")

CLEARLY_NOT, CLEARLY = 0.02, 0.98
"""Between these probabilities, a candidate waits for the late classifier. Our choice."""

# Our choices. The errors on mitdb, nstdb and cudb were looked at in making them.
_SAME_COMPLEX_TICKS = ticks(0.13)
_RHYTHM_LOST_TICKS = ticks(3.0)
_TEMPLATE_MATCH_PROBABILITY = 0.75
_PROGRESS = struct_layout(
    [
        ("cursor", "i8"),
        ("clock", "i8"),
        ("waiting", "?"),
        ("last_probability", "f8"),
        ("last_tick", "i8"),
    ]
)


class AutoDetector:
    """A clear beat comes out about 0.22 s after its peak, and a doubtful one about 0.54 s."""

    delay_ticks = LATE_TICKS

    def __init__(self, leads: int) -> None:
        self._early = load_weights(EARLY_WEIGHTS, EARLY_FEATURES)
        self._late = load_weights(LATE_WEIGHTS, LATE_FEATURES)
        self._evidence = new_evidence_buffer(leads)
        self._state = new_detector_state(leads)
        self._inputs = new_inputs(LATE_FEATURES, leads)
        self._progress = new_struct(_PROGRESS, cursor=LAG_TICKS + 1)
        self._placer = new_placer()

    def process(self, window: SignalWindow) -> Structs:
        return _detect(
            window,
            window.align(self._evidence),
            self._state,
            self._inputs,
            self._early,
            self._late,
            self._progress,
            self._placer,
        )


@subkernel
def next_candidate(
    window: SignalWindow, evidence: Evidence, state: DetectorState, first: int, stop: int
) -> int:
    """The next column worth judging, or one from ``stop`` on if there is none before it."""
    column = max(first, state.timing.last_tick + REFRACTORY_TICKS - window.origin)
    column = next_peak(evidence, column, stop)
    while column < stop and not is_worth_judging(window, evidence, state, column):
        column = next_peak(evidence, column + 1, stop)
    return column


@kernel
def _detect(
    window: SignalWindow,
    traces: Traces,
    state: DetectorState,
    inputs: Inputs,
    early: tuple[Layer, ...],
    late: tuple[Layer, ...],
    progress: Struct,
    placer: Struct,
) -> Structs:
    found, count = room_for_detections(window), 0
    evidence = extend_evidence(window, traces)
    column = progress.cursor - window.origin
    while True:
        if not progress.waiting:
            column = next_candidate(window, evidence, state, column, window.stop - PEAK_LAG_TICKS)
            if column >= window.stop - EARLY_TICKS:
                break
            describe_early(window, evidence, state, column, inputs)
            probability = classify(early, inputs)
            progress.waiting = CLEARLY_NOT < probability < CLEARLY
            read_to = column + EARLY_TICKS
        if progress.waiting:
            if column >= window.stop - LATE_TICKS:
                break
            describe_late(window, evidence, state, column, inputs)
            probability = classify(late, inputs)
            progress.waiting = False
            read_to = column + LATE_TICKS
        # Beats come out in order, so a clear one may have had to wait for a doubtful candidate.
        progress.clock = max(progress.clock, window.origin + read_to)
        # A wide complex can have two peaks, which must not split the vote between them.
        if window.origin + column - progress.last_tick <= _SAME_COMPLEX_TICKS:
            probability = min(probability + progress.last_probability, 1.0)
        progress.last_probability, progress.last_tick = probability, window.origin + column
        lead = _timing_lead(window, inputs.lead_weights, column)
        # The networks have met much rhythmic noise, and can doubt a fast, wide, real rhythm.
        plausible = probability > CLEARLY_NOT
        if probability <= 0.5 and matches_a_beat_template(window, state, lead, column, plausible):
            probability = _TEMPLATE_MATCH_PROBABILITY
        if probability > 0.5 and _is_acceptable(window, state, lead, column, probability):
            # A beat too small to count is still followed, so that it is known when it grows.
            learn_beat(window, evidence, state, column, probability)
            if is_large_enough(window, placer, column):
                place(window, placer, lead, column, found[count])
                found[count].decided, found[count].confidence = progress.clock, probability
                count += 1
        else:
            learn_other(window, evidence, state, column, probability)
        column += 1
    progress.cursor = window.origin + column
    return found[:count]


@subkernel
def _is_acceptable(
    window: SignalWindow, state: DetectorState, lead: int, column: int, probability: float
) -> bool:
    """With no sure beat of late to support it, a beat must be clear or stand well out.

    Otherwise one slip in noise would lend credit to the next, for as long as the noise lasts.
    """
    unsure_ticks = window.origin + column - state.timing.last_sure_tick
    doubtful = unsure_ticks > _RHYTHM_LOST_TICKS and probability < CLEARLY
    if doubtful and not stands_out(window, lead, column, unsure_ticks):
        return False
    return not is_artefact(window, lead, column)


@subkernel
def _timing_lead(window: SignalWindow, lead_weights: Vector, column: int) -> int:
    """The first lead, unless a later one is far ahead in its height times its weight."""
    best, best_merit = 0, 0.0
    for lead in range(len(lead_weights)):
        merit = lead_weights[lead] * qrs_height(window.clean[lead], column)
        if merit > 10 * best_merit:
            best, best_merit = lead, merit
    return best

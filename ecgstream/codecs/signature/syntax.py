"""What the ``signature`` codec says about each frame, how that is coded, and what it means.

A plan has a row for each frame: the lag of its echo (or 0), how many terms it has, the kind of its
corrections, then each term's signed gain level and pair, then a correction for each sample.
"""

from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from ecgstream.codecs import rangecoder
from ecgstream.codecs.rangecoder import (
    COUNT_CONTEXTS,
    Coder,
    Integers,
    code_bit,
    code_bits,
    code_signed,
    code_symbol,
    half_octaves,
    variable,
)
from ecgstream.codecs.signature.model import GAIN_CLASSES, Model, add_term, predict
from ecgstream.dsp.jit import kernel, subkernel

UNITS_PER_BOUND = 64
TOLERANCE = UNITS_PER_BOUND - 1
"""The error allowed in units. The last unit of the bound covers the rounding to units."""
MAX_TERMS = 3
LAG_BITS = 13
NEAR_LAG = 12
LEVEL_BITS = 6
GAINS = np.array(
    [
        0,
        *accumulate(
            range((1 << LEVEL_BITS) - 1), lambda gain, _: gain + 56 + gain // 8, initial=112
        ),
    ]
)
"""The length of a term in units, by its level from 1 up: even steps at first, then geometric."""

LAG, TERMS, KIND, FIRST_TERM = range(4)
FIRST_CORRECTION = FIRST_TERM + 2 * MAX_TERMS
NO_CORRECTION, SPOT, TRACK = range(3)
CORRECTION_STEP = 2 * TOLERANCE + 1
SPOT_RELIEF = 40
"""A sample that needs a spot correction is mostly just past the bound, so the step falls short."""

_LEVEL_STEP = 16
_BUSY_STATES = 4
_ECHO_STATES = 4
_MISS_LEVELS = 8
PRIOR_WEIGHT = 40
(
    _HAS_ECHOES,
    _FIRST_LEVEL,
    _ECHO,
    _SAME_LAG,
    _NEAR_LAG,
    _LAG_CHANGE,
    _MORE_TERMS,
    _LEVEL,
    _CORRECTED,
    _TRACKED,
    _CORRECTION,
    CONTEXT_COUNT,
) = accumulate(
    [
        1,
        COUNT_CONTEXTS,
        2 * _BUSY_STATES,
        2 * _BUSY_STATES,
        1,
        COUNT_CONTEXTS,
        _ECHO_STATES * _BUSY_STATES * MAX_TERMS,
        (2 * _BUSY_STATES + 1) << LEVEL_BITS,
        3 * (MAX_TERMS + 1),
        3,
        2 * _MISS_LEVELS * COUNT_CONTEXTS,
    ],
    initial=0,
)


def initial_contexts(priors: NDArray[np.uint16] | None) -> Integers:
    """The coder's contexts at the start of every lead."""
    if priors is None:
        return rangecoder.blank_contexts(CONTEXT_COUNT)
    return rangecoder.contexts(priors, PRIOR_WEIGHT)


@subkernel
def gain_class(term: int, level: int) -> int:
    """Which table codes a term's pair: weak terms favour a few plain shapes, strong ones vary."""
    return GAIN_CLASSES - 1 if term else int(level > 3) + int(level > 10)


@kernel
def code_plan(coder: Coder, cumulative: NDArray[np.int32], plan: Integers, level: int) -> int:
    """Code the level at which a trace starts, which is returned, and then its plan."""
    has_echoes = False
    for row in range(len(plan)):
        has_echoes |= plan[row, LAG] > 0
    has_echoes = code_bit(coder, variable(_HAS_ECHOES), has_echoes)
    level = code_signed(coder, variable(_FIRST_LEVEL), variable(4), level)
    last_lag = busy = echo_state = kind = usual_miss = variable(0)
    for row in range(len(plan)):
        if has_echoes:
            lag = _code_lag(coder, 2 * busy + (echo_state > 1), last_lag, plan[row, LAG])
            echo_state = 1 if lag == 0 else 2 if lag == last_lag else 3
            plan[row, LAG], last_lag = lag, lag or last_lag
        busy = _code_terms(coder, cumulative, plan, row, busy, echo_state)
        if code_bit(coder, _CORRECTED + 3 * plan[row, TERMS] + kind, plan[row, KIND] > 0):
            kind = SPOT + code_bit(coder, _TRACKED + kind, plan[row, KIND] == TRACK)
            usual_miss = _code_corrections(coder, plan, row, kind, usual_miss)
        else:
            kind = usual_miss = variable(NO_CORRECTION)
        plan[row, KIND] = kind
    return level


@subkernel
def _code_lag(coder: Coder, state: int, last_lag: int, lag: int) -> int:
    if not code_bit(coder, _ECHO + state, lag > 0):
        return 0
    if code_bit(coder, _SAME_LAG + state, lag == last_lag):
        return last_lag
    if code_bit(coder, variable(_NEAR_LAG), abs(lag - last_lag) <= NEAR_LAG):
        return last_lag + code_signed(coder, variable(_LAG_CHANGE), variable(0), lag - last_lag)
    return code_bits(coder, variable(LAG_BITS), lag)


@subkernel
def _code_terms(
    coder: Coder, cumulative: NDArray[np.int32], plan: Integers, row: int, busy: int, echo: int
) -> int:
    """Code a frame's terms, and return how busy it is: 0, or 1 more than its first gain class."""
    more_context = _MORE_TERMS + (echo * _BUSY_STATES + busy) * MAX_TERMS
    term, now_busy = variable(0), 0
    while term < MAX_TERMS and code_bit(coder, more_context + term, term < plan[row, TERMS]):
        column = FIRST_TERM + 2 * term
        tree = 2 * _BUSY_STATES if term else 2 * busy + (echo > 1)
        node, path = 1, abs(plan[row, column]) - 1
        for depth in range(LEVEL_BITS - 1, -1, -1):
            bit = code_bit(coder, _LEVEL + (tree << LEVEL_BITS) + node, path >> depth & 1 == 1)
            node = 2 * node + bit
        level = node - (1 << LEVEL_BITS) + 1
        negative = code_bits(coder, variable(1), 1 if plan[row, column] < 0 else 0)
        table = gain_class(term, level)
        plan[row, column] = -level if negative else level
        plan[row, column + 1] = code_symbol(coder, cumulative[table], plan[row, column + 1])
        now_busy = now_busy or table + 1
        term += 1
    plan[row, TERMS] = term
    return now_busy


@subkernel
def _code_corrections(coder: Coder, plan: Integers, row: int, kind: int, usual_miss: int) -> int:
    """Code a frame's corrections, and return their running mean size in sixteenths."""
    for column in range(FIRST_CORRECTION, plan.shape[1]):
        level = half_octaves(usual_miss >> 2)
        group = (kind - SPOT) * _MISS_LEVELS + min(level, _MISS_LEVELS - 1)
        context = _CORRECTION + group * COUNT_CONTEXTS
        plan[row, column] = code_signed(coder, context, max(level // 2 - 3, 0), plan[row, column])
        usual_miss += 16 * min(abs(plan[row, column]), 1 << 40) - usual_miss >> 2
    return usual_miss


@kernel
def start_trace(level: int, frames: int, length: int) -> Integers:
    """Room for a trace, whose padding holds its starting level."""
    trace = np.empty((frames + 1) * length, np.int64)
    for i in range(length):
        trace[i] = level * _LEVEL_STEP
    return trace


@subkernel
def starting_level(first_sample: int) -> int:
    """The coarse level from which the first frame is predicted."""
    return (first_sample + _LEVEL_STEP // 2) // _LEVEL_STEP


@subkernel
def correction_offset(kind: int, correction: int, last_offset: int) -> int:
    """What a correction adds to its sample. When tracking, each builds on the one before."""
    if kind == TRACK:
        return last_offset + correction * CORRECTION_STEP
    return correction * CORRECTION_STEP - SPOT_RELIEF * (int(correction > 0) - int(correction < 0))


@subkernel
def render_frame(model: Model, plan: Integers, row: int, trace: Integers, frame: Integers) -> None:
    """Carry out one row of a plan. ``frame`` is scratch space."""
    length = len(frame)
    start = (row + 1) * length
    predict(model, trace, start, plan[row, LAG], frame)
    for column in range(FIRST_TERM, FIRST_TERM + 2 * plan[row, TERMS], 2):
        level = plan[row, column]
        add_term(model, plan[row, column + 1], GAINS[level] if level > 0 else -GAINS[-level], frame)
    offset = variable(0)
    for i in range(length):
        if plan[row, KIND] != NO_CORRECTION:
            offset = correction_offset(plan[row, KIND], plan[row, FIRST_CORRECTION + i], offset)
        trace[start + i] = frame[i] + offset


@kernel
def render(model: Model, plan: Integers, level: int) -> Integers:
    """The trace of a whole plan, whose lags must lie within it."""
    frame = np.empty(len(model.predictor), np.int64)
    trace = start_trace(level, len(plan), len(frame))
    for row in range(len(plan)):
        render_frame(model, plan, row, trace, frame)
    return trace

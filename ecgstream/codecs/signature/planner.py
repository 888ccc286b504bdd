"""The ``signature`` encoder's choices: for each frame, the least error plus the price of its bits.

Every option ends in the corrections that bring each sample within the bound, so a poor choice
costs bits and never the guarantee.
"""

import math

import numpy as np

from ecgstream.codecs.rangecoder import Integers, variable
from ecgstream.codecs.settings import Lead
from ecgstream.codecs.signature.model import Model, add_term, predict
from ecgstream.codecs.signature.search import (
    Floats,
    ShapeIndex,
    rate_cells,
    search_cell,
    take_nearest_cell,
)
from ecgstream.codecs.signature.syntax import (
    CORRECTION_STEP,
    FIRST_CORRECTION,
    FIRST_TERM,
    GAINS,
    KIND,
    LAG,
    LAG_BITS,
    MAX_TERMS,
    NEAR_LAG,
    NO_CORRECTION,
    SPOT,
    SPOT_RELIEF,
    TERMS,
    TOLERANCE,
    TRACK,
    correction_offset,
    gain_class,
    render_frame,
    start_trace,
    starting_level,
)
from ecgstream.dsp.jit import kernel, subkernel, vector_subkernel

# What each choice roughly costs, in bits.
# These values were chosen on DS1 and two paced records of mitdb (docs/compression.md).
_TERM_BITS = 5.0  # its flag, level and sign, without its pair
_CHEAPEST_TERM_BITS = 9.0
_CORRECTION_FLAG_BITS = 4.0
_ECHO_SWITCH_BITS = 2.0
_NEAR_LAG_BITS = 7.0
_FAR_LAG_BITS = LAG_BITS + 3.0
_BITS_A_LEVEL = 1 / 8
_LEAST_FRAME_BITS = 3.0

_LAST_SAMPLE_WEIGHT = 3.0  # the next frame is predicted from it
_USUAL_FIT = 0.9  # of a residual's length, the share that a term takes
_ECHO_WINDOW_FRAMES = 2
_NO_ECHO, _SAME_ECHO, _NEAR_ECHO, _FAR_ECHO = range(4)


@kernel
def plan_lead(
    model: Model,
    index: ShapeIndex,
    samples: Lead,
    unit_mv: float,
    bit_price: float,
    cells: int,
    echoes: bool,
) -> tuple[Integers, int, Integers]:
    """The plan for these samples, its starting level, and the trace that it gives.

    ``bit_price`` is the squared error in units that one bit is worth. Each search for a term
    looks through ``cells`` cells of the index.
    """
    length = len(model.predictor)
    frames = -(-len(samples) // length)
    goal = np.empty((frames + 1 + _ECHO_WINDOW_FRAMES) * length, np.int64)
    for i in range(len(goal)):
        goal[i] = math.floor(samples[max(0, min(i - length, len(samples) - 1))] / unit_mv + 0.5)
    level = starting_level(goal[0])
    trace = start_trace(level, frames, length)
    plan = np.zeros((frames, FIRST_CORRECTION + length), np.int64)
    past = np.zeros(len(trace) if echoes else 0, np.float32)
    misfit = np.empty(1 << LAG_BITS if echoes else 0, np.float32)
    frame, trial = np.empty(length, np.int64), np.empty(length, np.int64)
    option = np.zeros(plan.shape[1], np.int64)
    scratch = trial, np.empty(length, np.float32), np.empty(len(index.pairs), np.float32)
    last_lag = variable(0)
    for row in range(frames):
        start = (row + 1) * length
        wanted = goal[start : start + length]
        echoing = row > 0 and plan[row - 1, LAG] > 0
        least = np.inf
        for choice in range(_FAR_ECHO + 1 if echoes else 1):
            cost = bit_price * _echo_bits(choice, echoing)
            lag = 0 if choice == _NO_ECHO else last_lag
            if choice >= _NEAR_ECHO:
                if least < cost + bit_price * _LEAST_FRAME_BITS:
                    break
                lag = _find_echo(past, goal, start, length, last_lag, choice == _NEAR_ECHO, misfit)
            if choice != _NO_ECHO and not lag:
                continue
            predict(model, trace, start, lag, frame)
            cost += _fit(
                model, index, wanted, frame, bit_price, cells, least - cost, option, scratch
            )
            if cost < least:
                least, option[LAG] = cost, lag
                for column in range(len(option)):
                    plan[row, column] = option[column]
        render_frame(model, plan, row, trace, frame)
        last_lag = plan[row, LAG] or last_lag
        for i in range(start, start + length if echoes else start):
            past[i] = trace[i] - goal[0]
    return plan, level, trace


@subkernel
def _echo_bits(choice: int, echoing: bool) -> float:
    if choice >= _NEAR_ECHO:
        return _NEAR_LAG_BITS if choice == _NEAR_ECHO else _FAR_LAG_BITS
    return _ECHO_SWITCH_BITS * (echoing != (choice == _SAME_ECHO))


@vector_subkernel
def _find_echo(
    past: Floats, goal: Integers, start: int, length: int, last_lag: int, near: bool, misfit: Floats
) -> int:
    """The lag at which the past is most like this frame and the next, or 0 if there is none."""
    shortest = max(last_lag - NEAR_LAG, length) if near else length
    longest = min(last_lag + NEAR_LAG if near else start, start - length, len(misfit) - 1)
    count = longest - shortest + 1
    if count < 1:
        return 0
    first = start - longest
    anchors = past[first - 1 :]
    for place in range(count):
        misfit[place] = 0
    for i in range(1, min(_ECHO_WINDOW_FRAMES * length, len(past) - start), 2):
        rise = np.float32(goal[start + i] - goal[0]) - past[start - 1]
        weight = np.float32(1.0 if i < length else 0.5)
        later = past[first + i :]
        for place in range(count):
            miss = later[place] - anchors[place] - rise
            misfit[place] += weight * miss * miss
    best, least = 0, misfit[0]
    for place in range(count):
        if misfit[place] < least:
            best, least = place, misfit[place]
    return longest - best


@subkernel
def _fit(
    model: Model,
    index: ShapeIndex,
    wanted: Integers,
    frame: Integers,
    bit_price: float,
    cells: int,
    to_beat: float,
    option: Integers,
    scratch: tuple[Integers, Floats, Floats],
) -> float:
    """Add terms to a predicted frame while they can pay; fill in ``option``; return its cost."""
    trial, residual, dots = scratch
    least, option[KIND] = _settle(wanted, frame, bit_price, option)
    option[TERMS] = 0
    spent = 0.0
    for term in range(MAX_TERMS):
        if spent + bit_price * _CHEAPEST_TERM_BITS >= min(least, to_beat):
            break
        energy = 0.0
        for i in range(len(frame)):
            residual[i] = wanted[i] - frame[i]
            energy += residual[i] * residual[i]
        table = gain_class(term, _nearest_level(_USUAL_FIT * math.sqrt(energy)))
        # In a hurry, a weak term comes from the commonest pairs alone.
        probes = cells if table or cells > 1 else 0
        if probes:
            rate_cells(index, residual, dots)
        best_cost, best_bits, best_level, best_pair = np.inf, 0.0, 0, 0
        for attempt in range(probes + 1):
            cell = take_nearest_cell(index, energy, dots) if attempt else table
            pair, dot, bits = search_cell(index, cell, residual, energy, table, bit_price, dots)
            level = _nearest_level(abs(dot))
            for i in range(len(frame)):
                trial[i] = frame[i]
            add_term(model, pair, GAINS[level] if dot > 0 else -GAINS[level], trial)
            bits += _TERM_BITS + level * _BITS_A_LEVEL
            cost = bit_price * bits + _cheapest_correction(wanted, trial, bit_price)[0]
            if cost < best_cost:
                best_cost, best_bits, best_pair = cost, bits, pair
                best_level = level if dot > 0 else -level
        add_term(model, best_pair, np.sign(best_level) * GAINS[abs(best_level)], frame)
        option[FIRST_TERM + 2 * term], option[FIRST_TERM + 2 * term + 1] = best_level, best_pair
        if spent + best_cost < least:
            least, option[TERMS] = spent + best_cost, term + 1
            option[KIND] = _settle(wanted, frame, bit_price, option)[1]
        spent += bit_price * best_bits
    return least


@subkernel
def _nearest_level(gain: float) -> int:
    level = 1
    while level < len(GAINS) - 1 and 2 * gain > GAINS[level] + GAINS[level + 1]:
        level += 1
    return level


@subkernel
def _settle(
    wanted: Integers, frame: Integers, bit_price: float, option: Integers
) -> tuple[float, int]:
    """Write the cheapest corrections into ``option``, and return their cost and their kind."""
    cost, kind = _cheapest_correction(wanted, frame, bit_price)
    offset = variable(0)
    for i in range(len(frame)):
        option[FIRST_CORRECTION + i] = _correction(kind, wanted[i] - frame[i], offset)
        offset = correction_offset(kind, option[FIRST_CORRECTION + i], offset)
    return cost, kind


@subkernel
def _cheapest_correction(wanted: Integers, frame: Integers, bit_price: float) -> tuple[float, int]:
    """The cost of a frame once it is within the bound, and the kind of correction that gives it."""
    length = len(frame)
    least, best_kind = np.inf, NO_CORRECTION
    for kind in range(SPOT, TRACK + 1):
        energy, total, signs = 0.0, 0.0, 0
        offset = miss = variable(0)
        for i in range(length):
            correction = _correction(kind, wanted[i] - frame[i], offset)
            offset = correction_offset(kind, correction, offset)
            miss = wanted[i] - frame[i] - offset
            energy += miss * miss
            total += abs(correction)
            signs += correction != 0
        energy += _LAST_SAMPLE_WEIGHT * miss * miss
        if not signs:
            return energy, NO_CORRECTION
        # The entropy of geometrically distributed sizes with this sum.
        bits = length * math.log2(1 + total / length) + total * math.log2(1 + length / total)
        cost = energy + bit_price * (bits + signs + _CORRECTION_FLAG_BITS)
        if cost < least:
            least, best_kind = cost, kind
    return least, best_kind


@subkernel
def _correction(kind: int, miss: int, last_offset: int) -> int:
    """The correction that leaves a sample within the tolerance."""
    if kind == TRACK:
        miss -= last_offset
    if abs(miss) <= TOLERANCE:
        return 0
    steps = (abs(miss) + TOLERANCE + (0 if kind == TRACK else SPOT_RELIEF)) // CORRECTION_STEP
    return steps if miss > 0 else -steps

"""The ``signature-fixed`` codec: a gain, a signature and an envelope for each frame, bit-packed.

Departures from the paper: a pair is scaled to unit length, so the gain is the projection on the
whole pair; the gain's 64 values are spaced by training; one of them announces an escaped frame; and
with a refined bank, the pair describes what the frame before fails to predict, and is searched for
jointly.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ecgstream.codecs import rangecoder
from ecgstream.codecs.binary import FormatError, Reader, signed_varint, varint
from ecgstream.codecs.rangecoder import Coder, Integers, code_bits, variable
from ecgstream.codecs.settings import Lead, Settings, check_amplitude
from ecgstream.codecs.signature.bank import GAIN_LEVELS, Bank
from ecgstream.codecs.signature.model import Model, add_term, predict
from ecgstream.codecs.signature.search import ShapeIndex, search_in_turn, search_index
from ecgstream.dsp.jit import kernel, subkernel

FULL_SCALE = 1 << 14
"""What the paper's ±1 is in the units of a trace."""
GAIN_BITS = 6
ESCAPE = GAIN_LEVELS
"""The gain code of minus zero, after which a frame's samples follow as they are."""
CODE, SIGNATURE, ENVELOPE, FIRST_SAMPLE = range(4)

_SAMPLE_BITS = 12
_SAMPLE_STEP = 2 * FULL_SCALE >> _SAMPLE_BITS
_CENTRE_STEPS = 256
_LEAST_EXPONENT = -13
_MAX_SCALE_CODE = 511
_CELLS = 8
_NO_CONTEXTS = rangecoder.blank_contexts(0)


def encode(samples: Lead, settings: Settings, step_mv: float | None) -> bytes:
    """Code each frame in a fixed number of bits, or whole if its error passes the escape level."""
    check_amplitude(samples)
    bank = settings.bank
    scale_code, centre, goal = normalise(samples, bank)
    unit_mv = _scale_mv(scale_code) / FULL_SCALE
    escape_rms = (settings.escape_uv or math.inf) / 1000 / unit_mv
    plan = plan_frames(goal, bank, escape_rms)
    coder = rangecoder.start_encoder(_NO_CONTEXTS, plan.size)
    _code_plan(coder, plan, *_index_bits(bank))
    return varint(scale_code) + signed_varint(centre) + rangecoder.finish_encoder(coder)


def decode(reader: Reader, count: int, bank: Bank) -> Lead:
    """The samples as the frames describe them."""
    scale_code, centre = reader.varint(), reader.signed_varint()
    if scale_code > _MAX_SCALE_CODE:
        raise FormatError("its scale is out of range")
    length = bank.frame_length
    plan = np.zeros((-(-count // length), FIRST_SAMPLE + length), np.int64)
    coder = rangecoder.start_decoder(_NO_CONTEXTS, reader.rest())
    _code_plan(coder, plan, *_index_bits(bank))
    rangecoder.finish_decoder(coder)
    if (plan[:, SIGNATURE:FIRST_SAMPLE] >= (len(bank.signatures), len(bank.envelopes))).any():
        raise FormatError("it names a vector that its bank lacks")
    trace = render(bank.fixed_model, bank.gains, plan)[length : length + count]
    return (trace / FULL_SCALE + centre / _CENTRE_STEPS) * _scale_mv(scale_code)


def bits_per_frame(bank: Bank) -> int:
    """The size of a frame that is not escaped."""
    return GAIN_BITS + sum(_index_bits(bank))


def normalise(samples: Lead, bank: Bank) -> tuple[int, int, Integers]:
    """Scale samples to ±1: the scale's code, the centre, and the padded samples in units.

    A bank that predicts has no use for the signal's offset, and starts from its first sample.
    """
    origin = float(samples[0]) if bank.refinement else 0.0
    fraction, exponent = math.frexp(max(np.abs(samples - origin).max(), _scale_mv(0)))
    scale_code = 8 * (exponent - 4 - _LEAST_EXPONENT) + math.ceil(16 * fraction) - 8
    scale_mv = _scale_mv(scale_code)
    centre = round(origin / scale_mv * _CENTRE_STEPS)
    units = np.rint((samples / scale_mv - centre / _CENTRE_STEPS) * FULL_SCALE).astype(np.int64)
    padding = np.full(-len(units) % bank.frame_length, units[-1])
    return (
        scale_code,
        centre,
        np.concatenate([np.zeros(bank.frame_length, np.int64), units, padding]),
    )


def plan_frames(goal: Integers, bank: Bank, escape_rms: float) -> Integers:
    """A row for each frame: its gain code, signature and envelope, and its samples if escaped."""
    cells = _CELLS if bank.refinement else 0
    escape_energy = escape_rms**2 * bank.frame_length
    return _plan(bank.fixed_model, bank.index, bank.gains, goal, cells, escape_energy)


def _scale_mv(code: int) -> float:
    return math.ldexp(8 + code % 8, code // 8 + _LEAST_EXPONENT)


def _index_bits(bank: Bank) -> tuple[int, int]:
    return (len(bank.signatures) - 1).bit_length(), (len(bank.envelopes) - 1).bit_length()


@kernel
def _plan(
    model: Model,
    index: ShapeIndex,
    gains: NDArray[np.int32],
    goal: Integers,
    cells: int,
    escape_energy: float,
) -> Integers:
    length = len(model.predictor)
    plan = np.zeros((len(goal) // length - 1, FIRST_SAMPLE + length), np.int64)
    trace = np.zeros(len(goal), np.int64)
    frame, residual = np.empty(length, np.int64), np.empty(length, np.float32)
    dots = np.empty(len(index.pairs), np.float32)
    for row in range(len(plan)):
        start = (row + 1) * length
        predict(model, trace, start, variable(0), frame)
        for i in range(length):
            residual[i] = goal[start + i] - frame[i]
        if cells:
            pair, dot = search_index(index, residual, cells, dots)
        else:
            pair, dot = search_in_turn(model, residual)
        level = 0
        while level < GAIN_LEVELS - 1 and 2 * abs(dot) > gains[level] + gains[level + 1]:
            level += 1
        plan[row, CODE] = level + GAIN_LEVELS if level and dot < 0 else level
        plan[row, SIGNATURE], plan[row, ENVELOPE] = divmod(pair, len(model.envelopes))
        _render_frame(model, gains, plan, row, trace, frame)
        energy = 0
        for i in range(length):
            energy += (goal[start + i] - trace[start + i]) ** 2
        if energy > escape_energy:
            plan[row, CODE] = ESCAPE
            for i in range(length):
                sample = (goal[start + i] + FULL_SCALE + _SAMPLE_STEP // 2) // _SAMPLE_STEP
                plan[row, FIRST_SAMPLE + i] = max(0, min(sample, (1 << _SAMPLE_BITS) - 1))
            _render_frame(model, gains, plan, row, trace, frame)
    return plan


@kernel
def _code_plan(coder: Coder, plan: Integers, signature_bits: int, envelope_bits: int) -> None:
    """Fields at even odds leave the range coder as plain packed bits."""
    for row in range(len(plan)):
        plan[row, CODE] = code_bits(coder, variable(GAIN_BITS), plan[row, CODE])
        if plan[row, CODE] == ESCAPE:
            for column in range(FIRST_SAMPLE, plan.shape[1]):
                plan[row, column] = code_bits(coder, variable(_SAMPLE_BITS), plan[row, column])
        else:
            plan[row, SIGNATURE] = code_bits(coder, signature_bits, plan[row, SIGNATURE])
            plan[row, ENVELOPE] = code_bits(coder, envelope_bits, plan[row, ENVELOPE])


@subkernel
def _render_frame(
    model: Model,
    gains: NDArray[np.int32],
    plan: Integers,
    row: int,
    trace: Integers,
    frame: Integers,
) -> None:
    start = (row + 1) * len(frame)
    if plan[row, CODE] == ESCAPE:
        for i in range(len(frame)):
            frame[i] = plan[row, FIRST_SAMPLE + i] * _SAMPLE_STEP - FULL_SCALE
    else:
        negative, level = divmod(plan[row, CODE], GAIN_LEVELS)
        pair = plan[row, SIGNATURE] * len(model.envelopes) + plan[row, ENVELOPE]
        predict(model, trace, start, variable(0), frame)
        add_term(model, pair, (1 - 2 * negative) * gains[level], frame)
    for i in range(len(frame)):
        trace[start + i] = max(-FULL_SCALE, min(frame[i], FULL_SCALE))


@kernel
def render(model: Model, gains: NDArray[np.int32], plan: Integers) -> Integers:
    """The trace of a whole plan."""
    frame = np.empty(len(model.predictor), np.int64)
    trace = np.zeros((len(plan) + 1) * len(frame), np.int64)
    for row in range(len(plan)):
        _render_frame(model, gains, plan, row, trace, frame)
    return trace

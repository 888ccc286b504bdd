"""The ``signature`` codec: the signature and envelope model under a bound on every sample's error.

Departures from the paper: frames are cut at the signal's own rate and amplitude; each is predicted
from the frame before and, in long stretches, from an earlier beat; it then takes none to three
terms from the banks; samples still past the bound are corrected; and all of it is range coded.
"""

from typing import NamedTuple

import numpy as np

from ecgstream.codecs import lossless, rangecoder
from ecgstream.codecs.binary import FormatError, Reader, number
from ecgstream.codecs.fidelity import coarsest_step
from ecgstream.codecs.rangecoder import Coder, Integers
from ecgstream.codecs.settings import ERROR_RANGE_UV, Lead, Settings, peak
from ecgstream.codecs.signature.bank import Bank
from ecgstream.codecs.signature.planner import plan_lead
from ecgstream.codecs.signature.syntax import (
    FIRST_CORRECTION,
    LAG,
    UNITS_PER_BOUND,
    code_plan,
    render,
)

_MAX_UNITS = 2.0**36
_LIVE_FROM, _ECHOES_FROM = 48, 1024  # samples
_NO_BOUND = 0.0


class Effort(NamedTuple):
    """How a plan is sought."""

    bit_price: float
    """The squared error, in units, that one bit is worth."""
    cells: int
    echoes: bool


# These values were chosen on DS1 and two paced records of mitdb (docs/compression.md).
LIVE = Effort(500.0, 1, False)  # a message is mostly header, so a smooth trace comes cheap
_TINY = Effort(2000.0, 2, False)  # but at low rates, few bytes are left beside the header
ARCHIVE = Effort(1600.0, 3, True)
_ARCHIVE_BY_PRD = Effort(800.0, 3, True)


def encode(samples: Lead, settings: Settings, step_mv: float | None) -> bytes:
    """Code samples within the bound, tightened as far as a PRD or PRDN target needs.

    Where no bound that the integers can hold is tight enough, the samples go losslessly.
    """
    least_uv = max(ERROR_RANGE_UV[0], peak(samples) / _MAX_UNITS / unit_mv(1))
    bound_uv = settings.max_error_uv or ERROR_RANGE_UV[1]
    effort = _usual_effort(len(samples))
    if bound_uv >= least_uv and (settings.prd or settings.prdn):
        effort = _ARCHIVE_BY_PRD

        def decoded(bound_uv: float) -> Lead:
            trace = make_plan(samples, settings.bank, bound_uv, effort)[2]
            return _to_millivolts(trace, len(samples), settings.bank, bound_uv)

        found = coarsest_step(samples, settings, decoded, (least_uv, bound_uv), slack=0.01)
        bound_uv = found or _NO_BOUND
    if bound_uv < least_uv:
        return number(_NO_BOUND) + lossless.encode(samples, settings, step_mv)
    plan, level, _ = make_plan(samples, settings.bank, bound_uv, effort)
    return number(bound_uv) + rangecoder.finish_encoder(write_plan(plan, level, settings.bank))


def decode(reader: Reader, count: int, bank: Bank) -> Lead:
    """The samples, each within the bound of the one that was coded."""
    bound_uv = reader.number()
    if bound_uv == _NO_BOUND:
        return lossless.decode(reader, count, bank)
    if not ERROR_RANGE_UV[0] <= bound_uv <= ERROR_RANGE_UV[1]:
        raise FormatError(f"its error bound of {bound_uv:g} µV is out of range")
    length = bank.frame_length
    plan = np.zeros((-(-count // length), FIRST_CORRECTION + length), np.int64)
    coder = rangecoder.start_decoder(bank.contexts, reader.rest())
    level = code_plan(coder, bank.cumulative, plan, 0)
    rangecoder.finish_decoder(coder)
    if (lags := plan[:, LAG]).any():
        starts = np.arange(len(plan)) * length
        if ((lags != 0) & ((lags < length) | (lags > starts))).any():
            raise FormatError("it repeats samples that it does not hold")
    return _to_millivolts(render(bank.core_model, plan, level), count, bank, bound_uv)


def warm_up_decoder(bank: Bank) -> None:
    """Load the decoder's kernels, and none of the encoder's search."""
    plan = np.zeros((1, FIRST_CORRECTION + bank.frame_length), np.int64)
    decode(Reader(number(1) + rangecoder.finish_encoder(write_plan(plan, 0, bank))), 1, bank)


def make_plan(
    samples: Lead, bank: Bank, bound_uv: float, effort: Effort
) -> tuple[Integers, int, Integers]:
    """The plan for these samples, its starting level, and its trace in units."""
    samples = np.require(samples, np.float64, ["C", "W"])
    return plan_lead(bank.core_model, bank.index, samples, unit_mv(bound_uv), *effort)


def write_plan(plan: Integers, level: int, bank: Bank) -> Coder:
    """A coder that has taken in the whole plan."""
    coder = rangecoder.start_encoder(bank.contexts, plan.size)
    code_plan(coder, bank.cumulative, plan, level)
    return coder


def unit_mv(bound_uv: float) -> float:
    """The size of the integers in which a trace is coded."""
    return bound_uv / (1000 * UNITS_PER_BOUND)


def _usual_effort(count: int) -> Effort:
    if count >= _ECHOES_FROM:
        return ARCHIVE
    return LIVE if count >= _LIVE_FROM else _TINY


def _to_millivolts(trace: Integers, count: int, bank: Bank, bound_uv: float) -> Lead:
    return trace[bank.frame_length :][:count].astype(np.float64) * unit_mv(bound_uv)

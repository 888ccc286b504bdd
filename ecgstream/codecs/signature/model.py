"""How a frame is rebuilt. Encoders and decoders share this, and all of it is exact integer work.

A trace starts with one frame of padding, so that its first frame has a frame before it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgstream.codecs.rangecoder import Integers
from ecgstream.dsp.jit import subkernel

PREDICTOR_BITS = 12
GAIN_CLASSES = 4

_PRODUCT_SHIFT = 12
_FACTOR_BITS = 20


class Model(NamedTuple):
    """The part of a bank that kernels read. Pair ``p`` is ``divmod(p, len(envelopes))``."""

    signatures: NDArray[np.int16]
    envelopes: NDArray[np.int16]
    predictor: NDArray[np.int16]


def unit_shapes(model: Model) -> NDArray[np.float32]:
    """The product of every pair, scaled to unit length."""
    products = model.signatures[:, None].astype(np.float32) * model.envelopes
    shapes = products.reshape(-1, model.signatures.shape[1])
    scaled: NDArray[np.float32] = shapes / np.maximum(np.linalg.norm(shapes, axis=1), 1)[:, None]
    return scaled


@subkernel
def predict(model: Model, trace: Integers, start: int, lag: int, frame: Integers) -> None:
    """Fill ``frame`` with what the trace before ``start`` leads one to expect.

    With a ``lag``, that is the stretch so many samples back, plus the predicted difference from it.
    """
    length, predictor = len(frame), model.predictor
    for row in range(length):
        frame[row] = 1 << PREDICTOR_BITS - 1
    for column in range(length):
        before = start - length + column
        value = trace[before] - trace[before - lag] if lag else trace[before]
        for row in range(length):
            frame[row] += predictor[row, column] * value
    for row in range(length):
        frame[row] = (frame[row] >> PREDICTOR_BITS) + (trace[start + row - lag] if lag else 0)


@subkernel
def add_term(model: Model, pair: int, gain: int, frame: Integers) -> None:
    """Add the product of a signature and an envelope, scaled to the length ``gain``."""
    signatures, envelopes = model.signatures, model.envelopes
    signature, envelope = divmod(pair, len(envelopes))
    energy = 0
    for i in range(len(frame)):
        product = np.int64(signatures[signature, i]) * envelopes[envelope, i] >> _PRODUCT_SHIFT
        energy += product**2
    # The energy is under 2**43, where the square root of a double has the exact whole part.
    factor = (gain << _FACTOR_BITS) // max(int(math.sqrt(energy)), 1)
    for i in range(len(frame)):
        product = np.int64(signatures[signature, i]) * envelopes[envelope, i] >> _PRODUCT_SHIFT
        frame[i] += product * factor + (1 << _FACTOR_BITS - 1) >> _FACTOR_BITS

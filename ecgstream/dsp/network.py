"""Small dense networks, evaluated with nothing but a compiled loop."""

from functools import cache
from importlib import resources
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ecgstream.dsp.jit import subkernel, vector_subkernel

Vector: TypeAlias = NDArray[np.float32]
Layer: TypeAlias = NDArray[np.float32]
"""A row of weights for each output. The last column is the bias."""

TRUST_RANGE = 12.0
"""The largest magnitude of the logarithm of the trust in a lead."""
_WIDEST_LAYER = 256


@cache
def load_layers(package: str, name: str) -> tuple[Layer, ...]:
    """The layers, in order, of a file of weights that ships in a package."""
    with (
        resources.files(package).joinpath(f"{name}.npz").open("rb") as file,
        np.load(file, allow_pickle=False) as stored,
    ):
        return tuple(np.ascontiguousarray(stored[key], np.float32) for key in sorted(stored))


@vector_subkernel
def dense(layer: Layer, inputs: Vector, outputs: Vector, floor: float) -> None:
    """Apply a layer to the first inputs. A ``floor`` of zero rectifies the outputs."""
    rows, bias = layer.shape[0], layer.shape[1] - 1
    lowest = np.float32(floor)
    # Four rows at a time share each load of the inputs.
    for row in range(0, rows - 3, 4):
        a, b, c, d = layer[row], layer[row + 1], layer[row + 2], layer[row + 3]
        sum_a = sum_b = sum_c = sum_d = np.float32(0)
        for column in range(bias):
            sum_a += a[column] * inputs[column]
            sum_b += b[column] * inputs[column]
            sum_c += c[column] * inputs[column]
            sum_d += d[column] * inputs[column]
        outputs[row] = max(sum_a + a[bias], lowest)
        outputs[row + 1] = max(sum_b + b[bias], lowest)
        outputs[row + 2] = max(sum_c + c[bias], lowest)
        outputs[row + 3] = max(sum_d + d[bias], lowest)
    for row in range(rows - rows % 4, rows):
        total = layer[row, bias]
        for column in range(bias):
            total += layer[row, column] * inputs[column]
        outputs[row] = max(total, lowest)


@subkernel
def weigh_leads(
    layers: tuple[Layer, ...],
    features: NDArray[np.float32],
    trust: Vector,
    scratch: NDArray[np.float32],
) -> float:
    """The probability that a network gives, from a row of features for each lead.

    The same two layers read every lead. Their last output says how far to trust that lead, and
    the trusted mean of the others goes on to two more layers, so any number of leads will do.
    ``trust`` comes in nonzero for the leads to use, and leaves as their shares.
    """
    first, second, third, last = layers
    hidden, pooled, encoded = scratch[0], scratch[1], scratch[2]
    width = len(second) - 1
    pooled.fill(0)
    total = 0.0
    for lead in range(len(features)):
        if trust[lead]:
            dense(first, features[lead], hidden, 0.0)
            dense(second, hidden, encoded, -np.inf)
            trust[lead] = np.exp(min(max(encoded[width], -TRUST_RANGE), TRUST_RANGE))
            total += trust[lead]
            for unit in range(width):
                pooled[unit] += trust[lead] * max(encoded[unit], np.float32(0))
    shared = 1.0
    for lead in range(len(features)):
        trust[lead] /= total
        shared -= trust[lead] ** 2
    for unit in range(width):
        pooled[unit] *= np.float32(1 / total)
    # How evenly the leads share the trust: agreement between two is evidence in itself.
    pooled[width] = min(shared, 0.5)
    dense(third, pooled, hidden, 0.0)
    dense(last, hidden, encoded, -np.inf)
    return float(1 / (1 + np.exp(-encoded[0])))


def new_scratch() -> NDArray[np.float32]:
    """The working space of :func:`weigh_leads`."""
    return np.zeros((3, _WIDEST_LAYER), np.float32)

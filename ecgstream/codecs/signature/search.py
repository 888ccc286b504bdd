"""Finding the pair that fits a frame. Only encoders search, so floating point does no harm here."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ecgstream.codecs.rangecoder import SYMBOL_BITS, variable
from ecgstream.codecs.signature.model import Model, unit_shapes
from ecgstream.dsp.jit import vector_kernel, vector_subkernel

Floats: TypeAlias = NDArray[np.float32]

_CELLS = 128
_COMMON_PAIRS = 128
_CLUSTERING_ROUNDS = 4
_SLOT_BITS = 14
_LANES = 16  # cells are padded to whole vector registers


class ShapeIndex(NamedTuple):
    """The pairs' shapes in cells: one of each gain class's commonest, then cells of like shapes.

    Shapes stand side by side in columns, for vector instructions. The last cell holds the centres
    of the cells of like shapes.
    """

    edges: NDArray[np.int64]  # (cells + 1,): the first column of each cell
    shapes: Floats  # (L, columns)
    pairs: NDArray[np.int64]  # (columns,): a pair, or for a centre its cell
    bits: Floats  # (gain classes, columns): what each pair costs to send


def build_index(model: Model, pair_bits: NDArray[np.floating]) -> ShapeIndex:
    """Cluster the shapes by spherical k-means, in which a shape equals its negative."""
    shapes = unit_shapes(model)
    centres = shapes[np.random.default_rng(0).permutation(len(shapes))[:_CELLS]]
    for _ in range(_CLUSTERING_ROUNDS):
        cell_of = np.abs(shapes @ centres.T).argmax(axis=1)
        signs = np.sign((shapes * centres[cell_of]).sum(axis=1))
        sums = [np.bincount(cell_of, signs * column, len(centres)) for column in shapes.T]
        centres += np.stack(sums, axis=1)
        centres /= np.maximum(np.linalg.norm(centres, axis=1, keepdims=True), 1e-9)
    occupied = np.unique(cell_of)
    cells = [np.argsort(bits, kind="stable")[:_COMMON_PAIRS] for bits in pair_bits]
    cells += [np.flatnonzero(cell_of == cell) for cell in occupied]
    cells = [np.resize(cell, len(cell) + -len(cell) % _LANES) for cell in cells]
    pairs = np.concatenate(cells)
    return ShapeIndex(
        np.cumsum([0, *map(len, cells), len(occupied)]),
        np.ascontiguousarray(np.concatenate([shapes[pairs], centres[occupied]]).T),
        np.concatenate([pairs, len(pair_bits) + np.arange(len(occupied))]),
        np.ascontiguousarray(np.pad(pair_bits[:, pairs], ((0, 0), (0, len(occupied)))), np.float32),
    )


@vector_subkernel
def rate_cells(index: ShapeIndex, wanted: Floats, dots: Floats) -> None:
    """Project ``wanted`` on the centre of each cell, for ``take_nearest_cell``."""
    _project(index, len(index.edges) - 2, wanted, dots)


@vector_subkernel
def take_nearest_cell(index: ShapeIndex, energy: float, dots: Floats) -> int:
    """The most promising cell that has not been taken yet."""
    column = _best_column(index, len(index.edges) - 2, energy, variable(0), 0.0, dots)
    dots[column] = 0
    return int(index.pairs[column])


@vector_subkernel
def search_cell(
    index: ShapeIndex,
    cell: int,
    wanted: Floats,
    energy: float,
    gain_class: int,
    bit_price: float,
    dots: Floats,
) -> tuple[int, float, float]:
    """The pair that removes most of ``energy`` for its bits, its projection, and those bits.

    ``dots`` is scratch space, a value for each column.
    """
    _project(index, cell, wanted, dots)
    column = _best_column(index, cell, energy, gain_class, bit_price, dots)
    return index.pairs[column], np.float64(dots[column]), np.float64(index.bits[gain_class, column])


@vector_subkernel
def _project(index: ShapeIndex, cell: int, wanted: Floats, dots: Floats) -> None:
    # Unsigned indices spare the test for a negative one, which would stop vectorisation.
    columns = range(np.uint64(index.edges[cell]), np.uint64(index.edges[cell + 1]))
    shapes = index.shapes
    for column in columns:
        dots[column] = 0
    for i in range(0, len(wanted), 4):
        a, b, c, d = wanted[i], wanted[i + 1], wanted[i + 2], wanted[i + 3]
        for column in columns:
            dots[column] += (
                a * shapes[i, column]
                + b * shapes[i + 1, column]
                + c * shapes[i + 2, column]
                + d * shapes[i + 3, column]
            )


@vector_subkernel
def _best_column(
    index: ShapeIndex, cell: int, energy: float, gain_class: int, bit_price: float, dots: Floats
) -> int:
    """Scores carry their column in their low bits, as a maximum of integers vectorises."""
    first = np.uint64(index.edges[cell])
    scale = np.float32(2 ** (30 - _SLOT_BITS) / (energy + SYMBOL_BITS * bit_price + 1))
    price = np.float32(bit_price)
    best = np.int32(-(2**31))
    for slot in range(np.uint64(index.edges[cell + 1]) - first):
        dot = dots[first + slot]
        worth = np.int32((dot * dot - price * index.bits[gain_class, first + slot]) * scale)
        best = max(best, np.int32(worth << _SLOT_BITS | np.int32(slot)))
    return int(index.edges[cell] + (best & (1 << _SLOT_BITS) - 1))


@vector_subkernel
def search_index(index: ShapeIndex, wanted: Floats, cells: int, dots: Floats) -> tuple[int, float]:
    """The closest pair in so many of the nearest cells, and the projection on it."""
    energy = 0.0
    for value in wanted:
        energy += value * value
    rate_cells(index, wanted, dots)
    best_pair, best_dot = 0, 0.0
    for _ in range(cells):
        cell = take_nearest_cell(index, energy, dots)
        pair, dot, _ = search_cell(index, cell, wanted, energy, variable(0), 0.0, dots)
        if abs(dot) > abs(best_dot):
            best_pair, best_dot = pair, dot
    return best_pair, best_dot


@vector_kernel
def search_in_turn(model: Model, wanted: Floats) -> tuple[int, float]:
    """The published search: the closest signature, then the envelope that suits it best."""
    weights = np.ones(len(wanted), np.float32)
    signature, _ = _closest(model.signatures, weights, wanted)
    for i in range(len(wanted)):
        weights[i] = model.signatures[signature, i] / 2**15
    envelope, dot = _closest(model.envelopes, weights, wanted)
    return signature * len(model.envelopes) + envelope, dot


@vector_subkernel
def _closest(vectors: NDArray[np.int16], weights: Floats, wanted: Floats) -> tuple[int, float]:
    best, best_dot = 0, 0.0
    for row in range(len(vectors)):
        dot, energy = np.float32(0), np.float32(1e-9)
        for i in range(len(wanted)):
            value = np.float32(vectors[row, i]) * weights[i]
            dot += value * wanted[i]
            energy += value * value
        if dot * dot > best_dot * best_dot * energy:
            best, best_dot = row, dot / np.sqrt(np.float64(energy))
    return best, best_dot

"""What is done to the magnitude of the S-transform, taken as an image."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ecgstream.dsp.jit import vector_kernel

Image: TypeAlias = NDArray[np.float32]

_LEVELS = 128
_TIME_STEP = 1 / 7  # below 1 / 6, the sum of the neighbours' weights, so no new extreme appears


def otsu_thresholds(image: Image) -> Image:
    """For each row, the level that splits it with the largest between-class variance."""
    step = np.maximum(image.max(axis=1, keepdims=True), np.float32(1e-20)) / _LEVELS
    levels = np.minimum(image / step, _LEVELS - 1).astype(np.int64)
    levels += _LEVELS * np.arange(len(image))[:, None]
    counts = np.bincount(levels.ravel(), minlength=_LEVELS * len(image)).reshape(-1, _LEVELS)
    below = counts.cumsum(axis=1) / image.shape[1]
    moment = (counts * np.arange(_LEVELS)).cumsum(axis=1) / image.shape[1]
    between = (moment[:, -1:] * below - moment) ** 2 / np.maximum(below * (1 - below), 1e-12)
    return np.asarray((between.argmax(axis=1, keepdims=True) + 1) * step, dtype=np.float32)


def opening(mask: NDArray[np.bool_], size: tuple[int, int]) -> NDArray[np.bool_]:
    """Drop every part of the mask in which a rectangle of this size does not fit."""
    return np.asarray(ndimage.grey_opening(mask, size=size, mode="nearest"), dtype=bool)


def diffuse(image: Image, iterations: int, contrast: float) -> Image:
    """Nonlinear anisotropic diffusion over eight neighbours.

    The conductance towards a neighbour at offset d is 1 / (1 + d'Jd / contrast²), where J is the
    structure tensor, smoothed by a 3 by 3 Gaussian. So values flow along an edge, and hardly
    across it. Nothing flows over the border.
    """
    padded = np.pad(image, 1)
    tensor, smooth = np.zeros((2, 3, *padded.shape), dtype=np.float32)
    change = np.zeros_like(padded)
    for _ in range(iterations):
        padded[[0, -1]] = padded[[1, -2]]
        padded[:, [0, -1]] = padded[:, [1, -2]]
        _outer_gradients(padded, np.float32(0.5 / contrast), tensor)
        for component in range(3):
            _blur(tensor[component], smooth[component])
        change[:] = 0
        for down, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
            _exchange(padded, smooth, down, right, change)
        padded += change
    return padded[1:-1, 1:-1]


@vector_kernel
def _outer_gradients(image: Image, scale: np.float32, tensor: Image) -> None:
    for i in range(1, image.shape[0] - 1):
        for j in range(image.shape[1] - 2):
            down = (image[i + 1, j + 1] - image[i - 1, j + 1]) * scale
            right = (image[i, j + 2] - image[i, j]) * scale
            tensor[0, i, j + 1] = down * down
            tensor[1, i, j + 1] = down * right
            tensor[2, i, j + 1] = right * right


@vector_kernel
def _blur(image: Image, blurred: Image) -> None:
    column_sums = np.empty(image.shape[1], dtype=np.float32)
    for i in range(1, image.shape[0] - 1):
        for j in range(image.shape[1]):
            column_sums[j] = image[i - 1, j] + image[i, j] + image[i, j] + image[i + 1, j]
        for j in range(image.shape[1] - 2):
            total = column_sums[j] + column_sums[j + 1] + column_sums[j + 1] + column_sums[j + 2]
            blurred[i, j + 1] = total * np.float32(1 / 16)


@vector_kernel
def _exchange(image: Image, tensor: Image, down: int, right: int, change: Image) -> None:
    """Add to ``change`` the flow between each cell and its neighbour at (down, right)."""
    rate = np.float32(_TIME_STEP / (down * down + right * right))
    # Halved, as the tensors of the two cells are added.
    weights = np.float32(down * down / 2), np.float32(down * right), np.float32(right * right / 2)
    here = slice(1 + max(-right, 0), image.shape[1] - 1 - max(right, 0))
    there = slice(here.start + right, here.stop + right)
    flow = np.empty(here.stop - here.start, dtype=np.float32)
    for i in range(1, image.shape[0] - 1 - down):
        flow[:] = 1
        for component in range(3):
            _add(flow, tensor[component, i, here], weights[component])
            _add(flow, tensor[component, i + down, there], weights[component])
        source, target = image[i + down, there], image[i, here]
        for j in range(len(flow)):
            flow[j] = (source[j] - target[j]) / flow[j]
        _add(change[i, here], flow, rate)
        _add(change[i + down, there], flow, -rate)


@vector_kernel
def _add(total: Image, values: Image, weight: np.float32) -> None:
    for j in range(len(total)):
        total[j] += weight * values[j]

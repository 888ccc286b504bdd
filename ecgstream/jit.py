"""Compilation of the per-sample loops."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np

Struct: TypeAlias = Any
"""A NumPy record, whose fields a kernel reads and writes in place as attributes."""
Structs: TypeAlias = Any
"""An array of such records."""

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise a sum, without the licence to assume that NaN never occurs.
_REORDERABLE = {"reassoc", "contract", "nsz", "arcp"}


def new_struct(layout: np.dtype[np.void]) -> Struct:
    """A zeroed record, to hold a kernel's state between calls."""
    return np.zeros(1, layout).view(np.recarray)[0]


def kernel(function: Function) -> Function:
    """Compile a function, keeping the exact order of its floating-point operations."""
    return _compile(function, fastmath=False)


def vector_kernel(function: Function) -> Function:
    """Compile a function whose sums may be reordered.

    Only for loops whose length does not depend on the block size: the rounding of any other
    would change with the way the input is cut.
    """
    return _compile(function, fastmath=_REORDERABLE)


def _compile(function: Function, fastmath: bool | set[str]) -> Function:
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return cast("Function", numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder to keep the cache in: compile at every start
        return cast("Function", numba.njit(**options)(function))

"""Compilation of the per-sample loops."""

import re
import zlib
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

Struct: TypeAlias = Any
"""A record, whose fields a kernel reads and writes in place as attributes."""
Structs: TypeAlias = Any
"""An array of such records."""

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise a sum, without the licence to assume that NaN never occurs.
_REORDERABLE = {"reassoc", "contract", "nsz", "arcp"}
# All are spelled out, because a function otherwise inherits them from its first caller.
_OPTIONS: dict[str, object] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": False,
    "no_cfunc_wrapper": True,
    "_nrt": True,
}
_INNER = _OPTIONS | {"_nrt": False}
_OWN_IMPORT = re.compile(rb"^from (ecgstream[\w.]*) import", re.MULTILINE)


class _Record:
    """Numba takes a record's memory from ``data``, which NumPy would describe anew at each call."""

    def __init__(self, record: np.void) -> None:
        self._numba_type_ = numba.typeof(record)
        self.data = bytearray(record.tobytes())


def new_struct(layout: np.dtype[np.void], **initial: float) -> Struct:
    """A record to hold a kernel's state between calls. Fields that are not given are zero."""
    record = np.zeros(1, layout)[0]
    for name, value in initial.items():
        record[name] = value
    return _Record(record)


def kernel(function: Function) -> Function:
    """Compile a function, keeping the exact order of its floating-point operations."""
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """Compile a function whose sums may be reordered.

    Only for loops whose length does not depend on the block size: the rounding of any other
    would change with the way the input is cut.
    """
    return _compile(function, fastmath=_REORDERABLE)


def steady_kernel(function: Function) -> Function:
    """A :func:`kernel` that Python calls for every block, always with the same types.

    Numba works out the types at each call, which costs several times a short block's work. This
    does so once, so the caller answers for them: above all, for arrays in C order.
    """
    dispatcher: Any = _compile(function)
    entry = None

    @wraps(function)
    def call(*arguments: object) -> object:
        nonlocal entry
        entry = entry or dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast("Function", call)


def subkernel(function: Function) -> Function:
    """A part of a kernel, which makes no array and so runs without reference counting.

    It is compiled only into its callers. Called from Python, it is plain Python.
    """
    return cast("Function", register_jitable(**_INNER)(function))


def vector_subkernel(function: Function) -> Function:
    """A :func:`subkernel` whose sums may be reordered, as in a :func:`vector_kernel`."""
    return cast("Function", register_jitable(**_INNER | {"fastmath": _REORDERABLE})(function))


def _compile(function: Function, **overrides: object) -> Function:
    # Numba watches only a function's own file, but builds in the constants and kernels that it
    # imports. It names the cache after the function, so the name has to cover those too.
    function.__qualname__ += f"_{_fingerprint(function.__module__):08x}"
    try:
        return cast("Function", numba.njit(cache=True, **_OPTIONS | overrides)(function))
    except RuntimeError:  # no folder to keep the cache in: compile at every start
        return cast("Function", numba.njit(**_OPTIONS | overrides)(function))


@cache
def _fingerprint(module: str) -> int:
    """A checksum of a module's source, and of all in the package that it imports from."""
    seen, waiting, checksum = {module}, [module], 0
    while waiting:
        source = _source(waiting.pop())
        checksum = zlib.crc32(source, checksum)
        for imported in sorted({name.decode() for name in _OWN_IMPORT.findall(source)} - seen):
            seen.add(imported)
            waiting.append(imported)
    return checksum


@cache
def _source(module: str) -> bytes:
    stem = Path(__file__).parents[2].joinpath(*module.split("."))
    paths = (stem.with_suffix(".py"), stem / "__init__.py")
    return next((path.read_bytes() for path in paths if path.is_file()), b"")

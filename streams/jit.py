"""Compiling kernels, with a cache that is never stale and never needs a writable install."""

import hashlib
import inspect
import itertools
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])
State = Any
"""A NumPy record, whose named slots a kernel reads and writes in place."""
States = NDArray[Any]
Ring = NDArray[np.float32]
"""The latest samples, a row each. Its length is a power of two, and sample n lies in row `n & (len(ring) - 1)`."""


def slots(**fields: Any) -> np.dtype[Any]:
    """The type of a state record. A slot is a type, another record's type, or (type, length)."""
    # NumPy forgets a nested record's alignment, so every slot is put on a multiple of eight bytes.
    types = [np.dtype(each) for each in fields.values()]
    *offsets, size = itertools.accumulate((-(-each.itemsize // 8) * 8 for each in types), initial=0)
    layout: Any = {"names": list(fields), "formats": types, "offsets": offsets, "itemsize": size}
    return np.dtype((np.record, np.dtype(layout)))


def kernel(function: F) -> F:
    """Compile a function for Python to call.

    Numba's own cache overlooks a change to a callee in another file, so each version of the sources gets a folder.
    """
    home = os.environ.get("NUMBA_CACHE_DIR") or Path(
        os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),  # noqa: PTH111
        "relay-emulator",
    )
    folder = Path(home, _fingerprint(inspect.getfile(function)))
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return cast(F, numba.njit(cache=_is_writable(folder), **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = previous


def bind(function: F, *arguments: Any) -> F:
    """A kernel's machine code for arguments of these types. Calling it skips Numba's check of the types, which takes
    longer than a short block's arithmetic: the caller must always pass the same ones."""
    if not hasattr(function, "compile"):
        return function
    if function not in _BOUND:
        _BOUND[function] = function.compile(tuple(map(numba.typeof, arguments)))
    return cast(F, _BOUND[function])


_BOUND: dict[object, object] = {}


def inline(function: F) -> F:
    """Compile a small step that only other kernels call, into its callers."""
    return cast(F, numba.njit(forceinline=True, **_OPTIONS)(function))


# No kernel allocates, so none needs Numba's reference counts, which would cost more than the arithmetic.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


@cache
def _fingerprint(own_file: str) -> str:
    files = [Path(own_file), *sorted(Path(__file__).parents[1].glob("relay/[de]*/**/*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


@cache
def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)

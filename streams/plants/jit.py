"""Compiling the simulators' solvers."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def solver(function: F) -> F:
    """A solver calls nothing outside its own file, so Numba's cache is safe for it wherever there is room for one."""
    try:
        return cast(F, numba.njit(cache=True)(function))
    except RuntimeError:
        return cast(F, numba.njit(function))

"""The compiler's set-up, the classes of state, and the cache. Nothing outside this package imports Numba."""

from streams.jit.compiler import (
    F,
    Separate,
    bind,
    call,
    inline,
    is_shipped,
    kernel,
    portable,
    require_compiler,
    separate,
    solver,
    subroutine,
)
from streams.jit.fields import Bytes, Ring, State, States, fill, slots
from streams.jit.memory import SPAN, address_of, items, pointer, span, table, view

__all__ = [
    "SPAN", "Bytes", "F", "Ring", "Separate", "State", "States", "address_of", "bind", "call", "fill", "inline",
    "is_shipped", "items", "kernel", "pointer", "portable", "require_compiler", "separate", "slots", "solver", "span",
    "subroutine", "table", "view",
]  # fmt: skip

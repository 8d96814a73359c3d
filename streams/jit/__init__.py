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
from streams.jit.fields import (
    Array,
    Bytes,
    Fields,
    Fixed,
    Measured,
    Measurement,
    Records,
    Ring,
    Running,
    Setting,
    State,
    States,
    array,
    field_at,
    fill,
    running_words,
    slots,
)
from streams.jit.memory import Span, address_of, items, pointer, span, table, view

__all__ = [
    "Array", "Bytes", "F", "Fields", "Fixed", "Measured", "Measurement", "Records", "Ring", "Running", "Separate",
    "Setting", "Span", "State", "States", "address_of", "array", "bind", "call", "field_at", "fill", "inline",
    "is_shipped", "items", "kernel", "pointer", "portable", "require_compiler", "running_words", "separate", "slots",
    "solver", "span", "subroutine", "table", "view",
]  # fmt: skip

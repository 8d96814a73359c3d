"""Compiling kernels."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.extending import intrinsic, register_jitable

from streams.errors import InputError
from streams.jit.cache import is_missing, keep_compiled
from streams.jit.helpers import OnePassCompiler, helper

F = TypeVar("F", bound=Callable[..., Any])
# No kernel allocates, so none needs Numba's reference counts, which would cost more than the arithmetic.
# None is passed as a value either, and the wrapper for that would cost a tenth of the time to compile.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_CALLED_FROM_PYTHON = "relay.dsp"
"""Its public steps keep their compiled speed and arithmetic when Python calls them."""
_BOUND: dict[object, object] = {}


def kernel(function: F) -> F:
    """Compile a function for Python to call. It runs without the interpreter's lock."""
    return _cached(function, nogil=True, **OPTIONS)


def solver(function: F) -> F:
    """Compile a simulator, which may allocate."""
    return _cached(function)


def inline(function: F) -> F:
    """Compile a step that only compiled code calls, into its callers. A user's own has its indices checked."""
    if is_shipped(function):
        return _shipped_helper(function, forceinline=True)
    return cast(F, numba.njit(forceinline=True, boundscheck=True, **OPTIONS)(function))


def subroutine(function: F) -> F:
    """Compile a function that only compiled code calls, from several places."""
    return _shipped_helper(function)


def portable(function: F) -> F:
    """Let compiled code call a function that Python calls too, where it runs uncompiled."""
    return cast(F, register_jitable(function))


def require_compiler() -> None:
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but the engine runs only compiled; unset it, and debug a plugin with print() "
            "in its logic or with Relay.trace"
        )


def _shipped_helper(function: F, **options: Any) -> F:
    if numba.config.DISABLE_JIT:
        return function
    if function.__module__.startswith(_CALLED_FROM_PYTHON):
        return cast(F, numba.njit(**options, **OPTIONS)(function))
    return cast(F, helper(function, **options, **OPTIONS))


def is_shipped(thing: Any) -> bool:
    return thing.__module__.partition(".")[0] in ("relay", "streams")


def bind(function: F, *arguments: Any) -> F:
    """A kernel's machine code for arguments of these types. Calling it skips Numba's check of the types, which takes
    longer than a short block's arithmetic: the caller must always pass the same ones."""
    if not hasattr(function, "compile"):
        return function
    if function not in _BOUND:
        _BOUND[function] = function.compile(tuple(map(numba.typeof, arguments)))
    return cast(F, _BOUND[function])


def _cached(function: F, **options: Any) -> F:
    compiled = numba.njit(**options)(function)
    if compiled is not function:
        keep_compiled(compiled, function)
    return cast(F, compiled)


class Separate:
    """A function that is compiled and cached alone, only if it is needed, and is called by its `address`.

    Its arguments are records and integers, and it returns nothing.
    """

    def __init__(
        self,
        function: Callable[..., None],
        arguments: Sequence[Any],
        *sources: Callable[..., Any],
        allocates: bool = False,
    ) -> None:
        """The last of any further `sources` is what this module-level object is named after."""
        self._function, self._arguments, self._sources = function, arguments, (function, *sources)
        self._options = OPTIONS | {"_nrt": allocates}
        self.module, self.name = self._sources[-1].__module__, self._sources[-1].__name__

    @cached_property
    def _compiled(self) -> Any:
        signature = tuple(numba.from_dtype(np.dtype(each)) for each in self._arguments), numba.types.void
        compiled = CFunc(self._function, signature, locals={}, options=self._options, pipeline_class=OnePassCompiler)
        if is_shipped(self._sources[-1]):
            keep_compiled(compiled, *self._sources)
        compiled.compile()
        return compiled

    @property
    def address(self) -> int:
        return int(self._compiled.address)

    @property
    def needs_compiling(self) -> bool:
        """Whether it is the project's own, and neither this process nor the cache has it yet."""
        return "_compiled" not in vars(self) and is_shipped(self._sources[-1]) and is_missing(*self._sources)


def separate(*arguments: Any, allocates: bool = False) -> Callable[[Callable[..., None]], Separate]:
    """Declare a `Separate` function with the types of its arguments. One that runs only after a disturbance may
    allocate arrays."""
    return lambda function: Separate(function, arguments, allocates=allocates)


@intrinsic  # type: ignore[untyped-decorator]
def call(_: Any, address: Any, *arguments: Any) -> Any:
    """In compiled code: call the `Separate` function at an address. The arguments must have its declared types."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        values = cgutils.unpack_tuple(builder, given[1])
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in values])
        builder.call(builder.inttoptr(given[0], kind.as_pointer()), values)

    return numba.types.void(numba.types.uintp, numba.types.StarArgTuple.from_types(arguments)), emit

"""Compiling kernels, and the types and pointers that they use."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.extending import intrinsic
from numpy.typing import NDArray

from streams.jit_cache import is_missing, keep_compiled
from streams.jit_helpers import OnePassCompiler, helper

F = TypeVar("F", bound=Callable[..., Any])
State = Any
"""A NumPy record, whose named slots a kernel reads and writes in place."""
States = NDArray[Any]
Bytes = NDArray[np.uint8]
Ring = NDArray[np.float32]
"""The latest samples, a row each. Its length is a power of two, and sample n lies in row `n & (len(ring) - 1)`."""

# No kernel allocates, so none needs Numba's reference counts, which would cost more than the arithmetic.
# None is passed as a value either, and the wrapper for that would cost a tenth of the time to compile.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_CALLED_FROM_PYTHON = "relay.dsp"
"""Its public steps keep their compiled speed and arithmetic when Python calls them."""
_BOUND: dict[object, object] = {}


def slots(**fields: Any) -> np.dtype[Any]:
    """The type of a state record. A slot is a type, another record's type, or (type, length)."""
    # NumPy forgets a nested record's alignment, so every slot is put on a multiple of eight bytes.
    types = [np.dtype(each) for each in fields.values()]
    *offsets, size = itertools.accumulate((-(-each.itemsize // 8) * 8 for each in types), initial=0)
    layout: Any = {"names": list(fields), "formats": types, "offsets": offsets, "itemsize": size}
    return np.dtype((np.record, np.dtype(layout)))


def fill(record: State, **values: object) -> None:
    """Set a record's slots by name."""
    for slot, value in values.items():
        record[slot] = value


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


SPAN = slots(address=np.uintp, rows=int, width=int)
"""Where an array lies, so that one record can lead compiled code to many. Its owner must keep the array alive."""


def address_of(array: NDArray[Any] | State) -> int:
    """Return the address of an array or a record. `__array_interface__` would first describe every slot, which takes a
    millisecond."""
    return int(np.asarray(array).ctypes.data)


def span(array: NDArray[Any]) -> tuple[int, int, int]:
    return address_of(array), len(array), array.shape[1] if array.ndim > 1 else 1


@intrinsic  # type: ignore[untyped-decorator]
def pointer(_: Any, address: Any) -> Any:
    """In compiled code: an address as a pointer, for a C function."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return numba.types.voidptr(numba.types.uintp), emit


@intrinsic  # type: ignore[untyped-decorator]
def view(_: Any, address: Any, length: Any, dtype: Any) -> Any:
    """In compiled code: the array of this length and type that lies at an address."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _array(context, builder, signature.return_type, arguments[0], [arguments[1]])

    return numba.types.Array(dtype.dtype, 1, "C")(numba.types.uintp, numba.types.intp, dtype), emit


@intrinsic  # type: ignore[untyped-decorator]
def items(_: Any, where: Any, dtype: Any) -> Any:
    """In compiled code: all that a SPAN leads to, as one row."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, rows, width = _fields(context, builder, arguments[0])
        return _array(context, builder, signature.return_type, address, [builder.mul(rows, width)])

    return numba.types.Array(dtype.dtype, 1, "C")(where, dtype), emit


@intrinsic  # type: ignore[untyped-decorator]
def table(_: Any, where: Any) -> Any:
    """In compiled code: the Ring that a SPAN leads to."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, *shape = _fields(context, builder, arguments[0])
        return _array(context, builder, signature.return_type, address, shape)

    return numba.float32[:, ::1](where), emit


def _fields(context: Any, builder: Any, where: Any) -> list[Any]:
    word = context.get_value_type(numba.types.intp)
    words = builder.bitcast(where, word.as_pointer())
    return [builder.load(builder.gep(words, [word(k)])) for k in range(3)]


def _array(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    """`numba.carray` does this too, but only for code that counts references."""
    array = context.make_array(kind)(context, builder)
    itemsize = shape[0].type(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides = [builder.mul(shape[1], itemsize), itemsize] if len(shape) > 1 else [itemsize]
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None)
    return array._getvalue()


def _cached(function: F, **options: Any) -> F:
    compiled = numba.njit(**options)(function)
    if compiled is not function:
        keep_compiled(compiled, function)
    return cast(F, compiled)


class Separate:
    """A function that is compiled and cached alone, only if it is needed, and is called by its `address`.

    Its arguments are records and integers, and it returns nothing.
    """

    def __init__(self, function: Callable[..., None], arguments: Sequence[Any], *sources: Callable[..., Any]) -> None:
        """The last of any further `sources` is what this module-level object is named after."""
        self._function, self._arguments, self._sources = function, arguments, (function, *sources)
        self.module, self.name = self._sources[-1].__module__, self._sources[-1].__name__

    @cached_property
    def _compiled(self) -> Any:
        signature = tuple(numba.from_dtype(np.dtype(each)) for each in self._arguments), numba.types.void
        compiled = CFunc(self._function, signature, locals={}, options=OPTIONS, pipeline_class=OnePassCompiler)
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


def separate(*arguments: Any) -> Callable[[Callable[..., None]], Separate]:
    """Declare a `Separate` function with the types of its arguments."""
    return lambda function: Separate(function, arguments)


@intrinsic  # type: ignore[untyped-decorator]
def call(_: Any, address: Any, *arguments: Any) -> Any:
    """In compiled code: call the `Separate` function at an address. The arguments must have its declared types."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        values = cgutils.unpack_tuple(builder, given[1])
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in values])
        builder.call(builder.inttoptr(given[0], kind.as_pointer()), values)

    return numba.types.void(numba.types.uintp, numba.types.StarArgTuple.from_types(arguments)), emit

"""Reaching arrays by their addresses, so that one record can lead compiled code to many."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar, overload

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from streams.jit.fields import Array, Fields, Ring, State

Address = int | np.integer[Any]
_Record = TypeVar("_Record", bound=Fields)


class Span(Fields):
    """Where an array lies, so that one record can lead compiled code to many. Its owner must keep the array alive."""

    address: np.uintp
    rows: int
    width: int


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
def _view(_: Any, address: Any, length: Any, dtype: Any) -> Any:
    """In compiled code: the array of this length and type that lies at an address."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _array(context, builder, signature.return_type, arguments[0], [arguments[1]])

    return numba.types.Array(dtype.dtype, 1, "C")(numba.types.uintp, numba.types.intp, dtype), emit


@intrinsic  # type: ignore[untyped-decorator]
def _items(_: Any, where: Any, dtype: Any) -> Any:
    """In compiled code: all that a Span leads to, as one row."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, rows, width = _fields(context, builder, arguments[0])
        return _array(context, builder, signature.return_type, address, [builder.mul(rows, width)])

    return numba.types.Array(dtype.dtype, 1, "C")(where, dtype), emit


@intrinsic  # type: ignore[untyped-decorator]
def _table(_: Any, where: Any) -> Any:
    """In compiled code: the Ring that a Span leads to."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, *shape = _fields(context, builder, arguments[0])
        return _array(context, builder, signature.return_type, address, shape)

    return numba.float32[:, ::1](where), emit


class _View(Protocol):
    @overload
    def __call__(self, address: Address, length: int, dtype: type[_Record], /) -> Array[_Record]: ...
    @overload
    def __call__(self, address: Address, length: int, dtype: Any, /) -> NDArray[Any]: ...


class _Items(Protocol):
    @overload
    def __call__(self, where: Span, dtype: type[_Record], /) -> Array[_Record]: ...
    @overload
    def __call__(self, where: Span, dtype: type[np.int64], /) -> Array[int]: ...
    @overload
    def __call__(self, where: Span, dtype: type[np.generic], /) -> NDArray[Any]: ...


view: _View = _view
items: _Items = _items
table: Callable[[Span], Ring] = _table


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

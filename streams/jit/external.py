"""Calling C functions from compiled code."""

import ctypes
from typing import Any

import llvmlite.binding
from numba import types

_TYPES = {
    None: types.void,
    ctypes.c_int: types.intc,
    ctypes.c_uint: types.uintc,
    ctypes.c_int64: types.int64,
    ctypes.c_ssize_t: types.intp,
    ctypes.c_size_t: types.uintp,
    ctypes.c_void_p: types.voidptr,
}


def declare(name: str, result: Any, *arguments: Any) -> Any:
    """A C function for compiled code to call, by its types in ctypes. It must be linked before that code runs."""
    return types.ExternalFunction(name, _TYPES[result](*(_TYPES[each] for each in arguments)))


def link(name: str, function: Any) -> None:
    """Make a ctypes function the one that is declared by this name."""
    llvmlite.binding.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)

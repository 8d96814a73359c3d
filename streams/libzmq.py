"""The libzmq that pyzmq has loaded, and the system's clock, for compiled code. A socket is given as `.underlying`."""

import ctypes
import sys
import time

import llvmlite.binding
import numpy as np
import zmq
from numba import types

from streams.jit import Bytes, State, States, inline, kernel, pointer, slots

DONTWAIT, SNDMORE = int(zmq.DONTWAIT), int(zmq.SNDMORE)
TIMESPEC = slots(seconds=int, nanoseconds=int)
"""Room for a time, as the C library of a 64-bit system has it."""

_MONOTONIC = getattr(time, "CLOCK_MONOTONIC", 0)
_TRANSFER = types.intc(types.voidptr, types.voidptr, types.uintp, types.intc)
_recv, _send = types.ExternalFunction("zmq_recv", _TRANSFER), types.ExternalFunction("zmq_send", _TRANSFER)
_clock_gettime = types.ExternalFunction("clock_gettime", types.intc(types.intc, types.voidptr))
_usleep = types.ExternalFunction("usleep", types.intc(types.uintc))


def _link() -> str | None:
    """Why compiled code can't call libzmq here, or None once it can."""
    try:
        # Looked up through pyzmq's own extension, a name is found in the very library that made the sockets.
        extension = ctypes.CDLL(sys.modules[zmq.backend.Socket.__module__].__file__)
        for library, names in ((extension, ("zmq_recv", "zmq_send")), (ctypes.CDLL(None), ("clock_gettime", "usleep"))):
            for name in names:
                llvmlite.binding.add_symbol(name, ctypes.cast(getattr(library, name), ctypes.c_void_p).value)
    except (OSError, AttributeError, TypeError, KeyError) as error:
        return f"libzmq can't be called from compiled code ({error})"
    return None if sys.maxsize > 2**32 else "compiled code calls libzmq only on a 64-bit system"


MISSING = _link()


@inline
def receive(socket: int, buffer: Bytes, flags: int) -> int:
    """The whole length of the next frame, of which the buffer gets what it can hold; −1 if none came."""
    return int(_recv(pointer(socket), pointer(buffer.ctypes.data), len(buffer), flags))


@inline
def send(socket: int, frame: Bytes, flags: int) -> bool:
    return bool(_send(pointer(socket), pointer(frame.ctypes.data), len(frame), flags) >= 0)


@inline
def monotonic_ns(room: States) -> int:
    """As `time.monotonic_ns`. `room` holds one TIMESPEC."""
    _clock_gettime(_MONOTONIC, pointer(room.ctypes.data))
    now: State = room[0]
    return np.int64(now.seconds * 1_000_000_000 + now.nanoseconds)  # type: ignore[return-value]


@inline
def sleep_until(due_ns: int, room: States) -> bool:
    """False if a signal came first."""
    while due_ns > room[0].seconds * 1_000_000_000 + room[0].nanoseconds:
        early_ns = due_ns - monotonic_ns(room)
        if early_ns > 0 and _usleep(np.uint32(min(early_ns // 1000 + 1, 100_000))) != 0:
            return False
    return True


@kernel
def send_paced(socket: int, frames: States, first_ns: int, step_ns: float, room: States) -> int:
    """Send each row when it is due. Returns how many went, which is fewer if a signal came."""
    for k in range(len(frames)):
        if not (sleep_until(first_ns + int(k * step_ns), room) and send(socket, frames[k], 0)):
            return k
    return len(frames)

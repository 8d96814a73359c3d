"""ZeroMQ, for compiled code. A socket is given as the number that `handle` returns.

Where pyzmq's libzmq exports its functions, as on Linux and macOS, compiled code calls them. Windows wheels hide them,
so there it calls back into pyzmq, which costs a few microseconds and takes the interpreter's lock.
"""

import ctypes
import sys
import weakref

import zmq

from streams.clock import sleep_until
from streams.jit import Bytes, States, inline, kernel, pointer
from streams.jit.external import declare, link
from streams.jit.memory import Address
from streams.sockets import Socket

DONTWAIT, SNDMORE = int(zmq.DONTWAIT), int(zmq.SNDMORE)

_TRANSFER = ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
_recv, _send = declare("zmq_recv", *_TRANSFER), declare("zmq_send", *_TRANSFER)
_CALLBACK = ctypes.CFUNCTYPE(*_TRANSFER)
_sockets: weakref.WeakValueDictionary[int, Socket] = weakref.WeakValueDictionary()


def handle(socket: Socket) -> int:
    _sockets[socket.underlying] = socket
    return socket.underlying


@_CALLBACK  # type: ignore[untyped-decorator]
def _recv_by_pyzmq(socket: int, address: int, room: int, flags: int) -> int:
    try:
        frame = _sockets[socket].recv(flags)
    except zmq.ZMQError:
        return -1
    ctypes.memmove(address, frame, min(len(frame), room))
    return len(frame)


@_CALLBACK  # type: ignore[untyped-decorator]
def _send_by_pyzmq(socket: int, address: int, length: int, flags: int) -> int:
    try:
        _sockets[socket].send(ctypes.string_at(address, length), flags)
    except zmq.ZMQError:
        return -1
    return length


def use_callbacks() -> None:
    global IS_DIRECT
    IS_DIRECT = False
    link("zmq_recv", _recv_by_pyzmq)
    link("zmq_send", _send_by_pyzmq)


IS_DIRECT = True
"""Whether compiled code calls libzmq itself."""
try:
    # Looked up through pyzmq's own extension, a name is found in the very library that made the sockets.
    _extension = ctypes.CDLL(sys.modules[zmq.backend.Socket.__module__].__file__)
    link("zmq_recv", _extension.zmq_recv)
    link("zmq_send", _extension.zmq_send)
except (OSError, AttributeError, TypeError, KeyError):
    use_callbacks()


@inline
def receive(socket: Address, buffer: Bytes, flags: int) -> int:
    """The whole length of the next frame, of which the buffer gets what it can hold; −1 if none came."""
    return int(_recv(pointer(socket), pointer(buffer.ctypes.data), len(buffer), flags))


@inline
def send(socket: Address, frame: Bytes, flags: int) -> bool:
    return bool(_send(pointer(socket), pointer(frame.ctypes.data), len(frame), flags) >= 0)


@kernel
def send_paced(socket: int, frames: States, first_ns: int, step_ns: float, clock: States) -> int:
    """Send each row when it is due, if IS_DIRECT. Returns how many went, which is fewer if a signal came."""
    for k in range(len(frames)):
        if not (sleep_until(first_ns + int(k * step_ns), clock) and send(socket, frames[k], 0)):
            return k
    return len(frames)

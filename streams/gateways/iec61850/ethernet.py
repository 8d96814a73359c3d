"""A Linux packet socket on one interface."""

import ctypes
import errno
import socket
import struct
import time
from typing import Self

import numpy as np

from streams.clock import new_clock, sleep_until
from streams.errors import InputError
from streams.gateways.iec61850.frames import MAX_FRAME_BYTES, FramePlace
from streams.jit import Bytes, States, kernel, pointer
from streams.jit.external import declare

SCHEME = "eth://"
EVERY_TYPE = 0x0003

_ROOM = MAX_FRAME_BYTES + 64
_QUEUE_BYTES = 64 << 20
_SOL_PACKET, _ADD_MEMBERSHIP, _PROMISCUOUS, _SO_RCVBUFFORCE, _SO_TIMESTAMPNS = 263, 1, 1, 33, 35
_send = declare("send", ctypes.c_ssize_t, ctypes.c_int, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)
_DONTWAIT = int(getattr(socket, "MSG_DONTWAIT", 0))


def interface_of(url: str) -> str:
    if not url.startswith(SCHEME) or not 0 < len(name := url.removeprefix(SCHEME)) < 16:
        raise InputError(f"{url!r} is no interface; write one such as eth://enp3s0")
    return name


class Interface:
    """It hears frames of `ether_type`, to any address; 0 hears none."""

    def __init__(self, url: str, ether_type: int = 0) -> None:
        self.name = interface_of(url)
        try:
            self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        except AttributeError as error:
            raise InputError(f"{url}: raw Ethernet works only on Linux; captures can be read on any system") from error
        except PermissionError as error:
            remedy = "run it as root, or after `sudo setcap cap_net_raw+ep` on a copy of Python of its own"
            raise InputError(f"{url}: a packet socket needs CAP_NET_RAW; {remedy}") from error
        try:
            self.socket.bind((self.name, ether_type))
            if ether_type:
                membership = struct.pack("iHH8s", socket.if_nametoindex(self.name), _PROMISCUOUS, 0, b"")
                self.socket.setsockopt(_SOL_PACKET, _ADD_MEMBERSHIP, membership)
        except OSError as error:
            self.socket.close()
            known = ", ".join(name for _, name in socket.if_nameindex())
            raise InputError(f"{url}: {error.strerror}; this machine has {known}") from error
        try:
            self.socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _QUEUE_BYTES)
        except PermissionError:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _QUEUE_BYTES)
        self.address = bytes(self.socket.getsockname()[4]).ljust(6, b"\0")[:6]
        self.buffer: Bytes = np.zeros(_ROOM, np.uint8)
        self._frames, self._clock = np.zeros(1, FramePlace), new_clock()

    def stamp_arrivals(self) -> None:
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)

    def receive_stamped(self) -> States:
        """One waiting FramePlace or none, with the UTC time at which the system received it."""
        try:
            length, stamps, *_ = self.socket.recvmsg_into([self.buffer.data], 64, _DONTWAIT)
        except OSError:
            return self._frames[:0]
        seconds, nanoseconds = struct.unpack("qq", stamps[0][2]) if stamps else divmod(time.time_ns(), 10**9)
        self._frames[0] = 0, length, seconds * 10**9 + nanoseconds
        return self._frames[:1]

    def load_sender(self) -> None:
        """Load the compiled sender now, so that the first frames are not late."""
        _send_paced(-1, np.zeros((0, 1), np.uint8), 0, 0.0, self._clock)

    def send_paced(self, rows: Bytes, first_ns: int, step_ns: float) -> None:
        sent = 0
        while sent < len(rows):
            sent += _send_paced(
                self.socket.fileno(), rows[sent:], first_ns + round(sent * step_ns), step_ns, self._clock
            )
            # Python can tell why one failed. A full queue loses the frame, as a wire would.
            if sent < len(rows) and time.monotonic_ns() >= first_ns + sent * step_ns:
                try:
                    self.socket.send(rows[sent].data)
                except OSError as error:
                    if error.errno != errno.ENOBUFS:
                        raise InputError(f"can't send on {self.name}: {error.strerror}") from error
                sent += 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.socket.close()


@kernel
def _send_paced(descriptor: int, rows: Bytes, first_ns: int, step_ns: float, clock: States) -> int:
    for k in range(len(rows)):
        on_time = sleep_until(first_ns + int(k * step_ns), clock)
        if not on_time or _send(descriptor, pointer(rows[k].ctypes.data), rows.shape[1], 0) < 0:
            return k
    return len(rows)

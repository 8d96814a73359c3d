"""A TCP link. Python keeps the connection, and compiled code calls back into it for each packet."""

import ctypes
import errno
import select
import socket
import time
from contextlib import suppress

import numpy as np

from streams.gateways.addresses import Address
from streams.gateways.links import INTERRUPTED, NOTHING, STRANGER, Link

_RETRY_S = 0.2
"""The pause before a client dials again."""
_RECEIVE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)
_SEND = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)


class Connection(Link):
    """A server, whose newest client replaces the last, or a client that keeps dialling. Packets have `size` bytes."""

    def __init__(self, end: socket.socket | Address, size: int, peer: str | None = None) -> None:
        self._callbacks = _RECEIVE(self._receive), _SEND(self._send)
        super().__init__(*(ctypes.cast(each, ctypes.c_void_p).value or 0 for each in self._callbacks))
        self.state["is_stream"] = True
        self._end, self._size, self._peer = end, size, peer
        self._socket: socket.socket | None = None
        self._received = self._unsent = b""
        self._dial_at, self._stranger = 0.0, ""

    @property
    def sockets(self) -> list[socket.socket]:
        return [each for each in (self._end, self._socket) if isinstance(each, socket.socket)]

    @property
    def stranger(self) -> str:
        return self._stranger

    def _receive(self, _: int, wait_ms: int) -> None:
        """Take a run of whole packets. What an ended connection leaves over comes as a short packet."""
        if self.state["is_spoiled"]:
            self._hang_up()
            self.state["length"] = INTERRUPTED
            return
        self._dial()
        if wait_ms and self.sockets:
            select.select(self.sockets, [], [], wait_ms / 1000)
        elif wait_ms:
            time.sleep(wait_ms / 1000)
        length = self._read(self._socket) if self._socket else NOTHING
        self.state["length"] = self._accept() if length == NOTHING else length

    def _read(self, connected: socket.socket) -> int:
        try:
            data = connected.recv(len(self.buffer) - len(self._received))
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EWOULDBLOCK, errno.ENOTCONN):
                return NOTHING
            data = b""
        if not (data or self._received):
            self._hang_up()
            return INTERRUPTED
        self._received += data
        length = len(self._received) // self._size * self._size if data else len(self._received)
        self.buffer[:length] = np.frombuffer(self._received, np.uint8, length)
        self._received = self._received[length:]
        return length or NOTHING

    def _accept(self) -> int:
        if isinstance(self._end, Address):
            return NOTHING
        try:
            client, (host, *_) = self._end.accept()
        except OSError:
            return NOTHING
        if self._peer not in (None, host.removeprefix("::ffff:")):
            client.close()
            self._stranger = host
            return STRANGER
        self._hang_up()
        client.setblocking(False)
        self._socket = client
        return INTERRUPTED

    def _send(self, _: int, address: int, length: int) -> None:
        """A peer that doesn't read gets no backlog, but a packet once begun is finished."""
        self._dial()
        if self._socket:
            with suppress(OSError):
                if self._unsent:
                    self._unsent = self._unsent[self._socket.send(self._unsent) :]
                if not self._unsent:
                    packet = ctypes.string_at(address, length)
                    self._unsent = packet[self._socket.send(packet) :]

    def _hang_up(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._received, self._unsent = None, b"", b""
        self.state["is_spoiled"] = False
        self._dial_at = time.monotonic() + _RETRY_S

    def _dial(self) -> None:
        if isinstance(self._end, Address) and not self._socket and time.monotonic() >= self._dial_at:
            self._socket = self._end.open()
            self._socket.setblocking(False)
            if self._socket.connect_ex(self._end.place) not in (0, errno.EINPROGRESS, errno.EWOULDBLOCK):
                self._hang_up()

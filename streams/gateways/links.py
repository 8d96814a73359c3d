"""UDP and TCP towards a simulator. Nothing here ever blocks."""

import errno
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from streams.errors import InputError
from streams.sockets import is_loopback

_RETRY_S = 0.2
_BURST = 200


@dataclass(frozen=True)
class Address:
    scheme: str
    family: socket.AddressFamily
    place: tuple[Any, ...]

    @classmethod
    def parse(cls, url: str) -> "Address":
        try:
            parts = urlsplit(url)
            if parts.scheme not in ("udp", "tcp") or not parts.hostname or parts.port is None:
                raise ValueError(url)
            found = socket.getaddrinfo(parts.hostname, parts.port)
        except ValueError as error:
            raise InputError(f"{url!r} is no address; write udp://HOST:PORT or tcp://HOST:PORT") from error
        except OSError as error:
            raise InputError(f"{url}: {error.strerror}; check the host") from error
        family, *_, place = min(found, key=lambda each: each[0] != socket.AF_INET)
        return cls(parts.scheme, family, place)

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.place[0])

    def __str__(self) -> str:
        host = f"[{self.place[0]}]" if self.family == socket.AF_INET6 else self.place[0]
        return f"{self.scheme}://{host}:{self.place[1]}"

    def open(self) -> socket.socket:
        opened = socket.socket(self.family, socket.SOCK_DGRAM if self.scheme == "udp" else socket.SOCK_STREAM)
        if self.scheme == "udp":
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        else:
            opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            # A simulator that loses its power closes nothing.
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for name, value in (("TCP_KEEPIDLE", 2), ("TCP_KEEPINTVL", 1), ("TCP_KEEPCNT", 3)):
                if hasattr(socket, name):
                    opened.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        return opened

    def listen(self) -> tuple[socket.socket, "Address"]:
        """A bound socket, and its address with the port that it got."""
        opened = self.open()
        try:
            opened.bind(self.place)
            if self.scheme == "tcp":
                opened.listen()
        except OSError as error:
            opened.close()
            raise InputError(f"can't listen on {self}: {error.strerror}; choose another address") from error
        opened.setblocking(False)
        return opened, Address(self.scheme, self.family, opened.getsockname())


Admits = Callable[[str], bool]


class Datagrams:
    """Sends to `to`, or else to where the last packet came from."""

    def __init__(self, own: socket.socket, to: Address | None = None, admits: Admits = lambda _: False) -> None:
        own.setblocking(False)
        self._socket, self._admits = own, admits
        self._to, self._sender = to and to.place, None
        self.sockets = [own]

    def receive(self) -> Iterator[bytes | None]:
        with suppress(OSError):
            for _ in range(_BURST):
                packet, sender = self._socket.recvfrom(1 << 16)
                if self._admits(sender[0]):
                    self._sender = sender
                    yield packet

    def send(self, packet: bytes) -> None:
        if to := self._to or self._sender:
            with suppress(BlockingIOError, ConnectionError):
                self._socket.sendto(packet, to)

    def hang_up(self) -> None:
        """Each datagram starts afresh."""


class Connection:
    """TCP as a server, whose newest client replaces the last, or as a client that keeps dialling."""

    def __init__(self, end: socket.socket | Address, size: int, admits: Admits = lambda _: True) -> None:
        self._end, self._size, self._admits = end, size, admits
        self._socket: socket.socket | None = None
        self._received = self._unsent = b""
        self._dial_at = 0.0

    @property
    def sockets(self) -> list[socket.socket]:
        return [each for each in (self._end, self._socket) if isinstance(each, socket.socket)]

    def receive(self) -> Iterator[bytes | None]:
        """Runs of whole packets, and None where a connection has ended. What it left over comes as a short packet."""
        self._dial()
        if self._socket:
            data: bytes | None
            try:
                data = self._socket.recv(1 << 16)
            except OSError as error:
                data = None if error.errno in (errno.EAGAIN, errno.ENOTCONN) else b""
            if data:
                self._received += data
                if whole := len(self._received) // self._size * self._size:
                    packets, self._received = self._received[:whole], self._received[whole:]
                    yield packets
                return
            if data == b"":
                if self._received:
                    yield self._received
                self.hang_up()
                yield None
        if isinstance(self._end, socket.socket):
            with suppress(OSError):
                client, sender = self._end.accept()
                if self._admits(sender[0]):
                    self.hang_up()
                    client.setblocking(False)
                    self._socket = client
                    yield None
                else:
                    client.close()

    def send(self, packet: bytes) -> None:
        """A peer that doesn't read gets no backlog, but a packet once begun is finished."""
        self._dial()
        if self._socket:
            with suppress(OSError):
                if self._unsent:
                    self._unsent = self._unsent[self._socket.send(self._unsent) :]
                if not self._unsent:
                    self._unsent = packet[self._socket.send(packet) :]

    def hang_up(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._received, self._unsent = None, b"", b""
        self._dial_at = time.monotonic() + _RETRY_S

    def _dial(self) -> None:
        if isinstance(self._end, Address) and not self._socket and time.monotonic() >= self._dial_at:
            self._socket = self._end.open()
            self._socket.setblocking(False)
            if self._socket.connect_ex(self._end.place) not in (0, errno.EINPROGRESS, errno.EWOULDBLOCK):
                self.hang_up()

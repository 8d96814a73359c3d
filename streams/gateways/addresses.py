"""The UDP and TCP addresses of a simulator."""

import socket
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from streams.errors import InputError
from streams.sockets import is_loopback

_QUEUE_BYTES = 4 << 20
"""The system is asked to keep this much of UDP packets while the gateway is busy."""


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
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _QUEUE_BYTES)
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

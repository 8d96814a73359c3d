"""The links on which a gateway's packets come and go. Compiled code reads and writes UDP and raw Ethernet itself."""

import ctypes
import ipaddress
import socket
import struct
import sys

import numpy as np

from streams.gateways.addresses import Address
from streams.jit import Bytes, Fields, Span, States, fill, inline, items, pointer, separate, span
from streams.jit.external import declare, link

NOTHING, INTERRUPTED, STRANGER = -1, -2, -3
"""In place of a packet's length: none came, the connection was lost or replaced, or another host than the peer sent."""
MAX_PACKET_BYTES = 1 << 16

_ADDRESS_BYTES = 128
"""The size of `sockaddr_storage`, which holds an address of any family."""
_HOST_PLACES = {socket.AF_INET: slice(4, 8), socket.AF_INET6: slice(8, 24)}
"""Where the host lies in `sockaddr_in` and `sockaddr_in6`."""

if sys.platform == "win32":
    _sockets = ctypes.WinDLL("ws2_32")
    link("poll", _sockets.WSAPoll)
    _POLLFD, _READABLE = struct.Struct("Qhh4x"), 0x100
else:
    _sockets = ctypes.CDLL(None)
    link("poll", _sockets.poll)
    _POLLFD, _READABLE = struct.Struct("ihh"), 0x1
link("recvfrom", _sockets.recvfrom)
link("sendto", _sockets.sendto)
_TRANSFER = ctypes.c_int, ctypes.c_ssize_t, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_void_p
_recvfrom = declare("recvfrom", *_TRANSFER, ctypes.c_void_p)
_sendto = declare("sendto", *_TRANSFER, ctypes.c_int)
_poll = declare("poll", ctypes.c_int, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)


class LinkState(Fields):
    # The addresses of `receive(link, wait_ms)` and `send(link, address, length)`
    receive: np.uintp
    send: np.uintp
    # The packet that came last
    buffer: Span
    length: int
    # Whether packets follow one another with nothing to mark where one begins, and whether one of them was unsound
    is_stream: bool
    is_spoiled: bool
    send_failed: bool
    own: Span


class Link:
    """What all links have in common."""

    def __init__(self, receive: int, send: int) -> None:
        self.buffer: Bytes = np.ones(MAX_PACKET_BYTES, np.uint8)
        self.state = np.zeros(1, LinkState)
        fill(self.state, receive=receive, send=send, buffer=span(self.buffer))

    @property
    def sockets(self) -> list[socket.socket]:
        raise NotImplementedError

    @property
    def stranger(self) -> str:
        """The host that was last turned away."""
        raise NotImplementedError

    def close(self) -> None:
        for each in self.sockets:
            each.close()


class _Socket(Fields):
    descriptor: int
    watched: Span
    # The last packet's sender and that address's length, as the system writes them
    sender: Span
    sender_bytes: Span
    # The one host whose packets are taken, if there is one, and its place in an address
    peer: Span
    peer_at: int
    stranger: Span
    # Where packets go. If it `replies`, that is wherever the last one came from
    to: Span
    to_bytes: int
    replies: bool


@separate(LinkState, int)
def receive_datagram(state: LinkState, wait_ms: int) -> None:
    own = items(state.own, _Socket)[0]
    if wait_ms:
        _poll(pointer(own.watched.address), 1, wait_ms)
    items(own.sender_bytes, np.int32)[0] = _ADDRESS_BYTES
    buffer, sender, sender_bytes = state.buffer, pointer(own.sender.address), pointer(own.sender_bytes.address)
    state.length = _recvfrom(own.descriptor, pointer(buffer.address), buffer.rows, 0, sender, sender_bytes)
    if state.length < 0:
        state.length = NOTHING
    elif not _is_from_peer(own):
        state.length = STRANGER
        _copy_sender(own, own.stranger)
    elif own.replies:
        own.to_bytes = items(own.sender_bytes, np.int32)[0]
        _copy_sender(own, own.to)


@separate(LinkState, np.uintp, int)
def send_datagram(state: LinkState, address: int, length: int) -> None:
    own = items(state.own, _Socket)[0]
    if own.to_bytes or not own.replies:
        to = own.to.address if own.to_bytes else np.uintp(0)
        state.send_failed = _sendto(own.descriptor, pointer(address), length, 0, pointer(to), own.to_bytes) < 0


@inline
def _is_from_peer(own: _Socket) -> bool:
    peer, sender, differs = items(own.peer, np.uint8), items(own.sender, np.uint8), False
    for k in range(len(peer)):
        differs |= sender[own.peer_at + k] != peer[k]
    return not differs


@inline
def _copy_sender(own: _Socket, target: Span) -> None:
    for k in range(items(own.sender_bytes, np.int32)[0]):
        items(target, np.uint8)[k] = items(own.sender, np.uint8)[k]


class Datagrams(Link):
    """A UDP socket sends to `to`, or else to where the last packet came from. A packet socket sends on its interface.
    With `peer`, only that host's packets are taken."""

    def __init__(self, own: socket.socket, to: Address | None = None, peer: str | None = None) -> None:
        super().__init__(receive_datagram.address, send_datagram.address)
        own.setblocking(False)
        self._socket, destination = own, _packed(to) if to else b""
        self._arrays: dict[str, States] = {
            "watched": _array(_POLLFD.pack(own.fileno(), _READABLE, 0)),
            "sender": _array(bytes(_ADDRESS_BYTES)),
            "sender_bytes": np.zeros(1, np.int32),
            "peer": _array(_host(peer, own.family) if peer else b""),
            "stranger": _array(bytes(_ADDRESS_BYTES)),
            "to": _array(destination.ljust(_ADDRESS_BYTES, b"\0")),
        }
        self._own = np.zeros(1, _Socket)
        fill(
            self._own,
            descriptor=own.fileno(),
            peer_at=_HOST_PLACES[own.family].start if peer else 0,
            to_bytes=len(destination),
            replies=to is None and own.family in _HOST_PLACES,
            **{name: span(array) for name, array in self._arrays.items()},
        )
        self.state["own"] = span(self._own)

    @property
    def sockets(self) -> list[socket.socket]:
        return [self._socket]

    @property
    def stranger(self) -> str:
        family = self._socket.family
        return socket.inet_ntop(family, self._arrays["stranger"][_HOST_PLACES[family]].tobytes())


def _array(data: bytes) -> Bytes:
    return np.frombuffer(bytearray(data), np.uint8)


def _host(host: str, family: socket.AddressFamily) -> bytes:
    """A host's bytes, as a socket of this family reports them."""
    address = ipaddress.ip_address(host)
    is_mapped = address.version == 4 and family == socket.AF_INET6
    return ipaddress.ip_address(f"::ffff:{host}").packed if is_mapped else address.packed


def _packed(address: Address) -> bytes:
    """The address as a `sockaddr_in` or a `sockaddr_in6`."""
    host, port = _host(address.place[0].partition("%")[0], address.family), address.place[1].to_bytes(2)
    if address.family == socket.AF_INET:
        rest = port + host + bytes(8)
    else:
        rest = port + bytes(4) + host + struct.pack("I", address.place[3])
    # macOS gives the first of the family's two bytes to the length.
    family = bytes([2 + len(rest), address.family]) if sys.platform == "darwin" else struct.pack("H", address.family)
    return bytes(family + rest)

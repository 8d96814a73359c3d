"""The pcap and pcapng containers, read a few megabytes at a time."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streams.errors import InputError, warn
from streams.formats.storage import replacing
from streams.formats.text import open_binary
from streams.gateways.iec61850.frames import FramePlace
from streams.jit import Array, Bytes, Fields, Records, States, array, inline, kernel

_CHUNK_BYTES = 2 << 20
_MAX_INTERFACES = 64
_MICROSECONDS, _NANOSECONDS, _SECTION = 0xA1B2C3D4, 0xA1B23C4D, 0x0A0D0D0A
_ETHERNET, _COOKED, _COOKED_2 = 1, 113, 276
"""The link types that are read. The cooked ones are those of a capture on Linux's `any` interface."""
_INTERFACE_BLOCK, _OBSOLETE_BLOCK, _SIMPLE_BLOCK, _PACKET_BLOCK = 1, 2, 3, 6
_RESOLUTION_OPTION, _OFFSET_OPTION = 9, 14
_LATEST_S = 2**33
"""A time beyond this is damaged, and would overflow in nanoseconds."""


class _Interface(Fields):
    link: int
    tick_ns: float
    offset_s: int


class _Reader(Fields):
    """`time_ns` is the latest frame's, and `other_link` the type of the latest that could not be read, or 0."""

    next_generation: bool
    big: bool
    broken: bool
    used: int
    time_ns: int
    other_link: int
    interface_count: int
    interfaces: Array[_Interface] = array(_MAX_INTERFACES)


def frames(path: Path, quiet: bool = False) -> Iterator[tuple[Bytes, States]]:
    """Buffers, each with its FRAMEs."""
    readers, found = np.zeros(1, _Reader), np.zeros(_CHUNK_BYTES // 8, FramePlace)
    with open_binary(path) as file:
        head = file.read(24)
        order = next(
            (each for each in ("little", "big") if int.from_bytes(head[:4], each) in (_MICROSECONDS, _NANOSECONDS)),
            None,
        )
        readers["next_generation"], readers["big"] = int.from_bytes(head[:4]) == _SECTION, order == "big"
        if order:
            interface = readers["interfaces"][0, 0]
            interface["link"] = int.from_bytes(head[20:], order) & 0xFFFF  # type: ignore[arg-type]
            interface["tick_ns"] = 1 if int.from_bytes(head[:4], order) == _NANOSECONDS else 1000  # type: ignore[arg-type]
        elif not readers["next_generation"]:
            raise InputError(f"{path}: neither pcap nor pcapng")
        left = b"" if order else head
        while (more := file.read(_CHUNK_BYTES)) and not readers["broken"]:
            buffer = np.frombuffer(bytearray(left + more), np.uint8)
            yield buffer, found[: _split(readers, buffer, found)]
            left = buffer[readers["used"][0] :].tobytes()
    if (link := readers["other_link"][0]) and not quiet:
        warn(f"{path}: frames of link type {link} are left out; only Ethernet and Linux's `any` interface are read")
    if left and not quiet:
        warn(f"{path}: the capture is cut short or damaged; what comes before that is used")


@inline
def _word(s: _Reader, buffer: Bytes, at: int, width: int = 4) -> int:
    total = 0
    for k in range(width):
        total = total << 8 | np.int64(buffer[at + (k if s.big else width - 1 - k)])  # type: ignore[assignment]
    return total


@kernel
def _split(readers: Records[_Reader], buffer: Bytes, found: Records[FramePlace]) -> int:
    s, at, count = readers[0], 0, 0
    while at + 16 <= len(buffer) and count < len(found):
        if s.next_generation and _word(s, buffer, at) == _SECTION:
            s.big, s.interface_count = buffer[at + 8] == 0x1A, 0
        length = _word(s, buffer, at + 4) if s.next_generation else 16 + _word(s, buffer, at + 8)
        s.broken = not 12 <= length <= _CHUNK_BYTES
        if s.broken or at + length > len(buffer):
            break
        frame = found[count]
        if s.next_generation:
            count += _block(s, buffer, at, length, frame)
        else:
            frame.at, frame.length = at + 16, length - 16
            frame.time_ns = _word(s, buffer, at) * 1_000_000_000 + _word(s, buffer, at + 4) * int(
                s.interfaces[0].tick_ns
            )
            count += _as_ethernet(s, buffer, frame, s.interfaces[0].link)
        at += length
    s.used = at
    return count


@inline
def _block(s: _Reader, buffer: Bytes, at: int, length: int, frame: FramePlace) -> bool:
    """Whether this block of a pcapng file holds a frame that can be read."""
    kind = _word(s, buffer, at)
    if kind == _INTERFACE_BLOCK and length >= 20 and s.interface_count < _MAX_INTERFACES:
        _describe_interface(s, buffer, at, length)
    if kind == _SIMPLE_BLOCK and length >= 16 and s.interface_count:
        # It has no time stamp, so it takes that of the frame before it.
        frame.at, frame.length, frame.time_ns = at + 12, min(_word(s, buffer, at + 8), length - 16), s.time_ns
        return _as_ethernet(s, buffer, frame, s.interfaces[0].link)
    if kind not in (_PACKET_BLOCK, _OBSOLETE_BLOCK) or length < 32:
        return False
    number = _word(s, buffer, at + 8, 4 if kind == _PACKET_BLOCK else 2)
    if number >= s.interface_count:
        return False
    interface, ticks = s.interfaces[number], _word(s, buffer, at + 12) << 32 | _word(s, buffer, at + 16)
    if not 0 <= ticks * interface.tick_ns * 1e-9 + interface.offset_s < _LATEST_S:
        return False
    whole_ns = int(interface.tick_ns)
    s.time_ns = ticks * whole_ns + int(ticks * (interface.tick_ns - whole_ns)) + interface.offset_s * 1_000_000_000
    frame.at, frame.length, frame.time_ns = at + 28, min(_word(s, buffer, at + 20), length - 32), s.time_ns
    return _as_ethernet(s, buffer, frame, interface.link)


@inline
def _describe_interface(s: _Reader, buffer: Bytes, at: int, length: int) -> None:
    interface, option = s.interfaces[s.interface_count], at + 16
    interface.link, interface.tick_ns, interface.offset_s = _word(s, buffer, at + 8, 2), 1000.0, 0
    while option + 8 <= at + length:
        code = _word(s, buffer, option, 2)
        if code == _RESOLUTION_OPTION:
            interface.tick_ns = 1e9 / (2.0 if buffer[option + 4] & 0x80 else 10.0) ** (buffer[option + 4] & 0x7F)
        elif code == _OFFSET_OPTION and option + 12 <= at + length:
            interface.offset_s = _word(s, buffer, option + 4, 8)
        option += 4 + (_word(s, buffer, option + 2, 2) + 3) // 4 * 4
    s.interface_count += 1


@inline
def _as_ethernet(s: _Reader, buffer: Bytes, frame: FramePlace, link: int) -> bool:
    """Rewrite a cooked header in place, so that it ends as an Ethernet one does: in the source and the type."""
    if link == _COOKED and frame.length >= 16:
        for k in range(5, -1, -1):
            buffer[frame.at + 8 + k] = buffer[frame.at + 6 + k]
        frame.at, frame.length = frame.at + 2, frame.length - 2
    elif link == _COOKED_2 and frame.length >= 20:
        buffer[frame.at + 18], buffer[frame.at + 19] = buffer[frame.at], buffer[frame.at + 1]
        frame.at, frame.length = frame.at + 6, frame.length - 6
    elif link != _ETHERNET:
        s.other_link = link
        return False
    return True


def write(path: Path, runs: Iterable[tuple[NDArray[np.int64], Bytes]]) -> None:
    """Each run has its frames' times in ns, and a row for each frame."""
    with replacing(path) as file:
        file.write(np.array([_NANOSECONDS, 2 | 4 << 16, 0, 0, 1 << 16, _ETHERNET], "<u4").tobytes())
        for times_ns, rows in runs:
            lengths = np.full(len(rows), rows.shape[1])
            heads = np.column_stack([*np.divmod(np.maximum(times_ns, 0), 10**9), lengths, lengths]).astype("<u4")
            file.write(np.hstack([heads.view(np.uint8), rows]).tobytes())

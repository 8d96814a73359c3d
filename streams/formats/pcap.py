"""The pcap and pcapng containers, read a few megabytes at a time."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streams.errors import InputError, warn
from streams.formats.storage import replacing
from streams.formats.text import open_binary
from streams.gateways.iec61850.frames import FRAME
from streams.jit import Bytes, State, States, inline, kernel, slots

_CHUNK_BYTES = 2 << 20
_MAX_INTERFACES = 64
_MICROSECONDS, _NANOSECONDS, _SECTION = 0xA1B2C3D4, 0xA1B23C4D, 0x0A0D0D0A
_ETHERNET = 1

_READER = slots(next_generation=bool, big=bool, broken=bool, used=int, interfaces=int, tick_ns=(float, _MAX_INTERFACES))
"""An interface that is not Ethernet has a tick of 0."""


def frames(path: Path, quiet: bool = False) -> Iterator[tuple[Bytes, States]]:
    """Buffers, each with its FRAMEs."""
    readers, found = np.zeros(1, _READER), np.zeros(_CHUNK_BYTES // 8, FRAME)
    with open_binary(path) as file:
        head = file.read(24)
        order = next(
            (each for each in ("little", "big") if int.from_bytes(head[:4], each) in (_MICROSECONDS, _NANOSECONDS)),
            None,
        )
        readers["next_generation"], readers["big"] = int.from_bytes(head[:4]) == _SECTION, order == "big"
        if order:
            if int.from_bytes(head[20:], order) & 0xFFFF != _ETHERNET:  # type: ignore[arg-type]
                raise InputError(f"{path}: not a capture of Ethernet frames; capture on one interface, not on 'any'")
            readers["tick_ns"][0, 0] = 1 if int.from_bytes(head[:4], order) == _NANOSECONDS else 1000  # type: ignore[arg-type]
        elif not readers["next_generation"]:
            raise InputError(f"{path}: neither pcap nor pcapng")
        left = b"" if order else head
        while (more := file.read(_CHUNK_BYTES)) and not readers["broken"]:
            buffer = np.frombuffer(bytearray(left + more), np.uint8)
            yield buffer, found[: _split(readers, buffer, found)]
            left = buffer[readers["used"][0] :].tobytes()
    if left and not quiet:
        warn(f"{path}: the capture is cut short or damaged; what comes before that is used")


@inline
def _word(s: State, buffer: Bytes, at: int, width: int = 4) -> int:
    total = 0
    for k in range(width):
        total = total << 8 | np.int64(buffer[at + (k if s.big else width - 1 - k)])  # type: ignore[assignment]
    return total


@kernel
def _split(readers: States, buffer: Bytes, found: States) -> int:
    s, at, count = readers[0], 0, 0
    while at + 16 <= len(buffer) and count < len(found):
        if s.next_generation and _word(s, buffer, at) == _SECTION:
            s.big, s.interfaces = buffer[at + 8] == 0x1A, 0
        length = _word(s, buffer, at + 4) if s.next_generation else 16 + _word(s, buffer, at + 8)
        s.broken = not 12 <= length <= _CHUNK_BYTES
        if s.broken or at + length > len(buffer):
            break
        frame = found[count]
        if s.next_generation:
            count += _block(s, buffer, at, length, frame)
        else:
            frame.at, frame.length = at + 16, length - 16
            frame.time_ns = _word(s, buffer, at) * 1_000_000_000 + _word(s, buffer, at + 4) * int(s.tick_ns[0])
            count += 1
        at += length
    s.used = at
    return count


@inline
def _block(s: State, buffer: Bytes, at: int, length: int, frame: State) -> bool:
    """Whether it is an Ethernet frame."""
    kind = _word(s, buffer, at)
    if kind == 1 and length >= 20 and s.interfaces < _MAX_INTERFACES:
        tick_ns, option = 1000.0, at + 16
        while option + 8 <= at + length:
            if _word(s, buffer, option, 2) == 9:
                tick_ns = 1e9 / (2.0 if buffer[option + 4] & 0x80 else 10.0) ** (buffer[option + 4] & 0x7F)
            option += 4 + (_word(s, buffer, option + 2, 2) + 3) // 4 * 4
        s.tick_ns[s.interfaces] = tick_ns * (_word(s, buffer, at + 8, 2) == _ETHERNET)
        s.interfaces += 1
    if kind != 6 or length < 32 or _word(s, buffer, at + 8) >= s.interfaces:
        return False
    tick_ns, ticks = s.tick_ns[_word(s, buffer, at + 8)], _word(s, buffer, at + 12) << 32 | _word(s, buffer, at + 16)
    frame.at, frame.length = at + 28, min(_word(s, buffer, at + 20), length - 32)
    frame.time_ns = ticks * int(tick_ns) + int(ticks * (tick_ns - int(tick_ns)))
    return bool(tick_ns > 0)


def write(path: Path, runs: Iterable[tuple[NDArray[np.int64], Bytes]]) -> None:
    """Each run has its frames' times in ns, and a row for each frame."""
    with replacing(path) as file:
        file.write(np.array([_NANOSECONDS, 2 | 4 << 16, 0, 0, 1 << 16, _ETHERNET], "<u4").tobytes())
        for times_ns, rows in runs:
            lengths = np.full(len(rows), rows.shape[1])
            heads = np.column_stack([*np.divmod(np.maximum(times_ns, 0), 10**9), lengths, lengths]).astype("<u4")
            file.write(np.hstack([heads.view(np.uint8), rows]).tobytes())

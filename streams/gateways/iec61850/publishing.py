"""Publishing a relay's outputs as GOOSE. A change goes out at once, and again at gaps that double.

A frame is written from its end backwards, so that each field's length is known when its head is written.
"""

import numpy as np

from streams.gateways.iec61850 import frames, goose
from streams.gateways.iec61850.frames import field
from streams.gateways.iec61850.settings import Outputs
from streams.gateways.state import GatewayState
from streams.jit import Bytes, Fields, Span, inline, items, separate, subroutine

_MIN_LIVE_MS = 100
"""A general-purpose system can't promise its next frame within twice 4 ms, and a subscriber would drop the trip."""
_CLOCK_UNSYNCHRONISED = 0x2A
"""A time's quality: the clock is not synchronised, and is good to a millisecond."""
_HIGHEST_COUNT = 2**32 - 1
"""After this, stNum and sqNum go on from 1."""
_HEADER_BYTES = 8
"""The APPID, the length and two reserved words, which the length includes."""
_LENGTH_AT = 20
"""The place of the length in a frame with a VLAN tag."""


class Publisher(Fields):
    # The parts of a frame that never change, in their order
    header: Span
    reference: Span
    names: Span
    configuration: Span
    min_time_ms: int
    max_time_ms: int
    # The frame, which is written from `at` to the end
    frame: Span
    at: int
    state: int
    sequence: int
    changed_ns: int
    gap_ms: int


def constant_parts(outputs: Outputs, source: bytes) -> dict[str, Bytes]:
    """The array for each of a Publisher's spans. `source` is the interface's own address."""
    vlan, count = (outputs.vlan_priority, outputs.vlan_id), len(outputs.elements + outputs.signals)
    configuration = (
        field(goose.SIMULATION, bytes([outputs.simulation])),
        field(goose.REVISION, outputs.conf_rev.to_bytes(_integer_bytes(outputs.conf_rev))),
        field(goose.NEEDS_COMMISSIONING, b"\0"),
        field(goose.ENTRIES, count.to_bytes(_integer_bytes(count))),
    )
    data_set = field(goose.DATA_SET, f"{outputs.ied}PROT/LLN0$Trips".encode())
    parts = {
        "header": frames.frame(outputs.mac, source, vlan, frames.GOOSE_TYPE, outputs.appid, b"", outputs.simulation),
        "reference": field(goose.REFERENCE, f"{outputs.ied}PROT/LLN0$GO$Trips".encode()),
        "names": data_set + field(goose.GO_ID, outputs.go_id.encode()),
        "configuration": b"".join(configuration),
        "frame": bytes(frames.MAX_FRAME_BYTES),
    }
    return {name: np.frombuffer(bytearray(part), np.uint8) for name, part in parts.items()}


@separate(GatewayState)
def encode(gateway: GatewayState) -> None:
    publisher = items(gateway.encoder, Publisher)[0]
    if gateway.outputs_changed:
        publisher.state, publisher.sequence = publisher.state % _HIGHEST_COUNT + 1, 0
        publisher.changed_ns, publisher.gap_ms = gateway.utc_ns, publisher.min_time_ms
    else:
        publisher.sequence = publisher.sequence % _HIGHEST_COUNT + 1
        publisher.gap_ms = min(2 * publisher.gap_ms, publisher.max_time_ms)
    gateway.due_ns = gateway.now_ns + publisher.gap_ms * 1_000_000
    _write_frame(publisher, items(gateway.outputs, np.bool_))
    gateway.packet.address = publisher.frame.address + np.uintp(publisher.at)
    gateway.packet.rows, gateway.packet.width = publisher.frame.rows - publisher.at, 1


@inline
def _write_frame(publisher: Publisher, outputs: np.ndarray) -> None:
    end = publisher.at = publisher.frame.rows
    for number in range(len(outputs) - 1, -1, -1):
        _put_field(publisher, goose.BOOLEAN, np.int64(outputs[number]), 1)
    _put_head(publisher, goose.DATA, end - publisher.at)
    _put_part(publisher, publisher.configuration)
    _put_integer(publisher, goose.SEQUENCE, publisher.sequence)
    _put_integer(publisher, goose.STATE, publisher.state)
    seconds, fraction = publisher.changed_ns // 10**9, (publisher.changed_ns % 10**9 << 24) // 10**9
    _put_field(publisher, goose.CHANGED_AT, seconds << 32 | fraction << 8 | _CLOCK_UNSYNCHRONISED, 8)
    _put_part(publisher, publisher.names)
    _put_integer(publisher, goose.LIVE, max(2 * publisher.gap_ms, _MIN_LIVE_MS))
    _put_part(publisher, publisher.reference)
    _put_head(publisher, frames.GOOSE_PDU, end - publisher.at)
    length = _HEADER_BYTES + end - publisher.at
    _put_part(publisher, publisher.header)
    frame = items(publisher.frame, np.uint8)[publisher.at :]
    frame[_LENGTH_AT], frame[_LENGTH_AT + 1] = length >> 8, length & 0xFF


@inline
def _integer_bytes(number: int) -> int:
    """The fewest bytes that hold this integer with its sign bit clear."""
    width = 1
    while number >> 8 * width - 1:
        width += 1
    return width


@subroutine
def _put_integer(publisher: Publisher, tag: int, number: int) -> None:
    _put_field(publisher, tag, number, _integer_bytes(number))


@inline
def _put_field(publisher: Publisher, tag: int, bits: int | np.int64, width: int) -> None:
    _put_bytes(publisher, bits, width)
    _put_head(publisher, tag, width)


@inline
def _put_head(publisher: Publisher, tag: int, length: int) -> None:
    """A length of 128 or more follows a byte that says how long it is itself."""
    width = 1 if length < 0x100 else 2
    _put_bytes(publisher, length, width)
    if length >= 0x80:
        _put_bytes(publisher, 0x80 + width, 1)
    _put_bytes(publisher, tag, 1)


@inline
def _put_bytes(publisher: Publisher, bits: int | np.int64, width: int) -> None:
    for k in range(width):
        publisher.at -= 1
        items(publisher.frame, np.uint8)[publisher.at] = bits >> 8 * k & 0xFF


@subroutine
def _put_part(publisher: Publisher, part: Span) -> None:
    publisher.at -= part.rows
    for k in range(part.rows):
        items(publisher.frame, np.uint8)[publisher.at + k] = items(part, np.uint8)[k]

"""Taking Ethernet frames apart in compiled code. Positions are offsets into a buffer that holds many frames."""

import numpy as np

from streams.jit import Bytes, Fields, Records, States, inline, kernel

SV, GOOSE, FOREIGN, MALFORMED = range(4)
SV_TYPE, GOOSE_TYPE, VLAN_TYPE, _HSR_TYPE = 0x88BA, 0x88B8, 0x8100, 0x892F
_TAG_TYPES = VLAN_TYPE, 0x88A8, 0x9100
"""Tags of four bytes: 802.1Q, 802.1ad's outer one, and the type that switches used for that before the standard."""
MAX_FRAME_BYTES = 1536
"""An Ethernet frame with a VLAN tag, an HSR tag or a PRP trailer, and its checksum."""
SIMULATED = 0x8000
SV_PDU, GOOSE_PDU = 0x60, 0x61


class FramePlace(Fields):
    at: int
    length: int
    time_ns: int


class FrameItem(Fields):
    """One ASDU of Sampled Values, whose `stream` is a hash of its svID; one GOOSE PDU as its data; or a frame that is
    neither. `source` is the sender's MAC address, and `rate` and `rate_mode` are smpRate and smpMod, or 0."""

    kind: int
    time_ns: int
    simulated: bool
    source: int
    appid: int
    stream: int
    name_at: int
    name_bytes: int
    counter: int
    counter_bytes: int
    revision: int
    synch: int
    rate: int
    rate_mode: int
    data_at: int
    data_bytes: int


_MIN_ASDU_BYTES = 16
MAX_ASDUS = MAX_FRAME_BYTES // _MIN_ASDU_BYTES


def decode(buffer: Bytes, frames: States) -> States:
    """The FrameItems of these FramePlaces, in order."""
    items = np.empty(
        int(np.minimum(frames["length"], MAX_FRAME_BYTES).sum()) // _MIN_ASDU_BYTES + len(frames), FrameItem
    )
    return items[: _decode(buffer, frames, items)]


def hash_of_name(name: str) -> int:
    """The hash that compiled code gives this svID or reference."""
    encoded = np.frombuffer(name.encode(), np.uint8)
    with np.errstate(over="ignore"):
        return int(hash_of(encoded, 0, len(encoded)))


def mac_number(text: str) -> int:
    return int(text.replace("-", "").replace(":", ""), 16)


def sender(source: int, appid: int) -> str:
    """A MAC address and an APPID, as a user gives them."""
    return f"{int(source).to_bytes(6).hex(':')}@0x{int(appid):04x}"


def name_of(buffer: Bytes, item: FrameItem) -> str:
    return buffer[item.name_at : item.name_at + item.name_bytes].tobytes().decode(errors="replace")


@inline
def hash_of(buffer: Bytes, at: int, end: int) -> int:
    """FNV-1a."""
    total = -0x340D631B7BDDDCDB
    for k in range(at, end):
        total = (total ^ np.int64(buffer[k])) * 0x100000001B3  # type: ignore[assignment]
    return total


@inline
def number_in(buffer: Bytes, at: int, end: int) -> int:
    total = 0
    for k in range(at, end):
        total = total << 8 | np.int64(buffer[k])  # type: ignore[assignment]
    return total


@inline
def next_field(buffer: Bytes, at: int, limit: int) -> tuple[int, int, int]:
    """A BER field's tag, and where its content starts and ends. The tag is −1 if it doesn't fit before the limit."""
    if at + 2 > limit:
        return -1, limit, limit
    start, length = at + 2, number_in(buffer, at + 1, at + 2)
    if length >= 0x80:
        start += length - 0x80
        if not 0x80 < length <= 0x84 or start > limit:
            return -1, limit, limit
        length = number_in(buffer, at + 2, start)
    return (number_in(buffer, at, at + 1), start, start + length) if start + length <= limit else (-1, limit, limit)


@kernel
def _decode(buffer: Bytes, frames: Records[FramePlace], items: Records[FrameItem]) -> int:
    count = 0
    for frame in frames:
        count += take_apart(buffer, frame.at, frame.length, frame.time_ns, items[count:])
    return count


@inline
def take_apart(buffer: Bytes, first: int, length: int, time_ns: int, items: Records[FrameItem]) -> int:
    """Write the items of the frame that lies from `first` on, and return how many there are."""
    at, limit = first + 12, first + length
    ether_type = number_in(buffer, at, at + 2) if at + 2 <= limit else 0
    while ether_type in _TAG_TYPES or ether_type == _HSR_TYPE:
        at += 6 if ether_type == _HSR_TYPE else 4
        ether_type = number_in(buffer, at, at + 2) if at + 2 <= limit else 0
    kind, found, simulated, source, appid = FOREIGN, 0, False, 0, 0
    if ether_type in (SV_TYPE, GOOSE_TYPE):
        kind = MALFORMED
        # Padding, a checksum or a PRP trailer may follow the stated length.
        end = at + 2 + number_in(buffer, at + 4, at + 6) if at + 10 <= limit else limit + 1
        if end <= limit and length <= MAX_FRAME_BYTES:
            simulated = number_in(buffer, at + 6, min(at + 8, end)) & SIMULATED != 0
            source, appid = number_in(buffer, first + 6, first + 12), number_in(buffer, at + 2, at + 4)
            tag, start, stop = next_field(buffer, at + 10, end)
            if ether_type == GOOSE_TYPE and tag == GOOSE_PDU:
                kind, items[0].data_at, items[0].data_bytes = GOOSE, start, stop - start
            elif ether_type == SV_TYPE and tag == SV_PDU:
                found = _asdus(buffer, start, stop, items)
                kind = SV if found else MALFORMED
    for item in items[: max(found, 1)]:
        item.kind, item.time_ns, item.simulated = kind, time_ns, simulated
        item.source, item.appid = source, appid
    return max(found, 1)


@inline
def _asdus(buffer: Bytes, at: int, limit: int, items: Records[FrameItem]) -> int:
    """How many there are; 0 unless all are sound."""
    stated, tag = -1, 0
    while tag != 0xA2:
        tag, start, at = next_field(buffer, at, limit)
        if tag < 0:
            return 0
        stated = number_in(buffer, start, at) if tag == 0x80 and at - start <= 4 else stated
    found, at, limit = 0, start, at
    while at < limit:
        tag, start, at = next_field(buffer, at, limit)
        if tag != 0x30 or at - start < _MIN_ASDU_BYTES or not _asdu(buffer, start, at, items[found]):
            return 0
        found += 1
    return found if found == stated else 0


@inline
def _asdu(buffer: Bytes, at: int, limit: int, item: FrameItem) -> bool:
    item.name_bytes, item.counter_bytes, item.data_bytes, item.revision, item.synch = -1, 0, 0, 0, 0
    item.rate = item.rate_mode = 0
    while at < limit:
        tag, start, at = next_field(buffer, at, limit)
        if tag < 0 or (tag in (0x82, 0x83, 0x85, 0x86, 0x88) and at - start > 4):
            return False
        if tag == 0x80:
            item.name_at, item.name_bytes, item.stream = start, at - start, hash_of(buffer, start, at)
        elif tag == 0x82:
            item.counter, item.counter_bytes = number_in(buffer, start, at), at - start
        elif tag == 0x83:
            item.revision = number_in(buffer, start, at)
        elif tag == 0x85:
            item.synch = number_in(buffer, start, at)
        elif tag == 0x86:
            item.rate = number_in(buffer, start, at)
        elif tag == 0x88:
            item.rate_mode = number_in(buffer, start, at)
        elif tag == 0x87:
            item.data_at, item.data_bytes = start, at - start
    return item.name_bytes >= 0 and item.counter_bytes >= 2 and item.data_bytes > 0 and item.data_bytes % 8 == 0


def field(tag: int, *content: bytes) -> bytes:
    body = b"".join(content)
    width = (len(body).bit_length() + 7) // 8
    return (
        bytes([tag, len(body)]) + body
        if len(body) < 0x80
        else bytes([tag, 0x80 + width]) + len(body).to_bytes(width) + body
    )


def frame(
    to: str, source: bytes, vlan: tuple[int, int], ether_type: int, appid: int, pdu: bytes, simulated: bool
) -> bytes:
    """`vlan` is the priority and the ID."""
    words = VLAN_TYPE, vlan[0] << 13 | vlan[1], ether_type, appid, 8 + len(pdu), SIMULATED * simulated, 0
    return (
        bytes.fromhex(to.replace("-", "").replace(":", ""))
        + source
        + b"".join(each.to_bytes(2) for each in words)
        + pdu
    )

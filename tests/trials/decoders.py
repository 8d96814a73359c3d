"""Plain Python twins of the gateways' compiled decoders, and a way to drive a gateway without its links."""

import ctypes
import math
from dataclasses import dataclass

import numpy as np

from streams.gateways.links import LinkState
from streams.jit import address_of, fill, span


class Unsound(Exception):
    pass


def decode_with(gateway, time_ns, packet, take=True):
    """The blocks that the compiled decoder makes of a datagram or a frame. Without `take`, they stay queued."""
    data, link = np.frombuffer(packet, np.uint8).copy(), np.zeros(1, LinkState)
    fill(gateway.state["queues"], rows=0, first=0, count=0)
    fill(gateway.state, now_ns=time_ns, listened_ns=time_ns, utc_ns=time_ns, inward=span(link))
    decode = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)(gateway.state["decode"].item())
    decode(address_of(gateway.state), address_of(data), len(data))
    return list(iter(gateway.next_block, None)) if take else []


def encode_with(gateway, time_ns, outputs):
    """The packet that the compiled encoder makes of these outputs, or None if they are unchanged and none is due."""
    state = gateway.state[0]
    present = np.ctypeslib.as_array((ctypes.c_bool * len(outputs)).from_address(int(state.outputs.address)))
    state.outputs_changed |= present.tolist() != outputs
    if not state.outputs_changed and time_ns < state.due_ns:
        return None
    present[:], state.now_ns, state.utc_ns = outputs, time_ns, time_ns
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(int(state.encode))(address_of(gateway.state))
    state.outputs_changed = False
    return ctypes.string_at(int(state.packet.address), int(state.packet.rows))


def unpack(packets, data):
    """A simulator's datagram as pairs of a sequence number, if the format has one, and the values."""
    may_be_several = packets.name in ("opal", "villas")
    if len(data) != packets.size and not (may_be_several and data and len(data) % packets.size == 0):
        raise Unsound
    samples, count = [], len(packets.are_integers)
    for fields in packets.struct.iter_unpack(data):
        header, values = fields[:-count], fields[-count:]
        if packets.name == "opal" and header[2] != 8 * count:
            raise Unsound
        if packets.name == "villas" and (header[0] & 0xFC != 0x20 or header[2] != count):
            raise Unsound
        samples.append((header[{"opal": 1, "villas": 3}.get(packets.name, 0)] if header else None, values))
    return samples


def _fields(data):
    """The tag and the content of each BER field."""
    while data:
        if len(data) < 2 or data[1] == 0x80 or data[1] > 0x84:
            raise Unsound
        start = 2 + max(data[1] - 0x80, 0)
        end = start + (int.from_bytes(data[2:start]) if data[1] > 0x80 else data[1])
        if end > len(data):
            raise Unsound
        yield data[0], data[start:end]
        data = data[end:]


def pdu_of(frame):
    """A frame's EtherType, and its PDU if it is Sampled Values or GOOSE."""
    rest = frame[12:]
    while rest[:2] in (b"\x81\x00", b"\x88\xa8", b"\x91\x00", b"\x89\x2f"):
        rest = rest[6 if rest[:2] == b"\x89\x2f" else 4 :]
    expected_tag = {b"\x88\xba": 0x60, b"\x88\xb8": 0x61}.get(rest[:2])
    if expected_tag is None:
        return rest[:2], None
    end = 2 + int.from_bytes(rest[4:6])
    if not 10 < end <= len(rest) or len(frame) > 1536:
        raise Unsound
    tag, pdu = next(_fields(rest[10:end]))
    if tag != expected_tag:
        raise Unsound
    return rest[:2], pdu


def asdus(pdu):
    """Each ASDU's svID, smpCnt and data."""
    stated, found = None, []
    for tag, content in _fields(pdu):
        if tag == 0x80 and len(content) <= 4:
            stated = int.from_bytes(content)
        if tag == 0xA2:
            found = [_asdu(*each) for each in _fields(content)]
            break
    if not found or len(found) != stated:
        raise Unsound
    return found


def _asdu(tag, content):
    listed = list(_fields(content))
    fields = dict(listed)
    if tag != 0x30 or any(key in (0x82, 0x83, 0x85, 0x86, 0x88) and len(value) > 4 for key, value in listed):
        raise Unsound
    if 0x80 not in fields or len(fields.get(0x82, b"")) < 2 or not fields.get(0x87) or len(fields[0x87]) % 8:
        raise Unsound
    return fields[0x80], int.from_bytes(fields[0x82]), fields[0x87]


@dataclass
class _Boolean:
    state: bool | None
    quality: int


def goose_message(pdu):
    """The reference, the time to live, stNum, sqNum, and the values that a subscriber in service takes."""
    fields = dict(_fields(pdu))
    if not {0x80, 0x81, 0x85, 0x86, 0xAB} <= fields.keys():
        raise Unsound
    needs_commissioning = any(fields.get(0x89, b"")[-5:])
    values = [None if needs_commissioning or each.quality & 0xC010 else each.state for each in _booleans(fields[0xAB])]
    numbers = [int.from_bytes(fields[tag][-5:]) for tag in (0x81, 0x85, 0x86)]
    return fields[0x80].decode(errors="replace"), *numbers, tuple(values)


def _booleans(data, depth=0):
    found, uncovered, leading, qualities_lead = [], [], 0, False
    for place, (tag, content) in enumerate(_fields(data)):
        if tag in (0xA1, 0xA2) and depth < 8:
            found += _booleans(content, depth + 1)
            uncovered, leading = (uncovered, leading) if depth else ([], 0)
        elif tag == 0x83 or (tag == 0x84 and len(content) == 2 and content[0] == 6):
            state = any(content[-5:]) if tag == 0x83 else {0x40: False, 0x80: True}.get(content[1])
            found.append(_Boolean(state, leading))
            uncovered, leading = ([*uncovered, found[-1]], leading) if depth else ([found[-1]], 0)
        elif tag == 0x84 and len(content) == 3 and content[0] in (2, 3):
            quality = int.from_bytes(content[1:])
            qualities_lead = qualities_lead or (not found if depth else place == 0)
            for each in () if qualities_lead else uncovered:
                each.quality = quality
            uncovered, leading = [], quality if qualities_lead else 0
        elif not depth and tag != 0x91:
            uncovered, leading = [], 0
    return found


def complaints(gateway):
    return [text for _, text in gateway.complaints(math.inf)]

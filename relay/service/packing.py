"""Packing the events of the sample path in compiled code, from pieces that Python has packed beforehand."""

import itertools

import msgpack
import numpy as np

from relay.engine import events
from relay.engine.contacts import OutboxEntry
from relay.engine.intake.storing import Stream
from relay.engine.reporting import Reporter
from streams.jit import Fields, Span, inline, items, subroutine


class Packer(Fields):
    # The pieces' bytes, where each piece ends, and how many keys each fragment has
    pieces: Span
    ends: Span
    key_counts: Span
    element_count: int
    body: Span
    length: int


# MessagePack's type markers. The map's is followed by a count of two bytes.
_INT64 = b"\xd3"
_FLOAT64 = b"\xcb"
_MAP16 = 0xDE
_MAP_BYTES = 3

_NUMBERS = {"start_ns": _INT64, "sample": _INT64, "time_s": _FLOAT64, "run": _INT64, "seq": _INT64}
_NUMBER_COUNT = len(_NUMBERS)
# The pieces are each kind's topic, then each number's key, and then the events' fragments.
_START, _SAMPLE, _TIME, _RUN, _SEQ, _FRAGMENTS = range(len(events.KINDS), len(events.KINDS) + _NUMBER_COUNT + 1)


def tables(reporter: Reporter) -> dict[str, np.ndarray]:
    """Pack the pieces of this relay's events, and return the array for each of a Packer's spans."""

    def packed(*values: object) -> bytes:
        return b"".join(msgpack.packb(value, unicode_errors="replace") for value in values)

    pieces = [kind.encode() for kind in events.KINDS] + [packed(key) + marker for key, marker in _NUMBERS.items()]
    pieces += [packed(*itertools.chain(*fragment.items())) for fragment in reporter.fragments]
    joined = np.frombuffer(b"".join(pieces), np.uint8)
    return {
        "pieces": joined,
        "ends": np.cumsum([0, *map(len, pieces)]),
        "key_counts": np.array([len(fragment) for fragment in reporter.fragments]),
        "body": np.ones(_MAP_BYTES + len(joined) + 8 * _NUMBER_COUNT, np.uint8),
    }


@inline
def _put(packer: Packer, piece: int) -> None:
    """Append a piece to the body."""
    ends, pieces, body = items(packer.ends, np.int64), items(packer.pieces, np.uint8), items(packer.body, np.uint8)
    for at in range(ends[piece], ends[piece + 1]):
        body[packer.length] = pieces[at]
        packer.length += 1


@inline
def _put_number(packer: Packer, piece: int, bits: int | np.int64) -> None:
    """Append a key's piece, and then its value as eight big-endian bytes."""
    _put(packer, piece)
    for k in range(8):
        items(packer.body, np.uint8)[packer.length + k] = bits >> 56 - 8 * k & 0xFF
    packer.length += 8


@subroutine
def pack(packer: Packer, kind: int, entry: OutboxEntry, stream: Stream, run: int, seq: int) -> None:
    """Pack an entry's event of this kind into the body."""
    packer.length, keys = _MAP_BYTES, _NUMBER_COUNT
    for fragment in events.fragments_of(kind, entry.element, entry.source, entry.flags, packer.element_count):
        _put(packer, _FRAGMENTS + fragment)
        keys += items(packer.key_counts, np.int64)[fragment]
    _put_number(packer, _START, stream.start_ns)
    _put_number(packer, _SAMPLE, entry.sample)
    _put_number(packer, _TIME, np.float64(entry.sample / stream.rate_hz).view(np.int64))
    _put_number(packer, _RUN, run)
    _put_number(packer, _SEQ, seq)
    body = items(packer.body, np.uint8)
    body[0], body[1], body[2] = _MAP16, keys >> 8, keys & 0xFF

"""Packing the events of the sample path in compiled code, from pieces that Python has packed beforehand."""

import itertools

import msgpack
import numpy as np

from relay.elements import outputs
from relay.engine.reporting import Reporter
from streams.jit import SPAN, State, inline, items, slots, subroutine

PACKER = slots(pieces=SPAN, ends=SPAN, stage_keys=SPAN, body=SPAN, length=int)

KINDS = ("pickup", "control", "trip", "dropout", "signal", "ack")
_SIGNAL = outputs.SIGNAL_ROSE | outputs.SIGNAL_FELL
FLAGS = (outputs.PICKUP, outputs.CONTROL, outputs.TRIP, outputs.DROPOUT, _SIGNAL)
"""The output flags for each of KINDS but the ack. One sample's events are sent in this order."""
ACK = KINDS.index("ack")

# These are indices into the table of pieces. It holds the topics, each kind's head, the fixed keys, the phases, the
# poles, each element's name and stages, and last the signals' names.
_HEADS = len(KINDS)
_START, _SAMPLE, _TIME, _RUN, _SEQ, _FALSE, _TRUE, _PHASES = range(2 * _HEADS, 2 * _HEADS + 8)
_POLES = _PHASES + len(outputs.PHASE_NAMES)
_ELEMENTS = _POLES + len(outputs.POLE_NAMES)
_PER_ELEMENT = 1 + outputs.MAX_STAGES
_FIXED_KEYS = 9
"""The number of keys in an element's plainest event, such as a pickup."""
_NUMBERS_BYTES = 64
"""The body needs this much room beyond the pieces, for the map's marker and five numbers of eight bytes."""

# MessagePack's type markers
_INT64 = b"\xd3"
_FLOAT64 = b"\xcb"
_FIXMAP = 0x80


def tables(reporter: Reporter) -> dict[str, np.ndarray]:
    """Pack the pieces of this relay's events, and return the array for each of a PACKER's spans."""

    def packed(*values: object) -> bytes:
        return b"".join(msgpack.packb(value, unicode_errors="replace") for value in values)

    head = [each for pair in reporter.head.items() for each in pair]
    pieces = [kind.encode() for kind in KINDS] + [packed(*head, "kind", kind) for kind in KINDS]
    pieces += [
        packed(key) + (_FLOAT64 if key == "time_s" else _INT64)
        for key in ("start_ns", "sample", "time_s", "run", "seq")
    ]
    pieces += [packed("state", False), packed("state", True)]
    pieces += [packed("phases", name) for name in outputs.PHASE_NAMES]
    pieces += [packed("poles", name) for name in outputs.POLE_NAMES]
    stage_keys = []
    for name, stages in zip(reporter.names, reporter.stages, strict=True):
        pieces.append(packed("element", name))
        for stage in itertools.islice(itertools.cycle(stages), outputs.MAX_STAGES):
            pieces.append(packed(*itertools.chain(*stage.items())))
            stage_keys.append(len(stage))
    pieces += [packed("signal", name) for name in reporter.signals]
    joined = np.frombuffer(b"".join(pieces), np.uint8)
    return {
        "stage_keys": np.array(stage_keys),
        "pieces": joined,
        "ends": np.cumsum([0, *map(len, pieces)]),
        "body": np.ones(len(joined) + _NUMBERS_BYTES, np.uint8),
    }


@inline
def _put(p: State, piece: int) -> None:
    """Append a piece to the body."""
    ends, pieces, body = items(p.ends, np.int64), items(p.pieces, np.uint8), items(p.body, np.uint8)
    for at in range(ends[piece], ends[piece + 1]):
        body[p.length] = pieces[at]
        p.length += 1


@inline
def _put_number(p: State, piece: int, bits: int | np.int64) -> None:
    """Append a key's piece, and then its value as eight big-endian bytes."""
    _put(p, piece)
    for k in range(8):
        items(p.body, np.uint8)[p.length + k] = bits >> 56 - 8 * k & 0xFF
    p.length += 8


@subroutine
def pack(p: State, kind: int, entry: State, stream: State, run: int, seq: int) -> None:
    """Pack an entry of the outbox into `p.body`. The result is the same map that `Reporter.events` makes."""
    p.length, keys = 1, _FIXED_KEYS
    _put(p, _HEADS + kind)
    flag = 0 if kind == ACK else FLAGS[kind]
    if kind == ACK:
        keys -= 1
    elif flag == _SIGNAL:
        elements = p.stage_keys.rows // outputs.MAX_STAGES
        _put(p, _ELEMENTS + _PER_ELEMENT * elements + entry.source)
        _put(p, _TRUE if entry.flags & outputs.SIGNAL_ROSE else _FALSE)
        keys += 1
    else:
        _put(p, _ELEMENTS + _PER_ELEMENT * entry.element)
    _put_number(p, _START, stream.start_ns)
    _put_number(p, _SAMPLE, entry.sample)
    _put_number(p, _TIME, np.float64(entry.sample / stream.rate_hz).view(np.int64))
    if flag == outputs.TRIP:
        phases = entry.flags >> outputs.PHASES_AT & outputs.PHASES_MASK
        poles = entry.flags >> outputs.POLES_AT & outputs.POLES_MASK
        stage = (entry.flags >> outputs.STAGE_AT) % outputs.MAX_STAGES
        if phases:
            _put(p, _PHASES + phases)
            keys += 1
        if poles:
            _put(p, _POLES + poles)
            keys += 1
        _put(p, _ELEMENTS + _PER_ELEMENT * entry.element + 1 + stage)
        keys += items(p.stage_keys, np.int64)[outputs.MAX_STAGES * entry.element + stage]
    _put_number(p, _RUN, run)
    _put_number(p, _SEQ, seq)
    items(p.body, np.uint8)[0] = _FIXMAP | keys

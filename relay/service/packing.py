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
"""In the order in which one sample's events go out."""
ACK = KINDS.index("ack")

# The numbers of the pieces. Those of the signals' names come last, after the elements'.
_HEADS = len(KINDS)
_START, _SAMPLE, _TIME, _RUN, _SEQ, _FALSE, _TRUE, _PHASES = range(2 * _HEADS, 2 * _HEADS + 8)
_POLES = _PHASES + len(outputs.PHASE_NAMES)
_ELEMENTS = _POLES + len(outputs.POLE_NAMES)
_PER_ELEMENT = 1 + outputs.MAX_STAGES
_FIXED_KEYS = 9
_INT64, _FLOAT64, _FIXMAP = b"\xd3", b"\xcb", 0x80


def tables(reporter: Reporter) -> dict[str, np.ndarray]:
    """The arrays for a PACKER's spans."""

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
        "body": np.ones(len(joined) + 64, np.uint8),
    }


@inline
def _put(p: State, piece: int) -> None:
    ends, pieces, body = items(p.ends, np.int64), items(p.pieces, np.uint8), items(p.body, np.uint8)
    for at in range(ends[piece], ends[piece + 1]):
        body[p.length] = pieces[at]
        p.length += 1


@inline
def _put_number(p: State, piece: int, bits: int | np.int64) -> None:
    _put(p, piece)
    for k in range(8):
        items(p.body, np.uint8)[p.length + k] = bits >> 56 - 8 * k & 0xFF
    p.length += 8


@subroutine
def pack(p: State, kind: int, entry: State, stream: State, run: int, seq: int) -> None:
    """Leave in `body` the same map that `Reporter.events` makes of the entry."""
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
        if poles:
            _put(p, _POLES + poles)
        _put(p, _ELEMENTS + _PER_ELEMENT * entry.element + 1 + stage)
        keys += (phases > 0) + (poles > 0) + items(p.stage_keys, np.int64)[outputs.MAX_STAGES * entry.element + stage]
    _put_number(p, _RUN, run)
    _put_number(p, _SEQ, seq)
    items(p.body, np.uint8)[0] = _FIXMAP | keys

"""Parsing a MessagePack message of samples in compiled code.

The parser accepts a message only if `wire.decode` would, and only if it is the next block of a known stream. It leaves
every other message to Python. A position is an offset into the message, and −1 means that the message is refused.
"""

import numpy as np

from relay.engine.intake.storing import CHUNK, Stream
from relay.engine.state import PanelState
from streams import wire
from streams.block import MAX_CHANNELS, MAX_INDEX
from streams.jit import Array, Bytes, Fields, Span, array, inline, items

_MAX_DEPTH = 8
"""A message with arrays or maps that are nested deeper than this is left to Python."""


class Header(Fields):
    """The parser's state and results. `kind` and `number` describe the latest token. `left` and `in_map` are the stack
    of open containers. `channels` holds each terminal's list of channel names, packed as its source packs it."""

    remote: bool
    last: bool
    ack: bool
    data_at: int
    data_bytes: int
    kind: int
    number: int
    left: Array[int] = array(_MAX_DEPTH)
    in_map: Array[int] = array(_MAX_DEPTH)
    channels: Array[Span] = array(2)


_NIL, _BOOL, _INT, _HUGE, _FLOAT32, _FLOAT64, _STR, _BIN, _ARRAY, _MAP = range(10)
_V, _START, _RATE, _INDEX, _CHANNELS, _DATA, _TERMINAL, _LAST, _ACK, _OTHER = range(10)
_REQUIRED = (1 << _TERMINAL) - 1
"""A bit for each key that a message must have. These are the keys before `terminal`."""


def _word(text: str) -> int:
    """Return a string of up to eight bytes as an integer, which compiled code can compare in one step."""
    return int.from_bytes(text.encode())


_KEYS = np.array(
    [_word(key) for key in ("v", "start_ns", "rate_hz", "index", "channels", "data", "terminal", "last", "ack")]
)
_LOCAL, _REMOTE = _word("local"), _word("remote")

# These tables give the kind of each marker from 0xC0 on, and the width in bytes of the number that follows it.
# An extension type keeps the kind −1, and is refused.
_KINDS, _WIDTHS = np.full(32, -1), np.zeros(32, int)
for _first, _kind, _widths in (
    (0xC0, _NIL, [0]),
    (0xC2, _BOOL, [0, 0]),
    (0xC4, _BIN, [1, 2, 4]),
    (0xCA, _FLOAT32, [4]),
    (0xCB, _FLOAT64, [8]),
    (0xCC, _INT, [1, 2, 4, 8] * 2),
    (0xD9, _STR, [1, 2, 4]),
    (0xDC, _ARRAY, [2, 4]),
    (0xDE, _MAP, [2, 4]),
):
    _KINDS[_first - 0xC0 :][: len(_widths)], _WIDTHS[_first - 0xC0 :][: len(_widths)] = _kind, _widths


@inline
def _big_endian(message: Bytes, at: int, width: int) -> int:
    number = 0
    for k in range(width):
        number = number << 8 | np.int64(message[at + k])  # type: ignore[assignment]
    return number


@inline
def _token(h: Header, message: Bytes, at: int) -> int:
    """Read one value, or the head of an array or a map, and return the position after it.

    `h.number` becomes an integer's value, a float's bits, or the length of anything else.
    """
    if not 0 <= at < len(message):
        return -1
    marker, at = _big_endian(message, at, 1), at + 1
    if marker < 0x80 or marker >= 0xE0:
        h.kind, h.number = _INT, marker if marker < 0x80 else marker - 0x100
    elif marker < 0xA0:
        h.kind, h.number = _MAP if marker < 0x90 else _ARRAY, marker & 0xF
    elif marker < 0xC0:
        h.kind, h.number = _STR, marker & 0x1F
    else:
        h.kind, width = _KINDS[marker - 0xC0], _WIDTHS[marker - 0xC0]
        if h.kind < 0 or width > len(message) - at:
            return -1
        h.number, at = _big_endian(message, at, width) if width else marker & 1, at + width
        if 0xD0 <= marker <= 0xD3:
            # These are the signed integers, so the sign is extended.
            h.number = h.number << 64 - 8 * width >> 64 - 8 * width
        elif h.kind == _INT and h.number < 0:
            h.kind = _HUGE
    if h.kind == _STR or h.kind == _BIN:
        return at + h.number if h.number <= len(message) - at else -1
    too_long = (h.kind == _ARRAY and h.number > MAX_CHANNELS) or (h.kind == _MAP and h.number > wire.MAX_KEYS)
    return -1 if too_long else at


@inline
def _text(h: Header, message: Bytes, end: int) -> int:
    """Return the latest token as `_word` would, or 0 if it is not a string of one to eight bytes."""
    fits = h.kind == _STR and 0 < h.number <= 8 and message[end - h.number] != 0
    return _big_endian(message, end - h.number, h.number) if fits else 0


@inline
def _skip_contents(h: Header, message: Bytes, at: int) -> int:
    """If the latest token opens an array or a map, skip its contents. Returns the position after them."""
    depth = -1
    while at >= 0:
        if h.kind >= _ARRAY:
            depth += 1
            if depth == _MAX_DEPTH:
                return -1
            h.left[depth], h.in_map[depth] = h.number * (2 if h.kind == _MAP else 1), h.kind == _MAP
        while depth >= 0 and h.left[depth] == 0:
            depth -= 1
        if depth < 0:
            return at
        is_key = h.in_map[depth] and h.left[depth] % 2 == 0
        h.left[depth] -= 1
        at = _token(h, message, at)
        if is_key and h.kind not in (_STR, _INT):
            return -1
    return -1


@inline
def _matches(message: Bytes, at: int, known: Bytes) -> bool:
    """Whether the message has the `known` bytes at this position."""
    if not 0 < len(known) <= len(message) - at:
        return False
    differs = 0
    for k in range(np.uint64(len(known))):
        differs |= message[np.uint64(at) + k] ^ known[k]
    return differs == 0


@inline
def _real(h: Header) -> float:
    """Return the latest token as a float, or NaN if it is not a number."""
    if h.kind == _FLOAT64:
        return np.int64(h.number).view(np.float64)
    if h.kind == _FLOAT32:
        return np.float64(np.uint32(h.number).view(np.float32))
    return float(h.number) if h.kind == _INT else np.nan


@inline
def is_next_block(h: Header, message: Bytes, panel: PanelState) -> bool:
    """Parse a message into `h`, and return whether it is valid and continues its terminal's stream without a gap."""
    at = _token(h, message, 0)
    if at < 0 or h.kind != _MAP:
        return False
    h.remote = h.last = h.ack = local_names = remote_names = False
    seen, start_ns, index, rate_hz = 0, 0, 0, 0.0
    for _ in range(h.number):
        at = _token(h, message, at)
        if at < 0 or h.kind != _STR:
            return False
        word, key = _text(h, message, at), 0
        while key < _OTHER and _KEYS[key] != word:
            key += 1
        if seen >> key & 1:
            return False
        if key < _OTHER:
            seen |= 1 << key
        if key == _CHANNELS:
            local_names = _matches(message, at, items(h.channels[0], np.uint8))
            remote_names = _matches(message, at, items(h.channels[1], np.uint8))
            if not (local_names or remote_names):
                return False
            at += h.channels[0 if local_names else 1].rows
            continue
        at, valid = _token(h, message, at), True
        if at < 0:
            return False
        if key == _V:
            valid = h.kind == _INT and h.number == wire.VERSION
        elif key == _START:
            valid, start_ns = h.kind == _INT, h.number
        elif key == _RATE:
            rate_hz = _real(h)
        elif key == _INDEX:
            valid, index = h.kind == _INT and h.number < MAX_INDEX, h.number
        elif key == _DATA:
            valid, h.data_at, h.data_bytes = h.kind == _BIN, at - h.number, h.number
        elif key == _TERMINAL:
            h.remote = _text(h, message, at) == _REMOTE
            valid = h.remote or h.kind == _NIL or _text(h, message, at) == _LOCAL
        elif key == _LAST:
            valid, h.last = h.kind in (_BOOL, _NIL), h.kind == _BOOL and h.number != 0
        else:
            h.ack |= key == _ACK and h.kind == _BOOL and h.number != 0
            at = _skip_contents(h, message, at)
        if not valid:
            return False
    terminal = panel.remote if h.remote else panel.local
    complete = at == len(message) and seen & _REQUIRED == _REQUIRED
    if not (complete and terminal.rows and (remote_names if h.remote else local_names)):
        return False
    stream = items(terminal, Stream)[0]
    follows = start_ns == stream.start_ns and rate_hz == stream.rate_hz and index == stream.count and not stream.ended
    row_bytes = 4 * stream.ring.width
    return follows and h.data_bytes % row_bytes == 0 and h.data_bytes <= CHUNK * row_bytes

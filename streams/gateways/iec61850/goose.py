"""Reading a GOOSE message's booleans, and judging whether the message counts."""

from dataclasses import dataclass

import numpy as np

from streams.errors import InputError
from streams.gateways.iec61850 import frames
from streams.gateways.iec61850.frames import FrameItem, next_field, number_in
from streams.jit import Array, Bytes, Fields, Records, array, inline, kernel, subroutine

# The tags of a message's fields, and of a data set's members
REFERENCE, LIVE, DATA_SET, GO_ID, CHANGED_AT, STATE, SEQUENCE, SIMULATION, REVISION, NEEDS_COMMISSIONING = range(
    0x80, 0x8A
)
ENTRIES, DATA = 0x8A, 0xAB
BOOLEAN, _BIT_STRING, _TIME, _ARRAY, _STRUCTURE = 0x83, 0x84, 0x91, 0xA1, 0xA2

_REQUIRED = sum(1 << tag - REFERENCE for tag in (REFERENCE, LIVE, STATE, SEQUENCE, DATA))
_INTEGER_BYTES = 5
"""An unsigned integer of 32 bits takes at most this many bytes."""
_TIME_BYTES = 7
"""The seconds and their fraction. A time's eighth byte is its quality."""
_OPEN, _CLOSED = 0x40, 0x80
"""A breaker's two bits. Moving and faulty say nothing."""
_POSITION_PADDING, _QUALITY_PADDINGS = 6, (3, 2)
"""The unused bits of a bit string: a position has 2 bits, and a quality 13, or 14 with `derived`."""
_VALIDITY, _TEST = 0xC000, 0x0010
"""Bits of a quality. Any validity but 00 is invalid or questionable."""
_MAX_DEPTH = 8
"""Structures that are nested deeper than this are skipped."""
_MAX_BOOLEANS = frames.MAX_FRAME_BYTES // 2
"""No field is shorter than two bytes."""


class _Boolean(Fields):
    # 1, 0, or NaN for a breaker that is neither open nor closed
    state: float
    quality: int
    depth: int


class _Level(Fields):
    """The data set, or a structure in it, that is being read."""

    start: int
    end: int
    # The number of its first boolean, and of the first that a following quality would cover
    first: int
    first_uncovered: int
    # Whether its qualities come before their booleans, and the one that came last if they do
    qualities_lead: bool
    leading: int


class Decoded(Fields):
    """A message, as compiled code has read it. `reference` is a hash of the name."""

    reference: int
    reference_at: int
    reference_end: int
    live_ms: int
    state: int
    sequence: int
    revision: int
    changed_at: int
    simulated: bool
    needs_commissioning: bool
    count: int
    booleans: Array[_Boolean] = array(_MAX_BOOLEANS)
    levels: Array[_Level] = array(_MAX_DEPTH + 1)


@subroutine
def read(buffer: Bytes, item: FrameItem, message: Decoded) -> bool:
    """Returns False if the message is cut short or lacks a field."""
    message.revision = message.changed_at = seen = data_at = data_end = 0
    message.simulated = message.needs_commissioning = False
    at, limit = item.data_at, item.data_at + item.data_bytes
    while at < limit:
        tag, start, at = next_field(buffer, at, limit)
        if tag < 0:
            return False
        if REFERENCE <= tag <= DATA:
            seen |= 1 << tag - REFERENCE
        number = number_in(buffer, max(start, at - _INTEGER_BYTES), at)
        if tag == REFERENCE:
            message.reference = frames.hash_of(buffer, start, at)
            message.reference_at, message.reference_end = start, at
        elif tag == LIVE:
            message.live_ms = number
        elif tag == CHANGED_AT:
            message.changed_at = number_in(buffer, start, min(start + _TIME_BYTES, at))
        elif tag == STATE:
            message.state = number
        elif tag == SEQUENCE:
            message.sequence = number
        elif tag == SIMULATION:
            message.simulated = number != 0
        elif tag == REVISION:
            message.revision = number
        elif tag == NEEDS_COMMISSIONING:
            message.needs_commissioning = number != 0
        elif tag == DATA:
            data_at, data_end = start, at
    message.simulated |= item.simulated
    return seen & _REQUIRED == _REQUIRED and _read_data_set(buffer, data_at, data_end, message)


@inline
def _read_data_set(buffer: Bytes, at: int, limit: int, message: Decoded) -> bool:
    """Read the booleans and breaker positions in order, each with the quality that belongs to it.

    A structure's quality covers all its booleans. In the data set itself, a quality covers the boolean before it, or
    the one after it where the data set starts with a quality.
    """
    message.count = depth = 0
    _enter(message, depth, at, limit)
    while at < limit:
        while at == message.levels[depth].end:
            depth -= 1
        level = message.levels[depth]
        tag, start, end = next_field(buffer, at, level.end)
        if tag < 0:
            return False
        is_bit_string = tag == _BIT_STRING and end > start
        if tag in (_ARRAY, _STRUCTURE) and depth < _MAX_DEPTH:
            _end_member(message, depth)
            depth += 1
            _enter(message, depth, start, end)
            end = start
        elif tag == BOOLEAN:
            _add(message, depth, 1.0 if number_in(buffer, max(start, end - _INTEGER_BYTES), end) else 0.0)
        elif is_bit_string and end - start == 2 and buffer[start] == _POSITION_PADDING:
            bits = buffer[start + 1]
            _add(message, depth, 1.0 if bits == _CLOSED else 0.0 if bits == _OPEN else np.nan)
        elif is_bit_string and end - start == 3 and np.int64(buffer[start]) in _QUALITY_PADDINGS:
            level.qualities_lead |= message.count == level.first if depth else at == level.start
            _take_quality(message, depth, number_in(buffer, start + 1, end))
        elif tag != _TIME:
            # Another kind of value, such as a count, has the next quality for itself.
            _end_member(message, depth)
        at = end
    return True


@inline
def _enter(message: Decoded, depth: int, start: int, end: int) -> None:
    level = message.levels[depth]
    level.start, level.end, level.qualities_lead, level.leading = start, end, False, 0
    level.first = level.first_uncovered = message.count


@inline
def _end_member(message: Decoded, depth: int) -> None:
    """In the data set itself, no quality reaches past another member."""
    if depth == 0:
        message.levels[0].first_uncovered, message.levels[0].leading = message.count, 0


@inline
def _add(message: Decoded, depth: int, state: float) -> None:
    boolean = message.booleans[message.count]
    boolean.state, boolean.quality, boolean.depth = state, message.levels[depth].leading, depth
    _end_member(message, depth)
    message.count += 1


@inline
def _take_quality(message: Decoded, depth: int, quality: int) -> None:
    level = message.levels[depth]
    if level.qualities_lead:
        level.leading = quality
        return
    for number in range(level.first_uncovered, message.count):
        if message.booleans[number].depth == depth:
            message.booleans[number].quality = quality
    level.first_uncovered = message.count


@inline
def value(message: Decoded, place: int, testing: bool) -> float:
    """A boolean as 1 or 0. It is NaN if its quality is not good, if its publisher needs commissioning, or if it is
    marked as a test's while the subscriber is not `testing`."""
    boolean = message.booleans[place]
    refused = _VALIDITY if testing else _VALIDITY | _TEST
    return np.nan if message.needs_commissioning or boolean.quality & refused else boolean.state


@inline
def is_stale(state: int, changed_at: int, last_state: int, last_changed_at: int) -> bool:
    """Whether a message is a copy of an older one than the last. A restart sets the number back, but has a later time.

    A replay from before a restart has a higher number and an earlier time. The very next number is believed whatever
    its time, since the publisher's clock may have been set back.
    """
    step = (state - last_state) % 2**32
    if step >= 2**31:
        return changed_at <= last_changed_at
    return step > 1 and changed_at < last_changed_at


@dataclass(frozen=True)
class Message:
    """A message, for Python."""

    reference: str
    live_ms: int
    state: int
    sequence: int
    simulated: bool
    changed_at: int
    """When its state began, by the publisher's clock, in units of 2^−24 s."""
    values: tuple[bool | None, ...]
    """Its booleans and breaker positions in order, as a subscriber in test mode takes them. None stands for NaN."""
    service_values: tuple[bool | None, ...]
    """The same, as a subscriber in service takes them."""

    def states(self, testing: bool) -> tuple[bool | None, ...]:
        return self.values if testing else self.service_values


@kernel
def _read_values(buffer: Bytes, items: Records[FrameItem], messages: Records[Decoded], values: np.ndarray) -> bool:
    message = messages[0]
    if not read(buffer, items[0], message):
        return False
    for place in range(message.count):
        values[0, place], values[1, place] = value(message, place, True), value(message, place, False)
    return True


def decode(buffer: Bytes, item: FrameItem) -> Message:
    messages, values = np.empty(1, Decoded), np.empty((2, _MAX_BOOLEANS))
    if not _read_values(buffer, np.array([item]), messages, values):
        raise InputError("a GOOSE message is cut short, or lacks a field")
    found = messages[0]
    testing, service = (
        tuple(None if np.isnan(each) else bool(each) for each in row) for row in values[:, : found.count].tolist()
    )
    return Message(
        reference=buffer[found.reference_at : found.reference_end].tobytes().decode(errors="replace"),
        live_ms=int(found.live_ms),
        state=int(found.state),
        sequence=int(found.sequence),
        simulated=bool(found.simulated),
        changed_at=int(found.changed_at),
        values=testing,
        service_values=service,
    )


def load_decoder() -> None:
    """Load the compiled decoders now, so that the first message is not late."""
    buffer = np.zeros(1, np.uint8)
    frames.decode(buffer, np.zeros(0, frames.FramePlace))
    _read_values(buffer, np.zeros(1, FrameItem), np.zeros(1, Decoded), np.zeros((2, 1)))


class Latest:
    """The last message of every publisher in a capture. A test set that simulates one has counters of its own."""

    def __init__(self) -> None:
        self._messages: dict[tuple[str, bool], tuple[Message, int]] = {}
        """By reference and whether it is simulated, each with the time at which it expires."""

    def take(self, message: Message, time_ns: int) -> bool:
        """Store the message unless it is stale. Return whether its state is new, or the previous message had
        expired."""
        key = message.reference, message.simulated
        last, expires_ns = self._messages.get(key, (None, 0))
        live = last is not None and time_ns < expires_ns
        if last and live and is_stale(message.state, message.changed_at, last.state, last.changed_at):
            return False
        self._messages[key] = message, int(time_ns) + message.live_ms * 1_000_000
        return not (last and live and (last.state, last.service_values) == (message.state, message.service_values))

    def expires_ns(self, message: Message) -> int | None:
        """When the last message of this one's publisher expires."""
        stored = self._messages.get((message.reference, message.simulated))
        return stored[1] if stored else None

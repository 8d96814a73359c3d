"""GOOSE: reading a message's booleans, and publishing a set of them with its repetitions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from streams.errors import InputError
from streams.gateways.iec61850.frames import GOOSE_TYPE, FrameItem, field, frame
from streams.jit import Bytes

if TYPE_CHECKING:
    from streams.gateways.iec61850.settings import Outputs

_POSITIONS = {0x40: False, 0x80: True}
"""A breaker's two bits: open and closed. Moving and faulty say nothing."""
_CLOCK_UNSYNCHRONISED = 0x2A
_BOOLEAN, _BIT_STRING, _TIME, _ARRAY, _STRUCTURE = 0x83, 0x84, 0x91, 0xA1, 0xA2
"""The tags of a data set's members."""
_POSITION_PADDING, _QUALITY_PADDINGS = 6, (3, 2)
"""The unused bits of a bit string: a position has 2 bits, and a quality 13, or 14 with `derived`."""
_VALIDITY, _TEST = 0xC000, 0x0010
"""Bits of a quality. Any validity but 00 is invalid or questionable."""
_MAX_DEPTH = 8


@dataclass
class _Boolean:
    state: bool | None
    quality: int


@dataclass(frozen=True)
class Message:
    reference: str
    live_ms: int
    state: int
    sequence: int
    revision: int
    simulated: bool
    needs_commissioning: bool
    values: tuple[bool | None, ...]
    """Its booleans and breaker positions in order, those within structures too. None stands for one whose quality is
    not good."""
    tested: tuple[bool, ...] = ()
    """For each, whether its quality marks it as a test's."""
    changed_at: int = 0
    """When its state began, by the publisher's clock, in units of 2^−24 s."""

    def states(self, testing: bool) -> tuple[bool | None, ...]:
        """Return the values. One whose quality has the test bit becomes None, unless the subscriber is `testing`.
        All do if the publisher needs commissioning."""
        if self.needs_commissioning:
            return (None,) * len(self.values)
        return tuple(
            None if test and not testing else each for each, test in zip(self.values, self.tested, strict=True)
        )


def _fields(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        tag, length = data[at : at + 2].ljust(2, b"\xff")
        at += 2
        if length >= 0x80:
            length, at = int.from_bytes(data[at : at + length - 0x80]), at + length - 0x80
        if at + length > len(data):
            raise InputError("a GOOSE message is cut short")
        yield tag, data[at : at + length]
        at += length


def _booleans(data: bytes, depth: int = 0) -> list[_Boolean]:
    """Each with the quality that belongs to it, if there is one.

    A structure's quality covers all its booleans. In the data set itself, a quality covers the boolean before it, or
    the one after it where the data set starts with a quality.
    """
    found: list[_Boolean] = []
    own: list[_Boolean] = []
    leading: int | None = None
    qualities_lead = False
    for place, (tag, content) in enumerate(_fields(data)):
        if tag in (_ARRAY, _STRUCTURE) and depth < _MAX_DEPTH:
            found += _booleans(content, depth + 1)
            own, leading = (own, leading) if depth else ([], None)
        elif tag == _BOOLEAN or (tag == _BIT_STRING and len(content) == 2 and content[0] == _POSITION_PADDING):
            state = any(content) if tag == _BOOLEAN else _POSITIONS.get(content[1])
            found.append(_Boolean(state, leading or 0))
            own = [*own, found[-1]] if depth else [found[-1]]
            leading = leading if depth else None
        elif tag == _BIT_STRING and len(content) == 3 and content[0] in _QUALITY_PADDINGS:
            quality = int.from_bytes(content[1:])
            qualities_lead = qualities_lead or (not found if depth else place == 0)
            for each in () if qualities_lead else own:
                each.quality = quality
            own, leading = [], quality if qualities_lead else None
        elif not depth and tag != _TIME:
            # Another kind of value, such as a count, has the next quality for itself.
            own, leading = [], None
    return found


def decode(buffer: Bytes, item: FrameItem) -> Message:
    found = dict(_fields(buffer[item.data_at : item.data_at + item.data_bytes].tobytes()))
    if not {0x80, 0x81, 0x85, 0x86, 0xAB} <= found.keys():
        raise InputError("a GOOSE message lacks a field")
    live_ms, state, sequence, revision = (int.from_bytes(found.get(tag, b"")[-5:]) for tag in (0x81, 0x85, 0x86, 0x88))
    booleans = _booleans(found[0xAB])
    return Message(
        reference=found[0x80].decode(errors="replace"),
        live_ms=live_ms,
        state=state,
        sequence=sequence,
        revision=revision,
        simulated=any(found.get(0x87, b"")) or bool(item.simulated),
        needs_commissioning=any(found.get(0x89, b"")),
        values=tuple(None if each.quality & _VALIDITY else each.state for each in booleans),
        tested=tuple(bool(each.quality & _TEST) for each in booleans),
        changed_at=int.from_bytes(found.get(0x84, b"")[:7]),
    )


class Latest:
    """Each publisher's last message. Counters that go back are a stale copy, unless that message has expired, or the
    new one's time is later, as after a restart. A test set that simulates a publisher has counters of its own."""

    def __init__(self) -> None:
        self._messages: dict[tuple[str, bool], tuple[Message, int]] = {}
        """By reference and whether it is simulated, each with the time at which it expires."""

    def take(self, message: Message, time_ns: int) -> bool:
        """Store the message unless it is stale. Return whether its state is new, or the previous message had
        expired."""
        key = message.reference, message.simulated
        last, expires_ns = self._messages.get(key, (None, 0))
        live = last is not None and time_ns < expires_ns
        if last and live and _is_stale(message, last):
            return False
        self._messages[key] = message, int(time_ns) + message.live_ms * 1_000_000
        return not (last and live and (last.state, last.states(False)) == (message.state, message.states(False)))

    def expires_ns(self, message: Message) -> int | None:
        """When the last message of this one's publisher expires."""
        stored = self._messages.get((message.reference, message.simulated))
        return stored[1] if stored else None

    def current(self, reference: str, now_ns: int, simulation: bool) -> Message | None:
        """The message that still holds. With `simulation`, the first simulated one displaces the real ones for good."""
        simulated = simulation and (reference, True) in self._messages
        message, expires_ns = self._messages.get((reference, simulated), (None, 0))
        return message if now_ns < expires_ns else None


def _is_stale(message: Message, last: Message) -> bool:
    """A replay from before a restart has a higher number and an earlier time. The very next number is believed
    whatever its time, since the publisher's clock may have been set back."""
    step = (message.state - last.state) % 2**32
    if step >= 2**31:
        return message.changed_at <= last.changed_at
    return step > 1 and message.changed_at < last.changed_at


class Publisher:
    """A change goes out at once, and again at gaps that double from the least time to the most."""

    def __init__(self, outputs: "Outputs", source: bytes) -> None:
        self._outputs, self._source = outputs, source
        self._values: list[bool] | None = None
        self._state = self._sequence = self._changed_ns = self._gap_ms = 0
        self.due_ns = 0

    def next_frame(self, values: Sequence[bool], now_ns: int, utc_ns: int) -> bytes | None:
        """The frame to send now, if there is one."""
        out = self._outputs
        if list(values) != self._values:
            self._values, self._changed_ns = list(values), utc_ns
            self._state, self._sequence, self._gap_ms = self._state % (2**32 - 1) + 1, 0, out.min_time_ms
        elif now_ns >= self.due_ns:
            self._sequence, self._gap_ms = self._sequence % (2**32 - 1) + 1, min(2 * self._gap_ms, out.max_time_ms)
        else:
            return None
        self.due_ns = now_ns + self._gap_ms * 1_000_000
        seconds, fraction = divmod(self._changed_ns, 10**9)
        pdu = field(
            0x61,
            field(0x80, f"{out.ied}PROT/LLN0$GO$Trips".encode()),
            _integer(0x81, max(2 * self._gap_ms, _MIN_LIVE_MS)),
            field(0x82, f"{out.ied}PROT/LLN0$Trips".encode()),
            field(0x83, out.go_id.encode()),
            field(0x84, seconds.to_bytes(4), ((fraction << 24) // 10**9).to_bytes(3), bytes([_CLOCK_UNSYNCHRONISED])),
            _integer(0x85, self._state),
            _integer(0x86, self._sequence),
            field(0x87, bytes([out.simulation])),
            _integer(0x88, out.conf_rev),
            field(0x89, b"\0"),
            _integer(0x8A, len(values)),
            field(0xAB, *(field(0x83, bytes([each])) for each in values)),
        )
        return frame(
            out.mac, self._source, (out.vlan_priority, out.vlan_id), GOOSE_TYPE, out.appid, pdu, out.simulation
        )


_MIN_LIVE_MS = 100
"""A general-purpose system can't promise its next frame within twice 4 ms, and a subscriber would drop the trip."""


def _integer(tag: int, value: int) -> bytes:
    return field(tag, value.to_bytes(value.bit_length() // 8 + 1))

"""The gateway to a real-time simulator: its packets to samples, and a relay's outputs to its packets."""

from contextlib import ExitStack

import numpy as np

from streams.gateways import numbering
from streams.gateways.addresses import Address
from streams.gateways.connection import Connection
from streams.gateways.gateway import Gateway
from streams.gateways.links import INTERRUPTED, MAX_PACKET_BYTES, Datagrams, Link, LinkState
from streams.gateways.numbering import UNNUMBERED, Numbering
from streams.gateways.packets import ABSENT, VILLAS_DATA, Packets
from streams.gateways.settings import BridgeSettings
from streams.gateways.state import FIRST_OWN_PROBLEM, LOCAL, GatewayState, Problem, complain, new_row
from streams.jit import Bytes, Fields, Setting, Span, States, fill, inline, items, separate, table, view

_WRONG_SIZE, _WRONG_START, _PROBLEMS = range(FIRST_OWN_PROBLEM, FIRST_OWN_PROBLEM + 3)


class _Layout(Setting):
    """The figures of a `packets.Layout`, for a number of values."""

    size: int
    header_bytes: int
    value_bytes: int
    is_big_endian: bool
    is_villas: bool
    sequence_at: int
    time_at: int
    length_at: int
    length_unit: int


class _Decoder(Fields):
    layout: _Layout
    are_integers: Span
    scales: Span
    numbering: Numbering


class _Encoder(Fields):
    layout: _Layout
    # A packet whose outputs are all false, and one whose outputs are all true
    all_false: Span
    all_true: Span
    period_ns: int


@separate(GatewayState, np.uintp, int)
def decode(gateway: GatewayState, address: int, length: int) -> None:
    decoder = items(gateway.decoder, _Decoder)[0]
    if length == INTERRUPTED:
        numbering.interrupt(decoder.numbering)
        return
    link, layout, data = items(gateway.inward, LinkState)[0], decoder.layout, view(address, length, np.uint8)
    if not _is_sound(gateway, layout, data, link.is_stream):
        link.is_spoiled = link.is_stream
        return
    for at in range(0, length, layout.size):
        sequence = UNNUMBERED if layout.sequence_at == ABSENT else _read(layout, data, at + layout.sequence_at, 4)
        index = numbering.place(decoder.numbering, gateway, sequence)
        if index >= 0:
            row = table(gateway.queues[LOCAL].values)[new_row(gateway, LOCAL, index)]
            scales = items(decoder.scales, np.float64)
            for column in range(len(row)):
                bits = _read(layout, data, at + layout.header_bytes + column * layout.value_bytes, layout.value_bytes)
                row[column] = scales[column] * _value(layout, bits, items(decoder.are_integers, np.bool_)[column])


@inline
def _is_sound(gateway: GatewayState, layout: _Layout, data: Bytes, is_stream: bool) -> bool:
    """Check every length. Packets may share a datagram only if they state their own."""
    may_be_several = is_stream or layout.length_at != ABSENT
    if len(data) != layout.size and not (may_be_several and len(data) > 0 and len(data) % layout.size == 0):
        complain(gateway, _WRONG_SIZE, len(data))
        return False
    for at in range(0, len(data), layout.size):
        if layout.is_villas and data[at] & 0xFC != VILLAS_DATA:
            complain(gateway, _WRONG_START, data[at])
            return False
        if layout.length_at != ABSENT:
            stated = layout.header_bytes + layout.length_unit * _read(layout, data, at + layout.length_at, 2)
            if stated != layout.size:
                complain(gateway, _WRONG_SIZE, stated)
                return False
    return True


@inline
def _read(layout: _Layout, data: Bytes, at: int, width: int) -> int:
    bits = 0
    for k in range(width):
        bits = bits << 8 | np.int64(data[at + k if layout.is_big_endian else at + width - 1 - k])  # type: ignore[assignment]
    return bits


@inline
def _value(layout: _Layout, bits: int, is_integer: bool) -> float:
    if layout.value_bytes == 8:
        return np.float64(bits) if is_integer else np.int64(bits).view(np.float64)
    return np.float64(np.int32(bits)) if is_integer else np.float64(np.uint32(bits).view(np.float32))


@separate(GatewayState)
def encode(gateway: GatewayState) -> None:
    encoder, packet = items(gateway.encoder, _Encoder)[0], items(gateway.packet, np.uint8)
    layout, outputs = encoder.layout, items(gateway.outputs, np.bool_)
    for at in range(layout.header_bytes, layout.size):
        is_true = outputs[(at - layout.header_bytes) // layout.value_bytes]
        packet[at] = items(encoder.all_true if is_true else encoder.all_false, np.uint8)[at]
    if layout.sequence_at != ABSENT:
        _write(layout, packet, layout.sequence_at, gateway.sent)
    if layout.time_at != ABSENT:
        _write(layout, packet, layout.time_at, gateway.utc_ns // 10**9)
        _write(layout, packet, layout.time_at + 4, gateway.utc_ns % 10**9)
    gateway.due_ns = gateway.now_ns + encoder.period_ns


@inline
def _write(layout: _Layout, packet: Bytes, at: int, number: int) -> None:
    """Write an integer of four bytes."""
    for k in range(4):
        packet[at + 3 - k if layout.is_big_endian else at + k] = number >> 8 * k & 0xFF


class SimulatorGateway(Gateway):
    def __init__(self, settings: BridgeSettings) -> None:
        self._settings, self._packets = settings, settings.packets()
        most_rows = MAX_PACKET_BYTES // self._packets.size
        super().__init__([tuple(settings.channels), ()], most_rows, settings.outputs, _PROBLEMS)
        decoder = _with_layout(_Decoder, self._packets)
        scales = np.array(settings.scale or [1.0] * len(settings.channels))
        fill(decoder, are_integers=self._keep(np.array(self._packets.are_integers)), scales=self._keep(scales))
        fill(self.state, decode=decode.address, decoder=self._keep(decoder), rate_hz=settings.rate_hz)
        if settings.outputs and (packets := settings.output_packets()):
            self._set_up_encoder(packets, settings.outputs.period_s)

    def _set_up_encoder(self, packets: Packets, period_s: float) -> None:
        def uniform(value: int) -> tuple[int, int, int]:
            packet = packets.pack(0, 0, [value] * len(packets.are_integers))
            return self._keep(np.frombuffer(bytearray(packet), np.uint8))

        encoder = _with_layout(_Encoder, packets)
        fill(encoder, all_false=uniform(0), all_true=uniform(1), period_ns=round(period_s * 1e9))
        fill(self.state, encode=encode.address, encoder=self._keep(encoder), packet=uniform(0))

    def _open_links(self, cleanup: ExitStack) -> tuple[Link, Link]:
        settings, size, address = self._settings, self._packets.size, self._settings.address
        to = Address.parse(settings.outputs.to) if settings.outputs and settings.outputs.to else None
        inward: Link
        if settings.connect:
            inward, carries_outputs = Connection(address, size), to in (None, address)
        else:
            own, address = address.listen()
            if address.scheme == "tcp":
                inward, carries_outputs = Connection(own, size, settings.peer), to is None
            else:
                # A simulator may take outputs only from the port that it sends to, so that one sends them if it can.
                like_own = "udp", own.family, address.is_loopback
                carries_outputs = to is None or (to.scheme, to.family, to.is_loopback) == like_own
                inward = Datagrams(own, to if carries_outputs else None, settings.peer)
        cleanup.callback(inward.close)
        self.address = f"{settings.format} on {address}"
        if to is None or carries_outputs:
            return inward, inward
        outward = Connection(to, size) if to.scheme == "tcp" else Datagrams(to.open(), to)
        cleanup.callback(outward.close)
        return inward, outward

    def _word(self, kind: int, problem: Problem) -> tuple[str, str]:
        found, channels = problem.details[0], len(self._settings.channels)
        if kind == _WRONG_START:
            packet = f"a packet that starts with {found:#04x}, where villas.binary has 0x20"
        else:
            packet = f"a packet of {found} bytes, where {channels} channels take {self._packets.size}"
        return "malformed", f"dropped {packet}; check format and channels"

    def counts(self) -> dict[str, int]:
        return super().counts() | {"late": self._field("late_or_repeated")}


def _with_layout(kind: type[_Decoder | _Encoder], packets: Packets) -> States:
    record, layout = np.zeros(1, kind), packets.layout
    fill(
        record["layout"],
        size=packets.size,
        header_bytes=packets.header_bytes,
        value_bytes=(packets.size - packets.header_bytes) // len(packets.are_integers),
        is_big_endian=layout.header.startswith(">"),
        is_villas=packets.name == "villas",
        sequence_at=layout.sequence_at,
        time_at=layout.time_at,
        length_at=layout.length_at,
        length_unit=layout.length_unit,
    )
    return record

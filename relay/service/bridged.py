"""The sample path's turn with a gateway: from packets, through the elements, to the outputs' packet."""

import math

import numpy as np

from relay.elements import outputs
from relay.engine import contacts, stepping
from relay.engine.contacts import Contacts
from relay.engine.intake.storing import CHUNK, Stream
from relay.engine.settings import Settings
from relay.engine.state import PanelState
from relay.service import sample_path
from relay.service.sample_path import ATTEND, GO_ON, NEEDS_ADMITTING, SamplePath
from streams.clock import clock_ns
from streams.errors import InputError
from streams.gateways.bridge import unknown_outputs
from streams.gateways.gateway import Gateway, receive, send
from streams.gateways.state import NO_END, REMOTE, GatewayState, Queue, QueuedBlock, drop_rows, next_end, set_output
from streams.jit import Fields, Span, fill, inline, items, separate, span, subroutine

LONGEST_STEP_S = 0.001
"""The outputs are updated after at most this much of the stream, so that a backlog hides no pulse."""
_GAP_ROWS = 64
"""A gap is filled this many samples at a time."""


class _Bridged(Fields):
    gateway: Span
    # The numbers of the elements and of the signals that are the outputs
    elements: Span
    signals: Span
    # NaNs to fill a gap with, and how many samples of the present gap have been filled
    blank: Span
    filled: int


class Bridged:
    """A gateway, wired to a relay's elements and signals. Raises InputError if the relay lacks one of its outputs."""

    def __init__(self, gateway: Gateway, settings: Settings) -> None:
        elements, signals = list(settings.elements), settings.scheme.numbers
        for problem in unknown_outputs(gateway, elements, signals):
            raise InputError(problem)
        self.gateway, self.state = gateway, np.zeros(1, _Bridged)
        self._arrays = {
            "gateway": gateway.state,
            "elements": np.array([elements.index(name) for name in gateway.elements], np.int64),
            "signals": np.array([signals[name] for name in gateway.signals], np.int64),
            "blank": np.full(_GAP_ROWS * max(map(len, gateway.channels)), np.nan, np.float32),
        }
        fill(self.state, **{name: span(array) for name, array in self._arrays.items()})


@separate(SamplePath, PanelState, int)
def take_turn(path: SamplePath, panel: PanelState, wait_ms: int) -> None:
    """Take the packets that come within this time. `path.reason` then says whether Python is needed."""
    bridged = items(path.bridged, _Bridged)[0]
    gateway, path.reason = items(bridged.gateway, GatewayState)[0], GO_ON
    _send_outputs(bridged, gateway, panel)
    if next_end(gateway) == NO_END:
        receive(gateway, wait_ms)
        if wait_ms:
            sample_path.end_wait(path, gateway.woke_ns)
    started = gateway.woke_ns
    while next_end(gateway) != NO_END:
        is_remote = next_end(gateway) == REMOTE
        queue, terminal = gateway.queues[next_end(gateway)], panel.remote if is_remote else panel.local
        if not (terminal.rows and _continues(gateway, queue, items(terminal, Stream)[0])):
            bridged.filled, path.reason = 0, NEEDS_ADMITTING
            return
        rows = _step(bridged, queue, items(terminal, Stream)[0], panel, is_remote)
        _send_outputs(bridged, gateway, panel)
        if panel.written > path.sent:
            sample_path.publish(path, panel)
        done = clock_ns(items(path.clock, np.int64))
        sample_path.account(path, started, done, rows, 0.0 if is_remote else rows / gateway.rate_hz)
        started = done
        if sample_path.overdue(panel):
            path.reason = ATTEND
            return


@inline
def _continues(gateway: GatewayState, queue: Queue, stream: Stream) -> bool:
    """Whether the queue's first block belongs to this stream, and follows it at once or after a short gap."""
    block = items(queue.blocks, QueuedBlock)[queue.first]
    is_alike = stream.rate_hz == gateway.rate_hz and stream.ring.width == queue.values.width
    is_same = stream.start_ns == block.start_ns and is_alike and not stream.ended
    return is_same and 0 <= block.index - stream.count <= stream.longest_gap


@inline
def _step(bridged: _Bridged, queue: Queue, stream: Stream, panel: PanelState, is_remote: bool) -> int:
    """Step through the start of the queue's first block, or of the gap before it. Returns the number of samples."""
    block, width = items(queue.blocks, QueuedBlock)[queue.first], stream.ring.width
    most = min(math.ceil(LONGEST_STEP_S * stream.rate_hz), CHUNK)
    if block.index == stream.count:
        rows, values = min(block.rows, most), items(queue.values, np.float32)[block.row * width :]
        stepping.take(panel, values[: rows * width], is_remote, False)
        drop_rows(queue, rows)
        return rows
    rows = min(block.index - stream.count, most, _GAP_ROWS)
    stream.missing += rows
    bridged.filled += rows
    stepping.take(panel, items(bridged.blank, np.float32)[: rows * width], is_remote, True)
    if block.index == stream.count:
        flags = outputs.BAD_SAMPLE | outputs.GAP | outputs.flag(is_remote, outputs.REMOTE)
        contacts.write(panel, items(panel.local, Stream)[0].count, 0, bridged.filled, flags, block.index)
        bridged.filled = 0
    return rows


@subroutine
def _send_outputs(bridged: _Bridged, gateway: GatewayState, panel: PanelState) -> None:
    """Before the first stream there is no panel, and every output is false."""
    elements, signals = items(bridged.elements, np.int64), items(bridged.signals, np.int64)
    if panel.local.rows:
        for number in range(len(elements)):
            set_output(gateway, number, items(panel.contacts, Contacts)[elements[number]].latched)
        for number in range(len(signals)):
            set_output(gateway, len(elements) + number, items(panel.reported, np.bool_)[signals[number]])
    send(gateway)

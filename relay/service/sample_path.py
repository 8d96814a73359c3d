"""The sample path: it receives, checks, stores, steps and sends in compiled code, without the interpreter's lock."""

import ctypes

import numpy as np

from relay.engine import events, stepping
from relay.engine.contacts import OutboxEntry
from relay.engine.intake.storing import Stream
from relay.engine.state import PanelState
from relay.service import packing
from relay.service.header import Header, is_next_block
from streams import libzmq
from streams.clock import clock_ns
from streams.jit import Bytes, Fields, Records, Span, call, inline, items, kernel, pointer, view
from streams.jit.external import declare, link

CALLED, NEEDS_DECODING, NEEDS_ADMITTING, ATTEND, ENDED = range(5)
"""The reasons for which `run` returns: Python asked it to, a message needs decoding in Python, a gateway's block does
not continue a stream, the engine has work for Python, or a stream has ended."""
GO_ON = -1


class Timing(Fields):
    ns: int
    rows: int


class SamplePath(Fields):
    """The outbox has been published up to `sent`. `lock` guards that, `seq` and the events socket."""

    samples: np.uintp
    events: np.uintp
    lock: np.uintp
    called: bool
    message: Span
    length: int
    header: Header
    packer: packing.Packer
    run: int
    seq: int
    sent: int
    clock: Span
    # The sample that an ack names, and whether Python must send that ack after its own events
    acked: OutboxEntry
    owes_ack: bool
    # A dummy event and its stream, which are packed while idle to keep the processor's caches warm
    rehearsed: OutboxEntry
    rehearsed_stream: Stream
    busy_since: int
    stalled_at: int
    lag_s: float
    # Only the sample path writes `worst_lag_s`, and only Python writes `reported_lag_s`
    worst_lag_s: float
    reported_lag_s: float
    timings: Span
    timed: int
    # With a gateway: the address of `bridged.take_turn`, that function's own state, its reason to return, and the
    # messages since its last turn
    take_turn: np.uintp
    bridged: Span
    reason: int
    in_a_row: int


IDLE_NS = 1_000_000
"""A wait this long shows that nothing was queued anywhere on the way."""
WAKE_MS = 20
"""No wait for a message lasts longer, so an idle sample path soon hears that Python wants it."""
_STALL_NS = 2 * WAKE_MS * 1_000_000
"""A longer wait shows that the process was stopped, or had no processor."""
_MESSAGES_IN_A_ROW = 256
"""A gateway waits for at most this many messages. They go first, so that a far end keeps up with it in a backlog."""
_SEND_ATTEMPTS = 3
"""A PUB socket never waits, so a send fails only if a signal interrupts it. It is then tried again."""
_UNREAD_SHARE = 0.25
"""Python is called when more than this share of the outbox is unread, long before it can overflow."""
_WAITED_SHARE = 0.125
"""Python is also called when an event has been unread for this share of the ring buffer, while its samples remain."""

# The interpreter's own portable lock, which may be taken without the GIL.
_acquire = declare("PyThread_acquire_lock", ctypes.c_int, ctypes.c_void_p, ctypes.c_int)
_release = declare("PyThread_release_lock", None, ctypes.c_void_p)
link("PyThread_acquire_lock", ctypes.pythonapi.PyThread_acquire_lock)
link("PyThread_release_lock", ctypes.pythonapi.PyThread_release_lock)


def new_lock() -> int:
    return int(ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_allocate_lock", ctypes.pythonapi))())


@kernel
def run(paths: Records[SamplePath], panels: Records[PanelState]) -> int:
    """Process messages until Python is needed, and return the reason."""
    path, panel = paths[0], panels[0]
    buffer, clock, header = items(path.message, np.uint8), items(path.clock, np.int64), path.header
    while not path.called:
        if path.take_turn and (path.length < 0 or path.in_a_row >= _MESSAGES_IN_A_ROW):
            # The gateway does the waiting, unless messages are coming too.
            path.in_a_row = 0
            call(path.take_turn, path, panel, WAKE_MS if path.length < 0 else 0)
            if path.reason != GO_ON:
                return path.reason
        path.length = libzmq.receive(path.samples, buffer, libzmq.DONTWAIT)
        path.in_a_row += 1
        idle = path.length < 0 and not path.take_turn
        if idle:
            # Trips are rare, so a dummy one is packed to keep that code in the processor's caches.
            packing.pack(path.packer, events.TRIP, path.rehearsed, path.rehearsed_stream, path.run, path.seq)
            path.length = libzmq.receive(path.samples, buffer, 0)
        received = clock_ns(clock)
        if idle:
            end_wait(path, received)
        if path.length < 0:
            continue
        if path.length > len(buffer) or not is_next_block(header, buffer[: path.length], panel):
            return NEEDS_DECODING
        values = view(path.message.address + np.uint64(header.data_at), header.data_bytes // 4, np.float32)
        stepping.take(panel, values, header.remote, False)
        if panel.written > path.sent:
            publish(path, panel)
        stream = items(panel.remote if header.remote else panel.local, Stream)[0]
        rows = len(values) // stream.ring.width
        path.owes_ack = header.ack and (header.last or overdue(panel))
        if header.ack and not path.owes_ack:
            _acknowledge(path, stream)
        account(path, received, clock_ns(clock), rows, 0.0 if header.remote else rows / stream.rate_hz)
        if header.last:
            return ENDED
        if overdue(panel):
            return ATTEND
    return CALLED


@inline
def publish(path: SamplePath, panel: PanelState) -> None:
    """Send the outbox's events, except the alarms, which Python formats and sends afterwards."""
    outbox, stream, p = items(panel.outbox, OutboxEntry), items(panel.local, Stream)[0], path.packer
    topics, ends = items(p.pieces, np.uint8), items(p.ends, np.int64)
    _acquire(pointer(path.lock), 1)
    while path.sent < panel.written:
        entry = outbox[path.sent & (len(outbox) - 1)]
        for kind in range(len(events.FLAGS)):
            if entry.flags & events.FLAGS[kind]:
                path.seq += 1
                packing.pack(p, kind, entry, stream, path.run, path.seq)
                _send(path, topics[ends[kind] : ends[kind + 1]], items(p.body, np.uint8)[: p.length])
        path.sent += 1
    _release(pointer(path.lock))


@inline
def _acknowledge(path: SamplePath, stream: Stream) -> None:
    p = path.packer
    topics, ends = items(p.pieces, np.uint8), items(p.ends, np.int64)
    path.acked.sample = stream.count - 1
    _acquire(pointer(path.lock), 1)
    packing.pack(p, events.ACK, path.acked, stream, path.run, path.seq)
    _send(path, topics[ends[events.ACK] : ends[events.ACK + 1]], items(p.body, np.uint8)[: p.length])
    _release(pointer(path.lock))


@inline
def _send(path: SamplePath, topic: Bytes, body: Bytes) -> None:
    for _ in range(_SEND_ATTEMPTS):
        if libzmq.send(path.events, topic, libzmq.SNDMORE):
            break
    for _ in range(_SEND_ATTEMPTS):
        if libzmq.send(path.events, body, 0):
            break


@inline
def overdue(panel: PanelState) -> bool:
    """Whether Python must catch up before the outbox fills, or a fault's samples are overwritten."""
    outbox, stream = items(panel.outbox, OutboxEntry), items(panel.local, Stream)[0]
    read = panel.read
    waited = stream.count - outbox[read & (len(outbox) - 1)].sample if panel.written > read else 0
    outbox_filling = panel.written - read > _UNREAD_SHARE * len(outbox)
    return stream.count > panel.due or outbox_filling or waited > _WAITED_SHARE * stream.ring.rows


@inline
def end_wait(path: SamplePath, now: int) -> None:
    """Update the lag after waiting for a message. An idle wait clears the lag, and a stall adds to it.

    A wait soon after a stall clears nothing, because the messages that were queued meanwhile take a moment to arrive.
    """
    waited = now - path.busy_since
    if waited > _STALL_NS:
        path.lag_s, path.stalled_at = path.lag_s + waited * 1e-9, now
    elif waited >= IDLE_NS and now - path.stalled_at > _STALL_NS:
        path.lag_s = 0.0
    path.busy_since = now


@inline
def account(path: SamplePath, received: int, done: int, rows: int, stream_s: float) -> None:
    """Record a block's processing time and update the lag, which is the time spent busy less the duration of the
    samples processed."""
    timings = items(path.timings, Timing)
    timing = timings[path.timed & (len(timings) - 1)]
    timing.ns, timing.rows = done - received, rows
    path.timed += 1
    path.lag_s = max(path.lag_s + (done - path.busy_since) * 1e-9 - stream_s, 0.0)
    if path.lag_s > path.worst_lag_s or path.worst_lag_s == path.reported_lag_s:
        path.worst_lag_s = path.lag_s
    path.busy_since = done


@kernel
def account_for_python(paths: Records[SamplePath], received: int, done: int, rows: int, stream_s: float) -> None:
    account(paths[0], received, done, rows, stream_s)


@kernel
def published(paths: Records[SamplePath]) -> int:
    """Return the position in the outbox up to which the events have been sent."""
    _acquire(pointer(paths[0].lock), 1)
    sent = paths[0].sent
    _release(pointer(paths[0].lock))
    return sent


@kernel
def subscription(paths: Records[SamplePath], buffer: Bytes) -> int:
    """Read the next change in the events socket's subscriptions. Returns its length, or −1 if there is none."""
    _acquire(pointer(paths[0].lock), 1)
    length = libzmq.receive(paths[0].events, buffer, libzmq.DONTWAIT)
    _release(pointer(paths[0].lock))
    return length


@kernel
def send_after(paths: Records[SamplePath], seq: int, topic: Bytes, body: Bytes, counts: bool) -> bool:
    """Send one of Python's events and return True, unless the sample path has meanwhile sent one after `seq`.

    `counts` says whether the event takes a sequence number. A status or an ack does not.
    """
    path = paths[0]
    _acquire(pointer(path.lock), 1)
    in_turn = path.seq == seq
    if in_turn:
        if counts:
            path.seq += 1
        _send(path, topic, body)
    _release(pointer(path.lock))
    return in_turn

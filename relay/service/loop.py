"""The sample loop: it receives, checks, stores, steps and sends in compiled code, without the interpreter's lock."""

import ctypes

import numpy as np
from numba import types

from relay.elements import signals
from relay.engine import stepping
from relay.engine.storing import STREAM
from relay.service import packing
from relay.service.header import HEADER, is_next_block
from streams import libzmq
from streams.jit import SPAN, Bytes, State, States, inline, items, kernel, pointer, slots, view

CALLED, UNUSUAL, ATTEND, ENDED = range(4)
"""Why the loop came back: Python called it; it holds a message for Python; the engine has work; a stream has ended."""

TIMING = slots(ns=int, rows=int)
LOOP = slots(
    samples=np.uintp,
    events=np.uintp,
    lock=np.uintp,
    called=bool,
    message=SPAN,
    length=int,
    header=HEADER,
    packer=packing.PACKER,
    run=int,
    seq=int,
    sent=int,
    clock=SPAN,
    rehearsed=stepping.ENTRY,
    rehearsed_stream=STREAM,
    busy_since=int,
    lag_s=float,
    worst_lag_s=float,
    timings=SPAN,
    timed=int,
)
"""The outbox has been published up to `sent`. `lock` guards that, `seq` and the events socket."""

_FOR_PYTHON = signals.ALARMS | signals.BAD_SAMPLE | signals.FAILED
"""Alarms are worded and merged in Python."""
_TRIP = packing.KINDS.index("trip")
IDLE_NS = 1_000_000
"""A wait this long shows that nothing was queued anywhere on the way."""

# The interpreter's own portable lock, which may be taken without the GIL.
_acquire = types.ExternalFunction("PyThread_acquire_lock", types.intc(types.voidptr, types.intc))
_release = types.ExternalFunction("PyThread_release_lock", types.void(types.voidptr))


def new_lock() -> int:
    return int(ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_allocate_lock", ctypes.pythonapi))())


@kernel
def run(loops: States, banks: States) -> int:
    loop, bank = loops[0], banks[0]
    buffer, clock, header = items(loop.message, np.uint8), items(loop.clock, libzmq.TIMESPEC), loop.header
    while not loop.called:
        loop.length = libzmq.receive(loop.samples, buffer, libzmq.DONTWAIT)
        idle = loop.length < 0
        if idle:
            # The code that packs a trip runs once to a fault, and would find the processor's caches cold.
            packing.pack(loop.packer, _TRIP, loop.rehearsed, loop.rehearsed_stream, loop.run, loop.seq)
            loop.length = libzmq.receive(loop.samples, buffer, 0)
        received = libzmq.monotonic_ns(clock)
        if idle:
            loop.lag_s, loop.busy_since = loop.lag_s * (received - loop.busy_since < IDLE_NS), received
        if loop.length < 0:
            continue
        if loop.length > len(buffer) or not is_next_block(header, buffer[: loop.length], bank):
            return UNUSUAL
        values = view(loop.message.address + np.uint64(header.data_at), header.data_bytes // 4, np.float32)
        stepping.take(bank, values, header.remote, False)
        published = bank.written == loop.sent or _publish(loop, bank)
        stream = items(bank.remote if header.remote else bank.local, STREAM)[0]
        rows = len(values) // stream.ring.width
        account(loop, received, libzmq.monotonic_ns(clock), rows, 0.0 if header.remote else rows / stream.rate_hz)
        if header.last:
            return ENDED
        if not published or _overdue(bank):
            return ATTEND
    return CALLED


@inline
def _publish(loop: State, bank: State) -> bool:
    """Send the outbox's events. False if it came to one that needs Python."""
    outbox, stream, p = items(bank.outbox, stepping.ENTRY), items(bank.local, STREAM)[0], loop.packer
    topics, ends, decision = items(p.pieces, np.uint8), items(p.ends, np.int64), False
    _acquire(pointer(loop.lock), 1)
    while loop.sent < bank.written:
        entry = outbox[loop.sent & (len(outbox) - 1)]
        if entry.flags & _FOR_PYTHON:
            break
        for kind in range(len(packing.FLAGS)):
            if entry.flags & packing.FLAGS[kind]:
                loop.seq += 1
                packing.pack(p, kind, entry, stream, loop.run, loop.seq)
                _send(loop, topics[ends[kind] : ends[kind + 1]], items(p.body, np.uint8)[: p.length])
        decision |= entry.flags & signals.LOCATE != 0 and items(bank.contacts, stepping.CONTACTS)[entry.element].decides
        loop.sent += 1
    _release(pointer(loop.lock))
    return bool(loop.sent == bank.written and not decision)


@inline
def _send(loop: State, topic: Bytes, body: Bytes) -> None:
    # A PUB socket never waits, so only a signal makes it fail.
    for _ in range(3):
        if libzmq.send(loop.events, topic, libzmq.SNDMORE):
            break
    for _ in range(3):
        if libzmq.send(loop.events, body, 0):
            break


@inline
def _overdue(bank: State) -> bool:
    """Whether Python must catch up before the outbox fills, or a fault's samples are overwritten."""
    outbox, stream = items(bank.outbox, stepping.ENTRY), items(bank.local, STREAM)[0]
    read = bank.read
    waited = stream.count - outbox[read & (len(outbox) - 1)].sample if bank.written > read else 0
    return bool(stream.count > bank.due or bank.written - read > len(outbox) // 4 or waited > stream.ring.rows // 8)


@inline
def account(loop: State, received: int, done: int, rows: int, stream_s: float) -> None:
    """Lag is the time for which the loop has been busy, less the stream's own."""
    timings = items(loop.timings, TIMING)
    timing = timings[loop.timed & (len(timings) - 1)]
    timing.ns, timing.rows = done - received, rows
    loop.timed += 1
    loop.lag_s = max(loop.lag_s + (done - loop.busy_since) * 1e-9 - stream_s, 0.0)
    loop.worst_lag_s, loop.busy_since = max(loop.worst_lag_s, loop.lag_s), done


@kernel
def account_for_python(loops: States, received: int, done: int, rows: int, stream_s: float) -> None:
    account(loops[0], received, done, rows, stream_s)


@kernel
def published(loops: States) -> int:
    """How far the outbox has been sent."""
    _acquire(pointer(loops[0].lock), 1)
    sent = loops[0].sent
    _release(pointer(loops[0].lock))
    return int(sent)


@kernel
def send_after(loops: States, seq: int, topic: Bytes, body: Bytes, counts: bool) -> bool:
    """Send one of Python's events, unless the loop has meanwhile sent one after `seq`."""
    loop = loops[0]
    _acquire(pointer(loop.lock), 1)
    in_turn = loop.seq == seq
    if in_turn:
        loop.seq += counts
        _send(loop, topic, body)
    _release(pointer(loop.lock))
    return bool(in_turn)

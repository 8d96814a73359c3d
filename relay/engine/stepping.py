"""The compiled stepping that a replay and a live relay share: from samples to entries in the outbox."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from relay.elements.logic import PART
from relay.elements.signals import (
    ALARMS,
    BAD_SAMPLE,
    CONTROL,
    DROPOUT,
    FAILED,
    LOCATE,
    PICKUP,
    TRIP,
    TRIP_DETAILS,
)
from relay.engine import bridging, pairing
from relay.engine.storing import STREAM, store
from streams.jit import SPAN, Ring, State, States, inline, items, kernel, slots, subroutine, table, view

CONTACTS = slots(picked=int, locating=int, latched=bool, decides=bool)
"""An element's. `picked` counts its parts that are picked up. One that `decides` has Python judge its captures."""
ENTRY = slots(sample=int, element=int, source=int, flags=int, rested=int)
"""What happened at a sample. `source` is the part that raised it, or the column of a bad sample."""
BANK = slots(
    local=SPAN,
    remote=SPAN,
    parts=SPAN,
    contacts=SPAN,
    used=SPAN,
    decimated=bridging.DECIMATED,
    taps=SPAN,
    factor=int,
    decimates=bool,
    pairing=pairing.PAIRING,
    last_bad=int,
    bad_episode=int,
    outbox=SPAN,
    written=int,
    read=int,
    due=int,
)
"""All that is stepped on one local stream. Python has read the outbox up to `read`, and waits for the sample `due`."""

_RISING = CONTROL | ALARMS | FAILED


@intrinsic  # type: ignore[untyped-decorator]
def _call(_: Any, function: Any, argument: Any) -> Any:
    """Call `void function(uintptr_t argument)` by its address."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        callee = builder.inttoptr(arguments[0], ir.FunctionType(ir.VoidType(), [arguments[1].type]).as_pointer())
        builder.call(callee, [arguments[1]])

    return numba.types.void(numba.types.uintp, numba.types.uintp), emit


@inline
def take(bank: State, values: Ring, remote: bool, announced: bool) -> None:
    """Store up to CHUNK samples of one end, and step through them. A gap that was `announced` is no bad sample."""
    stream = items(bank.remote if remote else bank.local, STREAM)[0]
    start = stream.count
    spoiled = store(stream, values)
    if remote:
        start = items(bank.local, STREAM)[0].count
        _advance(bank, start - 1, start)
        return
    if bank.decimates:
        bridging.fill(
            bank.decimated, table(stream.ring), items(bank.taps, np.float32), bank.factor, start, stream.count
        )
    if spoiled and not announced:
        _report_bad_samples(bank, table(stream.ring), start, stream.count)
    _advance(bank, start, stream.count)


@inline
def _report_bad_samples(bank: State, ring: Ring, start: int, stop: int) -> None:
    for n in range(start, stop):
        for column in items(bank.used, np.int64):
            if np.isnan(ring[n & (len(ring) - 1), column]):
                if n - bank.last_bad > bank.bad_episode:
                    _advance(bank, start, n)
                    _write(bank, n, 0, column, BAD_SAMPLE, n)
                bank.last_bad = n
                break


@subroutine
def _advance(bank: State, start: int, stop: int) -> None:
    """Step up to a local sample. What the far end's samples decide comes no earlier than `start`, when they are in."""
    paired = bank.pairing
    if paired.sources.rows:
        pairing.fill(bank, min(pairing.covered(bank), stop), True)
        if paired.count < stop - paired.wait:
            _step(bank, max(paired.count, start + 1), start, 0)
            pairing.fill(bank, stop - paired.wait, False)
            _step(bank, stop, start, paired.wait)
            return
    _step(bank, stop, start, 0)


@subroutine
def _step(bank: State, stop: int, earliest_pair: int, pair_delay: int) -> None:
    """Every part runs to its next change, and the earliest change is entered first."""
    parts = items(bank.parts, PART)
    for part in parts:
        until = bank.pairing.count if part.paired else stop
        part.stop = until if part.factor == 1 else -(-until // part.factor)
    while True:
        first, at = -1, stop
        for k in range(len(parts)):
            part = parts[k]
            if part.next < part.stop and not (part.changed or part.outputs & FAILED):
                _call(part.run, bank.parts.address + np.uint64(k * _PART_BYTES))
            if part.changed:
                sample = (part.next - 1) * part.factor
                sample = max(sample + pair_delay, earliest_pair) if part.paired else sample
                if sample < at or first < 0:
                    first, at = k, sample
        if first < 0:
            return
        part = parts[first]
        before, part.outputs, part.changed = part.outputs, part.changed_to, False
        enter(bank, at, first, before, part.outputs)


_PART_BYTES = PART.itemsize


@inline
def enter(bank: State, sample: int, number: int, before: int, now: int) -> None:
    """Turn a change of a part's outputs into its element's events."""
    part = items(bank.parts, PART)[number]
    contacts, flags = items(bank.contacts, CONTACTS)[part.element], now & ~before & _RISING
    if (now ^ before) & PICKUP:
        rises = now & PICKUP != 0
        flags |= (PICKUP if contacts.picked == 0 else 0) if rises else (DROPOUT if contacts.picked == 1 else 0)
        contacts.picked += 1 if rises else -1
    if (now ^ before) & LOCATE:
        # One fault has one location, however many parts see it.
        flags |= now & LOCATE if contacts.locating == 0 else 0
        contacts.locating += 1 if now & LOCATE else -1
    if now & TRIP and not contacts.latched:
        contacts.latched = True
        flags |= now & (TRIP | TRIP_DETAILS)
    if flags:
        _write(bank, sample, part.element, number, flags, min(part.rested * part.factor, sample))


@inline
def _write(bank: State, sample: int, element: int, source: int, flags: int, rested: int) -> None:
    outbox = items(bank.outbox, ENTRY)
    entry = outbox[bank.written & (len(outbox) - 1)]
    entry.sample, entry.element, entry.source, entry.flags, entry.rested = sample, element, source, flags, rested
    bank.written += 1


@kernel
def feed(banks: States, rows: Ring, remote: bool, announced: bool) -> bool:
    """Says whether Python has anything to attend to."""
    bank = banks[0]
    take(bank, rows.reshape(rows.size), remote, announced)
    return bool(bank.written > bank.read or items(bank.local, STREAM)[0].count > bank.due)


@kernel
def feed_watched(banks: States, rows: Ring, announced: bool, addresses: States, seen: States) -> None:
    """Local samples one at a time, with a row of `seen` after each for the numbers at these addresses."""
    for n in range(len(rows)):
        take(banks[0], rows[n], False, announced)
        for k in range(len(addresses)):
            seen[n, k] = view(addresses[k], 1, np.float64)[0]

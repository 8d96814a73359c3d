"""An element's connections: the channels that it reads, and the flags by which it reports."""

import numpy as np

from streams.jit import Ring, State, inline, slots

INPUT = slots(column=np.uint64, gain=float)
CONTACTS = slots(picked=bool, tripped=bool, rested=int)
"""`rested` is the last sample at which the element was neither picked up nor timing."""

PICKUP, CONTROL, ALARM, TRIP, DROPOUT, LOCATE = (1 << bit for bit in range(6))
PHASES_AT, STAGE_AT = 8, 12
"""A trip's flags hold its phases, a bit each, and its zone or stage, shifted by this much."""
PHASE_NAMES = ("", "A", "B", "AB", "C", "CA", "BC", "ABC")


@inline
def read(ring: Ring, sample: int, channel: State) -> float:
    return np.float64(ring[np.uint64(sample & (len(ring) - 1)), channel.column] * channel.gain)


@inline
def report(contacts: State, sample: int, picked: bool, operates: bool, timing: bool) -> int:
    """The flags for what has changed. A trip stays latched until the engine clears it."""
    flags = 0
    if not (picked or timing):
        contacts.rested = sample
    if picked != contacts.picked:
        contacts.picked = picked
        flags = PICKUP if picked else DROPOUT
    if operates and not contacts.tripped:
        contacts.tripped = True
        flags |= TRIP
    return flags

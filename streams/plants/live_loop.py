"""A plant in a closed loop with a relay that runs in another process."""

import time

from streams.errors import InputError
from streams.lockstep import Lockstep
from streams.plants.closed_loop import Loop
from streams.player import Pace

TRANSFER_TRIP_S = 0.002
"""The far breaker follows the local relay's commands over a channel with this delay."""


def breaker_of(relay: Lockstep) -> str:
    """The name of a live relay's first breaker."""
    names = [name.removesuffix(".trip_a") for name in relay.status.get("signals", ()) if name.endswith(".trip_a")]
    if not names:
        raise InputError(f"the relay {relay.status.relay!r} has no [breakers.NAME] table, so it would open nothing")
    return str(names[0])


def play(loop: Loop, relay: Lockstep, speed: float = 1.0) -> tuple[int, bool]:
    """The relay's first breaker works both ends. Returns how many samples were sent, and whether it locked out."""
    breaker = breaker_of(relay)
    pace, sent, is_locked_out = Pace(speed), 0, False
    for block in loop.blocks(time.time_ns()):
        sent += len(block.data)
        pace.wait(sent / block.rate_hz)
        events = [event for event in relay.step(block) if event.start_ns == block.start_ns]
        loop.obey(events, breaker, 0)
        loop.obey(events, breaker, 1, TRANSFER_TRIP_S)
        for event in events:
            is_locked_out = event.state if event.signal == f"{breaker}.lockout" else is_locked_out
    return sent, is_locked_out

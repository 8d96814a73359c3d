"""From a simulator's sequence numbers, or from its silences, to streams and their samples' indices."""

from streams.gateways.state import GatewayState
from streams.jit import Fields, inline

RESTART_S = 0.5
"""A simulator that was silent for this long, and whose numbers don't go on, has been restarted."""
UNNUMBERED = -1

_WRAP = 2**31
"""Differences taken modulo this survive a counter that wraps at either 2^31 or 2^32."""
_REORDERED = 64
"""A packet that is at most this many numbers behind has only been delayed."""
_CONFIRMING = 8
"""This many packets in a row confirm that the numbers go on from elsewhere."""
_LONGEST_LEAD_S = 10
"""A simulator may run faster than real time, so its numbers may lead the clock by this much."""


class Numbering(Fields):
    # The last sample that was taken
    sequence: int
    index: int
    heard_ns: int
    # How many numbers in a row have been out of line, and the last of them
    strays: int
    last_stray: int


@inline
def interrupt(numbering: Numbering) -> None:
    """The connection was lost, so only a sequence number can show that the stream goes on."""
    numbering.heard_ns -= round(RESTART_S * 1e9)


@inline
def place(numbering: Numbering, gateway: GatewayState, sequence: int) -> int:
    """A sample's index in the gateway's stream, which it may start afresh; or −1 if it is repeated or late."""
    silence_s = (gateway.listened_ns - numbering.heard_ns) * 1e-9
    was_silent = gateway.streams == 0 or silence_s >= RESTART_S
    if sequence == UNNUMBERED:
        step, restarts = 1, was_silent
    else:
        step = (sequence - numbering.sequence + _WRAP // 2) % _WRAP - _WRAP // 2
        restarts = not (gateway.streams > 0 and 0 < step <= (silence_s + _LONGEST_LEAD_S) * gateway.rate_hz)
        from_the_top = sequence <= 1 and step < -2
        if restarts and not (was_silent or from_the_top or _persists(numbering, sequence, step)):
            gateway.late_or_repeated += 1
            return -1
        numbering.sequence, numbering.strays = sequence, 0
    numbering.heard_ns = gateway.listened_ns
    if restarts:
        gateway.start_ns, numbering.index = max(gateway.utc_ns, gateway.start_ns + 1), 0
        gateway.streams += 1
    else:
        numbering.index += step
        gateway.lost += step - 1
    return numbering.index


@inline
def _persists(numbering: Numbering, sequence: int, step: int) -> bool:
    """A restart unlatches the trips, so a number out of line is believed only once others have followed it."""
    numbering.strays = numbering.strays + 1 if sequence == numbering.last_stray + 1 else 1
    numbering.last_stray = sequence
    return numbering.strays >= _CONFIRMING and not -_REORDERED < step <= 0

"""The GOOSE booleans that a gateway turns into status channels."""

import numpy as np

from streams.gateways.iec61850 import goose
from streams.jit import Array, Fields, inline

ANY_REVISION = -1


class _Heard(Fields):
    """A publisher's last message that was not stale, and the input's value in it."""

    was_heard: bool
    expires_ns: int
    state: int
    changed_at: int
    value: float


class Input(Fields):
    # The hash of the publisher's reference, and the boolean's place in its messages
    reference: int
    place: int
    revision: int
    # A test set that simulates the publisher has counters of its own
    real: _Heard
    simulated: _Heard


@inline
def hear(inputs: Array[Input], message: goose.Decoded, now_ns: int, simulation: bool) -> None:
    for each in inputs:
        heard = each.simulated if message.simulated else each.real
        is_stale = goose.is_stale(message.state, message.changed_at, heard.state, heard.changed_at)
        if each.reference == message.reference and not (is_stale and now_ns < heard.expires_ns):
            heard.was_heard, heard.expires_ns = True, now_ns + message.live_ms * 1_000_000
            heard.state, heard.changed_at, heard.value = message.state, message.changed_at, np.nan
            if each.place < message.count and each.revision in (ANY_REVISION, message.revision):
                heard.value = goose.value(message, each.place, simulation)


@inline
def value(each: Input, now_ns: int, simulation: bool) -> float:
    """1, 0, or NaN if no message holds. With `simulation`, the first simulated one displaces the real ones for good."""
    heard = each.simulated if simulation and each.simulated.was_heard else each.real
    return heard.value if now_ns < heard.expires_ns else np.nan

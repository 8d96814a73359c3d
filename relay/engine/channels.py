"""Finding an element's channels in the streams of both ends."""

from collections.abc import Sequence

from relay.elements.signals import resolve
from relay.engine.history import History
from streams.errors import InputError

REMOTE_SUFFIX = "@remote"
"""Marks, in a fault record, a channel of the remote stream whose name the local one also uses."""

Inputs = tuple[tuple[str, float], ...]
"""Channels by name, each with the gain that turns it into what an element needs."""


def inputs(wanted: Sequence[tuple[str, float]], history: History) -> Inputs:
    found = ((resolve(name, history.channels), gain) for name, gain in wanted)
    return tuple((name, sign * gain) for (name, sign), gain in found)


def remote_in_local(
    local: Sequence[tuple[str, float]], remote: Sequence[tuple[str, float]], history: History
) -> Inputs | None:
    """The remote channels, if the local stream carries them. An end is never compared with itself."""
    own = {name for name, _ in inputs(local, history)}
    held = {name.casefold() for name in history.channels}
    marked = [
        (name + REMOTE_SUFFIX * (name.removeprefix("-").casefold() + REMOTE_SUFFIX in held), gain)
        for name, gain in remote
    ]
    try:
        found = inputs(marked, history)
    except InputError:
        return None
    return None if any(name in own for name, _ in found) else found

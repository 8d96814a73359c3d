"""Finding an element's channels in the streams of both ends."""

from collections.abc import Sequence

from relay.elements.signals import resolve
from relay.engine.history import History
from relay.engine.settings import Settings
from streams.errors import InputError

REMOTE_SUFFIX = "@remote"
"""Marks, in a fault record, a channel of the remote stream whose name the local one also uses."""

_MOST_NAMED = 40

Inputs = tuple[tuple[str, float], ...]
"""Channels by name, each with the gain that turns it into what an element needs."""


def inputs(wanted: Sequence[tuple[str, float]], history: History) -> Inputs:
    found = ((resolve(name, history.channels), gain) for name, gain in wanted)
    return tuple((name, sign * gain) for (name, sign), gain in found)


def require(settings: Settings, channels: Sequence[str], remote: bool = False) -> None:
    """Refuse a stream that lacks any of one end's channels, and name them all."""
    lacking: dict[str, str] = {}
    for name, element in settings.elements.items():
        for channel in (channel for key, channel in element.channels() if key.startswith("remote_") == remote):
            try:
                resolve(channel, channels)
            except InputError as error:
                lacking.setdefault(channel, f"elements.{name}: {'the remote end has ' * remote}{error}")
    if lacking:
        first, *others = lacking
        also = f" Also missing: {', '.join(map(repr, others[:_MOST_NAMED]))}{', …' * (len(others) > _MOST_NAMED)}"
        raise InputError(lacking[first] + ("." * (lacking[first][-1] != "?") + also) * bool(others))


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

"""Finding an element's channels in the streams of both ends."""

from collections.abc import Sequence

from relay.engine.intake.history import History
from relay.engine.settings import Settings
from relay.measurement.inputs import resolve
from streams.errors import InputError, nearest
from streams.jit import is_shipped

REMOTE_SUFFIX = "@remote"
"""Marks, in a fault record, a channel of the remote stream whose name the local one also uses."""

_MAX_NAMED = 40

Inputs = tuple[tuple[str, float], ...]
"""Channels by name, each with the gain that turns it into what an element needs."""


def inputs(wanted: Sequence[tuple[str, float]], history: History) -> Inputs:
    found = ((resolve(name, history.channels), gain) for name, gain in wanted)
    return tuple((name, sign * gain) for (name, sign), gain in found)


def require(settings: Settings, channels: Sequence[str], remote: bool = False) -> None:
    """Refuse a stream that lacks any of one end's channels, and name them all."""
    lacking: dict[str, str] = {}
    for name, element in settings.tables.items():
        for channel in (channel for key, channel in element.channels() if key.startswith("remote_") == remote):
            try:
                resolve(channel, channels)
            except InputError as error:
                problem = f"the remote end has {error}" if remote else str(error)
                if not (remote or is_shipped(type(element))):
                    problem += " (a key for the far end's channel must begin with remote_)"
                lacking.setdefault(channel, f"{name}: {problem}")
    for channel, key in {} if remote else settings.scheme.readers.items():
        try:
            resolve(channel, channels)
        except InputError:
            advice = nearest(channel, [*channels, *settings.scheme.numbers])
            lacking.setdefault(channel, f"{key}: there is no channel or signal {channel!r}; {advice}")
    if not lacking:
        return
    first, *others = lacking
    message = lacking[first]
    if others:
        named = [*map(repr, others[:_MAX_NAMED]), "…"] if len(others) > _MAX_NAMED else map(repr, others)
        message += f"{'' if message.endswith('?') else '.'} Also missing: {', '.join(named)}"
    raise InputError(message)


def remote_in_local(
    local: Sequence[tuple[str, float]], remote: Sequence[tuple[str, float]], history: History
) -> Inputs | None:
    """The remote channels, if the local stream carries them. An end is never compared with itself."""
    own = {name for name, _ in inputs(local, history)}
    held = {name.casefold() for name in history.channels}
    marked = [
        (name + REMOTE_SUFFIX if name.removeprefix("-").casefold() + REMOTE_SUFFIX in held else name, gain)
        for name, gain in remote
    ]
    try:
        found = inputs(marked, history)
    except InputError:
        return None
    return None if any(name in own for name, _ in found) else found

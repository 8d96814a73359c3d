"""Samples, moving or stored. What this module exports is public; every submodule is internal."""

import importlib
from typing import TYPE_CHECKING, Any

from streams import started  # noqa: F401  (it notes the time before any other module is read)

if TYPE_CHECKING:
    from streams.block import Block, Record
    from streams.errors import InputError, InputWarning
    from streams.events import Event
    from streams.formats.files import read, write
    from streams.lockstep import Lockstep
    from streams.publisher import Publisher
    from streams.subscriber import Subscriber

__all__ = [
    "Block",
    "Event",
    "InputError",
    "InputWarning",
    "Lockstep",
    "Publisher",
    "Record",
    "Subscriber",
    "read",
    "write",
]


# Loaded on first use, so that the command line starts without NumPy.
_HOMES = {
    "Block": "block",
    "Record": "block",
    "Event": "events",
    "InputError": "errors",
    "InputWarning": "errors",
    "Lockstep": "lockstep",
    "Publisher": "publisher",
    "Subscriber": "subscriber",
    "read": "formats.files",
    "write": "formats.files",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streams' has no attribute {name!r}")
    return getattr(importlib.import_module(f"streams.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)

"""A protection relay in software. What this module exports is public; every submodule is internal."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from relay.engine.engine import Relay

__all__ = ["Relay"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts without Numba.
    if name != "Relay":
        raise AttributeError(f"module 'relay' has no attribute {name!r}")
    from relay.engine.engine import Relay

    return Relay

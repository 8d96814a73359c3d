"""Event, what a relay publishes."""

from typing import Any

KINDS = ("pickup", "dropout", "trip", "control", "location", "alarm", "signal", "reset", "status")
SIGNAL_REQUEST = "request:"
"""A subscription to this and the name of an element's signal makes the relay publish that signal's changes."""

_OPTIONAL = frozenset(
    {
        "element",
        "run",
        "seq",
        "phases",
        "zone",
        "stage",
        "alarm",
        "detail",
        "count",
        "poles",
        "section",
        "terminal",
        "function",
        "channel",
        "signal",
        "state",
    }
    | {"distance_km", "uncertainty_km", "method", "reason", "fault_type", "candidates_km", "arrivals_us"}
)


class Event(dict[str, Any]):
    """The protocol's map. Its keys also read as attributes, and an optional one that is absent reads as None."""

    __slots__ = ()

    def __getattr__(self, key: str) -> Any:
        if key in self or key in _OPTIONAL:
            return self.get(key)
        raise AttributeError(key)

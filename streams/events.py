"""Event, what a relay publishes, and collections of events."""

from collections import Counter
from typing import Any

from streams.results import Results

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


class Events(list[Event]):
    """A list of events that also gives a table and a figure."""

    def __repr__(self) -> str:
        kinds = Counter(event.kind for event in self)
        return f"<Events: {', '.join(f'{count:,} {kind}' for kind, count in kinds.items()) or 'none'}>"

    def __str__(self) -> str:
        return list.__repr__(self)

    def to_pandas(self) -> Any:
        """A row for each event, and a column for each key that any has."""
        from streams import notebook

        return notebook.optional("pandas").DataFrame(map(dict, self), columns=None if self else ["kind", "time_s"])

    def plot(self) -> Any:
        """A Matplotlib figure with a row of marks for each kind of event of each element."""
        from streams import notebook

        times_s: dict[str, list[float]] = {}
        for event in (each for each in self if "time_s" in each):
            what = f"{event.signal} {'on' if event.state else 'off'}" if event.signal else event.alarm or event.kind
            times_s.setdefault(" ".join(filter(None, [event.element, what])), []).append(event.time_s)
        with notebook.figure(1) as (figure, (plot,)):
            for row, (name, each) in enumerate(times_s.items()):
                plot.plot(each, [row] * len(each), "o", color="C3" if name.endswith(" trip") else "C0")
            plot.set_yticks(range(len(times_s)), list(times_s), fontsize="small")
            plot.set(xlabel="s", ylim=(len(times_s), -1))
        return figure


class Replay(Results[Event]):
    """A record's events. They are found as they are read, or all at once for a table or a figure."""

    def __repr__(self) -> str:
        return f"<Replay: {self._progress('events')}>"

    def to_pandas(self) -> Any:
        return Events(self.everything()).to_pandas()

    def plot(self) -> Any:
        return Events(self.everything()).plot()

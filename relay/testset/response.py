"""What a relay answered to one injection."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from streams.events import Event

EVENT_SIGNALS = ("trip", "control")
"""A test may watch these events of an element as if they were signals that rise once."""


class NoAnswer(Exception):
    """The relay gave nothing that could be judged, so the test fails."""


class Untestable(Exception):
    """The test cannot be made on this relay, so it neither passes nor fails."""


@dataclass
class Response:
    changes: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    """For each signal, the times at which it changed, in seconds from the first sample. It starts false."""
    locations: dict[str, Event] = field(default_factory=dict)
    """Each element's first location."""

    @classmethod
    def of(cls, events: Iterable[Event]) -> "Response":
        response = cls()
        for event in events:
            if event.kind == "signal":
                response.note(event.signal, event.state, event.time_s)
            elif event.kind in EVENT_SIGNALS:
                response.note(f"{event.element}.{event.kind}", True, event.time_s)
            elif event.kind == "location":
                response.locations.setdefault(event.element, event)
        return response

    def note(self, signal: str, state: bool, time_s: float) -> None:
        if state != self.at_end(signal):
            self.changes[signal].append(time_s)

    def at_end(self, signal: str) -> bool:
        return len(self.changes[signal]) % 2 == 1

    def is_ever_true(self, signal: str, from_s: float) -> bool:
        is_true_already = bisect_right(self.changes[signal], from_s) % 2 == 1
        return is_true_already or self.edge_s(signal, "rise", from_s) is not None

    def edge_s(self, signal: str, edge: str, from_s: float) -> float | None:
        """When the signal first rises, or falls, at or after this time."""
        edges = self.changes[signal][0 if edge == "rise" else 1 :: 2]
        return next((time_s for time_s in edges if time_s >= from_s), None)

"""Merging an alarm's repeats, so that a flood of bad data is not a flood of events."""

import re

from streams.events import Event

PERIOD_S = 1.0
"""The shortest time between two events for the same kind of alarm."""

_WITH_SEVERAL_CAUSES = ("wiring", "storage", "pilot")
"""Merged repeats keep only the latest detail, so each cause of these alarms is a kind of its own."""


class Alarms:
    """The first alarm of a kind passes at once. Its repeats are merged into one event a second, with a `count`."""

    def __init__(self) -> None:
        self._quiet_until: dict[tuple[object, ...], float] = {}
        self._held: dict[tuple[object, ...], Event] = {}

    def passes(self, event: Event, now: float) -> bool:
        """Whether this alarm may be published now. If not, it is held until `release` returns it."""
        key = _kind(event)
        if key not in self._held and now >= self._quiet_until.get(key, now):
            self._quiet_until[key] = now + PERIOD_S
            return True
        if key in self._held:
            event["count"] += self._held[key]["count"]
        self._held[key] = event
        return False

    def release(self, now: float) -> list[Event]:
        """Return the held alarms whose period has ended."""
        due = [key for key in self._held if now >= self._quiet_until[key]]
        self._quiet_until |= dict.fromkeys(due, now + PERIOD_S)
        return [self._held.pop(key) for key in due]


def _kind(event: Event) -> tuple[object, ...]:
    """What an alarm and its repeats have in common. Figures in the detail may differ between repeats."""
    alarm = event["alarm"]
    origin = event.get("element") or event.get("terminal")
    cause = re.sub(r"[\d.]+", "", event["detail"]) if alarm in _WITH_SEVERAL_CAUSES else event.get("cause")
    # One burst of bad samples can touch every channel, and is one alarm.
    channel = None if alarm == "bad-sample" else event.get("channel")
    return alarm, origin, cause, channel

"""Merging an alarm's repeats, so that a flood of bad data is not a flood of events."""

import re

from streams.events import Event

PERIOD_S = 1.0


class Alarms:
    """The first of a kind passes at once. Its repeats come as one event a second, whose `count` says how many."""

    def __init__(self) -> None:
        self._quiet_until: dict[tuple[object, ...], float] = {}
        self._held: dict[tuple[object, ...], Event] = {}

    def passes(self, event: Event, now: float) -> bool:
        # Each flaw in the wiring, and each faulty channel, is a kind of its own.
        flaw = event["alarm"] == "wiring" and re.sub(r"[\d.]+", "", event["detail"])
        channel = event["alarm"] != "bad-sample" and event.get("channel")
        key = event["alarm"], event.get("element") or event.get("terminal"), flaw, channel
        if key not in self._held and now >= self._quiet_until.get(key, now):
            self._quiet_until[key] = now + PERIOD_S
            return True
        event["count"] += self._held[key]["count"] if key in self._held else 0
        self._held[key] = event
        return False

    def release(self, now: float) -> list[Event]:
        due = [key for key in self._held if now >= self._quiet_until[key]]
        self._quiet_until |= dict.fromkeys(due, now + PERIOD_S)
        return [self._held.pop(key) for key in due]

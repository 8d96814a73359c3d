"""From what the elements raise to events."""

from collections.abc import Iterator
from typing import Any

from relay.elements import signals
from relay.engine.bank import Bank, Entry
from relay.engine.history import History
from relay.engine.settings import Settings
from streams.events import Event
from streams.wire import VERSION


class Reporter:
    def __init__(self, settings: Settings) -> None:
        self.history: History | None = None
        self.head: dict[str, Any] = {"v": VERSION, "relay": settings.general.name}
        self.names = list(settings.elements)
        self.stages = [[each.stage_fields(stage) for stage in range(8)] for each in settings.elements.values()]
        self.latched: dict[str, int] = {}
        """The elements that have tripped, in order, each with the last sample at which it was at rest."""

    def event(self, kind: str, sample: int | None = None, history: History | None = None, **fields: Any) -> Event:
        """An event at this sample of this stream, or at the latest."""
        history = history or self.history
        if history is None:
            return Event(self.head, kind=kind, start_ns=0, sample=0, time_s=0.0, **fields)
        sample = max(history.count - 1, history.first) if sample is None else sample
        return Event(
            self.head, kind=kind, **fields, start_ns=history.start_ns, sample=sample, time_s=sample / history.rate_hz
        )

    def alarm(
        self, alarm: str, detail: str, sample: int | None = None, history: History | None = None, **fields: Any
    ) -> Event:
        return self.event("alarm", sample, history, alarm=alarm, detail=detail, count=1, **fields)

    def events(self, entry: Entry, bank: Bank) -> Iterator[Event]:
        sample, flags, name = entry.sample, entry.flags, self.names[entry.element]
        if flags & signals.BAD_SAMPLE:
            channel = bank.history.channels[entry.source]
            yield self.alarm("bad-sample", f"channel {channel!r} is missing or impossible", sample)
        if flags & signals.FAILED:
            detail = "its step indexed out of range or raised an error; it is out of service until the next stream"
            yield self.alarm("element-failure", detail, sample, element=name)
        if flags & signals.PICKUP:
            yield self.event("pickup", sample, element=name)
        if flags & signals.CONTROL:
            yield self.event("control", sample, element=name)
        for bit, alarm in enumerate(bank.parts[entry.source].alarms if flags & signals.ALARMS else ()):
            if flags >> signals.ALARMS_AT + bit & 1:
                yield self.alarm(*alarm, sample, element=name)
        if flags & signals.TRIP:
            self.latched[name] = entry.rested
            yield Event(self.event("trip", sample, element=name), **self._trip_details(entry))
        if flags & signals.DROPOUT:
            yield self.event("dropout", sample, element=name)

    def _trip_details(self, entry: Entry) -> dict[str, Any]:
        details = {
            "phases": signals.PHASE_NAMES[entry.flags >> signals.PHASES_AT & 7],
            "poles": signals.POLE_NAMES[entry.flags >> signals.POLES_AT & 3],
        }
        stage = self.stages[entry.element][entry.flags >> signals.STAGE_AT & 7]
        return {key: value for key, value in details.items() if value} | stage

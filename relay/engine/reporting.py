"""From what the elements raise to events."""

from collections.abc import Iterator
from typing import Any

from relay.elements import outputs
from relay.engine.intake.history import History
from relay.engine.panel import Entry, Panel
from relay.engine.settings import Settings
from relay.engine.supervision import monitors
from streams.events import Event
from streams.wire import VERSION


class Reporter:
    def __init__(self, settings: Settings) -> None:
        self.history: History | None = None
        self.head: dict[str, Any] = {"v": VERSION, "relay": settings.general.name}
        self.names = list(settings.elements)
        self.stages = [
            [each.stage_fields(stage) for stage in range(each.STAGES)] for each in settings.elements.values()
        ]
        self.signals = list(settings.scheme.numbers)
        self.latched: dict[str, int] = {}
        """The elements that have tripped, in order, each with the last sample at which it was idle."""
        self.unlatched_by = {
            f"{name}.close": [self.names[element] for element in connections.elements]
            for name, connections in settings.scheme.breakers.items()
        }
        """For each breaker's close command, the elements whose latches it resets."""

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

    def signal(self, number: int, state: bool, sample: int | None = None) -> Event:
        return self.event("signal", sample, signal=self.signals[number], state=state)

    def events(self, entry: Entry, panel: Panel) -> Iterator[Event]:
        if entry.flags & outputs.BAD_SAMPLE:
            yield self._bad_samples(entry, panel)
            return
        sample, flags, name = entry.sample, entry.flags, self.names[entry.element]
        if flags & (outputs.SIGNAL_ROSE | outputs.SIGNAL_FELL):
            yield self.signal(entry.source, bool(flags & outputs.SIGNAL_ROSE), sample)
        if flags & outputs.SIGNAL_ROSE:
            for element in self.unlatched_by.get(self.signals[entry.source], ()):
                self.latched.pop(element, None)
        if flags & outputs.FAILED:
            detail = "its step indexed out of range or raised an error; it is out of service until the next stream"
            yield self.alarm("element-failure", detail, sample, element=name)
        if flags & outputs.PICKUP:
            yield self.event("pickup", sample, element=name)
        if flags & outputs.CONTROL:
            yield self.event("control", sample, element=name)
        for bit, alarm in enumerate(panel.parts[entry.source].alarms if flags & outputs.ALARMS else ()):
            if flags >> outputs.ALARMS_AT + bit & 1:
                yield self.alarm(*alarm, sample, element=name)
        if flags & outputs.TRIP:
            self.latched[name] = entry.last_idle
            yield Event(self.event("trip", sample, element=name), **self._trip_details(entry))
        if flags & outputs.DROPOUT:
            yield self.event("dropout", sample, element=name)

    def _bad_samples(self, entry: Entry, panel: Panel) -> Event:
        remote = bool(entry.flags & outputs.REMOTE)
        channel = panel.monitors[remote].history.channels[entry.source]
        alarm, detail = monitors.ALARMS[entry.element]
        terminal = "remote" if remote else "local"
        return self.alarm(alarm, detail.format(channel), entry.sample, channel=channel, terminal=terminal)

    def _trip_details(self, entry: Entry) -> dict[str, Any]:
        details = {
            "phases": outputs.PHASE_NAMES[entry.flags >> outputs.PHASES_AT & outputs.PHASES_MASK],
            "poles": outputs.POLE_NAMES[entry.flags >> outputs.POLES_AT & outputs.POLES_MASK],
        }
        stages = self.stages[entry.element]
        stage = stages[(entry.flags >> outputs.STAGE_AT) % outputs.MAX_STAGES % len(stages)]
        return {key: value for key, value in details.items() if value} | stage

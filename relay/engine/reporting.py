"""From what the elements raise to events."""

from collections.abc import Iterator
from typing import Any

from relay.elements import outputs
from relay.engine import events
from relay.engine.intake.admission import gap_detail
from relay.engine.intake.history import History
from relay.engine.panel import Entry, Panel
from relay.engine.settings import Settings
from relay.engine.supervision import monitors
from streams.events import Event
from streams.wire import VERSION

_DECISION_BLIND = "blind", "samples are missing around a front, so a fault can't be ruled out"
_DECISION_FAILED = "element-failure", "its capture's `decide` raised an error, so a fault can't be ruled out"


class Reporter:
    def __init__(self, settings: Settings) -> None:
        self.history: History | None = None
        self.head: dict[str, Any] = {"v": VERSION, "relay": settings.general.name}
        self.names = list(settings.elements)
        self.signals = list(settings.scheme.numbers)
        stages = {name: [each.stage_fields(k) for k in range(each.STAGES)] for name, each in settings.elements.items()}
        self.fragments = events.fragments(self.head, stages, self.signals)
        self.latched: dict[str, int] = {}
        """The elements that have tripped, in order, each with the last sample at which it was idle."""
        self.unlatched_by = {
            f"{name}.close": [self.names[element] for element in connections.elements]
            for name, connections in settings.scheme.breakers.items()
        }
        """For each breaker's close command, the elements whose latches it resets."""

    def event(self, kind: str, sample: int | None = None, history: History | None = None, **fields: Any) -> Event:
        """An event at this sample of this stream, or at the latest."""
        return Event(self.head, kind=kind, **fields, **self._moment(sample, history or self.history))

    @staticmethod
    def _moment(sample: int | None, history: History | None) -> dict[str, Any]:
        if history is None:
            return {"start_ns": 0, "sample": 0, "time_s": 0.0}
        sample = max(history.count - 1, history.first) if sample is None else sample
        return {"start_ns": history.start_ns, "sample": sample, "time_s": sample / history.rate_hz}

    def alarm(
        self, alarm: str, detail: str, sample: int | None = None, history: History | None = None, **fields: Any
    ) -> Event:
        return self.event("alarm", sample, history, alarm=alarm, detail=detail, count=1, **fields)

    def signal(self, number: int, state: bool, sample: int | None = None) -> Event:
        return self.assembled(events.SIGNAL, sample, 0, number, outputs.SIGNAL_ROSE if state else outputs.SIGNAL_FELL)

    def assembled(self, kind: int, sample: int | None, element: int, source: int, flags: int) -> Event:
        """An event of a kind that the sample path sends too."""
        fields: dict[str, Any] = {}
        for number in events.fragments_of(kind, element, source, flags, len(self.names)):
            fields |= self.fragments[number]
        return Event(fields, **self._moment(sample, self.history))

    def events_of(self, entry: Entry, panel: Panel) -> Iterator[Event]:
        if entry.flags & outputs.BAD_SAMPLE:
            yield self._bad_samples(entry, panel)
            return
        sample, flags, name = entry.sample, entry.flags, self.names[entry.element]
        if flags & outputs.UNDECIDED:
            yield self.alarm(*(_DECISION_FAILED if flags & outputs.FAILED else _DECISION_BLIND), sample, element=name)
            return
        if flags & (outputs.SIGNAL_ROSE | outputs.SIGNAL_FELL):
            yield self.signal(entry.source, bool(flags & outputs.SIGNAL_ROSE), sample)
        if flags & outputs.SIGNAL_ROSE:
            for element in self.unlatched_by.get(self.signals[entry.source], ()):
                self.latched.pop(element, None)
        if flags & outputs.FAILED:
            detail = "its step indexed out of range or raised an error; it is out of service until the next stream"
            yield self.alarm("element-failure", detail, sample, element=name)
        if flags & outputs.PICKUP:
            yield self.assembled(events.PICKUP, sample, entry.element, entry.source, flags)
        if flags & outputs.CONTROL:
            yield self.assembled(events.CONTROL, sample, entry.element, entry.source, flags)
        for bit, alarm in enumerate(panel.parts[entry.source].alarms if flags & outputs.ALARMS else ()):
            if flags >> outputs.ALARMS_AT + bit & 1:
                yield self.alarm(*alarm, sample, element=name)
        if flags & outputs.TRIP:
            self.latched[name] = entry.last_idle
            yield self.assembled(events.TRIP, sample, entry.element, entry.source, flags)
        if flags & outputs.DROPOUT:
            yield self.assembled(events.DROPOUT, sample, entry.element, entry.source, flags)

    def _bad_samples(self, entry: Entry, panel: Panel) -> Event:
        remote = bool(entry.flags & outputs.REMOTE)
        terminal = "remote" if remote else "local"
        if entry.flags & outputs.GAP:
            detail = gap_detail(terminal, entry.source, entry.last_idle)
            return self.alarm("gap", detail, entry.sample, terminal=terminal)
        channel = panel.monitors[remote].history.channels[entry.source]
        alarm, detail = monitors.ALARMS[entry.element]
        return self.alarm(alarm, detail.format(channel), entry.sample, channel=channel, terminal=terminal)

"""Python's work after the compiled stepping: events from the outbox, captures, locations and wiring alarms."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

from relay.elements import outputs
from relay.elements.location import fit
from relay.engine.captures import Captures, Job, Pending, Segment
from relay.engine.intake.history import History
from relay.engine.panel import Entry, Panel
from relay.engine.reporting import Reporter
from relay.engine.settings import Settings
from relay.engine.supervision.wiring import Supervisor
from streams.events import Event

_MAX_PENDING_SUPERVISORS = 4


class Attendant:
    """Reads a panel's outbox, and follows up what it asks for.

    With `submit`, locations are handed to it to be fitted elsewhere, and the owner calls `supervise` itself.
    """

    def __init__(self, settings: Settings, reporter: Reporter, submit: Callable[[Job], None] | None) -> None:
        self.reporter, self._submit = reporter, submit
        self.captures = Captures(settings.general.remote_wait_s)
        self.supervisors: deque[Supervisor] = deque(maxlen=_MAX_PENDING_SUPERVISORS)
        """The latest stream's comes last."""
        self._picked_at = [0] * len(settings.elements)

    def attend(
        self, panel: Panel, remote: History | None, until: int | None = None, earliest: int | None = None
    ) -> list[Event]:
        """The events of the outbox, and of the captures that are ready.

        With `until`, another thread is stepping: the outbox is read up to that entry.
        A capture's events fall no earlier than the sample `earliest`, which by default is the latest.
        """
        timed = [(entry.sample, event) for entry in panel.entries(until) for event in self._report(entry, panel)]
        if not self._submit:
            timed += [(event["sample"], event) for event in self.supervise()]
        for at, pending, segment, no_remote in self.captures.ready(remote):
            at = max(at, panel.history.count - 1 if earliest is None else earliest)
            timed += [(at, event) for event in self._locate(pending, segment, no_remote)]
        if self._submit:
            panel.wake_at(self.captures.due(len(panel.history.ring) // 8))
        else:
            panel.wake_at(min(self.captures.due(0), self.supervisors[-1].due))
        timed.sort(key=lambda each: each[0])
        return [event for _, event in timed]

    def supervise(self) -> list[Event]:
        """Alarms about the wiring. It is safe while another thread steps."""
        events = []
        for supervisor in (seen := list(self.supervisors)):
            for sample, name, doubt in supervisor.look():
                events.append(self.reporter.alarm("wiring", doubt, sample, supervisor.history, element=name))
            if supervisor is not seen[-1]:
                with suppress(ValueError):
                    self.supervisors.remove(supervisor)
        return events

    def _report(self, entry: Entry, panel: Panel) -> Iterator[Event]:
        if entry.flags & outputs.BAD_SAMPLE:
            return self.reporter.events_of(entry, panel)
        if entry.flags & outputs.PICKUP:
            self._picked_at[entry.element] = entry.sample
        wiring = panel.wirings[self.reporter.names[entry.element]]
        for capture in wiring.captures if entry.flags & (outputs.LOCATE | outputs.TRIP) else ():
            if capture.decide or not capture.locate:
                continue
            if capture.part is not None and wiring.parts[capture.part] is not panel.parts[entry.source]:
                continue
            if entry.flags & outputs.LOCATE:
                self.captures.open(capture, entry.element, panel.history, entry.sample)
            elif capture.after_every_trip:
                picked_at = self._picked_at[entry.element]
                self.captures.open_after_trip(capture, entry.element, panel.history, entry.sample, picked_at)
        return self.reporter.events_of(entry, panel)

    def _locate(self, pending: Pending, remote: Segment | None, no_remote: str | None) -> list[Event]:
        assert pending.capture.locate
        event = self.reporter.event("location", pending.last, element=self.reporter.names[pending.element])
        job = Job(event, pending.capture.locate, pending.local(), remote, no_remote, self.supervisors[-1])
        if self._submit:
            self._submit(job)
            return []
        return job.answer(fit(*job.arguments()))

"""Windows around a fault: waiting until both ends have sent them, and handing them to a locator."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from relay.elements.location import Capture, Location, Locator
from relay.engine.intake.channels import Inputs, inputs, remote_in_local
from relay.engine.intake.history import History
from relay.engine.intake.pairing import SAME_SAMPLE
from relay.engine.supervision.wiring import Supervisor
from relay.measurement.window import Window
from relay.schemes.gates import NEVER
from streams.events import Event

SEARCHED_S = 2.5
"""How far to either side a fault is looked for in the far end's samples, where its clock may be off."""
_SEARCHED_SAMPLES = 400_000
"""At a high rate the search is shorter, to bound the fit's time."""
SAME_FAULT_S = 1.0
"""A trip whose element picked up this soon after a location is taken to be for the same fault."""

Arguments = tuple[Locator, Window, Window | None, str | None]


@dataclass(frozen=True)
class Segment:
    """Samples that stay in their history until a locator's turn comes, since copying takes time."""

    history: History
    inputs: Inputs
    start: int
    stop: int
    origin: float
    """The sample, of this history, from which the window's time counts."""

    def window(self) -> Window:
        history = self.history
        start = max(self.start, history.oldest)
        columns = [history.channels.index(name) for name, _ in self.inputs]
        data = history.rows(start, max(self.stop, start))[:, columns] * np.array([gain for _, gain in self.inputs])
        return Window(data, history.rate_hz, (start - self.origin) / history.rate_hz)


@dataclass(frozen=True)
class FrontSegment(Segment):
    """A far end's segment that follows its front. If it holds none, a window as long is taken around the largest front
    in the rest of the history. Its time still counts from `origin`, so the locator sees the clocks' difference."""

    before: int = 0

    def window(self) -> Window:
        own = Segment(self.history, self.inputs, self.start, min(self.stop, self.history.count), self.origin)
        if (window := own.window()).has_front():
            return window
        reach = round(SEARCHED_S * self.history.rate_hz)
        stop = min(max(round(self.origin), self.history.oldest) + reach, self.history.count)
        first = max(min(round(self.origin), stop) - reach, self.history.oldest)
        parts = [
            replace(own, start=at, stop=min(at + _SEARCHED_SAMPLES, stop))
            for at in range(first, stop, _SEARCHED_SAMPLES)
        ]
        if not parts:
            return window
        _, at = max((size, part.start + at) for part in parts for size, at in [part.window().largest_change()])
        return replace(own, start=at - self.before, stop=min(at - self.before + self.stop - self.start, stop)).window()


@dataclass(frozen=True)
class Job:
    """A location still to be fitted, and the event that is waiting for it."""

    event: Event
    locate: Locator
    local: Segment
    remote: Segment | None
    no_remote: str | None
    supervisor: Supervisor

    def arguments(self) -> Arguments:
        return self.locate, self.local.window(), self.remote.window() if self.remote else None, self.no_remote

    def answer(self, location: Location) -> list[Event]:
        """The location event, after any alarm about the far end. The supervisor must have seen the window."""
        if doubt := self.supervisor.doubt(self.event["element"], int(self.local.origin), self.local.stop - 1):
            location = location.withheld(doubt)
        alarm = {"kind": "alarm", "alarm": "wiring", "detail": location.remote_doubt, "count": 1, "terminal": "remote"}
        answer = Event(self.event | location.fields())
        return [Event(self.event | alarm), answer] if location.remote_doubt else [answer]


@dataclass
class Pending:
    """A capture whose window is filling."""

    capture: Capture
    element: int
    history: History
    onset: int
    end: int
    give_up: int
    by_trip: bool = False
    """Whether a trip opened it. It gives way to a location that the logic asks for while it fills."""

    def local(self) -> Segment:
        start = self.onset - round(self.capture.before_s * self.history.rate_hz)
        return Segment(self.history, inputs(self.capture.local, self.history), start, self.last + 1, self.onset)

    @property
    def last(self) -> int:
        return min(self.end, self.history.count - 1)

    def remote(self, stream: History | None) -> tuple[Segment | None, str | None, bool]:
        """The remote segment, or why there is none; and whether waiting longer could change that."""
        if not self.capture.remote:
            return None, None, False
        local = self.local()
        if stream is None:
            shared = remote_in_local(self.capture.local, self.capture.remote, self.history)
            if shared:
                return Segment(self.history, shared, local.start, local.stop, self.onset), None, False
            return None, "no remote stream", True
        start, origin, end = (stream.sample_at(self.history, at) for at in (local.start, self.onset, self.last))
        if self.capture.seeks_front:
            before, end = round(origin - start), origin + self.capture.after_s * stream.rate_hz
            sought = FrontSegment(stream, inputs(self.capture.remote, stream), round(start), round(end), origin, before)
            return sought, None, stream.count < end and not stream.ended
        if self.capture.any_clock:
            reach = min(SEARCHED_S * stream.rate_hz, _SEARCHED_SAMPLES)
            if abs(end - stream.count) > 2 * SEARCHED_S * stream.rate_hz:
                # The clocks are so far apart that the samples' arrival is the better guide.
                origin = stream.count - (end - origin)
            elif stream.count < end and not stream.ended:
                return None, "the remote stream is late", True
            first, stop = max(round(origin - reach), stream.oldest), min(round(origin + reach), stream.count)
            if first < stop:
                return Segment(stream, inputs(self.capture.remote, stream), first, stop, origin), None, False
        stop = min(math.floor(end + SAME_SAMPLE) + 1, stream.count)
        if stop <= end - 1 + SAME_SAMPLE and (not stream.ended or stop <= start):
            return None, "the remote stream is late", True
        if max(start, stream.oldest) >= stop:
            return None, "the remote stream doesn't cover the fault", False
        first = math.ceil(start - SAME_SAMPLE)
        return Segment(stream, inputs(self.capture.remote, stream), first, stop, origin), None, False


class Captures:
    """The captures that are pending."""

    def __init__(self, remote_wait_s: float) -> None:
        self.pending: list[Pending] = []
        self._remote_wait_s = remote_wait_s
        self._located: dict[int, tuple[History | None, int]] = {}

    def open(self, capture: Capture, element: int, history: History, sample: int) -> None:
        """For a logic that has raised `locate`."""
        self._located[element] = history, sample
        self.pending = [
            each
            for each in self.pending
            if not ((each.by_trip or capture.seeks_front) and each.element == element and sample <= each.end)
        ]
        self._open(capture, element, history, sample, by_trip=False)

    def open_after_trip(self, capture: Capture, element: int, history: History, sample: int, picked_at: int) -> None:
        """Open a capture for a trip, unless the fault was already located since the element's last pickup or shortly
        before it."""
        stream, located_at = self._located.get(element, (None, 0))
        if stream is not history or located_at < picked_at - SAME_FAULT_S * history.rate_hz:
            self._open(capture, element, history, sample, by_trip=True)
            self._located[element] = history, sample

    def _open(self, capture: Capture, element: int, history: History, sample: int, by_trip: bool) -> None:
        end = sample + round(capture.after_s * history.rate_hz)
        give_up = end + round(self._remote_wait_s * history.rate_hz)
        self.pending.append(Pending(capture, element, history, onset=sample, end=end, give_up=give_up, by_trip=by_trip))

    def cut_short(self, patient: bool) -> None:
        """Make do with the samples at hand. If patient, some may still wait for the remote end."""
        for pending in self.pending:
            pending.end = pending.last
            pending.give_up = NEVER if patient else pending.end

    def ready(self, far: History | None) -> Iterator[tuple[int, Pending, Segment | None, str | None]]:
        """Take out those that are complete or can wait no longer, each with the sample that freed it."""
        looked_at, self.pending = self.pending, []
        for pending in looked_at:
            count = pending.history.count
            if pending.end < count:
                remote, no_remote, may_come = pending.remote(far)
                if (at := pending.give_up if may_come else pending.end) < count:
                    yield at, pending, remote, no_remote
                    continue
            self.pending.append(pending)

    def due(self, slack: int) -> int:
        """The sample after which to look again: the earliest deadline, plus `slack`."""
        ends = (each.end if each.end >= each.history.count else each.give_up for each in self.pending)
        return min(min(ends, default=NEVER) + slack, NEVER)

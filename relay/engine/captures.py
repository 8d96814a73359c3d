"""Windows around a fault: waiting until both ends have sent them, and handing them to a locator."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from relay.elements.base import Survey, resolve
from relay.elements.location import Location, Window
from relay.engine.history import Excerpt, History, Inputs
from streams.errors import InputError
from streams.events import Event

REMOTE_SUFFIX = "@remote"
"""Marks, in a fault record, a channel of the remote stream whose name the local one also uses."""

Locator = Callable[[Window, Window | None, str | None], Location]
Arguments = tuple[Locator, Window, Window | None, str | None]


@dataclass(frozen=True)
class Job:
    """A location still to be fitted, and the event that is waiting for it."""

    event: Event
    locate: Locator
    local: Excerpt
    remote: Excerpt | None
    no_remote: str | None

    def arguments(self) -> Arguments:
        return self.locate, self.local.window(), self.remote.window() if self.remote else None, self.no_remote

    def answer(self, location: Location) -> Event:
        return Event(self.event | location.fields())


def fit(locate: Locator, local: Window, remote: Window | None, no_remote: str | None) -> Location:
    """A locator's answer. Samples can be anything, and a fit that breaks down on them must not stop the protection."""
    try:
        with np.errstate(all="ignore"):
            location = locate(local, remote, no_remote)
    except (ArithmeticError, ValueError, IndexError) as error:
        logging.getLogger(__name__).debug("fit failed", exc_info=True)
        return Location("none", reason=f"the fit broke down on these samples ({type(error).__name__})")
    if location.distance_km is not None and not math.isfinite(location.distance_km + (location.uncertainty_km or 0)):
        return Location(location.method, reason="the fit broke down on these samples")
    return location


@dataclass
class Pending:
    """A survey whose window is filling."""

    survey: Survey
    number: int
    history: History
    onset: int
    end: int
    give_up: int

    def local(self) -> Excerpt:
        start = self.onset - round(self.survey.before_s * self.history.rate_hz)
        return Excerpt(self.history, inputs(self.survey.local, self.history), start, self.last + 1, self.onset)

    @property
    def last(self) -> int:
        return min(self.end, self.history.count - 1)

    def remote(self, stream: History | None) -> tuple[Excerpt | None, str | None, bool]:
        """The remote excerpt, or why there is none; and whether waiting longer could change that."""
        if not self.survey.remote:
            return None, None, False
        local = self.local()
        if stream is None:
            shared = remote_in_local(self.survey, self.history)
            if shared:
                return Excerpt(self.history, shared, local.start, local.stop, self.onset), None, False
            return None, "no remote stream", True
        start, origin, end = (stream.sample_at(self.history, at) for at in (local.start, self.onset, self.last))
        stop = min(math.floor(end + 1e-6) + 1, stream.count)
        if stop <= end - 1 + 1e-6 and (not stream.ended or stop <= start):
            return None, "the remote stream is late", True
        if max(start, stream.oldest) >= stop:
            return None, "the remote stream doesn't cover the fault", False
        return Excerpt(stream, inputs(self.survey.remote, stream), math.ceil(start - 1e-6), stop, origin), None, False


def inputs(wanted: Sequence[tuple[str, float]], history: History) -> Inputs:
    found = ((resolve(name, history.channels), gain) for name, gain in wanted)
    return tuple((name, sign * gain) for (name, sign), gain in found)


def remote_in_local(survey: Survey, history: History) -> Inputs | None:
    """The remote channels, if the local stream carries them. An end is never compared with itself."""
    own = {name for name, _ in inputs(survey.local, history)}
    marked = [
        (name + REMOTE_SUFFIX if name.removeprefix("-") + REMOTE_SUFFIX in history.channels else name, gain)
        for name, gain in survey.remote
    ]
    try:
        found = inputs(marked, history)
    except InputError:
        return None
    return None if any(name in own for name, _ in found) else found

"""The events that wait to be journalled. A flood of signals must not push a trip out of them."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from relay.schemes.breakers.settings import COMMANDS
from streams.events import Event

MAX_WAITING = 20_000
"""So many minor events may wait. The others have as much room again to themselves."""
CHATTER_CHANGES = 50
"""A signal starts to chatter once it has changed more often than this within CHATTER_S."""
CHATTER_S = 1.0
QUIET_S = 0.5
"""It is journalled again after a pause this long. Both times are the stream's own."""
_SETTLED_NS = 10**9
"""A chattering signal's latest change is journalled once no other has come for this long."""
_NAMED = 3

Logged = tuple[int, Event]
"""An event, after the time at which it was published."""


def is_minor(event: Event) -> bool:
    """A breaker's commands are signals too, but matter as much as a trip."""
    if event["kind"] == "signal":
        owner, _, signal = event["signal"].rpartition(".")
        return not (owner and signal in COMMANDS)
    return event["kind"] in ("pickup", "dropout", "control")


@dataclass
class _Run:
    """One signal's changes since its last pause."""

    start_ns: int
    first_s: float
    last_s: float
    count: int = 0
    held: Logged | None = None


class Backlog:
    """One thread adds, and another takes."""

    def __init__(self) -> None:
        self._minor: deque[Logged] = deque()
        self._major: deque[Logged] = deque()
        self._runs: dict[str, _Run] = {}
        self._lost = self._chattered = 0
        self._told = 0, 0
        self._chattering: dict[str, None] = {}

    def add(self, logged: Logged) -> None:
        waiting = self._minor if is_minor(logged[1]) else self._major
        if len(waiting) < MAX_WAITING:
            waiting.append(logged)
        else:
            self._lost += 1

    def take(self, now_ns: int, is_last: bool) -> list[Logged]:
        taken = [self._major.popleft() for _ in range(len(self._major))]
        for _ in range(len(self._minor)):
            taken += self._unless_chattering(self._minor.popleft())
        for run in self._runs.values():
            if run.held and (is_last or now_ns - run.held[0] > _SETTLED_NS):
                taken.append(run.held)
                run.held = None
        return taken

    def losses(self) -> Iterator[str]:
        """What has been left out since the last call, with the run's totals."""
        (told_lost, told_chattered), self._told = self._told, (self._lost, self._chattered)
        if self._told[0] > told_lost:
            yield f"the journal can't keep up, and has lost {self._told[0]} events so far"
        if self._told[1] > told_chattered:
            names = list(self._chattering)
            more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
            named = ", ".join(names[:_NAMED]) + more
            yield f"the journal has left out {self._told[1]} changes so far, since these chatter: {named}"

    def _unless_chattering(self, logged: Logged) -> list[Logged]:
        event = logged[1]
        name, time_s = event.get("signal") or event["element"], event["time_s"]
        run, due = self._runs.get(name), []
        if run is None or _is_over(run, event):
            due = [run.held] if run and run.held else []
            run = self._runs[name] = _Run(event["start_ns"], time_s, time_s)
        run.count, run.last_s = run.count + 1, time_s
        if run.count <= CHATTER_CHANGES:
            return [*due, logged]
        self._chattered += run.held is not None
        run.held, self._chattering[name] = logged, None
        return due


def _is_over(run: _Run, event: Event) -> bool:
    """A run that is too slow to be chatter is counted afresh."""
    is_slow = run.count <= CHATTER_CHANGES and event["time_s"] - run.first_s > CHATTER_S
    return bool(is_slow or event["start_ns"] != run.start_ns or event["time_s"] - run.last_s > QUIET_S)

"""A journal's events, grouped into shots. A shot runs from a fault's pickup to the breaker's reclosure or lockout."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from streams.events import Event

_TRIPS = {"trip_a", "trip_b", "trip_c"}


@dataclass
class Shot:
    breaker: str
    events: list[Event]
    outcome: str = "unfinished"
    """It becomes `reclosed` or `locked out`."""
    commands: set[str] = field(default_factory=set)
    """The breaker's signals that this shot has raised, and that are still on."""

    @property
    def is_over(self) -> bool:
        return self.outcome != "unfinished" and not self.commands & _TRIPS

    def awaits(self, event: Event) -> bool:
        """Whether an event ends what began in this shot: a command's fall, or an element's location or dropout."""
        if event.kind == "signal":
            return not event["state"] and _command(event, self.breaker) in self.commands
        own_kinds = [each.kind for each in self.events if each.element == event.element]
        return event.kind in ("location", "dropout") and own_kinds.count("pickup") > own_kinds.count(event.kind)

    def add(self, event: Event) -> None:
        self.events.append(event)
        if not (command := _command(event, self.breaker)):
            return
        if event["state"]:
            self.commands.add(command)
            self.outcome = {"close": "reclosed", "lockout": "locked out"}.get(command, self.outcome)
        else:
            self.commands.discard(command)


def shots(events: Iterable[Event]) -> list[Shot]:
    """The shots of every breaker, in the order in which they began."""
    streams: dict[tuple[int, int], list[Event]] = defaultdict(list)
    for event in events:
        streams[event.get("run", 0), event.start_ns].append(event)
    found: list[Shot] = []
    for stream in streams.values():
        # A location is published once its fit is done, which may be after the next shot has begun.
        stream.sort(key=lambda event: event.sample)
        breakers = dict.fromkeys(each["signal"].rpartition(".")[0] for each in stream if each.kind == "signal")
        own = [shot for breaker in breakers for shot in _shots_of(breaker, stream)]
        found += sorted(own, key=lambda shot: shot.events[0].sample)
    return found


def _shots_of(breaker: str, stream: list[Event]) -> list[Shot]:
    begun: list[Shot] = []
    # Between shots: the pickups and trips of the elements that have not dropped out
    standing: list[Event] = []
    for event in stream:
        waiting = next((shot for shot in reversed(begun[-2:]) if shot.awaits(event)), None)
        has_picked_up_again = any(each.element == event.element for each in standing)
        if waiting and not has_picked_up_again:
            waiting.add(event)
        elif begun and not begun[-1].is_over:
            begun[-1].add(event)
        elif _command(event, breaker) in _TRIPS and event["state"]:
            begun.append(Shot(breaker, standing))
            begun[-1].add(event)
            standing = []
        elif event.kind == "dropout":
            standing = [each for each in standing if each.element != event.element]
        elif event.kind in ("pickup", "trip", "location"):
            standing.append(event)
    return begun


def _command(event: Event, breaker: str) -> str | None:
    """The name of this breaker's signal, if the event is a change of one."""
    owner, _, command = event.get("signal", "").rpartition(".")
    return command if owner == breaker else None

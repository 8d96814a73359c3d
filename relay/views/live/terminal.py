"""The terminal monitor: a live view on a terminal, and plain or JSON lines anywhere else."""

import json
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from relay.views import words
from streams.events import Event

_TONES = {True: "green", None: "yellow", False: "bold red"}
_STATES = {"healthy": "green", "tripped": "bold red", "failed": "bold red"}
_STYLES = {"trip": "bold red", "location": "bold cyan", "alarm": "yellow"}


class Monitor:
    def __init__(self, earlier: Iterable[Event] = ()) -> None:
        self._status: Event | None = None
        self._heard_at = 0.0
        self._events: deque[Event] = deque(earlier, maxlen=12)
        self._envelope: dict[str, list[float]] = {}

    def show(self, event: Event) -> None:
        self._heard_at = time.monotonic()
        if event.kind == "status":
            if self._status and self._status.run != event.run:
                self._envelope = {}
            self._status, self._envelope = event, event["envelope"] or self._envelope
        else:
            self._events.append(event)

    def __rich__(self) -> RenderableType:
        status = self._status
        health, good = words.health(status, time.monotonic() - self._heard_at)
        if status is None:
            return Text(health, _TONES[good])
        name = words.printable(status["relay"])
        head = Text.assemble((name, "bold"), "   ", (health, _TONES[good]), "   ", words.figures(status))
        elements = Table("element", "state", "signals", "values", box=None, header_style="dim", pad_edge=False)
        for name, values in status["values"].items():
            state = words.state(status, name)
            raised = words.current_signals(status, name)
            shown = ", ".join(words.values(values))
            elements.add_row(
                Text(words.printable(name)),
                Text(state, _STATES.get(state, "yellow")),
                Text(words.printable(" ".join(raised)), "yellow"),
                Text(words.printable(shown), no_wrap=True),
            )
        channels = Table("channel", "min", "max", box=None, header_style="dim", pad_edge=False)
        for name, (low, high) in list(self._envelope.items())[: max(14 - len(status["values"]), 0)]:
            channels.add_row(Text(words.printable(name)), f"{low:>12,.1f}", f"{high:>12,.1f}")
        events = (
            Text(words.line(event), _STYLES.get(event.kind, ""))
            if event.run == status.run
            else Text(f"{words.line(event)}  (before the relay's restart)", "dim")
            for event in self._events.copy()
        )
        logic = Text("  ").join(
            Text(f"{'●' if on else '○'} {words.printable(name)}", "bold yellow" if on else "dim")
            for name, on in words.equations(status).items()
        )
        breakers = (
            Text(
                words.printable(f"{each['name']}: {each['state']}   ") + "  ".join(map(" ".join, each["poles"].items()))
            )
            for each in words.breakers(status)
        )
        return Group(head, "", elements, *breakers, logic, channels, "", *events)


@contextmanager
def monitor(as_json: bool, earlier: Callable[[], Iterable[Event]] = tuple) -> Iterator[Callable[[Event], None]]:
    """Something to hand each event to. The live view begins with the events of `earlier` runs."""
    if as_json:
        yield lambda event: print(json.dumps(event), flush=True)
    elif sys.stdout.isatty():
        view = Monitor(earlier())
        with Live(view, console=Console(), refresh_per_second=8):
            yield view.show
    else:
        yield lambda event: print(words.line(event), flush=True) if event.kind != "status" else None

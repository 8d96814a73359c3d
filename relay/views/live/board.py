"""What the web monitor knows of a relay, gathered as any subscriber gathers it."""

import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any

from relay.views import words
from streams import sockets
from streams.events import Event
from streams.subscriber import Subscriber, request

_EVENTS = 200
_ENVELOPES = 60
"""Six seconds of statuses."""
_CHANNELS = 24
_ASKING_S = 1.0
"""How often the relay is asked for its lines and its fault records."""
_RETRY_S = 10.0
"""The relay is asked this often while its control socket does not answer."""


def _is_locating(status: Event, element: str) -> bool:
    return bool(status.get("locating")) and element in (*status["picked"], *status["latched"])


def earlier_events(control: str | None, keys: sockets.Keys) -> list[Event]:
    """The journal's latest events from before the relay was last started, if the relay answers."""
    with suppress(TimeoutError):
        if control:
            return [Event(each) for each in request({"command": "history"}, control, keys, 1.0).get("events", [])]
    return []


class Board:
    def __init__(self, events: str, control: str | None, keys: sockets.Keys) -> None:
        self._subscriber, self._control, self._keys = Subscriber(events, control, keys=keys), control, keys
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._status: Event | None = None
        self._start_ns = 0
        self._heard_at = self._ask_at = 0.0
        self._events: deque[Event] = deque(maxlen=_EVENTS)
        self._run: int | None = None
        self._has_history = False
        self._envelopes: deque[dict[str, list[float]]] = deque(maxlen=_ENVELOPES)
        self._levels: deque[dict[str, list[float]]] = deque(maxlen=_ENVELOPES)
        self._units: dict[str, str] = {}
        self._phasors: dict[str, list[float]] = {}
        self._locations: dict[str, Event] = {}
        self._poles: dict[str, str] = {}
        self.described: dict[str, Any] = {"lengths_km": {}, "records": []}
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def ask(self, command: str) -> Event:
        if self._control is None:
            raise TimeoutError("the relay's control socket is not known; give --control")
        return request({"command": command}, self._control, self._keys, 1.0)

    def close(self) -> None:
        self._closing.set()
        self._thread.join(0.5)

    def _follow(self) -> None:
        with self._subscriber:
            while not self._closing.is_set():
                if (event := self._subscriber.get(0.1)) and event.kind != "ack":
                    with self._lock:
                        self._note(event)
                    if self._heard_at > self._ask_at:
                        self._ask_about_relay()

    def _ask_about_relay(self) -> None:
        self._ask_at = self._heard_at + _RETRY_S
        with suppress(TimeoutError):
            self.described |= self.ask("describe")
            if not self._has_history:
                self._add_history([Event(each) for each in self.ask("history").get("events", [])])
            self._ask_at = self._heard_at + _ASKING_S

    def _add_history(self, earlier: list[Event]) -> None:
        with self._lock:
            known = {(each.run, each.seq): each for each in [*earlier, *self._events]}
            self._events = deque((known[key] for key in sorted(known)), maxlen=_EVENTS)
            self._has_history = True

    def _begin_run(self, run: int) -> None:
        """The relay has been started again, so nothing that it measured before is current."""
        self._run, self._status, self._has_history, self._ask_at = run, None, False, 0.0
        for stale in (self._envelopes, self._levels, self._locations, self._poles):
            stale.clear()
        self._units, self._phasors = {}, {}

    def _note(self, event: Event) -> None:
        self._heard_at = time.monotonic()
        if event.run != self._run:
            self._begin_run(event.run)
        # A slow fit may answer for a stream that another has replaced.
        self._start_ns = self._start_ns if event.kind == "location" else event.start_ns
        if event.kind == "status":
            self._status = event
            if event["envelope"]:
                self._envelopes.append(dict(list(event["envelope"].items())[:_CHANNELS]))
                self._levels.append(event.get("rms", {}))
                self._units, self._phasors = event.get("units", {}), event.get("phasors", {})
            return
        if event.kind == "reset":
            self._locations.clear()
            self._poles.clear()
        if event.poles:
            self._poles[event.element] = event.poles
        if event.kind == "location" and event.start_ns == self._start_ns:
            self._locations[event.element] = event
        self._events.append(event)

    def state(self) -> dict[str, Any]:
        """For the page. Times in nanoseconds are past what JavaScript counts exactly, so they go as text."""
        with self._lock:
            status, events, envelopes = self._status, list(self._events), list(self._envelopes)
            locations, poles = dict(self._locations), dict(self._poles)
            levels, units, phasors = list(self._levels), self._units, self._phasors
        health, good = words.health(status, time.monotonic() - self._heard_at)
        state = {
            "health": health,
            "good": good,
            "run": str(self._run),
            "events": [
                {key: event.get(key) for key in ("kind", "element", "time_s", "seq")}
                | {"run": str(event.run), "start_ns": str(event.start_ns), "detail": words.detail(event)}
                | {"time_of_day": words.time_of_day(event), "earlier": event.run != self._run}
                for event in events
            ],
            "missed": self._subscriber.missed,
            "envelopes": {name: [each.get(name) for each in envelopes] for name in (envelopes or [{}])[-1]},
            "rms": {
                name: [each.get(name) for each in levels]
                for name in (envelopes or [{}])[-1]
                if sum(name in each for each in levels) > len(levels) / 4
            },
            "units": units,
            "phasors": dict(list(phasors.items())[:_CHANNELS]),
            "lines": [
                {"element": name, "length_km": length_km, "faulted": poles.get(name, "")}
                | self.described.get("lines", {}).get(name, {})
                | ({"text": words.detail(found)} if (found := locations.get(name)) else {})
                | ({"text": "locating"} if not found and status and _is_locating(status, name) else {})
                | {key: found and found.get(key) for key in ("distance_km", "uncertainty_km")}
                for name, length_km in self.described["lengths_km"].items()
            ],
            "records": self.described["records"][::-1],
            "elements": [],
            "breakers": words.breakers(status) if status else [],
            "equations": list(words.equations(status).items()) if status else [],
        }
        if status:
            state["elements"] = [
                {
                    "name": name,
                    "state": words.state(status, name),
                    "values": values,
                    "raised": words.current_signals(status, name),
                }
                | {"text": ", ".join(words.values({key: each for key, each in values.items() if key != "timer"}))}
                for name, values in status["values"].items()
            ]
            state |= {"relay": status["relay"], "figures": words.figures(status)}
        return state

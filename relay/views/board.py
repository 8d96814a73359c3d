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

_EVENTS, _ENVELOPES, _CHANNELS = 200, 60, 24


def _is_locating(status: Event, element: str) -> bool:
    return bool(status.get("locating")) and element in (*status["picked"], *status["latched"])


class Board:
    def __init__(self, events: str, control: str | None, keys: sockets.Keys) -> None:
        self._subscriber, self._control, self._keys = Subscriber(events, control, keys=keys), control, keys
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._status: Event | None = None
        self._start_ns = 0
        self._heard_at = self._described_at = 0.0
        self._events: deque[Event] = deque(maxlen=_EVENTS)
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
                    if self._heard_at > self._described_at + 1:
                        self._described_at = self._heard_at + 10
                        with suppress(TimeoutError):
                            self.described |= self.ask("describe")
                            self._described_at = self._heard_at

    def _note(self, event: Event) -> None:
        self._heard_at = time.monotonic()
        # A slow fit may answer for a stream that another has replaced.
        self._start_ns = self._start_ns if event.kind == "location" else event.start_ns
        if event.kind == "status":
            self._status = event
            if event["envelope"]:
                self._envelopes.append(dict(list(event["envelope"].items())[:_CHANNELS]))
                self._levels.append(event.get("rms", {}))
                self._units, self._phasors = event.get("units", {}), event.get("phasors", {})
            return
        if event.kind == "reset" or (self._events and self._events[-1].run != event.run):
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
            "events": [
                {key: event.get(key) for key in ("kind", "element", "time_s", "seq")}
                | {"run": str(event.run), "start_ns": str(event.start_ns), "detail": words.detail(event)}
                | {"time_of_day": words.time_of_day(event)}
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
                    "raised": words.raised(status, name),
                }
                | {"text": ", ".join(words.values({key: each for key, each in values.items() if key != "timer"}))}
                for name, values in status["values"].items()
            ]
            state |= {"relay": status["relay"], "figures": words.figures(status)}
        return state

"""The bridge: a gateway in a process of its own, which publishes its blocks to a relay and follows the relay's trips
and signals."""

import math
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import zmq

from streams import sockets, wire
from streams.errors import InputError, nearest
from streams.events import SIGNAL_REQUEST
from streams.gateways.gateway import Gateway, exchange
from streams.jit import bind
from streams.publisher import Publisher

_GONE_S = 2.0
"""A running relay sends several statuses a second, so it is gone after this long without an event."""
_LOOK_S = 0.05
"""The bridge looks for problems, and for a request to stop, this often."""
_BACKLOG = 50_000
"""This many blocks may wait for the relay."""
_LINGER_S = 0.2
"""At exit, the last blocks get this long to reach the relay."""


class Bridge:
    """Opens its sockets when it is made, and `serve` runs it until `stop`. `say` is given each warning."""

    def __init__(
        self, gateway: Gateway, samples: str, events: str, say: Callable[[str], None], keys: sockets.Keys = None
    ) -> None:
        self._gateway, self._endpoint, self._say = gateway, events, say
        self._signals: dict[str, bool] = {}
        self._latched: set[str] = set()
        self._on_joining: Callable[[], None] | None = None
        self._run, self._running = None, True
        self._exchange = bind(exchange, gateway.state, self._outputs())
        with ExitStack() as cleanup:
            gateway.open(cleanup)
            self._publisher = Publisher(samples, keys=keys, lossless=False, backlog=_BACKLOG)
            cleanup.callback(self._publisher.close, _LINGER_S)
            self._events = cleanup.enter_context(sockets.connect(zmq.SUB, events, keys))
            for topic in ("trip", "reset", "signal", "status", *(SIGNAL_REQUEST + name for name in gateway.signals)):
                self._events.subscribe(topic)
            self._cleanup = cleanup.pop_all()
        self._heard_at = time.monotonic()

    def wait(self, timeout_s: float, later: Callable[[], None] | None = None) -> bool:
        """Whether a relay takes the samples within this time. If none does, `later` is called once one does."""
        joined = self._publisher.wait(timeout_s)
        self._on_joining = None if joined else later
        return joined

    def stop(self) -> None:
        self._running = False

    def serve(self) -> dict[str, int]:
        """Returns what it has counted."""
        gateway, look_at, outputs = self._gateway, 0.0, self._outputs()
        with self._cleanup:
            while self._running:
                watched: list[Any] = [self._events, *gateway.descriptors]
                wait_ms = math.ceil(max(min(gateway.due_s(), _LOOK_S), 0) * 1000)
                if self._events in dict(zmq.zmq_poll([(each, int(zmq.POLLIN)) for each in watched], wait_ms)):
                    self._hear()
                    outputs = self._outputs()
                self._exchange(gateway.state, outputs)
                while block := gateway.next_block():
                    self._publisher.send(block)
                if (now := time.monotonic()) >= look_at:
                    look_at = now + _LOOK_S
                    self._look(now)
            for _, text in gateway.complaints(math.inf):
                self._say(text)
        return gateway.counts()

    def _outputs(self) -> np.ndarray:
        trips = [name in self._latched for name in self._gateway.elements]
        return np.array(trips + [self._signals.get(name, False) for name in self._gateway.signals], bool)

    def _look(self, now: float) -> None:
        if self._on_joining and self._publisher.wait(0):
            self._on_joining()
            self._on_joining = None
        for _, text in self._gateway.complaints(now):
            self._say(text)
        if (self._gateway.elements or self._gateway.signals) and now - self._heard_at > _GONE_S:
            self._heard_at = math.inf
            self._say(f"no relay at {self._endpoint}; the outputs stay as they are")

    def _hear(self) -> None:
        """A status repeats every state, so an event that was missed is made good within a tenth of a second."""
        with suppress(InputError):
            event = wire.unpack(self._events.recv_multipart()[-1], max_map=1 << 16)
            self._heard_at = time.monotonic()
            if event.get("kind") == "trip":
                self._latched.add(event["element"])
            elif event.get("kind") == "signal":
                self._signals[event["signal"]] = event["state"]
            elif event.get("kind") == "reset":
                self._latched.clear()
            elif event.get("kind") == "status":
                self._take_status(event)

    def _take_status(self, status: dict[str, Any]) -> None:
        self._latched, self._signals = set(status["latched"]), status.get("signals", {})
        if status["run"] != self._run:
            self._run = status["run"]
            for text in unknown_outputs(self._gateway, status["values"], self._signals):
                self._say(text)


def unknown_outputs(gateway: Gateway, elements: Collection[str], signals: Collection[str]) -> Iterator[str]:
    """A message for each output that a relay with these elements and signals lacks."""
    for name in gateway.elements:
        if name not in elements:
            advice = "it is a signal, so list it in outputs.signals" if name in signals else nearest(name, elements)
            yield f"outputs.elements: the relay has no {name!r}; {advice}"
    for name in gateway.signals:
        if name not in signals:
            yield f"outputs.signals: the relay has no {name!r}; {nearest(name, signals)}"

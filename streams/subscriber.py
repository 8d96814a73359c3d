"""The clients' side of a relay's events and control sockets."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, Self

import msgpack
import zmq

from streams import endpoints, sockets, wire
from streams.errors import InputError
from streams.events import SIGNAL_REQUEST, Event


def request(
    command: dict[str, Any], endpoint: str = endpoints.CONTROL, keys: sockets.Keys = None, timeout_s: float = 2.0
) -> Event:
    """One question to a relay's control socket, and its answer. Raises TimeoutError if none comes."""
    with sockets.connect(zmq.REQ, endpoint, keys) as socket:
        socket.send(msgpack.packb(command))
        if not socket.poll(round(timeout_s * 1000)):
            raise TimeoutError(f"no relay answers at {endpoint}; check that it runs, and whether it needs --keys")
        return Event(msgpack.unpackb(socket.recv()))


_ATTEMPTS = 5
"""A busy relay can be slow to answer; one that stays silent this many times is gone."""


class Subscriber:
    """Yields a relay's events. Given the control socket, it fetches any that it missed: each comes once, in order.

    The relay also publishes the changes of the elements' `signals` that are named here.
    """

    def __init__(
        self,
        events: str = endpoints.EVENTS,
        control: str | None = None,
        *,
        keys: sockets.Keys = None,
        signals: Iterable[str] = (),
    ) -> None:
        self._socket = sockets.connect(zmq.SUB, events, keys, subscribe=b"")
        for name in signals:
            self._socket.subscribe(SIGNAL_REQUEST + name)
        self._control = endpoints.control_beside(events, control)
        self._keys = keys
        self._run: int | None = None
        self._seq = 0
        self._ready: deque[Event] = deque()

    def get(self, timeout_s: float | None = None) -> Event | None:
        """The next event, or None if the time runs out."""
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        while not self._ready:
            if not sockets.poll(self._socket, None if deadline is None else deadline - time.monotonic()):
                return None
            try:
                event = Event(wire.unpack(self._socket.recv_multipart()[-1], max_map=1 << 16))
            except InputError:
                continue
            if {"kind", "run", "seq"} <= event.keys():
                self._accept(event)
        return self._ready.popleft()

    def _accept(self, event: Event) -> None:
        if event.run != self._run:
            if self._run is not None:
                self._catch_up(None)
            self._run, self._seq = event.run, 0
        unnumbered = event.kind in ("status", "ack")
        before = event.seq if unnumbered else event.seq - 1
        if before > self._seq:
            self._catch_up(before)
        if unnumbered or event.seq > self._seq:
            self._ready.append(event)
            self._seq = max(self._seq, event.seq)

    def _catch_up(self, until: int | None) -> None:
        """Fetch the present run's events up to a number, or to its end, and own up to any that can't be had."""
        more, attempts = self._control is not None, _ATTEMPTS
        while more and (until is None or self._seq < until):
            try:
                reply = request(
                    {"command": "events", "after": self._seq, "run": self._run}, str(self._control), self._keys
                )
            except TimeoutError:
                attempts -= 1
                more = attempts > 0
                continue
            fetched = [Event(each) for each in reply.get("events", []) if until is None or each["seq"] <= until]
            for event in fetched:
                self._note_missed(event.seq - 1)
                self._ready.append(event)
                self._seq = event.seq
            more = bool(fetched and reply.get("more"))
        if until is not None:
            self._note_missed(until)

    def _note_missed(self, until: int) -> None:
        if until > self._seq:
            self.missed += until - self._seq
            self._seq = until

    missed = 0
    """How many events could not be fetched."""

    def __iter__(self) -> Iterator[Event]:
        while event := self.get():
            yield event

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

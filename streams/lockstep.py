"""Stepping a simulator and a live relay in turn, so that a closed loop gives the same result on every run."""

import time
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import replace
from typing import Self

from streams import endpoints, sockets
from streams.block import Block
from streams.errors import InputError
from streams.events import Event
from streams.publisher import Publisher
from streams.subscriber import Subscriber


class Lockstep:
    """Sends blocks to a relay and waits for each one's `ack`. Raises TimeoutError if the relay is silent for
    `timeout_s`. The changes of the elements' `signals` come as events too."""

    def __init__(
        self,
        samples: str = endpoints.SAMPLES,
        events: str = endpoints.EVENTS,
        *,
        keys: sockets.Keys = None,
        timeout_s: float = 10.0,
        signals: Collection[str] = (),
    ) -> None:
        self._events, self._timeout_s = events, timeout_s
        with ExitStack() as cleanup:
            self._publisher = Publisher(samples, keys=keys)
            cleanup.callback(self._publisher.close, 1.0)
            self._subscriber = cleanup.enter_context(Subscriber(events, keys=keys, signals=signals))
            if not self._publisher.wait(timeout_s):
                raise TimeoutError(f"no relay takes samples at {samples}")
            # A status shows that the subscription has reached the relay, so that no ack can be lost.
            self.status = self.until("status")[-1]
            """The relay's status before the first block."""
            if signals:
                # The relay takes up requests before it makes a status, so the next one follows them all.
                self.status = self.until("status")[-1]
            self._cleanup = cleanup.pop_all()

    def step(self, block: Block) -> list[Event]:
        """Every pickup, trip and signal that this block decides, and any other event that came meanwhile."""
        self._publisher.send(replace(block, ack=True))
        heard: list[Event] = []
        while True:
            *events, ack = self.until("ack")
            heard += [event for event in events if event.kind != "status"]
            if (ack.start_ns, ack.sample) == (block.start_ns, block.index + len(block.data) - 1):
                return heard

    def until(self, kind: str) -> list[Event]:
        """The events up to the next one of this kind, which comes last."""
        heard, deadline = [], time.monotonic() + self._timeout_s
        while event := self._subscriber.get(max(deadline - time.monotonic(), 0)):
            heard.append(event)
            if event.kind == kind:
                return heard
            if kind == "ack" and event.alarm == "refused":
                raise InputError(event.detail)
        raise TimeoutError(f"no {kind} has come from the relay at {self._events} for {self._timeout_s:g} s")

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

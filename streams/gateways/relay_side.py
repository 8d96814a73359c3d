"""What every bridge does towards the relay: publishing its blocks, and following its trips and signals."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import zmq

from streams import sockets, wire
from streams.block import Block
from streams.errors import InputError, nearest
from streams.events import SIGNAL_REQUEST
from streams.gateways.settings import Sent
from streams.publisher import Publisher

_QUIET_S = 1.0
"""A warning of one kind is repeated no sooner than this."""
_GONE_S = 2.0
_RATE_WINDOW_S = 2.0
"""The samples' rate is measured over this long."""
_RATE_ERROR = 0.05
"""A queue that drains, or a sender's jitter, moves that rate by less than this share."""
_PAUSE_S = 0.25
_READABLE = int(zmq.POLLIN)


class RelaySide:
    """Opens its sockets when it is made, and `serve` runs it until `stop`. `say` is given each warning."""

    def __init__(
        self,
        samples: str,
        events: str,
        outputs: Sent | None,
        say: Callable[[str], None],
        keys: sockets.Keys,
        cleanup: ExitStack,
    ) -> None:
        self._endpoint, self._say = events, say
        self._elements = outputs.elements if outputs else []
        self._signals = dict.fromkeys(outputs.signals if outputs else [], False)
        self._sent_signals = outputs.signals if outputs else []
        self._counts = Counter(samples=0, malformed=0, strangers=0, outputs=0)
        self._quiet_until: dict[str, float] = {}
        self._on_joining: Callable[[], None] | None = None
        self._latched: set[str] = set()
        self._run, self._heard_at, self._running = None, time.monotonic(), True
        self._timed, self._forwarded_at = (0, 0, 0.0), 0.0
        self._publisher = Publisher(samples, keys=keys, lossless=False, backlog=50_000)
        cleanup.callback(self._publisher.close, 0.2)
        self._events = cleanup.enter_context(sockets.connect(zmq.SUB, events, keys))
        for kind in ("trip", "reset", "signal", "status"):
            self._events.subscribe(kind)
        for name in self._signals:
            self._events.subscribe(SIGNAL_REQUEST + name)
        self._cleanup = cleanup.pop_all()

    def wait(self, timeout_s: float, later: Callable[[], None] | None = None) -> bool:
        """Whether a relay takes the samples within this time. If none does, `later` is called once one does."""
        joined = self._publisher.wait(timeout_s)
        self._on_joining = None if joined else later
        return joined

    def stop(self) -> None:
        self._running = False

    def _states(self) -> list[bool]:
        return [name in self._latched for name in self._elements] + [self._signals[name] for name in self._sent_signals]

    def _wait(self, descriptors: Sequence[int], most_s: float) -> bool:
        """Until there is something to read. Says whether the outputs have changed."""
        if self._on_joining and self._publisher.wait(0):
            self._on_joining()
            self._on_joining = None
        watched: list[Any] = [self._events, *descriptors]
        ready = zmq.zmq_poll([(each, _READABLE) for each in watched], max(round(min(most_s, 0.05) * 1000), 0))
        return self._events in dict(ready) and self._hear()

    def _hear(self) -> bool:
        """A status repeats every state, so an event that was missed is made good within a tenth of a second."""
        before = self._states()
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
        return self._states() != before

    def _take_status(self, status: dict[str, Any]) -> None:
        signals = status.get("signals", {})
        self._latched = set(status["latched"])
        self._signals = {name: signals.get(name, False) for name in self._sent_signals}
        if status["run"] == self._run:
            return
        self._run = status["run"]
        for name in set(self._elements) - status["values"].keys():
            advice = (
                "it is a signal, so list it in outputs.signals" if name in signals else nearest(name, status["values"])
            )
            self._say(f"outputs.elements: the relay has no {name!r}; {advice}")
        for name in set(self._sent_signals) - signals.keys():
            self._say(f"outputs.signals: the relay has no {name!r}; {nearest(name, signals)}")

    def _forward(self, block: Block) -> None:
        self._publisher.send(block)
        if block.terminal != "local":
            return
        self._counts["samples"] += len(block.data)
        now, index, (start_ns, since, since_s) = time.monotonic(), block.index + len(block.data), self._timed
        paused, self._forwarded_at = start_ns != block.start_ns or now - self._forwarded_at > _PAUSE_S, now
        if paused or now - since_s >= _RATE_WINDOW_S:
            self._timed = block.start_ns, index, now
            if not paused and abs((found_hz := (index - since) / (now - since_s)) / block.rate_hz - 1) > _RATE_ERROR:
                self._complain("off-rate", f"samples come at {found_hz:.0f} a second, but rate_hz is {block.rate_hz:g}")

    def _send_outputs(self, send: Callable[[], object]) -> None:
        try:
            send()
            self._counts["outputs"] += 1
        except OSError as error:
            self._complain("unsent", f"can't send the outputs: {error.strerror}; check outputs.to")
        if time.monotonic() - self._heard_at > _GONE_S:
            self._heard_at = float("inf")
            self._say(f"no relay at {self._endpoint}; the outputs stay as they are")

    def _complain(self, kind: str, text: str, count: int = 1) -> None:
        self._counts[kind] += count
        if (now := time.monotonic()) >= self._quiet_until.get(kind, now):
            self._quiet_until[kind] = now + _QUIET_S
            self._say(f"{text} ({self._counts[kind]} so far)")

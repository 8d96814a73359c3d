"""The bridge: a simulator's packets to sample blocks, and a relay's latched trips back to packets."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import zmq

from streams import sockets, wire
from streams.block import Block
from streams.errors import InputError, nearest
from streams.gateways.links import Address, Connection, Datagrams
from streams.gateways.numbering import Numbering
from streams.gateways.settings import BridgeSettings
from streams.publisher import Publisher

_QUIET_S = 1.0
"""A warning of one kind is repeated no sooner than this."""
_GONE_S = 2.0


class Bridge:
    """Opens its sockets when it is made, and `serve` runs it until `stop`. `say` is given each warning."""

    def __init__(self, settings: BridgeSettings, say: Callable[[str], None], keys: sockets.Keys = None) -> None:
        self._settings, self._say = settings, say
        self._packets, self._output_packets = settings.packets(), settings.output_packets()
        self._numbering = Numbering(settings.rate_hz)
        self._scale = np.array(settings.scale or 1.0)
        self._counts = Counter(samples=0, malformed=0, strangers=0, outputs=0)
        self._quiet_until: dict[str, float] = {}
        self._latched: set[str] = set()
        self._run, self._heard_at, self._outputs_at = None, time.monotonic(), 0.0
        self._running = True
        with ExitStack() as cleanup:
            self._open_links(cleanup)
            self._publisher = Publisher(settings.samples, keys=keys, lossless=False, backlog=50_000)
            cleanup.callback(self._publisher.close, 0.2)
            self._events = cleanup.enter_context(sockets.connect(zmq.SUB, settings.events, keys))
            for kind in ("trip", "reset", "status"):
                self._events.subscribe(kind)
            self._cleanup = cleanup.pop_all()

    def _open_links(self, cleanup: ExitStack) -> None:
        settings, size = self._settings, self._packets.size
        self._links: list[Datagrams | Connection] = []
        cleanup.callback(self._close_links)
        self.address = settings.address
        to = Address.parse(settings.outputs.to) if settings.outputs and settings.outputs.to else None
        if settings.connect:
            self._links.append(Connection(self.address, size))
        else:
            own, self.address = self.address.listen()
            if self.address.scheme == "tcp":
                self._links.append(Connection(own, size, self._admits))
            else:
                # A simulator may take outputs only from the port that it sends to.
                alike = to and (to.scheme, to.family, to.is_loopback) == ("udp", own.family, self.address.is_loopback)
                self._links.append(Datagrams(own, to if alike else None, self._admits))
                to = None if alike else to
        if to and not (settings.connect and to == self.address):
            self._links.append(Connection(to, size) if to.scheme == "tcp" else Datagrams(to.open(), to))

    def _close_links(self) -> None:
        for each in (each for link in self._links for each in link.sockets):
            each.close()

    def wait(self, timeout_s: float) -> bool:
        """Whether a relay takes the samples within this time."""
        return self._publisher.wait(timeout_s)

    def stop(self) -> None:
        self._running = False

    def serve(self) -> dict[str, int]:
        """Returns what it has counted."""
        outputs = self._settings.outputs
        with self._cleanup:
            while self._running:
                wait_s = min(self._outputs_at - time.monotonic(), 0.05) if outputs else 0.05
                watched: list[Any] = [self._events, *(each.fileno() for link in self._links for each in link.sockets)]
                ready = dict(zmq.zmq_poll([(each, _READABLE) for each in watched], max(round(wait_s * 1000), 0)))
                if self._events in ready:
                    self._hear()
                if outputs and time.monotonic() >= self._outputs_at:
                    self._send_outputs(outputs.elements, outputs.period_s)
                self._forward()
                for link in self._links[1:]:
                    list(link.receive())
        numbering = self._numbering
        return {"streams": numbering.streams, "lost": numbering.lost, "late": numbering.late, **self._counts}

    def _forward(self) -> None:
        """Publish all that is waiting, with consecutive samples in one block."""
        link, numbering, now = self._links[0], self._numbering, time.monotonic()
        runs: list[tuple[int, int, list[Sequence[float]]]] = []
        for data in link.receive():
            if data is None:
                numbering.interrupt()
                continue
            try:
                samples = self._packets.unpack(data, several=isinstance(link, Connection))
            except InputError as error:
                self._complain("malformed", f"dropped {error}; check format and channels")
                # Nothing marks where the next packet of a TCP stream begins.
                link.hang_up()
                continue
            for sequence, values in samples:
                if (index := numbering.place(sequence, now)) is not None:
                    if not runs or (runs[-1][0], runs[-1][1] + len(runs[-1][2])) != (numbering.start_ns, index):
                        runs.append((numbering.start_ns, index, []))
                    runs[-1][2].append(values)
        for start_ns, index, rows in runs:
            self._counts["samples"] += len(rows)
            with np.errstate(all="ignore"):
                values32 = np.multiply(rows, self._scale).astype(np.float32)
            self._publisher.send(
                Block(start_ns, self._settings.rate_hz, index, tuple(self._settings.channels), values32)
            )

    def _hear(self) -> None:
        """A status repeats what is latched, so an event that was missed is made good within a tenth of a second."""
        before, outputs = set(self._latched), self._settings.outputs
        with suppress(InputError):
            event = wire.unpack(self._events.recv_multipart()[-1], max_map=1 << 16)
            self._heard_at = time.monotonic()
            if event.get("kind") == "trip":
                self._latched.add(event["element"])
            else:
                self._latched = set(event.get("latched", ()))
            if outputs and event.get("kind") == "status" and event["run"] != self._run:
                self._run = event["run"]
                for name in set(outputs.elements) - event["values"].keys():
                    self._say(f"outputs.elements: the relay has no {name!r}; {nearest(name, event['values'])}")
        if self._latched != before:
            self._outputs_at = 0.0

    def _send_outputs(self, elements: list[str], period_s: float) -> None:
        assert self._output_packets
        now = time.monotonic()
        self._outputs_at = now + period_s
        states = [name in self._latched for name in elements]
        try:
            self._links[-1].send(self._output_packets.pack(self._counts["outputs"], time.time_ns(), states))
            self._counts["outputs"] += 1
        except OSError as error:
            self._complain("unsent", f"can't send the outputs: {error.strerror}; check outputs.to")
        if now - self._heard_at > _GONE_S:
            self._heard_at = float("inf")
            self._say(f"no relay at {self._settings.events}; the outputs stay as they are")

    def _admits(self, host: str) -> bool:
        if self._settings.peer in (None, host.removeprefix("::ffff:")):
            return True
        self._complain("strangers", f"dropped what came from {host}, which is not the peer")
        return False

    def _complain(self, kind: str, text: str) -> None:
        self._counts[kind] += 1
        if (now := time.monotonic()) >= self._quiet_until.get(kind, now):
            self._quiet_until[kind] = now + _QUIET_S
            self._say(f"{text} ({self._counts[kind]} so far)")


_READABLE = int(zmq.POLLIN)

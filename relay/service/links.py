"""Python's interface to the compiled sample path, and to the samples and events sockets that the path uses."""

import time

import numpy as np

from relay.engine.panel import Panel
from relay.engine.reporting import Reporter
from relay.engine.state import PanelState
from relay.service import bridged, packing, sample_path
from streams import libzmq, wire
from streams.clock import new_clock
from streams.jit import Bytes, bind, fill, span
from streams.sockets import Socket

QUEUED_BYTES = 256 << 20
"""A source may have this many bytes queued in the relay. Any more wait at the source."""
MIN_QUEUED = QUEUED_BYTES // wire.MAX_MESSAGE_BYTES
"""ZeroMQ limits a queue in messages, not bytes. This many messages of the largest size fill QUEUED_BYTES."""
MAX_QUEUED = 2000
"""A longer queue gains no speed."""

_TIMINGS = 1 << 13
"""The processing times of this many messages are kept. It must be a power of two, since the ring's index is masked."""
_LONGEST_TOPIC = 1024
"""The size in bytes of the buffer that receives a subscription."""


class Link:
    def __init__(self, samples: Socket, events: Socket, reporter: Reporter, run: int) -> None:
        self._samples, self._queued = samples, MAX_QUEUED
        self.timings = np.zeros(_TIMINGS, sample_path.Timing)
        self._paths = np.zeros(1, sample_path.SamplePath)
        self.state = self._paths[0]
        self._buffer: Bytes = np.empty(wire.MAX_MESSAGE_BYTES, np.uint8)
        self._topic: Bytes = np.empty(_LONGEST_TOPIC, np.uint8)
        self._tables, self._clock = packing.tables(reporter), new_clock()
        self._channels, self._no_panel = [self._buffer[:0]] * 2, np.zeros(1, PanelState)
        fill(
            self.state,
            samples=libzmq.handle(samples),
            events=libzmq.handle(events),
            run=run,
            lock=sample_path.new_lock(),
            message=span(self._buffer),
            clock=span(self._clock),
            timings=span(self.timings),
            busy_since=time.perf_counter_ns(),
        )
        fill(
            self.state["packer"],
            element_count=len(reporter.names),
            **{name: span(table) for name, table in self._tables.items()},
        )
        self._run = bind(sample_path.run, self._paths, self._no_panel)
        self._published = bind(sample_path.published, self._paths)
        self._account = bind(sample_path.account_for_python, self._paths, 0, 0, 0, 0.0)
        self._send_after = bind(sample_path.send_after, self._paths, 0, self._buffer, self._buffer, False)
        self._subscription = bind(sample_path.subscription, self._paths, self._topic)

    def connect(self, wired: bridged.Bridged) -> None:
        """Have the sample path take turns with a gateway."""
        fill(self.state, take_turn=bridged.take_turn.address, bridged=span(wired.state))

    def shorten_queue(self, message_bytes: int) -> None:
        """Limit the queue to QUEUED_BYTES of messages of this size. Only the sample thread may call this.

        The queue is never lengthened again, since ZeroMQ would then forget to wake a connection that it had stopped.
        """
        wanted = max(QUEUED_BYTES // max(message_bytes, 1), MIN_QUEUED)
        if wanted < self._queued:
            self._samples.rcvhwm = self._queued = wanted

    def run(self, panel: Panel | None) -> int:
        """Run the sample path until it needs Python, and return the reason."""
        return self._run(self._paths, panel.state if panel else self._no_panel)

    def message(self) -> bytes:
        """Return the message that the sample path received last."""
        wire.check_length(length := int(self.state["length"]))
        return self._buffer[:length].tobytes()

    def expect(self, remote: bool, message: bytes) -> None:
        """Store this message's packed channel names, by which the sample path recognises the stream's later ones."""
        self._channels[remote] = np.frombuffer(wire.packed_channels(message), np.uint8)
        self.state["header"]["channels"][int(remote)] = span(self._channels[remote])

    def resume(self, panel: Panel | None) -> None:
        """Tell the sample path that Python has published the whole outbox, so that it does not send those events
        again."""
        self.state["sent"] = panel.state["read"].item() if panel else 0

    def account(self, received_ns: int, rows: int, stream_s: float) -> None:
        """Record the processing time and the lag of a block that Python has handled."""
        self._account(self._paths, received_ns, time.perf_counter_ns(), rows, stream_s)

    def take_worst_lag_s(self) -> float:
        """Return the worst lag since the last call.

        The value is marked as reported, not cleared, because the sample path may be storing a worse one meanwhile.
        """
        worst_s, reported_s = float(self.state["worst_lag_s"]), float(self.state["reported_lag_s"])
        self.state["reported_lag_s"] = worst_s
        return 0.0 if worst_s == reported_s else worst_s

    def published(self) -> int:
        return self._published(self._paths)

    def send_after(self, seq: int, topic: bytes, body: bytes, counts: bool) -> bool:
        return self._send_after(self._paths, seq, np.frombuffer(topic, np.uint8), np.frombuffer(body, np.uint8), counts)

    def subscription(self) -> bytes | None:
        """Return the next XPUB message: the byte 1 and a newly subscribed topic, or 0 and one with no subscribers."""
        length = self._subscription(self._paths, self._topic)
        return self._topic[:length].tobytes() if length >= 0 else None

"""The samples and events sockets as Python drives them: through the compiled sample path, or else through pyzmq."""

import time

import numpy as np
import zmq

from relay.engine import stepping
from relay.engine.panel import Panel
from relay.engine.reporting import Reporter
from relay.service import packing, sample_path
from streams import libzmq, wire
from streams.jit import Bytes, bind, span
from streams.sockets import Socket

_TIMINGS = 1 << 13
_LONGEST_TOPIC = 1024


class PlainLink:
    """Every message goes to Python."""

    def __init__(self, samples: Socket, events: Socket, reporter: Reporter, run: int) -> None:
        self._samples, self._events = samples, events
        self.timings = np.zeros(_TIMINGS, sample_path.TIMING)
        self._paths = np.zeros(1, sample_path.PATH)
        self.state = self._paths[0]
        self.state["timings"], self.state["busy_since"] = span(self.timings), time.monotonic_ns()
        self._account = bind(sample_path.account_for_python, self._paths, 0, 0, 0, 0.0)
        self._message = b""

    def run(self, panel: Panel | None) -> int:
        """Take messages until Python is needed, and say why it is."""
        idle = not self._samples.get(zmq.EVENTS)
        try:
            self._message, reason = self._samples.recv(), sample_path.UNUSUAL
        except zmq.Again:
            reason = sample_path.CALLED
        if idle:
            sample_path.end_wait(self.state, time.monotonic_ns())
        return reason

    def message(self) -> bytes:
        return self._message

    def expect(self, remote: bool, message: bytes) -> None:
        """Let later messages that name their channels as this one does pass as the stream's."""

    def resume(self, panel: Panel | None) -> None:
        """Python has published all of the outbox."""

    def account(self, received_ns: int, rows: int, stream_s: float) -> None:
        self._account(self._paths, received_ns, time.monotonic_ns(), rows, stream_s)

    def published(self) -> int:
        return 0

    def send_after(self, seq: int, topic: bytes, body: bytes, counts: bool) -> bool:
        self._events.send_multipart([topic, body])
        return True

    def subscription(self) -> bytes | None:
        """The next change in what subscribers listen to: a 1 and a new topic, or a 0 and one that nobody wants now."""
        return self._events.recv() if self._events.poll(0) else None


class CompiledLink(PlainLink):
    def __init__(self, samples: Socket, events: Socket, reporter: Reporter, run: int) -> None:
        super().__init__(samples, events, reporter, run)
        self._buffer: Bytes = np.empty(wire.MAX_MESSAGE_BYTES, np.uint8)
        self._tables, self._clock = packing.tables(reporter), np.zeros(1, libzmq.TIMESPEC)
        self._channels, self._no_panel = [self._buffer[:0]] * 2, np.zeros(1, stepping.PANEL)
        state = self.state
        state["samples"], state["events"], state["run"] = samples.underlying, events.underlying, run
        state["lock"], state["message"], state["clock"] = sample_path.new_lock(), span(self._buffer), span(self._clock)
        for name, table in self._tables.items():
            state["packer"][name] = span(table)
        self._run, self._published = (
            bind(sample_path.run, self._paths, self._no_panel),
            bind(sample_path.published, self._paths),
        )
        self._send_after = bind(sample_path.send_after, self._paths, 0, self._buffer, self._buffer, False)
        self._topic: Bytes = np.empty(_LONGEST_TOPIC, np.uint8)
        self._subscription = bind(sample_path.subscription, self._paths, self._topic)

    def run(self, panel: Panel | None) -> int:
        return self._run(self._paths, panel.state if panel else self._no_panel)

    def message(self) -> bytes:
        wire.check_length(length := int(self.state["length"]))
        return self._buffer[:length].tobytes()

    def expect(self, remote: bool, message: bytes) -> None:
        self._channels[remote] = np.frombuffer(wire.packed_channels(message), np.uint8)
        self.state["header"]["channels"][int(remote)] = span(self._channels[remote])

    def resume(self, panel: Panel | None) -> None:
        self.state["sent"] = panel.state["read"].item() if panel else 0

    def published(self) -> int:
        return self._published(self._paths)

    def send_after(self, seq: int, topic: bytes, body: bytes, counts: bool) -> bool:
        return self._send_after(self._paths, seq, np.frombuffer(topic, np.uint8), np.frombuffer(body, np.uint8), counts)

    def subscription(self) -> bytes | None:
        length = self._subscription(self._paths, self._topic)
        return self._topic[:length].tobytes() if length >= 0 else None

"""The samples and events sockets as Python drives them: through the compiled loop, or else through pyzmq."""

import time

import numpy as np
import zmq

from relay.engine import stepping
from relay.engine.bank import Bank
from relay.engine.reporting import Reporter
from relay.service import loop, packing
from streams import libzmq, wire
from streams.jit import Bytes, bind, span
from streams.sockets import Socket

_TIMINGS = 1 << 13


class PlainLink:
    """Every message goes to Python."""

    def __init__(self, samples: Socket, events: Socket, reporter: Reporter, run: int) -> None:
        self._samples, self._events = samples, events
        self.timings = np.zeros(_TIMINGS, loop.TIMING)
        self._loops = np.zeros(1, loop.LOOP)
        self.state = self._loops[0]
        self.state["timings"], self.state["busy_since"] = span(self.timings), time.monotonic_ns()
        self._account = bind(loop.account_for_python, self._loops, 0, 0, 0, 0.0)
        self._message = b""

    def run(self, bank: Bank | None) -> int:
        """Take messages until Python is needed, and say why it is."""
        idle = not self._samples.get(zmq.EVENTS)
        try:
            self._message, reason = self._samples.recv(), loop.UNUSUAL
        except zmq.Again:
            reason = loop.CALLED
        if idle:
            now = time.monotonic_ns()
            self.state["lag_s"] *= now - self.state["busy_since"] < loop.IDLE_NS
            self.state["busy_since"] = now
        return reason

    def message(self) -> bytes:
        return self._message

    def expect(self, remote: bool, message: bytes) -> None:
        """Let later messages that name their channels as this one does pass as the stream's."""

    def resume(self, bank: Bank | None) -> None:
        """Python has published all of the outbox."""

    def account(self, received_ns: int, rows: int, stream_s: float) -> None:
        self._account(self._loops, received_ns, time.monotonic_ns(), rows, stream_s)

    def published(self) -> int:
        return 0

    def send_after(self, seq: int, topic: bytes, body: bytes, counts: bool) -> bool:
        self._events.send_multipart([topic, body])
        return True


class CompiledLink(PlainLink):
    def __init__(self, samples: Socket, events: Socket, reporter: Reporter, run: int) -> None:
        super().__init__(samples, events, reporter, run)
        self._buffer: Bytes = np.empty(wire.MAX_MESSAGE_BYTES, np.uint8)
        self._tables, self._clock = packing.tables(reporter), np.zeros(1, libzmq.TIMESPEC)
        self._channels, self._no_bank = [self._buffer[:0]] * 2, np.zeros(1, stepping.BANK)
        state = self.state
        state["samples"], state["events"], state["run"] = samples.underlying, events.underlying, run
        state["lock"], state["message"], state["clock"] = loop.new_lock(), span(self._buffer), span(self._clock)
        for name, table in self._tables.items():
            state["packer"][name] = span(table)
        self._run, self._published = bind(loop.run, self._loops, self._no_bank), bind(loop.published, self._loops)
        self._send_after = bind(loop.send_after, self._loops, 0, self._buffer, self._buffer, False)

    def run(self, bank: Bank | None) -> int:
        return self._run(self._loops, bank.state if bank else self._no_bank)

    def message(self) -> bytes:
        wire.check_length(length := int(self.state["length"]))
        return self._buffer[:length].tobytes()

    def expect(self, remote: bool, message: bytes) -> None:
        self._channels[remote] = np.frombuffer(wire.packed_channels(message), np.uint8)
        self.state["header"]["channels"][int(remote)] = span(self._channels[remote])

    def resume(self, bank: Bank | None) -> None:
        self.state["sent"] = bank.state["read"].item() if bank else 0

    def published(self) -> int:
        return self._published(self._loops)

    def send_after(self, seq: int, topic: bytes, body: bytes, counts: bool) -> bool:
        return self._send_after(self._loops, seq, np.frombuffer(topic, np.uint8), np.frombuffer(body, np.uint8), counts)

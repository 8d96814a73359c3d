"""The sample thread. It runs the compiled sample path, and handles in Python whatever that path cannot."""

import threading
import time
from collections import deque
from collections.abc import Callable

from relay.engine.engine import Engine
from relay.engine.intake.admission import Terminal
from relay.engine.intake.history import History
from relay.engine.intake.storing import CHUNK
from relay.engine.starting import EarlierLockout
from relay.service import sample_path
from relay.service.links import Link
from relay.service.outlet import Outlet
from streams import wire
from streams.block import Block
from streams.errors import InputError
from streams.events import Event
from streams.gateways.gateway import Gateway


class Intake:
    """Python code must hold the lock `turn` while it uses the engine. The compiled sample path runs without it.

    `attended` is called each time that Python has done its part, before the sample path runs again.
    """

    def __init__(
        self, engine: Engine, link: Link, outlet: Outlet, attended: Callable[[], None], gateway: Gateway | None
    ) -> None:
        self._engine, self._link, self._outlet, self._attended = engine, link, outlet, attended
        self._gateway = gateway
        self._calls: deque[Callable[[], None]] = deque()
        self._refused: tuple[object, str] = None, ""
        self._refused_at: tuple[Terminal, tuple[History | None, int]] | None = None
        self._running = True
        self.turn = threading.Lock()
        self.in_lockstep = False
        """Whether the local source waits for acks. Only its stream's own time then counts."""
        self.decoded = 0
        """The number of messages and blocks that the compiled path has left to Python."""

    def call(self, action: Callable[[], None]) -> None:
        """Have the sample thread do something between two blocks."""
        self._calls.append(action)
        self._link.state["called"] = True

    def stop(self) -> None:
        self._running = False
        self._link.state["called"] = True

    def serve(self) -> None:
        engine, link, outlet = self._engine, self._link, self._outlet
        link.state["busy_since"] = time.perf_counter_ns()
        while self._running:
            reason = link.run(engine.panel)
            with self.turn:
                link.state["called"] = False
                outlet.hear()
                outlet.publish(engine.attend())
                if reason == sample_path.NEEDS_DECODING:
                    self._decode()
                elif reason == sample_path.NEEDS_ADMITTING:
                    self._admit()
                elif reason == sample_path.ENDED:
                    outlet.publish(engine.end(engine.remote if link.state["header"]["remote"] else engine.local))
                if link.state["owes_ack"]:
                    link.state["owes_ack"] = False
                    history = (engine.remote if link.state["header"]["remote"] else engine.local).history
                    outlet.acknowledge(engine.reporter.event("ack", history=history))
                while self._calls:
                    self._calls.popleft()()
                link.resume(engine.panel)
                self._attended()

    @property
    def refusal(self) -> str | None:
        """Why the latest stream was refused, unless samples have been taken from that end since."""
        end, progress = self._refused_at or (None, None)
        return self._refused[1] if end and end.progress == progress else None

    def _decode(self) -> None:
        """Decode the message that the sample path has left to Python, and feed it to the engine or raise an alarm."""
        received_ns = time.perf_counter_ns()
        self.decoded += 1
        self._link.shorten_queue(int(self._link.state["length"]))
        try:
            block = wire.decode(message := self._link.message())
        except InputError as error:
            self._outlet.publish([self._engine.reporter.alarm("malformed", str(error))])
            return
        # The compiled path takes blocks of up to CHUNK samples, and leaves any longer one to come here.
        self._link.shorten_queue(4 * CHUNK * len(block.channels))
        if self._feed(block, received_ns):
            history = self._end_of(block).history
            if history and history.channels == block.channels:
                self._link.expect(block.terminal == "remote", message)

    def _admit(self) -> None:
        """Feed the gateway's next block, which starts a stream or follows a long gap.

        The compiled path sends the outputs, so it is left all but the first sample, unless the stream is refused.
        """
        self.decoded += 1
        if self._gateway and (block := self._gateway.next_block(one_local_sample=not self.refusal)):
            if self._gateway.was_already_sending():
                # The stream has a new start time only because this relay was restarted.
                engine, resumed = self._engine, EarlierLockout(block.start_ns, sample=-1)
                engine.earlier_lockouts = dict.fromkeys(engine.earlier_lockouts, resumed)
            self._feed(block, time.perf_counter_ns())

    def _end_of(self, block: Block) -> Terminal:
        return self._engine.remote if block.terminal == "remote" else self._engine.local

    def _feed(self, block: Block, received_ns: int) -> bool:
        """Returns False, and raises an alarm, if the elements can't use the block's stream."""
        engine, end = self._engine, self._end_of(block)
        identity = block.terminal, block.start_ns, block.rate_hz, block.channels
        if identity != self._refused[0]:
            try:
                events = engine.feed(block)
            except InputError as error:
                self._refused = identity, f"the {block.terminal} stream can't be used: {error}"
            else:
                self._outlet.publish(events)
                if end is engine.local and end.history and end.history.start_ns == block.start_ns:
                    self.in_lockstep = block.ack
                if block.ack:
                    last = block.index + len(block.data) - 1
                    times = {"start_ns": block.start_ns, "sample": last, "time_s": last / block.rate_hz}
                    self._outlet.acknowledge(Event(engine.reporter.head, kind="ack", **times))
                stream_s = len(block.data) / block.rate_hz if end is engine.local else 0.0
                self._link.account(received_ns, len(block.data), stream_s)
                return True
        self._refused_at = end, end.progress
        self._outlet.publish([engine.reporter.alarm("refused", self._refused[1], terminal=block.terminal)])
        return False

"""The live relay: the engine between its three sockets."""

import gc
import math
import os
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import msgpack
import numpy as np
import zmq
from zmq.auth.thread import ThreadAuthenticator

from relay.engine.captures import Job
from relay.engine.engine import Engine
from relay.engine.history import History
from relay.engine.settings import Settings
from relay.service.alarms import Alarms
from relay.service.control import Control
from relay.service.fitter import Fitter
from relay.service.intake import Intake
from relay.service.journal import Journal
from relay.service.recorder import Recorder
from relay.service.warm import warm_up
from streams import endpoints, sockets, wire
from streams.errors import InputError
from streams.events import KINDS, Event

STALE_S = 0.5
OVERLOAD_S = 0.1

_CHORES_S = 0.005
_STATUS_S = 0.1
_TOPICS = {kind: kind.encode() for kind in KINDS}


@dataclass(frozen=True)
class Options:
    samples: str = endpoints.SAMPLES
    events: str = endpoints.EVENTS
    control: str = endpoints.CONTROL
    data: Path = Path("relay-data")
    quota_mb: float = 1000.0
    keys: Path | None = None
    insecure: bool = False


class Server:
    """Binds and compiles when it is made, and `serve` runs it until `stop`. `echo` sees each event but a status."""

    def __init__(
        self,
        settings: Settings,
        options: Options,
        echo: Callable[[Event], None] = lambda _: None,
        compiling: Callable[[], None] = lambda: None,
    ) -> None:
        for endpoint in (options.samples, options.events, options.control):
            if "://" in endpoint and not (sockets.stays_on_machine(endpoint) or options.keys or options.insecure):
                raise InputError(f"{endpoint} can be reached from other machines; give --keys DIR, or --insecure")
        self._echo, self._run, self._seq, self._running = echo, time.time_ns(), 0, True
        self._pack = msgpack.Packer(unicode_errors="replace").pack
        self._alarms = Alarms()
        self._jobs: deque[Job] = deque()
        self._complaints: deque[str] = deque(maxlen=100)
        self._engine = Engine(settings, self._locate)
        self._intake = Intake(self._engine, self._publish)
        self._busy_s: deque[float] = deque(maxlen=1000)
        self._lag_s, self._locating = 0.0, 0
        self._status_at = self._heard_at = 0.0
        self._heard: tuple[History | None, int] = None, 0
        self._stale = False
        self._envelope: dict[str, list[float]] = {}
        with ExitStack() as cleanup:
            control = self._bind(options, cleanup)
            self._journal = Journal(options.data, self._complaints.append)
            cleanup.callback(self._journal.close, 0.2)
            self._fitter = Fitter()
            cleanup.callback(self._fitter.close, 0.0)
            compiling()
            warm_up(settings)
            self._recorder = Recorder(self._engine, options.data, int(options.quota_mb * 1e6), self._complaints.append)
            self._control = Control(control, settings, self._journal, options.data, self._run)
            self._cleanup = cleanup.pop_all()

    def _bind(self, options: Options, cleanup: ExitStack) -> sockets.Socket:
        context: sockets.Context = zmq.Context()
        if keys := options.keys:
            if not (keys / "allowed").is_dir():
                raise InputError(f"{keys}: has no folder of allowed keys; `relay keys DIR` makes one")
            authenticator = ThreadAuthenticator(context)
            authenticator.start()
            cleanup.callback(authenticator.stop)
            authenticator.configure_curve(location=keys / "allowed")
        # ZeroMQ's own limit drops a connection unseen, so it stands well above the one that raises an alarm.
        size = 16 * wire.MAX_MESSAGE_BYTES
        timeout = round(_CHORES_S * 1000)
        self._samples = cleanup.enter_context(
            sockets.bind(context, zmq.SUB, options.samples, keys, subscribe=b"", rcvtimeo=timeout, maxmsgsize=size)
        )
        self._events = cleanup.enter_context(
            sockets.bind(context, zmq.PUB, options.events, keys, linger=100, maxmsgsize=size)
        )
        control = sockets.bind(context, zmq.REP, options.control, keys, maxmsgsize=size)
        self.endpoints = [each.getsockopt_string(zmq.LAST_ENDPOINT) for each in (self._samples, self._events, control)]
        self._context = context
        return control

    def stop(self) -> None:
        self._running = False

    def serve(self) -> None:
        # Collections and turns of other threads are what could delay a trip; both are kept short.
        gc.freeze()
        gc.enable()
        sys.setswitchinterval(1e-4)
        try:
            self._loop()
            self._publish(self._engine.settle())
            self._hand_over()
            self._recorder.tend(flush=True)
            self._fitter.close(0.4)
            self._recorder.close(0.25)
            self._chores(math.inf)
        finally:
            self._cleanup.close()
        self._context.term()

    def _loop(self) -> None:
        receive, intake, clock, busy = self._samples.recv, self._intake, time.perf_counter, self._busy_s
        chores_at = 0.0
        while self._running:
            try:
                message = receive()
            except zmq.Again:
                now = clock()
            else:
                # The first message is handled alone: looking for more would delay its trip.
                start = clock()
                intake.take([message])
                now = clock()
                busy.append(now - start)
                if self._jobs:
                    self._hand_over()
                if self._samples.get(_EVENTS):
                    now = self._catch_up(start)
            if now >= chores_at:
                chores_at = now + _CHORES_S
                self._chores(now)

    def _catch_up(self, since: float) -> float:
        """Take what is waiting, in batches, until nothing is. Lag is the time this takes less the stream's own."""
        receive, intake, clock, engine = self._samples.recv, self._intake, time.perf_counter, self._engine
        history, count, chores_at = engine.history, engine.history.count if engine.history else 0, since + _CHORES_S
        waiting = True
        while waiting and self._running:
            batch, odd, size = [], [], intake.size
            try:
                for _ in range(intake.batch):
                    message = receive(_NOBLOCK)
                    if len(message) != size:
                        odd.append(message)
                        break
                    batch.append(message)
            except zmq.Again:
                waiting = False
            start = clock()
            intake.take(batch)
            intake.take(odd)
            now = clock()
            self._busy_s.append(now - start)
            self._hand_over()
            if now >= chores_at and waiting:
                if history is not engine.history:
                    history, count, since = engine.history, engine.history.count if engine.history else 0, now
                lag_s = now - since - ((history.count - count) / history.rate_hz if history else 0)
                self._lag_s = max(self._lag_s, lag_s)
                if lag_s > OVERLOAD_S:
                    self._publish([engine.alarm("overload", f"the relay is {lag_s:.2f} s behind its stream")])
                chores_at = now + _CHORES_S
                self._chores(now)
        return clock()

    def _locate(self, job: Job) -> None:
        self._locating += 1
        self._jobs.append(job)
        self._recorder.cover(job.local.history, int(job.local.origin) - 1, job.event["sample"])

    def _hand_over(self) -> None:
        """Once a block's trips are out, its locations' samples are copied for the fitter."""
        while self._jobs:
            self._fitter.submit(self._jobs.popleft())

    def _publish(self, events: list[Event]) -> None:
        self._send(
            [event for event in events if event["kind"] != "alarm" or self._alarms.passes(event, time.perf_counter())]
        )

    def _send(self, events: list[Event]) -> None:
        if not events:
            return
        send, frames = self._events.send, []
        for event in events:
            self._seq += 1
            event["run"], event["seq"] = self._run, self._seq
            frames.append((_TOPICS[event["kind"]], self._pack(event)))
        for topic, body in frames:
            send(topic, _MORE)
            send(body)
        # ZeroMQ's thread may be waiting for this very core, and the bookkeeping can wait for it.
        _YIELD()
        for event in events:
            self._journal.add(event)
            self._recorder.note(event)
            self._echo(event)

    def _chores(self, now: float) -> None:
        engine = self._engine
        while self._fitter.done:
            self._locating -= 1
            self._send([self._fitter.done.popleft()])
        while self._complaints:
            self._publish([engine.alarm("storage", self._complaints.popleft())])
        self._send(self._alarms.release(now))
        self._watch_silence(now)
        self._hand_over()
        self._recorder.tend(flush=self._stale)
        while self._control.requests:
            command, future = self._control.requests.popleft()
            if command == "reset":
                self._send(engine.reset())
            future.set_result(self._status())
        if now >= self._status_at:
            self._status_at = max(self._status_at + _STATUS_S, now)
            self._envelope = engine.history.take_envelope() if engine.history else {}
            self._events.send_multipart([_TOPICS["status"], self._pack(self._status())])
            self._lag_s = 0.0
        elif engine.history:
            engine.history.watch_extremes()

    def _watch_silence(self, now: float) -> None:
        history = self._engine.history
        if history is None or now == math.inf:
            return
        if self._heard != (history, history.count):
            self._heard, self._heard_at, self._stale = (history, history.count), now, False
        elif history.ended:
            if self._engine.pending and now - self._heard_at > self._engine.settings.general.remote_wait_s:
                self._publish(self._engine.settle())
        elif not self._stale and now - self._heard_at > STALE_S:
            self._stale = True
            self._publish([self._engine.alarm("stale", f"no samples for {STALE_S:g} s"), *self._engine.settle()])

    def _status(self) -> Event:
        engine, history = self._engine, self._engine.history
        busy = np.sort(self._busy_s or [0.0]) * 1e6
        return engine.event(
            "status",
            run=self._run,
            seq=self._seq,
            stream="none" if history is None else "ended" if history.ended else "stale" if self._stale else "live",
            rate_hz=history.rate_hz if history else 0.0,
            samples=history.taken if history else 0,
            locating=len(engine.pending) + self._locating,
            picked=engine.picked(),
            latched=list(engine.latched),
            values=engine.values(),
            envelope=self._envelope,
            lag_s=max(self._lag_s, float(busy[-1]) / 1e6),
            processing_us={name: float(busy[int(share * (len(busy) - 1))]) for name, share in _PERCENTILES},
        )


# Plain numbers, since pyzmq's enumerations are slow to pass.
_MORE, _NOBLOCK, _EVENTS = int(zmq.SNDMORE), int(zmq.NOBLOCK), int(zmq.EVENTS)
_YIELD = getattr(os, "sched_yield", lambda: None)
_PERCENTILES = (("p50", 0.5), ("p99", 0.99), ("max", 1.0))

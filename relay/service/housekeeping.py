"""The live relay's periodic work: statuses, locations, fault records, supervision alarms and control requests."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from relay.engine.captures import Job
from relay.engine.engine import Engine
from relay.engine.intake.admission import STALE_S
from relay.engine.settings import Settings
from relay.service import sample_path, status
from relay.service.bridged import Bridged
from relay.service.control import Control
from relay.service.intake import Intake
from relay.service.links import Link
from relay.service.outlet import Outlet
from relay.service.storage import lockouts
from relay.service.storage.journal import Journal
from relay.service.storage.recorder import Recorder
from relay.service.workers.fitter import Fitter
from relay.service.workers.warm import warm_sample_path, warm_up
from streams.events import Event
from streams.jit.parallel import compiling_meanwhile
from streams.sockets import Socket

BACKLOG_LAGS = 50
"""`backlog` is raised when a location has waited for this multiple of the lag that raises `overload`."""

_STATUS_S = 0.1
"""The period of the status events."""
_UNSEEN_SHARE = 0.125
"""A round is due once this share of the ring buffer is new, so that a stream that is sent flat out is watched too."""
_FLUSH_S = 0.6
"""The relay must stop within a second. Pending locations and records may use this much of it."""
_JOURNAL_FLUSH_S = 0.2
"""The journal may use this much of the same second."""
_MAX_COMPLAINTS = 100
"""Only this many of the latest storage errors are kept between two calls of `tend`."""


class Housekeeping:
    def __init__(
        self,
        settings: Settings,
        sockets: tuple[Socket, Socket, Socket],
        data: Path,
        quota_bytes: int,
        max_lag_s: float,
        echo: Callable[[Event], None],
        compiling: Callable[[], None],
        cleanup: ExitStack,
        bridged: Bridged | None,
    ) -> None:
        samples, events, control = sockets
        self._max_lag_s = max_lag_s
        self._engine = engine = Engine(settings, self._locate)
        self._jobs: deque[Job] = deque()
        self._complaints: deque[str] = deque(maxlen=_MAX_COMPLAINTS)
        self._silences = status.Silence(engine.local), status.Silence(engine.remote)
        self._locating, self._status_at, self._lag_s = 0, 0.0, 0.0
        self._history, self._needs_spare, self._tended_count = engine.local.history, False, 0
        self._measured: dict[str, Any] = {"envelope": {}}
        journal, run = Journal(data, self._complaints.append), time.time_ns()
        cleanup.callback(journal.close, _JOURNAL_FLUSH_S)
        engine.earlier_lockouts = lockouts.earlier(data, list(settings.breakers))
        self._recorder = Recorder(engine, data, quota_bytes, self._complaints.append)
        cleanup.callback(self._recorder.close, 0.0)
        compiling()
        with compiling_meanwhile(sample_path.run, warm_sample_path):
            self._fitter = Fitter(warm_up(settings))
            cleanup.callback(self._fitter.close, 0.0)
            self._link = Link(samples, events, engine.reporter, run)
        self._gateway = bridged.gateway if bridged else None
        if bridged:
            self._link.connect(bridged)
            bridged.gateway.open(cleanup)
        self._outlet = Outlet(engine, self._link, run, (journal.add, self._recorder.note, echo))
        self.intake = Intake(engine, self._link, self._outlet, self._submit_jobs, self._gateway)
        self._control = Control(control, settings, journal, data, run)

    def tend(self, now: float) -> None:
        """Do one round of the periodic work, if there is any."""
        outlet, history = self._outlet, self._engine.local.history
        is_new_stream = history is not self._history
        if is_new_stream:
            self._history, self._needs_spare = history, True
        # A round would delay a sample thread that is in Python, or is catching up with a new stream. So it is put off,
        # but not until a whole status is missed.
        is_in_the_way = self.intake.turn.locked() or is_new_stream
        may_wait = now < self._status_at + _STATUS_S
        if may_wait and (is_in_the_way or not self._has_work(now)):
            return
        self._tended_count = history.count if history else 0
        # Slow work that does not need the lock `intake.turn` is done before taking it.
        if status_due := now >= self._status_at:
            self._status_at = max(self._status_at + _STATUS_S, now)
            timings = self._link.timings[: int(self._link.state["timed"])]
            envelope = history.take_envelope() if history else {}
            self._measured = {"envelope": envelope} | status.own_time(timings)
            self._measured |= status.of_channels(self._engine.settings, history if envelope else None, _STATUS_S)
        elif history:
            history.watch_extremes()
        if self._needs_spare and not is_in_the_way:
            self._needs_spare = False
            self._engine.prepare_next_stream()
        results = self._collect_results()
        with self.intake.turn:
            outlet.hear()
            outlet.follow_requests()
            self._submit_jobs()
            self._publish_results(results, now)
            self._supervise(now)
            self._recorder.tend(flush=self._silences[0].stale)
            while self._control.requests:
                command, future = self._control.requests.popleft()
                if command == "reset":
                    self.intake.call(partial(self._reset, future))
                else:
                    future.set_result(self._status())
            if status_due:
                self._lag_s = self._link.take_worst_lag_s()
                self._watch_backlog()
                while not outlet.offer_status(self._status()):
                    outlet.hear()

    def _has_work(self, now: float) -> bool:
        engine, history = self._engine, self._history
        if now >= self._status_at or self._needs_spare or self._recorder.is_recording:
            return True
        if self._control.requests or self._jobs or self._fitter.done or self._complaints or engine.pending:
            return True
        has_moved_on = history and history.count - self._tended_count > _UNSEEN_SHARE * len(history.ring)
        return bool(has_moved_on or (engine.panel and engine.panel.has_entries) or self._outlet.has_subscriptions())

    def finish(self) -> None:
        """Finish the pending locations and records, and send a last status. The sample thread must have stopped."""
        deadline = time.monotonic() + _FLUSH_S
        self._outlet.publish(self._engine.settle())
        self._submit_jobs()
        self._recorder.tend(flush=True)
        self._fitter.close(deadline - _FLUSH_S / 3)
        self._recorder.close(deadline)
        self._publish_results(self._collect_results(), float("inf"))
        self._lag_s = self._link.take_worst_lag_s()
        self._outlet.offer_status(self._status())

    def _locate(self, job: Job) -> None:
        """Queue a job that the engine has asked for, and include its samples in the fault record."""
        self._locating += 1
        self._jobs.append(job)
        self._recorder.cover(job.local.history, int(job.local.origin) - 1, job.event["sample"])

    def _submit_jobs(self) -> None:
        """Give the queued jobs to the fitter. That copies samples, so it is done after the block's trips are sent."""
        while self._jobs:
            self._fitter.submit(self._jobs.popleft())

    def _collect_results(self) -> list[Event]:
        """Return the wiring alarms and then the finished locations, because an alarm may cast doubt on a location."""
        fitted = [self._fitter.done.popleft() for _ in range(len(self._fitter.done))]
        return self._engine.supervise() + [event for job, location in fitted for event in job.answer(location)]

    def _publish_results(self, results: list[Event], now: float) -> None:
        self._locating -= sum(event["kind"] == "location" for event in results)
        self._outlet.publish(results)
        while self._complaints:
            self._alarm("storage", self._complaints.popleft())
        self._outlet.release_alarms(now)

    def _supervise(self, now: float) -> None:
        """Raise `stale` for a stream that has stopped, and finish the captures that no more samples will complete."""
        engine, local = self._engine, self._silences[0]
        for cause, detail in self._gateway.complaints(now) if self._gateway else ():
            self._alarm("bridge", detail, cause=cause)
        for silence in self._silences:
            if silence.begins(now, may_pause=self.intake.in_lockstep):
                origin = "" if silence is local else " from the remote end"
                self._alarm("stale", f"no samples{origin} for {STALE_S:g} s", terminal=silence.terminal.name)
                if silence is local and engine.settings.breakers:
                    self.intake.call(lambda: self._outlet.publish(engine.lose_stream()))
        given_up = local.state == "ended" and local.lasted_s(now) > engine.settings.general.remote_wait_s
        if engine.pending and (local.stale or given_up):
            history = engine.local.history
            self.intake.call(lambda: self._outlet.publish(engine.settle() if history is engine.local.history else []))

    def _watch_backlog(self) -> None:
        if self._lag_s > self._max_lag_s:
            self._alarm("overload", f"the relay is {self._lag_s:.2f} s behind its stream")
        if (waited_s := self._fitter.waited_s()) > BACKLOG_LAGS * self._max_lag_s:
            self._alarm("backlog", f"{self._locating} locations are pending, the oldest for {waited_s:.0f} s")

    def _alarm(self, alarm: str, detail: str, **fields: Any) -> None:
        self._outlet.publish([self._engine.reporter.alarm(alarm, detail, **fields)])

    def _reset(self, future: "Future[Event]") -> None:
        self._outlet.publish(self._engine.reset())
        future.set_result(self._status())

    def _status(self) -> Event:
        found = status.of_engine(self._engine)
        found |= self._measured | {"run": self._outlet.run, "seq": self._outlet.seq, "decoded": self.intake.decoded}
        found["stream"], found["remote"] = (silence.state for silence in self._silences)
        found["refused"] = self.intake.refusal
        found["locating"] = self._engine.pending + self._locating
        found["lag_s"] = self._lag_s
        if self._gateway:
            found["bridge"] = self._gateway.counts()
        return found

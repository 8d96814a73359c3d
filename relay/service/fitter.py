"""Fitting locations in another process, where they can't hold up a trip."""

import importlib
import os
import queue
import signal
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection

from relay.elements.location import Location
from relay.engine import captures as surveys
from relay.engine.captures import Arguments, Job
from relay.service import processes
from streams.events import Event

MAX_WAITING = 256

_TURN_S = 2e-4
_COPIED_VALUES = 60_000


class Fitter:
    def __init__(self) -> None:
        self.done: deque[Event] = deque()
        self._jobs: queue.SimpleQueue[tuple[Job, Arguments | None] | None] = queue.SimpleQueue()
        self._closing = False
        self._start_worker()
        self._thread = threading.Thread(target=self._dispatch, daemon=True)
        self._thread.start()

    def submit(self, job: Job) -> None:
        if self._jobs.qsize() < MAX_WAITING:
            # The stream may overwrite a window before its turn comes, but copying a large one would hold up a trip.
            small = (job.local.stop - job.local.start) * len(job.local.history.channels) <= _COPIED_VALUES
            self._jobs.put((job, job.arguments() if small else None))
        else:
            self.done.append(job.answer(Location("none", reason="too many faults were waiting to be located")))

    def close(self, timeout_s: float) -> None:
        """Finish what can be finished in the time; the rest is answered with a reason."""
        self._jobs.put(None)
        self._thread.join(timeout_s)
        self._closing = True
        self._worker.kill()
        self._thread.join(timeout_s)

    def _start_worker(self) -> None:
        self._pipe, theirs = processes.CONTEXT.Pipe()
        self._worker = processes.CONTEXT.Process(target=_work, args=(theirs,), daemon=True)
        with processes.shielded():
            self._worker.start()
        theirs.close()

    def _dispatch(self) -> None:
        while waiting := self._jobs.get():
            job, arguments = waiting
            self.done.append(job.answer(self._fit(arguments or job.arguments())))

    def _fit(self, arguments: Arguments) -> Location:
        for _ in range(2):
            try:
                self._pipe.send(arguments)
                location: Location = self._pipe.recv()
                return location
            except (EOFError, OSError):
                if self._closing:
                    break
                self._start_worker()
        return Location("none", reason="the process that fits locations was stopped")


@contextmanager
def _giving_way() -> Iterator[None]:
    """However nice a process is, it keeps its core for milliseconds at a time, while a trip may be waiting for it."""
    if not hasattr(os, "sched_yield"):
        yield
        return
    signal.signal(signal.SIGALRM, lambda *_: os.sched_yield())
    signal.setitimer(signal.ITIMER_REAL, _TURN_S, _TURN_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def _work(pipe: Connection) -> None:
    processes.follow_parent()
    importlib.import_module("relay.elements.registry")
    if hasattr(os, "nice"):
        os.nice(10)
    try:
        while True:
            arguments = pipe.recv()
            with _giving_way():
                location = surveys.fit(*arguments)
            pipe.send(location)
    except (EOFError, OSError):
        return

"""Running slow work so that it never delays a trip, and still finishes on a busy machine.

A helper process runs at idle priority, and keeps off the sample thread's core, since even an idle process can hold a
core for some milliseconds. A busy machine can starve the helper. A thread of this process then does the work, at
normal priority.
"""

import importlib
import pickle
import queue
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from relay.service.workers import processes, scheduling

PATIENCE_S = 1.0
"""A thread takes over if the helper has not answered in this time. The slowest fit takes less on a free core."""


@dataclass(frozen=True)
class Task:
    prepare: Callable[[], Callable[[], Any]]
    """Returns the work, in a form that can be sent to another process. It must be safe to run twice."""
    finish: Callable[[Any], None]
    """Is called with the work's result, or with the exception that it raised."""
    since: float = field(default_factory=time.monotonic)


class Worker:
    def __init__(self, modules: Iterable[str]) -> None:
        """The helper imports `modules` before it is given work."""
        self._modules, self._closing = list(modules), False
        self._tasks: deque[Task] = deque()
        self._wake: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._finishing = threading.Lock()
        self._start_helper()
        self._thread = threading.Thread(target=self._dispatch, daemon=True)
        self._thread.start()

    def __len__(self) -> int:
        return len(self._tasks)

    def submit(self, task: Task) -> None:
        self._tasks.append(task)
        self._wake.put(True)

    def waited_s(self) -> float:
        """How long the oldest unfinished task has been waiting."""
        with self._finishing:
            return time.monotonic() - self._tasks[0].since if self._tasks else 0.0

    def close(self, deadline: float) -> None:
        """Run tasks until the deadline, and finish any that remain with a TimeoutError."""
        self._closing = True
        self._wake.put(False)
        # The helper gets a third of the time. It may be starved, so the thread gets the rest.
        self._thread.join(max(deadline - time.monotonic(), 0) / 3)
        self._stop_helper()
        self._thread.join(max(deadline - time.monotonic(), 0))
        processes.disown(self._helper)
        with self._finishing:
            while self._tasks:
                self._tasks.popleft().finish(TimeoutError("the relay was stopped first"))

    def _start_helper(self) -> None:
        self._socket, theirs = socket.socketpair()
        self._socket.settimeout(PATIENCE_S)
        self._helper = processes.CONTEXT.Process(target=_run_helper, args=(theirs, self._modules), daemon=True)
        self._ready = self._stopped = False
        with theirs, processes.shielded():
            self._helper.start()

    def _stop_helper(self) -> None:
        self._stopped = True
        with suppress(OSError, AttributeError):
            # Dying takes processor time too, which an idle process may not get for many seconds.
            if self._helper.pid and self._helper.is_alive():
                scheduling.restore(self._helper.pid)
            self._helper.kill()
            self._socket.shutdown(socket.SHUT_RDWR)

    def _dispatch(self) -> None:
        """Run the tasks in order. A helper that has stopped is restarted once no task is waiting."""
        scheduling.give_way()
        while self._wake.get() and self._tasks:
            task = self._tasks[0]
            result = _attempt(lambda: self._do(task.prepare()))  # noqa: B023
            with self._finishing:
                if self._tasks:
                    self._tasks.popleft().finish(result)
            if (self._stopped or not self._helper.is_alive()) and not (self._tasks or self._closing):
                self._socket.close()
                with suppress(OSError):
                    self._start_helper()

    def _do(self, work: Callable[[], Any]) -> Any:
        """Run the work in the helper if that is ready and answers in time, or else in this thread."""
        try:
            if not self._stopped and (self._ready or select.select([self._socket], [], [], 0)[0]):
                self._ready = self._ready or bool(self._socket.recv(1))
                scheduling.avoid_sample_core(self._helper.pid or 0)
                self._socket.sendall(cloudpickle.dumps(work))
                with self._socket.makefile("rb") as answer:
                    return pickle.load(answer)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._stop_helper()
        return work()


def _attempt(work: Callable[[], Any]) -> Any:
    """Return the work's result, or the exception that it raised."""
    try:
        return work()
    except Exception as error:
        return error


def _run_helper(link: socket.socket, modules: list[str]) -> None:
    processes.follow_parent()
    for module in modules:
        importlib.import_module(module)
    scheduling.yield_to_all()
    with suppress(EOFError, OSError), link.makefile("rb") as tasks:
        link.sendall(b"!")
        while True:
            link.sendall(pickle.dumps(_attempt(pickle.load(tasks))))

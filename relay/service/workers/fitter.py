"""Running the fault locators in a worker, so that they never delay the sample path."""

from collections import deque
from collections.abc import Iterable
from functools import partial

from relay.elements.location import Capture, Location, fit
from relay.engine.captures import Job
from relay.service.workers.worker import Task, Worker

MAX_WAITING = 256
"""Once this many faults are waiting to be located, a further one gets no distance."""

_MAX_COPIED_VALUES = 60_000
"""A window of up to this many values is copied at once, because the stream may overwrite it while it waits. Copying a
larger one would delay the housekeeping, so the worker copies it when the fit starts."""


def _modules(locate: object) -> list[str]:
    """Return the modules that define a locator, so that the worker can import them in advance."""
    if isinstance(locate, partial):
        return [module for each in (locate.func, *filter(callable, locate.args)) for module in _modules(each)]
    return [locate.__module__]


class Fitter:
    """Fits each submitted job in the worker, and appends the job and its location to `done`."""

    def __init__(self, captures: Iterable[Capture]) -> None:
        modules = {module for each in captures if each.locate for module in _modules(each.locate)}
        self._worker = Worker(each for each in modules if each.startswith("relay.")) if modules else None
        self.done: deque[tuple[Job, Location]] = deque()

    def submit(self, job: Job) -> None:
        if self._worker is None:
            self._worker = Worker([])
        if len(self._worker) >= MAX_WAITING:
            self.done.append((job, Location("none", reason="too many faults were waiting to be located")))
            return
        small = (job.local.stop - job.local.start) * len(job.local.history.channels) <= _MAX_COPIED_VALUES
        copied = job.arguments() if small else None
        self._worker.submit(Task(lambda: partial(fit, *(copied or job.arguments())), partial(self._finish, job)))

    def waited_s(self) -> float:
        return 0.0 if self._worker is None else self._worker.waited_s()

    def close(self, deadline: float) -> None:
        if self._worker is not None:
            self._worker.close(deadline)

    def _finish(self, job: Job, result: Location | Exception) -> None:
        if isinstance(result, Exception):
            result = Location("none", reason=f"the fit was not finished: {str(result) or type(result).__name__}")
        self.done.append((job, result))

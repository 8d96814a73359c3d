"""Fitting locations away from the sample path."""

from collections import deque
from collections.abc import Iterable
from functools import partial

from relay.elements.location import Capture, Location, fit
from relay.engine.captures import Job
from relay.service.worker import Task, Worker

MAX_WAITING = 256

_COPIED_VALUES = 60_000


def _modules(locate: object) -> list[str]:
    """What the worker imports beforehand."""
    if isinstance(locate, partial):
        return [module for each in (locate.func, *filter(callable, locate.args)) for module in _modules(each)]
    return [locate.__module__]


class Fitter:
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
        # The stream may overwrite a window before its turn comes, but copying a large one would hold up other chores.
        small = (job.local.stop - job.local.start) * len(job.local.history.channels) <= _COPIED_VALUES
        copied = job.arguments() if small else None
        self._worker.submit(Task(lambda: partial(fit, *(copied or job.arguments())), partial(self._finish, job)))

    def waited_s(self) -> float:
        return 0.0 if self._worker is None else self._worker.waited_s()

    def close(self, deadline: float) -> None:
        if self._worker is not None:
            self._worker.close(deadline)

    def _finish(self, job: Job, result: Location | Exception) -> None:
        if isinstance(result, Exception):
            result = Location("none", reason=f"the fit was not finished: {result or type(result).__name__}")
        self.done.append((job, result))

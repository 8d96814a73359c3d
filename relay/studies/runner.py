"""Computing a row for each of many points, on this machine's cores or on a Dask cluster."""

import itertools
import re
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from typing import Any, Protocol

from relay.service.workers import processes
from streams.errors import InputError

Row = dict[str, Any]

_BATCHES_A_WORKER = 20
"""Each worker gets at least this many batches if there are enough points, so that the workers finish together."""
_MAX_BATCH = 8
"""A batch has at most this many points, so that rows appear steadily and an interruption loses few."""
_PENDING_A_WORKER = 4
"""This many batches are submitted ahead for each worker, which keeps it busy without queueing them all."""
_CONNECT_S = 10
"""A Dask scheduler that has not answered in this time is taken to be absent."""


class Points(Protocol):
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Row]: ...


def run(
    rows_of: Callable[[list[Row]], list[Row]], points: Points, skip: int = 0, scheduler: str | None = None
) -> Generator[Row, None, None]:
    """Compute the rows after the first `skip` in parallel, and yield them in the points' order."""
    if skip >= len(points):
        return
    waiting = itertools.islice(points, skip, None)
    with _on_cluster(scheduler) if scheduler else processes.on_cores(len(points) - skip) as (executor, workers):
        size = min(max(len(points) // (_BATCHES_A_WORKER * workers), 1), _MAX_BATCH)
        batches = iter(lambda: list(itertools.islice(waiting, size)), [])
        running: deque[Future[list[Row]]] = deque()
        try:
            for batch in batches:
                with processes.shielded():
                    running.append(executor.submit(rows_of, batch))
                while running and (running[0].done() or len(running) > _PENDING_A_WORKER * workers):
                    yield from running.popleft().result()
            while running:
                yield from running.popleft().result()
        except BrokenExecutor as error:
            raise RuntimeError("a worker was killed; with -o, the same command resumes the work") from error
        finally:
            for future in running:
                future.cancel()


@contextmanager
def _on_cluster(scheduler: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask; install relay-emulator[cluster]") from error
    if not re.fullmatch(r"((tcp|tls|wss?)://)?[^/\s]+:\d{1,5}", scheduler):
        raise InputError(f"--scheduler {scheduler}: write tcp://HOST:PORT")
    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}; check the address") from error
    with client:
        yield client.get_executor(pure=False), max(sum(client.nthreads().values()), 2)

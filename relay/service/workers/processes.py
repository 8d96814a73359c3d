"""Child processes that never outlive their parent."""

import multiprocessing
import multiprocessing.process
import multiprocessing.resource_tracker
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from streams.cores import usable_cores

CONTEXT = multiprocessing.get_context("spawn")


def follow_parent() -> None:
    """Make this child process ignore Ctrl-C, and exit when its parent ends, even if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def watch() -> None:
        if parent:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def shielded() -> Iterator[None]:
    """Ctrl-C can't interrupt a child that is started in this context, even while it is still importing."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # Starting the resource tracker unblocks signals, so it must be running before they are blocked.
    multiprocessing.resource_tracker.ensure_running()
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


@contextmanager
def on_cores(tasks: int) -> Iterator[tuple[Executor, int]]:
    """Yield a process pool and its size. It has a process for each core, or for each task if there are fewer."""
    workers = min(usable_cores(), tasks)
    with ProcessPoolExecutor(workers, CONTEXT, follow_parent) as executor:
        if sys.platform == "win32":
            _avoid_empty_messages(executor)
        yield executor, workers


def _avoid_empty_messages(executor: Executor) -> None:
    """The pool wakes its own thread with an empty message, which a pipe under Wine can lose. The pool then hangs."""
    wakeup = getattr(executor, "_executor_manager_thread_wakeup", None)
    if writer := getattr(wakeup, "_writer", None):
        send = writer.send_bytes
        writer.send_bytes = lambda _: send(b"!")


def disown(child: multiprocessing.process.BaseProcess) -> None:
    """Don't wait at exit for a killed child to die."""
    getattr(multiprocessing.process, "_children", set()).discard(child)

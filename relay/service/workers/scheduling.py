"""What the relay asks of the system's scheduler. It needs Linux."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PRIORITY = 49
"""The real-time priority is just below that of the kernel's interrupt threads, which deliver the samples."""

# The flags of mlockall(2)
_MCL_CURRENT = 1
_MCL_FUTURE = 2
_MCL_ONFAULT = 4


def yield_to_all() -> None:
    """Put this process at idle priority, so that it runs only when nothing else wants the core."""
    with suppress(AttributeError, OSError):
        os.nice(10)
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def restore(pid: int) -> None:
    """Return a process at idle priority to normal priority, if the system allows that."""
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(pid, os.SCHED_OTHER, os.sched_param(0))
        os.setpriority(os.PRIO_PROCESS, pid, 0)


def never_preempt() -> None:
    """Stop this thread, and those that it starts, from preempting others on waking. It keeps its share of the CPU."""
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def favour(cpu: int | None, realtime: bool) -> Iterator[str]:
    """Pin this thread and ZeroMQ's I/O threads to a CPU, and give them real-time priority, each if asked.

    Yields a message for each request that the system refuses.
    """
    threads = [0]
    for name in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):
            if name.read_text().startswith("ZMQbg/IO"):
                threads.append(int(name.parent.name))
    try:
        if cpu is not None:
            for thread in threads:
                os.sched_setaffinity(thread, {cpu})
    except (AttributeError, OSError, OverflowError) as error:
        yield f"can't pin the loop to CPU {cpu} ({_cause(error)}); it runs on any of the {os.cpu_count()}, from 0"
    if not realtime:
        return
    try:
        for thread in threads:
            os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(_PRIORITY))
    except (AttributeError, OSError) as error:
        yield f"real-time priority was refused ({_cause(error)}); it needs CAP_SYS_NICE or `ulimit -r {_PRIORITY}`"
    try:
        _lock_memory()
    except (AttributeError, ImportError, OSError) as error:
        yield f"locked memory was refused ({_cause(error)}); it needs CAP_IPC_LOCK or `ulimit -l unlimited`"


def _lock_memory() -> None:
    # Under a limit, locking future pages would make a later stream's allocation fail. What is mapped already is far
    # more than any usual limit, so a refusal comes here instead.
    if ctypes.CDLL(None, use_errno=True).mlockall(_MCL_CURRENT | _MCL_FUTURE | _MCL_ONFAULT):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _cause(error: Exception) -> str:
    return (error.strerror or "") if isinstance(error, OSError) else "not on this system"

"""What the relay asks of the system's scheduler. It needs Linux."""

import ctypes
import os
import platform
import struct
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PRIORITY = 49
"""The real-time priority is just below that of the kernel's interrupt threads, which deliver the samples."""

_SLICE_NS = 100_000_000
"""The longest time slice that a thread may ask for. From Linux 6.12 on, a thread with a shorter one preempts it."""
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
"""The number of that system call, which the C library may lack."""
_SCHED_ATTR = struct.Struct("IIQiIQQQ")
"""Its size, the policy, flags, the niceness, a real-time priority, the time slice, a deadline and a period."""
_PROCESSOR_FIELD = 36
"""In a thread's `stat` file, the CPU on which it last ran is this many fields after its state."""

_sample_thread: int | None = None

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


def give_way() -> None:
    """Make this thread, and those that it starts, preempt no other, and give way to any that wakes. It keeps its share
    of the CPU."""
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        if sys.platform == "linux" and (number := _SCHED_SETATTR.get(platform.machine())):
            attributes = _SCHED_ATTR.pack(_SCHED_ATTR.size, os.SCHED_BATCH, 0, os.nice(0), 0, _SLICE_NS, 0, 0)
            ctypes.CDLL(None).syscall(number, 0, attributes, 0)


def avoid_sample_core(pid: int) -> None:
    """Keep a process off the core on which the sample thread last ran, if there is another.

    The sample thread itself is not pinned, so the system can still spread several relays over the cores.
    """
    with suppress(AttributeError, OSError):
        fields = Path(f"/proc/self/task/{_sample_thread}/stat").read_text().rpartition(")")[2].split()
        allowed = os.sched_getaffinity(os.getpid())
        os.sched_setaffinity(pid, allowed - {int(fields[_PROCESSOR_FIELD])} or allowed)


def favour(cpu: int | None, realtime: bool) -> Iterator[str]:
    """Make this the sample thread. Pin it and ZeroMQ's I/O threads to a CPU, and give them real-time priority, each if
    asked.

    Yields a message for each request that the system refuses.
    """
    global _sample_thread
    _sample_thread = threading.get_native_id()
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

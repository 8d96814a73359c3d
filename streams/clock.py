"""The clocks, for compiled code. They may be read without the interpreter's lock."""

import ctypes
import sys

import numpy as np

from streams.jit import Records, States, inline, pointer
from streams.jit.external import declare, link

_usleep = declare("usleep", ctypes.c_int, ctypes.c_uint)
if sys.platform != "win32":
    link("usleep", ctypes.CDLL(None).usleep)


def new_clock() -> States:
    """Return the array in which a clock stores its latest reading."""
    return np.zeros(1, np.int64)


# `clock_ns` is `time.perf_counter_ns`, and `utc_ns` is `time.time_ns`. Python 3.13 renamed their functions.
if sys.version_info >= (3, 13):
    link("PyTime_PerfCounterRaw", ctypes.pythonapi.PyTime_PerfCounterRaw)
    link("PyTime_TimeRaw", ctypes.pythonapi.PyTime_TimeRaw)
    _read_counter = declare("PyTime_PerfCounterRaw", ctypes.c_int, ctypes.c_void_p)
    _read_utc = declare("PyTime_TimeRaw", ctypes.c_int, ctypes.c_void_p)

    @inline
    def clock_ns(clock: Records[int]) -> int:
        _read_counter(pointer(clock.ctypes.data))  # type: ignore[union-attr, unused-ignore]
        return clock[0]

    @inline
    def utc_ns(clock: Records[int]) -> int:
        _read_utc(pointer(clock.ctypes.data))  # type: ignore[union-attr, unused-ignore]
        return clock[0]
else:
    link("_PyTime_GetPerfCounter", ctypes.pythonapi._PyTime_GetPerfCounter)
    link("_PyTime_GetSystemClock", ctypes.pythonapi._PyTime_GetSystemClock)
    _read_counter = declare("_PyTime_GetPerfCounter", ctypes.c_int64)
    _read_utc = declare("_PyTime_GetSystemClock", ctypes.c_int64)

    @inline
    def clock_ns(clock: Records[int]) -> int:
        clock[0] = _read_counter()
        return clock[0]

    @inline
    def utc_ns(clock: Records[int]) -> int:
        clock[0] = _read_utc()
        return clock[0]


@inline
def sleep_until(due_ns: int, clock: States) -> bool:
    """Sleep until `due_ns`, which needs POSIX. Return False if a signal interrupts the sleep."""
    while due_ns > clock[0]:
        early_ns = due_ns - clock_ns(clock)
        if early_ns > 0 and _usleep(np.uint32(min(early_ns // 1000 + 1, 100_000))) != 0:
            return False
    return True

"""A veth pair in a network namespace of this thread's own. The tests use it too."""

import ctypes
import os
import shutil
import subprocess
from contextlib import contextmanager

_CLONE_NEWNET = 0x40000000


class Unavailable(Exception):
    pass


@contextmanager
def pair():
    """Within it, this thread and what it starts see only loopback, and `unit` wired to `relay`."""
    if not shutil.which("ip"):
        raise Unavailable("iproute2 is not installed")
    libc, home = ctypes.CDLL(None, use_errno=True), os.open("/proc/thread-self/ns/net", os.O_RDONLY)
    try:
        if libc.unshare(_CLONE_NEWNET):
            raise Unavailable(f"no network namespace: {os.strerror(ctypes.get_errno())}")
        add("unit", "relay")
        yield
    finally:
        libc.setns(home, _CLONE_NEWNET)
        os.close(home)


def add(one, other):
    commands = f"link add {one} type veth peer name {other}\nlink set {one} up\nlink set {other} up\nlink set lo up\n"
    if (made := subprocess.run(["ip", "-batch", "-"], input=commands, text=True, capture_output=True)).returncode:
        raise Unavailable(f"no veth pair: {made.stderr.strip()}")

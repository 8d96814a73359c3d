"""A relay, or the bare baseline, as a process on free loopback ports. The tests use it too."""

import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import zmq

from streams import Publisher, sockets

RELAY = [sys.executable, "-m", "relay"]
ANY_PORT = "tcp://127.0.0.1:*"


class Process:
    def __init__(self, command, **options):
        self.log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, stdout=self.log, text=True, **options)
        self.said = ""
        for line in self.process.stderr:
            self.said += line
            if line.startswith("ready"):
                self.endpoints = re.findall(r"(?:tcp|udp|http)://[\d.]+:\d+", line)
                return
        raise RuntimeError(self.said)

    def children(self):
        tasks = Path(f"/proc/{self.process.pid}/task").iterdir()
        return [int(child) for task in tasks for child in (task / "children").read_text().split()]

    def memory_mb(self):
        """The resident memory of the process and its children, on Linux."""
        statuses = (Path(f"/proc/{each}/status").read_text() for each in [self.process.pid, *self.children()])
        return sum(int(kb) for status in statuses for kb in re.findall(r"VmRSS:\s*(\d+)", status)) / 1024

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        try:
            self.process.communicate(timeout=5)
        finally:
            self.process.kill()
            self.log.close()


class LiveRelay(Process):
    def __init__(self, settings, data, *flags, endpoints=(ANY_PORT,) * 3, **options):
        sockets = [
            each for pair in zip(("--samples", "--events", "--control"), endpoints, strict=True) for each in pair
        ]
        super().__init__([*RELAY, "run", str(settings), *sockets, "--data", str(data), "--json", *flags], **options)
        self.samples, self.events, self.control = self.endpoints


class Bare(Process):
    def __init__(self, deciding=-1, script="bare"):
        super().__init__([sys.executable, str(Path(__file__).with_name(f"{script}.py")), str(deciding)])
        self.samples, self.events = self.endpoints


@contextmanager
def joined(process):
    """A publisher to a process, and a subscriber to its trips."""
    with (
        process,
        Publisher(process.samples) as publisher,
        sockets.connect(zmq.SUB, process.events, subscribe=b"trip", rcvtimeo=120_000) as trips,
    ):
        publisher.wait()
        time.sleep(0.2)
        yield publisher, trips

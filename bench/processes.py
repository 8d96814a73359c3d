"""A relay, or the bare baseline, as a process on free loopback ports. The tests use it too."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

RELAY = [sys.executable, "-m", "relay"]
ANY_PORT = "tcp://127.0.0.1:*"


class Process:
    def __init__(self, command, **options):
        self.log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, stdout=self.log, text=True, **options)
        said = []
        for line in self.process.stderr:
            said.append(line)
            if line.startswith("ready"):
                self.endpoints = re.findall(r"(?:tcp|udp|http)://[\d.]+:\d+", line)
                return
        raise RuntimeError("".join(said))

    def memory_mb(self):
        """The resident memory of the process and its children, on Linux."""
        pid = self.process.pid
        children = [
            child for task in Path(f"/proc/{pid}/task").iterdir() for child in (task / "children").read_text().split()
        ]
        statuses = (Path(f"/proc/{each}/status").read_text() for each in [pid, *children])
        return sum(int(re.search(r"VmRSS:\s*(\d+)", status)[1]) for status in statuses) / 1024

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
    def __init__(self, deciding=-1):
        super().__init__([sys.executable, str(Path(__file__).with_name("bare.py")), str(deciding)])
        self.samples, self.events = self.endpoints

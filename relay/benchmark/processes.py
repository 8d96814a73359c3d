"""A relay, or one of its baselines, as a process on free loopback ports."""

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import zmq

from streams import sockets
from streams.publisher import Publisher

RELAY = [sys.executable, "-m", "relay"]
ANY_PORT = "tcp://127.0.0.1:*"
ANSWER_S = 20
"""A process that takes longer than this to answer a block has stopped."""
_JOINING_S = 0.2
"""A baseline sends nothing unasked, so nothing shows that a subscription has reached it. This is ample on loopback."""


class Process:
    """Waits until the command says that it is ready, and on which `endpoints`."""

    def __init__(self, command: Sequence[Any], **options: Any) -> None:
        self.log = tempfile.TemporaryFile("w+", encoding="utf-8")  # noqa: SIM115
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, stdout=self.log, encoding="utf-8", **options)
        self.said = ""
        try:
            for line in self.process.stderr or ():
                self.said += line
                if line.startswith("ready"):
                    self.endpoints: list[str] = re.findall(r"(?:tcp|udp|http)://[\d.]+:\d+", line)
                    return
            raise RuntimeError(self.said)
        except BaseException:
            self.__exit__()
            raise

    def children(self) -> list[int]:
        """On Linux."""
        tasks = Path(f"/proc/{self.process.pid}/task").iterdir()
        return [int(child) for task in tasks for child in (task / "children").read_text().split()]

    def memory_mb(self) -> float:
        """The resident memory of the process and its children, on Linux."""
        statuses = (Path(f"/proc/{each}/status").read_text() for each in [self.process.pid, *self.children()])
        return sum(int(kb) for status in statuses for kb in re.findall(r"VmRSS:\s*(\d+)", status)) / 1024

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.communicate(timeout=5)
        finally:
            self.process.kill()
            self.log.close()


class LiveRelay(Process):
    def __init__(
        self, settings: object, data: Path, *flags: str, endpoints: Sequence[str] = (ANY_PORT,) * 3, **options: Any
    ) -> None:
        samples, events, control = endpoints
        bound = "--samples", samples, "--events", events, "--control", control
        super().__init__([*RELAY, "run", str(settings), *bound, "--data", str(data), "--json", *flags], **options)
        self.samples, self.events, self.control = self.endpoints[:3]


class Baseline(Process):
    """The `bare` process or the compiled `echo`. Each answers the block of this index."""

    def __init__(self, deciding: int = -1, kind: str = "bare") -> None:
        super().__init__([sys.executable, "-m", f"relay.benchmark.{kind}", str(deciding)])
        self.samples, self.events = self.endpoints


@dataclass(frozen=True)
class Link:
    """A publisher to a process, and a subscriber to its answers."""

    publisher: Publisher
    answers: sockets.Socket

    def answer(self) -> list[bytes]:
        try:
            return self.answers.recv_multipart()
        except zmq.Again as error:
            raise RuntimeError(f"the process under test gave no answer for {ANSWER_S} s") from error

    def discard_answers(self) -> None:
        while self.answers.poll(0):
            self.answers.recv()


@contextmanager
def joined(process: LiveRelay | Baseline, topic: bytes = b"trip") -> Iterator[Link]:
    """Stops the process on leaving."""
    with (
        process,
        Publisher(process.samples) as publisher,
        sockets.connect(zmq.SUB, process.events, subscribe=topic, rcvtimeo=1000 * ANSWER_S) as answers,
    ):
        publisher.wait(ANSWER_S)
        time.sleep(_JOINING_S)
        yield Link(publisher, answers)

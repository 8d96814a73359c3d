"""The other path: a simulator's UDP packets into `relay run --bridge`, and its outputs back, beside a Python echo.

`python -m` of this module is the echo. It answers the packet whose sequence number is given.
"""

import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import tomli_w

from relay.benchmark.latency import SILENCE_S, Trial
from relay.benchmark.processes import ANSWER_S, Process
from streams.gateways.addresses import Address
from streams.gateways.packets import Packets
from streams.gateways.settings import HIGHEST_RATE_HZ
from streams.player import Pace

_MAX_DATAGRAM_BYTES = 60_000
"""UDP carries a little more than this."""
_MAX_VALUES = 2_000_000
"""A trial with more values would take over a second to send."""
_LEAD_BYTES = 8000
_LEAD_STEP_S = 0.001
"""The samples before the timed ones go in datagrams of _LEAD_BYTES, this far apart, so that no queue overflows."""
_ANSWER = Packets("villas", [False])
"""The echo's answer. Every VILLASnode packet has the same header."""


class PacketTrial:
    """A trial as VILLASnode packets, with each block in one datagram."""

    def __init__(self, trial: Trial) -> None:
        self._trial, layout = trial, Packets("villas", [False] * len(trial.channels))
        packets = [layout.pack(number, 0, row) for number, row in enumerate(trial.data.tolist())]
        self._lead = _joined(packets[: trial.paced_from], max(_LEAD_BYTES // layout.size, 1))
        self._paced = _joined(packets[trial.paced_from :], trial.block)

    @classmethod
    def of(cls, trial: Trial) -> "PacketTrial | None":
        """None if the trial is too fast for a bridge, or too large for UDP."""
        block_bytes = trial.block * (_ANSWER.header_bytes + 4 * len(trial.channels))
        fits = block_bytes <= _MAX_DATAGRAM_BYTES and trial.data.size <= _MAX_VALUES
        return cls(trial) if fits and trial.rate_hz <= HIGHEST_RATE_HZ else None

    def write_bridge(self, path: Path, elements: list[str]) -> None:
        """The outputs are repeated so seldom that only their changes are sent."""
        stream = {"rate_hz": self._trial.rate_hz, "channels": list(self._trial.channels)}
        outputs = {"elements": elements, "period_s": 10}
        table = {"format": "villas", "listen": "udp://127.0.0.1:0", **stream, "outputs": outputs}
        path.write_text(tomli_w.dumps(table), "utf-8")

    def run(self, link: socket.socket) -> float:
        """The latency in µs. Numbers that start again from 0 are a new stream, which resets the last trial's trip."""
        trial, pace, taken_s = self._trial, Pace(1.0), float("nan")
        for number, datagram in enumerate(self._lead):
            pace.wait(number * _LEAD_STEP_S)
            link.send(datagram)
        time.sleep(SILENCE_S)
        _discard_answers(link)
        pace = Pace(1.0)
        for number, datagram in enumerate(self._paced):
            pace.wait((number + 1) * trial.block / trial.rate_hz)
            start = time.perf_counter()
            link.send(datagram)
            if trial.paced_from + number * trial.block == trial.deciding:
                _await_trip(link)
                taken_s = time.perf_counter() - start
        return taken_s * 1e6

    def echo(self) -> Process:
        return Process([sys.executable, "-m", __name__, str(self._trial.deciding)])


def _joined(packets: list[bytes], together: int) -> list[bytes]:
    return [b"".join(packets[at : at + together]) for at in range(0, len(packets), together)]


def _discard_answers(link: socket.socket) -> None:
    link.setblocking(False)
    with suppress(BlockingIOError):
        while True:
            link.recv(_MAX_DATAGRAM_BYTES)
    link.settimeout(ANSWER_S)


def _await_trip(link: socket.socket) -> None:
    try:
        while not any(link.recv(_MAX_DATAGRAM_BYTES)[_ANSWER.header_bytes :]):
            pass
    except TimeoutError as error:
        raise RuntimeError(f"the process under test gave no answer for {ANSWER_S} s") from error


@contextmanager
def connected(process: Process) -> Iterator[socket.socket]:
    """A socket towards the process's UDP port. Stops the process on leaving."""
    address = Address.parse(process.endpoints[-1])
    with process, address.open() as link:
        link.connect(address.place)
        yield link


def _serve(deciding: int) -> None:
    own, address = Address.parse("udp://127.0.0.1:0").listen()
    own.setblocking(True)
    answer, at = _ANSWER.pack(0, 0, [1]), _ANSWER.layout.sequence_at
    sequence = slice(at, at + 4)
    print(f"ready: {address}", file=sys.stderr, flush=True)
    while True:
        packet, sender = own.recvfrom(1 << 16)
        if int.from_bytes(packet[sequence]) == deciding:
            own.sendto(answer, sender)


if __name__ == "__main__":
    _serve(int(sys.argv[1]))

"""A gateway turns packets into blocks of samples, and a relay's outputs into packets, all in compiled code.

`relay bridge` calls it from Python. `relay run --bridge` calls it from the compiled sample path.
"""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from streams.block import Block, Terminal
from streams.clock import clock_ns, new_clock, utc_ns
from streams.gateways import links
from streams.gateways.links import Link, LinkState
from streams.gateways.numbering import RESTART_S
from streams.gateways.settings import Sent
from streams.gateways.state import (
    FIRST_OWN_PROBLEM,
    FROM_STRANGER,
    LOCAL,
    NO_END,
    REMOTE,
    UNSENT,
    GatewayState,
    Problem,
    QueuedBlock,
    complain,
    next_end,
    set_output,
)
from streams.jit import Records, States, call, fill, inline, items, kernel, span, subroutine

BATCH = 256
"""A gateway reads no further once it has this many packets or samples, so that a flood cannot hold up the outputs."""

_STALL_NS = 100_000_000
"""A gateway is called at least twice in this time, unless its process is held up."""
_QUIET_S = 1.0
"""A complaint of one kind is repeated no sooner than this."""
_RATE_WINDOW_S = 2.0
"""The samples' rate is measured over this long."""
_RATE_ERROR = 0.05
"""A queue that drains, or a sender's jitter, moves that rate by less than this share."""
_PAUSE_S = 0.25
"""The rate is not measured across a silence of this length."""
_TERMINALS: dict[int, Terminal] = {REMOTE: "remote", LOCAL: "local"}


@subroutine
def receive(gateway: GatewayState, wait_ms: int) -> None:
    """Wait for a packet, but not past the outputs' next repetition. Then decode all that are waiting.

    It does nothing until the blocks of the last call have been taken.
    """
    if next_end(gateway) != NO_END:
        return
    link, local, remote = items(gateway.inward, LinkState)[0], gateway.queues[LOCAL], gateway.queues[REMOTE]
    local.rows = local.first = local.count = remote.rows = remote.first = remote.count = 0
    if gateway.encode:
        wait_ms = min(wait_ms, max(-((gateway.now_ns - gateway.due_ns) // 1_000_000), 0))
    for number in range(BATCH):
        call(link.receive, link, wait_ms if number == 0 else 0)
        _read_clocks(gateway)
        if number == 0:
            gateway.woke_ns = gateway.now_ns
        if link.length == links.NOTHING:
            return
        if link.length == links.STRANGER:
            complain(gateway, FROM_STRANGER)
        else:
            call(gateway.decode, gateway, link.buffer.address, link.length)
        if max(local.rows, remote.rows) >= BATCH:
            return


@subroutine
def send(gateway: GatewayState) -> None:
    """Send the outputs, if they have changed or their repetition is due."""
    _read_clocks(gateway)
    if not gateway.encode or not (gateway.outputs_changed or gateway.now_ns >= gateway.due_ns):
        return
    link = items(gateway.outward, LinkState)[0]
    call(gateway.encode, gateway)
    call(link.send, link, gateway.packet.address, gateway.packet.rows)
    gateway.outputs_changed = False
    if link.send_failed:
        complain(gateway, UNSENT)
    else:
        gateway.sent += 1
    if link.is_stream and gateway.outward.address != gateway.inward.address:
        # Only reading a connection shows that it has ended.
        call(link.receive, link, 0)


@inline
def _read_clocks(gateway: GatewayState) -> None:
    clock = items(gateway.clock, np.int64)
    before_ns = gateway.now_ns
    gateway.now_ns, gateway.utc_ns = clock_ns(clock), utc_ns(clock)
    gateway.listened_ns += min(gateway.now_ns - before_ns, _STALL_NS)


@kernel
def exchange(gateways: Records[GatewayState], outputs: Records[bool]) -> None:
    """Send these outputs if they are due, and decode the packets that are waiting."""
    for number in range(len(outputs)):
        set_output(gateways[0], number, outputs[number])
    send(gateways[0])
    receive(gateways[0], 0)


class Gateway:
    """A format's class sets up its decoder and its encoder, opens its links, and words its problems.

    `channels` holds the local and the remote end's names. One packet gives an end at most `most_rows` samples.
    """

    def __init__(
        self, channels: Sequence[tuple[str, ...]], most_rows: int, outputs: Sent | None, problems: int
    ) -> None:
        self.channels, self.address = channels, ""
        self.elements, self.signals = (outputs.elements, outputs.signals) if outputs else ([], [])
        self.state = np.zeros(1, GatewayState)
        self._kept: list[States] = []
        self._links: list[Link] = []
        self._problems = np.zeros(problems, Problem)
        self._values = [np.empty((BATCH + most_rows, len(names)), np.float32) for names in channels]
        self._blocks = [np.zeros(BATCH + most_rows, QueuedBlock) for _ in channels]
        self._queues = self.state["queues"][0]
        fill(self._queues, values=list(map(span, self._values)), blocks=list(map(span, self._blocks)))
        fill(
            self.state,
            clock=self._keep(new_clock()),
            outputs=self._keep(np.zeros(len(self.elements + self.signals), bool)),
            outputs_changed=True,
            problems=span(self._problems),
        )
        self._counts, self._said = Counter(malformed=0, strangers=0), np.zeros(problems, np.int64)
        self._quiet_until = np.zeros(problems)
        self._timed: tuple[int, int, int] | None = None

    def open(self, cleanup: ExitStack) -> None:
        """Open the links. `cleanup` closes them."""
        inward, outward = self._open_links(cleanup)
        self._links = list(dict.fromkeys([inward, outward]))
        fill(self.state, inward=span(inward.state), outward=span(outward.state))

    def _open_links(self, cleanup: ExitStack) -> tuple[Link, Link]:
        """Return the link for the samples and the one for the outputs, which may be the same."""
        raise NotImplementedError

    def _word(self, kind: int, problem: Problem) -> tuple[str, str]:
        """Return the name under which one of the format's own problems is counted, and its message."""
        raise NotImplementedError

    def _keep(self, array: States) -> tuple[int, int, int]:
        """Keep an array that only compiled code refers to."""
        self._kept.append(array)
        return span(array)

    @property
    def descriptors(self) -> list[int]:
        return [each.fileno() for each in self._links[0].sockets]

    def due_s(self) -> float:
        """The time until the outputs are to be repeated."""
        return (self._field("due_ns") - time.perf_counter_ns()) / 1e9 if self.elements or self.signals else np.inf

    def was_already_sending(self) -> bool:
        """Whether the source's first packet, which has just come, came too soon for it to have been restarted."""
        return bool(self._field("listened_ns") < RESTART_S * 1e9)

    def next_block(self, one_local_sample: bool = False) -> Block | None:
        """Take the next block that has come, in the order of `next_end`, or only its first sample."""
        firsts, counts = self._queues["first"], self._queues["count"]
        for end, terminal in _TERMINALS.items():
            if firsts[end] < counts[end]:
                start_ns, index, row, rows = self._blocks[end][firsts[end]].item()
                if one_local_sample and end == LOCAL and rows > 1:
                    self._blocks[end][firsts[end]], rows = (start_ns, index + 1, row + 1, rows - 1), 1
                else:
                    firsts[end] += 1
                data = self._values[end][row : row + rows].copy()
                return Block(start_ns, self._field("rate_hz"), index, self.channels[end], data, terminal)
        return None

    def complaints(self, now_s: float) -> Iterator[tuple[str, str]]:
        """The name and the message of each kind of problem that has occurred again. It is safe while another thread
        receives."""
        due = (self._problems["count"] > self._said) & (now_s >= self._quiet_until)
        for kind in np.flatnonzero(due).tolist():
            name, text = self._take_problem(kind)
            self._quiet_until[kind] = now_s + _QUIET_S
            yield name, f"{text} ({self._counts[name]} so far)"
        if found_hz := self._wrong_rate_hz():
            self._counts["off-rate"] += 1
            yield "off-rate", f"samples come at {found_hz:.0f} a second, but rate_hz is {self._field('rate_hz'):g}"

    def counts(self) -> dict[str, int]:
        own = {name: self._field(name) for name in ("streams", "samples", "lost")}
        return own | dict(self._counts) | {"outputs": self._field("sent")}

    def _field(self, name: str) -> Any:
        return self.state[name].item()

    def _take_problem(self, kind: int) -> tuple[str, str]:
        problem = self._problems[kind : kind + 1].copy()[0]
        if kind >= FIRST_OWN_PROBLEM:
            name, text = self._word(kind, problem)
        elif kind == FROM_STRANGER:
            name, text = "strangers", f"dropped what came from {self._links[0].stranger}, which is not the peer"
        else:
            name, text = "unsent", "can't send the outputs; check that the network is up, and outputs.to"
        self._counts[name] += int(problem.count - self._said[kind])
        self._said[kind] = problem.count
        return name, text

    def _wrong_rate_hz(self) -> float | None:
        """The rate at which the samples have come over the last window, if that is not the stated rate."""
        start_ns, index, index_ns = latest = self._field("start_ns"), self._field("index"), self._field("index_ns")
        if time.perf_counter_ns() - index_ns > _PAUSE_S * 1e9:
            self._timed = None
        elif self._timed is None or self._timed[0] != start_ns:
            self._timed = latest
        elif (lasted_s := (index_ns - self._timed[2]) / 1e9) >= _RATE_WINDOW_S:
            found_hz, self._timed = (index - self._timed[1]) / lasted_s, latest
            if abs(found_hz / self._field("rate_hz") - 1) > _RATE_ERROR:
                return float(found_hz)
        return None

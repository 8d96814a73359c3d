"""Playing records in real time."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from streams import wire
from streams.block import Record, interleave
from streams.clock import new_clock
from streams.sockets import Socket


class Pace:
    """Waits for moments that are all counted from one origin, so that late wake-ups never add up."""

    def __init__(self, speed: float) -> None:
        self.speed = speed
        self._origin = time.perf_counter()

    def wait(self, stream_s: float) -> None:
        if self.speed and (early := self._origin + stream_s / self.speed - time.perf_counter()) > 0:
            time.sleep(early)


def default_block(record: Record) -> int:
    """A tenth of a millisecond."""
    return max(1, round(record.rate_hz * 1e-4))


def backlog(record: Record, block: int) -> int:
    """The messages that a real-time player holds for a slow relay before it drops: two seconds, or 64 MB."""
    return max(1000, min(round(2 * record.rate_hz / block), (64 << 20) // (4 * block * len(record.channels) + 200)))


Sender = Callable[[NDArray[np.uint8], int, float], None]
"""Sends each row as a message: the first at a time of `time.perf_counter_ns`, and the others so many ns apart."""


def sender(socket: Socket) -> Sender:
    """Compiled, where libzmq can be called."""
    from streams import jit, libzmq

    if not libzmq.IS_DIRECT:
        return partial(send_each, socket.send)
    clock = new_clock()
    send_paced = jit.bind(libzmq.send_paced, 0, np.zeros((1, 1), np.uint8), 0, 0.0, clock)

    def send(frames: NDArray[np.uint8], first_ns: int, step_ns: float) -> None:
        sent = 0
        while sent < len(frames):
            sent += send_paced(socket.underlying, frames[sent:], first_ns + round(sent * step_ns), step_ns, clock)

    return send


def send_each(send: Callable[[bytes], object], frames: NDArray[np.uint8], first_ns: int, step_ns: float) -> None:
    for k, frame in enumerate(frames):
        if (early_ns := first_ns + k * step_ns - time.perf_counter_ns()) > 0:
            time.sleep(early_ns / 1e9)
        send(frame.tobytes())


def play(local: Record, remote: Record | None, send: Sender, block: int, speed: float = 1.0) -> int:
    """Send one pass, stamped with the present time, each block when its last sample is due. Counts local samples."""
    shift = time.time_ns() - local.start_ns
    local = replace(local, start_ns=local.start_ns + shift)
    remote = remote and replace(remote, start_ns=remote.start_ns + shift)
    # Small blocks are encoded many at a time. Two ends take turns, so their runs must be short in time.
    run = block * max(1, min(2048, round(local.rate_hz * (2e-4 if remote else 5e-3))) // block)
    origin_ns, sent, second_ns = 0, 0, 1e9 / speed if speed else 0.0
    for due_s, blocks in interleave(local, remote, run):
        origin_ns = origin_ns or time.perf_counter_ns()
        step_ns, left = block / blocks.rate_hz * second_ns, (len(blocks.data) - 1) // block
        for frames in wire.frames_of(blocks, block):
            send(frames, origin_ns + round(due_s * second_ns - left * step_ns), step_ns)
            left -= len(frames)
        sent += len(blocks.data) if blocks.terminal == "local" else 0
    return sent

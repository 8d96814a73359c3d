"""Playing records in real time."""

import time
from collections.abc import Callable
from dataclasses import replace

from streams import wire
from streams.block import Record, interleave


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


def play(local: Record, remote: Record | None, send: Callable[[bytes], object], block: int, speed: float = 1.0) -> int:
    """Send one pass, stamped with the present time, each block when its last sample is due. Counts local samples."""
    shift = time.time_ns() - local.start_ns
    local = replace(local, start_ns=local.start_ns + shift)
    remote = remote and replace(remote, start_ns=remote.start_ns + shift)
    # Small blocks are encoded many at a time. Two ends take turns, so their runs must be short in time.
    run = block * max(1, min(2048, round(local.rate_hz * (2e-4 if remote else 5e-3))) // block)
    pace, sent = None, 0
    for due, blocks in interleave(local, remote, run):
        pace = pace or Pace(speed)
        messages = wire.encode_run(blocks, block)
        if speed:
            step = block / blocks.rate_hz
            for left, message in zip(range(len(messages) - 1, -1, -1), messages, strict=True):
                pace.wait(due - left * step)
                send(message)
        else:
            for message in messages:
                send(message)
        sent += len(blocks.data) if blocks.terminal == "local" else 0
    return sent

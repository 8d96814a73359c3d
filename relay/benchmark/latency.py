"""The time from sending a fault's deciding block to receiving the trip."""

import gc
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from relay.benchmark.processes import Link
from relay.engine.engine import Engine
from relay.engine.settings import Settings
from streams import player, wire
from streams.block import Block, Record, Samples

SILENCE_S = 0.03
"""Before the timed blocks, the process has nothing to do for this long."""
BLOCKS_BEFORE = 22
"""This many blocks go at their own pace before the deciding one. The samples before them go at once."""
BLOCKS_AFTER = 50
"""This many follow it, which on a cable complete the fault's location."""
MAX_LEAD_VALUES = 20_000_000
"""A trial sends all the samples up to the trip, so a record that trips later than this is refused."""
_LEAD_BLOCK_VALUES = 1 << 17


@dataclass(frozen=True)
class Trial:
    """A stream that trips the relay, cut into blocks of a tenth of a millisecond, or of one sample."""

    channels: tuple[str, ...]
    rate_hz: float
    data: Samples
    block: int
    deciding: int
    """The index of the block that decides the trip."""

    @classmethod
    def of(cls, settings: Settings, record: Record) -> "Trial | None":
        """None unless the record trips these settings."""
        record = record.even()
        record = record.pick(
            [name for name in record.channels if settings.unit(name) or name in settings.units] or record.channels
        )
        record = replace(record, samples=min(record.samples, MAX_LEAD_VALUES // len(record.channels)))
        events = Engine(settings, submit=lambda _: None).replay(record)
        trip = next((event for event in events if event.kind == "trip"), None)
        if trip is None:
            return None
        block = player.default_block(record)
        deciding = trip.sample // block * block
        data = record.rows(0, min(deciding + BLOCKS_AFTER * block, record.samples))
        return cls(record.channels, record.rate_hz, data, block, deciding)

    @property
    def paced_from(self) -> int:
        """The first sample that goes at its own pace."""
        return min(max(self.deciding - BLOCKS_BEFORE * self.block, self.block), self.deciding)

    def run(self, link: Link, running: bool = True) -> float:
        """The latency in µs. The stream's first samples go at once, and the rest at their own pace. For a `running`
        stream there is a pause between the two; otherwise the pause comes first, so that the fault meets a new one."""
        paced_from = self.paced_from
        stream = Block(time.time_ns(), self.rate_hz, 0, self.channels, self.data[:paced_from])
        lead = wire.encode_run(stream, max(_LEAD_BLOCK_VALUES // len(self.channels), 1))
        paced = wire.encode_run(replace(stream, index=paced_from, data=self.data[paced_from:]), self.block)
        step_s, send = self.block / self.rate_hz, link.publisher.send_message
        # The relay steps a long lead at ten times real time or more.
        silence_s = SILENCE_S + paced_from / self.rate_hz / 10

        time.sleep(0.0 if running else silence_s)
        for message in lead:
            send(message)
        time.sleep(silence_s if running else 0.0)
        link.discard_answers()
        pace, taken_s = player.Pace(1.0), np.nan
        for number, message in enumerate(paced):
            pace.wait((number + 1) * step_s)
            start = time.perf_counter()
            send(message)
            if paced_from + number * self.block == self.deciding:
                link.answer()
                taken_s = time.perf_counter() - start
        return taken_s * 1e6


def measure(
    contestants: Mapping[str, Callable[[], float]], rounds: int, seconds: float = np.inf, pause_s: float = 0.0
) -> dict[str, list[float]]:
    """The latencies that each contestant's trial returns. They take turns, so that the machine's moods fall on all
    alike."""
    times: dict[str, list[float]] = {name: [] for name in contestants}
    deadline = time.monotonic() + seconds
    gc.disable()
    try:
        for _ in range(rounds):
            for name, run in contestants.items():
                times[name].append(run())
                time.sleep(pause_s)
            if time.monotonic() > deadline:
                break
    finally:
        gc.enable()
    return times

"""The latest seconds of a stream, which elements step through and locators and the recorder read."""

import math
import mmap
import weakref
from collections import deque

import numpy as np

from relay.engine.intake.storing import CHUNK, Stream, oldest, widen
from streams.block import Block, Samples
from streams.errors import InputError
from streams.jit import fill, span

LONGEST_GAP_S = 1.0
"""After a longer gap, the elements, timers and latches start afresh."""

_SECONDS = 4.0
_MAX_BYTES = 128 << 20
"""A fast stream of many channels gets fewer seconds."""
_MIN_BYTES = 8 << 20
"""A slow stream that is played flat out would wrap a smaller ring before a fault's samples are copied."""
_POOLED = 2
"""The last two streams' rings may still be held for their locations and records."""


class RingPool:
    """Memory for rings whose pages have all been touched, so that storing a sample never waits for the system."""

    def __init__(self) -> None:
        self._free: deque[mmap.mmap] = deque(maxlen=_POOLED)

    def take(self, size: int) -> Samples:
        """Return an array of zeros. Its memory goes back to the pool when the array is no longer referenced."""
        memory = self._free.pop() if self._free else None
        if memory is None or len(memory) != size:
            memory = _mapped(size)
        values = np.frombuffer(memory, np.float32)
        values.fill(0)
        weakref.finalize(values, self._free.append, memory)
        return values


def _mapped(size: int) -> mmap.mmap:
    """NumPy would ask for huge pages, and the first touch of one can stall a block for milliseconds."""
    return mmap.mmap(-1, size, access=mmap.ACCESS_COPY)


class History:
    def __init__(self, block: Block, taken: int = 0, pool: RingPool | None = None) -> None:
        """`taken` counts the same stream's samples before this block. Without a `pool`, the ring takes memory only as
        it fills."""
        self.start_ns, self.rate_hz, self.channels = block.start_ns, block.rate_hz, block.channels
        width = len(self.channels)
        if not width:
            raise InputError("the stream has no channels")
        wanted, affordable = (
            math.ceil(math.log2(max(_SECONDS * self.rate_hz, _MIN_BYTES / 4 / width))),
            int(math.log2(_MAX_BYTES / 4 / width)),
        )
        rows = max(2 ** min(wanted, affordable), 4 * CHUNK)
        values = pool.take(rows * width * 4) if pool else np.frombuffer(_mapped(rows * width * 4), np.float32)
        self.ring = values.reshape(rows, width)
        self.stream = np.zeros(1, Stream)
        """What compiled code knows and changes of it."""
        fill(self.stream, count=block.index, first=block.index, start_ns=self.start_ns, rate_hz=self.rate_hz)
        self.stream["ring"] = span(self.ring)
        self._count, self._ended = self.stream["count"], self.stream["ended"]
        self.first = self._enveloped = block.index
        # To fill more than a quarter of the ring would overwrite samples that are still needed.
        self.longest_gap = min(round(LONGEST_GAP_S * self.rate_hz), rows // 4)
        fill(self.stream, missing=block.index - taken, longest_gap=self.longest_gap)
        self._extremes = np.empty((2, width * max(1, 256 // width)), np.float32)
        self._extremes[0], self._extremes[1] = np.inf, -np.inf

    def begin_at(self, start_ns: int) -> None:
        """Give a history that was made beforehand to the stream that starts at this time."""
        self.start_ns = self.stream["start_ns"] = start_ns

    @property
    def count(self) -> int:
        return int(self._count.item())

    @property
    def ended(self) -> bool:
        return bool(self._ended.item())

    def end(self) -> None:
        self._ended[0] = True

    def blank(self, start: int, stop: int) -> None:
        at = start % len(self.ring)
        self.ring[at : at + stop - start] = np.nan
        self.ring[: max(at + stop - start - len(self.ring), 0)] = np.nan

    def rows(self, start: int, stop: int, step: int = 1) -> Samples:
        """A copy, with NaN for what never came or is gone. It is safe while another thread stores samples."""
        count = self.count
        rows = self.ring.take(np.arange(start, stop, step) & (len(self.ring) - 1), axis=0)
        rows[max(-((start - count) // step), 0) :] = np.nan
        rows[: max(-((start - self.oldest) // step), 0)] = np.nan
        return rows

    @property
    def taken(self) -> int:
        return self.count - int(self.stream["missing"].item())

    @property
    def oldest(self) -> int:
        return int(oldest(self.stream[0]))

    def sample_at(self, other: "History", sample: float) -> float:
        """Where, among this stream's samples, one of another stream's falls."""
        return ((other.start_ns - self.start_ns) / 1e9 + sample / other.rate_hz) * self.rate_hz

    def watch_extremes(self) -> None:
        start, self._enveloped = max(self._enveloped, self.oldest), self.count
        widen(self._extremes, self.ring, start, self._enveloped)

    def take_envelope(self) -> dict[str, list[float]]:
        """Each channel's least and greatest value since the last call."""
        self.watch_extremes()
        lanes = self._extremes.reshape(2, -1, len(self.channels))
        pairs = zip(self.channels, lanes[0].min(axis=0).tolist(), lanes[1].max(axis=0).tolist(), strict=True)
        self._extremes[0], self._extremes[1] = np.inf, -np.inf
        return {name: [low, high] for name, low, high in pairs if low <= high}

"""The latest seconds of a stream, which elements step through and locators and the recorder read."""

import math
import mmap
from dataclasses import dataclass

import numpy as np

from relay.elements.location import Window
from relay.engine.ring import store, widen
from streams.block import Block, Samples
from streams.jit import bind

CHUNK = 4096
"""The most samples that are stored before the elements step through them."""

_SECONDS = 4.0
_MIN_BYTES, _MAX_BYTES = 8 << 20, 128 << 20
"""A slow stream that is played flat out would wrap a smaller ring before a fault's samples are copied."""

Inputs = tuple[tuple[str, float], ...]
"""Channels by name, each with the gain that turns it into what an element needs."""


class History:
    def __init__(self, block: Block, taken: int = 0) -> None:
        """`taken` counts the same stream's samples before this block."""
        self.start_ns, self.rate_hz, self.channels = block.start_ns, block.rate_hz, block.channels
        width = len(self.channels)
        wanted, affordable = (
            math.ceil(math.log2(max(_SECONDS * self.rate_hz, _MIN_BYTES / 4 / width))),
            int(math.log2(_MAX_BYTES / 4 / width)),
        )
        rows = max(2 ** min(wanted, affordable), 4 * CHUNK)
        # NumPy would ask for huge pages, and the first touch of one can stall a block for milliseconds.
        memory = mmap.mmap(-1, rows * width * 4, access=mmap.ACCESS_COPY)
        self.ring = np.frombuffer(memory, np.float32).reshape(rows, width)
        self.store = bind(store, self.ring, 0, self.ring, 0)
        self.first = self.count = self._enveloped = block.index
        self._missing = block.index - taken
        self.ended = False
        self._extremes = np.empty((2, width * max(1, 256 // width)), np.float32)
        self._extremes[0], self._extremes[1] = np.inf, -np.inf

    def skip_to(self, index: int) -> None:
        """Leave the samples up to this one missing."""
        self.watch_extremes()
        self.blank(max(self.count, index - len(self.ring)), index)
        self._missing += index - self.count
        self.count = self._enveloped = index

    def blank(self, start: int, stop: int) -> None:
        at = start % len(self.ring)
        self.ring[at : at + stop - start] = np.nan
        self.ring[: max(at + stop - start - len(self.ring), 0)] = np.nan

    def rows(self, start: int, stop: int) -> Samples:
        """A copy, with NaN for what never came or is gone. It is safe while another thread stores samples."""
        count = self.count
        rows = self.ring.take(np.arange(start, stop) & (len(self.ring) - 1), axis=0)
        rows[max(count - start, 0) :] = np.nan
        rows[: max(self.oldest - start, 0)] = np.nan
        return rows

    @property
    def taken(self) -> int:
        return self.count - self._missing

    @property
    def oldest(self) -> int:
        return max(self.first, self.count + CHUNK - len(self.ring))

    def sample_at(self, other: "History", sample: float) -> float:
        """Where, among this stream's samples, one of another stream's falls."""
        return ((other.start_ns - self.start_ns) / 1e9 + sample / other.rate_hz) * self.rate_hz

    def watch_extremes(self) -> None:
        widen(self._extremes, self.ring, max(self._enveloped, self.oldest), self.count)
        self._enveloped = self.count

    def take_envelope(self) -> dict[str, list[float]]:
        """Each channel's least and greatest value since the last call."""
        self.watch_extremes()
        lanes = self._extremes.reshape(2, -1, len(self.channels))
        pairs = zip(self.channels, lanes[0].min(axis=0).tolist(), lanes[1].max(axis=0).tolist(), strict=True)
        self._extremes[0], self._extremes[1] = np.inf, -np.inf
        return {name: [low, high] for name, low, high in pairs if low <= high}


@dataclass(frozen=True)
class Excerpt:
    """Samples that stay in their history until a locator's turn comes, since copying takes time."""

    history: History
    inputs: Inputs
    start: int
    stop: int
    origin: float
    """The sample, of this history, from which the window's time counts."""

    def window(self) -> Window:
        history = self.history
        start = max(self.start, history.oldest)
        columns = [history.channels.index(name) for name, _ in self.inputs]
        data = history.rows(start, max(self.stop, start))[:, columns] * np.array([gain for _, gain in self.inputs])
        return Window(data, history.rate_hz, (start - self.origin) / history.rate_hz)

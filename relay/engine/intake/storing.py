"""Compiled work on a stream's ring of samples."""

import numpy as np

from streams.jit import Fields, Records, Ring, Span, inline, items, kernel, table

CHUNK = 4096
"""The most samples that are stored before the elements step through them."""
LIMIT = np.float32(1e12)
"""No volt or ampere is this large, and the square of anything smaller is still finite."""


class Stream(Fields):
    count: int
    first: int
    # How many of the samples before `count` never came, and the longest gap that is filled with NaN
    missing: int
    longest_gap: int
    ended: bool
    start_ns: int
    rate_hz: float
    ring: Span


@inline
def oldest(stream: Stream) -> int:
    """The first sample that the ring holds, and will still hold once the next block is stored."""
    return max(stream.first, stream.count + CHUNK - stream.ring.rows)


@inline
def store(stream: Stream, values: Ring) -> bool:
    """Append whole samples, laid end to end, with NaN for any impossible value. Says whether there was one."""
    ring = table(stream.ring)
    flat, at = items(stream.ring, np.float32), (stream.count & (len(ring) - 1)) * ring.shape[1]
    before_wrap, spoiled = min(len(values), len(flat) - at), False
    for source, target, length in ((0, at, before_wrap), (before_wrap, 0, len(values) - before_wrap)):
        for k in range(np.uint64(length)):
            value = values[np.uint64(source) + k]
            sound = abs(value) < LIMIT
            spoiled |= not sound
            flat[np.uint64(target) + k] = value if sound else np.float32(np.nan)
    stream.count += len(values) // ring.shape[1]
    return spoiled


@kernel
def store_only(streams: Records[Stream], rows: Ring) -> None:
    """For a remote stream that comes before any local one."""
    store(streams[0], rows.reshape(rows.size))


@kernel
def widen(extremes: Ring, ring: Ring, start: int, stop: int) -> None:
    """Stretch a row of minima and a row of maxima over these samples. The rows may hold several samples side by side,
    which lets a few channels use wide instructions."""
    flat, width, lanes = ring.reshape(ring.size), ring.shape[1], extremes.shape[1]
    while start < stop:
        row = start & (len(ring) - 1)
        rows = min(stop - start, len(ring) - row, lanes // width)
        for k in range(np.uint64(rows * width)):
            value, low, high = flat[np.uint64(row * width) + k], extremes[0, k], extremes[1, k]
            extremes[0, k] = value if value < low else low
            extremes[1, k] = value if value > high else high
        start += rows

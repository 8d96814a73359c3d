"""Taking samples in: out of messages that repeat a known header, and into the ring."""

import numpy as np
from numpy.typing import NDArray

from streams.jit import Ring, States, kernel, slots

LIMIT = np.float32(1e12)
"""No volt or ampere is this large, and the square of anything smaller is still finite."""

LAYOUT = slots(index_at=np.uint64, index_bytes=np.uint64, data_at=np.uint64, data_bytes=np.uint64, rows=np.uint64)


@kernel
def unwrap(layouts: States, template: bytes, messages: bytes, index: int, data: NDArray[np.uint8]) -> int:
    """Copy out the data of messages laid end to end, for as long as they follow on from `index` and otherwise equal
    the template. Returns how many did."""
    layout, size = layouts[0], np.uint64(len(template))
    index_end, data_end = layout.index_at + layout.index_bytes, layout.data_at + layout.data_bytes
    first_at, first_end = (layout.index_at, index_end) if index_end < data_end else (layout.data_at, data_end)
    second_at, second_end = (layout.data_at, data_end) if index_end < data_end else (layout.index_at, index_end)
    count = np.uint64(len(messages)) // size
    for k in range(count):
        start, differs, number = k * size, 0, np.uint64(0)
        for low, high in ((np.uint64(0), first_at), (first_end, second_at), (second_end, size)):
            for at in range(low, high):
                differs |= messages[start + at] ^ template[at]
        for at in range(layout.index_at, index_end):
            number = number * np.uint64(256) + np.uint64(messages[start + at])
        if differs or number != np.uint64(index) + k * layout.rows:
            return int(k)
        source, target = start + layout.data_at, k * layout.data_bytes
        for at in range(layout.data_bytes):
            data[target + at] = messages[source + at]
    return int(count)


@kernel
def store(ring: Ring, index: int, block: Ring, rows: int) -> bool:
    """Store the first rows of these, with NaN for any impossible value. Says whether there was one."""
    flat, values, count = ring.reshape(ring.size), block.reshape(block.size), rows * ring.shape[1]
    at = (index & (len(ring) - 1)) * ring.shape[1]
    before_wrap, spoiled = min(count, len(flat) - at), False
    for source, target, length in ((0, at, before_wrap), (before_wrap, 0, count - before_wrap)):
        for k in range(np.uint64(length)):
            value = values[np.uint64(source) + k]
            sound = abs(value) < LIMIT
            spoiled |= not sound
            flat[np.uint64(target) + k] = value if sound else np.float32(np.nan)
    return spoiled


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

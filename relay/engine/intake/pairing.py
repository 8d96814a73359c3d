"""Both ends' samples side by side on the local times, for logic that compares them."""

import math

import numpy as np

from relay.engine.intake import bridging
from relay.engine.intake.storing import STREAM
from streams.jit import SPAN, State, inline, items, slots, subroutine, table

WAIT_S = 0.05
"""A far end that is later than this is missing. It covers a link of thousands of kilometres."""

NOWHERE, LOCAL, REMOTE = range(3)
SOURCE = slots(stream=int, column=int, sign=float)
PAIRING = slots(
    sources=SPAN, rows=SPAN, decimated=bridging.DECIMATED, count=int, waits=bool, wait=int, offset=float, ratio=float
)
"""Rows are filled up to the local sample `count`. Local sample n falls on remote sample `offset + n·ratio`."""


@inline
def covered(panel: State) -> int:
    """Up to which local sample both ends have sent theirs."""
    pairing, count = panel.pairing, items(panel.local, STREAM)[0].count
    if not pairing.waits:
        return int(count)
    last = (items(panel.remote, STREAM)[0].count - 1 - pairing.offset) / pairing.ratio
    return int(min(max(math.floor(min(max(last, -1.0), 2.0**62) + 1e-6) + 1, pairing.count), count))


@subroutine
def fill(panel: State, stop: int, with_remote: bool) -> None:
    pairing, start = panel.pairing, panel.pairing.count
    if stop <= start:
        return
    rows, ring, sources = table(pairing.rows), table(items(panel.local, STREAM)[0].ring), items(pairing.sources, SOURCE)
    for n in range(start, stop):
        row, ours = rows[n & (len(rows) - 1)], ring[n & (len(ring) - 1)]
        for k in range(len(sources)):
            source = sources[k]
            if source.stream == LOCAL:
                row[k] = ours[source.column] * source.sign
            elif source.stream == REMOTE and with_remote:
                row[k] = (
                    _between(items(panel.remote, STREAM)[0], pairing.offset + n * pairing.ratio, source.column)
                    * source.sign
                )
            else:
                row[k] = np.nan
    pairing.count = stop
    bridging.fill(pairing.decimated, rows, items(panel.taps, np.float32), panel.factor, start, stop)


@inline
def _between(stream: State, at: float, column: int) -> float:
    ring, before = table(stream.ring), math.floor(at + 1e-6)
    part = at - before
    if not max(stream.first, stream.count - len(ring)) <= before < stream.count - (part > 1e-6):
        return np.nan
    value = np.float64(ring[before & (len(ring) - 1), column])
    return value + part * (ring[(before + 1) & (len(ring) - 1), column] - value) if part > 1e-6 else value

"""Both ends' samples side by side on the local times, for logic that compares them."""

import math

import numpy as np

from relay.engine.intake import bridging
from relay.engine.intake.storing import Stream
from streams.jit import Fields, Span, inline, items, subroutine, table

WAIT_S = 0.05
"""A far end that is later than this is missing. It covers a link of thousands of kilometres."""
SAME_SAMPLE = 1e-6
"""Two moments within this share of a sample differ only by rounding."""

NOWHERE, LOCAL, REMOTE = range(3)


class PairedChannel(Fields):
    stream: int
    column: int
    sign: float


class Pairing(Fields):
    """Rows are filled up to the local sample `count`. Local sample n falls on remote sample `offset + n·ratio`."""

    sources: Span
    rows: Span
    decimated: bridging.Decimated
    count: int
    waits: bool
    wait: int
    offset: float
    ratio: float


@inline
def covered(pairing: Pairing, local: Stream, remote: Span) -> int:
    """Up to which local sample both ends have sent theirs. `remote` holds the far end's stream, if there is one."""
    if not pairing.waits:
        return local.count
    last = (items(remote, Stream)[0].count - 1 - pairing.offset) / pairing.ratio
    return min(max(math.floor(min(max(last, -1.0), 2.0**62) + SAME_SAMPLE) + 1, pairing.count), local.count)


@subroutine
def fill(pairing: Pairing, local: Stream, remote: Span, stop: int, with_remote: bool) -> None:
    rows, ring, sources = table(pairing.rows), table(local.ring), items(pairing.sources, PairedChannel)
    for n in range(pairing.count, stop):
        row, ours = rows[n & (len(rows) - 1)], ring[n & (len(ring) - 1)]
        for k in range(len(sources)):
            source = sources[k]
            if source.stream == LOCAL:
                row[k] = ours[source.column] * source.sign
            elif source.stream == REMOTE and with_remote:
                at = pairing.offset + n * pairing.ratio
                row[k] = _between(items(remote, Stream)[0], at, source.column) * source.sign
            else:
                row[k] = np.nan
    pairing.count = stop


@inline
def _between(stream: Stream, at: float, column: int) -> float:
    ring, before = table(stream.ring), math.floor(at + SAME_SAMPLE)
    part = at - before
    if not max(stream.first, stream.count - len(ring)) <= before < stream.count - (part > SAME_SAMPLE):
        return np.nan
    value = np.float64(ring[before & (len(ring) - 1), column])
    return value + part * (ring[(before + 1) & (len(ring) - 1), column] - value) if part > SAME_SAMPLE else value

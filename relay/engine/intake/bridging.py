"""Decimating a stream, and bridging its short gaps, so that one lost message doesn't empty a cycle's window.

A missing sample is taken to be the one a cycle before, plus the change that the last whole sample showed from its own.
All channels in use are bridged together, so that sums and differences of them stay true to each other.
"""

import numpy as np

from relay.dsp.decimator import decimate
from relay.dsp.timers import Counter, lasted
from streams.jit import Fields, Ring, Span, items, subroutine, table

LONGEST_CYCLES = 0.25
"""Beyond this a fault's first cycle can't be foretold, and the samples stay missing."""
LONGEST_DC_S = 0.002


class Decimated(Fields):
    """`rows` has the stream's columns, then the meters' readings, and last one that is 1 where a sample was bridged. A
    `period` of 0 holds the last value."""

    rows: Span
    used: Span
    period: float
    longest_gap: int
    missing: Counter
    unbroken: Counter


@subroutine
def fill(s: Decimated, ring: Ring, taps: Ring, factor: int, start: int, stop: int) -> None:
    """From these samples of the ring."""
    rows, used, first, last = table(s.rows), items(s.used, np.int64), -(-start // factor), -(-stop // factor)
    decimate(rows, ring, taps, factor, first, last)
    for k in range(first, last):
        row, total = rows[k & (len(rows) - 1)], np.float32(0)
        for column in used:
            total += row[column]
        missing = lasted(s.missing, np.isnan(total))
        bridged = 0 < missing <= s.longest_gap and s.unbroken.samples > s.period + 2
        lasted(s.unbroken, bridged or missing == 0)
        row[-1] = bridged
        if not bridged:
            continue
        for column in used:
            change = _before(rows, k, s.period, column) - _before(rows, k - 1, s.period, column) if s.period else 0.0
            row[column] = rows[(k - 1) & (len(rows) - 1), column] + change


@subroutine
def _before(rows: Ring, k: int, age: float, column: int) -> float:
    newer, older = rows[(k - int(age)) & (len(rows) - 1), column], rows[(k - int(age) - 1) & (len(rows) - 1), column]
    return float(newer + (age - int(age)) * (older - newer))

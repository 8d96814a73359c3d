"""The decimator that every element but the travelling-wave one shares."""

from functools import cache

import numpy as np

from streams.jit import Ring, inline
from streams.jit.vectors import weigh_rows


@cache
def decimator_taps(factor: int) -> Ring:
    """Three running means in a row. Their nulls lie on the very frequencies that would alias to the power frequency,
    and having no negative tap they never overshoot."""
    mean = np.full(factor, 1 / factor)
    return np.convolve(np.convolve(mean, mean), mean).astype(np.float32)


@inline
def decimate(slow: Ring, ring: Ring, taps: Ring, factor: int, start: int, stop: int) -> None:
    """Slow samples `start` to `stop`. Slow sample k is made of the samples up to k·factor."""
    width = ring.shape[1]
    for k in range(start, stop):
        out, oldest, column = slow[k & (len(slow) - 1)], k * factor - len(taps) + 1, 0
        while column + 16 <= width:
            column += weigh_rows(out, ring, taps, oldest, column, 16)
        while column + 4 <= width:
            column += weigh_rows(out, ring, taps, oldest, column, 4)
        while column < width:
            column += weigh_rows(out, ring, taps, oldest, column, 1)

"""The decimator that every element but the travelling-wave one shares."""

import numpy as np

from relay.kernels.jit import Ring, kernel


def decimator_taps(factor: int) -> Ring:
    """Three running means in a row. Their nulls lie on the very frequencies that would alias to the power frequency,
    and having no negative tap they never overshoot."""
    mean = np.full(factor, 1 / factor)
    return np.convolve(np.convolve(mean, mean), mean).astype(np.float32)


@kernel
def decimate(slow: Ring, ring: Ring, taps: Ring, factor: int, start: int, stop: int) -> None:
    """Slow samples `start` to `stop`. Slow sample k is made of the samples up to k·factor."""
    for k in range(start, stop):
        out = slow[k & (len(slow) - 1)]
        for column in range(np.uint64(len(out))):
            out[column] = 0
        for age in range(len(taps)):
            row, tap = ring[(k * factor - age) & (len(ring) - 1)], taps[age]
            for column in range(np.uint64(len(out))):
                out[column] += tap * row[column]

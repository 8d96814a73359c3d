"""The decimator that every element but the travelling-wave one shares."""

import numpy as np

from streams.jit import Ring, kernel


def decimator_taps(factor: int) -> Ring:
    """Three running means in a row. Their nulls lie on the very frequencies that would alias to the power frequency,
    and having no negative tap they never overshoot."""
    mean = np.full(factor, 1 / factor)
    return np.convolve(np.convolve(mean, mean), mean).astype(np.float32)


@kernel
def decimate(slow: Ring, ring: Ring, taps: Ring, factor: int, start: int, stop: int) -> None:
    """Slow samples `start` to `stop`. Slow sample k is made of the samples up to k·factor."""
    mask, last = len(ring) - 1, len(taps) - 1
    for k in range(start, stop):
        out, newest = slow[k & (len(slow) - 1)], k * factor
        for column in range(np.uint64(len(out))):
            out[column] = 0
        # The taps are symmetric, so a pass takes a row from each end, and the middle one of an odd number by halves.
        for age in range(last // 2 + 1):
            young, old = ring[(newest - age) & mask], ring[(newest - last + age) & mask]
            tap = taps[age] * np.float32(0.5 if 2 * age == last else 1)
            for column in range(np.uint64(len(out))):
                out[column] += tap * (young[column] + old[column])

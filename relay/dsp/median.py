"""A running median of seven samples. It removes a spike of up to three, and passes a step three samples late."""

from streams.jit import Array, Measurement, array, inline

LENGTH = 7
DELAY = LENGTH // 2


class MedianWindow(Measurement):
    samples: Array[float] = array(LENGTH)
    oldest: int


@inline
def push(window: MedianWindow, value: float) -> None:
    window.samples[window.oldest] = value
    window.oldest = window.oldest + 1 if window.oldest < LENGTH - 1 else 0


@inline
def median(window: MedianWindow) -> float:
    """By a network of thirteen exchanges, which has no branch to mispredict."""
    x = window.samples
    a, f = _ordered(x[0], x[5])
    a, d = _ordered(a, x[3])
    b, g = _ordered(x[1], x[6])
    c, e = _ordered(x[2], x[4])
    a, b = _ordered(a, b)
    d, f = _ordered(d, f)
    c, g = _ordered(c, g)
    c, d = _ordered(c, d)
    d, g = _ordered(d, g)
    e, f = _ordered(e, f)
    b, e = _ordered(b, e)
    b, d = _ordered(b, d)
    d, e = _ordered(d, e)
    return d


@inline
def extremes(window: MedianWindow) -> tuple[float, float]:
    """The lowest of the samples, and the highest."""
    lowest = highest = window.samples[0]
    for value in window.samples:
        lowest, highest = min(lowest, value), max(highest, value)
    return lowest, highest


@inline
def _ordered(first: float, second: float) -> tuple[float, float]:
    return min(first, second), max(first, second)

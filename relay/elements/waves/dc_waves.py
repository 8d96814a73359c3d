"""Measuring the travelling waves at one end of a DC link.

The backward wave V − Z0·I arrives from the link, and the forward wave V + Z0·I leaves into it. Both are in per unit. On
two poles they are those of the pole mode, P − N. The earth mode is the backward wave of P + N.
"""

import numpy as np

from relay.dsp.median import MedianWindow, median, push
from streams.jit import Array, Fixed, Measurement, array, inline, subroutine

DEPTH = 8192
"""The most samples that a wave's history holds."""
FOLLOWED_PU = 0.25
"""A steady level follows no more of a departure than this, so that a spike or a stroke hardly moves it."""


class WaveLevel(Measurement):
    """A wave's latest samples, its steady level, which is a slow running mean, and its present value without spikes."""

    window: MedianWindow
    steady: float
    now: float


class Waves(Measurement):
    following: Fixed[float]
    mask: Fixed[int]
    count: int
    polarity: float
    backward: WaveLevel
    forward: WaveLevel
    earth: WaveLevel
    backward_history: Array[np.float32] = array(DEPTH)
    forward_history: Array[np.float32] = array(DEPTH)


@inline
def follow(waves: Waves, level: WaveLevel, value: float) -> float:
    """Take a sample of one wave, and return its distance from the steady level."""
    push(level.window, value)
    departure = value - level.steady
    level.steady += min(max(departure, -FOLLOWED_PU), FOLLOWED_PU) * waves.following
    return abs(departure)


@inline
def store(waves: Waves, backward: float, forward: float) -> None:
    waves.count += 1
    now = np.uint64(waves.count & waves.mask)
    waves.backward_history[now], waves.forward_history[now] = np.float32(backward), np.float32(forward)


@inline
def store_without_spikes(waves: Waves) -> None:
    waves.backward.now = median(waves.backward.window)
    waves.forward.now = median(waves.forward.window)
    waves.earth.now = median(waves.earth.window)
    store(waves, waves.backward.now, waves.forward.now)


@inline
def assume_steady(waves: Waves) -> None:
    waves.backward.steady = waves.backward.now
    waves.forward.steady = waves.forward.now
    waves.earth.steady = waves.earth.now


@subroutine
def flatten_history(waves: Waves) -> None:
    """Go on as if the waves had always stood at their present values."""
    for k in range(waves.mask + 1):
        waves.backward_history[k] = np.float32(waves.backward.now)
        waves.forward_history[k] = np.float32(waves.forward.now)


@inline
def steady_volts(waves: Waves) -> float:
    return float(waves.backward.steady + waves.forward.steady) / 2


@inline
def change(level: WaveLevel) -> float:
    return level.now - level.steady


@inline
def backward_fall(waves: Waves, age: int, span: int) -> float:
    """How far the backward wave fell towards zero, within the span that ended `age` samples ago."""
    return _fall(waves, waves.backward_history, age, span)


@inline
def forward_fall(waves: Waves, age: int, span: int) -> float:
    return _fall(waves, waves.forward_history, age, span)


@inline
def _fall(waves: Waves, history: Array[np.float32], age: int, span: int) -> float:
    end = waves.count - age
    return float(
        waves.polarity * (history[np.uint64((end - span) & waves.mask)] - history[np.uint64(end & waves.mask)])
    )

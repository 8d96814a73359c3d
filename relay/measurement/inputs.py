"""Finding a channel in a stream, and reading it from a sample."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streams.errors import InputError, nearest
from streams.jit import Setting, inline

Sample = NDArray[np.float32]
"""One sample of every channel. A missing value is NaN."""


class Input(Setting):
    column: np.uint64
    gain: float


INPUT = Input.dtype
"""The same state, for a logic that declares slots."""


@inline
def read(sample: Sample, channel: Input) -> float:
    """A channel's value, times the gain that it was connected with."""
    return np.float64(sample[channel.column] * channel.gain)


@inline
def is_bridged(sample: Sample) -> bool:
    """For decimated logic: whether the engine has made this sample up, across a short gap."""
    return bool(sample[-1] != 0)


def resolve(name: str, channels: Sequence[str]) -> tuple[str, float]:
    """A channel's name in the stream, and its sign: a leading minus reverses it. Case counts only where it must."""
    readings = [(name, 1.0)]
    if name.startswith("-"):
        readings.append((name[1:], -1.0))
    for wanted, sign in readings:
        if wanted in channels:
            return wanted, sign
    for wanted, sign in readings:
        if len(alike := [each for each in channels if each.casefold() == wanted.casefold()]) == 1:
            return alike[0], sign
    raise InputError(f"no channel {name!r}; {nearest(name.removeprefix('-'), channels)}")


def scaled(names: Sequence[str] | None, gain: float = 1.0) -> list[tuple[str, float]]:
    return [(name, gain) for name in names or ()]

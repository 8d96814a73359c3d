"""An element's connections: the channels that its logic reads, and the outputs that it sets."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streams.errors import InputError, nearest
from streams.jit import State, inline, slots

Sample = NDArray[np.float32]
"""One sample of every channel. A missing value is NaN."""

INPUT = slots(column=np.uint64, gain=float)

PICKUP, TRIP, TIMING, CONTROL, LOCATE, DROPOUT, FAILED, BAD_SAMPLE = (1 << bit for bit in range(8))
PHASES_AT, POLES_AT, STAGE_AT, ALARMS_AT = 8, 11, 13, 16
"""The outputs hold a trip's phases and poles, a bit each, its zone or stage, and the alarms, shifted by this much."""
MAX_ALARMS = 8
ALARMS = (1 << MAX_ALARMS) - 1 << ALARMS_AT
TRIP_DETAILS = (1 << ALARMS_AT) - (1 << PHASES_AT)
UNCHANGED = -1
"""In place of outputs, where missing samples leave nothing to judge by."""

PHASE_NAMES = ("", "A", "B", "AB", "C", "CA", "BC", "ABC")
POLE_NAMES = ("", "P", "N", "PN")


@inline
def read(sample: Sample, channel: State) -> float:
    """A channel's value, times the gain that it was connected with."""
    return np.float64(sample[channel.column] * channel.gain)


@inline
def is_bridged(sample: Sample) -> bool:
    """For decimated logic: whether the engine has made this sample up, across a short gap."""
    return bool(sample[-1] != 0)


@inline
def outputs(
    pickup: bool,
    trip: bool = False,
    timing: bool = False,
    control: bool = False,
    locate: bool = False,
    phases: int = 0,
    poles: int = 0,
    stage: int = 0,
    alarms: int = 0,
) -> int:
    """What a logic returns for each sample. The engine makes an event of each output that rises, and latches a trip.

    `timing` keeps a fault record's start from moving on. `phases`, `poles` and `alarms` hold a bit each.
    """
    levels = PICKUP * bool(pickup) | TRIP * bool(trip) | TIMING * bool(timing)
    levels |= CONTROL * bool(control) | LOCATE * bool(locate) | (alarms << ALARMS_AT & ALARMS)
    return levels | (phases & 7) << PHASES_AT | (poles & 3) << POLES_AT | (stage & 7) << STAGE_AT


def resolve(name: str, channels: Sequence[str]) -> tuple[str, float]:
    """A channel's name in the stream, and its sign: a leading minus reverses it. Case counts only where it must."""
    readings = [(name, 1.0), *[(name[1:], -1.0)] * name.startswith("-")]
    for wanted, sign in readings:
        if wanted in channels:
            return wanted, sign
    for wanted, sign in readings:
        if len(alike := [each for each in channels if each.casefold() == wanted.casefold()]) == 1:
            return alike[0], sign
    raise InputError(f"no channel {name!r}; {nearest(name.removeprefix('-'), channels)}")


def scaled(names: Sequence[str] | None, gain: float = 1.0) -> list[tuple[str, float]]:
    return [(name, gain) for name in names or ()]

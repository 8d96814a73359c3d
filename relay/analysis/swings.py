"""Telling the null of a power swing from a fault's clearing.

Machines that slip during a long fault make its current beat, and at each null it falls as low as a load's. But it gets
there smoothly and comes back, whereas a breaker or a fuse changes it within a cycle.
"""

import numpy as np

from relay.analysis.waves import CYCLE
from relay.measurement.offline import earlier
from streams.block import Spectra

_ABRUPT_SHARE = 0.15
"""A change is abrupt if the phasor's third difference exceeds this share of the fault current. A swing with 7 Hz of
slip stays below it, and a clearing is far above it."""
_RETURN_SHARE = 0.5
"""Of the fault's current: after a null it comes back to more than this."""
_SETTLING = 3 * CYCLE
"""The inception itself counts as abrupt for this long."""


def is_null(amps: Spectra, at: int, low: int) -> bool:
    """Whether the low current at sample `low` is only a null of a power swing. The fault current was measured at sample
    `at`."""
    if low < at + _SETTLING:
        return False
    abrupt = next_abrupt_change(amps, at, max(low - CYCLE, at + _SETTLING))
    smooth = np.abs(amps[low:abrupt])
    return bool(np.nanmax(smooth, initial=0) > _RETURN_SHARE * np.abs(amps[at]).max())


def has_only_faded(amps: Spectra, at: int, low: int) -> bool:
    """Whether the current has sunk smoothly to its level at sample `low`, as it does behind a series capacitor."""
    if low - CYCLE < at + _SETTLING:
        return False
    abrupt = next_abrupt_change(amps, at, low - CYCLE)
    return abrupt is None or abrupt > low + CYCLE


def next_abrupt_change(amps: Spectra, at: int, start: int) -> int | None:
    """The first sample from `start` on at which the phasors' third difference over half cycles is large."""
    bend = amps
    for _ in range(3):
        bend = bend - earlier(bend, CYCLE // 2)
    abrupt = np.flatnonzero(np.abs(bend[start:]).max(axis=1) > _ABRUPT_SHARE * np.abs(amps[at]).max())
    return start + int(abrupt[0]) if len(abrupt) else None

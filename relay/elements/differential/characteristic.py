"""The percentage-restraint characteristic, and the tuning that a differential's phases share."""

from collections.abc import Iterable

from relay.dsp.fourier import DftDesign
from streams.jit import Measurement, Setting, portable


class Characteristic(Setting):
    pickup: float
    slope: float
    knee: float
    high_slope: float
    high_set: float
    two_ends: bool
    # For how many samples a through fault keeps a phase secure
    secure_delay: int


class Tuning(Measurement):
    """The filters and the cycle, in whole samples and a part of one, which follow the system's frequency."""

    plan: DftDesign
    cycle: int
    part: float
    wavelet_gain: float


@portable
def threshold(s: Characteristic, restraint: float) -> float:
    """The operating current that trips. It runs compiled in the kernel, and as Python in a report."""
    return float(max(s.pickup, s.slope * restraint + (s.high_slope - s.slope) * max(restraint - s.knee, 0.0)))


def least_operating(s: Characteristic, restraints: Iterable[float]) -> list[float]:
    """For reports: the smallest operating current that trips at each restraint, by the slopes or by the high set."""
    return [min(threshold(s, restraint), s.high_set) for restraint in restraints]

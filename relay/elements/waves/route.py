"""A DC link's route: one or more sections of cable or overhead line, from the local end."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

_OVERHEAD_KM_S = 270_000
"""Only air lets a wave go faster than this."""


@dataclass(frozen=True)
class Route:
    lengths_km: tuple[float, ...]
    velocities_km_s: tuple[float, ...]
    surges_ohm: tuple[float, ...]
    far_reflection: float
    """Of a sharp front at the far converter: −1 at a capacitor, and 1 at a reactor."""
    poles: int
    names_sections: bool
    speed_deviation: float
    """The standard deviation of the wave speeds' settings, as a share of them."""

    @property
    def length_km(self) -> float:
        return sum(self.lengths_km)

    @property
    def joints(self) -> list[float]:
        """Both ends and every joint, as shares of the travel time."""
        times = np.cumsum([0, *np.divide(self.lengths_km, self.velocities_km_s)])
        return list(times / times[-1])

    @property
    def round_trip_us(self) -> float:
        return 2e6 * float(np.sum(np.divide(self.lengths_km, self.velocities_km_s)))

    @property
    def capacitance_f(self) -> float:
        return float(np.sum(np.divide(self.lengths_km, self.velocities_km_s) / self.surges_ohm))

    @property
    def overhead(self) -> list[bool]:
        return [velocity > _OVERHEAD_KM_S for velocity in self.velocities_km_s]

    @property
    def is_one_cable(self) -> bool:
        return self.overhead == [False]

    @property
    def transmission(self) -> float:
        """How much of a front from the far end passes the joints."""
        return float(np.prod([2 * near / (near + far) for near, far in pairwise(self.surges_ohm)]))

    def km(self, share: float) -> float:
        """The distance at a share of the travel time."""
        return float(np.interp(share, self.joints, np.cumsum([0, *self.lengths_km])))

    def section(self, km: float) -> int:
        """Return the number of the section at this distance, counting from 1."""
        return 1 + int(np.searchsorted(np.cumsum(self.lengths_km)[:-1], km))

"""One pole of a modular multilevel converter (MMC): three legs, each of two arms of half-bridge cells."""

from dataclasses import dataclass

import numpy as np

from streams.plants.recorder import Complexes

REFERENCE_KV, REFERENCE_MW = 320.0, 1000.0
"""The pole's voltage, and the power of both poles, of the converter whose arms are REFERENCE."""
MODULATION = 0.85
"""The peak AC voltage of a phase, over half the pole's DC voltage."""


@dataclass(frozen=True)
class Arm:
    ohm: float
    henry: float
    farad: float
    """All its cells in series."""

    @property
    def pole_farad(self) -> float:
        """The capacitance that stores the energy of all six arms at the pole's voltage."""
        return 6 * self.farad

    def direct_ohm(self, s: Complexes) -> Complexes:
        """The pole's impedance as its DC side sees it, until it blocks."""
        return np.asarray(2 / 3 * (self.ohm + s * self.henry) + 1 / (s * self.pole_farad))


REFERENCE = Arm(ohm=0.75, henry=0.03, farad=100e-6)


def arm_for(rated_kv: float, rated_mw: float) -> Arm:
    """The arm that is the same as the reference in per unit."""
    scale = (rated_kv / REFERENCE_KV) ** 2 * REFERENCE_MW / rated_mw
    return Arm(REFERENCE.ohm * scale, REFERENCE.henry * scale, REFERENCE.farad / scale)

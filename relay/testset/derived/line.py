"""An AC line as its setting sheet describes it, and the phasors that a test set injects for a fault on it."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from relay.testset.derived.draft import POSITIVE, phasors
from relay.testset.plan import Values

EARTH_LOOPS, PHASE_LOOPS = ("AG", "BG", "CG"), ("AB", "BC", "CA")
AERIAL_VELOCITY_KM_S = 294_000
"""The speed from which an overhead line's capacitance follows, where the sheet gives none."""


@dataclass(frozen=True)
class Line:
    """Impedances are those of the whole line, in primary ohms."""

    keys: Any
    """The element's settings."""
    ohm: float
    """The primary ohms in one of the sheet's ohms."""
    amp: float
    """The primary amperes in one of its amperes."""
    z1: complex
    z0: complex
    c1_uf_km: float
    volts: float
    """Rated, to earth."""

    @classmethod
    def of(cls, element: Any, frequency_hz: float) -> "Line":
        secondary = element.units == "secondary"
        ohm, amp = (element.vt_ratio / element.ct_ratio, element.ct_ratio) if secondary else (1.0, 1.0)
        z1 = _impedance(element, "z1") * ohm
        z0 = z1 * (1 + 3 * _from_polar(element.k0)) if element.k0 else _impedance(element, "z0") * ohm
        henry_km = z1.imag / element.length_km / (2 * math.pi * frequency_hz)
        c1_uf_km = 1e6 / (henry_km * AERIAL_VELOCITY_KM_S**2) if element.c1_uf_km is None else element.c1_uf_km
        return cls(element, ohm, amp, z1, z0, c1_uf_km, element.rated_kv * 1e3 / math.sqrt(3))

    @property
    def k0(self) -> complex:
        return (self.z0 - self.z1) / (3 * self.z1)

    @property
    def minimum_a(self) -> float:
        """The smallest current that the element measures."""
        default_a = min(0.03 * self.volts / abs(self.z1), 200) * (0.25 if self.keys.inverter_fed else 1)
        return float(self.keys.least_current_a * self.amp if self.keys.least_current_a else default_a)

    def charging_a(self, frequency_hz: float) -> float:
        return float(2 * math.pi * frequency_hz * self.c1_uf_km * 1e-6 * self.keys.length_km * self.volts)

    def fault(self, loop: str, volts_pu: float, amps: complex) -> Values:
        """The loop's voltage falls to `volts_pu` and keeps its angle, so that no polarisation moves a characteristic.

        `amps` is the loop's current against that angle, such that the loop sees `volts_pu · volts / amps`.
        """
        voltages: list[complex] = list(POSITIVE)
        currents = [0j] * 3
        if loop == "ABC":
            voltages, currents = [volts_pu * each for each in POSITIVE], [amps * each for each in POSITIVE]
        elif loop in EARTH_LOOPS:
            phase = EARTH_LOOPS.index(loop)
            voltages[phase], currents[phase] = volts_pu * POSITIVE[phase], amps * POSITIVE[phase] / (1 + self.k0)
        else:
            first, second = PHASE_LOOPS.index(loop), (PHASE_LOOPS.index(loop) + 1) % 3
            middle, half = (POSITIVE[first] + POSITIVE[second]) / 2, (POSITIVE[first] - POSITIVE[second]) / 2
            voltages[first], voltages[second] = middle + volts_pu * half, middle - volts_pu * half
            currents[first], currents[second] = amps * half, -amps * half
        return phasors(self.keys.voltages, voltages, self.volts) | phasors(self.keys.currents, currents)


def _from_polar(pair: Sequence[float]) -> complex:
    return cmath.rect(pair[0], math.radians(pair[1]))


def _impedance(element: Any, name: str) -> complex:
    """Return the whole line's impedance in the sheet's ohms, from whichever of its four forms is given."""
    for suffix, length in (("ohm_km", element.length_km), ("ohm", 1.0)):
        if pair := getattr(element, f"{name}_{suffix}"):
            return complex(complex(*pair) * length)
        if pair := getattr(element, f"{name}_polar_{suffix}"):
            return complex(_from_polar(pair) * length)
    return 0j

"""A DC line of two poles, made of cable and overhead sections: its keys, and the constants of its two modes."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from streams.config import Model
from streams.plants import cable
from streams.plants.laplace import LIGHT_KM_S, MU0_H_KM
from streams.plants.recorder import Complexes

EARTH_MODE, POLE_MODE = 1, -1
"""The sign with which the negative pole counts in each."""
STROKE_RISE_S = 2e-6
"""The time constant of a lightning stroke's front."""

_COPPER_OHM_M = 1.72e-8
_CONDUCTOR_OHM_KM = 0.012
"""An overhead pole's resistance."""
_SKIN_S = 2.5e-3
"""The time constant µ·r²/4ρ of its subconductors' skin effect."""


class Section(Model):
    type: Literal["cable", "overhead"]
    length_km: float = Field(ge=0.1, le=3000)


class DcLine(Model):
    sections: list[Section] = Field(min_length=1, max_length=16)
    """From the first end: each has a `type`, cable or overhead, and a `length_km`."""
    reactor_mh: float = Field(100.0, ge=1, le=1e4)
    """The line reactor in each pole, at each end."""
    core_radius_mm: float = Field(25.0, ge=1, le=200)
    """The radius of the cables' cores."""
    insulation_mm: float = Field(22.0, ge=1, le=200)
    """The thickness of the cables' insulation."""
    permittivity: float = Field(2.4, ge=1.5, le=20)
    """The insulation's relative permittivity."""
    sheath_resistivity_ohm_m: float = Field(2.8e-8, ge=1e-16, le=1e-5)
    """The resistivity of the cables' sheaths; 2.1e-7 for lead."""
    bundle_radius_m: float = Field(0.2, ge=0.005, le=1)
    """An overhead pole's equivalent radius."""
    spacing_m: float = Field(15.0, ge=3, le=50)
    """The distance between the overhead poles."""
    height_m: float = Field(27.0, ge=5, le=200)
    """The overhead poles' mean height."""
    earth_ohm_m: float = Field(100.0, ge=0.1, le=1e5)
    """Resistivity of the earth."""

    @property
    def length_km(self) -> float:
        return sum(each.length_km for each in self.sections)

    @property
    def _cable(self) -> cable.Plant:
        radii = {
            "core_radius_mm": self.core_radius_mm,
            "insulation_radius_mm": self.core_radius_mm + self.insulation_mm,
        }
        return cable.Plant.model_construct(
            sheath_radius_mm=radii["insulation_radius_mm"] + 3,
            permittivity=self.permittivity,
            core_resistivity_ohm_m=_COPPER_OHM_M,
            sheath_resistivity_ohm_m=self.sheath_resistivity_ohm_m,
            **radii,  # type: ignore[arg-type]
        )

    def waves(self, kind: str, sign: int = POLE_MODE) -> tuple[float, float]:
        """A mode's velocity in km/s and surge impedance, at a front's foot."""
        if kind == "cable":
            return self._cable.velocity_km_s, self._cable.surge_impedance_ohm
        return LIGHT_KM_S, float(MU0_H_KM / (2 * np.pi) * LIGHT_KM_S * self._logarithm(self.height_m, sign).real)

    def travel_s(self, km: float) -> float:
        ends = np.cumsum([0, *(each.length_km for each in self.sections)])
        times = np.cumsum([0, *(each.length_km / self.waves(each.type)[0] for each in self.sections)])
        return float(np.interp(km, ends, times))

    def _logarithm(self, height_m: Any, sign: int) -> Complexes:
        own, mutual = 2 * height_m / self.bundle_radius_m, np.sqrt((2 * height_m / self.spacing_m) ** 2 + 1 + 0j)
        return np.asarray(np.log(own) + sign * np.log(mutual))

    def constants(self, kind: str, sign: int, s: Complexes) -> tuple[Complexes, Complexes]:
        """The surge impedance and the propagation a kilometre, of EARTH_MODE or POLE_MODE."""
        if kind == "cable":
            velocity, surge = self.waves(kind)
            series, shunt = s * surge / velocity + self._cable.conductors_ohm_km(s), s / (surge * velocity)
        else:
            # Deri's complex depth stands for the earth's return.
            depth_m = np.sqrt(self.earth_ohm_m / (s * MU0_H_KM / 1e3))
            series = s * MU0_H_KM / (2 * np.pi) * self._logarithm(self.height_m + depth_m, sign)
            series += _CONDUCTOR_OHM_KM * np.sqrt(1 + s * _SKIN_S)
            shunt = s * 2 * np.pi / (MU0_H_KM * LIGHT_KM_S**2 * self._logarithm(self.height_m, sign))
        return np.sqrt(series) / np.sqrt(shunt), np.sqrt(series) * np.sqrt(shunt)

    def direct_ohm_km(self, kind: str) -> float:
        """A pole's resistance to a steady current, which returns through the other pole and not through a sheath."""
        return _COPPER_OHM_M * 1e9 / (np.pi * self.core_radius_mm**2) if kind == "cable" else _CONDUCTOR_OHM_KM

"""One pole of an HVDC cable between two converters: the coaxial mode, with skin effect."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from streams.block import Record
from streams.config import Model
from streams.errors import InputError
from streams.plants.laplace import LIGHT_KM_S, MU0_H_KM, Mode, superpose, switched_on
from streams.plants.recorder import Complexes, Recorder

CHANNELS = ("VDC", "IDC", "VDC_R", "IDC_R")

_MU0 = MU0_H_KM / 1e3
_COLLAPSE_S = 2e-4
"""How fast a converter's DC output follows a fault on its AC side: about one commutation."""


class Plant(Model):
    type: Literal["cable"]
    terminal: Literal["vsc", "csc"]
    """Both converters: a VSC meets the cable with a capacitor, a CSC with a reactor."""
    rated_kv: float = Field(gt=0, le=2000)
    """Pole voltage to earth."""
    power_mw: float = Field(100.0, gt=0, le=1e4)
    """Power that this pole sends."""
    length_km: float = Field(100.0, ge=0.1, le=3000)
    """Length of the cable."""
    core_radius_mm: float = Field(11.65, ge=1, le=200)
    """Radius of the core."""
    insulation_radius_mm: float = Field(32.95, ge=1, le=400)
    """Outer radius of the insulation."""
    sheath_radius_mm: float = Field(35.95, ge=1, le=500)
    """Outer radius of the sheath."""
    permittivity: float = Field(4.1, ge=1, le=20)
    """Relative permittivity of the insulation."""
    core_resistivity_ohm_m: float = Field(1e-8, ge=1e-16, le=1e-5)
    """Resistivity of the core."""
    sheath_resistivity_ohm_m: float = Field(1e-8, ge=1e-16, le=1e-5)
    """Resistivity of the sheath; 2.1e-7 for lead."""
    capacitor_uf: float = Field(500.0, ge=1e-3, le=1e9)
    """A VSC's DC capacitor."""
    reactor_mh: float = Field(300.0, ge=1e-3, le=1e9)
    """A CSC's smoothing reactor."""
    ripple_pu: float = Field(0.002, ge=0, le=0.2)
    """Peak converter ripple in the travelling waves, as a share of the rated voltage."""
    ripple_hz: float = Field(720.0, ge=1, le=1e6)
    """Frequency of the ripple."""

    @model_validator(mode="after")
    def _layers_nest(self) -> Self:
        if not self.core_radius_mm < self.insulation_radius_mm < self.sheath_radius_mm:
            raise ValueError("the radii must rise from core to insulation to sheath")
        return self

    @property
    def velocity_km_s(self) -> float:
        return LIGHT_KM_S / math.sqrt(self.permittivity)

    @property
    def surge_impedance_ohm(self) -> float:
        return MU0_H_KM / (2 * math.pi) * math.log(self.insulation_radius_mm / self.core_radius_mm) * self.velocity_km_s

    def travel_s(self, km: float) -> float:
        return km / self.velocity_km_s

    def mode(self, s: Complexes) -> Mode:
        converter = np.asarray(1e6 / (s * self.capacitor_uf) if self.terminal == "vsc" else s * self.reactor_mh / 1e3)
        delay = s / self.velocity_km_s
        series = delay * self.surge_impedance_ohm + self.conductors_ohm_km(s)
        return Mode(series, delay / self.surge_impedance_ohm, self.length_km, converter, converter)

    def conductors_ohm_km(self, s: Complexes) -> Complexes:
        """The core's and the sheath's internal impedance, by Wedepohl and Wilcox's forms of the Bessel solutions."""
        core, inner, outer = (
            mm / 1e3 for mm in (self.core_radius_mm, self.insulation_radius_mm, self.sheath_radius_mm)
        )
        rho, m = self.core_resistivity_ohm_m, np.sqrt(s * _MU0 / self.core_resistivity_ohm_m)
        total = rho * m / (2 * np.pi * core) / np.tanh(0.777 * m * core) + 0.356 * rho / (np.pi * core**2)
        rho, m = self.sheath_resistivity_ohm_m, np.sqrt(s * _MU0 / self.sheath_resistivity_ohm_m)
        total += rho / (2 * np.pi * inner) * (m / np.tanh(m * (outer - inner)) - 1 / (inner + outer))
        return np.asarray(total * 1e3)


class Fault(Model):
    type: Literal["core-sheath", "local-ac", "remote-ac", "none"] = "core-sheath"
    """On the cable, on the AC side of one converter, or no fault."""
    time_s: float = Field(0.002, ge=0)
    """Inception, from the first sample."""
    distance_km: float = Field(0.0, ge=0)
    """The fault's distance from the local end."""
    resistance_ohm: float = Field(0.0, ge=0, le=1e6)
    """Fault resistance."""

    @property
    def in_zone(self) -> bool:
        return self.type == "core-sheath"

    @property
    def on_line_km(self) -> float | None:
        return self.distance_km if self.in_zone else None


def simulate(plant: Plant, fault: Fault, recorder: Recorder) -> Record:
    if fault.type == "core-sheath" and fault.distance_km > plant.length_km:
        raise InputError(f"fault.distance_km: {fault.distance_km:g} is beyond the cable's {plant.length_km:g} km")
    volts, amps = plant.rated_kv * 1e3, plant.power_mw * 1e3 / plant.rated_kv
    # The steady current returns through the other pole or the sea, not through the sheath.
    drop_v_km = amps * plant.core_resistivity_ohm_m / (np.pi * plant.core_radius_mm**2) * 1e9
    direct = np.array([volts, amps, volts - drop_v_km * plant.length_km, -amps], complex)

    omega = 2 * np.pi * plant.ripple_hz
    at_ripple = plant.mode(np.array([1j * omega]))
    ripple = at_ripple.inject(0.0, behind=0)[1:, 0]
    source = plant.ripple_pu * volts / (abs(ripple[0]) + plant.surge_impedance_ohm * abs(ripple[1]))

    def cable_fault(s: Complexes) -> Complexes:
        # By reciprocity, the ripple at the fault is what a source there would give at the local bus.
        ripple_there = source * at_ripple.inject(fault.distance_km)[1, 0] * np.exp(1j * omega * fault.time_s)
        before = (volts - drop_v_km * fault.distance_km) / s + switched_on(ripple_there, omega, s)
        response = plant.mode(s).inject(fault.distance_km)
        return np.asarray(-before / (response[0] + fault.resistance_ohm) * response[1:])

    def converter_fault(s: Complexes) -> Complexes:
        # A CSC loses its voltage behind the reactor; a VSC stops passing current to or from its capacitor.
        end = int(fault.type == "remote-ac")
        mode = plant.mode(s)
        lost = -volts / mode.local_ohm if plant.terminal == "csc" else np.full_like(s, amps if end else -amps)
        return np.asarray(lost / (s * (1 + s * _COLLAPSE_S)) * mode.inject(end * plant.length_km, behind=end)[1:])

    change = {"core-sheath": cable_fault, "none": None}.get(fault.type, converter_fault)
    signal = superpose(recorder, [(0.0, direct), (omega, source * ripple)], fault.time_s, change)
    return recorder.record(signal, CHANNELS, volts, amps)

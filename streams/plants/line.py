"""A transposed three-phase overhead line of one or two coupled circuits, with a source at each end."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from streams.block import Floats, Record
from streams.config import Impedance, Model
from streams.errors import InputError
from streams.plants.laplace import LIGHT_KM_S, MU0_H_KM, Mode, superpose, switched_on
from streams.plants.recorder import Complexes, Recorder

_POSITIVE = np.exp(-2j * np.pi * np.arange(3) / 3)
_SKIN_S = 1.9e-3
"""µ·r²/4ρ of an aluminium conductor 28 mm thick: above 1/this, its impedance grows as √s."""


class Plant(Model):
    type: Literal["line"]
    rated_kv: float = Field(gt=0, le=2000)
    """Voltage between lines."""
    frequency_hz: float = Field(60.0, ge=40, le=70)
    """The frequency at which the system runs, and at which the impedances hold."""
    length_km: float = Field(ge=1, le=1500)
    """Length of the line."""
    circuits: Literal[1, 2] = 1
    """Circuits between the same two buses."""
    z1_ohm_km: Impedance
    """Positive-sequence impedance, [R, X]."""
    z0_ohm_km: Impedance
    """Zero-sequence impedance of one circuit."""
    z0m_ohm_km: Impedance = Field([0.2, 0.7])
    """Zero-sequence mutual impedance between the circuits."""
    c1_uf_km: float = Field(ge=1e-4, le=1)
    """Positive-sequence capacitance."""
    c0_uf_km: float = Field(ge=1e-4, le=1)
    """Zero-sequence capacitance."""
    frequency_dependent: bool = True
    """Whether skin effect and the earth's return change the impedances away from the power frequency."""
    earth_ohm_m: float = Field(100.0, ge=0.1, le=1e5)
    """Resistivity of the earth."""
    height_m: float = Field(20.0, ge=3, le=200)
    """Mean height of the conductors."""
    local_z1_ohm: Impedance = Field([1.0, 12.0])
    """The local source's positive-sequence impedance."""
    local_z0_ohm: Impedance = Field([2.0, 18.0])
    """Its zero-sequence impedance."""
    remote_z1_ohm: Impedance = Field([2.0, 20.0])
    """The remote source's positive-sequence impedance."""
    remote_z0_ohm: Impedance = Field([4.0, 30.0])
    """Its zero-sequence impedance."""
    bus_surge_ohm: float = Field(2000.0, ge=10, le=1e9)
    """The surge impedance of whatever else is on each bus, in parallel with the source. Two further lines give about
    175 Ω."""
    load_angle_deg: float = Field(10.0, ge=-60, le=60)
    """How far the local source leads the remote one."""

    @property
    def omega(self) -> float:
        return 2 * math.pi * self.frequency_hz

    @property
    def velocity_km_s(self) -> float:
        """The speed of the very start of an aerial-mode wave."""
        s = np.array([1e14 + 0j])
        return float(1 / np.sqrt(self.series(s, zero=False)[0].real / s[0].real * self.c1_uf_km * 1e-6))

    def series(self, s: Complexes, zero: bool, sign: int = 0) -> Complexes:
        """A mode's impedance. On two circuits, `sign` is 1 for the mode that they share and −1 for their difference.

        Skin effect and the earth's return (by Deri's complex depth) count as far as the stated impedance has room for
        them: with no resistance left negative, and no wave faster than light.
        """

        def varying(s: Complexes) -> Complexes:
            depth_m = np.sqrt(self.earth_ohm_m / (s * MU0_H_KM / 1e3))
            earth = 3 * (1 + sign) * s * MU0_H_KM / (2 * np.pi) * np.log(1 + depth_m / self.height_m)
            return np.asarray(0.9 * self.z1_ohm_km[0] * np.sqrt(1 + s * _SKIN_S) + zero * earth + 1e-12 * (1 + s))

        stated = complex(*self.z0_ohm_km) + sign * complex(*self.z0m_ohm_km) if zero else complex(*self.z1_ohm_km)
        light = self.omega / (LIGHT_KM_S**2 * (self.c0_uf_km if zero else self.c1_uf_km) * 1e-6)
        at_power = complex(varying(np.array([1j * self.omega]))[0])
        share = max(
            min(self.frequency_dependent, stated.real / at_power.real, (stated.imag - light) / at_power.imag), 0
        )
        rest = stated - share * at_power
        return rest.real + s * rest.imag / self.omega + share * varying(s)

    def source(self, s: Complexes, impedance: list[float]) -> Complexes:
        return np.asarray(1 / (1 / (impedance[0] + s * impedance[1] / self.omega) + 1 / self.bus_surge_ohm))

    def inject(self, s: Complexes, zero: bool, distance_km: float, behind: int | None = None) -> Complexes:
        """For one sequence, what one ampere into the first circuit gives: the rows of `Mode.inject`, then the local and
        remote currents of the second circuit."""
        shunt = s * (self.c0_uf_km if zero else self.c1_uf_km) * 1e-6
        sources = (self.local_z0_ohm, self.remote_z0_ohm) if zero else (self.local_z1_ohm, self.remote_z1_ohm)
        ends = [self.circuits * self.source(s, each) for each in sources]
        shared = Mode(self.series(s, zero, self.circuits - 1), shunt, self.length_km, *ends).inject(distance_km, behind)
        shared /= self.circuits
        # The buses tie the two circuits together, so their difference sees a short circuit at each end.
        opposed = np.zeros_like(shared)
        if self.circuits == 2:
            opposed = (
                Mode(self.series(s, zero, -1), shunt, self.length_km, 0 * s, 0 * s).inject(distance_km, behind) / 2
            )
        return np.vstack([shared + opposed, (shared - opposed)[[2, 4]]])


class Fault(Model):
    type: Literal["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "none"] = "AG"
    """The phases, and G for earth."""
    time_s: float = Field(0.1, ge=0)
    """Inception, from the first sample."""
    place: Literal["line", "parallel", "local-bus", "remote-bus"] = "line"
    """On the protected circuit, on the other one, or on a bus."""
    distance_km: float = Field(0.0, ge=0)
    """The fault's distance from the local end."""
    resistance_ohm: float = Field(0.0, ge=0, le=1e6)
    """The fault resistance: from each phase to earth in an earth fault, and otherwise between the two phases."""
    angle_deg: float = Field(90.0, ge=-360, le=360)
    """The inception angle, on the local source's phase A. 0 is the voltage's rising zero."""

    @property
    def in_zone(self) -> bool:
        return self.type != "none" and self.place == "line"

    @property
    def on_line_km(self) -> float | None:
        return self.distance_km if self.in_zone else None

    def branches(self) -> Floats:
        """A column for each of the fault's resistors: 1 at the phase that it starts from, −1 where it ends on one."""
        phases = np.eye(3)[:, ["ABC".index(each) for each in self.type.removesuffix("G")]]
        return phases[:, :1] - phases[:, 1:] if self.type in ("AB", "BC", "CA") else phases


def simulate(plant: Plant, fault: Fault, recorder: Recorder) -> Record:
    behind = {"local-bus": 0, "remote-bus": 1}.get(fault.place)
    km = fault.distance_km if behind is None else behind * plant.length_km
    if km > plant.length_km:
        raise InputError(f"fault.distance_km: {km:g} is beyond the line's {plant.length_km:g} km")
    if plant.circuits == 1 and fault.place == "parallel":
        raise InputError("fault.place: 'parallel' needs plant.circuits = 2")
    if plant.circuits == 2 and not (np.less(plant.z0m_ohm_km, plant.z0_ohm_km).all()):
        raise InputError("plant.z0m_ohm_km: must be less than z0_ohm_km")
    rows = [1, 5, 3, 6, 2] if fault.place == "parallel" else [1, 2, 3, 4, 5]
    names = ["V{}", "I{}", "V{}_R", "I{}_R", "I{}_P"][: 3 + plant.circuits]
    rows = rows[: len(names)]

    peak = plant.rated_kv * 1e3 * math.sqrt(2 / 3)
    jw = np.array([1j * plant.omega])
    emfs = peak * np.exp(1j * np.radians(fault.angle_deg - 90 - np.array([0, plant.load_angle_deg])))
    nortons = emfs / [plant.source(jw, each)[0] for each in (plant.local_z1_ohm, plant.remote_z1_ohm)]
    healthy = nortons @ [plant.inject(jw, False, end * plant.length_km, end)[rows, 0] for end in (0, 1)]
    # By reciprocity, a source's voltage at the fault is the fault's at the source's bus.
    at_fault = nortons @ plant.inject(jw, False, km)[[1, 3], 0] * _POSITIVE

    def change(s: Complexes) -> Complexes:
        aerial, earth = (plant.inject(s, zero, km, behind) for zero in (False, True))
        branches = fault.branches()
        seen = aerial[0, :, None, None] * np.eye(3) + (earth[0] - aerial[0])[:, None, None] / 3
        loop = branches.T @ seen @ branches + (fault.resistance_ohm + 1e-6) * np.eye(branches.shape[1])
        driving = branches.T @ switched_on(at_fault, plant.omega, s)
        injected = -branches @ np.linalg.solve(loop, driving.T[:, :, None])[:, :, 0].T
        phases = aerial[rows, None] * injected + (earth - aerial)[rows, None] * injected.mean(axis=0)
        return np.asarray(phases.reshape(-1, len(s)))

    steady = np.outer(healthy, _POSITIVE).ravel() * np.exp(-jw[0] * fault.time_s)
    signal = superpose(recorder, [(plant.omega, steady)], fault.time_s, None if fault.type == "none" else change)
    channels = [name.format(phase) for name in names for phase in "ABC"]
    natural_a = peak * plant.velocity_km_s * plant.c1_uf_km * 1e-6
    return recorder.record(signal, channels, peak, natural_a, plant.frequency_hz)

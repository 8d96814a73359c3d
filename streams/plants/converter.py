"""A 12-pulse thyristor pole as a switched circuit: two bridges, transformer leakage, a reactor and the far end."""

import cmath
import math
from typing import Literal

import numpy as np
from pydantic import Field

from streams.block import Floats, Record
from streams.config import Model
from streams.jit import solver
from streams.plants.recorder import Recorder

CHANNELS = (*(f"{name}_{phase}" for name in ("VAC", "IY", "ID") for phase in "ABC"), "IDC_H", "IDC_N", "VDC", "ALPHA")

# The nodes: each bridge's three AC terminals and its windings' star point, then the DC side from the line to earth.
STAR, DELTA, STAR_POINT, DELTA_POINT, FAR, POLE, TOP, MIDDLE, BOTTOM, EARTH = 0, 3, 6, 7, 8, 9, 10, 11, 12, 13
# The branches: six windings, the reactor, two CTs, the fault, twelve valves in firing order, and the far converter.
REACTOR, HIGH_CT, NEUTRAL_CT, FAULT, VALVES, FAR_VALVE = 6, 7, 8, 9, 10, 22

_FAULT_NODES = {
    "valve-winding": (STAR, STAR + 1),
    "valve-earth": (STAR, EARTH),
    "bridge-short": (POLE, MIDDLE),
    "converter-short": (POLE, BOTTOM),
}
_ON_OHM, _OFF_OHM = 0.01, 1e7
_RECOVERY_S = 400e-6
"""A valve that is forward-biased again sooner than this after its current ends conducts without being fired."""
_SETTLING_S = 0.4
_SYSTEM_DEG = 75
"""The AC system is a reactance with a resistance across it, which damps its resonance with the capacitors."""
_LOCKING_RAD_S = 40.0
"""How fast the firing follows the bus's phase."""


class Plant(Model):
    type: Literal["converter"]
    mode: Literal["rectifier", "inverter"] = "rectifier"
    """A rectifier controls the current itself. An inverter keeps its angle, and the far end controls it."""
    rated_kv: float = Field(180.0, ge=1, le=2000)
    """The pole's DC voltage."""
    rated_a: float = Field(833.0, ge=10, le=1e4)
    """The pole's DC current."""
    bus_kv: float = Field(154.0, gt=0, le=2000)
    """The AC bus, between lines."""
    frequency_hz: float = Field(60.0, ge=40, le=70)
    """The AC system's frequency."""
    short_circuit_ratio: float = Field(3.0, ge=2, le=1e3)
    """The AC system's short-circuit power over the pole's. Capacitors on the bus supply the converter's reactive
    power."""
    leakage_pu: float = Field(0.12, ge=0.02, le=0.25)
    """Each transformer's leakage reactance."""
    reactor_mh: float = Field(600.0, ge=20, le=1e5)
    """Smoothing inductance in the DC loop."""
    line_ohm: float = Field(5.0, ge=0.1, le=100)
    """Resistance of the DC loop."""
    rectifier_deg: float = Field(15.0, ge=6, le=60)
    """The firing angle of a rectifier at its rating."""
    inverter_deg: float = Field(142.0, ge=110, le=150)
    """The firing angle of an inverter."""

    @property
    def firing_rad(self) -> float:
        return math.radians(self.rectifier_deg if self.mode == "rectifier" else self.inverter_deg)

    @property
    def valve_kv(self) -> float:
        """The valve windings' voltage between lines that gives the rated DC voltage."""
        return self.rated_kv / 2 / (3 * math.sqrt(2) / math.pi * abs(math.cos(self.firing_rad) - self.leakage_pu / 2))

    @property
    def leakage_ohm(self) -> float:
        return self.leakage_pu * self.valve_kv * 1e3 / (math.sqrt(2) * self.rated_a)


class Fault(Model):
    type: Literal[
        "valve-winding", "valve-earth", "bridge-short", "converter-short", "misfire", "ac-dip", "load-step", "none"
    ] = "valve-earth"
    """The star bridge's phase A to B or to earth; the pole to the bridges' midpoint or to their foot; a valve that is
    not fired; a dip of the AC source; a new current order; or no fault."""
    time_s: float = Field(0.15, ge=0)
    """Inception, from the first sample."""
    duration_s: float = Field(1e9, gt=0)
    """How long the fault lasts. By default it is permanent."""
    resistance_ohm: float = Field(1.0, ge=0, le=1e6)
    """The resistance of a short circuit."""
    phases: Literal["A", "AB", "ABC"] = "ABC"
    """The phases that dip."""
    level_pu: float = Field(0.5, ge=0, le=2)
    """The voltage that a dip leaves, or the new current order."""

    @property
    def in_zone(self) -> bool | None:
        """Whether a dip should trip depends on how long it lasts."""
        return None if self.type == "ac-dip" else self.type not in ("load-step", "none")


def simulate(plant: Plant, fault: Fault, recorder: Recorder) -> Record:
    factor, times = recorder.fine_times(200_000)
    omega, step = 2 * math.pi * plant.frequency_hz, times[1]
    # Each row: from, to, ohms, henries.
    branches = [(STAR_POINT + k // 3, k, 0.02 * plant.leakage_ohm, plant.leakage_ohm / omega) for k in range(6)]
    branches += [
        (POLE, FAR, plant.line_ohm, plant.reactor_mh / 1e3),
        (TOP, POLE, _ON_OHM, 0),
        (EARTH, BOTTOM, _ON_OHM, 0),
    ]
    branches += [(*_FAULT_NODES.get(fault.type, (EARTH, EARTH)), fault.resistance_ohm + _ON_OHM, 0)]
    for first, upper, lower in ((STAR, TOP, MIDDLE), (DELTA, MIDDLE, BOTTOM)):
        for k, phase in enumerate((0, 2, 1, 0, 2, 1)):
            branches.append((lower, first + phase, _ON_OHM, 0) if k % 2 else (first + phase, upper, _ON_OHM, 0))
    branches.append((FAR, EARTH, _ON_OHM, 0))
    dip = np.array([fault.level_pu if fault.type == "ac-dip" and phase in fault.phases else 1.0 for phase in "ABC"])
    sign = 1 if plant.mode == "rectifier" else -1
    fine = _run(
        np.array(branches, float),
        (len(times), round(_SETTLING_S / step), step, omega),
        (plant.bus_kv * 1e3 * math.sqrt(2 / 3), plant.valve_kv / plant.bus_kv, plant.rated_a, plant.firing_rad),
        sign * plant.rated_kv * 1e3 - plant.line_ohm * plant.rated_a,
        (fault.time_s, fault.time_s + fault.duration_s, fault.level_pu if fault.type == "load-step" else 1.0),
        fault.type == "misfire",
        dip,
        _system(plant, sign),
    )
    values = recorder.sample(fine, factor)
    return recorder.record(lambda a, b: values[a:b], CHANNELS, plant.rated_kv * 1e3, plant.rated_a, plant.frequency_hz)


def _system(plant: Plant, sign: int) -> tuple[complex, float, float, float]:
    """The source, over the bus's rated voltage, that holds the bus at that with the pole at its rating; and the
    system's resistance and inductance, and the bus's capacitance."""
    omega, base_ohm = 2 * math.pi * plant.frequency_hz, plant.bus_kv**2 / (plant.rated_kv * plant.rated_a / 1e3)
    impedance = cmath.rect(1 / plant.short_circuit_ratio, math.radians(_SYSTEM_DEG))
    admittance, reactive = (
        1 / impedance / base_ohm,
        math.tan(math.acos(abs(math.cos(plant.firing_rad) - plant.leakage_pu / 2))),
    )
    return 1 + sign * impedance, 1 / admittance.real, -1 / (admittance.imag * omega), reactive / (base_ohm * omega)


@solver
def _run(
    branches: Floats,
    clock: tuple[int, int, float, float],
    rating: tuple[float, float, float, float],
    far_v: float,
    event: tuple[float, float, float],
    misfires: bool,
    dip: Floats,
    system: tuple[complex, float, float, float],
) -> Floats:
    """Nodal analysis with the backward Euler rule, which needs no snubbers. A valve is a resistor of two values."""
    (count, settling, step, omega), (bus_v, turns, rated_a, nominal) = clock, rating
    size, start, end = len(branches), branches[:, 0].astype(np.int64), branches[:, 1].astype(np.int64)
    closed_ohm, memory = branches[:, 2] + branches[:, 3] / step, branches[:, 3] / step
    closed, stopped = np.arange(size) < FAULT, np.full(size, -np.inf)
    currents, pushes, conductance = np.zeros(size), np.zeros(size), np.zeros(size)
    volts, injected, bus = np.zeros(EARTH + 1), np.zeros(EARTH + 1), np.zeros(3)
    impedance, out = np.zeros((EARTH, EARTH)), np.empty((count, len(CHANNELS)), np.float32)
    # The controller asks for a DC voltage, and closes the current's loop at about 100 rad/s.
    ideal_v = 6 * math.sqrt(3) / math.pi * bus_v * turns
    gain, integral, measured, switched = 100 * branches[REACTOR, 3], 0.0, 0.0, True
    (source, system_ohm, system_h, bus_f), fed, phase = system, np.zeros(3), 0.0
    for n in range(-settling, count):
        time = n * step
        active = event[0] <= time < event[1]
        for k in range(3):
            turning = bus_v * cmath.exp(1j * (omega * time - 2 * math.pi * k / 3))
            across = (source * turning).imag * (dip[k] if active else 1.0) - bus[k]
            drawn = turns * (currents[k] + (currents[3 + k] - currents[3 + (k + 1) % 3]) / math.sqrt(3))
            fed[k] += across * step / system_h
            bus[k] += (fed[k] + across / system_ohm - drawn) * step / bus_f
            phase += _LOCKING_RAD_S * step * bus[k] * (turning * cmath.exp(1j * phase)).real / (1.5 * bus_v**2)
        measured += (currents[REACTOR] - measured) * step / 2e-3
        error = rated_a * (event[2] if active else 1.0) - measured
        low, high = (-0.87 - math.cos(nominal), 0.996 - math.cos(nominal)) if far_v > 0 else (-1.5, 0.1)
        integral = min(max(integral + 25 * gain * error * step / ideal_v, low), high)
        demand = min(max(integral + gain * error / ideal_v, low), high)
        firing = math.acos(math.cos(nominal) + demand) if far_v > 0 else nominal

        pushes[:] = memory * currents
        for k in range(3):
            pushes[k] += turns * bus[k]
            pushes[3 + k] += turns * (bus[k] - bus[(k + 2) % 3]) / math.sqrt(3)
        pushes[REACTOR] -= far_v if far_v > 0 else far_v - demand * ideal_v
        switched |= closed[FAULT] != active
        closed[FAULT] = active
        for _ in range(6):
            if switched:
                conductance[:] = np.where(closed, 1 / closed_ohm, 1 / _OFF_OHM)
                matrix = np.zeros((EARTH + 1, EARTH + 1))
                for b in range(size):
                    for i, j, sign in (
                        (start[b], start[b], 1),
                        (end[b], end[b], 1),
                        (start[b], end[b], -1),
                        (end[b], start[b], -1),
                    ):
                        matrix[i, j] += sign * conductance[b]
                impedance[:] = np.linalg.inv(matrix[:EARTH, :EARTH].copy())
            injected[:] = 0
            for b in range(HIGH_CT):
                injected[start[b]] -= conductance[b] * pushes[b]
                injected[end[b]] += conductance[b] * pushes[b]
            for i in range(EARTH):
                volts[i] = 0
                for j in range(EARTH):
                    volts[i] += impedance[i, j] * injected[j]
            switched = False
            for b in range(VALVES, size):
                forward = volts[start[b]] > volts[end[b]]
                if closed[b] and not forward:
                    closed[b], stopped[b], switched = False, time, True
                elif forward and not closed[b] and stopped[b] < time:
                    # A gate pulse lasts 120°, from the firing angle after the valve's voltage turns positive.
                    since = (
                        omega * time + phase - firing - math.pi / 6 * (1 + 2 * ((b - VALVES) % 6) + (b - VALVES) // 6)
                    ) % (2 * math.pi)
                    gated = b == FAR_VALVE or (since < 2 * math.pi / 3 and not (misfires and active and b == VALVES))
                    if gated or time - stopped[b] < _RECOVERY_S:
                        closed[b] = switched = True
            if not switched:
                break
        for b in range(size):
            currents[b] = conductance[b] * (volts[start[b]] - volts[end[b]] + pushes[b])
        if n >= 0:
            out[n, :3], out[n, 3:9] = bus, currents[:6]
            out[n, 9], out[n, 10], out[n, 11], out[n, 12] = (
                currents[HIGH_CT],
                currents[NEUTRAL_CT],
                volts[POLE],
                math.degrees(firing),
            )
    return out

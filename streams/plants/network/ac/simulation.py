"""An AC network as it runs: its sources and its instrument transformers."""

import math
from collections.abc import Iterable

import numpy as np

from streams.block import Floats, Spectra
from streams.plants.network.ac import inverter, parts
from streams.plants.network.ac.assembly import Assembly
from streams.plants.network.ac.faults import Fault
from streams.plants.network.ac.tables import Plant
from streams.plants.network.breaker import POLE_SPREAD_S, Breaker
from streams.plants.network.simulation import Simulation
from streams.plants.transducers import Cvt, step_cts

SOLVED_HZ = 16_000
"""The circuit is solved at this rate or more, which resolves what a line of 40 km can ring at."""

_ROTOR_S = 0.05
"""The time constant with which a pole slip gathers speed, since a rotor's speed can't step."""
_REMANENCE = np.array([1, -0.5, 0.2])
"""Each phase's share of a bay's remanent flux."""


class AcSimulation(Simulation):
    _plant: Plant
    _fault: Fault

    def _least_solved_hz(self) -> float:
        return SOLVED_HZ

    def _start(self) -> None:
        plant, fault = self._plant, self._fault
        self._omega = plant.omega + 2 * math.pi * plant.off_nominal_hz
        assembly = Assembly(plant, fault, self._omega, self._step_s)
        self._settle(assembly)
        times, closing_s = self._stepper.times, plant.closing_s + POLE_SPREAD_S
        self.breakers = {
            bay: Breaker(times[rows[0] :][:3], plant.breaker_s, closing_s, fault.stuck_poles(bay, plant.POLES))
            for bay, rows in assembly.breakers.items()
        }

    def _settle(self, assembly: Assembly) -> None:
        """The outputs are the inverters' voltages, the analog channels, and the contacts."""
        plant, circuit = self._plant, assembly.circuit
        drive = self._drive(np.zeros(1))[0]
        terminals = [assembly.nodes[plant.bays_of(name)[0]] for name in plant.inverters]
        self._inverters = inverter.settle(circuit, plant, terminals, drive, self._omega)
        nodes = [node for name in self._voltages for node in assembly.nodes[name]]
        rows = [row for bay in self.bays for row in assembly.breakers[bay]]
        self._stepper = circuit.start(drive, [node for each in terminals for node in each] + nodes, rows, rows)
        volts, amps = circuit.steady_state(drive)
        self.start_pu = {bus: abs(volts[assembly.nodes[bus][0]]) / plant.peak_v(bus) for bus in plant.buses}
        phasors = np.concatenate([volts[nodes], amps[rows]])
        self._sampler.settle(phasors, self._omega * self._step_s)
        self._cvts = []
        for kind in ("passive", "active"):
            bays = [
                name for name in self._voltages if "/" in name and (plant.bay(name).vt or plant.vt) == f"{kind}-cvt"
            ]
            if columns := self._columns(bays, "V"):
                self._cvts.append((columns, Cvt(kind, phasors[columns], self._omega * self._step_s)))
        saturating = {bay: plant.bay(bay) for bay in self.bays if plant.bay(bay).ct_knee_a}
        self._ct_columns = self._columns(saturating, "I")
        self._knees = np.repeat([math.sqrt(2) * (each.ct_knee_a or 0) for each in saturating.values()], 3)
        self._fluxes = np.outer([each.ct_remanence_pu for each in saturating.values()], _REMANENCE).ravel()
        fused = plant.bays_of(next(iter(plant.lines)))[0] if plant.lines else ""
        failing = {f"{fused}/V{phase}" for phase in self._fault.fuses}
        self._fuse_columns = [column for column, name in enumerate(self.analog) if name in failing]

    def _columns(self, places: Iterable[str], quantity: str) -> list[int]:
        wanted = set(self._channels(places, quantity))
        return [column for column, name in enumerate(self.analog) if name in wanted]

    def _drive(self, times: Floats) -> Spectra:
        """A column for the steady sources, one for the source that may swing, and an empty one for each inverter."""
        fault = self._fault
        drive = np.zeros((len(times), inverter.FIRST_COLUMN + len(self._plant.inverters)), complex)
        age = np.maximum(times - fault.time_s - fault.swing_from_s, 0)
        slipped = 2 * np.pi * fault.slip_hz * (age + _ROTOR_S * np.expm1(-age / _ROTOR_S))
        swung = np.radians(fault.swing_deg) * np.sin(np.pi * fault.swing_hz * age) ** 2
        angle = self._omega * (times - fault.time_s) + math.radians(fault.angle_deg - 90)
        drive[:, parts.STEADY], drive[:, parts.SWINGING] = np.exp(1j * angle), np.exp(1j * (angle + slipped + swung))
        return drive

    def advance(self, samples: int) -> tuple[Floats, Floats]:
        times, skipped = self._times(samples), 3 * len(self._inverters)
        solved = inverter.run(self._inverters, self._stepper, self._drive(times))
        fine = solved[:, skipped : skipped + len(self.analog)]
        for columns, cvt in self._cvts:
            fine[:, columns] = cvt(fine[:, columns])
        for column in self._fuse_columns:
            fine[times >= self._fault.time_s, column] = 0
        if self._ct_columns:
            primary = np.ascontiguousarray(fine[:, self._ct_columns])
            fine[:, self._ct_columns] = step_cts(primary, self._knees, self._fluxes, self._omega * self._step_s)
        return self._sampler(fine), solved[:: self._factor, skipped + len(self.analog) :]

"""A DC network as it runs. A line's bay is its breaker and then its reactor, and its voltages are beyond both."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from streams.block import Floats, Spectra
from streams.errors import InputError
from streams.plants.dc_line import STROKE_RISE_S
from streams.plants.network.breaker import Breaker
from streams.plants.network.circuit import Circuit, Nodes, between
from streams.plants.network.dc import load_flow, parts
from streams.plants.network.dc.tables import DcFault, DcPlant
from streams.plants.network.simulation import Simulation
from streams.plants.network.stepping import NEVER
from streams.plants.network.tables import bus_of, part_of
from streams.plants.network.waves import Integers

STEPS_A_SAMPLE = 5
"""With so many, a front rises within one of the recorder's samples."""
SOLVED_HZ = 500_000, 1_000_000
"""The rate that this asks for is kept within these. The lower one resolves a fault 1 km from a line's end."""


class DcSimulation(Simulation):
    _plant: DcPlant
    _fault: DcFault

    def _least_solved_hz(self) -> float:
        return float(np.clip(STEPS_A_SAMPLE * self._recorder.rate_hz, *SOLVED_HZ))

    def _start(self) -> None:
        plant, fault, circuit = self._plant, self._fault, Circuit(0.0, self._step_s)
        nodes: dict[str, Nodes] = {name: circuit.nodes(2) for name in (*plant.buses, *plant.bay_names)}
        rows = {bay: self._stamp_bay(circuit, nodes, bay) for bay in plant.bay_names}
        self._stamp_parts(circuit, nodes)
        measured = [row for bay in self.bays for row in rows[bay]]
        voltages = [node for name in self._voltages for node in nodes[name]]
        self._stepper = circuit.start(self._drive(np.zeros(1))[0], voltages, measured, measured)
        times, closing_s = self._stepper.times, np.full(2, plant.breaker_s)
        self.breakers = {
            bay: Breaker(times[own[0] : own[-1] + 1], plant.breaker_s, closing_s, fault.stuck_poles(bay, plant.POLES))
            for bay, own in rows.items()
        }
        self._interrupted_a: dict[str, float] = defaultdict(float)
        self._arrester_j: dict[str, float] = defaultdict(float)
        self._interrupting: set[str] = set()

    def _stamp_bay(self, circuit: Circuit, nodes: dict[str, Nodes], bay: str) -> Integers:
        plant, line = self._plant, self._plant.lines.get(part_of(bay))
        # A breaker that is open from the start opened infinitely long ago.
        opens_s = self._fault.openings_s(plant).get(bay, NEVER) if plant.starts_closed(bay) else -NEVER
        branch = between(nodes[bus_of(bay)], nodes[bay], clamp_v=self._clamp_v(bay), forced=True)
        branch.henry, branch.times = line.reactor_mh / 1e3 if line else 0.0, (-NEVER, opens_s, NEVER)
        return circuit.add(branch)

    def _clamp_v(self, bay: str) -> float:
        return self._plant.arrester_pu * self._plant.peak_v(bus_of(bay))

    def _stamp_parts(self, circuit: Circuit, nodes: dict[str, Nodes]) -> None:
        plant, fault, flow = self._plant, self._fault, load_flow.solve(self._plant)
        if (bus := fault.ac_bus(plant)) and all(each.bus != bus for each in plant.converters.values()):
            raise InputError(f"fault.type: {bus} has no converter, so it has no AC side")
        for name in plant.converters:
            parts.stamp_converter(circuit, plant, fault, name, nodes[plant.bays_of(name)[0]], flow)
        places = dict(nodes)
        for name, line in plant.lines.items():
            first, second = plant.bays_of(name)
            km = fault.distance_km if name == fault.place and fault.faults else 0.0
            ends = [nodes[first], nodes[second]]
            places[name] = parts.stamp_line(circuit, line, ends, flow.volts[first], flow.amps[first], km)
        if fault.faults:
            parts.stamp_fault(circuit, fault, places[fault.place])

    def _drive(self, times: Floats) -> Spectra:
        fault, drive = self._fault, np.zeros((len(times), 2), complex)
        drive[:, parts.STEADY] = 1
        if fault.type.startswith("lightning"):
            age_s = np.maximum(times - fault.time_s, 0)
            shape = np.exp(-age_s * 1e6 / fault.stroke_tail_us) - np.exp(-age_s / STROKE_RISE_S)
            drive[:, parts.STROKE] = 1e3 * fault.stroke_ka * shape
        return drive

    def advance(self, samples: int) -> tuple[Floats, Floats]:
        times = self._times(samples)
        solved = self._stepper.run(self._drive(times))
        analog, conducts = np.split(solved, [len(self.analog)], axis=1)
        amps = analog[:, 2 * len(self._voltages) :]
        for number, bay in enumerate(self.bays):
            if self.breakers[bay].has_been_tripped:
                poles = slice(2 * number, 2 * number + 2)
                in_arrester = self.breakers[bay].parted(times) * conducts[:, poles]
                self._note_stress(bay, np.abs(amps[:, poles]) * in_arrester)
        return self._sampler(analog), conducts[:: self._factor]

    def _note_stress(self, bay: str, arrester_a: Floats) -> None:
        self._interrupted_a[bay] = max(self._interrupted_a[bay], float(arrester_a.max()))
        self._arrester_j[bay] += float(arrester_a.sum()) * self._clamp_v(bay) * self._step_s
        if arrester_a[-1].any():
            self._interrupting.add(bay)
        else:
            self._interrupting.discard(bay)

    def figures(self, bays: Iterable[str] | None = None) -> dict[str, Any]:
        """The largest current that any arrester took over, the most energy that one breaker's two arresters took, and
        the converters that blocked. The energy is None while an arrester still conducts."""
        bays = list(self.bays if bays is None else bays)
        energy_j = max(self._arrester_j[bay] for bay in bays)
        return {
            "interrupted_ka": round(max(self._interrupted_a[bay] for bay in bays) / 1e3, 3),
            "arrester_mj": None if self._interrupting.intersection(bays) else round(energy_j / 1e6, 3),
            "blocked": list(self.blocked_s()),
        }

    def blocked_s(self) -> dict[str, float]:
        poles = self._stepper.converters
        times_s = np.where(poles["blocked"], poles["blocked_s"], NEVER).reshape(-1, 2).min(axis=1)
        found = sorted(zip(times_s.tolist(), self._plant.converters, strict=True))
        return {name: time_s for time_s, name in found if time_s != NEVER}

"""Putting an AC network's circuit together: its buses, a breaker in each bay, the parts beyond them, and the faults."""

import numpy as np

from streams.block import Floats
from streams.plants.network.ac import inverter, lines, parts
from streams.plants.network.ac.faults import Fault
from streams.plants.network.ac.tables import Plant
from streams.plants.network.breaker import POLE_SPREAD_S
from streams.plants.network.circuit import ALWAYS_CLOSED, Circuit, Nodes, between, to_earth
from streams.plants.network.stepping import NEVER
from streams.plants.network.tables import bus_of, buses_of
from streams.plants.network.waves import Integers

_FULL_SCALE_KV = 20.0
"""Below this voltage, the circuit's stray resistances shrink with the base impedance, so that they stay negligible."""


class Assembly:
    def __init__(self, plant: Plant, fault: Fault, omega: float, step_s: float) -> None:
        self._plant = plant
        self.circuit = circuit = Circuit(omega, step_s)
        self.nodes: dict[str, Nodes] = {name: circuit.nodes() for name in (*plant.buses, *plant.bay_names)}
        """For each bus, and for each bay on the side away from its bus."""
        self.breakers: dict[str, Integers] = {}
        """For each bay, its three conductors."""
        for bus in plant.buses:
            self._scale_to(bus)
            circuit.add(to_earth(self.nodes[bus], ohm=parts.BUS_LEAKAGE_OHM * circuit.ohm_scale))
        planned = _planned_switching(plant, fault)
        for bay in plant.bay_names:
            self._scale_to(bus_of(bay))
            times = planned.get(bay, (-NEVER, -NEVER, NEVER) if plant.bay(bay).open else ALWAYS_CLOSED)
            self.breakers[bay] = circuit.add(between(self.nodes[bus_of(bay)], self.nodes[bay], times=times))
        self._stamp_parts(plant)
        points = self._stamp_lines(plant, fault)
        for kind, place, km, delay_s in fault.faults:
            self._scale_to(place)
            at = self.nodes[place] if place in plant.buses else points[place, km]
            parts.stamp_fault(circuit, fault, at, kind, delay_s)

    def _scale_to(self, place: str) -> None:
        """Prepare the circuit for the branches of this bus or part."""
        buses = [place] if place in self._plant.buses else buses_of(self._plant.parts[place])
        lowest_kv = min(self._plant.buses[bus] for bus in buses)
        self.circuit.ohm_scale = min(lowest_kv / _FULL_SCALE_KV, 1.0) ** 2

    def _stamp_parts(self, plant: Plant) -> None:
        def ends(name: str) -> list[Nodes]:
            self._scale_to(name)
            return [self.nodes[bay] for bay in plant.bays_of(name)]

        for number, (name, source) in enumerate(plant.sources.items()):
            parts.stamp_source(self.circuit, plant, source, ends(name)[0], parts.STEADY if number else parts.SWINGING)
        for column, (name, each) in enumerate(plant.inverters.items(), inverter.FIRST_COLUMN):
            inverter.stamp(self.circuit, plant, each, ends(name)[0], column)
        for name, load in plant.loads.items():
            parts.stamp_load(self.circuit, plant, load, ends(name)[0])
        for name, transformer in plant.transformers.items():
            parts.stamp_transformer(self.circuit, plant, transformer, *ends(name))

    def _stamp_lines(self, plant: Plant, fault: Fault) -> dict[tuple[str, float], Nodes]:
        points: dict[tuple[str, float], Nodes] = {}
        partners = {line.coupled_to for line in plant.lines.values()}
        for name, line in plant.lines.items():
            if name not in partners:
                self._scale_to(name)
                names = [name, line.coupled_to] if line.coupled_to else [name]
                points |= lines.stamp_lines(self.circuit, plant, fault, names, self.nodes)
        return points


def _planned_switching(plant: Plant, fault: Fault) -> dict[str, Floats]:
    """The times of the breakers that the scenario itself moves, by bay."""
    planned: dict[str, Floats] = {}
    if not plant.lines:
        return planned
    first_line = next(iter(plant.lines))
    for bay, opens_s in fault.openings_s(plant).items():
        planned[bay] = np.tile(ALWAYS_CLOSED, (3, 1))
        for pole in map("ABC".index, fault.poles):
            planned[bay][pole, 1:] = opens_s, opens_s + fault.dead_s + POLE_SPREAD_S[pole]
    # The local breaker closes onto a dead line, so the far one then stays open.
    for bay, end in zip(plant.bays_of(first_line), ("local", "remote"), strict=True):
        if fault.closes in (end, "local"):
            times = planned.setdefault(bay, np.tile(ALWAYS_CLOSED, (3, 1)))
            times[:, 0] = fault.time_s + POLE_SPREAD_S if fault.closes == end else NEVER
    return planned

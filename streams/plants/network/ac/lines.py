"""How a line, or a coupled pair of them, stamps itself into a circuit.

It is cut at the faults. A stretch that a wave takes two steps or more to cross carries travelling waves, in its own
modes. A shorter one is a π section.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, eigh

from streams.block import Floats
from streams.plants.network.ac.faults import Fault
from streams.plants.network.ac.parts import REACTOR_X_OVER_R
from streams.plants.network.ac.tables import Line, Plant
from streams.plants.network.circuit import Branch, Circuit, Nodes, balanced, between, to_earth
from streams.plants.network.stepping import NEVER
from streams.plants.network.waves import smooth_mode

_DAMPING_S = 1.5e-5
"""The time constant of a π section's capacitance, which stands for the losses of its ringing."""
_VARISTOR_SHARE = 0.02
"""A conducting varistor's resistance, over its capacitor's reactance."""
_BYPASS_OHM, _BYPASS_HENRY = 0.5, 1e-3
"""The damping circuit of a series capacitor's bypass breaker."""
_MIN_UF_KM = 1e-6
"""Stands in for no capacitance."""


@dataclass(frozen=True)
class _Constants:
    """Of a kilometre, with a row for each phase of each circuit. `per_farad` is the inverse of the capacitances."""

    ohm: Floats
    henry: Floats
    per_farad: Floats

    @classmethod
    def of(cls, lines: Sequence[Line], omega: float) -> "_Constants":
        ohm, reactance = (
            block_diag(*(balanced(line.z1_ohm_km[k], line.z0_ohm_km[k]) for line in lines)) for k in range(2)
        )
        for matrix, mutual in zip((ohm, reactance), lines[0].z0m_ohm_km or (), strict=False):
            matrix[:3, 3:] = matrix[3:, :3] = mutual / 3
        capacitances = ((max(line.c1_uf_km, _MIN_UF_KM), max(line.c0_uf_km, _MIN_UF_KM)) for line in lines)
        return cls(ohm, reactance / omega, block_diag(*(balanced(1e6 / c1, 1e6 / c0) for c1, c0 in capacitances)))

    @cached_property
    def modes(self) -> tuple[Floats, Floats, Floats]:
        """The modes' shapes as columns, their surge impedances, and their travel times over a kilometre."""
        squared_travel, shapes = eigh(self.henry, self.per_farad)
        shapes /= np.linalg.norm(shapes, axis=0)
        return shapes, np.diag(shapes.T @ self.henry @ shapes) / np.sqrt(squared_travel), np.sqrt(squared_travel)


def stamp_lines(
    circuit: Circuit, plant: Plant, fault: Fault, names: Sequence[str], terminals: Mapping[str, Nodes]
) -> dict[tuple[str, float], Nodes]:
    """A line, and the one that it is coupled to if there is one. `terminals` has each bay's nodes. Returns the nodes
    of the faults on them, by line and distance."""
    lines = [plant.lines[name] for name in names]
    first = lines[0]
    start, end = (
        [node for name in names for node in _end(circuit, plant, fault, name, bus, terminals[f"{bus}/{name}"])]
        for bus in first.buses
    )
    # For each fault, its distance along the first of the lines
    faults_km = {
        (place, km): km if plant.lines[place].buses == first.buses else first.length_km - km
        for _, place, km, _ in fault.faults
        if place in names
    }
    sections = math.ceil(first.length_km / (first.section_km or first.length_km))
    cuts = np.unique([*np.linspace(0, first.length_km, sections + 1), *faults_km.values()])
    nodes = [start, *(circuit.nodes(len(start)) for _ in cuts[2:]), end]
    constants, lumped_km = _Constants.of(lines, plant.omega), np.zeros(len(cuts))
    for k, km in enumerate(np.diff(cuts)):
        if not first.section_km and constants.modes[2].min() * km >= 2 * circuit.step_s:
            _stamp_waves(circuit, constants, km, nodes[k], nodes[k + 1])
        else:
            circuit.add(between(nodes[k], nodes[k + 1], ohm=constants.ohm * km, henry=constants.henry * km))
            lumped_km[k : k + 2] += km / 2
    for at, km in zip(nodes, lumped_km, strict=True):
        if km:
            circuit.add(to_earth(at, ohm=constants.per_farad / km * _DAMPING_S, per_farad=constants.per_farad / km))
    return {key: nodes[int(np.searchsorted(cuts, km))][3 * names.index(key[0]) :][:3] for key, km in faults_km.items()}


def _stamp_waves(circuit: Circuit, constants: _Constants, km: float, start: Nodes, end: Nodes) -> None:
    """Lossless modes, with half the resistance at each end."""
    shapes, surges, travels_s = constants.modes
    count = len(surges)
    modes = [smooth_mode((k, count + k), surges[k], travels_s[k] * km, circuit.step_s) for k in range(count)]
    resistance = shapes.T @ constants.ohm @ shapes * km
    # The modes' damping acts as a resistance at the power frequency too, so the ends have that much less.
    damping_ohm = surges * [1 - abs(mode.response(circuit.back, circuit.step_s)) for mode in modes]
    values, vectors = np.linalg.eigh(resistance - np.diag(damping_ohm))
    ohm = np.diag(surges) + vectors * np.maximum(values, 0) @ vectors.T / 2
    circuit.add(Branch([*start, *end], np.kron(np.eye(2), shapes.T), np.kron(np.eye(2), ohm), modes=modes))


def _end(circuit: Circuit, plant: Plant, fault: Fault, name: str, bus: str, terminal: Nodes) -> Nodes:
    """Stamp the reactor and the series capacitor at one end, and return the nodes at which the line itself begins."""
    line = plant.lines[name]
    if line.reactor_pu:
        reactance = 2e6 / (line.reactor_pu * plant.omega * line.c1_uf_km * line.length_km)
        circuit.add(to_earth(terminal, ohm=reactance / REACTOR_X_OVER_R, henry=reactance / plant.omega))
    if not line.capacitor_ohm or bus != (line.capacitor_at or line.buses[1]):
        return terminal
    inner, clamp_v = circuit.nodes(), line.varistor_pu * plant.peak_v(bus)
    circuit.add(between(terminal, inner, per_farad=line.capacitor_ohm * plant.omega))
    circuit.add(between(terminal, inner, ohm=line.capacitor_ohm * _VARISTOR_SHARE, clamp_v=clamp_v))
    if fault.capacitor != "in":
        times = (fault.time_s, NEVER, NEVER) if fault.capacitor == "bypassed" else (-NEVER, fault.time_s, NEVER)
        circuit.add(between(terminal, inner, ohm=_BYPASS_OHM, henry=_BYPASS_HENRY, times=times))
    return inner

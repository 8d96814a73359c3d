"""How lines, converters and faults stamp themselves into a DC circuit. Each is given its nodes, positive pole first."""

import math
from functools import lru_cache

import numpy as np

from streams.jit import fill
from streams.plants import mmc
from streams.plants.dc_line import EARTH_MODE, POLE_MODE, DcLine
from streams.plants.network.circuit import ALWAYS_CLOSED, EARTH, Branch, Circuit, Nodes, between, to_earth
from streams.plants.network.converters import ConverterPole
from streams.plants.network.dc.load_flow import LoadFlow
from streams.plants.network.dc.tables import DcFault, DcPlant, Line
from streams.plants.network.stepping import NEVER
from streams.plants.network.waves import FITTED_S, Medium, Mode, fitted_mode

STEADY, STROKE = range(2)
"""The columns that drive the circuit: 1, and a lightning stroke's current."""
AC_X_OVER_R = 20
"""Of a converter's transformer and AC system together."""

_SOURCE_OHM = 1e7
"""A current source is a voltage behind this resistance."""
_SAME_PLACE_DIGITS = 6
"""Distances that agree to a millimetre are one place."""
_MODES = np.array([[1, EARTH_MODE], [1, POLE_MODE]]) / math.sqrt(2)
"""From the two poles to the two modes."""
_CLARKE = math.sqrt(2 / 3) * np.array([[1, -0.5, -0.5], [0, math.sqrt(3) / 2, -math.sqrt(3) / 2]])


def stamp_line(circuit: Circuit, line: Line, ends: list[Nodes], volts: float, amps: float, fault_km: float) -> Nodes:
    """It is cut at its joints, and at this distance, whose nodes are returned. The voltage and the current are the
    positive pole's at the first end."""
    joints_km = np.cumsum([0, *(each.length_km for each in line.sections)]).round(_SAME_PLACE_DIGITS)
    fault_km = min(round(fault_km, _SAME_PLACE_DIGITS), joints_km[-1])
    cuts_km = np.unique([*joints_km, fault_km])
    nodes = [ends[0], *(circuit.nodes(2) for _ in cuts_km[2:]), ends[1]]
    steady_v = [volts - amps * line.ohm_until(km) for km in cuts_km]
    for k, km in enumerate(np.diff(cuts_km)):
        kind = line.sections[int(np.searchsorted(joints_km, cuts_km[k], "right")) - 1].type
        if km >= 2 * circuit.step_s * line.waves(kind)[0]:
            _stamp_waves(circuit, _modes(line, kind, km), [*nodes[k], *nodes[k + 1]], steady_v[k : k + 2], amps)
        else:
            ohm = line.ohm_until(cuts_km[k + 1]) - line.ohm_until(cuts_km[k])
            _stamp_section(circuit, _media(line, kind), km, ohm, nodes[k], nodes[k + 1])
    return nodes[int(np.searchsorted(cuts_km, fault_km))]


def _media(line: DcLine, kind: str) -> list[Medium]:
    """The earth mode's and the pole mode's."""
    media = []
    for sign in (EARTH_MODE, POLE_MODE):
        surges_ohm, propagation = line.constants(kind, sign, FITTED_S)
        velocity_km_s, surge_ohm = line.waves(kind, sign)
        media.append(Medium(surges_ohm, propagation, surge_ohm, velocity_km_s))
    return media


def _modes(line: Line, kind: str, km: float) -> list[Mode]:
    return _fitted_modes(line.model_dump_json(include=set(DcLine.model_fields)), kind, km)


@lru_cache(256)
def _fitted_modes(keys: str, kind: str, km: float) -> list[Mode]:
    """A study fits the same healthy lines for each of its faults."""
    media = _media(DcLine.model_validate_json(keys), kind)
    return [fitted_mode((k, k + 2), medium, km) for k, medium in enumerate(media)]


def _stamp_waves(circuit: Circuit, modes: list[Mode], nodes: Nodes, steady_v: list[float], amps: float) -> None:
    """The waves carry only the changes. An EMF in the pole mode at each end holds the steady state."""
    earth_ohm, pole_ohm = (mode.surge_ohm for mode in modes)
    start_emf, end_emf = math.sqrt(2) * (pole_ohm * np.array([amps, -amps]) - steady_v)
    ohm = np.diag([earth_ohm, pole_ohm] * 2)
    circuit.add(Branch(nodes, np.kron(np.eye(2), _MODES), ohm, emf=[0, start_emf, 0, end_emf], modes=modes))


def _stamp_section(circuit: Circuit, media: list[Medium], km: float, ohm: float, start: Nodes, end: Nodes) -> None:
    """A stretch that a wave crosses in less than two steps is a π section."""
    travel_s = km / media[0].velocity_km_s
    surges_ohm = _MODES.T @ np.diag([medium.surge_ohm for medium in media]) @ _MODES
    circuit.add(between(start, end, ohm=ohm, henry=surges_ohm * travel_s))
    for nodes in (start, end):
        circuit.add(to_earth(nodes, per_farad=2 * surges_ohm / travel_s))


def stamp_converter(circuit: Circuit, plant: DcPlant, fault: DcFault, name: str, nodes: Nodes, flow: LoadFlow) -> None:
    """Each pole is a bridge of six arms, whose forward direction is from its lower DC terminal to its higher one."""
    converter, (bay,) = plant.converters[name], plant.bays_of(name)
    rated_v, arm = plant.peak_v(converter.bus), converter.arm(plant.buses[converter.bus])
    rated_a, omega = converter.rated_mw * 1e6 / 2 / rated_v, 2 * math.pi * converter.ac_frequency_hz
    ac_v = mmc.MODULATION * math.sqrt(3) / 2 * rated_v
    reactance = converter.ac_reactance_pu * ac_v**2 / 2 / (rated_v * rated_a)
    amps = -flow.amps[bay]
    capacitor_v = flow.volts[bay] + 2 / 3 * (arm.ohm + circuit.least_ohm) * amps
    lost_from_s = fault.time_s if fault.ac_bus(plant) == converter.bus else NEVER
    for high, low in ((nodes[0], EARTH), (EARTH, nodes[1])):
        phases = circuit.nodes(3)
        arms = between([*phases, *[low] * 3], [*[high] * 3, *phases], ohm=arm.ohm, henry=arm.henry)
        arms.emf, arms.times = capacitor_v / 2, ALWAYS_CLOSED
        rows = circuit.add(arms)
        circuit.add(Branch(phases, _CLARKE, reactance / AC_X_OVER_R, reactance / omega))
        pole = np.zeros(1, ConverterPole)
        fill(pole, capacitor_v=capacitor_v, settled_a=amps, charging_a=amps)
        fill(
            pole["setting"],
            first_row=rows[0],
            step_s=circuit.step_s,
            farad=arm.pole_farad,
            rated_a=rated_a,
            blocking_a=converter.block_pu * rated_a,
            holds_voltage=converter.power_mw is None,
            held_v=capacitor_v,
            held_w=capacitor_v * amps,
            ac_v=ac_v,
            omega=omega,
            lost_from_s=lost_from_s,
            lost_until_s=lost_from_s + fault.duration_s,
        )
        circuit.converters.append(pole)


def stamp_fault(circuit: Circuit, fault: DcFault, at: Nodes) -> None:
    poles = [node for node, pole in zip(at, DcPlant.POLES, strict=True) if pole in fault.type]
    if fault.is_short_circuit:
        times = fault.time_s, fault.time_s + fault.duration_s, NEVER
        circuit.add(between(poles[:1], poles[1:] or [EARTH], ohm=fault.resistance_ohm, times=times))
    elif fault.type.startswith("lightning"):
        circuit.add(to_earth(poles, ohm=_SOURCE_OHM, emf=-_SOURCE_OHM, source=STROKE))

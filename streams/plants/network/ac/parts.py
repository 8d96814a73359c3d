"""How sources, loads, transformers and faults stamp themselves into a circuit. Each is given its bays' nodes."""

import cmath
import math

import numpy as np

from streams.block import Floats
from streams.plants.network.ac.faults import Fault
from streams.plants.network.ac.tables import Load, Plant, Source, Transformer
from streams.plants.network.circuit import POSITIVE, Branch, Circuit, Nodes, balanced, between, to_earth
from streams.plants.network.stepping import NEVER

STEADY, SWINGING = range(2)
"""The columns that drive the sources. Each inverter has a further one."""
REACTOR_X_OVER_R = 300
"""Of a shunt reactor or a capacitor bank."""
ZIGZAG_SHARE = 0.1
"""A zigzag winding's zero-sequence impedance, over its transformer's short-circuit impedance."""
BUS_LEAKAGE_OHM = 1e6
"""From each phase of a bus to earth, through its VT. It centres the voltages of a bus that nothing else earths."""

_ZERO_SEQUENCE = np.full((1, 3), math.sqrt(1 / 3))


def stamp_source(circuit: Circuit, plant: Plant, source: Source, nodes: Nodes, column: int) -> None:
    (r1, x1), (r0, x0) = source.z1_ohm, source.z0_ohm or source.z1_ohm
    emf = cmath.rect(source.voltage_pu * plant.peak_v(source.bus), math.radians(source.angle_deg)) * POSITIVE
    circuit.add(to_earth(nodes, ohm=balanced(r1, r0), henry=balanced(x1, x0) / plant.omega, emf=-emf, source=column))


def stamp_load(circuit: Circuit, plant: Plant, load: Load, nodes: Nodes) -> None:
    """A resistance in series with an inductance or a capacitance."""
    if not (load.mw or load.mvar):
        return
    ohm = plant.buses[load.bus] ** 2 / complex(max(load.mw, abs(load.mvar) / REACTOR_X_OVER_R), -load.mvar)
    star = nodes[:0] if load.earthed else circuit.nodes(1)
    weights = np.eye(3) if load.earthed else np.column_stack([np.eye(3), -np.ones(3)])
    henry, per_farad = max(ohm.imag, 0) / plant.omega, max(-ohm.imag, 0) * plant.omega
    circuit.add(Branch([*nodes, *star], weights, ohm.real, henry, per_farad))


def stamp_transformer(circuit: Circuit, plant: Plant, transformer: Transformer, high: Nodes, low: Nodes) -> None:
    """An ideal transformer that turns the positive and the negative sequence, and a path for the zero sequence if its
    windings give one. The impedances are on the second side."""
    first, second, clock = transformer.windings
    high_kv, low_kv = (plant.buses[bus] for bus in transformer.buses)
    ratio, base_ohm = transformer.ratio_pu * high_kv / low_kv, low_kv**2 / transformer.rated_mva
    ohm, henry = transformer.z_pu[0] * base_ohm, transformer.z_pu[1] * base_ohm / plant.omega

    def add(of_high: Floats, of_low: Floats, share: float = 1.0) -> None:
        circuit.add(Branch([*high, *low], np.hstack([of_high / ratio, -of_low]), share * ohm, share * henry))

    add(_aerial_modes(30 * clock + transformer.shift_deg), _aerial_modes(0))
    if first == second == "YN":
        # Clock numbers 2, 6 and 10 have one winding reversed.
        add(_ZERO_SEQUENCE, -_ZERO_SEQUENCE if clock % 4 == 2 else _ZERO_SEQUENCE)
    if first == "ZN" or (first, second) == ("YN", "D"):
        add(_ZERO_SEQUENCE, 0 * _ZERO_SEQUENCE, ZIGZAG_SHARE if first == "ZN" else 1.0)
    if second == "ZN" or (first, second) == ("D", "YN"):
        add(0 * _ZERO_SEQUENCE, _ZERO_SEQUENCE, ZIGZAG_SHARE if second == "ZN" else 1.0)


def _aerial_modes(lag_deg: float) -> Floats:
    """Clarke's α and β of the three phases, on axes that make the positive sequence lag by this angle."""
    turned = math.sqrt(2 / 3) * POSITIVE.conj() * cmath.rect(1, -math.radians(lag_deg))
    return np.array([turned.real, turned.imag])


def stamp_fault(circuit: Circuit, fault: Fault, at: Nodes, kind: str, delay_s: float) -> None:
    """An arc from each faulted phase to a common point, which may be earthed."""
    from_s = -NEVER if fault.closes == "local" and not delay_s else fault.time_s + delay_s
    faulted, star = [node for node, phase in zip(at, "ABC", strict=True) if phase in kind], circuit.nodes(1)
    times = from_s, fault.time_s + fault.duration_s, NEVER
    circuit.add(between(faulted, star * len(faulted), ohm=fault.resistance_ohm, times=times))
    if kind.endswith("G"):
        circuit.add(to_earth(star, ohm=fault.earth_ohm))

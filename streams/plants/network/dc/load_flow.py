"""The steady state of a DC network. The two poles mirror each other, so it is found for the positive one."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from streams.errors import InputError
from streams.plants.network.dc.tables import DcPlant
from streams.plants.network.tables import bus_of

LOWEST_PU = 0.8
"""A converter whose voltage is much lower than this can no longer make its AC voltage."""

_JOINT_OHM = 1e-3
"""Of a closed breaker, and the least of a line."""
_LEAK_S = 1e-12
"""From each point to earth, so that a dead line has a voltage."""
_PASSES = 50
"""Each pass shrinks the error by about the voltage's drop, which is less than a fifth where the result counts."""


@dataclass(frozen=True)
class LoadFlow:
    volts: dict[str, float]
    """Of each bus, and of each bay on the side away from its bus."""
    amps: dict[str, float]
    """Of each bay, out of its bus."""


def solve(plant: DcPlant) -> LoadFlow:
    """A converter whose breaker is open idles at its rated voltage. Raises InputError if the lines cannot carry the
    power."""
    names = [*plant.buses, *plant.bay_names]
    number = {name: k for k, name in enumerate(names)}
    joints = [(bus_of(bay), bay, _JOINT_OHM) for bay in plant.bay_names if plant.starts_closed(bay)]
    for name, line in plant.lines.items():
        first, second = plant.bays_of(name)
        joints.append((first, second, max(line.ohm_until(line.length_km), _JOINT_OHM)))
    matrix = sparse.lil_array(_LEAK_S * sparse.eye_array(len(names)))
    for start, end, ohm in joints:
        for own, other in ((start, end), (end, start)):
            matrix[number[own], number[own]] += 1 / ohm
            matrix[number[own], number[other]] -= 1 / ohm

    # A converter that holds the voltage replaces its point's equation with that voltage.
    held_v, watts = np.zeros(len(names)), np.zeros(len(names))
    for name, converter in plant.converters.items():
        (bay,) = plant.bays_of(name)
        if converter.power_mw is None or not plant.starts_closed(bay):
            matrix[number[bay], number[converter.bus]], matrix[number[bay], number[bay]] = 0, 1
            held_v[number[bay]] = plant.peak_v(converter.bus)
        else:
            watts[number[bay]] = converter.power_mw * 1e6 / 2

    factors, rated_v = splu(matrix.tocsc()), np.array([plant.peak_v(bus_of(name)) for name in names])
    found = rated_v
    for _ in range(_PASSES):
        found = factors.solve(held_v + watts / np.maximum(found, LOWEST_PU * rated_v))
    volts = dict(zip(names, found.tolist(), strict=True))
    lowest = min(plant.buses, key=lambda bus: volts[bus] / plant.peak_v(bus))
    if volts[lowest] < LOWEST_PU * plant.peak_v(lowest):
        raise InputError(
            f"plant.buses: the lines cannot carry the power, since {lowest} falls below {LOWEST_PU:g} pu; "
            "check that the voltages are in kV and the powers in MW"
        )
    closed = filter(plant.starts_closed, plant.bay_names)
    amps = dict.fromkeys(plant.bay_names, 0.0) | {bay: (volts[bus_of(bay)] - volts[bay]) / _JOINT_OHM for bay in closed}
    return LoadFlow(volts, amps)

"""Any AC or DC network in the time domain. The parts in `ac` and `dc` stamp themselves into one kind of `circuit`,
which `stepping` solves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streams.block import Record
from streams.config import Model
from streams.errors import warn
from streams.plants.network import checks
from streams.plants.network.ac import checks as ac_checks
from streams.plants.network.ac.faults import Fault
from streams.plants.network.ac.simulation import AcSimulation
from streams.plants.network.ac.tables import Plant
from streams.plants.network.dc import checks as dc_checks
from streams.plants.network.dc.simulation import DcSimulation
from streams.plants.network.dc.tables import DcFault, DcPlant
from streams.plants.network.faults import NetworkFault
from streams.plants.network.simulation import Simulation
from streams.plants.network.tables import Network, Relays
from streams.plants.recorder import Recorder

__all__ = ["DcFault", "DcPlant", "Fault", "Network", "Plant", "Relays"]

USUAL_DEVIATION_PU = 0.3
"""No network is run with a bus this far from its rated voltage."""


def models_for(plant: Mapping[str, Any]) -> tuple[type[Model], type[Model]]:
    """The models of `[plant]` and `[fault]`. A network with converters is meant as DC, whatever its frequency says."""
    is_dc = plant.get("frequency_hz") in (0, "0") or ("converters" in plant and "sources" not in plant)
    return (DcPlant, DcFault) if is_dc else (Plant, Fault)


def check_scenario(plant: Plant | DcPlant, fault: NetworkFault, relays: Mapping[str, Relays]) -> list[str]:
    """All that is wrong, each with its key. The later checks need the names to be sound."""
    if problems := checks.layout_problems(plant):
        return problems
    problems = dc_checks.problems(plant) if isinstance(plant, DcPlant) else ac_checks.problems(plant)
    return problems + checks.scenario_problems(plant, fault, relays)


def start(plant: Network, fault: NetworkFault, recorder: Recorder) -> Simulation:
    return (AcSimulation if plant.frequency_hz else DcSimulation)(plant, fault, recorder)


def doubt_voltages(plant: Network, recorder: Recorder) -> None:
    """Warn if the steady state is far from the rated voltages, as after a mistake in units. A DC network's load flow
    is checked with its file."""
    if not plant.frequency_hz:
        return
    volts_pu = AcSimulation(plant, Fault.model_validate({}), recorder, (), ()).start_pu
    worst = max(volts_pu, key=lambda bus: abs(volts_pu[bus] - 1))
    if abs(volts_pu[worst] - 1) > USUAL_DEVIATION_PU:
        warn(f"the bus {worst} starts at {volts_pu[worst]:.2f} pu; check the loads, the impedances and their units")


def simulate(plant: Network, fault: NetworkFault, recorder: Recorder) -> Record:
    simulation = start(plant, fault, recorder)
    rows = np.empty((recorder.samples, len(simulation.channels)), np.float32)
    simulation.fill(rows)
    return simulation.record(rows)

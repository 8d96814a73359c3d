"""python -m bench.networks: the network solver's speed and memory beside DPsim's, and the time of a study."""

import cmath
import math
import os
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import dpsimpy
import numpy as np
import pandapower
import pandapower.networks

from bench.tables import table
from relay.importers import stepped
from relay.importers.pandapower import read
from relay.studies.network import coordination
from relay.studies.network.loop import NetworkLoop
from streams.plants.network.ac.simulation import AcSimulation
from streams.plants.scenario import Scenario

RATE_HZ, STEP_S, DURATION_S = 4000, 50e-6, 1.0
emt, phases, EARTH = dpsimpy.emt.ph3, dpsimpy.Math.single_phase_parameter_to_three_phase, dpsimpy.emt.SimNode.gnd


def imported(buses, folder):
    """An IEEE network with a fault at the middle of its first line, and distance relays in every line's bays."""
    path = folder / f"case{buses}.json"
    pandapower.to_json(getattr(pandapower.networks, f"case{buses}")(), str(path))
    network = read(path).network
    plant = Scenario.from_table(network).plant
    name, line = next(iter(plant.lines.items()))
    network["fault"] = {"type": "AG", "place": name, "distance_km": line.length_km / 2}
    network["recorder"] = {"rate_hz": RATE_HZ, "duration_s": DURATION_S}
    return Scenario.from_table(network | {"relays": stepped.relays_for(plant)})


def seconds(run):
    """The best of three runs, of which the first may compile."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def solve(scenario):
    """At a step of 50 µs, with every voltage and current recorded at each step."""
    recorder = scenario.recorder.model_copy(update={"rate_hz": 1 / STEP_S})
    simulation = AcSimulation(scenario.plant, scenario.fault, recorder)
    for _ in range(recorder.samples // 100):
        simulation.advance(100)


def peak_mb(scenario):
    tracemalloc.start()
    solve(scenario)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def dpsim_system(plant):
    """The same buses and branches, with π lines, no breakers, and each transformer as its series impedance."""
    nodes, parts = {bus: dpsimpy.emt.SimNode(bus, dpsimpy.PhaseType.ABC) for bus in plant.buses}, []

    def add(part, start, end, *parameters):
        part.set_parameters(*parameters)
        part.connect([start, end])
        parts.append(part)

    def branch(name, start, end, ohm, farad=1e-9):
        values = max(ohm[0], 1e-3), ohm[1] / plant.omega, max(farad, 1e-9), 1e-9
        add(emt.PiLine(name), start, end, *map(phases, values))

    for name, line in plant.lines.items():
        ohm, farad = np.array(line.z1_ohm_km) * line.length_km, line.c1_uf_km * line.length_km / 1e6
        branch(name, *map(nodes.get, line.buses), ohm, farad)
    for name, each in plant.transformers.items():
        branch(
            name, *map(nodes.get, each.buses), np.array(each.z_pu) * plant.buses[each.buses[1]] ** 2 / each.rated_mva
        )
    for name, source in plant.sources.items():
        inner = nodes[name] = dpsimpy.emt.SimNode(name, dpsimpy.PhaseType.ABC)
        volts = cmath.rect(1e3 * plant.buses[source.bus] * source.voltage_pu, math.radians(source.angle_deg))
        emf = dpsimpy.Math.single_phase_variable_to_three_phase(volts)
        add(emt.VoltageSource(f"{name} emf"), EARTH, inner, emf, plant.frequency_hz)
        branch(f"{name} impedance", inner, nodes[source.bus], source.z1_ohm)
    for name, load in plant.loads.items():
        if load.mw:
            add(emt.Resistor(name), nodes[load.bus], EARTH, phases(plant.buses[load.bus] ** 2 / load.mw))
    return dpsimpy.SystemTopology(plant.frequency_hz, list(nodes.values()), parts)


def solve_with_dpsim(plant):
    simulation = dpsimpy.Simulation("network", dpsimpy.LogLevel.off)
    simulation.set_system(dpsim_system(plant))
    simulation.set_domain(dpsimpy.Domain.EMT)
    simulation.set_time_step(STEP_S)
    simulation.set_final_time(DURATION_S)
    simulation.do_init_from_nodes_and_terminals(False)
    simulation.run()


def main(folder):
    dpsimpy.Logger.set_log_dir(str(folder))
    rows = []
    for buses in (39, 118, 300):
        scenario = imported(buses, folder)
        ours = seconds(lambda scenario=scenario: solve(scenario))
        rows.append([buses, len(scenario.plant.bay_names), f"{ours / DURATION_S:.2f}", f"{peak_mb(scenario):.0f}"])
        if buses == 39:
            theirs = seconds(lambda scenario=scenario: solve_with_dpsim(scenario.plant))
            recorder = scenario.recorder.model_copy(update={"rate_hz": 5000})
            loop = NetworkLoop.of(replace(scenario, recorder=recorder), {})
            protected = seconds(lambda loop=loop: NetworkLoop.of(loop.scenario, {}).run())
            cells = [f"{each / DURATION_S:.2f}" for each in (ours, theirs, protected)]
            table(["39 buses, s for each second: Relay", "DPsim", f"With {len(scenario.relays)} relays"], [cells])
    table(["Buses", "Bays", "s for each second", "Peak MB"], rows)
    study = coordination.Study.of("ring", {})
    faults = study.faults((), (0, 2, 5), stuck=False)
    start = time.perf_counter()
    count = sum(1 for _ in coordination.run(study, faults, None, None))
    table(["Faults on the ring", "Seconds"], [[count, f"{time.perf_counter() - start:.0f}"]])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))

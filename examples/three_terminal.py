"""Close the loop between DPsim and a live relay, on a 220 kV line with three ends and a fault at its tee.

pip install 'relay-emulator[dpsim]'
relay run examples/three_terminal.toml &
python examples/three_terminal.py tee.csv [SAMPLES_ENDPOINT EVENTS_ENDPOINT]
"""

import cmath
import math
import sys
import tempfile
import time

import dpsimpy
import numpy as np

from streams import Block, Lockstep, Record, write

RATE_HZ, FREQUENCY_HZ = 10_000, 50
FAULT_S, DURATION_S = 0.2, 0.4
BREAKER_S = 0.04
BLOCK = 100
"""A block is shorter than a breaker's time, so no command can come too late."""
ENDS = {"end1": (30, 5), "end2": (20, 0), "end3": (15, -3)}
"""Each end's kilometres from the tee, and its source's angle in degrees."""
CHANNELS = [f"I{end}_{phase}" for end in (1, 2, 3) for phase in "ABC"]

emt, phases = dpsimpy.emt.ph3, dpsimpy.Math.single_phase_parameter_to_three_phase


def node(name):
    return dpsimpy.emt.SimNode(name, dpsimpy.PhaseType.ABC)


def line(name, start, end, ohm, henry, farad):
    section = emt.PiLine(name)
    section.set_parameters(phases(ohm), phases(henry), phases(farad), phases(1e-6))
    section.connect([start, end])
    return section


def switch(name, start, end, closed_ohm, closed):
    contact = emt.Switch(name)
    contact.set_parameters(phases(1e6), phases(closed_ohm), closed)
    contact.connect([start, end])
    return contact


def network():
    """The system, its breakers by name, and the switch that makes the fault."""
    tee, breakers = node("tee"), {}
    fault = switch("fault", tee, dpsimpy.emt.SimNode.gnd, 5.0, closed=False)
    nodes, parts = [tee], [fault]
    for name, (km, degrees) in ENDS.items():
        inner, bus, terminal = (node(f"{name}_{each}") for each in ("inner", "bus", "terminal"))
        source = emt.VoltageSource(f"{name}_source")
        volts = cmath.rect(220e3, math.radians(degrees))
        source.set_parameters(dpsimpy.Math.single_phase_variable_to_three_phase(volts), FREQUENCY_HZ)
        source.connect([dpsimpy.emt.SimNode.gnd, inner])
        breakers[name] = switch(name, terminal, bus, 0.01, closed=True)
        parts += [source, line(f"{name}_grid", inner, bus, 4.0, 0.06, 1e-6), breakers[name]]
        parts += [line(f"{name}_line", terminal, tee, 0.06 * km, 1.3e-3 * km, 9e-9 * km)]
        nodes += [inner, bus, terminal]
    return dpsimpy.SystemTopology(FREQUENCY_HZ, nodes, parts), breakers, fault


def run(relay):
    system, breakers, fault = network()
    simulation = dpsimpy.Simulation("three_terminal", dpsimpy.LogLevel.off)
    simulation.set_system(system)
    simulation.set_domain(dpsimpy.Domain.EMT)
    simulation.set_time_step(1 / RATE_HZ)
    simulation.set_final_time(DURATION_S + 1)
    simulation.do_init_from_nodes_and_terminals(False)
    simulation.start()
    currents = [system.component(f"{name}_line").attr("i_intf") for name in ENDS]
    data, opens_at, start_ns = np.zeros((round(DURATION_S * RATE_HZ), len(CHANNELS))), {}, time.time_ns()
    for start in range(0, len(data), BLOCK):
        for sample in range(start, start + BLOCK):
            if sample == round(FAULT_S * RATE_HZ):
                fault.close()
            for name in (name for name, at in opens_at.items() if at == sample):
                breakers[name].open()
            simulation.next()
            # DPsim counts a branch's current from its second node to its first.
            data[sample] = -np.concatenate([current.get().ravel() for current in currents])
        block = Block(start_ns, RATE_HZ, start, CHANNELS, data[start : start + BLOCK], last=start + BLOCK == len(data))
        for event in relay.step(block):
            if event.kind == "signal" and event.state and event.signal.endswith(".trip_a"):
                print(f"{event.time_s:.4f} s  {event.signal}")
                opens_at.setdefault(event.signal.removesuffix(".trip_a"), event.sample + round(BREAKER_S * RATE_HZ))
    return Record.from_array(data, CHANNELS, RATE_HZ, ["A"] * len(CHANNELS))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as logs, Lockstep(*sys.argv[2:]) as relay:
        dpsimpy.Logger.set_log_dir(logs)
        write(run(relay), sys.argv[1])

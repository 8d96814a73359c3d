"""Tests of the functions that supervise a distance element's zones: fuse failure, switch-onto-fault and swing blocking.

A function that the settings switch off is expected to stay silent, so a saved plan notices either change.
"""

from itertools import pairwise

from relay.testset.derived.draft import POSITIVE, Draft, lagging, phasors, state
from relay.testset.derived.line import Line
from relay.testset.derived.zones import Zone
from relay.testset.plan import Values
from streams.config import Table

LOAD_MULTIPLE = 3.0
"""Of the smallest current that the element measures: a light load, far outside any zone."""
DEAD_S = 0.3
"""The line is dead for this long before it is energised, as in a short dead time."""
SLIP_HZ = 1.0
"""A usual difference between the two sources' frequencies in a swing."""
SWING_DEG = range(10, 300, 20)
"""The angles between the sources, from a light load until well after the pole has slipped."""
FAULT_SHARE = 0.2
"""Of the part of the line that the zones cover: a fault here draws far more than any line's charging current."""
FAULT_PU = 0.4
"""The voltage that is left at the relay, by a fault on the line."""


def add_tests(draft: Draft, line: Line, zones: list[Zone]) -> None:
    load = phasors(line.keys.currents, POSITIVE, LOAD_MULTIPLE * line.minimum_a)
    no_voltage = phasors(line.keys.voltages, [0j] * 3)
    _add_fuse_failure(draft, line, load)
    if forward := [zone.set_reach for zone in zones if "AB" in zone.loops and not zone.reverse]:
        covered = min(max(forward), 1) * line.z1
        fault = line.fault("ABC", FAULT_PU, FAULT_PU * line.volts / (FAULT_SHARE * covered))
        _add_onto_fault(draft, line, state(DEAD_S, no_voltage), fault)
        _add_swing(draft, line, covered / 2, fault)


def _add_fuse_failure(draft: Draft, line: Line, load: Values) -> None:
    loaded = state(draft.prefault["duration_s"], load)
    for count, name in ((1, "one voltage"), (3, "all three voltages")):
        states = [loaded, state(draft.settling_s, load | phasors(line.keys.voltages[:count], [0j] * count))]
        draft.add(f"fuse failure on losing {name}", "fuse_failure", expected=line.keys.fuse_failure, states=states)


def _add_onto_fault(draft: Draft, line: Line, dead: Table, fault: Values) -> None:
    states = [dead, state(draft.settling_s, fault)]
    draft.add("switch-onto-fault", "switch_onto_fault", expected=line.keys.switch_onto_fault, states=states)
    states = [dead, state(draft.settling_s)]
    draft.add("no switch-onto-fault on a healthy line", "switch_onto_fault", expected=False, states=states)


def _add_swing(draft: Draft, line: Line, centre: complex, fault: Values) -> None:
    """An inverter has no rotor, so behind one nothing counts as a swing."""
    blocks = line.keys.swing_blocking and not line.keys.inverter_fed
    steps = [_two_sources(line, centre, degrees) for degrees in SWING_DEG]
    loaded, step_s = state(draft.prefault["duration_s"], steps[0]), SWING_DEG.step / 360 / SLIP_HZ
    states = [loaded, *(state(step_s, first, last) for first, last in pairwise(steps))]
    draft.add("swing blocking for a pole slip", "power_swing", expected=blocks, states=states)
    draft.add("the out-of-step signal for a pole slip", "out_of_step", expected=blocks, states=states)
    states = [loaded, state(draft.settling_s, fault)]
    draft.add("no swing blocking for a fault", "power_swing", expected=False, states=states)


def _two_sources(line: Line, centre: complex, degrees: float) -> Values:
    """The far source lags by this angle. The near source's impedance is the line's, and the swing's centre lies at the
    impedance `centre` from the relay."""
    amps = line.volts * (1 - lagging(degrees)) / (2 * (line.z1 + centre))
    volts = line.volts - amps * line.z1
    return phasors(line.keys.voltages, POSITIVE, volts) | phasors(line.keys.currents, POSITIVE, amps)

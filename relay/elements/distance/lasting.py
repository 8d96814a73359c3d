"""Following an unbalanced fault through the far breaker's opening.

A fault near the far bus is cleared there first. That takes the far end's infeed out of the fault's resistance, and the
load off the line. The impedance then moves a second time, which the swing logic would distrust, and the phase selector
is misled by the lost load. So the fault's loop is remembered for as long as the currents show the same fault:

lasting = an unbalanced fault began abruptly AND its negative-sequence current has not fallen AND that current is
          forward AND the fault's phases carry far more current than the others

A swing cannot meet this, even with a pole open, because the phases that were healthy then carry the most.
"""

from relay.dsp.fourier import magnitude
from relay.elements.distance.loops import LineModel, Loops, conducts, negative_sequence_forward
from relay.elements.distance.swing import ABRUPT_CYCLES, is_balanced
from relay.measurement.selection import PHASE_BITS, THREE_PHASE, phases_carrying
from relay.measurement.terminal import Terminal
from streams.jit import Measurement, inline, subroutine

KEPT_SHARE = 0.7
"""Of the fault's first negative-sequence current. The far breaker's opening raises that current at this end, and the
fault's clearance lowers it below this share."""
HEALTHY_SHARE = 0.5
"""Of the largest phase current: a healthy phase carries less, even if the far breaker has left its pole closed."""


class Lasting(Measurement):
    # The remembered fault's loop, and its first negative-sequence current, which is 0 if there is none
    loop: int
    negative: float
    # Whether its abrupt start is over, and whether the pre-fault phasors have since taken it for the load
    confirmed: bool
    taken_as_load: bool
    on: bool


@subroutine
def fault_is_lasting(fault: Lasting, loops: Loops, end: Terminal, line: LineModel, selected: int, abrupt: bool) -> bool:
    """`selected` is the phase selector's loop, and `abrupt` says whether a disturbance has just begun abruptly."""
    if magnitude(end.i2) < KEPT_SHARE * fault.negative or not conducts(loops, fault.loop):
        fault.negative, fault.confirmed = 0.0, False
    fault.confirmed |= fault.negative > 0 and end.disturbance_age > ABRUPT_CYCLES * end.cycle
    fault.taken_as_load = fault.confirmed and (fault.taken_as_load or end.disturbance_age == 0)
    fault.on = fault.confirmed and _shows_same_fault(fault, end, line)
    first_settled_sample = end.disturbance_age == end.settling + 1
    if abrupt and first_settled_sample and not fault.on:
        unbalanced = selected != THREE_PHASE and not is_balanced(end)
        fault.loop, fault.confirmed = selected, False
        fault.negative = magnitude(end.i2) if unbalanced else 0.0
    return fault.on


@inline
def _shows_same_fault(fault: Lasting, end: Terminal, line: LineModel) -> bool:
    carrying = phases_carrying(magnitude(end.i[0]), magnitude(end.i[1]), magnitude(end.i[2]), HEALTHY_SHARE)
    return carrying == PHASE_BITS[fault.loop] and negative_sequence_forward(end, line)

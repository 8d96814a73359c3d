"""The distance element's states. Changes from the pre-fault state decide only at first, and the present phasors later.

    steady ──sudden change──▶ first cycle ──▶ fault ◀──▶ recovery ──three quiet cycles──▶ steady

A second change, such as the far breaker's opening, does not lead back to the first cycle.
"""

from relay.measurement.increments import Increments
from relay.measurement.terminal import Terminal, followed_steady_state, has_settled
from streams.jit import Measurement, inline

RECOVERY, STEADY, FIRST_CYCLE, FAULT = range(4)
"""A stream starts in recovery, because nothing is known of what came before it."""

ABRUPT_CYCLES = 2.5
"""A fault has shown in the phasors by this age, and no breaker has yet moved."""


class Machine(Measurement):
    state: int
    # Whether this disturbance began with a first cycle, no more than ABRUPT_CYCLES ago
    abrupt: bool
    # The state, as signals
    steady: bool
    first_cycle: bool
    fault: bool
    recovery: bool


@inline
def step_machine(machine: Machine, end: Terminal, increments: Increments, faulted: bool) -> None:
    """`faulted` says whether the present phasors show a fault."""
    state = machine.state = _next_state(machine.state, end, increments, faulted)
    machine.abrupt = state == FIRST_CYCLE or (machine.abrupt and 0 < end.disturbance_age <= ABRUPT_CYCLES * end.cycle)
    machine.steady, machine.first_cycle = state == STEADY, state == FIRST_CYCLE
    machine.fault, machine.recovery = state == FAULT, state == RECOVERY


@inline
def _next_state(state: int, end: Terminal, increments: Increments, faulted: bool) -> int:
    disturbed = end.disturbance_age > 0
    # A swing disturbs the phasors too, but with no sudden start in the increments.
    gradual = increments.without_start.samples > ABRUPT_CYCLES * end.cycle
    if state == STEADY and (increments.age > 0 or (disturbed and not gradual)):
        return FIRST_CYCLE
    if state == FIRST_CYCLE and (increments.age > 0 or disturbed) and not has_settled(end):
        return FIRST_CYCLE
    if faulted:
        return FAULT
    return STEADY if followed_steady_state(end) and not disturbed else RECOVERY

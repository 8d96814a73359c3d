"""The compiled interpreter of logic equations.

All equations are one list of gates, in which each gate comes after those that feed it, except for a timer on a
circle. The list is run when a signal
changes or a timer is due, and not at every sample.
"""

from streams.jit import Array, Fields, States, inline

NEVER = 2**62
"""A sample that no stream reaches."""

AND, OR, NOT, TIMER, LATCH, RISE = range(6)


class Gate(Fields):
    kind: int
    # The numbers of its signals
    first: int
    second: int
    output: int
    # A timer's delays, in samples
    pickup_delay: int
    dropout_delay: int
    # The first input's state, and the sample at which that last changed
    input: bool
    input_since: int


@inline
def evaluate(gates: Array[Gate], states: States, sample: int) -> int:
    """Bring the gates' outputs among `states` up to date. Returns the next sample at which one changes by itself."""
    due = NEVER
    for gate in gates:
        first, second, output = states[gate.first], states[gate.second], states[gate.output]
        if first != gate.input:
            gate.input, gate.input_since = first, sample
        if gate.kind == AND:
            output = first and second
        elif gate.kind == OR:
            output = first or second
        elif gate.kind == NOT:
            output = not first
        elif gate.kind == LATCH:
            output = (output or first) and not second
        elif gate.kind == RISE:
            output = first and gate.input_since == sample
            if output:
                due = sample + 1
        elif second:
            # A timer's second input resets it.
            output = False
        elif output != first:
            # A timer's output follows its input once that has stood for the delay.
            if sample >= _expiry(gate):
                output = first
            else:
                due = min(due, _expiry(gate))
        states[gate.output] = output
    for gate in gates:
        if states[gate.first] != gate.input:
            # It is a timer on a circle, whose condition has changed behind it.
            due = sample + 1
    return due


@inline
def _expiry(timer: Gate) -> int:
    return timer.input_since + (timer.pickup_delay if timer.input else timer.dropout_delay)

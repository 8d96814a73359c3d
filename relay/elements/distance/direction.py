"""The distance element's direction (32): from the increments in the first cycle, and from the phasors afterwards."""

from relay.dsp.fourier import magnitude
from relay.dsp.timers import held
from relay.elements.distance.seen import Seen
from relay.measurement.direction import (
    FORWARD,
    REVERSE,
    UNKNOWN,
    by_memory,
    by_negative_sequence,
    by_zero_sequence,
    confirm,
)
from relay.measurement.selection import ALL_PHASES, THREE_PHASE, measured_loop
from streams.jit import inline, subroutine

ZERO_CROSSING_CYCLES = 0.125
"""A fault's current passes through zero in less than this."""


@subroutine
def find_direction(seen: Seen, outer_reach: float) -> None:
    """Sets `forward` and `reverse`. A balanced current has a direction only within the outer reach, because it is
    otherwise load."""
    if not seen.disturbance:
        seen.first_direction = UNKNOWN
    if seen.machine.first_cycle and seen.increments.age > 0:
        seen.first_direction = _by_increments(seen)
    found = confirm(seen.direction, _by_phasors(seen, outer_reach), seen.end.cycle)
    if seen.machine.first_cycle:
        found = seen.first_direction
    # A direction rides through the cycle in which a change passes through the phasors.
    recently_found = held(seen.after_direction, found != UNKNOWN, seen.end.cycle)
    if found != UNKNOWN or seen.machine.first_cycle or not recently_found:
        seen.forward, seen.reverse = found == FORWARD, found == REVERSE


@inline
def _by_increments(seen: Seen) -> int:
    """A pole that opens is a source of change behind a VT on the line, but it is no fault."""
    increments, most_changed = seen.increments, 0
    for phase in range(3):
        if increments.energies.phases[phase] > increments.energies.phases[most_changed]:
            most_changed = phase
    no_current = seen.poles.no_samples[most_changed].samples
    if increments.reverse:
        return UNKNOWN if no_current >= min(increments.age, ZERO_CROSSING_CYCLES * seen.end.cycle) else REVERSE
    return FORWARD if increments.forward else UNKNOWN


@inline
def _by_phasors(seen: Seen, outer_reach: float) -> int:
    """The first of these that has an answer: the negative sequence, the zero sequence, the remembered voltage.

    An open pole is itself a source of those sequences, and an inverter's controls choose its negative sequence.
    """
    end, setting, loops, loop = seen.end, seen.direction.setting, seen.loops, measured_loop(seen.selection.loop)
    if seen.blocked or seen.poles.idle == ALL_PHASES:
        return UNKNOWN
    found = UNKNOWN
    if not (seen.poles.open_pole or end.inverter_fed):
        found = by_negative_sequence(setting, end)
    if found == UNKNOWN and not seen.poles.open_pole:
        found = by_zero_sequence(setting, end)
    if found != UNKNOWN or magnitude(loops.voltage[loop]) >= outer_reach * magnitude(loops.drop[loop]):
        return found
    if seen.selection.loop != THREE_PHASE:
        return int(loops.distance[loop] < outer_reach) - int(loops.reverse_distance[loop] < outer_reach)
    if seen.line.capacitor > 0 and seen.first_direction != UNKNOWN:
        # A series capacitor can reverse a balanced fault's current, but not its increments.
        return seen.first_direction
    return by_memory(setting, end, int(seen.forward) - int(seen.reverse))

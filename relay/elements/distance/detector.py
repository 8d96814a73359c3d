"""The fault detector. Once for each disturbance it decides whether that is a fault, and on which side of the relay.

It trips nothing. It starts the locator for a fault ahead that no zone holds, and raises an alarm for one behind.
"""

from relay.dsp.fourier import magnitude
from relay.elements.distance.loops import LineModel
from relay.elements.distance.seen import Seen
from relay.measurement.direction import FORWARD, REVERSE
from relay.measurement.selection import THREE_PHASE
from relay.measurement.terminal import LIVE_PU, Terminal, current_change, followed_steady_state, voltage_change
from streams.jit import inline, subroutine

NO_FAULT, AHEAD, BEHIND, IMPOSSIBLY_BEHIND = range(4)

DECISION_CYCLES = 1.5
"""The disturbance's age at the decision. A breaker's three poles have all moved by then."""
OPEN_SHARE = 0.3
"""A phase has been opened if its current falls below this share of the load, and to about the charging current."""
OPEN_POLE_PU = 0.1
"""An open pole leaves more negative-sequence voltage than this on the line, however light the load."""
HEALTHY_RISE = 1.5
"""Times the load: when one pole opens, the other phases take on less than this."""
CHARGING_MARGIN = 1.5
"""Times the charging current: what an open line may draw, at an overvoltage or by coupling."""
NO_POWER_SHARE = 0.25
"""Of the minimum current: an open line takes less real power than this."""
UNBALANCE_SHARE = 0.5
"""Of the minimum current: the rise in negative sequence that shows an unbalanced fault."""
DIP_PU = 0.03
"""A balanced fault, even outside the zones, lowers the voltage by more than this."""
FURTHEST_FAULT = 3.0
"""A balanced change is taken as load if it draws less than a fault this many line lengths away."""
SWITCHING_PU = 0.1
"""Switching behind the relay changes the voltage by less than this."""
LINE_DROP_SHARE = 0.5
"""A fault behind is fed through the whole line, so the voltage falls by the line's drop. This share leaves a margin."""


@subroutine
def classify(seen: Seen) -> int:
    """NO_FAULT, AHEAD, BEHIND, or IMPOSSIBLY_BEHIND where the line could not have fed a fault there."""
    end, line = seen.end, seen.line
    is_fault = _unbalanced_fault(seen) or _balanced_fault(seen)
    if not (is_fault and end.disturbed and _was_healthy(end) and not _pole_opened(end, line)):
        return NO_FAULT
    # A series capacitor can reverse the phasors for a fault on the line, but not the increments.
    if _changes_forward(end, line) or (seen.first_direction == FORWARD and line.capacitor > 0):
        return NO_FAULT if seen.first_direction == REVERSE else AHEAD
    if voltage_change(end) < LINE_DROP_SHARE * (1 - line.capacitor) * current_change(end) and followed_steady_state(
        end
    ):
        return IMPOSSIBLY_BEHIND
    return BEHIND if voltage_change(end) > SWITCHING_PU and line.capacitor == 0 else NO_FAULT


@inline
def _changes_forward(end: Terminal, line: LineModel) -> bool:
    """Re((ΔV1·ΔI1* + ΔV2·ΔI2*)·Z1*) < 0: the changes see the source behind the relay."""
    positive = (end.v1 - end.prefault_v1) * (end.i1 - end.prefault_i1).conjugate()
    negative = (end.v2 - end.prefault_v2) * (end.i2 - end.prefault_i2).conjugate()
    return ((positive + negative) * line.z1.conjugate()).real < 0


@inline
def _was_healthy(end: Terminal) -> bool:
    """The line was live, with no pole open."""
    balanced = magnitude(end.prefault_i2) < end.minimum_current + OPEN_SHARE * magnitude(end.prefault_i1)
    return magnitude(end.prefault_v1) > LIVE_PU and balanced and magnitude(end.prefault_v2) < OPEN_POLE_PU


@inline
def _no_load_current(end: Terminal, line: LineModel) -> float:
    return end.minimum_current + CHARGING_MARGIN * line.charging


@inline
def _pole_opened(end: Terminal, line: LineModel) -> bool:
    """One phase has lost its current, AND none has a fault's."""
    a, b, c = magnitude(end.i[0]), magnitude(end.i[1]), magnitude(end.i[2])
    load = magnitude(end.prefault_i1)
    return min(a, b, c) < min(OPEN_SHARE * load, _no_load_current(end, line)) and max(a, b, c) < HEALTHY_RISE * load


@inline
def _unbalanced_fault(seen: Seen) -> bool:
    """I2 has risen, AND the phase selector names a loop."""
    rise = magnitude(seen.end.i2) - magnitude(seen.end.prefault_i2)
    return rise > UNBALANCE_SHARE * seen.end.minimum_current and seen.selection.loop != THREE_PHASE


@inline
def _balanced_fault(seen: Seen) -> bool:
    """V1 has dipped, AND I1 has risen as for a fault, AND NOT power swing, AND the far end has not just been closed."""
    end, load = seen.end, magnitude(seen.end.prefault_i1)
    dipped = magnitude(end.prefault_v1) - magnitude(end.v1) > DIP_PU
    risen = magnitude(end.i1 - end.prefault_i1) * FURTHEST_FAULT > magnitude(end.v1) and magnitude(end.i1) > load
    power = (end.prefault_i1 * end.prefault_v1.conjugate()).real
    far_end_was_open = load < _no_load_current(end, seen.line) and abs(power) < NO_POWER_SHARE * end.minimum_current
    return dipped and risen and not far_end_was_open and not seen.swing.swinging

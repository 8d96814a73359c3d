"""The choice of the loop that the distance zones measure."""

from relay.elements.distance.lasting import Lasting, fault_is_lasting
from relay.elements.distance.loops import LineModel, Loops, resistive_voltage
from relay.elements.distance.stationary import ARC_PU, Stationary, stationary_loop
from relay.elements.distance.swing import Swing, abrupt_change
from relay.measurement.selection import NO_LOOP, is_earth_loop, measured_loop
from relay.measurement.terminal import Terminal, has_settled, selected_loop
from streams.jit import Fixed, Measurement, subroutine

MOVED_PU = 0.25
"""A loop whose resistive voltage has moved by this much since it entered a zone no longer shows the same fault."""


class Selection(Measurement):
    # The largest reach of the instantaneous zones, and the minimum reach for the check of the load
    instantaneous_reach: Fixed[float]
    load_reach: Fixed[float]
    # The loop or THREE_PHASE; whether it has just changed; and whether it was chosen for staying still
    loop: int
    changed: bool
    stationary: bool
    any_stationary: bool
    # Whether the fault has seemed to lose a phase during this disturbance
    lost_phase: bool
    # The loop and its resistive voltage at the end of the abrupt change, and whether they are still the same
    entry_loop: int
    entry_voltage: float
    same_fault: bool
    lasting: Lasting


@subroutine
def select_loop(
    selection: Selection,
    stationary: Stationary,
    swing: Swing,
    loops: Loops,
    end: Terminal,
    line: LineModel,
    fault_in_zone: bool,
) -> None:
    """The phase selector's loop or a lasting fault's, unless a loop is stationary and there is no fault in a zone.

    A second fault can mislead the selector, so a stationary loop within an instantaneous zone always takes over.
    """
    still = stationary_loop(stationary, swing, loops, end, line)
    selection.any_stationary = still != NO_LOOP
    within_instantaneous = (
        selection.any_stationary and loops.distance[measured_loop(still)] < selection.instantaneous_reach
    )
    selection.stationary = within_instantaneous or (selection.any_stationary and not fault_in_zone)
    abrupt, loop = abrupt_change(swing, end, line, selection.load_reach), selected_loop(end)
    if fault_is_lasting(selection.lasting, loops, end, line, loop, abrupt):
        loop = selection.lasting.loop
    if selection.stationary:
        loop = still

    # Faults spread to more phases. One that seems to lose a phase is being cleared, or has saturated a CT.
    loses_phase = is_earth_loop(loop) and not is_earth_loop(selection.loop) and has_settled(end)
    selection.lost_phase = end.disturbance_age > 0 and (selection.lost_phase or loses_phase)
    selection.changed, selection.loop = loop != selection.loop, loop

    resistive = resistive_voltage(loops, measured_loop(loop))
    if abrupt:
        selection.entry_loop, selection.entry_voltage = loop, resistive
    # A fault may spread to another loop, which then lies on the line too.
    plausible_loop = loop == selection.entry_loop or abs(resistive) < ARC_PU
    selection.same_fault = plausible_loop and abs(resistive - selection.entry_voltage) < MOVED_PU

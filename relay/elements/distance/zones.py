"""The distance zones (21), and the choice of the loop that they measure."""

import math

from relay.dsp.fourier import magnitude
from relay.dsp.timers import COUNTER, TIMER, definite, held, running
from relay.elements.distance.characteristics import SHAPE, inside_shape, short_of_reach_at_any_angle
from relay.elements.distance.incremental import INCREMENTAL
from relay.elements.distance.lasting import LASTING, fault_is_lasting
from relay.elements.distance.loops import resistive_voltage
from relay.elements.distance.stationary import ARC_PU, stationary_loop
from relay.elements.distance.swing import ABRUPT_CYCLES, abrupt_change
from relay.measurement.selection import NO_LOOP, THREE_PHASE, is_earth_loop, measured_loop
from relay.measurement.terminal import has_settled, selected_loop
from streams.jit import State, inline, slots, subroutine

MAX_ZONES = 16

MOVED_PU = 0.25
"""A loop whose resistive voltage has moved by this much since it entered a zone no longer shows the same fault."""
CVT_ERROR_SHARE = 0.2
"""A CVT's transient puts up to this share of the change in voltage into the first settled phasor."""
CVT_CYCLES = 2.0
"""The time constant with which that error fades."""

SELECTION = slots(
    # The largest reach of the instantaneous zones, and the minimum reach for the check of the load
    instantaneous_reach=float,
    load_reach=float,
    # The loop or THREE_PHASE; whether it has just changed; and whether it was chosen for staying still
    loop=int,
    changed=bool,
    stationary=bool,
    any_stationary=bool,
    # Whether the fault has seemed to lose a phase during this disturbance
    lost_phase=bool,
    # The loop and its resistive voltage at the end of the abrupt change, and whether they are still the same
    entry_loop=int,
    entry_voltage=float,
    same_fault=bool,
    lasting=LASTING,
)

ZONE = slots(
    outline=SHAPE,
    trips=bool,
    # Whether it is a forward zone that must not overreach. The default zone 1 is one even with a delay
    instantaneous=bool,
    cvt_security=bool,
    delay=int,
    timer=TIMER,
    entered_abruptly=COUNTER,
    cvt_block=bool,
    pickup=bool,
    operate=bool,
    incremental_operate=bool,
    incremental=INCREMENTAL,
)


@subroutine
def select_loop(s: State, fault_in_zone: bool) -> None:
    """The phase selector's loop or a lasting fault's, unless a loop is stationary and there is no fault in a zone.

    A second fault can mislead the selector, so a stationary loop within an instantaneous zone always takes over.
    """
    selection, end, loops = s.selection, s.end, s.loops
    still = stationary_loop(s.stationary, s.swing, loops, end, s.line)
    selection.any_stationary = still != NO_LOOP
    within_instantaneous = (
        selection.any_stationary and loops.distance[measured_loop(still)] < selection.instantaneous_reach
    )
    selection.stationary = within_instantaneous or (selection.any_stationary and not fault_in_zone)
    abrupt, loop = abrupt_change(s.swing, end, s.line, selection.load_reach), selected_loop(end)
    if fault_is_lasting(selection.lasting, s, loop, abrupt):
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


@subroutine
def step_zone(zone: State, s: State) -> None:
    """One zone:

    operate   = ((timed out AND released) OR incremental OR sealed in) AND NOT blocked
    sealed in = it has operated AND (in zone OR the phasors have not settled)
    pickup    = (in zone AND released AND NOT blocked) OR operate
    """
    in_zone = _inside_characteristic(zone, s) and not _blocked_by_direction(zone, s)
    released = _released_by_swing_logic(zone, s, in_zone)
    timed_out = _confirmed(zone, s, in_zone) if zone.instantaneous else _delay_expired(zone, s, in_zone)
    # The phasors take over from the incremental element once they have settled.
    unsettled = not has_settled(s.end) and (s.end.disturbance_age > 0 or s.increments.age > 0)
    sealed_in = zone.operate and (in_zone or unsettled)
    zone.operate = ((timed_out and released) or zone.incremental_operate or sealed_in) and not s.blocked
    zone.pickup = (in_zone and released and not s.blocked) or zone.operate


@inline
def is_timing(zone: State) -> bool:
    """Whether this is a delayed zone whose timer is running."""
    return bool(zone.timer.count > 0 and not zone.instantaneous)


@inline
def takes_phases(zone: State, phases: int) -> bool:
    """Whether a fault on these phases is measured on the zone's loops."""
    single_phase = phases & (phases - 1) == 0
    return bool(zone.outline.earth_loops if single_phase else zone.outline.phase_loops)


@inline
def _inside_characteristic(zone: State, s: State) -> bool:
    """Inside the zone's shape. Behind an inverter, an instantaneous zone must be sure of that at any angle."""
    if not inside_shape(zone.outline, s):
        return False
    return not (s.end.inverter_fed and zone.instantaneous) or short_of_reach_at_any_angle(zone.outline, s)


@inline
def _blocked_by_direction(zone: State, s: State) -> bool:
    """The incremental direction is against the zone's.

    An unbalanced stationary loop is exempt. It has a direction of its own, and may be a second fault that is ahead.
    With a series capacitor nothing is exempt, since a capacitor can reverse the phasors but not the increments.
    """
    if zone.outline.reverse:
        return bool(s.started_forward)
    own_direction = s.selection.stationary and s.selection.loop != THREE_PHASE and s.line.capacitor == 0
    return bool(s.started_reverse and not own_direction)


@inline
def _released_by_swing_logic(zone: State, s: State, in_zone: bool) -> bool:
    """The loop is stationary, OR it entered the zone abruptly AND the phasors have settled. Otherwise it may be a
    swing's. An abrupt entry counts while the loop shows the same fault in the zone, and for half a cycle more. For a
    delayed zone, a lasting fault counts as one too, whenever it enters."""
    selection, end = s.selection, s.end
    reach = -zone.outline.reach if zone.outline.reverse else max(zone.outline.reach, selection.load_reach)
    abrupt = abrupt_change(s.swing, end, s.line, reach)
    stays = running(zone.entered_abruptly) and selection.same_fault
    lasting = selection.lasting.on and not zone.instantaneous
    entered_abruptly = held(zone.entered_abruptly, in_zone and (abrupt or stays or lasting), end.cycle // 2)
    trusted = lasting or (has_settled(end) and not (zone.instantaneous and selection.lost_phase))
    return bool(selection.stationary or (entered_abruptly and trusted))


@inline
def _confirmed(zone: State, s: State, in_zone: bool) -> bool:
    """An instantaneous zone: the same loop has been in the zone, and NOT CVT block, for half a cycle."""
    zone.cvt_block = in_zone and zone.cvt_security and not s.selection.stationary and _within_cvt_error(zone, s)
    zone.timer.delay = zone.delay + round(math.pi / s.end.step_rad)
    return definite(zone.timer, in_zone and not zone.cvt_block and not s.selection.changed)


@inline
def _delay_expired(zone: State, s: State, in_zone: bool) -> bool:
    """A delayed zone: in the zone for its delay, with no lapse of more than half a cycle."""
    if not (s.selection.stationary or running(zone.entered_abruptly)):
        # The time that a swing spends in the zone does not count towards a later fault's delay.
        zone.timer.count = min(zone.timer.count, int(ABRUPT_CYCLES * s.end.cycle))
    zone.timer.delay, zone.timer.hold = zone.delay, round(math.pi / s.end.step_rad)
    return definite(zone.timer, in_zone)


@inline
def _within_cvt_error(zone: State, s: State) -> bool:
    """(reach − m)·|I·Z1| ≤ the CVT's error. Behind a weak source, the voltage by which a fault is inside the zone is
    no larger than a CVT's transient, and the zone waits for that to fade."""
    end, loops, loop = s.end, s.loops, measured_loop(s.selection.loop)
    change = max(magnitude(end.prefault_v1) - magnitude(loops.voltage[loop]), 0.0)
    fading = math.exp(-max(end.disturbance_age - end.settling, 0) / (CVT_CYCLES * end.cycle))
    drop = loops.drop[loop]
    along_line = (loops.voltage[loop] / drop).real if zone.outline.resistance > 0 else loops.distance[loop]
    margin = abs(zone.outline.reach - along_line) * magnitude(drop)
    return bool(margin <= CVT_ERROR_SHARE * change * fading)


@inline
def ride_through_gap(zone: State, is_long: bool) -> None:
    """While the phasors are not valid, a zone's delay runs on, but an instantaneous zone must confirm afresh. In a long
    gap its pickup drops, so that no equation's timer runs out on a fault that has been cleared."""
    if is_long:
        zone.pickup = False
    if zone.instantaneous:
        zone.timer.count = 0
    elif zone.timer.count:
        zone.timer.count += 1

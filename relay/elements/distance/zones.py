"""The distance zones (21)."""

import math

from relay.dsp.fourier import magnitude
from relay.dsp.timers import Counter, Timer, definite, held, reset, running
from relay.elements.distance.characteristics import Shape, margin_inside, short_of_reach_at_any_angle
from relay.elements.distance.incremental import Incremental
from relay.elements.distance.seen import Seen
from relay.measurement.direction import FORWARD, REVERSE
from relay.measurement.selection import THREE_PHASE, measured_loop
from streams.jit import Fields, Measured, Setting, inline, subroutine

MAX_ZONES = 16

CONFIRM_CYCLES = 0.25
"""An instantaneous zone must hold the same loop for this long, which outlasts the phasors' overshoot."""
STATIONARY_CONFIRM_CYCLES = 0.5
"""A stationary loop must be found by a second scan, since the clearing of a fault can mislead one."""
LAPSE_CYCLES = 1.25
"""A change in a fault can swing its phasors out of a zone until it has passed through the filters."""
UNBALANCED_REST_CYCLES = 1.0
"""After a second change, an unbalanced loop must rest for this long, so that the filters hold only the new state."""
BALANCED_REST_CYCLES = 3.0
"""A balanced loop must rest for longer. A swing that reached the zone unseen, during an earlier fault, is fast enough
to move it in this time."""
CVT_ERROR_SHARE = 0.2
"""A CVT's transient puts up to this share of the fall in voltage into the first settled phasor."""
CVT_CYCLES = 2.0
"""The time constant with which that error fades."""
CVT_MOVEMENTS = 2.0
"""A transient is not at the power frequency, so it also moves the phasor. Its error is less than this multiple of
that movement in a quarter of a cycle."""


class ZoneSetting(Setting):
    outline: Shape
    trips: bool
    # Whether it is a forward zone that must not overreach. The default zone 1 is one even with a delay
    instantaneous: bool
    cvt_security: bool
    delay: int


class ZoneState(Fields):
    setting: ZoneSetting
    timer: Timer
    after_swing: Counter
    after_release: Counter
    in_zone: bool
    swing_block: Measured[bool]
    cvt_block: bool
    pickup: bool
    operate: bool
    incremental_operate: bool
    incremental: Incremental


@subroutine
def step_zone(zone: ZoneState, seen: Seen) -> None:
    """One zone:

    in zone   = inside the shape AND NOT in the opposite direction
    operate   = ((in zone for the delay AND released) OR incremental OR sealed in) AND NOT blocked
    sealed in = it has operated AND (in zone OR first cycle)
    pickup    = (in zone AND released AND NOT blocked) OR operate
    """
    margin = margin_inside(zone.setting.outline, seen)
    zone.in_zone = margin > 0 and _sure_behind_inverter(zone, seen) and not _in_opposite_direction(zone, seen)
    released = _released(zone, seen)
    timed_out = _confirmed(zone, seen, margin) if zone.setting.instantaneous else _delayed(zone, seen, released)
    sealed_in = zone.operate and (zone.in_zone or seen.machine.first_cycle)
    zone.operate = ((timed_out and released) or zone.incremental_operate or sealed_in) and not seen.blocked
    zone.pickup = (released and not seen.blocked) or zone.operate


@inline
def is_timing(zone: ZoneState) -> bool:
    """Whether this is a delayed zone whose timer is running."""
    return zone.timer.count > 0 and not zone.setting.instantaneous


@inline
def takes_phases(zone: ZoneState, phases: int) -> bool:
    """Whether a fault on these phases is measured on the zone's loops."""
    single_phase = phases & (phases - 1) == 0
    return zone.setting.outline.earth_loops if single_phase else zone.setting.outline.phase_loops


@inline
def _sure_behind_inverter(zone: ZoneState, seen: Seen) -> bool:
    if seen.end.inverter_fed and zone.setting.instantaneous:
        return short_of_reach_at_any_angle(zone.setting.outline, seen)
    return True


@inline
def _in_opposite_direction(zone: ZoneState, seen: Seen) -> bool:
    """The directional element is against the zone, or was in the first cycle of an abrupt disturbance.

    An unbalanced stationary loop is exempt, because it may be a second fault that is ahead of one behind. That
    rests on the swing logic's proof that it lies on the line's impedance, which a series capacitor can imitate.
    """
    opposite = FORWARD if zone.setting.outline.reverse else REVERSE
    at_first = seen.machine.abrupt and seen.first_direction == opposite
    if zone.setting.outline.reverse:
        return seen.forward or at_first
    on_the_line = seen.selection.stationary and seen.swing.setting.enabled and seen.line.capacitor == 0
    second_fault = on_the_line and seen.selection.loop != THREE_PHASE
    return (seen.reverse or at_first) and not second_fault


@inline
def _released(zone: ZoneState, seen: Seen) -> bool:
    """Whether what is in the zone is a fault, and neither a swing, nor load, nor a phasor on its way between states.

    swing block = a balanced impedance is in the zone in a swing, or in a steady state; held for the reset time
    released    = in zone AND (stationary OR (is fault AND NOT swing block))
    is fault    = it is the first cycle's loop, OR it is at rest with no swing near, OR it is already released

    A pole that is open unbalances a swing too, so the currents then count as balanced.
    """
    selection, end, swing = seen.selection, seen.end, seen.swing
    balanced = selection.loop == THREE_PHASE or seen.poles.open_pole
    fault_or_blocked = selection.stationary or seen.blocked
    like_swing = zone.in_zone and balanced and (swing.swinging or seen.machine.steady) and not fault_or_blocked
    zone.swing_block = held(zone.after_swing, like_swing and swing.setting.enabled, swing.setting.reset_delay)

    first_loop = selection.is_first and not seen.machine.first_cycle
    rest_cycles = BALANCED_REST_CYCLES if selection.loop == THREE_PHASE else UNBALANCED_REST_CYCLES
    at_rest = selection.at_rest.samples > rest_cycles * end.cycle and not swing.swinging
    already = running(zone.after_release) and not (zone.setting.instantaneous and selection.changed)
    is_fault = (first_loop or at_rest or already) and not zone.swing_block
    released = zone.in_zone and (selection.stationary or is_fault)
    held(zone.after_release, released, 1 if zone.setting.instantaneous else int(LAPSE_CYCLES * end.cycle))
    return released


@inline
def _confirmed(zone: ZoneState, seen: Seen, margin: float) -> bool:
    """An instantaneous zone: the same loop has been in the zone, and NOT CVT block, for CONFIRM_CYCLES, AND it has
    moved by less than its margin in that time. A phasor that moves more is on its way between two states."""
    selection = seen.selection
    checked = zone.in_zone and zone.setting.cvt_security and not selection.stationary
    zone.cvt_block = checked and margin <= _cvt_error(seen)
    confirm_cycles = STATIONARY_CONFIRM_CYCLES if selection.stationary else CONFIRM_CYCLES
    zone.timer.delay = zone.setting.delay + int(confirm_cycles * seen.end.cycle)
    timed_out = definite(zone.timer, zone.in_zone and not zone.cvt_block and not selection.changed)
    return timed_out and margin > selection.movement


@inline
def _delayed(zone: ZoneState, seen: Seen, released: bool) -> bool:
    """A delayed zone: in the zone for its delay, with no lapse of more than LAPSE_CYCLES."""
    if zone.in_zone and not released:
        # The time that a swing or load has spent in the zone does not count towards a later fault's delay.
        resting = 0 if zone.swing_block else seen.selection.at_rest.samples
        zone.timer.count = min(zone.timer.count, resting + seen.end.settling)
    zone.timer.delay, zone.timer.hold = zone.setting.delay, int(LAPSE_CYCLES * seen.end.cycle)
    return definite(zone.timer, zone.in_zone)


@inline
def _cvt_error(seen: Seen) -> float:
    """The most that a CVT's transient can have taken off the loop's voltage: no more than any CVT's would by now, and
    no more than the phasor's movement shows. Behind a weak source, that can exceed a fault's margin."""
    selection = seen.selection
    fall = 1 - magnitude(seen.loops.voltage[measured_loop(selection.loop)])
    fading = math.exp(-selection.at_rest.samples / (CVT_CYCLES * seen.end.cycle))
    return min(CVT_ERROR_SHARE * fall * fading, CVT_MOVEMENTS * selection.movement)


@inline
def ride_through_gap(zone: ZoneState, is_long: bool) -> None:
    """While the phasors are not valid, a zone's delay runs on, but an instantaneous zone must confirm afresh. In a long
    gap the fault may have been cleared, so the delay stands still, the pickup drops, and the release is withdrawn."""
    if is_long:
        zone.pickup = False
        reset(zone.after_release)
    if zone.setting.instantaneous:
        zone.timer.count = 0
    elif zone.timer.count and not is_long:
        zone.timer.count += 1

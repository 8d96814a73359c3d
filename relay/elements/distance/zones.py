"""The distance zones (21)."""

import math

from relay.dsp.fourier import magnitude
from relay.dsp.timers import Counter, Timer, definite, held, running
from relay.elements.distance.characteristics import Shape, inside_shape, short_of_reach_at_any_angle
from relay.elements.distance.incremental import Incremental
from relay.elements.distance.seen import Seen
from relay.elements.distance.swing import ABRUPT_CYCLES, abrupt_change
from relay.measurement.selection import THREE_PHASE, measured_loop
from relay.measurement.terminal import has_settled
from streams.jit import Fields, Setting, inline, subroutine

MAX_ZONES = 16

CVT_ERROR_SHARE = 0.2
"""A CVT's transient puts up to this share of the change in voltage into the first settled phasor."""
CVT_CYCLES = 2.0
"""The time constant with which that error fades."""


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
    entered_abruptly: Counter
    cvt_block: bool
    pickup: bool
    operate: bool
    incremental_operate: bool
    incremental: Incremental


@subroutine
def step_zone(zone: ZoneState, seen: Seen) -> None:
    """One zone:

    operate   = ((timed out AND released) OR incremental OR sealed in) AND NOT blocked
    sealed in = it has operated AND (in zone OR the phasors have not settled)
    pickup    = (in zone AND released AND NOT blocked) OR operate
    """
    in_zone = _inside_characteristic(zone, seen) and not _blocked_by_direction(zone, seen)
    released = _released_by_swing_logic(zone, seen, in_zone)
    timed_out = _confirmed(zone, seen, in_zone) if zone.setting.instantaneous else _delay_expired(zone, seen, in_zone)
    # The phasors take over from the incremental element once they have settled.
    unsettled = not has_settled(seen.end) and (seen.end.disturbance_age > 0 or seen.increments.age > 0)
    sealed_in = zone.operate and (in_zone or unsettled)
    zone.operate = ((timed_out and released) or zone.incremental_operate or sealed_in) and not seen.blocked
    zone.pickup = (in_zone and released and not seen.blocked) or zone.operate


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
def _inside_characteristic(zone: ZoneState, seen: Seen) -> bool:
    """Inside the zone's shape. Behind an inverter, an instantaneous zone must be sure of that at any angle."""
    if not inside_shape(zone.setting.outline, seen):
        return False
    return not (seen.end.inverter_fed and zone.setting.instantaneous) or short_of_reach_at_any_angle(
        zone.setting.outline, seen
    )


@inline
def _blocked_by_direction(zone: ZoneState, seen: Seen) -> bool:
    """The incremental direction is against the zone's.

    An unbalanced stationary loop is exempt. It has a direction of its own, and may be a second fault that is ahead.
    With a series capacitor nothing is exempt, since a capacitor can reverse the phasors but not the increments.
    """
    if zone.setting.outline.reverse:
        return seen.started_forward
    own_direction = seen.selection.stationary and seen.selection.loop != THREE_PHASE and seen.line.capacitor == 0
    return seen.started_reverse and not own_direction


@inline
def _released_by_swing_logic(zone: ZoneState, seen: Seen, in_zone: bool) -> bool:
    """The loop is stationary, OR it entered the zone abruptly AND the phasors have settled. Otherwise it may be a
    swing's. An abrupt entry counts while the loop shows the same fault in the zone, and for half a cycle more. For a
    delayed zone, a lasting fault counts as one too, whenever it enters."""
    selection, end = seen.selection, seen.end
    reach = (
        -zone.setting.outline.reach
        if zone.setting.outline.reverse
        else max(zone.setting.outline.reach, selection.load_reach)
    )
    abrupt = abrupt_change(seen.swing, end, seen.line, reach)
    stays = running(zone.entered_abruptly) and selection.same_fault
    lasting = selection.lasting.on and not zone.setting.instantaneous
    entered_abruptly = held(zone.entered_abruptly, in_zone and (abrupt or stays or lasting), end.cycle // 2)
    trusted = lasting or (has_settled(end) and not (zone.setting.instantaneous and selection.lost_phase))
    return selection.stationary or (entered_abruptly and trusted)


@inline
def _confirmed(zone: ZoneState, seen: Seen, in_zone: bool) -> bool:
    """An instantaneous zone: the same loop has been in the zone, and NOT CVT block, for half a cycle."""
    zone.cvt_block = (
        in_zone and zone.setting.cvt_security and not seen.selection.stationary and _within_cvt_error(zone, seen)
    )
    zone.timer.delay = zone.setting.delay + round(math.pi / seen.end.step_rad)
    return definite(zone.timer, in_zone and not zone.cvt_block and not seen.selection.changed)


@inline
def _delay_expired(zone: ZoneState, seen: Seen, in_zone: bool) -> bool:
    """A delayed zone: in the zone for its delay, with no lapse of more than half a cycle."""
    if not (seen.selection.stationary or running(zone.entered_abruptly)):
        # The time that a swing spends in the zone does not count towards a later fault's delay.
        zone.timer.count = min(zone.timer.count, int(ABRUPT_CYCLES * seen.end.cycle))
    zone.timer.delay, zone.timer.hold = zone.setting.delay, round(math.pi / seen.end.step_rad)
    return definite(zone.timer, in_zone)


@inline
def _within_cvt_error(zone: ZoneState, seen: Seen) -> bool:
    """(reach − m)·|I·Z1| ≤ the CVT's error. Behind a weak source, the voltage by which a fault is inside the zone is
    no larger than a CVT's transient, and the zone waits for that to fade."""
    end, loops, loop = seen.end, seen.loops, measured_loop(seen.selection.loop)
    change = max(magnitude(end.prefault_v1) - magnitude(loops.voltage[loop]), 0.0)
    fading = math.exp(-max(end.disturbance_age - end.settling, 0) / (CVT_CYCLES * end.cycle))
    drop = loops.drop[loop]
    along_line = (loops.voltage[loop] / drop).real if zone.setting.outline.resistance > 0 else loops.distance[loop]
    margin = abs(zone.setting.outline.reach - along_line) * magnitude(drop)
    return margin <= CVT_ERROR_SHARE * change * fading


@inline
def ride_through_gap(zone: ZoneState, is_long: bool) -> None:
    """While the phasors are not valid, a zone's delay runs on, but an instantaneous zone must confirm afresh. In a long
    gap its pickup drops, so that no equation's timer runs out on a fault that has been cleared."""
    if is_long:
        zone.pickup = False
    if zone.setting.instantaneous:
        zone.timer.count = 0
    elif zone.timer.count:
        zone.timer.count += 1

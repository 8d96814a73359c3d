"""The distance element's logic at one end of the line. `distance` is its logic diagram, from top to bottom.

Power-swing blocking (68) is not part of `blocked`: each zone applies it, as `released` in `zones.py`. The pilot scheme
is a second logic, in `pilot.py`, and the element operates if either logic does.
"""

import numpy as np

from relay.dsp.fourier import PhasorWindow, dft, refill
from relay.dsp.timers import Counter, elapsed_share, held, lasted, reset
from relay.elements.distance import detector, onto_fault, swing
from relay.elements.distance.characteristics import LoadRegion, load_encroachment
from relay.elements.distance.direction import find_direction
from relay.elements.distance.incremental import incremental_operates
from relay.elements.distance.loops import follow_frequency, impedance_ohm, measure_loops
from relay.elements.distance.seen import Seen
from relay.elements.distance.selection import select_loop
from relay.elements.distance.states import step_machine
from relay.elements.distance.zones import (
    MAX_ZONES,
    ZoneState,
    is_timing,
    ride_through_gap,
    step_zone,
    takes_phases,
)
from relay.elements.logic import logic
from relay.elements.outputs import UNCHANGED, flag, outputs
from relay.measurement import frequency
from relay.measurement.fuse_failure import Fuse, fuse_failure
from relay.measurement.increments import faulted_phases, measure_increments
from relay.measurement.inputs import Input, Sample, read
from relay.measurement.poles import follow_poles
from relay.measurement.selection import PHASE_BITS, measured_loop
from relay.measurement.terminal import as_listed, measure
from streams.jit import Array, Fields, Measured, Measurement, Running, Setting, array, inline

PHASOR_ZONES, INCREMENTAL_ZONES = 1, 1 + MAX_ZONES
ONTO_FAULT, OUT_OF_STEP, PILOT, STAGES = range(1 + 2 * MAX_ZONES, 5 + 2 * MAX_ZONES)
"""The stages of a trip. A zone's is one of the first two, plus its place in the table."""

SIGNALS = {
    "steady": "The state before a disturbance: the phasors have been quiet for three cycles.",
    "first_cycle": "The state after a sudden change from `steady`, in which incremental quantities decide.",
    "fault": "The state in which the phasors show a fault, on either side of the relay, and decide.",
    "recovery": "The state in which the phasors show no fault, but are not yet steady.",
    "disturbance": "The voltages or currents have left their pre-fault state.",
    "forward": "The fault is ahead of the relay (32).",
    "reverse": "The fault is behind the relay (32).",
    "phase_a": "The element is picked up, and phase A is selected as faulted.",
    "phase_b": "The same for phase B.",
    "phase_c": "The same for phase C.",
    "open_a": "Phase A has carried no current for half a cycle: its pole is open, or the line is unloaded.",
    "open_b": "The same for phase B.",
    "open_c": "The same for phase C.",
    "open_pole": "Some poles are open and others closed, so the sequences give no direction or faulted phases.",
    "incremental": "The incremental element has operated in this disturbance.",
    "power_swing": "A swing or steady load is in a zone, which then trips only for a stationary fault (68).",
    "out_of_step": "A pole has slipped, with the swing's centre on this line (78).",
    "fuse_failure": "A voltage is lost while the current shows no fault, and the zones are blocked (60).",
    "frequency_block": "The frequency is below 0.75 or above 1.25 times nominal, and the zones are blocked.",
    "load_encroachment": "The impedance is balanced and lies in the region of load.",
    "cvt_block": "An instantaneous zone is waiting for a CVT's transient to fade.",
    "dead_line": "The line is dead, or was energised within the last 0.2 s.",
    "switch_onto_fault": "A dead line, or a dead pole, has been energised onto a fault.",
}
ALARMS = (
    ("fuse-failure", "the voltage is lost, but the current shows no fault; the zones are blocked until it is back"),
    ("swing", "a power swing entered the zones; they are blocked, except for a fault"),
    (
        "wiring",
        "a fault seemed to be behind, but drew more current than the line could bring to one there; the CTs are "
        "reversed or on other phases, unless it was behind a series capacitor",
    ),
    ("reverse-fault", "a fault was behind the relay; if it was on the line, the CTs are reversed"),
    frequency.ALARM,
)
_FUSE_ALARM, _SWING_ALARM, _WIRING_ALARM, _REVERSE_ALARM, _FREQUENCY_ALARM = (1 << bit for bit in range(len(ALARMS)))


class Shown(Measurement):
    reach_pu: float
    r_ohm: float
    x_ohm: float
    timer: float
    direction: float
    incremental_pu: float
    swinging: float
    fuse_failure: float
    open_poles: float
    dead_line: float
    cvt_wait: float


LONG_GAP_CYCLES = 2
"""The phasors are invalid for a little over a cycle after any gap. Longer than this, the fault may have gone."""
LONGEST_FAULT_CYCLES = 50
"""The far end's zone 2 has cleared its side of a fault by then. What lasts longer, outside the zones, is load."""
OUT_OF_STEP_CYCLES = 2
"""A pole slip is over in an instant. Its signal is held for this long, so that a breaker or an equation sees it."""


class DistanceSetting(Setting):
    parallel: Array[Input] = array(3)
    trips_out_of_step: bool
    zone_count: int
    load: LoadRegion
    # No zone holds an impedance of a larger magnitude
    outer_reach: float


class DistanceState(Fields):
    setting: DistanceSetting
    seen: Seen
    phase_a: bool
    phase_b: bool
    phase_c: bool
    open_a: Measured[bool]
    open_b: Measured[bool]
    open_c: Measured[bool]
    incremental: bool
    power_swing: Measured[bool]
    out_of_step: bool
    cvt_block: bool
    switch_onto_fault: bool
    shown: Shown
    locating: bool
    slip: Running[Counter]
    invalid: Counter
    # The trip's stage and phases
    stage: int
    phases: int
    fuse: Fuse
    onto_fault: onto_fault.OntoFault
    zones: Array[ZoneState] = array(MAX_ZONES)
    parallel_window: PhasorWindow


@logic(DistanceState)
def distance(s: DistanceState, sample: Sample) -> int:
    seen, zones = s.seen, s.zones[: s.setting.zone_count]
    end, line, loops = seen.end, seen.line, seen.loops
    if not _measure(s, zones, sample):
        is_long = lasted(s.invalid, True) > LONG_GAP_CYCLES * end.cycle
        for zone in zones:
            ride_through_gap(zone, is_long)
        return UNCHANGED
    reset(s.invalid)

    # The state, and the supervision
    seen.disturbance = end.disturbance_age > 0
    faulted = _any_pickup(zones) or (seen.disturbance and (seen.forward or seen.reverse))
    step_machine(seen.machine, end, seen.increments, faulted)
    follow_poles(seen.poles, end)
    swing.follow_swing(seen.swing, end, line)
    seen.fuse_failure = fuse_failure(s.fuse, end, loops.conducting)
    seen.frequency_block = end.frequency.blocked
    seen.blocked = seen.fuse_failure or seen.frequency_block
    seen.load_encroachment = load_encroachment(s.setting.load, end)
    seen.dead_line = onto_fault.dead_line(s.onto_fault, end, loops)
    onto_fault.follow_poles(s.onto_fault, end, loops)

    # The zones
    select_loop(seen.selection, seen.swing, loops, end, line, seen.poles.open_pole, seen.machine)
    find_direction(seen, s.setting.outer_reach)
    s.power_swing = False
    for zone in zones:
        fast = incremental_operates(zone.incremental, seen.increments, end, line, seen.machine.first_cycle)
        zone.incremental_operate = fast and takes_phases(zone, faulted_phases(seen.increments, end))
        step_zone(zone, seen)
        s.power_swing |= zone.swing_block

    # The other functions that trip
    s.switch_onto_fault = onto_fault.switch_onto_fault(s.onto_fault, end, line, loops) and not seen.blocked
    slipped = swing.pole_slipped(seen.swing, end, loops, _any_pickup(zones)) and not seen.blocked
    s.out_of_step = held(s.slip, slipped, OUT_OF_STEP_CYCLES * end.cycle)

    trip = _zone_operates(zones) or s.switch_onto_fault or (s.out_of_step and s.setting.trips_out_of_step)

    _name_trip(s, zones)
    verdict = _start_locator(s, zones)
    pickup = trip or s.incremental or s.locating or (_tripping_zone_timing(zones) and not seen.blocked)
    _show(s, zones, pickup)
    alarms = flag(seen.fuse_failure, _FUSE_ALARM) | flag(s.power_swing, _SWING_ALARM)
    alarms |= flag(verdict == detector.IMPOSSIBLY_BEHIND, _WIRING_ALARM)
    alarms |= flag(verdict == detector.BEHIND, _REVERSE_ALARM)
    alarms |= flag(end.frequency.out_of_range, _FREQUENCY_ALARM)
    return outputs(pickup, trip, locate=s.locating, phases=s.phases, stage=s.stage, alarms=alarms)


@inline
def _measure(s: DistanceState, zones: Array[ZoneState], sample: Sample) -> bool:
    """Whether the loops are valid."""
    end, line, parallel = s.seen.end, s.seen.line, s.setting.parallel
    valid = measure(end, sample, _fault_lasts(s.seen, zones))
    if line.step_rad != end.step_rad:
        follow_frequency(line, end)
        refill(end.current_filter, s.parallel_window.dft, s.parallel_window.line)
    measure_increments(s.seen.increments, end, line.z1, valid)
    parallel_i0 = 0j
    if line.mutual_factor != 0:
        zero = (read(sample, parallel[0]) + read(sample, parallel[1]) + read(sample, parallel[2])) / 3
        parallel_i0 = dft(end.current_filter, s.parallel_window.dft, s.parallel_window.line, zero)
    if not valid or np.isnan(parallel_i0.real):
        return False
    measure_loops(s.seen.loops, end, line, parallel_i0)
    return True


@inline
def _any_pickup(zones: Array[ZoneState]) -> bool:
    found = False
    for zone in zones:
        found |= zone.pickup
    return found


@inline
def _fault_lasts(seen: Seen, zones: Array[ZoneState]) -> bool:
    """Whether to keep the pre-fault phasors, so that the fault is not taken for a new steady state."""
    end = seen.end
    found = seen.machine.fault and end.disturbed and end.disturbance_age < LONGEST_FAULT_CYCLES * end.cycle
    for zone in zones:
        found |= zone.pickup or (zone.in_zone and not zone.swing_block)
    return found


@inline
def _tripping_zone_timing(zones: Array[ZoneState]) -> bool:
    found = False
    for zone in zones:
        found |= is_timing(zone) and zone.setting.trips
    return found


@inline
def _zone_operates(zones: Array[ZoneState]) -> bool:
    found = False
    for zone in zones:
        found |= zone.operate and zone.setting.trips
    return found


@inline
def _start_locator(s: DistanceState, zones: Array[ZoneState]) -> int:
    """locating = a zone operates on phasors, OR the fault detector finds a fault in a zone or ahead. It holds until
    the fault is gone, so that one fault has one location. Returns the detector's verdict."""
    seen, verdict = s.seen, detector.NO_FAULT
    if seen.end.disturbance_age == int(detector.DECISION_CYCLES * seen.end.cycle) and not seen.blocked:
        in_reach = seen.loops.distance[measured_loop(seen.selection.loop)] < s.onto_fault.setting.reach
        verdict = detector.AHEAD if _any_pickup(zones) and in_reach else detector.classify(seen)
    by_phasors = _zone_operates(zones) and not seen.machine.first_cycle
    still_on = seen.disturbance or seen.machine.fault
    s.locating = verdict == detector.AHEAD or by_phasors or (s.locating and still_on)
    return detector.NO_FAULT if s.incremental or s.onto_fault.reclosed else verdict


@inline
def _name_trip(s: DistanceState, zones: Array[ZoneState]) -> None:
    """The stage and the phases of the first function that operates, in the order: the incremental element, the zones,
    switch-onto-fault and out of step. This also holds the signal `incremental` for the rest of the disturbance."""
    s.stage, s.phases = OUT_OF_STEP, as_listed(s.seen.end, PHASE_BITS[s.seen.selection.loop])
    if s.switch_onto_fault and not _zone_operates(zones):
        s.stage, s.phases = ONTO_FAULT, as_listed(s.seen.end, onto_fault.faulted_phases(s.seen.end))
    incremental = False
    for place in range(len(zones) - 1, -1, -1):
        zone = zones[place]
        if zone.setting.trips and zone.incremental_operate:
            s.stage, incremental = INCREMENTAL_ZONES + place, True
        elif zone.setting.trips and zone.operate and not incremental:
            s.stage = PHASOR_ZONES + place
    s.incremental = incremental or (s.incremental and (s.seen.increments.age > 0 or s.seen.disturbance))
    if s.incremental and s.seen.machine.first_cycle:
        s.phases = faulted_phases(s.seen.increments, s.seen.end)


@inline
def _show(s: DistanceState, zones: Array[ZoneState], pickup: bool) -> None:
    """The signals and the values that decide nothing here."""
    shown, loop = s.shown, measured_loop(s.seen.selection.loop)
    selected = flag(pickup, s.phases)
    s.phase_a, s.phase_b, s.phase_c = selected & 0b001 != 0, selected & 0b010 != 0, selected & 0b100 != 0
    idle = s.seen.poles.idle
    s.open_a, s.open_b, s.open_c = idle & 0b001 != 0, idle & 0b010 != 0, idle & 0b100 != 0
    s.cvt_block, shown.timer, shown.incremental_pu = False, 0.0, 0.0
    for zone in zones:
        s.cvt_block |= zone.cvt_block
        shown.incremental_pu = max(shown.incremental_pu, zone.incremental.collapse_pu)
        if not zone.setting.instantaneous:
            shown.timer = max(shown.timer, elapsed_share(zone.timer))
    impedance = impedance_ohm(s.seen.loops, loop, s.seen.end, s.seen.line)
    shown.reach_pu, shown.r_ohm, shown.x_ohm = s.seen.loops.distance[loop], impedance.real, impedance.imag
    shown.direction = int(s.seen.forward) - int(s.seen.reverse)
    shown.open_poles = int(s.open_a) + int(s.open_b) + int(s.open_c)
    shown.swinging, shown.fuse_failure = s.power_swing, s.seen.fuse_failure
    shown.dead_line, shown.cvt_wait = s.seen.dead_line, s.cvt_block

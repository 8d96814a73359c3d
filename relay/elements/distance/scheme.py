"""The distance element's logic at one end."""

import numpy as np

from relay.dsp.fourier import PHASOR, dft, magnitude
from relay.dsp.symmetrical import THREE_PHASE, faulted_loop
from relay.dsp.timers import TIMER, definite
from relay.elements.distance import incremental, mho, supervision, swing
from relay.elements.distance.measurement import END, LINE, LIVE_PU, PHASE_BITS, as_listed, measure, was_calm
from relay.elements.logic import logic
from relay.elements.signals import INPUT, UNCHANGED, Sample, outputs, read
from streams.jit import State, inline

ZONE_1, ZONE_2, INCREMENTAL, ONTO_FAULT, OUT_OF_STEP, PILOT = range(1, 7)
ALARMS = (
    ("fuse-failure", "the voltage fell with no change in current; the zones are blocked until it is back"),
    ("swing", "a power swing entered the zones; they are blocked, except for a fault"),
    (
        "wiring",
        "a fault seemed to be behind, but drew more current than the line could bring to one there; the CTs are "
        "reversed or on other phases, unless it was behind a series capacitor",
    ),
    ("reverse-fault", "a fault was behind the relay; if it was on the line, the CTs are reversed"),
)
SHOWN = (
    "reach_pu",
    "r_ohm",
    "x_ohm",
    "timer",
    "direction",
    "swinging",
    "fuse_failure",
    "open_poles",
    "dead_line",
    "cvt_wait",
)

_JUDGED_CYCLES = 1.5
"""The age at which a disturbance is judged to be a fault or not: after a breaker's three poles have all moved."""
_OPENED_SHARE = 0.3
"""A phase whose current falls below this share of the load, and to about the charging current, has been opened."""
_DIP_PU, _FAULT_LINES = 0.03, 3.0
"""A balanced fault outside the zones still lowers the voltage by this, and draws what this many lines' impedance
would."""
_LOADED_SHARE = 0.5
_BEHIND_PU = 0.1
"""Switching behind the relay changes the voltage by less."""


@logic(
    line=LINE,
    parallel=(INPUT, 3),
    mutual_factor=complex,
    line_ohm=float,
    cvt_security=bool,
    out_of_step=bool,
    reach=(float, 2),
    timers=(TIMER, 2),
    admitted=(int, 2),
    stepped_to=float,
    stepped_loop=int,
    shrunk=bool,
    loop=int,
    forward=bool,
    reverse=bool,
    located=bool,
    **dict.fromkeys(SHOWN, float),
    loops=mho.LOOPS,
    swing=swing.SWING,
    fuse=supervision.FUSE,
    onto_fault=supervision.ONTO_FAULT,
    fast_zone=incremental.ZONE,
    end=END,
    increments=incremental.INCREMENTS,
    mutual=PHASOR,
)
def distance(s: State, sample: Sample) -> int:
    end, line, loops = s.end, s.line, s.loops
    whole = measure(end, line, sample, s.admitted[1] > 0 and s.timers[1].count > 0)
    incremental.follow(s.increments, end, line, whole)
    mutual = _mutual(s, sample)
    if not whole or np.isnan(mutual.real):
        s.timers[0].count, s.timers[1].count = 0, s.timers[1].count + (s.timers[1].count > 0)
        return UNCHANGED
    mho.measure_loops(loops, end, line, mutual, s.mutual_factor)
    s.reverse = s.increments.reverse or (s.reverse and end.age > 0 and not s.increments.forward)
    s.forward = s.increments.forward or (s.forward and end.age > 0 and not s.increments.reverse)
    s.direction = s.forward - s.reverse * 1.0

    fuse_failure = supervision.fuse_failed(s.fuse, end, line, loops)
    fast = incremental.zone_one(s.fast_zone, s.increments, end, line)
    zone_1, zone_2, faulted = _zones(s)
    onto_fault = supervision.switched_onto_fault(s.onto_fault, end, line, loops, s.reach[1])
    slipped = swing.watch(s.swing, loops, end, line, s.reach[1], faulted or fuse_failure or s.onto_fault.dead > 0)
    out_of_step = slipped and s.out_of_step
    trip = (fast or zone_1 or zone_2 or onto_fault or out_of_step) and not fuse_failure

    judged, behind, impossible = _judge(s) if end.age == int(_JUDGED_CYCLES * line.cycle) else (False, False, False)
    s.located = (s.located and (end.age > 0 or faulted)) or ((judged or zone_1 or zone_2) and not fuse_failure)
    timing = s.timers[1].count > 0 and not fuse_failure
    s.swinging, s.fuse_failure, s.dead_line = s.swing.swinging > 0, fuse_failure, s.onto_fault.dead > 0
    s.open_poles = 3 - (loops.conducting & 1) - (loops.conducting >> 1 & 1) - (loops.conducting >> 2)

    stage = (
        INCREMENTAL if fast else ZONE_1 if zone_1 else ZONE_2 if zone_2 else ONTO_FAULT if onto_fault else OUT_OF_STEP
    )
    phases = as_listed(end, s.onto_fault.phases if stage == ONTO_FAULT else PHASE_BITS[s.loop])
    phases = incremental.faulted_phases(s.fast_zone) if fast else phases
    s.fast_zone.held = fast or (s.fast_zone.held and (s.increments.age > 0 or end.age > 0))
    pickup = trip or s.fast_zone.held or s.located or timing
    alarms = fuse_failure | (s.swing.swinging > 0) << 1 | (behind and not fuse_failure) << (2 if impossible else 3)
    return outputs(pickup, trip, locate=s.located, phases=phases, stage=stage, alarms=alarms)


@inline
def _mutual(s: State, sample: Sample) -> complex:
    if s.mutual_factor == 0:
        return 0j
    residual = (read(sample, s.parallel[0]) + read(sample, s.parallel[1]) + read(sample, s.parallel[2])) / 3
    return dft(s.line.offset_free, s.mutual.dft, s.mutual.line, residual)


@inline
def _zones(s: State) -> tuple[bool, bool, bool]:
    """Whether each mho zone operates, and whether a fault explains the impedance."""
    end, line, loops = s.end, s.line, s.loops
    selected = faulted_loop(end.i1 - end.before_i1, end.i2 - end.before_i2) if end.age else THREE_PHASE
    standing = swing.standing_loop(s.swing, loops, end, line, s.reach[1])
    stepped = swing.stepped(s.swing, end, line, s.reach[1])
    # A second fault can mislead the selector, so a loop that stands within zone 1 takes over.
    by_standing = standing >= 0 and (s.admitted[1] == 0 or loops.reach[_measured(standing)] < s.reach[0])
    loop = standing if by_standing else selected
    # Faults spread to more phases. One that seems to lose a phase is being cleared, or has saturated a CT.
    shrinks = loop < 3 <= s.loop and end.age > line.settled
    s.shrunk = end.age > 0 and (s.shrunk or shrinks)
    changed, s.loop, k = loop != s.loop, loop, _measured(loop)
    s.reach_pu = loops.reach[k]
    impedance = loops.voltage[k] * loops.drop[k].conjugate() * line.angle * s.line_ohm
    impedance /= max(magnitude(loops.drop[k]), line.least) ** 2
    s.r_ohm, s.x_ohm = impedance.real, impedance.imag

    # A capacitor can reverse a phasor, but not the first cycle's increments.
    behind = s.reverse and (line.capacitor > 0 or not by_standing or loop == THREE_PHASE)
    s.stepped_to = mho.off_line(loops, k) if stepped else s.stepped_to
    stayed = abs(mho.off_line(loops, k) - s.stepped_to) < swing.MOVED_PU
    s.stepped_loop = loop if stepped else s.stepped_loop
    stayed &= loop == s.stepped_loop or abs(mho.off_line(loops, k)) < swing.ARC_PU
    for zone in range(2):
        inside = s.reach_pu < s.reach[zone] and not behind
        entered = inside and (stepped or (s.admitted[zone] > 0 and stayed))
        s.admitted[zone] = line.cycle // 2 if entered else max(s.admitted[zone] - 1, 0)
    inside_1, inside_2 = s.reach_pu < s.reach[0] and not behind, s.reach_pu < s.reach[1] and not behind
    clear = not s.cvt_security or by_standing or supervision.clear_of_cvt_error(end, line, loops, k, s.reach[0])
    s.cvt_wait = inside_1 and not clear
    timed_1 = definite(s.timers[0], inside_1 and clear and not changed)
    if not (by_standing or s.admitted[1]):
        # The time that a swing has spent in the zone is no fault's.
        s.timers[1].count = min(s.timers[1].count, int(swing.STEP_CYCLES * line.cycle))
    timed_2 = definite(s.timers[1], inside_2)
    s.timer = min(s.timers[1].count / (s.timers[1].delay + 1), 1.0)
    # Until the windows hold nothing but the fault, neither the loop nor the impedance can be trusted.
    settled = end.age > line.settled
    zone_1 = timed_1 and (by_standing or (settled and s.admitted[0] > 0 and not s.shrunk))
    zone_2 = timed_2 and (by_standing or (settled and s.admitted[1] > 0))
    return zone_1, zone_2, s.admitted[1] > 0 or standing >= 0


@inline
def _measured(loop: int) -> int:
    return 3 if loop == THREE_PHASE else loop


@inline
def _judge(s: State) -> tuple[bool, bool, bool]:
    """Whether the disturbance is a fault ahead, or one behind; and whether the line can't have fed one behind."""
    end, line = s.end, s.line
    di1, di2, dv1, dv2 = end.i1 - end.before_i1, end.i2 - end.before_i2, end.v1 - end.before_v1, end.v2 - end.before_v2
    load, most, least = magnitude(end.before_i1), 0.0, np.inf
    for k in range(3):
        most, least = max(most, magnitude(end.i[k])), min(least, magnitude(end.i[k]))
    was_healthy = magnitude(end.before_v1) > LIVE_PU and magnitude(end.before_i2) < line.least + _OPENED_SHARE * load
    opposed = ((dv1 * di1.conjugate() + dv2 * di2.conjugate()) * line.angle.conjugate()).real < 0
    ahead = not s.reverse and (opposed or (s.forward and line.capacitor > 0))
    opened = least < min(_OPENED_SHARE * load, line.least + 1.5 * line.charging) and most < (1 + _LOADED_SHARE) * load
    unbalances = magnitude(end.i2) > magnitude(end.before_i2) + line.least / 2 and s.loop != THREE_PHASE
    dips = magnitude(end.before_v1) - magnitude(end.v1) > _DIP_PU
    draws = magnitude(di1) * _FAULT_LINES > magnitude(end.v1) and magnitude(end.i1) > load
    # Closing the far end loads a line that drew nothing but its charging current.
    was_open = (
        load < line.least + 1.5 * line.charging and (end.before_i1 * end.before_v1.conjugate()).real < line.least / 4
    )
    was_open &= (end.before_i1 * end.before_v1.conjugate()).real > -line.least / 4
    balanced_fault = dips and draws and not was_open and not s.swing.swinging
    in_zone = s.admitted[1] > 0 and s.reach_pu < s.reach[1]
    fault = was_healthy and end.disturbed and not opened and (unbalances or balanced_fault)
    volts, amps = magnitude(dv1) + magnitude(dv2), magnitude(di1) + magnitude(di2)
    # A fault behind is fed through the whole line, so the voltage falls by at least the line's drop.
    impossible = volts < (1 - line.capacitor) * amps / 2 and was_calm(end, line)
    # A series capacitor turns phasors round for faults on the line too.
    behind = fault and not (in_zone or ahead or opposed or s.fast_zone.held)
    behind &= impossible or (volts > _BEHIND_PU and line.capacitor == 0)
    return bool(in_zone or (fault and ahead)), bool(behind), bool(impossible)

"""Finding a fault that had no abrupt start: one during a power swing, or one that was there when the stream began.

A swing's impedance keeps moving, so a loop that stays still close to the line's impedance is faulted. The loops are
scanned every half cycle. "Close" and "still" are both judged by the loop's resistive voltage.
"""

import numpy as np

from relay.dsp.fourier import magnitude
from relay.dsp.timers import Counter, lasted, reset, running
from relay.elements.distance.loops import LineModel, Loops, negative_sequence_forward, resistive_voltage
from relay.elements.distance.swing import UNBALANCE_SHARE, Swing, is_balanced
from relay.measurement.selection import ALL_PHASES, LOOP_AB, NO_LOOP, THREE_PHASE, is_earth_loop, measured_loop
from relay.measurement.terminal import Terminal
from streams.jit import Array, Fixed, Measurement, array, inline, subroutine

BALANCED_S = 0.15
"""For how long a balanced impedance must stay still, since only that tells it from a slow swing."""
BALANCED_DRIFT_PU = 0.08
"""How far it may move in that time. A swing-centre voltage passes zero at π times the slip, so this holds off slips
from 0.2 Hz."""
UNBALANCED_SCANS = 5
"""A swing is balanced, so an unbalanced fault needs to stay still for only this many half cycles."""
UNBALANCED_DRIFT_PU = 0.06
"""How far its loop may move in that time, as the swing changes the infeed to the fault's resistance."""
DRIFT_SHARE = 0.3
"""A faulted loop drifts by less than this share of the fastest loop's drift. A loop that shares only one phase with the
fault moves at about half the swing's pace."""
NOISE_DRIFT_PU = 0.015
"""A loop that moves by less than this is still, whatever the others do."""
LOOP_SPREAD_PU = 0.1
"""The loops of a balanced swing differ by less than this."""
ARC_PU = 0.15
"""The resistive voltage that a fault may have. A swing that comes this near its centre, at 163°, does not turn back."""
UNBALANCED_ARC_PU = 0.3
"""Without a swing, an unbalanced fault may have this larger resistive voltage, since no load can imitate it."""
NEAREST_MARGIN_PU = 0.05
"""A faulted loop is within this of being the closest of all to the line."""
COMPARED_REACHES = 2
"""Loops beyond this many times the reach are healthy, and are not compared."""
JUMP_DISTANCE = 0.1
"""The count restarts if the distance changes by more than this share of the line between scans, as when an external
fault is cleared into a swing."""
EARTH_SCAN_SHARE = 0.25
"""Of the level for unbalance: the zero-sequence current above which the earth loops are scanned."""
DEPRESSED_PU = 0.9
"""A faulted loop's voltage is below this, and a healthy one's above."""
COLLAPSED_PU = 0.08
"""A loop with less voltage than this cannot polarise itself once the memory has faded."""
ON_LINE_ANGLE_SINE = 0.35
"""sin 20°. A bolted fault's impedance lies within this angle of the line's."""
ARC_SHARE = 0.05
"""Of the line's impedance: a close fault's arc turns its impedance further, but adds less than this."""

_KEPT_SCANS = 32
_PHASE_LOOPS = 0b111000


class Stationary(Measurement):
    reach: Fixed[float]
    balanced_scans: Fixed[int]
    since_scan: Counter
    scans: int
    unbalanced: Counter
    # For each loop: its distance at the last scan, for how many scans it has been inside the reach, and its voltages
    distances: Array[float] = array(6)
    inside: Array[Counter] = array(6)
    history: Array[float] = array(6 * _KEPT_SCANS)
    # Of the loops that are compared: the least resistive voltage, and the largest drift
    nearest: float
    fastest: float
    # A bit for each loop that is still, and the one of them that is chosen
    loops: int
    loop: int


@subroutine
def stationary_loop(s: Stationary, swing: Swing, loops: Loops, end: Terminal, line: LineModel) -> int:
    """The loop that has stayed still inside the reach for long enough, or THREE_PHASE, or else NO_LOOP."""
    if lasted(s.since_scan, True) >= end.cycle // 2:
        reset(s.since_scan)
        _scan(s, loops, end)
        s.loop = _select(s, swing, loops, end, line)
    if s.loop != NO_LOOP and _has_jumped(s, loops, measured_loop(s.loop)):
        return NO_LOOP
    return s.loop


@inline
def _scan(s: Stationary, loops: Loops, end: Terminal) -> None:
    s.scans += 1
    s.nearest, s.fastest, spread = np.inf, 0.0, 0.0
    for loop in range(6):
        resistive = resistive_voltage(loops, loop)
        s.history[loop * _KEPT_SCANS + s.scans % _KEPT_SCANS] = resistive
        lasted(s.inside[loop], loops.distance[loop] < s.reach and not _has_jumped(s, loops, loop))
        s.distances[loop] = loops.distance[loop]
        if loops.distance[loop] < COMPARED_REACHES * s.reach:
            s.nearest = min(s.nearest, abs(resistive))
            s.fastest = max(s.fastest, _drift(s, loop, UNBALANCED_SCANS))
            spread = max(spread, abs(resistive - resistive_voltage(loops, LOOP_AB)))
    lasted(s.unbalanced, not is_balanced(end) or spread > LOOP_SPREAD_PU)


@inline
def _select(s: Stationary, swing: Swing, loops: Loops, end: Terminal, line: LineModel) -> int:
    """A balanced fault needs all three phase loops. Of an unbalanced fault's loops, the lowest voltage's is taken."""
    unbalanced = running(s.unbalanced)
    earthed = magnitude(end.i0) > EARTH_SCAN_SHARE * (UNBALANCE_SHARE * magnitude(end.i1) + end.minimum_current)
    faulted_loops, selected, lowest_voltage = 0, NO_LOOP, DEPRESSED_PU
    for loop in range(0 if unbalanced and earthed else LOOP_AB, 6):
        forward = _is_forward(s, swing, loops, end, line, loop)
        if forward and _is_still(s, swing, loops, loop) and not _may_overreach(s, loops, loop):
            faulted_loops |= 1 << loop
            if magnitude(loops.voltage[loop]) < lowest_voltage:
                selected, lowest_voltage = loop, magnitude(loops.voltage[loop])
    s.loops = faulted_loops
    if not unbalanced:
        return THREE_PHASE if faulted_loops == _PHASE_LOOPS else NO_LOOP
    return _prefer_phase_loop(s, loops, selected)


@inline
def _is_still(s: Stationary, swing: Swing, loops: Loops, loop: int) -> bool:
    """Inside the reach, close to the line and not drifting, for the time that this kind of fault needs."""
    if not swing.setting.enabled:
        return s.inside[loop].samples >= UNBALANCED_SCANS
    # An open pole unbalances a swing too.
    unbalanced_fault = s.unbalanced.samples >= UNBALANCED_SCANS and loops.conducting == ALL_PHASES
    if unbalanced_fault:
        scans, drift_limit = UNBALANCED_SCANS, min(UNBALANCED_DRIFT_PU, max(DRIFT_SHARE * s.fastest, NOISE_DRIFT_PU))
    else:
        scans, drift_limit = s.balanced_scans, BALANCED_DRIFT_PU
    arc = UNBALANCED_ARC_PU if unbalanced_fault and not swing.swinging else ARC_PU
    close = abs(resistive_voltage(loops, loop)) < min(arc, s.nearest + NEAREST_MARGIN_PU)
    return s.inside[loop].samples >= scans and close and _drift(s, loop, scans) < drift_limit


@inline
def _is_forward(s: Stationary, swing: Swing, loops: Loops, end: Terminal, line: LineModel, loop: int) -> bool:
    """The memory has faded by now. In a swing, or with no voltage, an unbalanced fault therefore takes its direction
    from the negative sequence."""
    if not running(s.unbalanced) or (magnitude(loops.voltage[loop]) > COLLAPSED_PU and not swing.swinging):
        return True
    return negative_sequence_forward(end, line)


@inline
def _may_overreach(s: Stationary, loops: Loops, loop: int) -> bool:
    """With two phases to earth, the fault's resistance makes one earth loop overreach. So while another phase is
    depressed too, an earth loop counts only on the line's angle and within half the reach."""
    lowest_other = min(magnitude(loops.voltage[(loop + 1) % 3]), magnitude(loops.voltage[(loop + 2) % 3]))
    if not is_earth_loop(loop) or lowest_other >= DEPRESSED_PU:
        return False
    across = max(ON_LINE_ANGLE_SINE * magnitude(loops.voltage[loop]), ARC_SHARE * magnitude(loops.drop[loop]))
    on_line_angle = abs(resistive_voltage(loops, loop)) < across
    return not (on_line_angle and 0 < loops.distance[loop] < s.reach / 2)


@inline
def _prefer_phase_loop(s: Stationary, loops: Loops, selected: int) -> int:
    """A fault from two phases to earth lies at the same place in the loop between them, which names both phases and
    does not overreach."""
    if selected == NO_LOOP or not is_earth_loop(selected):
        return selected
    for phase_loop in (LOOP_AB + selected, LOOP_AB + (selected + 2) % 3):
        same_place = abs(loops.distance[phase_loop] - loops.distance[selected]) < 2 * JUMP_DISTANCE
        is_still = _drift(s, phase_loop, UNBALANCED_SCANS) < UNBALANCED_DRIFT_PU
        if same_place and is_still and abs(resistive_voltage(loops, phase_loop)) < ARC_PU:
            return phase_loop
    return selected


@inline
def _has_jumped(s: Stationary, loops: Loops, loop: int) -> bool:
    return abs(loops.distance[loop] - s.distances[loop]) > JUMP_DISTANCE


@subroutine
def _drift(s: Stationary, loop: int, scans: int) -> float:
    """The range of a loop's resistive voltage over the latest scans."""
    low, high = np.inf, -np.inf
    for age in range(scans):
        value = s.history[loop * _KEPT_SCANS + (s.scans - age) % _KEPT_SCANS]
        low, high = min(low, value), max(high, value)
    return high - low

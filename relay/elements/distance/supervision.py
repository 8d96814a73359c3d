"""When the voltages can't be trusted: a failed VT fuse (60), a line that was dead, and a CVT's transient."""

import math

from relay.dsp.fourier import magnitude
from relay.elements.distance.measurement import LIVE_PU, PHASE_BITS
from relay.elements.distance.mho import conducts
from streams.jit import State, inline, slots

ENERGISED_S = 0.2
"""For how long after a dead line is energised a fault on it trips at once."""

_LOST_PU = 0.15
"""One failed fuse of three takes a third of the positive sequence, and adds as much negative."""
_WEAKEST_SOURCE = 40.0
"""Times the line. A fault changes the current by at least the change in voltage over this."""
_RESTORED_PU, _BALANCED_PU = 0.8, 0.08
_INRUSH = 3.0
"""Times the charging current: more than a healthy line draws even when its VT reads nothing."""
_CVT_ERROR, _CVT_CYCLES = 0.2, 2.0
"""A CVT's transient puts up to this share of the change in voltage into the first whole phasor, and fades over this."""

FUSE = slots(enabled=bool, failed=bool, suspect=int, sound=int)
ONTO_FAULT = slots(enabled=bool, window=int, dead=int, energised=int, count=int, phases=int)


@inline
def fuse_failed(s: State, end: State, line: State, loops: State) -> bool:
    """A fault changes voltage and current together, and a failed fuse the voltage alone. It holds until the voltages
    are back, or the line is switched off."""
    voltage_change = magnitude(end.v1 - end.before_v1) + magnitude(end.v2 - end.before_v2)
    current_change = magnitude(end.i1 - end.before_i1) + magnitude(end.i2 - end.before_i2)
    no_current_change = current_change < max(line.least, 0.1 * magnitude(end.before_i1))
    no_fault = current_change * _WEAKEST_SOURCE < voltage_change or current_change < line.least / 2
    lost = magnitude(end.before_v1) - magnitude(end.v1) > _LOST_PU and no_current_change and no_fault
    # One that failed before the stream began shows as a standing unbalance of the voltages alone.
    unbalanced = magnitude(end.v2) > _LOST_PU and magnitude(end.v0) > _LOST_PU
    lopsided = unbalanced and (magnitude(end.i2) + magnitude(end.i0)) * _WEAKEST_SOURCE < magnitude(end.v2)
    s.suspect = s.suspect + 1 if (lost or lopsided) and loops.conducting == 0b111 else 0
    restored = magnitude(end.v1) > _RESTORED_PU and magnitude(end.v2) + magnitude(end.v0) < _BALANCED_PU
    switched_off = loops.conducting == 0 and magnitude(end.v1) + magnitude(end.v2) < _LOST_PU
    s.sound = s.sound + 1 if restored or switched_off else 0
    s.failed = s.enabled and (s.failed or s.suspect > line.cycle * 3 // 4) and s.sound < 2 * line.cycle
    return bool(s.failed)


@inline
def switched_onto_fault(s: State, end: State, line: State, loops: State, reach: float) -> bool:
    """A dead line leaves no voltage to remember, so for a while a low impedance trips, whatever its direction."""
    if loops.conducting == 0:
        # A line that rings down with its reactors has a voltage, but none that is worth remembering.
        dead = magnitude(end.v1) < LIVE_PU or end.disturbed or s.dead > 0
        live = magnitude(end.v1) > _RESTORED_PU and end.age == 0 and end.calm > 4 * line.cycle
        s.dead, s.energised, s.count = s.dead + 1 if dead and not live else 0, 0, 0
        return False
    s.energised += 1
    if s.energised > s.window:
        s.dead = 0
    if not s.enabled or s.dead < line.cycle // 2:
        return False
    nearest, s.phases = reach, 0
    for k in range(6):
        current = magnitude(loops.drop[k])
        overcurrent = conducts(loops, k) and current > max(2 * line.least, _INRUSH * line.charging)
        if overcurrent and magnitude(loops.voltage[k]) < nearest * current:
            nearest = magnitude(loops.voltage[k]) / current
    most = max(magnitude(end.i[0]), magnitude(end.i[1]), magnitude(end.i[2]))
    for k in range(3):
        s.phases |= PHASE_BITS[k] * (magnitude(end.i[k]) > most / 2)
    # A fault draws its current at once, and a load behind a failed fuse takes its time.
    s.count = s.count + 1 if nearest < reach and (s.count or s.energised < 2 * line.cycle) else 0
    return bool(s.energised > line.settled and s.count > line.cycle // 2)


@inline
def clear_of_cvt_error(end: State, line: State, loops: State, loop: int, reach: float) -> bool:
    """With a weak source, the voltage left at the reach point is no larger than a CVT's transient. Zone 1 then
    waits."""
    change = max(magnitude(end.before_v1) - magnitude(loops.voltage[loop]), 0.0)
    error = _CVT_ERROR * change * math.exp(-max(end.age - line.settled, 0) / (_CVT_CYCLES * line.cycle))
    return bool((reach - loops.reach[loop]) * magnitude(loops.drop[loop]) > error)

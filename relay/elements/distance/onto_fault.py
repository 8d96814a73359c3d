"""Switch-onto-fault. A dead line leaves no voltage to remember, so the mho zones may not see a fault that it is closed
onto. For a while after it is energised, a low impedance therefore trips, whatever its direction."""

from relay.dsp.fourier import magnitude
from relay.dsp.timers import COUNTER, TIMER, definite, lasted, reset, running
from relay.elements.distance.loops import conducts
from relay.measurement.fuse_failure import RESTORED_PU
from relay.measurement.selection import phases_carrying
from relay.measurement.terminal import LIVE_PU
from streams.jit import State, inline, slots

WINDOW_S = 0.2
"""For how long after energising the element is in service. A breaker's poles have all closed well within this."""
LIVE_CYCLES = 4
"""An open line that has had a steady voltage for this long is live from its far end, and the memory is good."""
INRUSH_MULTIPLE = 3.0
"""Times the charging current: more than a healthy line draws when it is energised."""
CURRENT_MARGIN = 2.0
"""Times the minimum current, for a line whose charging current is small."""
LATEST_START_CYCLES = 2
"""A fault draws its current at once. A load behind a failed fuse, which also looks like one, is picked up later."""
FAULTED_SHARE = 0.5
"""Of the largest current: a healthy phase carries less."""

ONTO_FAULT = slots(enabled=bool, reach=float, window=int, dead=COUNTER, energised=COUNTER, timer=TIMER)


@inline
def dead_line(s: State, end: State, loops: State) -> bool:
    """No phase conducts AND the line is not live. It holds through the window after the line is energised."""
    energised = lasted(s.energised, loops.conducting != 0)
    if energised > s.window:
        reset(s.dead)
    elif not energised:
        # A line that rings down with its reactors has a voltage, but none that is worth remembering.
        dead = magnitude(end.v1) < LIVE_PU or end.disturbed or running(s.dead)
        steady = end.disturbance_age == 0 and end.steady_samples > LIVE_CYCLES * end.cycle
        lasted(s.dead, dead and not (steady and magnitude(end.v1) > RESTORED_PU))
    return running(s.dead)


@inline
def switch_onto_fault(s: State, end: State, line: State, loops: State) -> bool:
    """The line was dead for half a cycle, AND a loop has had a low impedance for half a cycle since it was
    energised."""
    armed = s.enabled and s.dead.samples >= end.cycle // 2
    in_time = s.timer.count > 0 or s.energised.samples < LATEST_START_CYCLES * end.cycle
    s.timer.delay = end.cycle // 2
    confirmed = definite(s.timer, armed and in_time and _low_impedance(s, end, line, loops))
    return bool(confirmed and s.energised.samples > end.settling)


@inline
def _low_impedance(s: State, end: State, line: State, loops: State) -> bool:
    """In any loop: |V| < reach·|I·Z1|, AND I is more than the inrush."""
    inrush = max(CURRENT_MARGIN * end.minimum_current, INRUSH_MULTIPLE * line.charging)
    for loop in range(6):
        drop = magnitude(loops.drop[loop])
        if conducts(loops, loop) and drop > inrush and magnitude(loops.voltage[loop]) < s.reach * drop:
            return True
    return False


@inline
def faulted_phases(end: State) -> int:
    """There was no load, so the phases that carry current are the faulted ones."""
    return phases_carrying(magnitude(end.i[0]), magnitude(end.i[1]), magnitude(end.i[2]), FAULTED_SHARE)

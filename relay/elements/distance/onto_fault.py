"""Switch-onto-fault. A dead line leaves no voltage to remember, so the mho zones may not see a fault that it is closed
onto. For a while after it is energised, a low impedance therefore trips, whatever its direction."""

from relay.dsp.fourier import magnitude
from relay.dsp.timers import Counter, Timer, definite, held, lasted, reset, running
from relay.elements.distance.loops import LineModel, Loops, conducts
from relay.measurement.fuse_failure import RESTORED_PU
from relay.measurement.selection import ALL_PHASES, PHASE_BITS, phases_carrying
from relay.measurement.terminal import LIVE_PU, Terminal
from streams.jit import Array, Measurement, Setting, array, inline

WINDOW_S = 0.2
"""For how long after energising the element is in service. A breaker's poles have all closed well within this."""
DEAD_CYCLES = 8
"""No three-pole dead time is shorter. A fault nearby can take a line's voltage and current away for less than this,
until the first breaker opens."""
LIVE_CYCLES = 4
"""An open line that has had a steady voltage for this long is live from its far end, and the memory is good."""
INRUSH_MULTIPLE = 3.0
"""Times the charging current: more than a healthy line draws when it is energised."""
CURRENT_MARGIN = 2.0
"""Where the line's charging current is small, the current must exceed this multiple of the minimum current."""
LATEST_START_CYCLES = 2
"""A fault draws its current at once. Later current is load, which a failed VT fuse can make look like one."""
DEAD_POLE_CYCLES = 3
"""No single-pole dead time is shorter, and no fault's transient hides a current for so long."""
FAULTED_SHARE = 0.5
"""Of the largest current: a healthy phase carries less."""


class OntoFaultSetting(Setting):
    enabled: bool
    reach: float
    window: int


class OntoFault(Measurement):
    """`reclosed` has a bit for each pole that has just been closed on its own."""

    setting: OntoFaultSetting
    dead: Counter
    has_been_live: bool
    energised: Counter
    timer: Timer
    dead_poles: Array[Counter] = array(3)
    after_reclosing: Array[Counter] = array(3)
    reclosed: int


@inline
def dead_line(s: OntoFault, end: Terminal, loops: Loops) -> bool:
    """No phase conducts AND the line is not live. It holds through the window after the line is energised."""
    energised = lasted(s.energised, loops.conducting != 0)
    if energised > s.setting.window:
        reset(s.dead)
    elif not energised:
        # A line that rings down with its reactors has a voltage, but none that is worth remembering.
        dead = magnitude(end.v1) < LIVE_PU or end.disturbed or running(s.dead)
        steady = end.disturbance_age == 0 and end.steady_samples > LIVE_CYCLES * end.cycle
        lasted(s.dead, dead and not (steady and magnitude(end.v1) > RESTORED_PU))
    s.has_been_live |= energised > s.setting.window or (not running(s.dead) and magnitude(end.v1) > RESTORED_PU)
    return running(s.dead)


@inline
def follow_poles(s: OntoFault, end: Terminal, loops: Loops) -> None:
    """A pole is reclosed when it conducts again, after a dead time with neither current nor voltage. With its VT on the
    line, its voltage then rises together with its current, so a fault on it seems to be behind."""
    s.reclosed = 0
    for phase in range(3):
        conducting = loops.conducting >> phase & 1 == 1
        was_dead = s.dead_poles[phase].samples > DEAD_POLE_CYCLES * end.cycle
        # Its voltage may come back a moment before its current is seen.
        stays_dead = magnitude(end.v[phase]) < LIVE_PU or (was_dead and end.disturbance_age > 0)
        lasted(s.dead_poles[phase], not conducting and stays_dead and loops.conducting != 0)
        if held(s.after_reclosing[phase], conducting and was_dead, LATEST_START_CYCLES * end.cycle):
            s.reclosed |= 1 << phase


@inline
def switch_onto_fault(s: OntoFault, end: Terminal, line: LineModel, loops: Loops) -> bool:
    """The line, or one pole, was dead, AND a loop through what was dead has had a low impedance for half a cycle since
    it was energised."""
    in_time = s.timer.count > 0 or s.energised.samples < LATEST_START_CYCLES * end.cycle
    # A line that is dead when the stream starts may have been so for any time.
    dead_time = DEAD_CYCLES * end.cycle if s.has_been_live else end.cycle // 2
    whole_line = s.dead.samples >= dead_time and in_time
    poles = ALL_PHASES if whole_line else s.reclosed
    s.timer.delay = end.cycle // 2
    confirmed = definite(s.timer, s.setting.enabled and poles != 0 and _low_impedance(s, end, line, loops, poles))
    return confirmed and (s.energised.samples > end.settling if whole_line else _pole_has_settled(s, end))


@inline
def _pole_has_settled(s: OntoFault, end: Terminal) -> bool:
    """The filters hold nothing from before the reclosure."""
    remaining = max(s.after_reclosing[0].samples, s.after_reclosing[1].samples, s.after_reclosing[2].samples)
    return LATEST_START_CYCLES * end.cycle - remaining > end.settling


@inline
def _low_impedance(s: OntoFault, end: Terminal, line: LineModel, loops: Loops, poles: int) -> bool:
    """In any loop through these poles: |V| < reach·|I·Z1|, AND I is more than the inrush."""
    inrush = max(CURRENT_MARGIN * end.minimum_current, INRUSH_MULTIPLE * line.charging)
    for loop in range(6):
        drop, in_question = magnitude(loops.drop[loop]), PHASE_BITS[loop] & poles != 0 and conducts(loops, loop)
        if in_question and drop > inrush and magnitude(loops.voltage[loop]) < s.setting.reach * drop:
            return True
    return False


@inline
def faulted_phases(end: Terminal) -> int:
    """There was no load, so the phases that carry current are the faulted ones."""
    return phases_carrying(magnitude(end.i[0]), magnitude(end.i[1]), magnitude(end.i[2]), FAULTED_SHARE)

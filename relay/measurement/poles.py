"""Which phases carry no current, and whether one pole of the breaker is open."""

from relay.dsp.fourier import magnitude
from relay.dsp.timers import Counter, lasted
from relay.measurement.terminal import CONDUCTING_SHARE, LIVE_PU, Terminal
from streams.jit import Array, Measurement, array, subroutine

IDLE_CYCLES = 0.5
"""A current passes through zero in less than this, and so does a phasor that reverses."""
HEALTHY_RISE = 1.3
"""Times the load: when one pole opens, the other two phases carry less than this."""


class Poles(Measurement):
    # For each phase in the order listed: for how long its samples, and its phasor, have shown no current
    no_samples: Array[Counter] = array(3)
    no_phasor: Array[Counter] = array(3)
    # A bit for each phase that has carried no current for IDLE_CYCLES, in the order listed
    idle: int
    open_pole: bool


@subroutine
def follow_poles(poles: Poles, end: Terminal) -> None:
    """open pole = an idle phase has no voltage, OR one alone is idle while the others carry no more than the load. It
    holds while some phases are idle and some are not.

    The samples show an interruption soonest, and the phasor shows it in spite of a CT's decaying tail.
    """
    level, poles.idle = CONDUCTING_SHARE * end.minimum_current, 0
    idle_count, lowest_idle_volts, largest_amps = 0, LIVE_PU, 0.0
    for listed in range(3):
        phase = (3 - listed) % 3 if end.reversed else listed
        by_samples = lasted(poles.no_samples[listed], abs(end.amps[listed]) < level)
        by_phasor = lasted(poles.no_phasor[listed], magnitude(end.i[phase]) < level)
        if max(by_samples, by_phasor) > IDLE_CYCLES * end.cycle:
            poles.idle |= 1 << listed
            idle_count, lowest_idle_volts = idle_count + 1, min(lowest_idle_volts, magnitude(end.v[phase]))
        else:
            largest_amps = max(largest_amps, magnitude(end.i[phase]))
    lost_load = idle_count == 1 and largest_amps < HEALTHY_RISE * magnitude(end.prefault_i1)
    poles.open_pole = 0 < idle_count < 3 and (lowest_idle_volts < LIVE_PU or lost_load or poles.open_pole)

"""Harmonic restraint: whether a transformer's differential current is its core's. Currents are in peak per unit.

    inrush     = second harmonic in the phase, or in the three together, AND NOT fault under inrush
    overfluxed = fifth harmonic in the phase

A core saturates for only a part of each cycle. In the rest, the dwell, all three currents stand still together. A
fault's current never does, so it shows under the inrush of the healthy phases.
"""

from relay.dsp.fourier import DEPTH, DftDesign, PhasorWindow, dft, magnitude, redesign, refill
from relay.dsp.timers import Counter, lasted, reset
from streams.jit import Array, Measurement, Setting, array, inline, subroutine

SLOPE_CYCLES = 0.05
"""A current's slope is taken over this long, which lifts it above the noise."""
STILL_SHARE = 0.15
"""Of the steepest slope in the last cycle: the currents stand still below this, even with a saturated CT's tail."""
DWELL_CYCLES = 0.19
"""Inrush dwells for over a fifth of a cycle, even with the most remanence. A sine wave's crest lasts for a tenth."""
SURE_DWELL_CYCLES = 0.3
"""A dwell this long leaves no doubt that the transformer was sound when it was energised."""
LATER_DWELL_CYCLES = 0.12
"""After such a dwell this shorter one is enough, because the inrush goes on to saturate the CTs, which shortens it."""
NO_DWELL_CYCLES = 1.25
"""With no dwell for this long, a whole cycle has had none."""
CLEANER_SHARE = 0.8
"""A faulted phase's share of second harmonic is below this part of the largest share, which is a healthy phase's. A
test set gives every phase the same share."""


class HarmonicSetting(Setting):
    enabled: bool
    second_ratio: float
    fifth_ratio: float


class Harmonics(Measurement):
    setting: HarmonicSetting
    second_plan: DftDesign
    fifth_plan: DftDesign
    second: Array[float] = array(3)
    fifth: Array[float] = array(3)
    # The three currents' steepest slope in this half cycle and in the two before it
    steepest: Array[float] = array(3)
    half_cycle: Counter
    still: Counter
    since_dwell: Counter
    flowing: Counter
    was_inrush: bool
    # A bit for each phase that is restrained
    inrush: int
    overfluxed: int
    second_windows: Array[PhasorWindow] = array(3)
    fifth_windows: Array[PhasorWindow] = array(3)


@inline
def measure_harmonics(s: Harmonics, phase: int, differential: float) -> None:
    second, fifth = s.second_windows[phase], s.fifth_windows[phase]
    s.second[phase] = magnitude(dft(s.second_plan, second.dft, second.line, differential))
    s.fifth[phase] = magnitude(dft(s.fifth_plan, fifth.dft, fifth.line, differential))


@subroutine
def restrain(s: Harmonics, operate: Array[float], pickup: float, cycle: int) -> None:
    """Sets `inrush` and `overfluxed`, from the three phases' fundamentals."""
    fundamental_squared = second_squared = largest_share = 0.0
    for phase in range(3):
        fundamental_squared += operate[phase] ** 2
        second_squared += s.second[phase] ** 2
        if operate[phase] > pickup:
            largest_share = max(largest_share, s.second[phase] / operate[phase])
    # One phase's inrush may hold little second harmonic, so the three also restrain together.
    together = second_squared > s.setting.second_ratio**2 * fundamental_squared
    flowing = max(operate[0], operate[1], operate[2]) > pickup
    dwell_cycles = _dwell_cycles(s, cycle)
    s.was_inrush = lasted(s.flowing, flowing) > cycle and (s.was_inrush or dwell_cycles > SURE_DWELL_CYCLES)
    dwells = dwell_cycles > (LATER_DWELL_CYCLES if s.was_inrush else DWELL_CYCLES)
    no_dwell = lasted(s.since_dwell, flowing and not dwells) > NO_DWELL_CYCLES * cycle
    s.inrush = s.overfluxed = 0
    for phase in range(3):
        fault_under_inrush = no_dwell and s.second[phase] < CLEANER_SHARE * largest_share * operate[phase]
        if (together or s.second[phase] > s.setting.second_ratio * operate[phase]) and not fault_under_inrush:
            s.inrush |= 1 << phase
        if s.fifth[phase] > s.setting.fifth_ratio * operate[phase]:
            s.overfluxed |= 1 << phase


@inline
def _dwell_cycles(s: Harmonics, cycle: int) -> float:
    """For how long the currents have stood still. Until a cycle is known, as after a gap, they count as still."""
    span, slope, known = max(round(SLOPE_CYCLES * cycle), 1), 0.0, s.second_windows[0].dft.valid_samples
    for window in s.second_windows:
        newest, known = window.dft.valid_samples - 1, min(known, window.dft.valid_samples)
        slope += abs(window.line[newest & (DEPTH - 1)] - window.line[(newest - span) & (DEPTH - 1)])
    if lasted(s.half_cycle, True) >= cycle // 2:
        reset(s.half_cycle)
        s.steepest[2], s.steepest[1], s.steepest[0] = s.steepest[1], s.steepest[0], 0.0
    s.steepest[0] = max(s.steepest[0], slope)
    is_still = slope <= STILL_SHARE * max(s.steepest[0], s.steepest[1], s.steepest[2])
    # A small slope means that the currents were flat for its whole span.
    still_samples = lasted(s.still, is_still) + span
    return still_samples / cycle if known >= cycle else 1.0


@subroutine
def retune_harmonics(s: Harmonics, cycle: float) -> None:
    redesign(s.second_plan, cycle, 2)
    redesign(s.fifth_plan, cycle, 5)
    for phase in range(3):
        refill(s.second_plan, s.second_windows[phase].dft, s.second_windows[phase].line)
        refill(s.fifth_plan, s.fifth_windows[phase].dft, s.fifth_windows[phase].line)

"""The incremental distance element, which lets a zone with no delay operate within a few milliseconds.

A fault can do no more than take away the voltage that stood at its place. So the change of voltage at the reach point
exceeds the pre-fault peak only if the fault is nearer than that point.

    operate = within reach AND short of the far bus AND strong source, for half the confirming time in some loop,
              AND overcurrent in that loop AND forward AND armed AND NOT just after a jump AND NOT blocked
"""

import numpy as np

from relay.dsp.fourier import magnitude
from relay.dsp.timers import Counter, held, lasted, reset
from relay.elements.distance.loops import LineModel
from relay.measurement.increments import (
    REVERSE_WAVE_MARGIN,
    SMALLEST_JUMP_PU,
    SOURCE_OFFSET,
    WAVE_COSINE,
    Increments,
    faulted_phases,
    increment_at,
    prefault_at,
)
from relay.measurement.selection import ALL_PHASES, LOOP_AB, ROOT_THIRD, is_earth_loop, loop_value
from relay.measurement.terminal import Terminal
from streams.jit import Array, Measurement, Setting, array, inline, subroutine

MINIMUM_RATE_HZ = 4000.0
"""The current's slope needs about six samples to a period of the filters' cutoff."""

HEALTHY_PU = 0.7
"""The element is armed only if the positive-sequence voltage was above this."""
UNBALANCED_PU = 0.1
"""The element is armed only if the negative-sequence voltage was below this, which shows that all poles were closed."""
WINDOW_CYCLES = 0.7
"""The element is in service for this long, by which time any fault has passed a peak of its voltage."""
CAPACITOR_WINDOW_CYCLES = 0.4
"""With a series capacitor it is in service for only this long, because the capacitor's voltage is too uncertain
later."""
CAPACITOR_INFEED = 2.0
"""A capacitor beyond the far bus carries the far end's current too, so up to this multiple of ours."""
PHASE_SELECTION_CYCLES = 0.07
"""No trip is given sooner. By then a phase that was struck at its voltage's zero has shown its part in the fault."""

REACH_MARGIN = 1.03
"""Over the pre-fault peak, for the error in the line's data."""
FAR_BUS_MARGIN = 1.1
"""Over the pre-fault peak at the far bus, for the same error and for what the line's ringing leaves."""
CVT_OVERSHOOT = 0.12
"""Of the change in voltage: how far a CVT overshoots within the first cycle."""
MINIMUM_PEAK_PU = 1.0
"""The voltage along the line may be higher than at its ends, so the pre-fault peak is taken as at least the rated."""
SHORT_OF_BUS = 0.08
"""The excess voltage is summed at a point this share of the line before the far bus, where a fault on that bus leaves
none."""
MINIMUM_DROP_SHARE = 0.16
"""The line's drop must exceed this share of the change in voltage. Less means a source of over five times the line, at
which a CVT's error exceeds the margin."""
OVERCURRENT_RATIO = 1.15
"""Over the load's peak. An opening breaker, or a jump in the stream's phase, changes the current but doesn't raise
it."""
EARTH_ENERGY_SHARE = 0.03
"""Of the largest phase's squared current: a residual current of half that phase's gives the zero sequence this much."""

CT_SATURATION_FREE_CYCLES = 0.25
"""A protection CT reproduces a fault current for at least a quarter of a cycle before it saturates."""
CT_SATURATION_PU = 0.7
"""A smaller current than this cannot make a fault outside look like one inside, even if its CT saturates."""
STEP_RISE_CYCLES = 0.08
"""A step has come through the filter after about one period of its cutoff."""
FILTER_RISE_CYCLES = 0.2
"""The filtered increments have reached their full size by this age."""
AT_PEAK_SHARE = 0.85
"""Of the pre-fault peak: above this, a loop's voltage counts as at its peak."""
FAULTED_SHARE = 0.7
"""A faulted loop loses more than this share of its voltage at the far bus."""
PAST_PEAK_PU = 0.35
"""Below this, the pre-fault voltage is well past its peak."""


class _Point(Measurement):
    """For each loop: the relay's voltage, the drop from there to some point of the line, and the current."""

    volts: Array[float] = array(6)
    drops: Array[float] = array(6)
    amps: Array[float] = array(6)


class IncrementalSetting(Setting):
    enabled: bool
    reach: float
    confirm: int
    # A wave's travel time along the line, in samples, in the aerial modes and in the earth mode
    travel: float
    earth_travel: float


class Incremental(Measurement):
    setting: IncrementalSetting
    # Taken when a disturbance starts
    armed: bool
    prefault_peak: float
    overcurrent_pickup: float
    # The increments, and the pre-fault quantities
    at_reach: _Point
    at_far_bus: _Point
    prefault_at_far_bus: _Point
    # For reports: the largest collapse at the reach point, over the pre-fault peak
    collapse_pu: float
    # For each loop
    excess_energy: Array[float] = array(6)
    current_integral: Array[float] = array(6)
    overcurrent_samples: Array[int] = array(6)
    largest_change: Array[float] = array(6)
    inside: Array[Counter] = array(6)
    # A bit for each loop that has passed its voltage's peak
    passed_peak: int
    # Whether the element is blocked for the rest of this disturbance
    blocked: bool
    awaiting_echo: Counter


@subroutine
def incremental_operates(
    s: Incremental, increments: Increments, end: Terminal, line: LineModel, first_cycle: bool
) -> bool:
    s.collapse_pu = 0.0
    window_cycles = CAPACITOR_WINDOW_CYCLES if line.capacitor else WINDOW_CYCLES
    if not (s.setting.enabled and first_cycle and 0 < increments.age < window_cycles * end.cycle):
        return False
    if increments.age == 1:
        _arm(s, end, line)
    _look_along(s.at_reach, s, increments, end, line, s.setting.reach, False)
    _look_along(s.at_far_bus, s, increments, end, line, 1.0, False)
    _look_along(s.prefault_at_far_bus, s, increments, end, line, 1.0, True)

    cts_true = increments.age < CT_SATURATION_FREE_CYCLES * end.cycle
    s.blocked |= _after_gap(increments, end) or _current_collapses(increments)
    phases_selected = increments.age > PHASE_SELECTION_CYCLES * end.cycle
    # A fault on the line sends its first wave from ahead. Ringing, or a way round a mesh, can reverse another's later.
    s.blocked |= increments.reverse or _wave_from_behind(increments, end)
    after_jump = _after_jump(s, increments, end)
    inside, between_phases = False, _between_phases(increments, end)
    for loop in range(6):
        s.blocked |= _passed_peak(s, loop, increments, end)
        s.collapse_pu = max(s.collapse_pu, _polarity(s, loop) * _collapse(s.at_reach, loop) / s.prefault_peak)
        s.largest_change[loop] = max(s.largest_change[loop], abs(loop_value(increments.dv, loop)))
        on_line = _short_of_far_bus(s, loop, end, line, cts_true)
        confirmed = lasted(s.inside[loop], _within_reach(s, loop) and on_line and _strong_source(s, loop))
        is_faulted = _overcurrent(s, loop, end) and not (between_phases and is_earth_loop(loop))
        inside |= is_faulted and confirmed > s.setting.confirm // 2
    return inside and phases_selected and not after_jump and increments.forward and s.armed and not s.blocked


@inline
def _arm(s: Incremental, end: Terminal, line: LineModel) -> None:
    """armed = the phasors still show a healthy steady state."""
    steady = end.disturbance_age < end.cycle // 4
    s.armed = steady and magnitude(end.v1) > HEALTHY_PU and magnitude(end.v2) < UNBALANCED_PU
    far_bus = end.v1 - (end.i1 - 0.5j * line.charging * end.v1) * line.z1
    s.prefault_peak = max(magnitude(end.v1), magnitude(far_bus), MINIMUM_PEAK_PU)
    s.overcurrent_pickup = OVERCURRENT_RATIO * (magnitude(end.i1) + magnitude(end.i2)) + end.minimum_current
    s.blocked, s.passed_peak = False, 0
    reset(s.awaiting_echo)
    for loop in range(6):
        s.excess_energy[loop] = s.current_integral[loop] = s.largest_change[loop] = 0.0
        s.overcurrent_samples[loop] = 0
        reset(s.inside[loop])


@inline
def _between_phases(increments: Increments, end: Terminal) -> bool:
    """Two phases carry the fault's current, and little of it returns through earth. Nothing then holds their voltages
    to earth, which can swing by more than the pre-fault peak wherever the fault is."""
    energies = increments.current_energies
    largest = max(energies.phases[0], energies.phases[1], energies.phases[2])
    phases = faulted_phases(increments, end)
    two_phases = phases != ALL_PHASES and phases & (phases - 1) != 0
    return two_phases and energies.earth < EARTH_ENERGY_SHARE * largest


@inline
def _collapse(point: _Point, loop: int) -> float:
    """ΔiZ − Δv: how far the voltage at the point has fallen. Of the pre-fault quantities, it is minus the voltage."""
    return point.drops[loop] - point.volts[loop]


@inline
def _polarity(s: Incremental, loop: int) -> float:
    return float(np.sign(s.at_reach.drops[loop]))


@inline
def _within_reach(s: Incremental, loop: int) -> bool:
    """The collapse at the reach point > the pre-fault peak."""
    return _polarity(s, loop) * _collapse(s.at_reach, loop) > REACH_MARGIN * s.prefault_peak


@inline
def _short_of_far_bus(s: Incremental, loop: int, end: Terminal, line: LineModel, cts_true: bool) -> bool:
    """The collapse at the far bus > the pre-fault peak too. A fault on that bus makes the reach point ring, but not the
    bus itself. A zone that is set to overreach does without this check.

    A weak bus doubles a wave and sends it back, so a healthy line may see as large a change as the relay has seen.

    A fault behind a series capacitor adds the capacitor's voltage, which the current must first have built up. Once a
    CT may have saturated, the collapse must also have exceeded the pre-fault voltage on average.
    """
    collapse, polarity = _collapse(s.at_far_bus, loop), _polarity(s, loop)
    s.current_integral[loop] += s.at_reach.amps[loop] * end.step_rad
    capacitor_volts = CAPACITOR_INFEED * line.capacitor * max(-polarity * s.current_integral[loop], 0.0)
    peak = max(s.prefault_peak, s.largest_change[loop])
    level = FAR_BUS_MARGIN * peak + CVT_OVERSHOOT * abs(s.at_reach.volts[loop]) + capacitor_volts
    before_bus = collapse - SHORT_OF_BUS * s.at_far_bus.drops[loop]
    s.excess_energy[loop] += before_bus**2 - _collapse(s.prefault_at_far_bus, loop) ** 2
    return s.setting.reach >= 1 or (polarity * collapse > level and (cts_true or s.excess_energy[loop] > 0))


@inline
def _strong_source(s: Incremental, loop: int) -> bool:
    """The line's drop is a fair share of the change in voltage, AND the two oppose each other, as a forward fault's
    do."""
    volts, drop = s.at_reach.volts[loop], abs(s.at_reach.drops[loop])
    return drop > MINIMUM_DROP_SHARE * abs(volts) and _polarity(s, loop) * volts < SOURCE_OFFSET * drop


@inline
def _overcurrent(s: Incremental, loop: int, end: Terminal) -> bool:
    """The loop's whole current has been above the load's peak for the confirming time, in all."""
    if abs(loop_value(end.amps, loop)) > s.overcurrent_pickup:
        s.overcurrent_samples[loop] += 1
    return s.overcurrent_samples[loop] >= s.setting.confirm


@inline
def _after_jump(s: Incremental, increments: Increments, end: Terminal) -> bool:
    """Blocks. A jump in the current with too little voltage may be a test set's step, and no wave. The line's model
    then waits for an echo that never comes, so this lasts until the jump has passed through the filter and a wave would
    have come back."""
    until_echo = int(STEP_RISE_CYCLES * end.cycle + 2 * s.setting.earth_travel)
    return held(s.awaiting_echo, increments.jump > SMALLEST_JUMP_PU and increments.doubtful_jump, until_echo)


@inline
def _wave_from_behind(increments: Increments, end: Terminal) -> bool:
    """Blocks. The line draws the current of its surge impedance. A CVT's lag can hide this wave's front from the
    direction, which looks at the current's slope."""
    if increments.age != int(PHASE_SELECTION_CYCLES * end.cycle):
        return False
    product = wave_squared = amps_squared = 0.0
    for loop in range(LOOP_AB, 6):
        wave, amps = increments.surge_admittance * loop_value(increments.dv, loop), loop_value(increments.di, loop)
        product, wave_squared, amps_squared = product + wave * amps, wave_squared + wave**2, amps_squared + amps**2
    in_phase = product > WAVE_COSINE * np.sqrt(wave_squared * amps_squared)
    return in_phase and wave_squared < amps_squared < REVERSE_WAVE_MARGIN**2 * wave_squared


@inline
def _after_gap(increments: Increments, end: Terminal) -> bool:
    """Blocks. Where real samples take over from those made up across a gap, the step would pass for a fault's."""
    return increments.unbridged.samples < increments.age + end.cycle // 8


@inline
def _current_collapses(increments: Increments) -> bool:
    """Blocks. A large current that falls while the source still drives it up comes from a saturating CT."""
    for phase in range(3):
        amps, drop = increments.di[phase], increments.drop[phase]
        if abs(amps) > CT_SATURATION_PU and amps * drop < 0 and increments.dv[phase] * drop > 0:
            return True
    return False


@inline
def _passed_peak(s: Incremental, loop: int, increments: Increments, end: Terminal) -> bool:
    """Blocks. A faulted loop that has passed its voltage's peak without operating has shown the fault to be out of
    reach."""
    prefault, collapse = abs(_collapse(s.prefault_at_far_bus, loop)), abs(_collapse(s.at_far_bus, loop))
    at_peak = prefault > AT_PEAK_SHARE * s.prefault_peak and collapse > FAULTED_SHARE * prefault
    if at_peak and increments.age > FILTER_RISE_CYCLES * end.cycle:
        s.passed_peak |= 1 << loop
    return bool(s.passed_peak >> loop & 1 and prefault < PAST_PEAK_PU)


@subroutine
def _look_along(
    point: _Point, s: Incremental, increments: Increments, end: Terminal, line: LineModel, share: float, prefault: bool
) -> None:
    """Fill in a _Point at this share of the line. The earth loops wait for the earth mode, which is slower."""
    travel, earth_travel = _at_least_half(share * s.setting.travel), _at_least_half(share * s.setting.earth_travel)
    furthest = max(s.setting.reach, 1.0)
    delay, earth_delay = _at_least_half(furthest * s.setting.travel), _at_least_half(furthest * s.setting.earth_travel)
    z1 = share * line.z1
    zero_volts = zero_drop = 0.0
    for phase in range(3):
        volts, drop, amps = _carried(increments, end, phase, delay, travel, z1, prefault)
        point.volts[LOOP_AB + phase], point.drops[LOOP_AB + phase], point.amps[LOOP_AB + phase] = volts, drop, amps
        volts, drop, amps = _carried(increments, end, phase, earth_delay, travel, z1, prefault)
        point.volts[phase], point.drops[phase], point.amps[phase] = volts, drop, amps
        # The zero sequence travels in the earth mode, so its part is exchanged for what that mode carries.
        in_earth = _carried(increments, end, phase, earth_delay, earth_travel, z1 * line.earth_factor, prefault)
        zero_volts += (in_earth[0] - volts) / 3
        zero_drop += (in_earth[1] - drop) / 3
    for phase in range(3):
        point.volts[phase] += zero_volts
        point.drops[phase] += zero_drop
    for values in (point.volts, point.drops, point.amps):
        a, b, c = values[3], values[4], values[5]
        values[3], values[4], values[5] = (a - b) * ROOT_THIRD, (b - c) * ROOT_THIRD, (c - a) * ROOT_THIRD


@inline
def _at_least_half(samples: float) -> float:
    """A slope needs two points that are a sample apart."""
    return max(samples, 0.5)


@subroutine
def _carried(
    increments: Increments, end: Terminal, phase: int, delay: float, travel: float, impedance: complex, prefault: bool
) -> tuple[float, float, float]:
    """One phase's voltage, drop and current, `delay` samples ago, for a point that a wave reaches in `travel` samples.

    This is Bergeron's model: the voltage at the point is the mean of the wave that left for it and the one that is yet
    to come back from it. That holds however the line rings.
    """
    later, earlier = delay - travel, delay + travel
    volts = (_value(increments, phase, later, prefault) + _value(increments, phase, earlier, prefault)) / 2
    later_amps = _value(increments, 3 + phase, later, prefault)
    earlier_amps = _value(increments, 3 + phase, earlier, prefault)
    amps, slope = (later_amps + earlier_amps) / 2, (later_amps - earlier_amps) / (2 * travel * end.step_rad)
    return volts, impedance.real * amps + impedance.imag * slope, amps


@inline
def _value(increments: Increments, channel: int, delay: float, prefault: bool) -> float:
    return prefault_at(increments, channel, delay) if prefault else increment_at(increments, channel, delay)

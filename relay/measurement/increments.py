"""Incremental quantities, each sample less the one a cycle before, and the direction (32) that they give.

They are a fault's own voltages and currents, without the load. That holds for the first cycle of a disturbance that
follows a steady state. Phases are in the order listed, since nothing here depends on the rotation. Voltages are in peak
per unit, and currents in units of what that voltage drives through the line.
"""

import math

import numpy as np

from relay.dsp import filters
from relay.dsp.filters import LowPass, low_pass
from relay.dsp.fourier import DEPTH
from relay.dsp.timers import Counter, held, lasted, reset
from relay.measurement.selection import LOOP_AB, Energies, add_energies, clear_energies, loop_value, phases_by_energy
from relay.measurement.terminal import Terminal, system_period
from streams.jit import Array, Fixed, Measurement, array, inline, subroutine

CUTOFF_HZ = 700.0
"""Above this, neither the transducers nor the line's data at the power frequency can be trusted."""
SHORTEST_CUTOFF_PERIOD = 5
"""In samples. At a low rate it keeps the filter's corner well below half the rate."""
START_PU = 0.03
"""A smaller increment may be noise, or a change of load."""
START_RATIO = 2.5
"""A disturbance must exceed the increments of the cycle before it by this factor, which a growing swing's do not."""
STEADY_STATE_PU = 0.25
"""With larger increments than this in that cycle, there is no steady state to subtract."""
SOURCE_OFFSET = 0.1
"""A source of this share of the line is imagined behind the relay, so that a stiff source still gives a direction."""
MINIMUM_TORQUE = 0.2 * START_PU**2
"""The torque of increments at the starting level, over a thirtieth of a cycle."""

JUMP_S = 0.00015
"""A recorder's or the decimator's filter spreads a jump over about this long, or else over one sample."""
WAVE_COSINE = 0.97
"""cos 14°. Steps that are this nearly in proportion to the phases' voltages are a travelling wave's."""
HEALTHY_STEP_SHARE = 0.1
"""Of all three phases' steps together: a phase that steps by less takes no part in the fault."""
JUMP_CYCLES = 0.13
"""A jump's impulse has passed through the filter by then."""
REVERSE_WAVE_MARGIN = 2.0
"""A wave from behind steps the current by its voltage over the surge impedance. This leaves a margin over that."""
OVERTURN_RATIO = 10.0
"""A forward torque this many times the reverse one before it shows that a small jump caused that."""
LATE_OVERTURN_RATIO = 3.0
"""Once a jump's impulse has passed, this smaller ratio is enough. A reverse fault would have made the torque ever more
negative by then."""
JUMP_RATIO = 1.25
"""A current has jumped if it changed this much more in that time than in the same time before and after."""

SMALLEST_JUMP_PU = 0.02
"""A smaller jump in the current adds less to the line's drop than the margins allow for."""
WAVE_STEP = 3.0
"""No travelling wave steps the current by this multiple of the rated voltage over the surge impedance, although a stiff
bus doubles it."""
CURRENT_RISE_CYCLES = 0.125
"""After an eighth of a cycle, even a phase that was struck near its voltage's zero has drawn a current."""

MAXIMUM_TRAVEL = DEPTH // 4
"""The delay lines hold a cycle, and this many samples of a wave's travel to either side."""
_DEPTH = 2 * DEPTH
_MASK = _DEPTH - 1
_RECENT = 32


class Increments(Measurement):
    filters: Array[LowPass] = array(6)
    period: float
    # Samples since the last missing one, and since the last that the engine made up
    unbroken: Counter
    unbridged: Counter
    # The increments of voltage, of current, and of the current's drop through the line's impedance
    dv: Array[float] = array(3)
    di: Array[float] = array(3)
    drop: Array[float] = array(3)
    last_dv: Array[float] = array(3)
    last_di: Array[float] = array(3)
    # The largest increment in this half cycle and in the three before it
    peaks: Array[float] = array(4)
    half_cycle: Counter
    # `age` counts through a disturbance's first cycle, and is otherwise 0
    age: int
    # Samples for which a sudden start could have been seen, and none was
    without_start: Counter
    torque: float
    lowest_torque: float
    wave_torque: float
    forward: bool
    reverse: bool
    energies: Energies
    current_energies: Energies
    # The size of a jump that a current has just made, or 0; and the unfiltered currents that show it
    jump: float
    jump_span: Fixed[int]
    surge_admittance: Fixed[float]
    # Whether that jump came with less change of voltage than a passing wave has
    doubtful_jump: bool
    after_doubtful_jump: Counter
    recent: Array[float] = array(3 * _RECENT)
    lines: Array[float] = array(6 * _DEPTH)


def design_increments(increments: Increments, rate_hz: float, surge_admittance: float) -> None:
    increments.surge_admittance = surge_admittance
    for low in increments.filters:
        filters.design_low_pass(low, max(rate_hz / CUTOFF_HZ, SHORTEST_CUTOFF_PERIOD))
    increments.jump_span = min(math.ceil(JUMP_S * rate_hz), _RECENT // 5)


@subroutine
def measure_increments(s: Increments, end: Terminal, impedance: complex, phasors_valid: bool) -> None:
    """Follow the sample that `end` has just taken. `impedance` is the line's, in per unit."""
    missing = np.isnan(end.volts[0] + end.volts[1] + end.volts[2] + end.amps[0] + end.amps[1] + end.amps[2])
    if lasted(s.unbroken, not missing) == 0:
        _end_disturbance(s)
        reset(s.without_start)
        return
    _subtract(s, end, impedance)
    _find_jump(s, end)
    lasted(s.unbridged, not end.bridged)
    # The filters settle a quarter of a cycle after the first increment.
    valid_samples = s.unbroken.samples - end.cycle - end.cycle // 4
    if valid_samples < 0 or not phasors_valid:
        s.peaks[0] = 0.0
        reset(s.half_cycle)
        reset(s.without_start)
        return
    starts = _detect_disturbance(s, end, valid_samples)
    lasted(s.without_start, not starts and valid_samples > end.cycle // 2)
    if s.age >= end.cycle or not (s.age or starts):
        _end_disturbance(s)
        return
    s.age += 1
    if s.age == 1:
        clear_energies(s.energies)
        clear_energies(s.current_energies)
    add_energies(s.energies, s.drop)
    add_energies(s.current_energies, s.di)
    _find_direction(s, end)


@inline
def _end_disturbance(s: Increments) -> None:
    s.age, s.torque, s.lowest_torque, s.wave_torque = 0, 0.0, 0.0, 0.0
    s.forward = s.reverse = False
    reset(s.after_doubtful_jump)


@inline
def _detect_disturbance(s: Increments, end: Terminal, valid_samples: int) -> bool:
    """start = the largest increment > max(START_PU, START_RATIO × the largest of the cycle before)."""
    increment = 0.0
    for phase in range(3):
        increment = max(increment, abs(s.dv[phase]), abs(s.drop[phase]))
    s.peaks[0] = max(s.peaks[0], increment)
    in_half_cycle = lasted(s.half_cycle, True)
    if valid_samples <= end.cycle // 2:
        # The first half cycle stands in for those that came before the stream.
        s.peaks[1] = s.peaks[2] = s.peaks[3] = s.peaks[0]
        return False
    if in_half_cycle >= end.cycle // 2:
        s.peaks[3], s.peaks[2], s.peaks[1], s.peaks[0] = s.peaks[2], s.peaks[1], s.peaks[0], 0.0
        reset(s.half_cycle)
    standing = max(s.peaks[2], s.peaks[3])
    return standing < STEADY_STATE_PU and increment > max(START_PU, START_RATIO * standing)


@inline
def _find_direction(s: Increments, end: Terminal) -> None:
    """forward = ∫ −Δv·ΔiZ dt > 0, and reverse = that < 0. Once reverse, a disturbance stays so, unless its
    first moments are outweighed.

    A fault ahead draws its current through the source behind, so the increments of voltage and current oppose each
    other. Only the phase loops count, because a parallel circuit induces a zero sequence.
    """
    for loop in range(LOOP_AB, 6):
        volts, drop = loop_value(s.dv, loop), loop_value(s.drop, loop)
        s.torque -= (volts - SOURCE_OFFSET * drop) * drop * end.step_rad
    # A jump that no wave from behind could make may point either way, so its impulse does not count.
    s.doubtful_jump = s.jump > REVERSE_WAVE_MARGIN * s.surge_admittance * _largest_voltage_change(s, end)
    if held(s.after_doubtful_jump, s.doubtful_jump, int(JUMP_CYCLES * end.cycle)):
        # It may yet be a fault's wave that a stiff bus has doubled, so a reverse torque must outweigh it.
        s.wave_torque = -np.inf if _is_beyond_any_wave(s) else s.wave_torque + s.torque
        s.torque, s.lowest_torque, s.reverse = 0.0, 0.0, False
    s.lowest_torque = min(s.lowest_torque, s.torque)
    ratio = OVERTURN_RATIO if s.age < JUMP_CYCLES * end.cycle else LATE_OVERTURN_RATIO
    if s.torque > -ratio * s.lowest_torque:
        s.reverse = False
    s.reverse |= s.torque + max(s.wave_torque, 0.0) < -MINIMUM_TORQUE and not s.forward
    s.forward = s.torque > MINIMUM_TORQUE and not s.reverse


@inline
def _is_beyond_any_wave(s: Increments) -> bool:
    """A current has just jumped further than a travelling wave can make it, so it is not a line's."""
    return s.jump > WAVE_STEP * s.surge_admittance + SMALLEST_JUMP_PU


@inline
def faulted_phases(s: Increments, end: Terminal) -> int:
    """The phases by the currents' drops, which show a fault soonest. A line's ringing reaches the healthy phases' drops
    far more than their currents, so once the currents have had time to rise, they decide if they show one phase."""
    by_drops, by_currents = phases_by_energy(s.energies), phases_by_energy(s.current_energies)
    is_one_phase = by_currents & (by_currents - 1) == 0 and by_currents & by_drops != 0
    is_early = 0 < s.age <= CURRENT_RISE_CYCLES * end.cycle
    return by_currents if is_one_phase and not is_early else by_drops


@inline
def _largest_voltage_change(s: Increments, end: Terminal) -> float:
    largest = 0.0
    for phase in range(3):
        largest = max(largest, abs(end.volts[phase] - prefault_at(s, phase, 0.0)))
    return largest


@inline
def _find_jump(s: Increments, end: Terminal) -> None:
    """Inductance makes a fault's current a ramp. A test set that steps its phasors makes it jump.

    The first wave of a three-phase fault is no such jump. It is in phase with the voltages, and a test set's step lags
    them. With fewer phases, the two look alike at the voltage's peak.
    """
    s.jump = 0.0
    for phase in range(3):
        s.recent[phase * _RECENT + s.unbroken.samples % _RECENT] = end.amps[phase]
    # A test set's one jump starts the disturbance. Later ones are a line's travelling waves.
    if not 0 < s.age <= 2 * s.jump_span + 1:
        return
    power = steps_squared = volts_squared = 0.0
    smallest_step = np.inf
    for phase in range(3):
        load = _step(s, phase, 3)
        before, step, after = _step(s, phase, 2) - load, _step(s, phase, 1) - load, _step(s, phase, 0) - load
        if abs(step) > JUMP_RATIO * max(abs(before), abs(after)):
            s.jump = max(s.jump, abs(step) - max(abs(before), abs(after)))
        volts = prefault_at(s, phase, 0.0)
        power, steps_squared, volts_squared = power + volts * step, steps_squared + step**2, volts_squared + volts**2
        smallest_step = min(smallest_step, abs(step))
    in_phase = power > WAVE_COSINE * np.sqrt(steps_squared * volts_squared)
    if in_phase and smallest_step > HEALTHY_STEP_SHARE * np.sqrt(steps_squared):
        s.jump = 0.0


@inline
def _step(s: Increments, phase: int, age: int) -> float:
    """The change of a current over one span, which ended so many spans ago."""
    newer = s.unbroken.samples - age * s.jump_span
    return s.recent[phase * _RECENT + newer % _RECENT] - s.recent[phase * _RECENT + (newer - s.jump_span) % _RECENT]


@inline
def _subtract(s: Increments, end: Terminal, impedance: complex) -> None:
    s.period, newest = system_period(end), s.unbroken.samples
    for channel in range(6):
        value = end.volts[channel] if channel < 3 else end.amps[channel - 3]
        s.lines[channel * _DEPTH + (newest & _MASK)] = low_pass(s.filters[channel], value, newest == 1)
    # A slope belongs halfway between two samples, so the values are taken there too.
    for phase in range(3):
        volts, amps = increment_at(s, phase, 0.0), increment_at(s, 3 + phase, 0.0)
        slope = (amps - s.last_di[phase]) / end.step_rad
        s.dv[phase], s.di[phase] = (volts + s.last_dv[phase]) / 2, (amps + s.last_di[phase]) / 2
        s.drop[phase] = impedance.real * s.di[phase] + impedance.imag * slope
        s.last_dv[phase], s.last_di[phase] = volts, amps


@inline
def _filtered_at(s: Increments, channel: int, delay: float) -> float:
    at = s.unbroken.samples - int(delay)
    newer, older = s.lines[channel * _DEPTH + (at & _MASK)], s.lines[channel * _DEPTH + (at - 1 & _MASK)]
    return newer + (delay - int(delay)) * (older - newer)


@inline
def prefault_at(s: Increments, channel: int, delay: float) -> float:
    """What a channel would have read so many samples ago without the disturbance. The voltages are channels 0 to 2,
    and the currents 3 to 5."""
    return _filtered_at(s, channel, delay + s.period)


@inline
def increment_at(s: Increments, channel: int, delay: float) -> float:
    return _filtered_at(s, channel, delay) - prefault_at(s, channel, delay)

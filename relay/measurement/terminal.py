"""The measurement at one end of a three-phase circuit: its phasors and sequences, the system's rotation and
frequency, the voltage memory, and the pre-fault state.

Phasors hold peak values. The voltages must be connected so that the rated peak is 1; the currents' scale is free.
"""

import math

import numpy as np

from relay.dsp import fourier
from relay.dsp.fourier import DftDesign, PhasorWindow, dft, magnitude
from relay.dsp.symmetrical import sequences
from relay.dsp.timers import Counter, lasted
from relay.measurement.frequency import (
    AGREEING_PERIODS,
    FrequencyTracker,
    clarke_alpha,
    design_frequency,
    retune,
    track_frequency,
)
from relay.measurement.inputs import Input, Sample, is_bridged, read
from relay.measurement.selection import THREE_PHASE, faulted_loop, phases_above
from streams.jit import Array, Fixed, Measurement, array, inline, subroutine

LIVE_PU = 0.5
"""A voltage above this is a live line's, and shows the system's frequency and rotation."""
HIGHEST_PU = 1.3
"""No system's positive-sequence voltage stays above this."""
ROTATION_UNBALANCE = 0.3
"""The rotation is learnt from the first voltages that are less unbalanced than this."""
MEMORY_CYCLES = 2.0
"""The voltage memory's time constant: long enough to polarise a fault at the terminals, and short enough to follow a
swing."""
LOAD_CYCLES = 3.3
"""The time constant with which the pre-fault phasors follow the load. It is long beside a fault's rise."""
SLIP_CYCLES = 10.0
"""The time constant with which the memory's speed follows the system's. It averages the phasors' noise away."""
LOAD_CHANGE_SHARE = 0.08
"""A change of current within this share of the load, beyond the minimum current, is no disturbance."""
VOLTAGE_CHANGE_PU = 0.1
"""A larger change of voltage is a disturbance whatever the current does. Tap changers and switching do less."""
LONGEST_DISTURBANCE_CYCLES = 10
"""After this long, the state that a disturbance has left is taken as the new load."""
TRANSIENT_CYCLES = 5
"""For this long a disturbance's transient turns the phasors, so they do not show the system's frequency."""
STEADY_STATE_CYCLES = 3
"""A swing raises a new disturbance more often than this, unless it is too slow to matter."""
MAXIMUM_SLIP = 0.06
"""The share by which the system's frequency may differ from the filters' before the phasors stop showing it."""
TRACKED_PU = 0.2
"""The frequency is measured from voltages above this, which a CVT's ringing stays below."""
STEADY_SHARE = 0.003
"""A system's voltage changes by less than this in half a cycle, and an open line's ringing by more."""
FAR_OFF = 0.05
"""With filters that were off by more than this share, what has been remembered is of no use."""
FIRST_TUNING_CYCLES = 8
"""The frequency is first known within this long of a stream's start. The memories then start again."""
CONDUCTING_SHARE = 0.5
"""A pole conducts if it carries this share of the minimum current, so any current that can count as a fault's is seen
with a margin."""


class Terminal(Measurement):
    voltages: Array[Input] = array(3)
    currents: Array[Input] = array(3)
    minimum_current: Fixed[float]
    inverter_fed: Fixed[bool]
    # The filters: samples to a cycle, the angle of one sample, and the samples until they hold nothing older
    cycle: int
    step_rad: float
    settling: int
    voltage_filter: DftDesign
    current_filter: DftDesign
    frequency: FrequencyTracker
    half_cycle_voltage: float
    steady_voltage: Counter
    retuned: bool
    has_rating: bool
    above_rating: Counter
    # This sample's values, in the order listed, and whether the engine made them up across a gap
    volts: Array[float] = array(3)
    amps: Array[float] = array(3)
    bridged: bool
    # The phasors in the order of their rotation, and their sequences
    rotation_known: bool
    reversed: bool
    v: Array[complex] = array(3)
    i: Array[complex] = array(3)
    v0: complex
    v1: complex
    v2: complex
    i0: complex
    i1: complex
    i2: complex
    # The mean turn of V1 in one sample, and the system's period in samples that this gives
    turn: complex
    earlier_turns: Array[complex] = array(2)
    last_v1: complex
    period: float
    # Remembered phasors, which go on turning at the system's frequency
    memory: complex
    prefault_v0: complex
    prefault_v1: complex
    prefault_v2: complex
    prefault_i0: complex
    prefault_i1: complex
    prefault_i2: complex
    # Counts of samples: with valid phasors, in the steady state before any disturbance, and in that disturbance
    valid_samples: int
    steady_samples: int
    disturbance_age: int
    disturbed: bool
    windows: Array[PhasorWindow] = array(6)


def design_terminal(end: Terminal, cycle: float, minimum_current: float) -> None:
    """For a nominal cycle of so many samples. A smaller current, or change of current, than the minimum is ignored."""
    fourier.design(end.voltage_filter, cycle, 0)
    fourier.design(end.current_filter, cycle, fourier.lag_for(cycle))
    _set_cycle(end, cycle)
    design_frequency(end.frequency, cycle, TRACKED_PU)
    end.minimum_current = minimum_current


@subroutine
def measure(end: Terminal, sample: Sample, hold_prefault: bool) -> bool:
    """Take a sample, and say whether the phasors are valid. They are not for a cycle after a start or a gap.

    With `hold_prefault`, a lasting disturbance is not taken as the new load.
    """
    a, b, c = read(sample, end.voltages[0]), read(sample, end.voltages[1]), read(sample, end.voltages[2])
    if track_frequency(end.frequency, clarke_alpha(a, b, c)):
        _follow_frequency(end)
    return _measure(end, sample, hold_prefault)


@subroutine
def learn_rating(end: Terminal) -> None:
    """For an element that is given no rated voltage: take a voltage well above the present rating as the new one."""
    voltage = max(magnitude(end.v1), magnitude(end.v2))
    # Once there is a rating, a single wild sample must not replace it. That stays in the phasors for one cycle.
    if lasted(end.above_rating, voltage > HIGHEST_PU) <= (2 * end.cycle if end.has_rating else 0):
        return
    end.has_rating = True
    for k in range(3):
        end.voltages[k].gain /= voltage
        window = end.windows[k]
        for age in range(len(window.line)):
            window.line[age] /= voltage
        fourier.refill(end.voltage_filter, window.dft, window.line)
    end.valid_samples, end.rotation_known, end.reversed = 0, False, False


@subroutine
def measure_far_end(far: Terminal, near: Terminal, sample: Sample, hold_prefault: bool) -> bool:
    """As `measure`, with the filters tuned as the near end's are, so that the two ends' phasors can be compared."""
    if far.step_rad != near.step_rad:
        _retune(far, near.frequency.tuned_period)
    valid = _measure(far, sample, hold_prefault)
    # In a swing the ends' voltages differ in frequency. A through current's increments cancel only over one period.
    far.period = near.period
    return valid


@inline
def _set_cycle(end: Terminal, cycle: float) -> None:
    end.cycle, end.step_rad = round(cycle), 2 * math.pi / cycle
    end.settling = end.current_filter.taps + end.current_filter.lag


@inline
def _follow_frequency(end: Terminal) -> None:
    """Retune the filters, but not during a fault's first cycles, when its pre-fault phasors are in use. Filters that
    are far off make every state look like such a fault.

    A line that is open at both ends rings down at its own frequency. So with no current, the voltage must be steady.
    """
    voltage, last_voltage = magnitude(end.v1), end.half_cycle_voltage
    end.half_cycle_voltage = voltage
    steady = lasted(end.steady_voltage, abs(voltage - last_voltage) < STEADY_SHARE * voltage) >= AGREEING_PERIODS
    end.frequency.suspended = conducting_phases(end) == 0 and not steady
    in_transient = 0 < end.disturbance_age <= TRANSIENT_CYCLES * end.cycle and followed_steady_state(end)
    if not in_transient and retune(end.frequency):
        _retune(end, end.frequency.tuned_period)


@subroutine
def _retune(end: Terminal, cycle: float) -> None:
    far_off = abs(cycle * end.step_rad / (2 * math.pi) - 1) > FAR_OFF
    fourier.redesign(end.voltage_filter, cycle, 1)
    fourier.redesign(end.current_filter, cycle, 1)
    for k in range(6):
        fourier.refill(end.voltage_filter if k < 3 else end.current_filter, end.windows[k].dft, end.windows[k].line)
    _set_cycle(end, cycle)
    end.retuned = True
    if far_off:
        end.last_v1 = 0j
    if far_off and end.valid_samples < FIRST_TUNING_CYCLES * end.cycle:
        end.valid_samples = 0
    elif far_off:
        end.turn = end.earlier_turns[0] = end.earlier_turns[1] = end.voltage_filter.turn * magnitude(end.turn)


@subroutine
def _measure(end: Terminal, sample: Sample, hold_prefault: bool) -> bool:
    _filter(end, sample)
    if end.valid_samples:
        _turn_memories(end)
    if np.isnan((end.v0 + end.i0).real):
        end.last_v1 = 0j
        return False
    _learn_rotation(end)
    if end.valid_samples == 0:
        _start_memories(end)
    elif end.retuned:
        _rebase(end)
    end.retuned = False
    end.valid_samples += 1
    end.memory += (end.v1 - end.memory) / (MEMORY_CYCLES * end.cycle)
    # A wild sample would otherwise outweigh the true voltage for many cycles.
    end.memory *= HIGHEST_PU / max(magnitude(end.memory), HIGHEST_PU)
    _follow_load(end, hold_prefault)
    _keep_steady_turn(end)
    if end.disturbance_age == 0 or end.disturbance_age > TRANSIENT_CYCLES * end.cycle:
        _follow_slip(end)
    end.last_v1 = end.v1
    return True


@inline
def _filter(end: Terminal, sample: Sample) -> None:
    end.bridged = is_bridged(sample)
    for listed in range(3):
        phase = (3 - listed) % 3 if end.reversed else listed
        voltage, current = end.windows[listed], end.windows[3 + listed]
        end.volts[listed], end.amps[listed] = read(sample, end.voltages[listed]), read(sample, end.currents[listed])
        end.v[phase] = dft(end.voltage_filter, voltage.dft, voltage.line, end.volts[listed])
        end.i[phase] = dft(end.current_filter, current.dft, current.line, end.amps[listed])
    end.v0, end.v1, end.v2 = sequences(end.v[0], end.v[1], end.v[2])
    end.i0, end.i1, end.i2 = sequences(end.i[0], end.i[1], end.i[2])


@inline
def _learn_rotation(end: Terminal) -> None:
    """If the first healthy voltages rotate A-C-B, exchange B and C from then on."""
    if end.rotation_known:
        return
    positive, negative = magnitude(end.v1), magnitude(end.v2)
    unbalance = min(positive, negative) + magnitude(end.v0)
    end.rotation_known = max(positive, negative) > max(LIVE_PU, unbalance / ROTATION_UNBALANCE)
    if end.rotation_known and negative > positive:
        end.reversed, end.valid_samples = True, 0
        end.v[1], end.v[2], end.v1, end.v2 = end.v[2], end.v[1], end.v2, end.v1
        end.i[1], end.i[2], end.i1, end.i2 = end.i[2], end.i[1], end.i2, end.i1


@inline
def _start_memories(end: Terminal) -> None:
    # The turn starts at the filters' own, and so small that the first measured one outweighs it.
    end.turn = end.voltage_filter.turn * 1e-9
    end.last_v1, end.period = 0j, 0.0
    end.memory = end.v1
    _take_as_load(end)


@inline
def _rebase(end: Terminal) -> None:
    """Retuning turns the phasors a little. That is neither a disturbance nor a change of frequency.

    The pre-fault current keeps its distance from the present one, or a swing's many retunings would hide the swing.
    """
    if end.disturbance_age == 0:
        load_before = end.prefault_i1
        end.memory = end.v1
        _move_prefault(end, 1.0)
        if min(magnitude(end.v1), magnitude(end.last_v1)) > TRACKED_PU:
            retuning = end.v1 * (end.last_v1 * end.turn).conjugate()
            end.prefault_i1 = load_before * retuning * (1 / magnitude(retuning))
    end.last_v1 = 0j


@inline
def _turn_memories(end: Terminal) -> None:
    turn = end.turn * (1 / magnitude(end.turn))
    end.memory *= turn
    end.prefault_v0, end.prefault_i0 = end.prefault_v0 * turn, end.prefault_i0 * turn
    end.prefault_v1, end.prefault_i1 = end.prefault_v1 * turn, end.prefault_i1 * turn
    end.prefault_v2, end.prefault_i2 = end.prefault_v2 * turn, end.prefault_i2 * turn


@inline
def _move_prefault(end: Terminal, share: float) -> None:
    """Move the pre-fault phasors this share of the way to the present ones."""
    end.prefault_v0 += (end.v0 - end.prefault_v0) * share
    end.prefault_v1 += (end.v1 - end.prefault_v1) * share
    end.prefault_v2 += (end.v2 - end.prefault_v2) * share
    end.prefault_i0 += (end.i0 - end.prefault_i0) * share
    end.prefault_i1 += (end.i1 - end.prefault_i1) * share
    end.prefault_i2 += (end.i2 - end.prefault_i2) * share


@inline
def _take_as_load(end: Terminal) -> None:
    _move_prefault(end, 1.0)
    end.disturbance_age = end.steady_samples = 0


@inline
def _follow_load(end: Terminal, hold_prefault: bool) -> None:
    """The disturbance detector: |ΔI1| + |ΔI2| or |ΔV1| + |ΔV2| is above its level. It freezes the pre-fault phasors."""
    current_level = end.minimum_current + LOAD_CHANGE_SHARE * magnitude(end.prefault_i1)
    end.disturbed = current_change(end) > current_level or voltage_change(end) > VOLTAGE_CHANGE_PU
    is_over = not end.disturbed or end.disturbance_age > LONGEST_DISTURBANCE_CYCLES * end.cycle
    if has_settled(end) and is_over and not hold_prefault:
        _take_as_load(end)
    elif end.disturbance_age or end.disturbed:
        end.disturbance_age += 1
    else:
        end.steady_samples += 1
        _move_prefault(end, max(1 / end.valid_samples, 1 / (LOAD_CYCLES * end.cycle)))


@inline
def _keep_steady_turn(end: Terminal) -> None:
    """A disturbance turns V1 before it is detected. So it starts from the turn of a quarter to half a cycle before."""
    quarter = max(end.cycle // 4, 1)
    if end.disturbance_age == 1 and end.steady_samples > 2 * quarter:
        end.turn = end.earlier_turns[1]
    elif end.disturbance_age == 0 and end.steady_samples % quarter == 0:
        end.earlier_turns[1], end.earlier_turns[0] = end.earlier_turns[0], end.turn


@inline
def _follow_slip(end: Terminal) -> None:
    """Measure how far V1 turns in a sample. Without a voltage, the turn goes back to the filters' own."""
    if min(magnitude(end.v1), magnitude(end.last_v1)) > LIVE_PU:
        share = max(1 / end.valid_samples, 1 / (SLIP_CYCLES * end.cycle))
        end.turn += (end.v1 * end.last_v1.conjugate() - end.turn) * share
    elif magnitude(end.turn) < LIVE_PU**2:
        end.turn = end.voltage_filter.turn * magnitude(end.turn)
    slip = end.turn * end.voltage_filter.turn.conjugate()
    limit_rad = MAXIMUM_SLIP * end.step_rad
    end.period = 2 * math.pi / (end.step_rad + min(max(slip.imag / slip.real, -limit_rad), limit_rad))


@inline
def conducting_phases(end: Terminal) -> int:
    """A bit for each phase that carries current. The others' poles are open, or the line is unloaded."""
    level = CONDUCTING_SHARE * end.minimum_current
    return phases_above(magnitude(end.i[0]), magnitude(end.i[1]), magnitude(end.i[2]), level)


@inline
def system_period(end: Terminal) -> float:
    """Samples to a cycle of the system's own frequency."""
    return end.period or 2 * math.pi / end.step_rad


@inline
def voltage_change(end: Terminal) -> float:
    return magnitude(end.v1 - end.prefault_v1) + magnitude(end.v2 - end.prefault_v2)


@inline
def current_change(end: Terminal) -> float:
    return magnitude(end.i1 - end.prefault_i1) + magnitude(end.i2 - end.prefault_i2)


@inline
def has_settled(end: Terminal) -> bool:
    """Whether the filters hold nothing from before the disturbance."""
    return end.disturbance_age > end.settling


@inline
def followed_steady_state(end: Terminal) -> bool:
    """Whether a steady state came before this disturbance: for long enough, or else ever since the stream began."""
    since_start = end.valid_samples - end.disturbance_age - 1
    return end.steady_samples >= max(min(STEADY_STATE_CYCLES * end.cycle, since_start), end.cycle // 2)


@subroutine
def selected_loop(end: Terminal) -> int:
    """The disturbance's loop, in the order of the rotation. Without a disturbance it is THREE_PHASE."""
    if end.disturbance_age == 0:
        return THREE_PHASE
    volts = end.v0 - end.prefault_v0, end.v1 - end.prefault_v1, end.v2 - end.prefault_v2
    amps = end.i0 - end.prefault_i0, end.i1 - end.prefault_i1, end.i2 - end.prefault_i2
    return faulted_loop(volts, volts if end.inverter_fed else amps)


@inline
def as_listed(end: Terminal, phases: int) -> int:
    """Phases' bits in the order of the rotation, as the settings list them."""
    return (phases & 0b001) | (phases & 0b010) << 1 | (phases & 0b100) >> 1 if end.reversed else phases

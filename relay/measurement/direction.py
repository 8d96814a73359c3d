"""The direction of a fault (32), from the present phasors.

An unbalanced fault is the only source of the negative and the zero sequence. So the sequence's impedance,

    z = Re(V·(I∠characteristic angle)*) / |I|²

is minus the source's for a fault ahead, and at least the line's for a fault behind. A threshold between the two tells
them apart for as long as the fault lasts. A balanced fault is compared with the remembered positive-sequence voltage.
"""

from relay.dsp.fourier import magnitude
from relay.dsp.timers import Counter, lasted
from relay.measurement.terminal import Terminal
from streams.jit import Measurement, Setting, inline, subroutine

FORWARD, UNKNOWN, REVERSE = 1, 0, -1

STANDING_PU = 0.01
"""The VTs' errors and the system's own unbalance leave up to this much negative or zero sequence."""
NOISE_PU = 0.002
"""A change of voltage is free of those errors, so it need only exceed this noise."""
COLLAPSED_PU = 0.2
"""An unbalanced fault leaves a third of the positive-sequence voltage or more. With less than this the fault is
balanced, and the other sequences are a saturated CT's."""
SOUND_MEMORY_PU = 0.15
"""A smaller voltage may be mostly an arc's, whose angle the far end's current sets."""
FADED_COSINE = 0.7
"""cos 45°. Such a voltage counts only if it is this near to the line's drop, which an arc's is not."""
MINIMUM_MEMORY_PU = 0.03
"""A remembered voltage below this is noise."""
BOUNDARY_COSINE = 0.05
"""cos 87°. Nearer than this to the boundary between the directions, neither is declared."""
CONFIRM_CYCLES = 0.5
"""A direction must hold for this long, which rides through the phasors' swing when a fault starts or is cleared."""


class Thresholds(Setting):
    """In primary ohms: a sequence's impedance is forward below the first, and reverse above the second."""

    forward: float
    reverse: float
    # A positive impedance counts with this share of its part along the characteristic, and the rest of its magnitude
    along_share: float


class DirectionSetting(Setting):
    characteristic: complex
    negative: Thresholds
    zero: Thresholds
    # A sequence's current polarises only if it exceeds this share of the positive sequence
    restraint: float


class Direction(Measurement):
    setting: DirectionSetting
    ahead: Counter
    behind: Counter
    confirmed: int


@inline
def by_negative_sequence(setting: DirectionSetting, end: Terminal) -> int:
    return _by_sequence(setting, setting.negative, end, end.v2, end.i2, end.prefault_v2, end.prefault_i2)


@inline
def by_zero_sequence(setting: DirectionSetting, end: Terminal) -> int:
    """A parallel circuit induces a zero sequence too, so ask this only where the negative sequence has no answer."""
    return _by_sequence(setting, setting.zero, end, end.v0, end.i0, end.prefault_v0, end.prefault_i0)


@subroutine
def _by_sequence(
    setting: DirectionSetting,
    thresholds: Thresholds,
    end: Terminal,
    voltage: complex,
    current: complex,
    prefault_voltage: complex,
    prefault_current: complex,
) -> int:
    """forward = z < the forward threshold, and reverse = z > the reverse one, each by more than the voltage's error."""
    amps = magnitude(current)
    if amps < max(end.minimum_current / 2, setting.restraint * magnitude(end.i1)) or magnitude(end.v1) < COLLAPSED_PU:
        return UNKNOWN
    error = BOUNDARY_COSINE * magnitude(voltage)
    if magnitude(voltage) < STANDING_PU:
        is_new = end.disturbance_age > 0 and magnitude(current - prefault_current) > amps / 2
        voltage, error = (voltage - prefault_voltage, NOISE_PU) if is_new else (voltage, STANDING_PU)
    along = (voltage * (current * setting.characteristic).conjugate()).real / amps
    volts_per_ohm = amps * abs(end.voltages[0].gain / end.currents[0].gain)
    # A large impedance at a wide angle has a small z too, so a positive z is weighed with the whole magnitude.
    weighed = thresholds.along_share * along + (1 - thresholds.along_share) * magnitude(voltage)
    if (along if along < 0 else weighed) < thresholds.forward * volts_per_ohm - error:
        return FORWARD
    return REVERSE if along > thresholds.reverse * volts_per_ohm + error else UNKNOWN


@subroutine
def by_memory(setting: DirectionSetting, end: Terminal, before: int) -> int:
    """The sign of the torque Re(V1mem·(I1∠characteristic angle)*). As the memory fades at a close fault, the direction
    found `before` stays."""
    volts, amps = magnitude(end.memory), magnitude(end.i1)
    if amps < end.minimum_current:
        return UNKNOWN
    torque = (end.memory * (end.i1 * setting.characteristic).conjugate()).real
    faded = volts < SOUND_MEMORY_PU
    if volts < MINIMUM_MEMORY_PU or abs(torque) < (FADED_COSINE if faded else BOUNDARY_COSINE) * volts * amps:
        return before if faded else UNKNOWN
    return FORWARD if torque > 0 else REVERSE


@inline
def confirm(direction: Direction, found: int, cycle: int) -> int:
    """The direction that has been found for CONFIRM_CYCLES in a row, or else UNKNOWN."""
    ahead, behind = lasted(direction.ahead, found == FORWARD), lasted(direction.behind, found == REVERSE)
    direction.confirmed = found if max(ahead, behind) > CONFIRM_CYCLES * cycle else UNKNOWN
    return direction.confirmed

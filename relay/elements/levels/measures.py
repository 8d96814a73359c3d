"""The level that each kind of element compares with its stages. NumPy's minimum and maximum pass a NaN on."""

import numpy as np

from relay.dsp.fourier import magnitude
from relay.elements.levels import meters
from relay.elements.levels.meters import TRACKED_PU, Readings, read_flag, read_phasor, read_rms, read_sequences
from relay.elements.logic import logic
from relay.elements.stages import InputLevel, Stages, time_level
from relay.measurement.inputs import Sample, read
from relay.measurement.selection import BALANCED_SHARE
from streams.jit import Fields, Fixed, Measured, inline

PHASE, RESIDUAL, NEGATIVE, ZERO = range(4)


@logic(InputLevel)
def largest(s: InputLevel, sample: Sample) -> int:
    level = 0.0
    for channel in s.inputs.channels[: s.inputs.number]:
        level = np.maximum(level, abs(read(sample, channel)))
    return time_level(s.stages, level)


class RmsLevel(Fields):
    readings: Readings
    takes_lowest: Fixed[bool]
    stages: Stages


@logic(RmsLevel)
def rms(s: RmsLevel, sample: Sample) -> int:
    """The highest of three RMS values, or the lowest."""
    magnitudes = s.stages.magnitudes
    for phase in range(3):
        magnitudes[phase] = read_rms(sample, s.readings, phase)
    s.stages.off_nominal = read_flag(sample, s.readings, meters.OFF_NOMINAL)
    if s.takes_lowest:
        return time_level(s.stages, np.minimum(np.minimum(magnitudes[0], magnitudes[1]), magnitudes[2]))
    return time_level(s.stages, np.maximum(np.maximum(magnitudes[0], magnitudes[1]), magnitudes[2]))


@logic(RmsLevel)
def flux(s: RmsLevel, sample: Sample) -> int:
    """The RMS of all three voltages together, over the frequency. Their ripples cancel where the filters can't follow
    a low frequency, as when a generator starts."""
    squares = 0.0
    for phase in range(3):
        squares += read_rms(sample, s.readings, phase) ** 2
    volts, period = np.sqrt(squares / 3), sample[s.readings.first_column + meters.PERIOD]
    s.stages.off_nominal = read_flag(sample, s.readings, meters.OFF_NOMINAL)
    is_unmeasured = period == 0 and volts > TRACKED_PU
    return time_level(s.stages, np.nan if is_unmeasured else volts * period)


class FundamentalLevel(Fields):
    readings: Readings
    quantity: Fixed[int]
    # 1 for A-B-C, −1 for A-C-B, and 0 until the first phasors have shown it
    rotation: Measured[int]
    stages: Stages


@logic(FundamentalLevel)
def fundamental(s: FundamentalLevel, sample: Sample) -> int:
    """The RMS of the largest phase's fundamental, or of another `quantity`."""
    level = _largest_phase(s, sample) if s.quantity == PHASE else _sequence(s, sample)
    s.stages.off_nominal = read_flag(sample, s.readings, meters.OFF_NOMINAL)
    return time_level(s.stages, 0.0 if read_flag(sample, s.readings, meters.FREQUENCY_BLOCKED) else level)


@inline
def _largest_phase(s: FundamentalLevel, sample: Sample) -> float:
    level = 0.0
    for phase in range(s.readings.phase_count):
        s.stages.magnitudes[phase] = magnitude(read_phasor(sample, s.readings, phase))
        level = np.maximum(level, s.stages.magnitudes[phase])
    return level


@inline
def _sequence(s: FundamentalLevel, sample: Sample) -> float:
    """The residual, the zero or the negative sequence. Balanced phases that rotate A-C-B when the stream starts
    are taken as the system's own rotation."""
    zero, positive, negative = read_sequences(sample, s.readings)
    if s.rotation == 0 and not np.isnan(zero.real):
        others = magnitude(positive) + magnitude(zero)
        # TRACKED_PU keeps noise on a dead circuit from deciding.
        s.rotation = -1 if others < BALANCED_SHARE * (magnitude(negative) - TRACKED_PU) else 1
    if s.quantity != NEGATIVE:
        return magnitude(3 * zero if s.quantity == RESIDUAL else zero)
    return magnitude(negative if s.rotation > 0 else positive)

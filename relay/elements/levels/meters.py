"""Measurements that level elements share. Each runs once for a set of channels, however many elements read it.

A meter adds its readings to each sample as further channels, in the units of its inputs. Its filters follow the
system's frequency, which it measures from its first input, or from the first three. The rating sets how small a signal
that is measured from, so only elements of the same rating share a meter, and none can disturb another.
"""

from collections.abc import Sequence

import numpy as np

from relay.dsp import filters, fourier
from relay.dsp.filters import CycleMean
from relay.dsp.fourier import Fundamental
from relay.dsp.symmetrical import sequences
from relay.elements.base import Wiring
from relay.elements.logic import logic
from relay.measurement.frequency import FrequencyTracker, clarke_alpha, design_frequency, retune, track_frequency
from relay.measurement.inputs import Input, Sample, read
from streams.jit import Array, Measurement, Setting, array, inline

TRACKED_PU = 0.1
"""The frequency is measured from a signal whose peak is above this share of the rating, which noise is not."""

LOWEST_RATED_V = 50.0
"""What stands for the rating of voltages whose element has none. It is below any VT's secondary."""

OFF_NOMINAL, FREQUENCY_BLOCKED, PERIOD, FIRST_PHASE = range(4)
"""The order of a meter's readings: two flags about the frequency, the period in per unit or 0, and the phases."""


class MeterSetting(Setting):
    phase_count: int
    # Whether a second set of inputs is subtracted from the first, or each phase's successor from that phase
    subtracts_second: bool
    between_lines: bool
    inputs: Array[Input] = array(6)
    first_column: int


class Readings(Setting):
    """Where an element finds a meter's readings, and the gain that makes them per unit."""

    first_column: int
    phase_count: int
    gain: float


class Circuit(Setting):
    """Voltages and currents from one meter. Their filters are tuned alike, so the angle between them is exact."""

    voltages: Readings
    currents: Readings


class PhasorMeter(Measurement):
    setting: MeterSetting
    frequency: FrequencyTracker
    phasors: Array[Fundamental] = array(6)


class RmsMeter(Measurement):
    setting: MeterSetting
    frequency: FrequencyTracker
    means: Array[CycleMean] = array(3)


@logic(PhasorMeter)
def phasor_meter(meter: PhasorMeter, sample: Sample) -> int:
    """Gives each phase's RMS phasor, without its decaying offset, as a real and an imaginary part."""
    setting = meter.setting
    retuned = _follow_frequency(meter.frequency, setting, sample)
    for phase in range(setting.phase_count):
        if retuned:
            fourier.retune_fundamental(meter.phasors[phase], meter.frequency.tuned_period)
        phasor = fourier.fundamental(meter.phasors[phase], _value(setting, sample, phase))
        column = setting.first_column + FIRST_PHASE + 2 * phase
        sample[column], sample[column + 1] = phasor.real, phasor.imag
    return 0


@logic(RmsMeter)
def rms_meter(meter: RmsMeter, sample: Sample) -> int:
    """Gives the true RMS of each of three phases."""
    setting = meter.setting
    retuned = _follow_frequency(meter.frequency, setting, sample)
    for phase in range(3):
        if retuned:
            filters.retune_mean(meter.means[phase], meter.frequency.tuned_period)
        rms = filters.cycle_rms(meter.means[phase], _value(setting, sample, phase))
        sample[setting.first_column + FIRST_PHASE + phase] = rms
    return 0


@inline
def _follow_frequency(frequency: FrequencyTracker, setting: MeterSetting, sample: Sample) -> bool:
    """Give the readings of the frequency, and say whether the filters must be retuned now."""
    signal = read(sample, setting.inputs[0])
    if setting.phase_count >= 3:
        signal = clarke_alpha(signal, read(sample, setting.inputs[1]), read(sample, setting.inputs[2]))
    measured = track_frequency(frequency, signal)
    sample[setting.first_column + OFF_NOMINAL] = frequency.out_of_range
    sample[setting.first_column + FREQUENCY_BLOCKED] = frequency.blocked
    sample[setting.first_column + PERIOD] = frequency.period / frequency.nominal_period
    return measured and retune(frequency)


@inline
def _value(setting: MeterSetting, sample: Sample, phase: int) -> float:
    value = read(sample, setting.inputs[phase])
    if setting.subtracts_second:
        return value - read(sample, setting.inputs[setting.phase_count + phase])
    if setting.between_lines:
        return value - read(sample, setting.inputs[(phase + 1) % 3])
    return value


@inline
def read_flag(sample: Sample, readings: Readings, flag: int) -> bool:
    return bool(sample[readings.first_column + flag] != 0)


@inline
def read_phasor(sample: Sample, readings: Readings, phase: int) -> complex:
    column = readings.first_column + FIRST_PHASE + 2 * phase
    return complex(sample[column] * readings.gain, sample[column + 1] * readings.gain)


@inline
def read_sequences(sample: Sample, readings: Readings) -> tuple[complex, complex, complex]:
    """Zero, positive and negative, if the phases rotate A-B-C."""
    a, b, c = read_phasor(sample, readings, 0), read_phasor(sample, readings, 1), read_phasor(sample, readings, 2)
    return sequences(a, b, c)


@inline
def squared(phasor: complex) -> float:
    """The square of its magnitude, which is quicker to compare."""
    return phasor.real * phasor.real + phasor.imag * phasor.imag


@inline
def read_rms(sample: Sample, readings: Readings, phase: int) -> float:
    return np.float64(sample[readings.first_column + FIRST_PHASE + phase] * readings.gain)


def connect_phasors(
    readings: Readings, wiring: Wiring, channels: Sequence[str], rating: float, subtracted: Sequence[str] = ()
) -> None:
    """Have `readings` give these channels' phasors in per unit, less those of a second set if there is one."""
    inputs, variant = [*channels, *subtracted], (rating, len(subtracted))
    meter, column, is_new = wiring.share(phasor_meter, inputs, FIRST_PHASE + 2 * len(channels), variant)
    if is_new:
        meter.setting.subtracts_second = bool(subtracted)
        for phasor in meter.phasors:
            fourier.design_fundamental(phasor, wiring.cycle, offset_removal=True)
        design_frequency(meter.frequency, wiring.cycle, TRACKED_PU * rating)
    wiring.connect(meter.setting.inputs, inputs)
    _place(readings, meter.setting, column, len(channels), rating)


def connect_circuit(
    circuit: Circuit, wiring: Wiring, voltages: Sequence[str], currents: Sequence[str], rating_a: float = 1.0
) -> None:
    """The voltages are read in volts, and the currents in units of their rating. One meter takes them all, and its
    readings are then divided between the two."""
    connect_phasors(circuit.voltages, wiring, [*voltages, *currents], LOWEST_RATED_V)
    circuit.voltages.phase_count, circuit.voltages.gain = len(voltages), 1.0
    circuit.currents.first_column = circuit.voltages.first_column + 2 * len(voltages)
    circuit.currents.phase_count, circuit.currents.gain = len(currents), 1 / rating_a


def connect_rms(readings: Readings, wiring: Wiring, phases: Sequence[str], rating: float, between_lines: bool) -> None:
    meter, column, is_new = wiring.share(rms_meter, phases, FIRST_PHASE + 3, (rating, between_lines))
    if is_new:
        meter.setting.between_lines = between_lines
        for mean in meter.means:
            filters.design_mean(mean, wiring.cycle)
        design_frequency(meter.frequency, wiring.cycle, TRACKED_PU * rating)
    wiring.connect(meter.setting.inputs, phases)
    _place(readings, meter.setting, column, 3, rating)


def _place(readings: Readings, meter: MeterSetting, column: int, phases: int, rating: float) -> None:
    """Tell the meter where to write, and the element where to read."""
    meter.first_column = readings.first_column = column
    meter.phase_count = readings.phase_count = phases
    readings.gain = 1 / rating

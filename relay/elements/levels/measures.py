"""What the level elements measure. NumPy's minimum and maximum are used since they pass a NaN on."""

import numpy as np

from relay.dsp import fourier
from relay.dsp.filters import MEAN, cycle_rms, retune_mean
from relay.dsp.symmetrical import sequences
from relay.elements.base import Wiring
from relay.elements.logic import logic
from relay.elements.stages import STAGED, time_level
from relay.measurement.frequency import FREQUENCY, clarke_alpha, design_frequency, retune, track_frequency
from relay.measurement.inputs import Sample, read
from relay.measurement.selection import BALANCED_SHARE
from streams.jit import State, inline

TRACKED_PU = 0.1
"""The frequency is measured from a signal whose peak is above this, which noise is not."""
PHASE, RESIDUAL, NEGATIVE = range(3)


@logic(**STAGED)
def largest(s: State, sample: Sample) -> int:
    level = 0.0
    for k in range(s.input_count):
        level = np.maximum(level, abs(read(sample, s.inputs[k])))
    return time_level(s, level)


@inline
def _retuned(s: State, sample: Sample) -> bool:
    """Track the frequency of the first one or three inputs, and say whether the filters must follow it now."""
    signal = read(sample, s.inputs[0])
    if s.phase_count == 3:
        signal = clarke_alpha(signal, read(sample, s.inputs[1]), read(sample, s.inputs[2]))
    measured = track_frequency(s.frequency, signal)
    s.off_nominal = s.frequency.out_of_range
    return measured and retune(s.frequency)


@logic(**STAGED, phase_count=int, between_lines=bool, frequency=FREQUENCY, means=(MEAN, 3))
def rms(s: State, sample: Sample) -> int:
    """The largest RMS of three phases, or with `between_lines` the lowest between two of them."""
    if _retuned(s, sample):
        for mean in s.means:
            retune_mean(mean, s.frequency.tuned_period)
    for k in range(3):
        value = read(sample, s.inputs[k])
        if s.between_lines:
            value -= read(sample, s.inputs[(k + 1) % 3])
        s.magnitudes[k] = cycle_rms(s.means[k], value)
    a, b, c = s.magnitudes[0], s.magnitudes[1], s.magnitudes[2]
    return time_level(s, np.minimum(np.minimum(a, b), c) if s.between_lines else np.maximum(np.maximum(a, b), c))


@logic(
    **STAGED,
    phase_count=int,
    quantity=int,
    rotation=int,
    values=(complex, 3),
    frequency=FREQUENCY,
    phasors=(fourier.FUNDAMENTAL, 3),
)
def fundamental(s: State, sample: Sample) -> int:
    """The RMS of the largest phase, or of another `quantity`. Where a second set of inputs follows the first, that of
    their difference."""
    retuned, level = _retuned(s, sample), 0.0
    for k in range(s.phase_count):
        if retuned:
            fourier.retune_fundamental(s.phasors[k], s.frequency.tuned_period)
        value = read(sample, s.inputs[k])
        if s.input_count > s.phase_count:
            value -= read(sample, s.inputs[s.phase_count + k])
        s.values[k] = fourier.fundamental(s.phasors[k], value)
        s.magnitudes[k] = fourier.magnitude(s.values[k])
        level = np.maximum(level, s.magnitudes[k])
    if s.quantity != PHASE and not np.isnan(level):
        level = _sequence_current(s)
    return time_level(s, 0.0 if s.frequency.blocked else level)


@inline
def _sequence_current(s: State) -> float:
    """3I0 or I2. Balanced currents that rotate A-C-B when the stream starts are taken as the system's own rotation."""
    zero, positive, negative = sequences(s.values[0], s.values[1], s.values[2])
    if s.rotation == 0:
        others = fourier.magnitude(positive) + fourier.magnitude(zero)
        s.rotation = -1 if others < BALANCED_SHARE * (fourier.magnitude(negative) - TRACKED_PU) else 1
    return fourier.magnitude(3 * zero if s.quantity == RESIDUAL else negative if s.rotation > 0 else positive)


def design_fundamental(s: State, wiring: Wiring, phases: int) -> None:
    s.phase_count = phases
    design_frequency(s.frequency, wiring.cycle, TRACKED_PU)
    for phasor in s.phasors[:phases]:
        fourier.design_fundamental(phasor, wiring.cycle, offset_removal=True)

"""What the level elements measure. NumPy's minimum and maximum are used since they pass a NaN on."""

import numpy as np

from relay.dsp import fourier
from relay.dsp.filters import MEAN, cycle_rms
from relay.elements.logic import logic
from relay.elements.stages import STAGED, time_level
from relay.measurement.inputs import Sample, read
from streams.jit import State


@logic(**STAGED)
def largest(s: State, sample: Sample) -> int:
    level = 0.0
    for k in range(s.input_count):
        level = np.maximum(level, abs(read(sample, s.inputs[k])))
    return time_level(s, level)


@logic(**STAGED, means=(MEAN, 3))
def largest_rms(s: State, sample: Sample) -> int:
    level = 0.0
    for k in range(3):
        s.magnitudes[k] = cycle_rms(s.means[k], read(sample, s.inputs[k]))
        level = np.maximum(level, s.magnitudes[k])
    return time_level(s, level)


@logic(**STAGED, means=(MEAN, 3))
def lowest_line_rms(s: State, sample: Sample) -> int:
    level = np.inf
    for k in range(3):
        between_lines = read(sample, s.inputs[k]) - read(sample, s.inputs[k + 1 if k < 2 else 0])
        level = np.minimum(level, cycle_rms(s.means[k], between_lines))
    return time_level(s, level)


@logic(**STAGED, phase_count=int, phasors=(fourier.FUNDAMENTAL, 3))
def fundamental(s: State, sample: Sample) -> int:
    """The largest phase's RMS. Where a second set of inputs follows the first, that of their difference."""
    level = 0.0
    for k in range(s.phase_count):
        value = read(sample, s.inputs[k])
        if s.input_count > s.phase_count:
            value -= read(sample, s.inputs[s.phase_count + k])
        s.magnitudes[k] = fourier.magnitude(fourier.fundamental(s.phasors[k], value))
        level = np.maximum(level, s.magnitudes[k])
    return time_level(s, level)

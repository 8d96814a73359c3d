"""What the protections of a pole's valves measure. NumPy's minimum and maximum are used since they pass a NaN on."""

import numpy as np

from relay.dsp.filters import BandPass, CycleMean, band_pass, cycle_rms, design_band, retune_mean
from relay.dsp.fourier import MAXIMUM_CYCLE
from relay.elements.logic import logic
from relay.elements.stages import InputLevel, Inputs, time_level
from relay.measurement.frequency import FrequencyTracker, retune, track_frequency
from relay.measurement.inputs import Sample, read
from streams.jit import Fixed, inline

_STAR, _DELTA, _DC = 0, 3, 6
"""Where each bridge's three inputs begin, and the DC currents'."""
BAND_QUALITY = 4.0
"""Narrow enough to pass only a sixth of the neighbouring harmonic, and wide enough to settle in a few cycles."""
_CLIP_PU = 3.0
"""A misfire stays within this, and a wild sample beyond it would ring in the band-pass for long enough to trip."""


@inline
def _bridge(inputs: Inputs, sample: Sample, at: int) -> float:
    """A bridge's DC-equivalent current."""
    a, b, c = (
        read(sample, inputs.channels[at]),
        read(sample, inputs.channels[at + 1]),
        read(sample, inputs.channels[at + 2]),
    )
    return (abs(a) + abs(b) + abs(c)) / 2


@inline
def _dc_current(inputs: Inputs, sample: Sample) -> float:
    smallest = np.inf
    for k in range(_DC, inputs.number):
        smallest = np.minimum(smallest, abs(read(sample, inputs.channels[k])))
    return smallest


@logic(InputLevel)
def bridge_over_dc(s: InputLevel, sample: Sample) -> int:
    """With no DC current among the inputs, the larger bridge's own."""
    larger = np.maximum(_bridge(s.inputs, sample, _STAR), _bridge(s.inputs, sample, _DELTA))
    return time_level(s.stages, larger - (_dc_current(s.inputs, sample) if s.inputs.number > _DC else 0.0))


@logic(InputLevel)
def dc_over_bridge(s: InputLevel, sample: Sample) -> int:
    smaller = np.minimum(_bridge(s.inputs, sample, _STAR), _bridge(s.inputs, sample, _DELTA))
    return time_level(s.stages, _dc_current(s.inputs, sample) - smaller)


class DeviationState(InputLevel):
    centre: Fixed[float]


@logic(DeviationState)
def deviation(s: DeviationState, sample: Sample) -> int:
    """Time the first input's deviation from the second input or, with only one input, from a fixed centre."""
    reference = read(sample, s.inputs.channels[1]) if s.inputs.number > 1 else s.centre
    return time_level(s.stages, abs(read(sample, s.inputs.channels[0]) - reference))


class HarmonicState(InputLevel):
    order: Fixed[int]
    band: BandPass
    window: CycleMean
    frequency: FrequencyTracker


@logic(HarmonicState)
def harmonic(s: HarmonicState, sample: Sample) -> int:
    """The DC side has no AC wave to follow, so the filter follows the frequency of what it lets through."""
    value = np.minimum(np.maximum(read(sample, s.inputs.channels[0]), -_CLIP_PU), _CLIP_PU)
    filtered = band_pass(s.band, value)
    if track_frequency(s.frequency, filtered) and retune(s.frequency):
        design_band(s.band, s.frequency.tuned_period, BAND_QUALITY)
        retune_mean(s.window, min(s.order * s.frequency.tuned_period, MAXIMUM_CYCLE))
    return time_level(s.stages, cycle_rms(s.window, filtered))

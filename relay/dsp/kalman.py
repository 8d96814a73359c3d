"""A Kalman estimator of a phasor, for the first cycles after a fault."""

import math

import numpy as np
from numpy.typing import ArrayLike

from relay.dsp.arrays import samples_a_cycle, signal
from streams.block import Spectra
from streams.errors import InputError
from streams.jit import States, solver

_WHITE_SHARE = 0.02
"""This share of the noise's variance is taken to be white."""
_FLOOR = 1e-8
"""The noise's variance never falls below this share of the phasor's."""


@solver
def _filter(x: States, p: States, model: States, values: States, phasors: States) -> None:
    """The state is the phasor's two parts and the noise. `model` ends in the noise's variance now."""
    cos, sin, keep, fading, floor = model[:5]
    move, seen = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, keep]]), np.array([1.0, 0, 1])
    for n in range(len(values)):
        if np.isfinite(values[n]):
            gain = p @ seen / (seen @ p @ seen + _WHITE_SHARE * model[5] + floor)
            x += gain * (values[n] - seen @ x)
            p -= np.outer(gain, seen @ p)
        phasors[n] = complex(x[0], x[1])
        x[:], p[:] = move @ x, move @ p @ move.T
        p[2, 2] += model[5] * max(fading - keep**2, 0)
        model[5] *= fading


class Kalman:
    """Call it with the samples from a fault's inception on. It gives RMS phasors, as `Dft` does, from the first sample.

    The noise is a Markov process of this initial `variance`, which fades over `variance_s` and forgets over
    `correlation_s`: the three figures that `relay study noise` fits. `peak` is about what the fundamental may be.
    """

    def __init__(
        self, rate_hz: float, frequency_hz: float, variance: float, variance_s: float, correlation_s: float, peak: float
    ) -> None:
        if not min(variance, variance_s, correlation_s, peak) > 0:
            raise InputError("the variance, its two time constants and the peak must be above 0")
        step = 2 * math.pi / samples_a_cycle(rate_hz, frequency_hz)
        keep, fading = (math.exp(-1 / (rate_hz * seconds)) for seconds in (correlation_s, variance_s))
        self._model = np.array([math.cos(step), math.sin(step), keep, fading, _FLOOR * peak**2, variance])
        self._state, self._covariance = np.zeros(3), np.diag([peak**2, peak**2, variance]).astype(float)

    def __call__(self, values: ArrayLike) -> Spectra:
        samples = signal(values)
        phasors = np.empty(len(samples), complex)
        _filter(self._state, self._covariance, self._model, samples, phasors)
        phasors *= math.sqrt(0.5)
        return phasors

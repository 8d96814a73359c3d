"""The blocks for whole arrays. Each gives a value for every sample, and keeps its state between calls."""

import math

import numpy as np
from numpy.typing import ArrayLike

from relay.dsp.fourier import SlidingDft
from relay.dsp.wavelet import Detail, d1
from streams.block import Floats, Spectra
from streams.errors import InputError
from streams.jit import States, kernel

_SHORTEST_CYCLE = 4
_LONGEST_CYCLE = 1 << 24


def signal(values: ArrayLike) -> Floats:
    if np.ndim(values) != 1 or np.iscomplexobj(values):
        raise InputError(f"give one real signal as a 1-D array, not one of shape {np.shape(values)}")
    return np.array(values, float)


def samples_a_cycle(rate_hz: float, frequency_hz: float) -> float:
    if not (frequency_hz > 0 and _SHORTEST_CYCLE <= rate_hz / frequency_hz <= _LONGEST_CYCLE):
        raise InputError(
            f"a cycle must hold from {_SHORTEST_CYCLE} to {_LONGEST_CYCLE:,} samples; check the two frequencies"
        )
    return rate_hz / frequency_hz


@kernel
def _d1_block(states: States, values: States) -> None:
    for n in range(len(values)):
        values[n] = d1(states[0], values[n])


class Db2D1:
    """The first detail of the Db2 wavelet transform: the convolution with PyWavelets' `dec_hi`."""

    def __init__(self) -> None:
        self._states = np.zeros(1, Detail)

    def __call__(self, values: ArrayLike) -> Floats:
        details = signal(values)
        _d1_block(self._states, details)
        return details


class Dft:
    """The full-cycle DFT: an RMS phasor that turns with the signal, whose fundamental is √2 times its real part.

    It is NaN until a whole cycle has passed, at the start and after a missing sample.
    """

    _lag = 0

    def __init__(self, rate_hz: float, frequency_hz: float) -> None:
        self._dft = SlidingDft(samples_a_cycle(rate_hz, frequency_hz), self._lag)

    def __call__(self, values: ArrayLike) -> Spectra:
        return np.asarray(self._dft(signal(values)) / math.sqrt(2), complex)


class OffsetRemovalDft(Dft):
    """A full-cycle DFT that removes a decaying offset, whatever its time constant. It needs one sample more than a
    cycle."""

    _lag = 1

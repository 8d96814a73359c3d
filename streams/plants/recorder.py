"""The recorder that watches a simulated plant: its rate, anti-alias filter and noise."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streams.block import Floats, Record, Samples, Spectra
from streams.config import Model
from streams.errors import InputError
from streams.jit import kernel

Complexes = NDArray[np.complexfloating[Any, Any]]
Signal = Callable[[int, int], Floats]

MAX_STEPS = 5_000_000
_PAGE = 4096
_PAGE_VALUES = 64 * _PAGE
"""Noise is made in pages of so many samples, which are shorter if they would hold more than so many values."""


class Recorder(Model):
    rate_hz: float = Field(ge=100, le=2e7)
    """Samples a second."""
    duration_s: float = Field(gt=0, le=1e6)
    """Length of the record."""
    filter: Literal["butterworth", "bessel", "none"] = "butterworth"
    """The anti-alias filter."""
    filter_order: int = Field(2, ge=1, le=8)
    """The filter's number of poles."""
    cutoff_pu: float = Field(0.4, ge=0.02, le=1)
    """The filter's -3 dB frequency, as a share of the rate."""
    voltage_noise_pu: float = Field(0.0005, ge=0, le=1)
    """RMS white noise on voltages, as a share of the rated value."""
    current_noise_pu: float = Field(0.002, ge=0, le=1)
    """RMS white noise on currents, as a share of the rated value."""
    seed: int = Field(1, ge=0)
    """The same seed gives the same noise."""

    @property
    def samples(self) -> int:
        return max(round(self.duration_s * self.rate_hz), 2)

    def poles(self) -> Complexes:
        """The filter's poles in rad/s."""
        order = 0 if self.filter == "none" else self.filter_order
        if self.filter == "bessel":
            from scipy.signal import besselap

            unit = np.asarray(besselap(order, "mag")[1], complex)
        else:
            unit = np.exp(1j * np.pi * (0.5 + (np.arange(order) + 0.5) / max(order, 1)))
        return np.asarray(unit * 2 * np.pi * self.cutoff_pu * self.rate_hz)

    def response(self, s: Complexes) -> Complexes:
        result = np.ones_like(s)
        for pole in self.poles():
            result *= pole / (pole - s)
        return result

    def fine_times(self, least_rate_hz: float) -> tuple[int, Floats]:
        """The times at which a switching plant is solved, and how many of them fall to a sample."""
        factor = self.check_length(least_rate_hz)
        return factor, np.arange(self.samples * factor) / (self.rate_hz * factor)

    def check_length(self, least_rate_hz: float) -> int:
        """Refuse a record that takes too many steps at this rate or more. Returns the steps to a sample."""
        factor = math.ceil(least_rate_hz / self.rate_hz)
        if self.samples * factor > MAX_STEPS:
            longest_s = MAX_STEPS / factor / self.rate_hz
            raise InputError(
                f"recorder.duration_s: this plant is simulated for {longest_s:.3g} s at most, at this rate"
            )
        return factor

    def sample(self, fine: Floats, factor: int) -> Floats:
        """Filter waveforms that were computed at `factor` times the rate, and keep the recorder's samples."""
        return Sampler(self, factor)(fine)

    def record(
        self, signal: Signal, channels: Sequence[str], rated_v: float, rated_a: float, frequency_hz: float = 0.0
    ) -> Record:
        """The signal with noise, computed as it is read. A channel is a voltage or a current by its first letter.
        The noise at a sample is the same however the record is read."""
        units = tuple({"V": "V", "I": "A"}.get(name[0], "deg") for name in channels)
        levels = {"V": self.voltage_noise_pu * rated_v, "A": self.current_noise_pu * rated_a, "deg": 0.0}
        noise = self.noise(np.array([levels[unit] for unit in units]))

        def rows(start: int, stop: int) -> Samples:
            return signal(start, stop).astype(np.float32) + noise(start, stop)

        return Record(tuple(channels), units, self.rate_hz, 0, self.samples, rows, frequency_hz=frequency_hz)

    def noise(self, rms: Floats) -> Callable[[int, int], Samples]:
        """The noise of any range of samples, on channels that have these levels of it."""
        sigma = rms.astype(np.float32)
        length = max(min(_PAGE, _PAGE_VALUES // max(len(sigma), 1)), 1)

        # Each page of noise has its own seed, so any range can be read without the ones before it.
        @lru_cache(2)
        def page(number: int) -> Samples:
            return np.random.default_rng([self.seed, number]).standard_normal((length, len(sigma)), np.float32) * sigma

        def rows(start: int, stop: int) -> Samples:
            if not (sigma.any() and stop > start):
                return np.zeros((stop - start, len(sigma)), np.float32)
            firsts = range(start - start % length, stop, length)
            return np.concatenate([page(first // length)[max(start - first, 0) : stop - first] for first in firsts])

        return rows


class Sampler:
    """A recorder's filter, for waveforms that come in pieces. Each piece holds `factor` steps for each sample."""

    def __init__(self, recorder: Recorder, factor: int) -> None:
        poles = np.exp(recorder.poles() / (recorder.rate_hz * factor))
        is_real = np.abs(poles.imag) < 1e-12
        sections = [(2 * pole.real, -(abs(pole) ** 2)) for pole in poles[~is_real & (poles.imag > 0)]]
        sections += [(pole.real, 0.0) for pole in poles[is_real]]
        self._sections, self._factor = np.array(sections, float).reshape(-1, 2), factor
        self._state: Floats | None = None

    def settle(self, phasors: Spectra, step_rad: float) -> None:
        """Start as if these sine waves had always been there. Otherwise the first values are taken to have been."""
        back, states = np.exp(-1j * step_rad), []
        for a, b in self._sections:
            phasors = phasors * (1 - a - b) / (1 - a * back - b * back**2)
            states.append([(phasors * back).real, (phasors * back**2).real])
        self._state = np.array(states).reshape(len(self._sections), 2, len(phasors))

    def __call__(self, fine: Floats) -> Floats:
        if self._state is None:
            self._state = np.tile(fine[0], (len(self._sections), 2, 1))
        samples = np.empty((-(-len(fine) // self._factor), fine.shape[1]))
        _filter(self._sections, self._state, np.array(fine, float, order="C"), self._factor, samples)
        return samples


@kernel
def _filter(sections: Floats, state: Floats, fine: Floats, factor: int, samples: Floats) -> None:
    """Each section is y = g·x + a·y′ + b·y″, with unit gain for DC. `state` has its last two outputs."""
    for n in range(len(fine)):
        values = fine[n]
        for section in range(len(sections)):
            a, b, last, before = sections[section, 0], sections[section, 1], state[section, 0], state[section, 1]
            for k in range(len(values)):
                values[k] = (1 - a - b) * values[k] + a * last[k] + b * before[k]
                before[k], last[k] = last[k], values[k]
        if n % factor == 0:
            for k in range(len(values)):
                samples[n // factor, k] = values[k]

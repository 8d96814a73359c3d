"""The recorder that watches a simulated plant: its rate, anti-alias filter and noise."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streams.block import Floats, Record, Samples
from streams.config import Model
from streams.errors import InputError

Complexes = NDArray[np.complexfloating[Any, Any]]
Signal = Callable[[int, int], Floats]

MAX_STEPS = 5_000_000
_PAGE = 4096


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
        sigma = np.array([levels[unit] for unit in units], np.float32)

        # Each page of noise has its own seed, so any range can be read without the ones before it.
        @lru_cache(2)
        def noise(page: int) -> Samples:
            return np.random.default_rng([self.seed, page]).standard_normal((_PAGE, len(sigma)), np.float32) * sigma

        def rows(start: int, stop: int) -> Samples:
            values = signal(start, stop).astype(np.float32)
            if sigma.any() and stop > start:
                pages = np.concatenate([noise(page) for page in range(start // _PAGE, (stop - 1) // _PAGE + 1)])
                values += pages[start % _PAGE :][: stop - start]
            return values

        return Record(tuple(channels), units, self.rate_hz, 0, self.samples, rows, frequency_hz=frequency_hz)


class Sampler:
    """A recorder's filter, for waveforms that come in pieces. Each piece holds `factor` steps for each sample."""

    def __init__(self, recorder: Recorder, factor: int) -> None:
        from scipy.signal import sosfilt, sosfilt_zi, zpk2sos

        poles = np.exp(recorder.poles() / (recorder.rate_hz * factor))
        sections = zpk2sos(np.zeros(len(poles)), poles, np.prod(1 - poles).real)
        self._filter, self._settled, self._factor = partial(sosfilt, sections, axis=0), sosfilt_zi(sections), factor
        self._state: Floats | None = None

    def __call__(self, fine: Floats) -> Floats:
        if self._state is None:
            self._state = self._settled[:, :, None] * fine[0]
        filtered, self._state = self._filter(fine, zi=self._state)
        return np.asarray(filtered[:: self._factor])

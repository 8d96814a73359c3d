"""A cable end's voltage and current as spectra, in which a delay or a stretch of lossy cable is one multiplication.

Time is in microseconds and voltage in per unit of the pole's, so that the numbers stay near 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import fft, ifft, irfft, next_fast_len, rfft

from relay.measurement.window import Window
from streams.block import Floats, Spectra

LEAD_US = 400.0
"""The healthy time before a front that gives the level to subtract."""
_LEAD_SAMPLES = 24
"""At a low rate, that time is this many samples."""
BLUR_SAMPLES = 4
"""A recorder's filter blurs a front over about this many samples."""
FADED_SAMPLES = 10
"""Of a grid: those at its end that a record's faded end reaches, which no fit sees."""
CONDUCTORS = (
    # typical, spread, minimum, maximum
    (0.008, 0.02, 0, 0.05),  # the core's skin effect, in 1/√µs
    (0.008, 0.02, 0, 0.05),  # the sheath's
    (0.1, 0.1, 0.02, 0.5),  # the sheath's thinness, in 1/√µs
    (0, 2e-4, 0, 5e-3),  # steady loss, in 1/µs
    (1, 0.03, 0.85, 1.15),  # the surge impedance over its setting
    (1, np.inf, 0.95, 1.05),  # the round trip over its setting, whose spread the route gives
)
"""The cable's parameters that a fit finds for itself."""

BUILDS = ((0.008, 0.004, 0.04, 0), (0.008, 0.016, 0.14, 0), (0.001, 0.001, 0.04, 0))
"""Where a search starts for the first four: a copper or aluminium sheath, a lead one, and a cable with no loss."""

_MODEL_ERROR = 3e-4
"""No record is trusted more than this, however clean: the cable's model is no better."""
_NOISE_SIGMAS = 8
"""A first wave falls by this many standard deviations of the noise."""
_RIPPLE_MARGIN = 3
"""It also falls by this many times the converter's steepest ripple."""
_FAINTEST_PU = 0.01
"""A smaller fall is too faint to time, however quiet the record."""
_CERTAIN_SHARE = 0.1
"""Of the steepest fall: the first fall that reaches this belongs to the first wave."""
_FOOT_SHARE = 0.03
"""Of that wave's fall: its foot lies where the fall is still less."""
_MINIMUM_HEALTHY_US = 80
"""The level and the noise cannot be measured over less."""


def probed_exp(exponents: Spectra) -> Spectra:
    """The exponential of rows that are tiny steps away from the first one, at the cost of one row."""
    return np.asarray(np.exp(exponents[0]) * (1 + (exponents - exponents[0])))


def noise_rms(signal: Floats) -> float:
    """The white noise on a signal, from its second differences, where neither ripple nor a few fronts count."""
    second = np.abs(np.diff(signal, 2))
    return float(np.quantile(second, 0.68)) / np.sqrt(6) if len(second) else 0.0


@dataclass(frozen=True)
class End:
    """The change of V and of Z0·I at one end, from a little before its first wave."""

    changes: Floats
    step_us: float
    start_us: float
    onset_us: float
    level: float
    height: float
    noise: Floats

    @property
    def end_us(self) -> float:
        return self.start_us + (len(self.changes) - 1) * self.step_us

    @classmethod
    def of(cls, window: Window, from_us: float, to_us: float) -> "End | None":
        """The end, if a wave that collapses its voltage first arrives between these times."""
        # A front that has crossed a long cable rises too slowly to show over the shorter time.
        return cls._find(window, from_us, to_us, 20) or cls._find(window, from_us, to_us, 80)

    @classmethod
    def _find(cls, window: Window, from_us: float, to_us: float, span_us: float) -> "End | None":
        times, step = window.times * 1e6, 1e6 / window.rate_hz
        span = max(round(span_us / step), 2)
        if len(times) < 10 * span:
            return None
        data = window.data * np.sign(window.data[:span, 0].mean())
        backward = data[:, 0] - data[:, 1]
        fall = np.concatenate([np.zeros(span), backward[:-span] - backward[span:]])
        searched = np.where((times >= from_us) & (times <= to_us), fall, 0)
        # Noise and ripple, from before the wave can have come.
        healthy_fall = fall[span : max(int(np.searchsorted(times, from_us)), 8 * span if span_us < 50 else 3 * span)]
        floor = max(_NOISE_SIGMAS * noise_rms(backward), _RIPPLE_MARGIN * np.abs(healthy_fall).max(initial=0))
        if searched.max() < max(floor, _FAINTEST_PU):
            return None
        # From where the front is sure, go back to where it leaves the noise and the ripple.
        sure = int(np.argmax(searched >= max(floor, _FAINTEST_PU, _CERTAIN_SHARE * searched.max())))
        faint = np.flatnonzero(fall[:sure] < max(floor / 2, _FOOT_SHARE * fall[sure : sure + 2 * span].max()))
        onset = max(int(faint.max(initial=0)), sure - 3 * span)
        first = max(onset - max(round(LEAD_US / step), _LEAD_SAMPLES), 0)
        healthy_end = onset - span
        if (healthy_end - first) * step < _MINIMUM_HEALTHY_US:
            return None
        healthy = data[first:healthy_end]
        changes = data[first:] - healthy.mean(axis=0)
        # Ripple fades in, and the record fades out, since an edge would pass for a front.
        changes[: healthy_end - first] *= np.sin(np.linspace(0, np.pi / 2, healthy_end - first))[:, None] ** 2
        changes[-4:] *= np.linspace(0.8, 0.2, 4)[:, None]
        noise = np.array([max(noise_rms(column), _MODEL_ERROR) for column in healthy.T])
        level, height = float(healthy[:, 0].mean()), float(fall[onset : onset + 2 * span].max())
        return cls(
            changes,
            step_us=step,
            start_us=float(times[first]),
            onset_us=float(times[onset]),
            level=level,
            height=height,
            noise=noise,
        )


class Grid:
    """Even times from `start_us`, and the complex frequencies of their numerical Laplace transform."""

    def __init__(self, start_us: float, stop_us: float, step_us: float, round_trip_us: float) -> None:
        self.step_us = step_us
        self.times = np.arange(start_us - 24 * step_us, stop_us, step_us)
        self._size = 2 * next_fast_len(int(0.6 * len(self.times)) + 16, real=True)
        period = self._size * step_us
        bins = np.arange(int(0.4 * self._size))
        self.s = (6 + 2j * np.pi * bins) / period
        self._root_s = np.sqrt(self.s)
        # The band leaves out the top, where a recorder aliases, and the bottom, where converters ripple and react.
        slow = self.s * max(np.clip(round_trip_us / 60, 20, 60), 3 * step_us)
        self.band = np.cos(np.pi / 2 * bins / len(bins)) ** 2 * slow**2 / (slow**2 + np.sqrt(2) * slow + 1)
        self._passed = np.abs(self.band) ** 2
        self._growth = np.exp(self.s[0].real * (self.times - self.times[0])) / step_us

    def span(self, from_us: float, to_us: float) -> slice:
        """The samples between two times, less those that a record's faded end reaches."""
        first, stop = np.searchsorted(self.times, [from_us, to_us])
        return slice(int(first), int(stop) - FADED_SAMPLES)

    def freedom(self, span: slice) -> float:
        """How many independent samples a span is worth."""
        return float((span.stop - span.start) * 2 * self._passed.sum() / self._size)

    def transform(self, end: End) -> Spectra:
        """The spectra of an end's two signals, whatever its rate, by Bluestein's chirp."""
        count, bins = len(end.changes), len(self.s)
        chirp = np.exp(-0.5j * self.s[1].imag * end.step_us * np.arange(max(count, bins), dtype=float) ** 2)
        damped = end.changes.T * (np.exp(-self.s[0].real * end.step_us * np.arange(count)) * chirp[:count])
        size = next_fast_len(count + bins)
        kernel = fft(np.concatenate([chirp[count - 1 : 0 : -1], chirp[:bins]]).conj(), size)
        spectra = ifft(fft(damped, size) * kernel)[:, count - 1 : count - 1 + bins] * chirp[:bins]
        return np.asarray(spectra * self.delay(end.start_us) * end.step_us * self.band)

    def delay(self, time_us: float) -> Spectra:
        """The transform of an impulse at this time."""
        return np.asarray(np.exp(-self.s * (time_us - self.times[0])))

    def invert(self, spectra: Spectra, span: slice) -> Floats:
        signals = irfft(spectra, self._size)[..., span]
        return np.asarray(signals * self._growth[span].astype(signals.dtype))

    def revert(self, signals: Floats, span: slice) -> Spectra:
        """The inverse of `invert`, for signals that are zero outside the span."""
        padded = np.zeros((*signals.shape[:-1], self._size), signals.dtype)
        padded[..., span] = signals / self._growth[span].astype(signals.dtype)
        return np.asarray(rfft(padded)[..., : len(self.s)])

    def slowing(self, core: Floats, sheath: Floats, thinness: Floats, loss: Floats) -> Spectra:
        """The factor by which the conductors raise both the surge impedance and the propagation constant.

        Skin effect adds an impedance that grows as √s. The sheath's levels off, as coth(√s/thinness), once the
        current fills it.
        """
        through = probed_exp(-2 / thinness * self._root_s)
        squared = 1 + (core + sheath * (2 / (1 - through) - 1)) * (1 / self._root_s) + loss * (1 / self.s)
        root = np.sqrt(squared[0])
        return np.asarray(root + (squared - squared[0]) * (0.5 / root))

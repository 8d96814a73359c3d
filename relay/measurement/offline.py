"""Phasors and a fault's inception, from stored samples. The wiring checks, the locators and the analysis share them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from relay.measurement.window import Window
from streams.block import Floats, Spectra

CONSTANT_OFFSET = (math.inf,)
"""The time constant of a sensor's offset."""
SLIDING_OFFSET_CYCLES = 2.0
"""The time constant that a sliding phasor takes a current's offset to have: an X/R of 13, as is usual in a grid."""

START_RATIO = 2.5
"""A disturbance's change from the cycle before is this many times what it was just before, which noise's is not."""
NOISE_MARGIN = 1.5
"""Over that earlier change: a sample within it still belongs to the steady state."""
FOOT_SHARE = 0.02
"""Where there is no noise, a sample belongs to the steady state if it has moved by less than this share of the
disturbance."""
MAXIMUM_INCEPTIONS = 200
"""An arcing record may have thousands, and each is examined in turn."""


@dataclass(frozen=True)
class Fit:
    """Each array has a value for each column."""

    phasors: Spectra
    """RMS, at the window's time zero."""
    residuals: Floats
    """The RMS of what the model leaves unexplained."""
    noise: Floats
    """The standard deviation of either part of a phasor, if the residual is white noise."""


def sinusoid_model(cycles: Floats, offset_cycles: Sequence[float], harmonics: Sequence[int] = (1,)) -> Floats:
    """At these times, in cycles: a column each for the real and imaginary part of each harmonic's RMS phasor, and then
    one for an offset with each time constant."""
    angles = [2 * np.pi * order * cycles for order in harmonics]
    waves = [math.sqrt(2) * part for angle in angles for part in (np.cos(angle), -np.sin(angle))]
    return np.column_stack([*waves, *(np.exp((cycles[0] - cycles) / each) for each in offset_cycles)])


def fit_phasors(
    window: Window, frequency_hz: float, offset_cycles: Sequence[float] = CONSTANT_OFFSET, tapered: bool = False
) -> Fit:
    """By least squares over the valid samples. A taper keeps ringing and harmonics out of the fundamental."""
    valid = np.isfinite(window.data).all(axis=1)
    taper = half_sine(len(window.data))[valid, None] if tapered else np.ones((valid.sum(), 1))
    data, model = window.data[valid], sinusoid_model(window.times * frequency_hz, offset_cycles)[valid]
    solver = np.linalg.pinv(model * taper) * taper.T
    weights = solver @ data
    residuals = np.sqrt(np.sum(((data - model @ weights) * taper) ** 2, axis=0) / np.sum(taper**2))
    noise = residuals * np.sqrt(np.sum(solver[:2] ** 2) / 2)
    return Fit(phasors=weights[0] + 1j * weights[1], residuals=residuals, noise=noise)


@cache
def _sliding_solver(cycle: int, harmonic: int, offset_free: bool) -> Floats:
    """The model holds every harmonic, so that none leaks. An offset then needs an eighth of a cycle more."""
    length = cycle + cycle // 8 if offset_free else cycle
    harmonics = [harmonic, *(order for order in range(1, cycle // 2) if order != harmonic)]
    offsets = (SLIDING_OFFSET_CYCLES,) if offset_free else CONSTANT_OFFSET
    return np.linalg.pinv(sinusoid_model(np.arange(1 - length, 1) / cycle, offsets, harmonics))[:2]


def sliding_phasors(values: Floats, cycle: int, harmonic: int = 1, offset_free: bool = False) -> Spectra:
    """Return the phasors of the cycle that ends at each row, for a cycle of a whole number of rows. The phasors of a
    steady wave stand still. They are NaN where the cycle lacks a sample."""
    solver = _sliding_solver(cycle, harmonic, offset_free)
    length = solver.shape[1]
    phasors = np.full(values.shape, np.nan, complex)
    if len(values) >= length:
        for column, found in zip(values.T, phasors.T, strict=True):
            real, imaginary = (np.correlate(column, weights) for weights in solver)
            found[length - 1 :] = real + 1j * imaginary
    return np.asarray(phasors * np.exp(-2j * np.pi * harmonic * np.arange(len(values)) / cycle)[:, None])


def half_sine(count: int) -> Floats:
    return np.sin(np.pi * (np.arange(count) + 0.5) / count)


def earlier(values: np.ndarray, lag: int) -> np.ndarray:
    """The rows, each replaced by the one so many before it, or by NaN."""
    shifted = np.full_like(values, np.nan)
    shifted[lag:] = values[: max(len(values) - lag, 0)]
    return shifted


def cyclic_change(signals: Floats, cycle: float) -> Floats:
    """At each row, how far the signals together are from where they were a cycle before."""
    before = earlier(signals, int(cycle))
    if fraction := cycle % 1:
        before += fraction * (earlier(signals, int(cycle) + 1) - before)
    return np.asarray(np.linalg.norm(signals - before, axis=1))


def inceptions(change: Floats, cycle: int, minimum: float | np.floating[Any]) -> list[int]:
    """The last sample of the steady state before each disturbance, from a `cyclic_change`.

    A disturbance is a change above the minimum, and well above that of the half cycle which ended a quarter of a
    cycle earlier.
    """
    half, quarter = cycle // 2, cycle // 4
    if len(change) <= 2 * cycle:
        return []
    peaks = np.fmax.reduce(sliding_window_view(change, half), axis=1)
    standing = np.concatenate([np.full(half + quarter, np.inf), peaks[: -quarter - 1]])
    # Across a gap, the level before it still counts.
    standing = standing[np.maximum.accumulate(np.where(np.isnan(standing), 0, np.arange(len(standing))))]
    disturbed = np.flatnonzero(change > np.maximum(START_RATIO * standing, minimum))
    found = []
    for detected in disturbed[np.diff(disturbed, prepend=-cycle) > half][:MAXIMUM_INCEPTIONS].tolist():
        following = change[detected : detected + half]
        steady = max(NOISE_MARGIN * standing[detected], FOOT_SHARE * np.nanmax(following))
        risen = detected + int(np.argmax(following > steady))
        found.append(int(np.flatnonzero(change[:risen] <= steady).max(initial=detected - 3 * half)))
    return found

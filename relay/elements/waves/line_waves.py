"""The first waves at the two ends of a three-phase line, and whether they show a fault inside it.

The trip runs these functions compiled, and the locator runs them as Python.
"""

import math
from typing import NamedTuple

import numpy as np

from streams.block import Floats, Spectra
from streams.jit import portable

CLARKE = 2 / 3 * np.exp(2j * np.pi * np.arange(3) / 3)
FRONT_S = 30e-6
"""A front has risen, and a recorder's ringing peaked, within this time."""
SPEED_ERROR = 0.005
"""How far sag and weather are taken to move a line's travel time from its setting."""
_SMOOTH_S = 10e-6
"""A front is timed by the means over this long before and after it."""
_SWING_SMOOTH_S = 1.5e-6
"""The mean over this long takes some noise off a front, and leaves its first swing."""
_LEAD_S = 300e-6
"""The healthy time before the earliest front, which gives the power frequency's slope and the noise."""
_BASELINE_S = 150e-6
"""The part of that time to which the slope is fitted."""
_PASSED_GAP_S = 200e-6
"""The search for a front starts after any gap within this time of its start, and ends at a later gap."""
_SAME_WAVE_COSINE = 0.5
"""cos 60°. Both ends see a fault's wave in the same mode, and neighbouring loops lie 60° apart."""
_CLOCK_ERROR_S = 2e-6
"""Two satellite clocks, and the timing of two fronts, agree within this."""
_THROUGH_SHARE = 0.7
"""As a share of the first wave: one that leaves by the far end this large has passed no fault."""
_NOISE_MEDIANS = 8
"""A front stands out from the median of the noise by this factor."""
_PICKUP_SHARE = 0.25
"""As a share of the pickup level: the far end's wave may have faded to this, and a smaller step is no wave."""
_FIRST_FRONT_SHARE = 0.2
"""As a share of the steepest step in the window: a smaller one before it is not the first wave."""
_SWING_START = 0.3
"""As a share of a front's largest swing: the first swing is the one that passes this."""
_SWING_END = 0.8
"""As a share of its own peak: that swing is over when it has fallen back to this."""
_VOLTAGE_SIGMAS = 5
"""A voltage's step must be this far above its noise to give a direction."""


class Waves(NamedTuple):
    """One end's aerial modes as α + jβ, in per unit. Without VTs, the voltage is zero."""

    current: Spectra
    voltage: Spectra
    rate_hz: float
    start_s: float


class Front(NamedTuple):
    """A first wave: when it is half up, its current, and whether the voltages show that it came from behind."""

    found: bool
    time_s: float
    current: complex
    outgoing: bool


@portable
def aerial_waves(data: Floats, rate_hz: float, start_s: float) -> Waves:
    """From a window of the three currents, and then the three voltages if there are any."""
    current = _aerial(data, 0)
    voltage = _aerial(data, 3) if data.shape[1] > 3 else np.zeros(len(data), np.complex128)
    return Waves(current, voltage, rate_hz, start_s)


@portable
def first_front(waves: Waves, reach_s: float, pickup_pu: float) -> Front:
    """The first wave that comes within `reach_s` of the local pickup, give or take its own rise."""
    rate_hz, none = waves.rate_hz, Front(False, 0.0, 0j, False)
    latest_s = reach_s * (1 + 2 * SPEED_ERROR) + 3 * FRONT_S
    first, stop = _unbroken(waves, _row(waves, -latest_s - _LEAD_S), _row(waves, latest_s + FRONT_S))
    width, span = round(FRONT_S * rate_hz), _span(rate_hz)
    if stop - first < 8 * width:
        return none
    current = _detrended(waves.current[first:stop], rate_hz)
    found = _first_step(current, span, width, pickup_pu)
    if found < 3 * width:
        return none
    start, fine = found - width, max(round(_SWING_SMOOTH_S * rate_hz), 1)
    swing = _means(current[start : found + 2 * width] - current[start - width : start].mean(), fine // 2, fine)
    height = np.abs(swing)
    rising, top = _first_swing(height, span)
    voltage = _detrended(waves.voltage[first:stop], rate_hz)
    healthy = voltage[start - width : start]
    change = voltage[start + rising : start + top + 1].mean() - healthy.mean()
    noise = math.sqrt((np.abs(healthy - healthy.mean()) ** 2).mean())
    outgoing = (change * swing[top].conjugate()).real > 0 and abs(change) > _VOLTAGE_SIGMAS * noise
    return Front(True, waves.start_s + (first + start + _half_height_row(height, top)) / rate_hz, swing[top], outgoing)


@portable
def is_inside(travel_s: float, local: Waves, near: Front, remote: Waves, far: Front) -> bool:
    """inside = the same wave enters at both ends AND within one travel time AND NOT it passes through."""
    alike = (near.current * far.current.conjugate()).real > _SAME_WAVE_COSINE * abs(near.current * far.current)
    in_time = abs(near.time_s - far.time_s) < travel_s * (1 + SPEED_ERROR) + _CLOCK_ERROR_S
    if not (near.found and far.found and alike and in_time) or near.outgoing or far.outgoing:
        return False
    if near.time_s <= far.time_s:
        return not _passes_through(travel_s, near, local, remote)
    return not _passes_through(travel_s, far, remote, local)


@portable
def _passes_through(travel_s: float, front: Front, entered: Waves, other: Waves) -> bool:
    """Whether the first wave leaves by the other end one travel time later, as one from a parallel circuit does.

    That bus then adds its reflection to it. An internal fault's wave gets there only as an echo that crossed the fault.
    Missing samples make a step NaN, and that counts as passing through.
    """
    slack_s = SPEED_ERROR * travel_s + 3 * _SMOOTH_S
    entering = _largest_step(entered, front.time_s, slack_s, front.current)
    leaving = _largest_step(other, front.time_s + travel_s, slack_s, -front.current)
    return not leaving < _THROUGH_SHARE * entering


@portable
def _largest_step(waves: Waves, time_s: float, slack_s: float, direction: complex) -> float:
    current, span = waves.current[_row(waves, time_s - slack_s) : _row(waves, time_s + slack_s)], _span(waves.rate_hz)
    if len(current) <= span:
        return 0.0
    return float((_steps(current, span) * direction.conjugate()).real.max())


@portable
def _first_step(current: Spectra, span: int, width: int, pickup_pu: float) -> int:
    """The first sample whose step stands out from the noise, or 0 if none does."""
    steps = _steps(current, span)
    strength = np.abs(steps - _means(steps, 5 * width, 10 * width))
    noise = np.median(strength[: 5 * width])
    floor = max(_NOISE_MEDIANS * noise, _PICKUP_SHARE * pickup_pu, _FIRST_FRONT_SHARE * strength.max())
    return _first_above(strength, floor)


@portable
def _first_swing(height: Floats, span: int) -> tuple[int, int]:
    """Where a front's first swing starts and peaks. Later swings may be a CT's or a secondary cable's ringing."""
    rising = top = _first_above(height, _SWING_START * height.max())
    for row in range(rising, min(rising + span, len(height))):
        if height[row] < _SWING_END * height[top]:
            break
        if height[row] > height[top]:
            top = row
    return rising, top


@portable
def _half_height_row(height: Floats, top: int) -> float:
    """Where the height last comes up through half of its top, between samples."""
    level = height[top] / 2
    for row in range(top - 1, -1, -1):
        if height[row] < level:
            return float(row + (level - height[row]) / (height[row + 1] - height[row]))
    return 0.0


@portable
def _first_above(values: Floats, level: float) -> int:
    return int((values > level).argmax())


@portable
def _aerial(data: Floats, column: int) -> Spectra:
    modes: Spectra = data[:, column] * CLARKE[0] + data[:, column + 1] * CLARKE[1] + data[:, column + 2] * CLARKE[2]
    return modes


@portable
def _span(rate_hz: float) -> int:
    return max(round(_SMOOTH_S * rate_hz), 2)


@portable
def _row(waves: Waves, time_s: float) -> int:
    """The first sample at or after a time."""
    return min(max(math.ceil((time_s - waves.start_s) * waves.rate_hz), 0), len(waves.current))


@portable
def _unbroken(waves: Waves, first: int, stop: int) -> tuple[int, int]:
    """These rows, less those up to an early gap and those from a later one on."""
    latest_passed = first + _PASSED_GAP_S * waves.rate_hz
    for row in np.flatnonzero(np.isnan(waves.current[first:stop] + waves.voltage[first:stop])) + first:
        if row > latest_passed:
            return first, int(row)
        first = int(row) + 1
    return first, stop


@portable
def _detrended(signal: Spectra, rate_hz: float) -> Spectra:
    """The signal less the power frequency's slope, which is fitted by least squares to the signal's start."""
    count = min(max(round(_BASELINE_S * rate_hz), 8), len(signal))
    time = np.arange(len(signal)) - (count - 1) / 2
    slope = (signal[:count] * time[:count]).sum() / (count * (count**2 - 1) / 12)
    level: Spectra = signal - slope * time
    return level


@portable
def _steps(signal: Spectra, span: int) -> Spectra:
    """The mean of the coming `span` samples less that of the last ones, which peaks at a front."""
    means = _means(signal, 0, span)
    steps: Spectra = means - np.concatenate((np.full(span, means[0]), means[:-span]))
    return steps


@portable
def _means(signal: Spectra, lead: int, length: int) -> Spectra:
    """For each sample, the mean of `length` samples from `lead` samples before it.

    The signal is mirrored at its ends. Repeating its last sample would smear a front that a gap cuts short into an
    earlier one.
    """
    sums = np.cumsum(np.concatenate((signal[lead::-1], signal, signal[: lead - length - 1 : -1])))
    means: Spectra = (sums[length : length + len(signal)] - sums[: len(signal)]) / length
    return means

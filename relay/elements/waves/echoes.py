"""One end of an overhead DC line: timing the sharp echoes of the pole mode.

The converters' filters ring, and the fault turns slow earth waves into the pole mode. Both are smooth beside an echo,
so each front is fitted over some tens of microseconds, on a curve that is free to be anything smooth.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import erfc

from relay.elements.location import Location
from relay.elements.waves.route import Route
from relay.elements.waves.spectra import End
from streams.block import Floats

_HALF_US = 24.0
"""Half the time over which a front is fitted: short beside the filters' ringing."""
_HALF_SAMPLES = 6
"""At a low rate, that half still needs this many samples."""
_LONGEST_STEP_US = 10.5
"""With samples further apart, a DC filter's ringing fills the fit's time and can reverse an echo's polarity."""
_NOISE_SIGMAS = 6.0
"""An echo stands out from the noise by this many standard deviations."""
_SIGMA_PER_MEDIAN = 1.5
"""Gaussian noise's standard deviation over the median of its magnitude."""
_FAINTEST = 0.02
"""Of the first front: a fainter echo is lost in the earth mode's slow waves."""
_LASTING_SHARE = 0.2
"""After a fault, the wave keeps this share of its first fall on average. After a lightning stroke it comes back."""
_SPEED_ERROR = 0.004
"""The earth slows a front's body by up to this, beyond what the rounding takes up."""
_BOLTED = 0.25
"""An echo of this share of the first front may come from a fault that lets nothing through to the far end."""
_ROUNDINGS_US = (0, 0.02, 0.06, 0.15, 0.3, 0.6, 1.2, 2.5, 5)
"""τ of the erfc(√(τ/t)) by which the way there and back may have rounded an echo."""
_SHIFTS = np.arange(-2.5, 1.01, 0.05)
"""Where an echo's foot may lie, in quarters of the fit's time from its steepest point."""


def locate(route: Route, end: End) -> Location:
    step, round_trip_us = end.step_us, route.round_trip_us
    if step > _LONGEST_STEP_US:
        return Location("one-ended", reason="one end of an overhead line needs a rate of 96 kHz or more")
    half = max(round(_HALF_US / step), _HALF_SAMPLES)
    backward, forward = end.changes[:, 0] - end.changes[:, 1], end.changes[:, 0] + end.changes[:, 1]
    steps = _steps(backward, half)
    onset = round((end.onset_us - end.start_us) / step)
    first = onset + int(np.argmin(steps[onset : onset + 2 * half]))
    if backward[first:].mean() > _LASTING_SHARE * backward[first : first + 2 * half].min():
        return Location("one-ended", reason="the wave came back, as it does after a lightning stroke with no flashover")
    heights = steps / steps[first]
    strength = np.abs(heights)
    floor = max(_NOISE_SIGMAS * _SIGMA_PER_MEDIAN * float(np.median(strength)), _FAINTEST)
    peaks = np.flatnonzero((strength == maximum_filter1d(strength, 2 * half + 1)) & (strength > floor))
    peaks = peaks[(peaks > first + 2 * half) & (peaks < min(first + round_trip_us / step, len(steps) - 2 * half))]
    if not len(peaks):
        return Location("one-ended", reason="no echo stands out from the noise")

    # The fault turns a wave over and the far end doesn't, unless that is a capacitor. Their delays sum to a round trip.
    from_fault = heights[peaks] * steps[first] * _steps(forward, half)[first] < 0
    from_far = heights[peaks] * route.far_reflection > 0
    delays = (peaks - first) * step
    matched = np.abs(delays[0] + delays - round_trip_us) < _SPEED_ERROR / 4 * round_trip_us + half * step / 2
    partners = np.flatnonzero(matched[1:] & (from_far if from_fault[0] else from_fault)[1:]) + 1
    alone = from_fault[0] and strength[peaks[0]] > _BOLTED and delays[0] > 6 * half * step
    if not (len(partners) or alone) or (from_fault[0] == from_far[0] and len(partners)):
        candidates = [route.km(each) for each in (delays[0] / round_trip_us, 1 - delays[0] / round_trip_us)]
        reason = "no pair of echoes stands out as the fault's and the far end's"
        return Location("one-ended", reason=reason, details={"candidates_km": np.round(candidates, 1).tolist()})
    sent = forward if from_fault[0] else backward
    delay, doubt = _delay(sent[first - 3 * half : first + 3 * half], backward, peaks[0], half, step)
    delay_us = (peaks[0] - first + delay) * step
    share = delay_us / round_trip_us if from_fault[0] else 1 - delay_us / round_trip_us
    timing_us = np.linalg.norm([doubt * step, step, _HALF_US / 8])
    uncertainty_us = np.hypot(timing_us, max(_SPEED_ERROR, route.speed_deviation) * delay_us)
    found = Location("one-ended", route.km(share), float(route.length_km * uncertainty_us / round_trip_us))
    return found.timed([end.start_us + first * step + each * round_trip_us for each in (0, share, 1 - share)])


def _steps(signal: Floats, half: int) -> Floats:
    """The height of a step at each sample, on a parabola."""
    times = np.arange(-half, half) + 0.5
    weights = np.linalg.pinv(np.column_stack([np.clip(times / (half / 4), -1, 1) / 2, np.vander(times / half, 3)]))[0]
    return np.pad(np.correlate(signal, weights, "valid"), (half, half - 1))


def _delay(sent: Floats, backward: Floats, peak: int, half: int, step_us: float) -> tuple[float, float]:
    """How many samples after `peak` the echo of the front in the middle of `sent` lies, and by how many it may not."""
    samples, ages = np.arange(-half, half + half // 2), np.arange(1, len(sent) + 1) * step_us
    smooth = np.linalg.qr(np.vander(samples / half, 3))[0]
    echo, shifts = backward[peak + samples], _SHIFTS * half / 4
    echo = echo - smooth @ (smooth.T @ echo)
    costs = []
    for tau in _ROUNDINGS_US:
        rounded = np.convolve(sent - sent[0], np.diff(erfc(np.sqrt(tau / (ages - step_us / 2))), prepend=0))[
            : len(sent)
        ]
        trials = np.interp(3 * half + samples - shifts[:, None], np.arange(len(sent)), rounded)
        trials -= trials @ smooth @ smooth.T
        costs.append(echo @ echo - (trials @ echo) ** 2 / np.vecdot(trials, trials))
    least = np.min(costs, axis=0)
    plausible = shifts[least <= least.min() * (1 + 9 / len(samples))]
    return float(shifts[least.argmin()]), float(np.ptp(plausible))

"""One-ended location on a cable as Kwon and Kang (2008) print it: the time between the first two peaks of D1."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from relay.dsp.wavelet import DB2
from relay.elements.location import Location
from relay.elements.waves.route import Route
from relay.elements.waves.spectra import noise_rms
from relay.measurement.window import Window
from streams.block import Floats

_FRONT_S = 30e-6
"""A front's D1 peaks within this time of crossing the threshold."""
_QUIET_S = 10e-6
"""D1 must have stayed low for this long before a second wave counts."""
_FLOOR_PU = 1e-4
"""The threshold on a record with no noise, which is above its rounding errors."""
_NOISE_SIGMAS = 6
"""The threshold otherwise, in standard deviations of the noise."""
_FIRST_WAVE_SHARE = 0.2
"""Of D1's peak at the pickup: the first wave starts where D1 passes this."""
_TAIL_MARGIN = 3
"""A second wave rises to this many times the first one's tail."""
_RIPPLE_SHARE = 0.05
"""Of a coming wave: the recorder's band limit puts less than this before it."""
_LENGTH_MARGIN = 1.02
"""Times the length: the delay of a rounded echo can overstate the distance by this."""
_ERROR = 0.0086
"""The worst error that the paper reports, as a share of the length."""


def locate(cable: Route, local: Window) -> Location:
    healthy, local = local.between(-np.inf, -2 * _FRONT_S).data, local.unbroken()
    healthy = healthy[np.isfinite(healthy).all(axis=1)]
    backward = local.data[:, 0] - local.data[:, 1]
    front, quiet = (max(round(seconds * local.rate_hz), 4) for seconds in (_FRONT_S, _QUIET_S))
    pickup = int(np.searchsorted(local.times, 0))
    if pickup < 4 * front or len(backward) < pickup + 3 * front:
        return Location("published", reason="too few valid samples surround the first wave")
    magnitude = np.abs(np.concatenate([np.zeros(3), np.convolve(backward, DB2, "valid")]))
    threshold = max(_FLOOR_PU, _NOISE_SIGMAS * noise_rms(healthy[:, 0] - healthy[:, 1]))
    crossing = (
        pickup
        - 2 * front
        + int(
            np.argmax(
                magnitude[pickup - 2 * front :] > max(threshold, _FIRST_WAVE_SHARE * magnitude[: pickup + 2].max())
            )
        )
    )
    first = _peak(magnitude, crossing, front)
    # The second wave has come when D1 rises again, clear of the first one's tail.
    envelope = sliding_window_view(magnitude[first:], quiet).max(axis=1)
    floor = np.maximum(threshold, _TAIL_MARGIN * np.minimum.accumulate(envelope)[:-1])
    # A sharp front is preceded by ripples from the recorder's band limit, which are no wave of their own.
    coming = sliding_window_view(np.pad(magnitude[first + quiet :], (0, 2 * front - 1)), 2 * front).max(axis=1)
    rises = np.flatnonzero(magnitude[first + quiet :] > np.maximum(floor, _RIPPLE_SHARE * coming))
    if not len(rises):
        return Location("published", reason="no second wave arrived")
    second = _peak(magnitude, first + quiet + int(rises[0]), front)

    def polarity(peak: int) -> float:
        before, at, after = backward[np.clip([peak - quiet - 2, peak - 2, peak + quiet - 2], 0, len(backward) - 1)]
        return float(np.sign((after - at) - (at - before)))

    # The fault and a VSC both turn a wave over, so the fault's echo has the first wave's polarity there.
    from_fault = polarity(first) * polarity(second) == -cable.far_reflection
    km = cable.velocities_km_s[0] * (second - first) / local.rate_hz / 2
    if km > _LENGTH_MARGIN * cable.length_km:
        return Location("published", reason="the second wave came later than a round trip")
    distance = np.clip(km if from_fault else cable.length_km - km, 0, cable.length_km)
    return Location("published", float(distance), _ERROR * cable.length_km).timed(
        list(local.times[[first, second]] * 1e6)
    )


def _peak(magnitude: Floats, crossing: int, front: int) -> int:
    """The top of the first lobe: a rounded front gives D1 a second one, of the other sign."""
    stretch = magnitude[crossing : crossing + front]
    fallen = np.flatnonzero(stretch < 0.5 * np.maximum.accumulate(stretch))
    return crossing + int(np.argmax(stretch[: fallen[0] if len(fallen) else front]))

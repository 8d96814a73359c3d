"""A fault so near that the recorder cannot resolve its echoes.

The stretch of line up to such a fault rings above the recorder's band. What passes the filter is aliased, and a fit
would take it for the echoes of a more distant fault. But once that ringing is smoothed away, the pole's voltage is
gone. A fault further away leaves the voltage swinging slowly from one polarity to the other.
"""

import math
from dataclasses import replace

import numpy as np

from relay.elements.location import Location
from relay.elements.waves.route import Route
from relay.measurement.window import Window
from streams.block import Floats

RESOLVED_SAMPLES = 9
"""An echo that follows its front by fewer samples cannot be timed. Its ringing has twice this period."""
LARGEST_SHARE = 0.25
"""Of the first section: a fault further away may ring too little to be told from a close one, so no bound is larger."""
_BOUND_MARGIN = 1.25
"""Losses damp a fault's ringing, so one that is this much further away may still pass for a close one."""
_MIDDLE_SHARE = 0.1
"""Of the length: this near to the middle, the fault's echo and the far end's overlap."""
_SMOOTHING = np.bartlett(25)[1:-1] / 12
"""It leaves less than _GONE_SHARE of any ringing whose period is under 16 samples, and more of a slower one."""
_GONE_SHARE = 0.12
"""Of the healthy voltage. It allows for the current that the rest of the line sends through the fault's resistance."""
_HIGHEST_RESISTANCE = 0.2
"""Of the surge impedance. A distant fault looks like the surge impedance itself, so the fit stays well below that."""


def bounded(route: Route, local: Window, fitted: Location) -> Location:
    """A bound in place of a one-ended fit's answer, if the voltage shows that the fault is too near to resolve."""
    bound_km = _BOUND_MARGIN * route.km(RESOLVED_SAMPLES / local.rate_hz / (route.round_trip_us / 1e6))
    if bound_km > LARGEST_SHARE * route.lengths_km[0] or not _has_lost_voltage(route, local):
        return fitted
    # At the middle of a cable the two echoes can cancel, which leaves the voltage at zero too.
    likeliest_km = fitted.distance_km or fitted.details.get("candidates_km", [0.0])[0]
    if route.is_one_cable and abs(likeliest_km / route.length_km - 0.5) < _MIDDLE_SHARE:
        return fitted
    return replace(within(bound_km), method=fitted.method)


def within(km: float) -> Location:
    """The bound is rounded up to two digits."""
    digit_km = 10.0 ** (math.floor(math.log10(km)) - 1)
    bound_km = round(math.ceil(km / digit_km) * digit_km, 4)
    reason = f"the fault is within {bound_km:g} km, which is too near to resolve"
    return Location("one-ended", reason=reason, details={"within_km": bound_km})


def _has_lost_voltage(route: Route, local: Window) -> bool:
    """Whether a pole's voltage is gone from the pickup on. The window starts with healthy samples."""
    window = local.unbroken()
    after_pickup = window.between(0, np.inf).data
    # A converter's capacitor holds the voltage up however near the fault is, and then discharges into any.
    if route.far_reflection < 0:
        return False
    # A distant fault of half the surge impedance takes the voltage away too, until its first echo.
    if window.end_s < route.round_trip_us / 1e6 or len(after_pickup) < len(_SMOOTHING) + RESOLVED_SAMPLES:
        return False
    healthy_volts = np.median(window.data[:RESOLVED_SAMPLES, : route.poles], axis=0)
    volts, amps = np.split(after_pickup.T, 2)
    return any(_is_gone(volts[pole] / healthy, amps[pole] / healthy) for pole, healthy in enumerate(healthy_volts))


def _is_gone(volts: Floats, amps: Floats) -> bool:
    """Whether nothing is left of the smoothed voltage but what the current gives in a small fault resistance."""
    volts, amps = np.convolve(volts, _SMOOTHING, "valid"), np.convolve(amps, _SMOOTHING, "valid")
    resistance = np.clip(volts @ amps / (amps @ amps), 0, _HIGHEST_RESISTANCE)
    return bool(np.abs(volts - resistance * amps).max() < _GONE_SHARE)

"""Whether the healthy samples before a DC fault are wired as the settings say."""

from dataclasses import replace

import numpy as np

from relay.elements.location import Location, Locator
from relay.measurement.window import Window

_HEALTHY_S = 200e-6
"""A window's first samples, which no wave has reached."""
_MINIMUM_LOAD = 0.01
"""Of what the rated voltage drives through the surge impedance."""
_ALIKE = 0.2
"""The two ends of a healthy link carry the same current within this share."""


def checked(locate: Locator, local: Window, remote: Window | None, no_remote: str | None) -> Location:
    found, (volts, amps) = locate(local, remote, no_remote), _healthy(local)
    if len(volts) == 2 and volts[0] < 0 < volts[1]:
        return found.withheld("the first pole listed is negative")
    if remote and ((abs(amps) > _MINIMUM_LOAD) & (abs(_healthy(remote)[1] / amps - 1) < _ALIKE)).any():
        doubt = "before the fault both ends read the same current into the link; one end's CT is reversed"
        return replace(found.withheld(doubt), remote_doubt=doubt)
    return found


def _healthy(window: Window) -> np.ndarray:
    return np.asarray(np.nanmean(window.between(-np.inf, window.start_s + _HEALTHY_S).data, axis=0)).reshape(2, -1)

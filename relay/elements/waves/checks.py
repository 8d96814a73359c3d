"""Whether the samples that a wave locator is given can be trusted."""

from dataclasses import replace

import numpy as np

from relay.elements.location import Location, Locator
from relay.measurement.clipping import clipped
from relay.measurement.window import Window

_HEALTHY_S = 200e-6
"""A window's first samples, which no wave has reached."""
_MINIMUM_LOAD = 0.01
"""A CT's sign is judged only if the load exceeds this share of the rated voltage over the surge impedance."""
_ALIKE = 0.2
"""The two ends of a healthy link carry the same current within this share."""
_CLIPPED_SAMPLES = 5
"""Noise, or a wave's own slope, does not repeat a channel's extreme value this often."""


def unclipped(locate: Locator, local: Window, remote: Window | None, no_remote: str | None) -> Location:
    """Locate without the samples at which a channel was clipped. Running into a limit looks like an echo."""
    near, near_clipped = _without_clipping(local)
    far, far_clipped = _without_clipping(remote) if remote else (None, False)
    found = locate(near, far, no_remote)
    if found.distance_km is None and (near_clipped or far_clipped) and not found.remote_doubt:
        reason = f"a {'local' if near_clipped else 'remote'} channel is clipped, as by a recorder over its range"
        return Location(found.method, reason=reason)
    return found


def _without_clipping(window: Window) -> tuple[Window, bool]:
    marks = clipped(window, _CLIPPED_SAMPLES)
    return replace(window, data=np.where(marks, np.nan, window.data)), bool(marks.any())


def checked(locate: Locator, local: Window, remote: Window | None, no_remote: str | None) -> Location:
    found, (volts, amps) = locate(local, remote, no_remote), _healthy(local)
    if len(volts) == 2 and volts[0] < 0 < volts[1]:
        return found.withheld("the first pole listed is negative")
    if remote and ((abs(amps) > _MINIMUM_LOAD) & (abs(_healthy(remote)[1] / amps - 1) < _ALIKE)).any():
        doubt = "before the fault both ends read the same current into the link; one end's CT is reversed"
        return replace(found.withheld(doubt), remote_doubt=doubt)
    return found


def _healthy(window: Window) -> np.ndarray:
    data = window.between(-np.inf, window.start_s + _HEALTHY_S).data
    return np.asarray(np.nansum(data, axis=0) / np.isfinite(data).sum(axis=0)).reshape(2, -1)

"""Locating a fault on any DC link: choosing the mode to time, and finding a front that the trip didn't see.

A window holds each pole's V, then each pole's Z0·I, in per unit of the local end's surge impedance.
"""

from dataclasses import replace

import numpy as np

from relay.elements.location import Location
from relay.elements.waves import cable, close_in, published
from relay.elements.waves.route import Route
from relay.measurement.window import Window

_QUIET_POLE = 0.2
"""A cable's poles are screened from each other, so a healthy one changes by less than this share of the faulted one."""
_SPAN_S = 80e-6
"""A rounded front's fall is measured over this long."""
_LEAD_S = 1e-3
"""The healthy time that a locator is given before the earliest wave."""
_LEAD_SAMPLES = 40
"""At a low rate, it is given this many samples instead."""
_FIRST_SHARE = 0.3
"""Of the steepest fall: the first that is this steep is the fault's own front, and not an echo."""
_LOST_PU = 0.03
"""A larger step across a gap is a wave's, and not the ripple's."""
_LOST = Location("one-ended", reason="the first front fell in a gap")


def locate(route: Route, local: Window, remote: Window | None, no_remote: str | None) -> Location:
    if _front_was_lost(local):
        return _LOST
    from_s = _earliest_s(route, local)
    local, remote = local.between(from_s, np.inf), remote and remote.between(from_s, np.inf)
    weights = _weights(route, local)
    found = cable.locate(route, _mode(local, weights), remote and _mode(remote, weights), no_remote)
    if found.method != "two-ended" and _rose_first(_mode(local, weights)):
        return Location(found.method, reason="the wave rose before it fell, as it does after a lightning stroke")
    if found.method != "two-ended":
        found = close_in.bounded(route, local, found)
    if route.names_sections and found.distance_km is not None:
        return replace(found, details=found.details | {"section": route.section(found.distance_km)})
    return found


def locate_published(route: Route, local: Window, remote: Window | None, no_remote: str | None) -> Location:
    if _front_was_lost(local):
        return replace(_LOST, method="published")
    return published.locate(route, local.between(_earliest_s(route, local), np.inf))


def locate_late(route: Route, local: Window, remote: Window | None, no_remote: str | None) -> Location:
    """After a backup's trip. The far end alone may have seen a front that came here too faint."""

    def around(window: Window, at_s: float) -> Window:
        part = window.between(at_s + _earliest_s(route, window), at_s + cable.window_s(route, window.rate_hz))
        return replace(part, start_s=part.start_s - at_s)

    if _starts_in_gap(local):
        return _LOST
    at_s = _front_s(local)
    if _front_was_lost(replace(local, start_s=local.start_s - at_s - _SPAN_S)):
        return _LOST
    found = locate(route, around(local, at_s), remote and around(remote, at_s), no_remote)
    if found.distance_km is None and remote is not None and len(route.lengths_km) == 1 and not _starts_in_gap(remote):
        from_far = locate(route, around(remote, _front_s(remote)), None, None)
        if from_far.distance_km is not None:
            found = replace(
                from_far, method="one-ended, from the remote end", distance_km=route.length_km - from_far.distance_km
            )
    # The arrivals would count from a pickup that came long after them.
    return replace(found, details={key: value for key, value in found.details.items() if "arrivals" not in key})


def _earliest_s(route: Route, window: Window) -> float:
    """Where a locator's samples start: some healthy time before the far end can have seen the fault."""
    return -route.round_trip_us / 2e6 - max(_LEAD_S, _LEAD_SAMPLES / window.rate_hz) - 0.5 / window.rate_hz


def _front_was_lost(window: Window) -> bool:
    """Whether the wave stepped across a gap before the pickup, which would leave an echo to pass for the front."""
    poles, before = window.data.shape[1] // 2, window.between(-np.inf, 0).data
    backward = before[:, :poles] - before[:, poles:]
    known = np.flatnonzero(np.isfinite(backward).all(axis=1))
    return bool((np.abs(np.diff(backward[known], axis=0))[np.diff(known) > 1] > _LOST_PU).any())


def _starts_in_gap(window: Window) -> bool:
    """Whether a channel has no sample at the window's start, so that nothing shows the level before the fault."""
    return bool(np.isnan(window.data[: _span(window)]).all(axis=0).any())


def _span(window: Window) -> int:
    return max(round(_SPAN_S * window.rate_hz), 2)


def _rose_first(mode: Window) -> bool:
    """Whether the backward wave rose further before the pickup than it fell, so that the fall is no first front."""
    data = mode.between(-np.inf, _SPAN_S).data
    changes = (data[:, 0] - data[:, 1]) * np.sign(np.nanmean(data[:, 0]))
    changes = changes[np.isfinite(changes)]
    healthy = np.median(changes)
    return bool(changes.max() - healthy > healthy - changes.min())


def _front_s(window: Window) -> float:
    poles, span = window.data.shape[1] // 2, _span(window)
    backward = (window.data[:, :poles] - window.data[:, poles:]) * np.sign(
        np.nanmean(window.data[:span, :poles], axis=0)
    )
    fall = np.nan_to_num(backward[:-span] - backward[span:]).max(axis=1)
    first = int(np.argmax(fall >= _FIRST_SHARE * fall.max()))
    return float(window.times[first + span])


def _weights(route: Route, local: Window) -> list[float]:
    """A cable's faulted pole is a link of its own. Otherwise the pole mode is timed, which keeps its front."""
    if route.poles == 1:
        return [1.0]
    first = local.between(-_LEAD_S / 4 - cable.PICKUP_SAMPLES / local.rate_hz, _SPAN_S).data
    changes = np.nan_to_num(np.nanstd(first[:, :2] - first[:, 2:], axis=0))
    if not any(route.overhead) and changes.min() < _QUIET_POLE * changes.max():
        return [1.0, 0.0] if changes[0] > changes[1] else [0.0, 1.0]
    return [0.5, -0.5]


def _mode(window: Window, weights: list[float]) -> Window:
    return replace(window, data=window.data.reshape(-1, 2, len(weights)) @ np.array(weights))

"""Travelling waves on a three-phase line between buses: whether both ends see a fault inside it.

Windows hold the three currents in per unit, then the three voltages if there are any.
"""

from dataclasses import dataclass, replace

import numpy as np

from relay.elements.decision import CompiledDecision, Evidence, Excerpt
from relay.elements.location import Location
from relay.elements.outputs import outputs
from relay.elements.waves.line_waves import CLARKE, FRONT_S, SPEED_ERROR, Waves, aerial_waves, first_front, is_inside
from relay.elements.waves.overhead import line as overhead
from relay.elements.waves.overhead import locator
from relay.measurement.selection import phases_carrying
from relay.measurement.window import Window
from streams.jit import Setting, inline, items, portable, separate

_HEALTHY_S = 400e-6
"""The time before a front that gives the power frequency's slope and the noise."""
_FAULTED_SHARE = 0.75
"""A faulted phase carries more than this share of the largest phase's wave. A healthy phase carries half, or none."""


@dataclass(frozen=True)
class Line:
    length_km: float
    velocity_km_s: float
    pickup_pu: float

    @property
    def travel_s(self) -> float:
        return self.length_km / self.velocity_km_s

    @property
    def before_s(self) -> float:
        """From the healthy time before the far end's earliest front, to the local pickup."""
        return (1 + 4 * SPEED_ERROR) * self.travel_s + _HEALTHY_S

    @property
    def far_front_s(self) -> float:
        """From the pickup until the far end's latest front has risen."""
        return (1 + 2 * SPEED_ERROR) * self.travel_s + 4 * FRONT_S

    @property
    def for_locator(self) -> overhead.Line:
        """A bus sends a current's wave back as a fault does, so the fault's echo has the first front's sign."""
        return overhead.Line(
            self.length_km,
            self.velocity_km_s,
            SPEED_ERROR,
            length_error=0.0,
            fault_polarity=1,
            far_polarity=-1,
            has_neighbours=True,
        )


class TripSetting(Setting):
    travel_s: float
    pickup_pu: float


def decision(line: Line) -> CompiledDecision:
    setting = np.zeros(1, TripSetting)
    setting["travel_s"], setting["pickup_pu"] = line.travel_s, line.pickup_pu
    return CompiledDecision(decide, setting)


@separate(Evidence, allocates=True)
def decide(evidence: Evidence) -> None:
    """Trip only if both ends see the same wave enter the line's zone, within one travel time of each other."""
    setting = items(evidence.setting, TripSetting)[0]
    evidence.outputs = 0
    if evidence.remote.data.rows:
        local, remote = _excerpt_waves(evidence.local), _excerpt_waves(evidence.remote)
        near = first_front(local, 0.0, setting.pickup_pu)
        far = first_front(remote, setting.travel_s, setting.pickup_pu)
        if is_inside(setting.travel_s, local, near, remote, far):
            evidence.outputs = outputs(False, trip=True, phases=_faulted_phases(near.current))


@portable
def _excerpt_waves(excerpt: Excerpt) -> Waves:
    data = items(excerpt.data, np.float64).reshape(excerpt.data.rows, excerpt.data.width)
    return aerial_waves(data, excerpt.rate_hz, excerpt.start_s)


@inline
def _faulted_phases(current: complex) -> int:
    """One phase to earth points along that phase; two phases point between theirs."""
    return phases_carrying(_along(current, 0), _along(current, 1), _along(current, 2), _FAULTED_SHARE)


@inline
def _along(current: complex, phase: int) -> float:
    return float(abs((current * CLARKE[phase].conjugate()).real))


def locate(line: Line, local: Window, remote: Window | None, no_remote: str | None) -> Location:
    """The fronts' polarities tell whether the fault is on the line, and the overhead locator tells where."""
    near_waves = aerial_waves(local.data, local.rate_hz, local.start_s)
    near = first_front(near_waves, 0.0, line.pickup_pu)
    if near.outgoing or not near.found:
        reason = "the wave came from behind, or the CTs are reversed" if near.found else "no clear first wave"
        return Location("one-ended", reason=reason).without_remote(no_remote)
    if remote:
        far_waves = aerial_waves(remote.data, remote.rate_hz, remote.start_s)
        far = first_front(far_waves, line.travel_s, line.pickup_pu)
        if is_inside(line.travel_s, near_waves, near, far_waves, far):
            return locator.locate(line.for_locator, _modes(local), _modes(remote), None)
        if far.found:
            reason = "the fault is outside the line, or a CT is reversed, or the clocks disagree"
            return Location("two-ended", reason=reason)
        no_remote = "the remote end shows no first wave"
    found = locator.locate(line.for_locator, _modes(local), None, no_remote)
    if found.distance_km is not None or local.data.shape[1] == 3:
        return found
    # The voltages take away the echoes from behind the relay.
    arriving = replace(local, data=local.data[:, :3] - local.data[:, 3:])
    ahead = locator.locate(replace(line.for_locator, is_directional=True), _modes(arriving), None, no_remote)
    return found if ahead.distance_km is None else ahead


def _modes(window: Window) -> Window:
    """The α and β of its first three columns."""
    aerial = window.data[:, :3] @ CLARKE
    return replace(window, data=np.column_stack([aerial.real, aerial.imag]))

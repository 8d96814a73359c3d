"""An overhead DC line whose voltages and currents are known: what the overhead locator is told of it."""

from dataclasses import replace

import numpy as np

from relay.elements.location import Location
from relay.elements.waves.overhead import locator
from relay.elements.waves.overhead.line import Line
from relay.elements.waves.route import Route
from relay.elements.waves.spectra import End
from relay.measurement.window import Window

_LONGEST_STEP_US = 10.5
"""With samples further apart, a DC filter's ringing can reverse an echo's polarity."""
_FRONT_US = 50.0
"""The first front has risen within this time."""
_LASTING_SHARE = 0.2
"""After a fault, the wave keeps this share of its first fall on average. After a lightning stroke it comes back."""
_SPEED_ERROR = 0.004
"""The earth slows a front's body by up to this share."""


def is_resolved(*ends: End) -> bool:
    return all(end.step_us <= _LONGEST_STEP_US for end in ends)


def from_both_ends(route: Route, near: End, far: End) -> Location:
    return locator.locate(_line(route), _arriving(near), _arriving(far), None)


def from_one_end(route: Route, end: End) -> Location:
    if not is_resolved(end):
        return Location("one-ended", reason="one end of an overhead line needs a rate of 96 kHz or more")
    backward, forward = end.changes[:, 0] - end.changes[:, 1], end.changes[:, 0] + end.changes[:, 1]
    onset = round((end.onset_us - end.start_us) / end.step_us)
    front = slice(onset, onset + round(_FRONT_US / end.step_us) + 2)
    if backward[onset:].mean() > _LASTING_SHARE * backward[front].min():
        return Location("one-ended", reason="the wave came back, as it does after a lightning stroke with no flashover")
    # The fault turns over the wave that this end sent back.
    sent_back = np.diff(forward[front])[np.argmin(np.diff(backward[front]))]
    line = replace(_line(route), fault_polarity=int(np.sign(sent_back)), far_polarity=int(route.far_reflection))
    return locator.locate(line, _arriving(end), None, None)


def _line(route: Route) -> Line:
    speed_error = max(_SPEED_ERROR, route.speed_deviation)
    return Line(route.length_km, route.velocities_km_s[0], speed_error, is_directional=True)


def _arriving(end: End) -> Window:
    return Window(end.changes[:, :1] - end.changes[:, 1:], 1e6 / end.step_us, end.start_us / 1e6)

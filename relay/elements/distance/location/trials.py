"""Uncertainty by trial: each formula is solved for the measurements as they are, and again for trials in which noise,
transducers and the line's data are off by what they may be."""

import numpy as np

from relay.elements.distance.location.long_line import Circuit, Line
from relay.elements.distance.location.phasors import Fault
from relay.elements.location import OUTSIDE_LINE, Location
from streams.block import Floats, Spectra

COUNT = 64
ANGLE_SHARE = 0.3
"""Errors in angle, in radians, over those in magnitude."""

_ZERO_SEQUENCE_RATIO = 6
"""The zero sequence depends on the soil, and on neighbouring lines that nobody measures."""
_MAXIMUM_UNCERTAINTY = 0.5
"""The largest uncertainty, as a share of the length, that still counts as a location."""
_MINIMUM_UNCERTAINTY = 2e-4
"""Of the length: the fit itself is no better, even with exact data."""
_BEYOND_END = 0.05
"""Of the length: an answer further beyond an end is outside the line, however uncertain it is."""
_NEARLY_AT_END = 0.005
"""Of the length: a fault on the near terminal may come out this far behind it."""
_PAST_AN_END = "the measurement lies past an end of the line, but too uncertainly to rule out a fault on the line"


class Trials:
    """The first trial has no error at all."""

    def __init__(self, line: Line, frequency_hz: float) -> None:
        self._rng, self.sigma = np.random.default_rng(0), line.model_error / 2
        errors = self.sigma * self.normal(2)[:, [0, 1, 1]] * [_ZERO_SEQUENCE_RATIO, 1, 1]
        self.circuit = Circuit(line, frequency_hz, 1 + errors)

    def normal(self, *shape: int) -> Spectra:
        """Errors in magnitude, and smaller ones in angle. They come in opposite pairs, of exactly unit variance."""
        parts = self._rng.normal(size=(2, COUNT // 2, *shape))
        parts /= np.sqrt(np.mean(parts**2, axis=1, keepdims=True))
        draws = np.concatenate([half := parts[0] + 1j * ANGLE_SHARE * parts[1], -half])
        draws[0] = 0
        return np.asarray(draws)

    def measured(self, fault: Fault) -> tuple[Spectra, Spectra]:
        """The phasors during the fault and their change, by set, then trial, then sequence."""
        sets = len(fault.during)
        gains = 1 + self.sigma / 2 * self.normal(sets, 1)
        noise = fault.noise[:, None] * (self.normal(sets, 3).real + 1j * self.normal(sets, 3).real)
        return ((fault.during + noise) * gains).swapaxes(0, 1), ((fault.change + noise) * gains).swapaxes(0, 1)


def judge(method: str, line: Line, km: Floats, unexplained_km: float = 0.0) -> Location:
    """The first trial's distance, with twice the trials' scatter."""
    scatter = np.sqrt(np.mean((km - km[0]) ** 2))
    uncertainty = float(np.linalg.norm([2 * scatter, unexplained_km, _MINIMUM_UNCERTAINTY * line.length_km]))
    margin = min(uncertainty / 3, _BEYOND_END * line.length_km)
    if not -margin - _NEARLY_AT_END * line.length_km < km[0] < line.length_km + margin:
        could_be_inside = -uncertainty < km[0] < line.length_km + uncertainty
        return Location(method, reason=_PAST_AN_END if could_be_inside else OUTSIDE_LINE)
    if not uncertainty < _MAXIMUM_UNCERTAINTY * line.length_km:
        return Location(method, reason="the fault's resistance, or unsteady phasors, hide its distance")
    return Location(method, float(np.clip(km[0], 0, line.length_km)), uncertainty)

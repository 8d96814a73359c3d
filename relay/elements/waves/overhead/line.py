"""What the locator knows of a line."""

from dataclasses import dataclass

from relay.elements.waves.overhead.fronts import LEAD_SPANS

_SPANS_A_LINE = 600
"""The longer a line, the more it rounds its fronts. A step is measured over this share of the travel time."""
_SHORTEST_SPAN_S = 2e-6
"""No recorder's sensor rises much faster than this."""
_LENGTH_ERROR = 0.002
"""The share by which a line's stated length differs from its conductors', which sag."""
_FASTEST_KM_S = 303_000
"""The speed of light, on a line that is 1 % shorter than stated."""
_LATE_S = 1e-3
"""A lightning stroke can set the trigger off this long before the flashover that it causes."""


@dataclass(frozen=True)
class Line:
    length_km: float
    velocity_km_s: float
    speed_error: float
    """The share by which the true speed may differ from that one."""
    length_error: float = _LENGTH_ERROR
    fault_polarity: int = 0
    """1 if the fault's echo has the first front's sign, −1 if it has the other, and 0 if that is not known."""
    far_polarity: int = 0
    """The same for the echo from the far end, which has passed the fault."""
    is_directional: bool = False
    """Whether the signals hold only the waves that arrive from the line."""
    admits_outside_fronts: bool = False
    """Whether a front from outside can enter it steeply, as it does through an AC bus."""
    has_neighbours: bool = False
    """Whether other lines send echoes into it, as they do on AC."""

    @property
    def travel_s(self) -> float:
        return self.length_km / self.velocity_km_s

    @property
    def longest_s(self) -> float:
        return self.travel_s * (1 + self.speed_error)

    @property
    def shortest_s(self) -> float:
        return max(self.travel_s * (1 - self.speed_error), self.length_km / _FASTEST_KM_S)

    @property
    def before_s(self) -> float:
        """A window starts this long before the trigger, which an echo may have set off."""
        return 2 * self.longest_s + max(_LATE_S / 2, 2 * LEAD_SPANS * self.span_s(float("inf")))

    @property
    def after_s(self) -> float:
        """It ends after the far end's latest first front, and a round trip from there."""
        return 3 * self.longest_s + _LATE_S

    def span_s(self, rate_hz: float) -> float:
        return max(self.travel_s / _SPANS_A_LINE, _SHORTEST_SPAN_S, 2 / rate_hz)

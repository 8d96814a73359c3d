"""What happens in an AC network: faults, and the switching and swings that a scenario lays down beforehand."""

from typing import Literal

from pydantic import Field

from streams.plants.network.faults import Incident, NetworkFault

FaultType = Literal["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "none"]


class Events(Incident):
    """The keys that a network and the `grid` preset share."""

    type: FaultType = "none"
    """The phases, and G for earth."""
    earth_ohm: float = Field(0.0, ge=0, le=1e6)
    """The resistance from the arcs to earth."""
    angle_deg: float = Field(90.0, ge=-360, le=360)
    """The inception angle, on phase A of a source whose own angle is 0. Here 0 is the voltage's rising zero."""
    evolves_to: FaultType = "none"
    """The type of a second fault, if there is one."""
    evolves_after_s: float = Field(0.02, ge=0)
    """How long after the first fault the second begins."""
    evolves_place: str | None = None
    """Where the second fault is. By default it is where the first is."""
    evolves_km: float | None = Field(None, ge=0)
    """The second fault's distance."""
    poles: Literal["ABC", "A", "B", "C"] = "ABC"
    """The poles that open."""
    dead_s: float = Field(1e9, gt=0)
    """How long after parting each breaker closes again."""
    closes: Literal["none", "local", "remote"] = "none"
    """Which of the first line's breakers is open until `time_s`, and then closes. With `local`, the line is dead until
    then, and any fault is already on it."""
    capacitor: Literal["in", "bypassed", "inserted"] = "in"
    """Whether the series capacitors are bypassed, or inserted, at `time_s`."""
    fuses: Literal["", "A", "B", "C", "AB", "BC", "CA", "ABC"] = ""
    """The VT fuses that fail, in the first line's first bay."""
    slip_hz: float = Field(0.0, ge=-10, le=10)
    """The first source slips poles at this rate."""
    swing_deg: float = Field(0.0, ge=-180, le=180)
    """For a stable swing: the angle by which the first source swings out before it returns."""
    swing_hz: float = Field(1.0, gt=0, le=5)
    """That swing's frequency."""
    swing_from_s: float = Field(0.0, ge=-1e6)
    """When the pole slip or the stable swing begins."""

    @property
    def faults(self) -> list[tuple[str, str, float, float]]:
        second_km = self.distance_km if self.evolves_km is None else self.evolves_km
        both = (
            (self.type, self.place, self.distance_km, 0.0),
            (self.evolves_to, self.evolves_place or self.place, second_km, self.evolves_after_s),
        )
        return [each for each in both if each[0] != "none"]


class Fault(Events, NetworkFault):
    """A fault in an AC network."""

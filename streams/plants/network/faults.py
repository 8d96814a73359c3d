"""What happens in a network: faults, and the switching and swings that a scenario lays down beforehand."""

from typing import Literal

from pydantic import Field

from streams.config import Model

FaultType = Literal["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "none"]


class Events(Model):
    """The keys that a network and the `grid` preset share. Every time but the first counts from `time_s`."""

    type: FaultType = "none"
    """The phases, and G for earth."""
    time_s: float = Field(0.1, ge=0)
    """Inception, from the first sample."""
    place: str = ""
    """The name of the faulted line or bus."""
    distance_km: float = Field(0.0, ge=0)
    """The fault's distance from the line's first bus."""
    resistance_ohm: float = Field(0.0, ge=0, le=1e6)
    """The resistance of each phase's arc."""
    earth_ohm: float = Field(0.0, ge=0, le=1e6)
    """The resistance from the arcs to earth."""
    angle_deg: float = Field(90.0, ge=-360, le=360)
    """The inception angle, on phase A of a source whose own angle is 0. Here 0 is the voltage's rising zero."""
    duration_s: float = Field(1e9, gt=0)
    """How long the fault lasts. The arcs then go out at their next current zeros."""
    evolves_to: FaultType = "none"
    """The type of a second fault, if there is one."""
    evolves_after_s: float = Field(0.02, ge=0)
    """How long after the first fault the second begins."""
    evolves_place: str | None = None
    """Where the second fault is. By default it is where the first is."""
    evolves_km: float | None = Field(None, ge=0)
    """The second fault's distance."""
    local_opens_s: float = Field(1e9, ge=0)
    """How long after inception the contacts of the faulted line's first breaker part, with no relay. With no fault, or
    with one on a bus, this is the first line's."""
    remote_opens_s: float = Field(1e9, ge=0)
    """The same for its far breaker."""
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
        """Each one's type, place, distance and delay."""
        second_km = self.distance_km if self.evolves_km is None else self.evolves_km
        both = (
            (self.type, self.place, self.distance_km, 0.0),
            (self.evolves_to, self.evolves_place or self.place, second_km, self.evolves_after_s),
        )
        return [each for each in both if each[0] != "none"]


class Fault(Events):
    stuck: list[str] = Field([], max_length=100)
    """The bays whose breakers fail to open. A pole may follow, as in `north/L1/A`."""

    def stuck_poles(self, bay: str) -> str:
        return "".join(pole for pole in "ABC" if bay in self.stuck or f"{bay}/{pole}" in self.stuck)

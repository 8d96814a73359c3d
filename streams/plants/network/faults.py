"""What a fault in an AC network and one in a DC network have in common."""

from pydantic import Field

from streams.config import Model
from streams.plants.network.tables import Network

NOT_SET_S = 1e8
"""A scenario's time beyond this means never."""


class Incident(Model):
    """Every time but the first counts from `time_s`."""

    type: str
    time_s: float = Field(0.1, ge=0)
    """Inception, from the first sample."""
    place: str = ""
    """The name of the faulted line or bus."""
    distance_km: float = Field(0.0, ge=0)
    """The fault's distance from the line's first bus."""
    resistance_ohm: float = Field(0.0, ge=0, le=1e6)
    """The resistance of each phase's arc."""
    duration_s: float = Field(1e9, gt=0)
    """How long the fault lasts. The arcs then go out at their next current zeros."""
    local_opens_s: float = Field(1e9, ge=0)
    """How long after inception the contacts of the faulted line's first breaker part, with no relay. With no fault, or
    with one on a bus, this is the first line's."""
    remote_opens_s: float = Field(1e9, ge=0)
    """The same for its far breaker."""

    @property
    def faults(self) -> list[tuple[str, str, float, float]]:
        """Each one's type, place, distance and delay."""
        return [] if self.type == "none" else [(self.type, self.place, self.distance_km, 0.0)]

    @property
    def is_short_circuit(self) -> bool:
        """Whether breakers must open for it."""
        return self.type != "none"

    def openings_s(self, plant: Network) -> dict[str, float]:
        """When the breakers that open with no relay do so, by bay."""
        if not plant.lines:
            return {}
        line = self.place if self.type != "none" and self.place in plant.lines else next(iter(plant.lines))
        delays = zip(plant.bays_of(line), (self.local_opens_s, self.remote_opens_s), strict=True)
        return {bay: self.time_s + after_s for bay, after_s in delays if after_s < NOT_SET_S}


class NetworkFault(Incident):
    distance_pu: float | None = Field(None, ge=0, le=1)
    """The fault's distance as a share of its line's length. If given, it takes the place of `distance_km`."""
    stuck: list[str] = Field([], max_length=100)
    """The bays whose breakers fail to open. A pole may follow, as in `north/L1/A`."""

    def stuck_poles(self, bay: str, poles: str) -> list[int]:
        return [k for k, pole in enumerate(poles) if bay in self.stuck or f"{bay}/{pole}" in self.stuck]

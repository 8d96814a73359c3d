"""Stepped distance settings for a network's line bays, by the usual rules."""

from streams.config import Table
from streams.plants.network.tables import Plant, bus_of, part_of

SETTINGS = "stepped-distance"
"""The shipped settings, whose zone 1 covers 80 % of the line."""
LEAST_ZONE_2 = 1.2
"""Of the line: zone 2 must cover the far bus in spite of all errors."""
NEXT_SHARE = 0.5
"""Zone 2 reaches this far into the shortest next line or transformer, and so stays within that one's zone 1."""
LARGEST_ZONE_2 = 1.5
"""Of the line. It also covers an earth fault beside a coupled circuit."""
ZONE_2_S, LONG_ZONE_2_S = 0.35, 0.7
"""The second delay is for a zone 2 that must reach beyond a next line's zone 1."""
NEXT_ZONE_1 = 0.8


def relays_for(plant: Plant) -> Table:
    """A `[relays]` table, with a group for each closed bay of a line."""
    groups = {}
    for bay in (bay for line in plant.lines for bay in plant.bays_of(line) if not plant.bay(bay).open):
        far = plant.far_bay(bay) or ""
        beyond = [_ohm(plant, each) for each in plant.bays_at[bus_of(far)] if each != far and plant.far_bay(each)]
        shortest = min(beyond, default=float("inf")) / _ohm(plant, bay)
        reach = min(max(1 + NEXT_SHARE * shortest, LEAST_ZONE_2), LARGEST_ZONE_2)
        delay_s = LONG_ZONE_2_S if reach > 1 + NEXT_ZONE_1 * shortest else ZONE_2_S
        changes = {"elements.line.zones.z2.reach_pu": round(reach, 3), "elements.line.zones.z2.delay_s": delay_s}
        groups[bay] = {"settings": SETTINGS, "at": [bay], "set": changes}
    return groups


def _ohm(plant: Plant, bay: str) -> float:
    """The impedance of a bay's line or transformer, as seen from that bay."""
    if line := plant.lines.get(part_of(bay)):
        return abs(complex(*line.z1_ohm_km)) * line.length_km
    transformer = plant.transformers[part_of(bay)]
    return abs(complex(*transformer.z_pu)) * plant.buses[bus_of(bay)] ** 2 / transformer.rated_mva

"""Stepped distance settings for a network's line bays, by the usual rules."""

from streams.config import Table
from streams.plants.network import Plant
from streams.plants.network.tables import bus_of, part_of
from streams.plants.network.topology import reached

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
"""The share of the next line that its own zone 1 covers."""
TRANSFER_TRIP = {"DTT": {"signal": "line.operate", "delay_s": 0.01}}
"""An inverter feeds too little for a distance zone to rely on, so the far end trips its breaker."""


def relays_for(plant: Plant) -> Table:
    """A `[relays]` table, with a group for each closed bay of a line."""
    groups: Table = {}
    for bay in (bay for line in plant.lines for bay in plant.bays_of(line) if not plant.bay(bay).open):
        far = plant.far_bay(bay) or ""
        closed = [each for each in plant.bays_at[bus_of(far)] if each != far and not plant.bay(each).open]
        beyond = [_ohm(plant, each) for each in closed if plant.far_bay(each)]
        shortest = min(beyond, default=float("inf")) / _ohm(plant, bay)
        reach = min(max(1 + NEXT_SHARE * shortest, LEAST_ZONE_2), LARGEST_ZONE_2)
        delay_s = LONG_ZONE_2_S if reach > 1 + NEXT_ZONE_1 * shortest else ZONE_2_S
        changes: Table = {"elements.line.zones.z2.reach_pu": round(reach, 3), "elements.line.zones.z2.delay_s": delay_s}
        groups[bay] = {"settings": SETTINGS, "at": [bay], "set": changes}
        if _has_only_inverters(plant, bay) and not plant.bay(far).open:
            changes |= {"elements.line.inverter_fed": True, "breakers.cb.trip": "line.operate or DTT"}
            groups[bay]["inputs"] = TRANSFER_TRIP
    return groups


def _has_only_inverters(plant: Plant, bay: str) -> bool:
    """Whether inverters, and no other source, feed a fault on the line from this end."""
    behind = reached(plant, [bus_of(bay)], lambda each: part_of(each) != part_of(bay) and not plant.bay(each).open)
    return behind.isdisjoint(plant.sources) and not behind.isdisjoint(plant.inverters)


def _ohm(plant: Plant, bay: str) -> float:
    """The impedance of a bay's line or transformer, as seen from that bay."""
    if line := plant.lines.get(part_of(bay)):
        return abs(complex(*line.z1_ohm_km)) * line.length_km
    transformer = plant.transformers[part_of(bay)]
    return abs(complex(*transformer.z_pu)) * plant.buses[bus_of(bay)] ** 2 / transformer.rated_mva

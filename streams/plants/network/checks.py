"""Refusing a network whose names do not fit together, with the name of what is wrong."""

from collections.abc import Iterator, Mapping, Sequence

from streams.errors import nearest
from streams.plants.network.faults import NetworkFault
from streams.plants.network.tables import Network, Relays, buses_of

FAR, BUS = "far", "bus"
"""In a relay's `breakers`, these stand for the bay's far end, and for all bays of its bus."""
_MAX_NAME = 60
_MAX_LISTED = 10


def layout_problems(plant: Network) -> list[str]:
    return [*_names(plant), *_parts(plant)]


def scenario_problems(plant: Network, fault: NetworkFault, relays: Mapping[str, Relays]) -> list[str]:
    return [*_fault(plant, fault), *_bays(plant, relays)]


def some_of(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(names[:_MAX_LISTED]) + more


def _names(plant: Network) -> Iterator[str]:
    seen: dict[str, str] = {}
    for kind, table in ({"buses": plant.buses} | plant.tables()).items():
        for name in table:
            if "/" in name or "," in name or not (0 < len(name) <= _MAX_NAME and name.isprintable()):
                yield f"plant.{kind}: {name[:80]!r} must have 1 to {_MAX_NAME} characters, and no / or comma"
            elif name in seen:
                yield f"plant.{kind}.{name}: plant.{seen[name]} has this name too; rename one"
            seen[name] = kind


def _parts(plant: Network) -> Iterator[str]:
    for kind, table in plant.tables().items():
        for name, part in table.items():
            buses = buses_of(part)
            problems = [f"no bus {bus!r}; {nearest(bus, plant.buses)}" for bus in buses if bus not in plant.buses]
            if len(set(buses)) < len(buses):
                problems.append(f"both its ends are at {buses[0]!r}")
            problems += part.conflicts()
            yield from (f"plant.{kind}.{name}: {problem}" for problem in problems)


def _fault(plant: Network, fault: NetworkFault) -> Iterator[str]:
    if fault.place and "type" not in fault.model_fields_set:
        example = "AG" if plant.frequency_hz else "PN"
        yield f'fault.type: give the kind of fault, such as "{example}", or else "none"'
    for _, place, km, _ in fault.faults:
        if place not in plant.lines and place not in plant.buses:
            yield f"fault.place: no line or bus {place!r}; {nearest(place, [*plant.lines, *plant.buses])}"
        elif place in plant.lines and km > plant.lines[place].length_km:
            yield f"fault.distance_km: {km:g} is not on {place}, which is {plant.lines[place].length_km:g} km long"
    for stuck in fault.stuck:
        bay, _, pole = stuck.rpartition("/")
        yield from _unknown_bay(plant, "fault.stuck", bay if "/" in bay and pole in list(plant.POLES) else stuck)


def _bays(plant: Network, relays: Mapping[str, Relays]) -> Iterator[str]:
    for bay in plant.bays:
        yield from _unknown_bay(plant, "plant.bays", bay)
    groups: dict[str, str] = {}
    for name, group in relays.items():
        for bay in group.at:
            yield from _unknown_bay(plant, f"relays.{name}.at", bay)
            if bay in groups:
                yield f"relays.{name}.at: {bay} has a relay already, in relays.{groups[bay]}"
            groups[bay] = name
        for bay in (bay for bays in group.breakers.values() for bay in bays if bay not in (FAR, BUS)):
            yield from _unknown_bay(plant, f"relays.{name}.breakers", bay)


def _unknown_bay(plant: Network, key: str, bay: str) -> Iterator[str]:
    if bay not in plant.bays_at.get(bay.partition("/")[0], ()):
        yield f"{key}: no bay {bay!r}; {nearest(bay, plant.bay_names)}"

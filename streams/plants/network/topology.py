"""What is connected to what in a network."""

from collections.abc import Callable, Iterable

from streams.plants.network.tables import Network, bus_of, part_of


def reached(plant: Network, starts: Iterable[str], is_closed: Callable[[str], bool]) -> set[str]:
    """The buses and parts that closed bays join to these buses or parts."""
    waiting = list(starts)
    found = set(waiting)
    while waiting:
        name = waiting.pop()
        for bay in plant.bays_at[name] if name in plant.buses else plant.bays_of(name):
            other = part_of(bay) if name in plant.buses else bus_of(bay)
            if other not in found and is_closed(bay):
                found.add(other)
                waiting.append(other)
    return found


def is_fed(plant: Network, place: str, is_closed: Callable[[str], bool]) -> bool:
    """Whether a source, an inverter or a converter is connected to this bus or line."""
    return not reached(plant, [place], is_closed).isdisjoint(plant.feeders)


def bays_around(plant: Network, place: str) -> list[str]:
    """The bays whose opening isolates a line or a bus. For a bus, the far ends of its lines and transformers count."""
    if place not in plant.buses:
        return plant.bays_of(place)
    return [bay for own in plant.bays_at[place] for bay in plant.bays_of(part_of(own))]

"""Refusing a network that cannot be solved, with the name of what is wrong."""

import math
from collections.abc import Iterator, Mapping

from streams.errors import nearest
from streams.plants.network.faults import Fault
from streams.plants.network.tables import Line, Plant, Relays, Transformer, buses_of
from streams.plants.network.topology import reached

FAR = "far"
"""Stands for a bay's far end, in a relay's `breakers`."""
_SAME_VOLTAGE = 0.1
"""A line's two buses may differ in rated voltage by this share, as 380 and 400 kV do."""
_MAX_NAME = 60


def check_scenario(plant: Plant, fault: Fault, relays: Mapping[str, Relays]) -> list[str]:
    """All that is wrong, each with its key. The later checks need the earlier ones to have passed."""
    if problems := [*_names(plant), *_parts(plant)]:
        return problems
    return [*_islands(plant), *_phase_shifts(plant), *_fault(plant, fault), *_bays(plant, relays)]


def _names(plant: Plant) -> Iterator[str]:
    seen: dict[str, str] = {}
    for kind, table in ({"buses": plant.buses} | plant.tables()).items():
        for name in table:
            if "/" in name or "," in name or not (0 < len(name) <= _MAX_NAME and name.isprintable()):
                yield f"plant.{kind}: {name[:80]!r} must have 1 to {_MAX_NAME} characters, and no / or comma"
            elif name in seen:
                yield f"plant.{kind}.{name}: plant.{seen[name]} has this name too; rename one"
            seen[name] = kind


def _parts(plant: Plant) -> Iterator[str]:
    for kind, table in plant.tables().items():
        for name, part in table.items():
            buses = buses_of(part)
            problems = [f"no bus {bus!r}; {nearest(bus, plant.buses)}" for bus in buses if bus not in plant.buses]
            if len(set(buses)) < len(buses):
                problems.append(f"both its ends are at {buses[0]!r}")
            problems += part.conflicts()
            if isinstance(part, Line) and not problems:
                problems += _line(plant, name, part)
            if isinstance(part, Transformer) and not problems:
                problems += _transformer(plant, part)
            yield from (f"plant.{kind}.{name}: {problem}" for problem in problems)


def _transformer(plant: Plant, transformer: Transformer) -> Iterator[str]:
    first_kv, second_kv = (plant.buses[bus] for bus in transformer.buses)
    first, second, clock = transformer.windings
    # With two like windings and no shift, the order changes nothing.
    if first_kv < second_kv and (first != second or clock):
        yield f"list its {second_kv:g} kV bus first, as the vector group does"
    # A star keeps the phase angle, and a delta or a zigzag turns it by an odd number of hours.
    is_odd = first.startswith("Y") != second.startswith("Y")
    if clock % 2 != is_odd:
        yield f"{transformer.vector_group} is impossible: its clock number must be {'odd' if is_odd else 'even'}"


def _line(plant: Plant, name: str, line: Line) -> Iterator[str]:
    first_kv, second_kv = (plant.buses[bus] for bus in line.buses)
    if not math.isclose(first_kv, second_kv, rel_tol=_SAME_VOLTAGE):
        yield f"it joins {first_kv:g} kV to {second_kv:g} kV; put a transformer between them"
    if line.capacitor_at not in (None, *line.buses):
        yield f"capacitor_at must be one of its buses, not {line.capacitor_at!r}"
    if line.reactor_pu and not line.c1_uf_km:
        yield "reactor_pu needs a c1_uf_km above 0"
    if line.coupled_to is None or line.z0m_ohm_km is None:
        if line.coupled_to or line.z0m_ohm_km:
            yield "coupled_to and z0m_ohm_km are needed together"
        return
    other = plant.lines.get(line.coupled_to)
    if other is None or line.coupled_to == name:
        yield f"coupled_to: no other line {line.coupled_to!r}; {nearest(line.coupled_to, plant.lines.keys() - {name})}"
    elif set(other.buses) != set(line.buses) or other.length_km != line.length_km:
        yield f"it is coupled to {line.coupled_to}, which must have the same buses and length"
    elif other.coupled_to or sum(each.coupled_to == line.coupled_to for each in plant.lines.values()) > 1:
        yield f"{line.coupled_to} is coupled already; lines are coupled in pairs, on one of the two"
    elif any(line.z0m_ohm_km[k] ** 2 > 0.99 * line.z0_ohm_km[k] * other.z0_ohm_km[k] for k in range(2)):
        yield "z0m_ohm_km is impossible: a mutual impedance is less than the lines' own z0_ohm_km"


def _islands(plant: Plant) -> Iterator[str]:
    fed = reached(plant, plant.sources, lambda bay: not plant.bay(bay).open)
    if dead := [bus for bus in plant.buses if bus not in fed]:
        more = f" and {len(dead) - 10} more" if len(dead) > 10 else ""
        yield f"plant.buses: no source feeds {', '.join(dead[:10])}{more}; connect them, or add one to plant.sources"


def _phase_shifts(plant: Plant) -> Iterator[str]:
    """Every closed path must turn the voltage by the same number of hours. Lines are walked first, so that the fault
    is found at a transformer."""
    hours: dict[str, int] = {}
    for start in plant.buses:
        waiting = [(start, 0, "")]
        while waiting:
            bus, hour, through = waiting.pop()
            if bus in hours:
                if hours[bus] != hour and through:
                    yield (
                        f"plant.transformers.{through}: its phase shift differs by {(hour - hours[bus]) % 12 * 30}° "
                        f"from that of another path to {bus}; parallel transformers need the same clock number"
                    )
                    return
                continue
            hours[bus] = hour
            for bay in plant.bays_at[bus]:
                far, name = plant.far_bay(bay), bay.partition("/")[2]
                if far is None or plant.bay(bay).open or plant.bay(far).open:
                    continue
                part = plant.parts[name]
                if isinstance(part, Transformer):
                    clock = part.windings[2] if bus == part.buses[0] else -part.windings[2]
                    waiting.insert(0, (far.partition("/")[0], (hour + clock) % 12, name))
                else:
                    waiting.append((far.partition("/")[0], hour, through))


def _fault(plant: Plant, fault: Fault) -> Iterator[str]:
    if fault.place and "type" not in fault.model_fields_set:
        yield 'fault.type: give the phases, such as "AG", or else "none"'
    for _, place, km, _ in fault.faults:
        if place not in plant.lines and place not in plant.buses:
            yield f"fault.place: no line or bus {place!r}; {nearest(place, [*plant.lines, *plant.buses])}"
        elif place in plant.lines and km > plant.lines[place].length_km:
            yield f"fault.distance_km: {km:g} is not on {place}, which is {plant.lines[place].length_km:g} km long"
    for stuck in fault.stuck:
        bay = stuck[:-2] if stuck.count("/") == 2 and stuck[-2:] in ("/A", "/B", "/C") else stuck
        yield from _unknown_bay(plant, "fault.stuck", bay)


def _bays(plant: Plant, relays: Mapping[str, Relays]) -> Iterator[str]:
    for bay in plant.bays:
        yield from _unknown_bay(plant, "plant.bays", bay)
    groups: dict[str, str] = {}
    for name, group in relays.items():
        for bay in group.at:
            yield from _unknown_bay(plant, f"relays.{name}.at", bay)
            if bay in groups:
                yield f"relays.{name}.at: {bay} has a relay already, in relays.{groups[bay]}"
            groups[bay] = name
        for bay in (bay for bays in group.breakers.values() for bay in bays if bay != FAR):
            yield from _unknown_bay(plant, f"relays.{name}.breakers", bay)


def _unknown_bay(plant: Plant, key: str, bay: str) -> Iterator[str]:
    if bay not in plant.bays_at.get(bay.partition("/")[0], ()):
        yield f"{key}: no bay {bay!r}; {nearest(bay, plant.bay_names)}"

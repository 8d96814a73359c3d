"""Refusing an AC network that cannot be solved, with the name of what is wrong."""

import math
from collections.abc import Iterator

from streams.errors import nearest
from streams.plants.network.ac.tables import Line, Plant, Transformer
from streams.plants.network.checks import some_of
from streams.plants.network.topology import reached

_SAME_VOLTAGE = 0.1
"""A line's two buses may differ in rated voltage by this share, as 380 and 400 kV do."""


def problems(plant: Plant) -> list[str]:
    """Each comes with its key. The network as a whole is judged only once its parts are sound."""
    found = [f"plant.lines.{name}: {each}" for name, line in plant.lines.items() for each in _line(plant, name, line)]
    for name, transformer in plant.transformers.items():
        found += [f"plant.transformers.{name}: {each}" for each in _transformer(plant, transformer)]
    return found or [*_islands(plant), *_phase_shifts(plant)]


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
    fed = reached(plant, plant.sources, plant.starts_closed)
    if dead := [bus for bus in plant.buses if bus not in fed]:
        yield f"plant.buses: no source feeds {some_of(dead)}; connect them, or add one to plant.sources"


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

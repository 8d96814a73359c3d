"""The plots by which relays are graded: time against distance along a path, and time against current."""

from collections.abc import Mapping, Sequence

import numpy as np

from relay.elements.levels.overcurrent import Overcurrent
from relay.studies.network.relays import BayRelay
from relay.studies.runner import Row
from relay.views.page import GREY, LOGARITHMIC, Figure, figure, label, line
from streams.plants.network.tables import Network, bus_of, part_of

MAX_PATHS = 6
MAX_PATH_LINES = 6
MAX_CURVES = 24
_MULTIPLES = np.geomspace(1.05, 30, 60)
"""Of a curve's pickup."""


def paths(plant: Network, lines: Sequence[str]) -> list[list[str]]:
    """Chains of these lines, each given by the bays through which it enters them. No chain visits a bus twice."""
    found: list[list[str]] = []
    left = dict.fromkeys(lines)
    while left and len(found) < MAX_PATHS:
        path = [plant.bays_of(next(iter(left)))[0]]
        while len(path) < MAX_PATH_LINES:
            visited = {bus_of(bay) for bay in path}
            onward = (bay for bay in plant.bays_at[bus_of(plant.far_bay(path[-1]) or "")] if part_of(bay) in left)
            if not (bay := next((each for each in onward if bus_of(plant.far_bay(each) or "") not in visited), None)):
                break
            path.append(bay)
        found.append(path)
        left = {name: None for name in left if name not in map(part_of, path)}
    return found


def time_distance(plant: Network, rows: Sequence[Row], path: Sequence[str]) -> Figure:
    """Each relay's own time for solid three-phase faults. Those that look back along the path are drawn downwards."""
    lengths_km = [plant.lines[part_of(bay)].length_km for bay in path]
    starts_km, points = np.cumsum([0, *lengths_km]), []
    for bay, start_km, length_km in zip(path, starts_km, lengths_km, strict=False):
        for row in (each for each in rows if each["place"] == part_of(bay) and each["fault_type"] == "ABC"):
            from_first_bus = bay == plant.bays_of(row["place"])[0]
            if row["own_times"]:
                points.append(
                    (start_km + (row["distance_km"] if from_first_bus else length_km - row["distance_km"]), row)
                )
    points.sort(key=lambda each: each[0])
    traces = []
    for sign, bays in ((1, path), (-1, [plant.far_bay(bay) or "" for bay in path])):
        for bay in bays:
            ms = [sign * row["own_times"].get(bay, {"ms": np.nan})["ms"] for _, row in points]
            if np.isfinite(ms).any():
                dash = "solid" if sign > 0 else "dot"
                traces.append(line(bay, [km for km, _ in points], ms, dash=dash, mode="lines+markers"))
    buses = [*map(bus_of, path), bus_of(plant.far_bay(path[-1]) or "")]
    ticks = {
        "tickvals": starts_km.tolist(),
        "ticktext": [label(f"{bus} {km:.0f}") for bus, km in zip(buses, starts_km, strict=True)],
    }
    drawn = figure(
        traces,
        "km along the path",
        "Trip time, ms (below 0: relays that look back)",
        wide=True,
        xaxis=ticks | {"gridcolor": GREY},
    )
    return drawn | {"title": " → ".join(buses), "height": 380}


def time_current(plant: Network, relays: Mapping[str, BayRelay]) -> Figure | None:
    """The overcurrent elements' curves, with their currents referred to the lowest of their voltages."""
    elements = [
        (bay, name, element)
        for bay, relay in relays.items()
        for name, element in relay.settings.elements.items()
        if isinstance(element, Overcurrent)
    ][:MAX_CURVES]
    if not elements:
        return None
    lowest_kv, traces = min(plant.buses[bus_of(bay)] for bay, _, _ in elements), []
    for bay, name, element in elements:
        pickup_a = (element.pickup_a or (element.pickup_pu or 0) * (element.rated_a or 0)) * element.primary_a
        traces.append(
            line(
                f"{bay} {name}",
                _MULTIPLES * pickup_a * plant.buses[bus_of(bay)] / lowest_kv,
                element.seconds_at(_MULTIPLES),
            )
        )
    return figure(traces, f"A at {lowest_kv:g} kV", "s", xaxis=LOGARITHMIC, yaxis=LOGARITHMIC)

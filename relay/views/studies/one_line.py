"""Where a network's buses, parts and breakers lie on its one-line diagram. Distances are in the diagram's own units, in
which neighbouring buses are about SPACING apart."""

from collections import Counter
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from streams.block import Spectra
from streams.plants.network.tables import Network, buses_of

SPACING = 200
_BREAKER_FROM_BUS = 34
_STUB = 64
"""The length of a source's or a load's connection."""
_PARALLEL_APART = 30
_PASSES = 150
_DIRECTIONS = np.exp(2j * np.pi * np.arange(24) / 24)


def diagram(plant: Network) -> dict[str, Any]:
    """Each part has the points of its path, and each breaker and bus has its own point."""
    at = dict(zip(plant.buses, _places(plant), strict=True))
    kinds = {name: kind for kind, table in plant.tables().items() for name in table}
    pairs = Counter(frozenset(buses_of(part)) for part in plant.parts.values())
    drawn: Counter[frozenset[str]] = Counter()
    taken: dict[str, list[complex]] = {bus: [] for bus in plant.buses}
    parts, breakers = [], {}
    for name, part in sorted(plant.parts.items(), key=lambda each: -len(buses_of(each[1]))):
        buses = buses_of(part)
        start = at[buses[0]]
        if len(buses) == 2:
            along, pair = (at[buses[1]] - start) / abs(at[buses[1]] - start), frozenset(buses)
            side = (
                1j
                * along
                * _PARALLEL_APART
                * (drawn[pair] - (pairs[pair] - 1) / 2)
                * (1 if buses == sorted(buses) else -1)
            )
            drawn[pair] += 1
            ends = [start + along * _BREAKER_FROM_BUS + side, at[buses[1]] - along * _BREAKER_FROM_BUS + side]
            path, directions = [start, *ends, at[buses[1]]], [along, -along]
        else:
            directions = [_freest(taken[buses[0]])]
            ends, path = [start + directions[0] * _BREAKER_FROM_BUS], [start, start + directions[0] * _STUB]
        for bus, end, direction in zip(buses, ends, directions, strict=True):
            breakers[f"{bus}/{name}"] = _point(end)
            taken[bus].append(direction)
        parts.append({"name": name, "kind": kinds[name], "path": list(map(_point, path))})
    buses_drawn = [
        {"name": bus, "kv": kv, "at": _point(at[bus]), "label": _point(at[bus] + 30 * _freest(taken[bus]))}
        for bus, kv in plant.buses.items()
    ]
    lengths_km = {name: line.length_km for name, line in plant.lines.items()}
    return {"buses": buses_drawn, "parts": parts, "breakers": breakers, "lengths_km": lengths_km}


def _point(place: complex) -> list[float]:
    return [round(float(place.real), 1), round(float(place.imag), 1)]


def _freest(taken: list[complex]) -> complex:
    """The direction that is furthest from those that are taken."""
    return complex(max(_DIRECTIONS, key=lambda each: min((abs(each - other) for other in taken), default=0)))


def _places(plant: Network) -> Spectra:
    """Buses lie as far apart as the number of lines between them says, as nearly as a plane allows. That is stress
    majorisation, started from classical scaling."""
    numbers = {bus: number for number, bus in enumerate(plant.buses)}
    joined = np.zeros((len(numbers), len(numbers)))
    for part in plant.parts.values():
        joined[numbers[buses_of(part)[0]], numbers[buses_of(part)[-1]]] = 1
    hops = csgraph.shortest_path(joined, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centred = np.eye(len(hops)) - 1 / len(hops)
    values, vectors = np.linalg.eigh(-centred @ hops**2 @ centred / 2)
    axes = vectors * np.sqrt(values.clip(0))
    # Buses that lie alike to all others would start at one point.
    places = axes[:, -1] + 1j * axes[:, -2 % len(hops)] + 0.05 * np.exp(2.4j * np.arange(len(hops)))
    weights = np.divide(1, hops**2, where=hops > 0, out=np.zeros_like(hops))
    for _ in range(_PASSES if len(hops) > 1 else 0):
        apart = places[:, None] - places
        wanted = (weights * (places + hops * apart / np.abs(apart).clip(1e-9))).sum(axis=1) / weights.sum(axis=1)
        places = (places + wanted) / 2
    return np.asarray(SPACING * places)

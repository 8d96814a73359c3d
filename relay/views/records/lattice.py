"""Bewley's lattice diagram of a located fault: its waves against time and distance, and the fronts that were used."""

import heapq
from collections.abc import Sequence

import numpy as np

from relay.measurement.inputs import resolve
from relay.views.page import COLOURS, GREY, RED, Figure, line
from relay.views.records.envelope import envelope
from streams.block import Floats, Record
from streams.events import Event

_MAX_WAVES = 80
_TRACE_SHARE = 0.2
"""Of the line's length: the height to which an end's trace is drawn."""
_TRACE_POINTS = 3000


def curves(
    location: Event, pickup_ms: float, edges_km: Floats, edges_ms: Floats, until_ms: float, fault: str
) -> list[Figure]:
    """The edges are the line's ends and joints, with the travel time to each."""
    km, points = location.distance_km, np.unique([*edges_km, location.distance_km])
    travel_ms = np.interp(points, edges_km, edges_ms)
    arrivals = [
        (end, pickup_ms + us / 1e3)
        for end, key in ((0.0, "arrivals_us"), (edges_km[-1], "remote_arrivals_us"))
        for us in location.get(key, ())
    ]
    source = int(np.searchsorted(points, km))
    start_ms, used = arrivals[0][1] - travel_ms[source], np.array(arrivals)
    span_ms = [start_ms, until_ms]
    times_ms, places_km = _waves(points, travel_ms, source, start_ms, until_ms)
    return [
        line("waves", times_ms, places_km, COLOURS[0]),
        line(fault, span_ms, [km, km], GREY, "dash"),
        *(line(f"section {k} begins", span_ms, [at, at], COLOURS[2], "dot") for k, at in enumerate(edges_km[1:-1], 2)),
        line("arrivals used", used[:, 1], used[:, 0], mode="markers", marker={"color": RED, "size": 9}),
    ]


def _waves(points: Floats, travel_ms: Floats, fault: int, start_ms: float, until_ms: float) -> Floats:
    """The times and the distances of the earliest waves. Each point that a wave reaches sends one to both sides."""
    waiting, drawn = [(start_ms, fault)], set[tuple[float, int]]()
    path: list[tuple[float, float]] = []
    while waiting and len(drawn) < _MAX_WAVES:
        at_ms, source = heapq.heappop(waiting)
        if (round(at_ms, 6), source) not in drawn and at_ms < until_ms:
            drawn.add((round(at_ms, 6), source))
            for target in {max(source - 1, 0), min(source + 1, len(points) - 1)} - {source}:
                heapq.heappush(waiting, (then := at_ms + abs(travel_ms[target] - travel_ms[source]), target))
                path += [(at_ms, points[source]), (then, points[target]), (np.nan, np.nan)]
    return np.reshape(path, (-1, 2)).T


def end_trace(
    title: str,
    record: Record,
    names: Sequence[str],
    first_ms: float,
    span_ms: Sequence[float],
    km: float,
    length_km: float,
) -> Figure:
    """The liveliest of these channels, drawn about its end's distance. `first_ms` is the time of the record's first
    sample. The height follows the signal's square root, so that faint echoes show beside the first front."""
    record = record.even().pick([resolve(name, record.channels)[0] for name in names])
    record = record.cut(*(max(each - first_ms, 0) / 1e3 for each in span_ms))
    column = int(np.nanstd(record.data, axis=0).argmax())
    samples, values = envelope(record, np.unique(np.linspace(0, record.samples, _TRACE_POINTS).astype(np.int64)))
    change = values[:, column] - np.nanmedian(values[: _TRACE_POINTS // 50, column])
    heights = np.sign(change) * np.sqrt(np.abs(change) / np.nanmax(np.abs(change)))
    times_ms = max(span_ms[0], first_ms) + samples[:, column] / record.rate_hz * 1e3
    trace = line(f"{title}: {record.channels[column]}", times_ms, km + _TRACE_SHARE * length_km * heights)
    return trace | {"line": {"width": 0.8, "color": COLOURS[3 if km else 1]}}

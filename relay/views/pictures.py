"""The plots of a fault report. An element's are chosen by the values that it shows."""

import heapq
from collections.abc import Sequence
from typing import Any

import numpy as np

from relay.elements.differential.restraint import threshold
from relay.elements.registry import SHIPPED
from relay.elements.waves.element import TravellingWave
from relay.elements.waves.route import Route
from relay.views import words
from relay.views.envelope import Plotted
from relay.views.page import COLOURS, GREY, RED, Figure, figure, label, line
from streams.events import Event

_MARKS = {"pickup": "#d9822b", "control": "#8e5bb5", "trip": RED}
_MAX_MARKS, _MAX_WAVES = 40, 40


def against_time(
    trace: Plotted, traces: Sequence[Figure], y_title: str, element: str | None = None, **more: Any
) -> Figure:
    """With the events marked, and zoomed to them."""
    marked = [each for each in trace.events if each.kind in _MARKS and element in (None, each.element)]
    marked = sorted(marked, key=lambda event: event.kind != "trip")[:_MAX_MARKS]
    marks = [
        {
            "name": kind,
            "x": [at for each in marked if each.kind == kind for at in (each.time_s * 1e3, each.time_s * 1e3, None)],
            "y": [0, 1, None] * sum(each.kind == kind for each in marked),
            "text": [label(each.element) for each in marked if each.kind == kind for _ in range(3)],
            "yaxis": "y2",
            "mode": "lines",
            "line": {"color": colour, "width": 1.2, "dash": "solid" if kind == "trip" else "dot"},
        }
        for kind, colour in _MARKS.items()
        if any(each.kind == kind for each in marked)
    ]
    return figure(
        [*traces, *marks],
        "ms from the first sample",
        y_title,
        xaxis={"range": [at / trace.record.rate_hz * 1e3 for at in trace.focus], "exponentformat": "none"},
        yaxis2={"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True},
        meta={"linked": True},
        **more,
    )


def of_element(trace: Plotted, name: str, keys: dict[str, Any]) -> list[Figure]:
    values, levels = trace.values[name], trace.wirings[name].levels

    def plot(*shown: str, settings: Sequence[float] = (), title: str = "Per unit", **more: Any) -> Figure:
        curves = [line(words.label(key)[0], trace.times_ms, values[key]) for key in shown]
        ends = trace.times_ms[[0, -1]]
        curves += [line(f"setting {each:g}", ends, [each, each], GREY, "dash") for each in dict.fromkeys(settings)]
        return against_time(trace, curves, title, name, **more)

    if keys["type"] == "travelling-wave":
        shown = [plot(key, settings=levels, wide=True) for key in values]
        return shown + _lattice(trace, name, TravellingWave(**keys).route)
    if keys["type"] == "distance":
        forward = [reach for reach in levels if reach > 0]
        shares = {"range": [0, 1.5 * max(forward, default=1)]}
        return [plot("reach_pu", "timer", settings=forward, title="Share of the line", yaxis=shares)]
    if keys["type"] in SHIPPED and "operate_a_pu" in values:
        return [_characteristic(trace, name), plot(*(f"operate_{phase}_pu" for phase in "abc"), "secure")]
    if keys["type"] not in SHIPPED or keys["type"] in ("frequency", "line-differential"):
        return [
            plot(key, settings=levels, title=", ".join(filter(None, words.label(key))), wide=True) for key in values
        ]
    timer = plot("timer", title="Share", yaxis={"range": [-0.03, 1.05]})
    return [plot("level_pu", settings=levels), timer]


def _first(trace: Plotted, name: str, kind: str) -> Event | None:
    return next((event for event in trace.events if (event.kind, event.element) == (kind, name)), None)


def _at_trip(trace: Plotted, name: str, *paths: tuple[str, str]) -> list[Figure]:
    if (trip := _first(trace, name, "trip")) is None:
        return []
    point = min(int(np.searchsorted(trace.samples, trip.sample)), len(trace.samples) - 1)
    x, y = ([trace.values[name][key][point] for key in keys] for keys in zip(*paths, strict=True))
    return [line("trip", x, y, mode="markers", marker={"color": RED, "size": 10, "symbol": "x"})]


def _characteristic(trace: Plotted, name: str) -> Figure:
    state, values = trace.wirings[name].parts[0].states[0], trace.values[name]
    paths = [(f"restraint_{phase}_pu", f"operate_{phase}_pu") for phase in "abc"]
    reach = np.linspace(0, 1.1 * np.nanmax([1.5 * state.knee, *np.ravel([values[x] for x, _ in paths])]), 400)
    curves = [
        line(f"phase {phase}", values[x][trace.focused], values[y][trace.focused])
        for phase, (x, y) in zip("ABC", paths, strict=True)
    ]
    limit = [min(threshold(state, each), state.high_set) for each in reach]
    curves.append(line("characteristic", reach, limit, GREY, "dash"))
    return figure(curves + _at_trip(trace, name, *paths), "Restraint current, per unit", "Operating current, per unit")


def _lattice(trace: Plotted, name: str, route: Route) -> list[Figure]:
    """Bewley's diagram of the distance that was found, with the joints, and the arrivals that the locator reports."""
    location, pickup, trip = (_first(trace, name, kind) for kind in ("location", "pickup", "trip"))
    if not (location and pickup and location.arrivals_us):
        return []
    km, edges_km = location.distance_km, np.cumsum([0, *route.lengths_km])
    points = np.unique([*edges_km, km])
    travel_ms = np.interp(points, edges_km, route.joints) * route.round_trip_us / 2e3
    arrivals = [
        (end, pickup.time_s * 1e3 + us / 1e3)
        for end, key in ((0.0, "arrivals_us"), (route.length_km, "remote_arrivals_us"))
        for us in location.get(key, ())
    ]
    fault = int(np.searchsorted(points, km))
    start, last = arrivals[0][1] - travel_ms[fault], location.time_s * 1e3
    waves, drawn = [(start, fault)], set[tuple[float, int]]()
    path: list[tuple[float, float]] = []
    while waves and len(drawn) < _MAX_WAVES:
        at_ms, source = heapq.heappop(waves)
        if (round(at_ms, 6), source) not in drawn and at_ms < last:
            drawn.add((round(at_ms, 6), source))
            for target in {max(source - 1, 0), min(source + 1, len(points) - 1)} - {source}:
                heapq.heappush(waves, (then := at_ms + abs(travel_ms[target] - travel_ms[source]), target))
                path += [(at_ms, points[source]), (then, points[target]), (np.nan, np.nan)]
    times_ms, places_km = np.reshape(path, (-1, 2)).T
    used, poles = np.array(arrivals), f" on {trip.poles}" if trip and trip.poles else ""
    curves = [
        line("waves", times_ms, places_km, COLOURS[0]),
        line(f"fault{poles}", [start, last], [km, km], GREY, "dash"),
        *(
            line(f"section {k} begins", [start, last], [at, at], COLOURS[2], "dot")
            for k, at in enumerate(edges_km[1:-1], 2)
        ),
        line("arrivals used", used[:, 1], used[:, 0], mode="markers", marker={"color": RED, "size": 9}),
    ]
    return [against_time(trace, curves, "km from this end", name, wide=True)]

"""The plots of a fault report. An element's are chosen by the values that it shows."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relay.analysis.contacts import MAXIMUM_CHANGES
from relay.elements.differential.characteristic import least_operating
from relay.elements.registry import SHIPPED
from relay.elements.waves.element import TravellingWave
from relay.elements.waves.route import Route
from relay.engine.intake.channels import REMOTE_SUFFIX
from relay.views import words
from relay.views.page import COLOURS, GREY, PHASE_COLOURS, RED, Figure, figure, label, line
from relay.views.records import lattice
from relay.views.records.envelope import Plotted
from streams.block import Floats, Record
from streams.events import Event

_MARKS = {"pickup": "#d9822b", "control": "#8e5bb5", "trip": "#1c2430"}
_UNIT_TITLES = {"pu": "Per unit"}
_MAX_MARKS = 40
_MAX_LANES = 12
_FILLING_SAMPLES = 16
"""A wavelet filter starts empty, so its first outputs are a spike that is not in the record."""
_AXIS_MARGIN = 0.06
_PLOT_PX = 320
_LANE_PX = 28
_MARGINS_PX = 100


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


def of_element(trace: Plotted, name: str, keys: dict[str, Any], remote: Record | None) -> list[Figure]:
    """The first plot shows the quantity that tripped, with the element's signals beneath it."""
    values, wiring = trace.values[name], trace.wirings[name]

    def plot(*shown: str, levels: Sequence[float] = (), title: str = "", span: Sequence[float] = ()) -> Figure:
        curves = [
            line(words.label(key)[0], trace.times_ms, _settled(trace, values[key]), _colour(key)) for key in shown
        ]
        marked = {f"setting {each:g}": each for each in levels}
        marked |= {
            f"threshold {words.number(level)}": level for key, level in wiring.thresholds.items() if key in shown
        }
        curves += [line(text, trace.times_ms[[0, -1]], [level, level], GREY, "dash") for text, level in marked.items()]
        span = span or _span([*(_settled(trace, values[key])[trace.focused] for key in shown), list(marked.values())])
        unit = words.label(shown[0])[1]
        return against_time(
            trace, curves, title or _UNIT_TITLES.get(unit, unit), name, yaxis={"range": span}, wide=True
        )

    plots: dict[str, Figure] = {}
    others: list[Figure] = []
    if keys["type"] == "travelling-wave":
        plots = {key: plot(key) for key in ("fall_pu", "front_pu", "backward_pu", "d1_pu") if key in values}
        if "differential_pu" in values:
            plots["differential"] = plot("differential_pu", "restraint_pu")
        if "timer" in values:
            plots["voltage-collapse"] = plot("timer", title="Share")
        others = _lattice(trace, name, TravellingWave(**keys).route)
    elif keys["type"] in ("distance", "line-differential"):
        if "reach_pu" in values:
            forward = [reach for reach in wiring.levels if reach > 0]
            span = [-1.5 * max(-min(wiring.levels), 0), 1.5 * max(forward, default=1)]
            plots["zones"] = plot("reach_pu", "timer", levels=wiring.levels, title="Share of the line", span=span)
        if "incremental_pu" in wiring.thresholds:
            plots["incremental"] = plot("incremental_pu", title="Times the pre-fault peak")
        if "fast_ratio" in values:
            plots["pilot"] = plot("fast_ratio", "slow_ratio", title="Times the threshold")
    elif keys["type"] in SHIPPED and "operate_a_pu" in values:
        pickup = float(wiring.parts[0].states[0].characteristic.pickup)
        plots = {"operate": plot(*(f"operate_{phase}_pu" for phase in "abc"), levels=[pickup])}
        others = [_characteristic(trace, name)]
    else:
        for key in [each for each in values if each not in ("r_ohm", "x_ohm") or keys["type"] not in SHIPPED]:
            title = ", ".join(filter(None, words.label(key)))
            plots[key] = plot(key, levels=() if key == "timer" else wiring.levels, title=title)

    trip = _first(trace, name, "trip")
    ordered = sorted(plots, key=lambda key: trip is None or key != trip.get("function"))
    figures = [plots[key] for key in ordered] or [against_time(trace, [], "", name, wide=True)]
    _add_signals(figures[0], trace, name)
    if keys["type"] == "wave-locator":
        return _lattice_over_traces(trace, name, keys["length_km"], remote) + figures
    return figures + others


def _colour(quantity: str) -> str | None:
    phase = re.search(r"_([abc])(_|$)", quantity)
    return PHASE_COLOURS["abc".index(phase[1])] if phase else None


def _settled(trace: Plotted, values: Floats) -> Floats:
    return np.where(trace.samples < _FILLING_SAMPLES, np.nan, values)


def _span(shown: Sequence[ArrayLike]) -> list[float]:
    """The range of an axis that holds these values, with a margin."""
    values = np.concatenate([np.ravel(each) for each in shown])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    margin = _AXIS_MARGIN * (high - low or 1)
    return [low - margin, high + margin]


def _add_signals(plot: Figure, trace: Plotted, name: str) -> None:
    """A lane under the plot for each of the element's signals that was ever true."""
    changes = {key: at for key, at in trace.changes.items() if key.startswith(f"{name}.") and len(at)}
    signals = sorted(changes, key=lambda key: (not key.endswith(("pickup", "operate")), changes[key][0]))[:_MAX_LANES]
    if not signals:
        return
    for row, signal in enumerate(signals):
        edges_ms = np.append(changes[signal][:MAXIMUM_CHANGES], trace.record.samples) / trace.record.rate_hz * 1e3
        x = [at for on, off in zip(edges_ms[::2], edges_ms[1::2], strict=False) for at in (on, off, np.nan)]
        lane = line(signal, x, [row] * len(x), COLOURS[0], yaxis="y3", showlegend=False, hovertemplate="%{x:.3f} ms")
        lane["line"]["width"] = 5
        plot["data"].append(lane)
    plot["height"] = _PLOT_PX + _LANE_PX * len(signals)
    share = _LANE_PX * (len(signals) + 0.5) / (plot["height"] - _MARGINS_PX)
    layout = plot["layout"]
    layout["xaxis"]["anchor"], layout["yaxis"]["domain"] = "y3", [share + 0.02, 1]
    layout["yaxis3"] = {
        "domain": [0, share],
        "range": [len(signals) - 0.6, -1],
        "tickvals": list(range(len(signals))),
        "ticktext": [label(signal.removeprefix(f"{name}.")) for signal in signals],
        "ticklabelposition": "inside top",
        "ticklabeloverflow": "allow",
        "fixedrange": True,
        "zeroline": False,
    }


def _first(trace: Plotted, name: str, kind: str) -> Event | None:
    return next((event for event in trace.events if (event.kind, event.element) == (kind, name)), None)


def _at_trip(trace: Plotted, name: str, *paths: tuple[str, str]) -> list[Figure]:
    if (trip := _first(trace, name, "trip")) is None:
        return []
    point = min(int(np.searchsorted(trace.samples, trip.sample)), len(trace.samples) - 1)
    x, y = ([trace.values[name][key][point] for key in keys] for keys in zip(*paths, strict=True))
    return [line("trip", x, y, mode="markers", marker={"color": RED, "size": 10, "symbol": "x"})]


def _characteristic(trace: Plotted, name: str) -> Figure:
    state, values = trace.wirings[name].parts[0].states[0].characteristic, trace.values[name]
    paths = [(f"restraint_{phase}_pu", f"operate_{phase}_pu") for phase in "abc"]
    reach = np.linspace(0, 1.1 * np.nanmax([1.5 * state.knee, *np.ravel([values[x] for x, _ in paths])]), 400)
    curves = [
        line(f"phase {phase}", values[x][trace.focused], values[y][trace.focused], colour)
        for phase, colour, (x, y) in zip("ABC", PHASE_COLOURS, paths, strict=True)
    ]
    curves.append(line("characteristic", reach, least_operating(state, reach), GREY, "dash"))
    return figure(curves + _at_trip(trace, name, *paths), "Restraint current, per unit", "Operating current, per unit")


def _located(trace: Plotted, name: str) -> tuple[Event, float] | None:
    """The first location that gives its arrivals, and the time in ms of the pickup from which they count."""
    pickup_ms = 0.0
    for event in (each for each in trace.events if each.element == name):
        if event.kind == "pickup":
            pickup_ms = event.time_s * 1e3
        elif event.kind == "location" and event.arrivals_us:
            return event, pickup_ms
    return None


def _lattice(trace: Plotted, name: str, route: Route) -> list[Figure]:
    if not (found := _located(trace, name)):
        return []
    trip, edges_ms = _first(trace, name, "trip"), np.multiply(route.joints, route.round_trip_us / 2e3)
    fault = f"fault on {trip.poles}" if trip and trip.poles else "fault"
    curves = lattice.curves(*found, np.cumsum([0, *route.lengths_km]), edges_ms, found[0].time_s * 1e3, fault)
    return [against_time(trace, curves, "km from this end", name, wide=True)]


def _lattice_over_traces(trace: Plotted, name: str, length_km: float, remote: Record | None) -> list[Figure]:
    if not (found := _located(trace, name)):
        return []
    (location, pickup_ms), record = found, trace.record
    travel_ms = 1e3 * length_km / location["velocity_km_s"]
    firsts_ms = [pickup_ms + location[key][0] / 1e3 for key in ("arrivals_us", "remote_arrivals_us") if key in location]
    span_ms = min(firsts_ms) - 0.6 * travel_ms, max(firsts_ms) + 2.1 * travel_ms
    curves = [lattice.end_trace("this end", record, location["channels"], 0.0, span_ms, 0.0, length_km)]
    if "remote_arrivals_us" in location:
        far = remote or record
        first_ms = (far.start_ns - record.start_ns) / 1e6 - location.get("clock_offset_us", 0) / 1e3
        names = [
            each + REMOTE_SUFFIX if each + REMOTE_SUFFIX in far.channels else each
            for each in location["remote_channels"]
        ]
        curves.append(lattice.end_trace("the far end", far, names, first_ms, span_ms, length_km, length_km))
    curves += lattice.curves(
        location, pickup_ms, np.array([0, length_km]), np.array([0, travel_ms]), span_ms[1], "fault"
    )
    drawn = figure(curves, "ms from the first sample", "km from this end", wide=True, xaxis={"range": span_ms})
    return [drawn | {"height": 520}]

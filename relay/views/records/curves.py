"""An element's characteristic, with the point at which it worked in a record."""

import numpy as np

from relay.elements.base import Element
from relay.elements.levels.machine import LossOfField, Power
from relay.elements.levels.restricted_earth import RestrictedEarth
from relay.elements.stage_settings import CurveSettings
from relay.views.page import GREY, LOGARITHMIC, RED, Figure, figure, line
from relay.views.records.envelope import Plotted

_MULTIPLES = np.geomspace(1.05, 30, 200)
_SHORTEST_S = 0.001
"""A logarithmic axis has no place for a time of 0."""
_PLANE_RADII = 2.5
_POINT = {"mode": "markers", "marker": {"size": 10, "color": RED}}


def of_element(trace: Plotted, name: str, element: Element) -> list[Figure]:
    if isinstance(element, LossOfField):
        return [_circle(trace, name, element)]
    if isinstance(element, CurveSettings | Power | RestrictedEarth) and len(trace.changes[f"{name}.pickup"]):
        return [_time_curve(trace, name, element)]
    return []


def _circle(trace: Plotted, name: str, element: LossOfField) -> Figure:
    centre, radius, values = element.centre_ohm, element.diameter_ohm / 2, trace.values[name]
    outline = centre + radius * np.exp(1j * np.linspace(0, 2 * np.pi, 121))
    curves = [
        line("impedance", values["r_ohm"], values["x_ohm"]),
        line("circle", outline.real, outline.imag, GREY, "dash"),
    ]
    if len(operated := trace.changes[f"{name}.operate"]):
        at = np.searchsorted(trace.samples, operated[:1]).clip(max=len(trace.samples) - 1)
        curves.append(line("operated", values["r_ohm"][at], values["x_ohm"][at]) | _POINT)
    span = _PLANE_RADII * radius
    across = {"range": [-span, span]}
    return figure(
        curves,
        "R, Ω",
        "X, Ω",
        xaxis=across,
        yaxis={"range": [centre.imag - span, centre.imag + span], "scaleanchor": "x"},
    )


def _time_curve(trace: Plotted, name: str, element: CurveSettings | Power | RestrictedEarth) -> Figure:
    """The point has the median level of the pickup in which it operated, or else of the longest, and that time."""
    edges, operated = np.append(trace.changes[f"{name}.pickup"], trace.record.samples), trace.changes[f"{name}.operate"]
    starts, stops = edges[:-1:2], edges[1::2]
    if len(operated):
        start, stop = starts[starts <= operated[0]].max(), operated[0]
    else:
        start, stop = starts[np.argmax(stops - starts)], stops[np.argmax(stops - starts)]
    first, last = np.searchsorted(trace.samples, [start, stop]).clip(max=len(trace.samples) - 1)
    multiple = np.median(trace.values[name]["level_pu"][first : last + 1]) / trace.wirings[name].levels[0]
    definite = np.full(len(_MULTIPLES), element.delay_s)
    seconds = element.seconds_at(_MULTIPLES) if isinstance(element, CurveSettings) else definite
    point = line(
        "operated" if len(operated) else "picked up for",
        [multiple],
        [max((stop - start) / trace.record.rate_hz, _SHORTEST_S)],
    )
    curves = [line("setting", _MULTIPLES, seconds.clip(min=_SHORTEST_S), GREY, "dash"), point | _POINT]
    return figure(curves, "Multiple of the pickup", "s", xaxis=LOGARITHMIC, yaxis=LOGARITHMIC)

"""The impedance of each loop during a fault, on the R-X plane."""

from collections.abc import Mapping

import numpy as np

from relay.analysis.circuits import Circuit
from relay.analysis.findings import Fault
from relay.analysis.waves import CYCLE, Waves
from relay.elements.distance.location.long_line import Line
from relay.elements.distance.settings import Zone
from relay.measurement.selection import LOOPS
from relay.views.page import GREY, PHASE_COLOURS, Figure, figure, line, packed
from streams.block import Spectra

_MAX_CYCLES = 60
_MAX_MARKS = 8
_LOOP_COLOURS = (*PHASE_COLOURS, "#2e8b57", "#8e5bb5", "#2aa1b3")
"""An earth loop has its phase's colour."""
_DASHES = "solid", "dash", "dot", "dashdot", "longdash"
_LABEL_SIZE = 0.4 + 0.13j
"""A label's width and height on a phone, as shares of the plot's scale."""


def outline(zone: Zone, of: Line) -> Spectra:
    """A zone's edge in ohms, for a fault that only this end feeds, with no load."""
    whole = of.z1 * of.length_km
    reach = zone.reach * whole
    if not zone.resistance:
        edge = (1 + np.exp(2j * np.pi * np.linspace(0, 1, 181))) / 2 * reach
    else:
        # An earth loop's current is 1 + k0 times the fault's, and a phase loop's is twice the fault's.
        per_fault_amp = 2 if zone.loops == "phase" else (2 + of.z0 / of.z1) / 3
        blinder = zone.resistance * abs(whole) / per_fault_amp
        edge = np.array([0, blinder, reach + blinder, reach - blinder, -blinder, 0])
    return np.asarray(-edge if zone.reverse else edge)


def _overlap(one: complex, other: complex, size: float) -> bool:
    """Whether the labels of these two points would overlap."""
    apart = (one - other) / size
    return abs(apart.real) < _LABEL_SIZE.real and abs(apart.imag) < _LABEL_SIZE.imag


def plane(
    waves: Waves, circuit: Circuit, fault: Fault, of: Line | None = None, zones: Mapping[str, Zone] | None = None
) -> Figure:
    """From when a phasor is mostly the fault's until it is cleared. Healthy loops wait in the legend."""
    onset, zones = waves.sample(fault.start_s), zones or {}
    stop = min(waves.sample(fault.cleared_s or 1e9) - CYCLE // 4, len(waves.data), onset + _MAX_CYCLES * CYCLE)
    during = np.arange(onset + 3 * CYCLE // 4, max(stop, onset + CYCLE + CYCLE // 4), 2).clip(max=len(waves.data) - 1)
    volts, amps = waves.phasors(circuit.voltages)[during], waves.phasors(circuit.currents, offset_free=True)[during]
    residual = amps.sum(axis=1, keepdims=True) * ((of.z0 / of.z1 - 1) / 3 if of else 0)
    with np.errstate(all="ignore"):
        between = (volts - np.roll(volts, -1, 1)) / (amps - np.roll(amps, -1, 1))
        ohms = np.hstack([volts / (amps + residual), between])
    times_ms = (during - onset) / waves.rate_hz * 1e3
    marked = np.arange(len(during)) % max(CYCLE // 4, len(during) // _MAX_MARKS) == 0
    kind = fault.types[-1][1]
    faulted = [k for k, loop in enumerate(LOOPS) if set(loop) <= set(kind)]
    settled = float(np.nan_to_num(np.abs(ohms[len(during) // 2, faulted]).max(), nan=1, posinf=1))
    size = abs(of.z1) * of.length_km * max([1, *(zone.reach for zone in zones.values())]) if of else 2 * settled
    curves, labelled = [], list[complex]()
    for k, loop in enumerate(LOOPS):
        texts, taken = [""] * len(during), labelled if k in faulted else labelled.copy()
        for at in np.flatnonzero(marked):
            if not any(_overlap(ohms[at, k], other, size) for other in taken):
                texts[at] = f"{times_ms[at]:.0f} ms"
                taken.append(ohms[at, k])
        marks = {"marker": {"size": (6 * marked).tolist()}, "text": texts, "textposition": "middle right"}
        curve = line(f"loop {loop}", ohms[:, k].real, ohms[:, k].imag, _LOOP_COLOURS[k], mode="lines+markers+text")
        curves.append(curve | marks | {"customdata": packed(times_ms), "visible": k in faulted or "legendonly"})
        curves[-1]["hovertemplate"] = "R %{x:,.3~r} Ω, X %{y:,.3~r} Ω at %{customdata:.1f} ms"
    if of:
        whole = of.z1 * of.length_km
        for place, (name, zone) in enumerate(zones.items(), 1):
            edge = outline(zone, of)
            label = f"zone {place}" if name == f"z{place}" else f"zone {name}"
            dash = _DASHES[(place - 1) % len(_DASHES)]
            curves.append(line(label, edge.real, edge.imag, GREY, dash))
        curves.append(line("line", [0, whole.real], [0, whole.imag], "#1c2430"))
    behind = np.nanmin(ohms[len(during) // 2, faulted].imag, initial=0) < -0.2 * size
    lowest = -1.1 if behind or any(zone.reverse for zone in zones.values()) else -0.2
    xaxis, yaxis = {"range": [-0.6 * size, 1.2 * size]}, {"range": [lowest * size, 1.1 * size], "scaleanchor": "x"}
    return figure(curves, "Resistance, Ω", "Reactance, Ω", xaxis=xaxis, yaxis=yaxis)

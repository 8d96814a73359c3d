"""What the waveform viewer is given: traces to draw, samples to take phasors from, and the status channels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from relay.analysis.contacts import Contact
from relay.analysis.record import Analysis
from relay.analysis.waves import CYCLE
from relay.views.envelope import envelope
from relay.views.page import label, packed
from streams.block import STATUS, Floats, Record

MOST_LANES = 24

_MOST_TRACES, _MOST_GRID_VALUES = 72, 1_500_000
_COARSE, _FINE = 4000, 5000
"""Points over the whole record, and over each stretch of interest."""


@dataclass
class Viewer:
    found: Analysis
    focus_s: tuple[float, float]
    times_s: Sequence[Floats] = ()
    """Further times at which the waveforms should be exact."""
    groups: list[dict[str, Any]] = field(default_factory=list)
    traces: dict[str, dict[str, Any]] = field(default_factory=dict)
    clocks: list[dict[str, str]] = field(default_factory=list)

    def show(self, title: str, record: Record, units: Mapping[str, str], suffix: str = "") -> None:
        """Add channels to the group of this title. `record` may be the far end's, with its own start and rate."""
        new = [name for name in units if name + suffix not in self.traces][: _MOST_TRACES - len(self.traces)]
        if new:
            offset_s = (record.start_ns - self.found.record.start_ns) / 1e9
            offset_s *= -record.duration_s <= offset_s <= self.found.record.duration_s
            places = (self._wanted_s() - offset_s) * record.rate_hz
            edges = np.unique(np.clip(np.round([0, *places, record.samples]), 0, record.samples).astype(np.int64))
            samples, values = envelope(record.pick(new), edges)
            self.clocks.append(packed((offset_s + samples / record.rate_hz) * 1e3))
            for k, name in enumerate(new):
                trace = {"label": label(name + suffix), "unit": units[name], "y": packed(values[:, k], "f4")}
                self.traces[name + suffix] = trace | {"clock": len(self.clocks) - 1}
        if shown := [name + suffix for name in units if name + suffix in self.traces]:
            self.groups += [{"title": title, "channels": []}] * all(each["title"] != title for each in self.groups)
            next(each for each in self.groups if each["title"] == title)["channels"] += shown

    def show_circuits(self) -> None:
        """Each circuit, and then whatever is left."""
        record = self.found.record.even()
        known = self.found.electrical or record
        units = dict(zip(record.channels, record.units, strict=True)) | dict(
            zip(known.channels, known.units, strict=True)
        )
        groups = {each.circuit.name: [*each.circuit.currents, *each.circuit.voltages] for each in self.found.by_circuit}
        if self.found.dc_voltages:
            groups = groups | {"DC": [*self.found.dc_currents, *self.found.dc_voltages]}
        grouped = {name for names in groups.values() for name in names}
        groups["other channels"] = [name for name, unit in units.items() if unit != STATUS and name not in grouped]
        self.show("", record, {name: units[name] for names in groups.values() for name in names})
        self.groups = [each for each in self.groups if each["title"]]
        for title, names in groups.items():
            self.show(title, record, {name: units[name] for name in names})

    def data(self, ours: Sequence[Contact] = ()) -> dict[str, Any]:
        found, fault = self.found, self.found.fault
        # A relay's own fault record holds the signals that a replay gives again.
        names = {each.name for each in ours}
        theirs = sorted((each for each in found.contacts if each.name not in names), key=lambda each: not each.is_trip)[
            :MOST_LANES
        ]
        lanes = [
            {"label": label(each.name[:28]), "on": each.initial, "changes": [1e3 * s for s in each.changes_s]}
            | {"kind": "ours" if each in ours else "trip" if each.is_trip else "other"}
            for each in [*ours[:MOST_LANES], *theirs]
        ]
        cursors_s = [np.mean(self.focus_s) if found.event_s is None else found.event_s, self.focus_s[1]]
        if fault and found.waves:
            settled_s = fault.start_s + 2 / found.waves.frequency_hz
            cursors_s = [min(settled_s, fault.cleared_s or found.record.duration_s), fault.start_s - 0.002]
        return {
            "groups": self.groups,
            "traces": self.traces,
            "clocks": self.clocks,
            "lanes": lanes,
            "end": found.record.duration_s * 1e3,
            "focus": [1e3 * s for s in self.focus_s],
            "cursors": [1e3 * float(s) for s in cursors_s],
            "grid": self._grid(),
        }

    def _wanted_s(self) -> Floats:
        closely = [self.focus_s]
        for fault in self.found.by_circuit[0].faults[:3] if self.found.by_circuit else ():
            closely += [(at_s - 0.05, at_s + 0.15) for at_s in (fault.start_s, fault.reclosed_s) if at_s]
        whole = np.linspace(0, self.found.record.duration_s, _COARSE)
        return np.concatenate([whole, *(np.linspace(*each, _FINE) for each in closely), *self.times_s])

    def _grid(self) -> dict[str, Any] | None:
        if (waves := self.found.waves) is None:
            return None
        sets = {
            names: {"channels": names, "reversed": events.reversed}
            for events in self.found.by_circuit
            for names in (events.circuit.voltages, events.circuit.currents)
            if names and set(names) <= set(self.traces)
        }
        kept = list(sets)[: max(_MOST_GRID_VALUES // len(waves.data) // 3, 2)]
        highest = 1 if self.found.record.filtered else int((self.found.record.rate_hz / waves.frequency_hz - 1) / 2)
        return {
            "start": waves.start_s * 1e3,
            "step": 1e3 / waves.rate_hz,
            "cycle": CYCLE,
            "harmonics": min(highest, 13),
            "sets": [sets[names] for names in kept],
            "values": {name: packed(waves[[name]][:, 0], "f4") for names in kept for name in names},
        }


def focus_s(found: Analysis) -> tuple[float, float]:
    """The stretch to show first."""
    fault, at_s, end_s = found.fault, found.event_s, found.record.duration_s
    if at_s is None:
        return 0.0, min(end_s, 0.5 if found.by_circuit else end_s)
    before_s, after_s = (0.05, 0.2) if found.by_circuit else (0.002, 0.02)
    until_s = fault.cleared_s + 0.07 if fault and fault.cleared_s else at_s + after_s
    return max(at_s - before_s, 0.0), min(until_s, end_s)

"""What the waveform viewer is given: traces to draw, samples to take phasors from, and the status channels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from relay.analysis.contacts import Contact
from relay.analysis.record import Analysis, analyse
from relay.analysis.waves import CYCLE, Waves
from relay.elements.distance.location.two_ends import SAME_CLOCK_S
from relay.engine.intake.channels import REMOTE_SUFFIX
from relay.views import words
from relay.views.page import label, packed
from relay.views.records.envelope import envelope
from streams.block import STATUS, Floats, Record

MAX_LANES = 24

_MAX_TRACES = 72
_MAX_GRID_VALUES = 1_500_000
_ORDINARY_SAMPLES = 200_000
"""A record of up to this many samples is embedded whole. A browser draws more than that too slowly."""
_WHOLE_VALUES = 2_400_000
"""Channels are embedded whole until they add up to this many values, which is 13 MB of the page."""
_COARSE = 4000
"""A channel that is not embedded whole is cut into this many intervals, and each keeps its lowest and highest
sample."""
_FINE = 5000
"""Each stretch of interest is cut into this many further intervals."""
_OUTLINED = (
    "The record is too large to embed whole. Away from its events, some channels show only the highest and the lowest "
    "sample of each short interval."
)


@dataclass
class Viewer:
    found: Analysis
    focus_s: tuple[float, float]
    times_s: Sequence[Floats] = ()
    """Further times at which the waveforms should be exact."""
    phases: dict[str, int] = field(default_factory=dict)
    """Each channel's phase, from 0, where it is known."""
    groups: list[dict[str, Any]] = field(default_factory=list)
    traces: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    whole_values: int = 0

    def __post_init__(self) -> None:
        for events in self.found.by_circuit:
            self.phases |= events.circuit.phase_numbers

    def show(self, title: str, units: Mapping[str, str]) -> None:
        """Add channels of the record to the group of this title."""
        self._add(self.found.record.even(), units)
        self._group(title, units)

    def show_far_end(self, title: str, remote: Record, units: Mapping[str, str]) -> None:
        self._add(remote.even(), units, REMOTE_SUFFIX, self._far_offset_s(remote))
        self._group(title, [name + REMOTE_SUFFIX for name in units])

    def _far_offset_s(self, remote: Record) -> float:
        """When the far end's record starts: by its clock if that is right, and otherwise by the fault's inception."""
        record, fault = self.found.record, self.found.fault
        by_clock_s = (remote.start_ns - record.start_ns) / 1e9
        far_fault = analyse(remote).fault if fault else None
        if fault and far_fault:
            error_s = by_clock_s + far_fault.start_s - fault.start_s
            if abs(error_s) < SAME_CLOCK_S:
                return by_clock_s
            error = f"{words.duration(abs(error_s))} {'ahead' if error_s > 0 else 'behind'}"
            self.notes.append(f"The far end's clock is {error}, so its channels are aligned by the fault's inception.")
            return fault.start_s - far_fault.start_s
        if -remote.duration_s <= by_clock_s <= record.duration_s:
            return by_clock_s
        self.notes.append("By their clocks the two ends' records do not overlap, so they are drawn from one start.")
        return 0.0

    def _add(self, record: Record, units: Mapping[str, str], suffix: str = "", offset_s: float = 0.0) -> None:
        new = [name for name in units if name + suffix not in self.traces][: _MAX_TRACES - len(self.traces)]
        room = (_WHOLE_VALUES - self.whole_values) // record.samples if record.samples <= _ORDINARY_SAMPLES else 0
        whole, outlined = new[:room], new[room:]
        points: dict[str, dict[str, Any]] = {}
        if whole:
            rows = record.pick(whole).rows(0, record.samples)
            points |= {name: {"y": packed(rows[:, k], "f4")} for k, name in enumerate(whole)}
            self.whole_values += rows.size
        if outlined:
            places = (self._wanted_s() - offset_s) * record.rate_hz
            edges = np.unique(np.clip(np.round([0, *places, record.samples]), 0, record.samples).astype(np.int64))
            samples, values = envelope(record.pick(outlined), edges)
            for k, name in enumerate(outlined):
                points[name] = {"samples": packed(samples[:, k], "u4"), "y": packed(values[:, k], "f4")}
        clock = {"start": offset_s * 1e3, "step": 1e3 / record.rate_hz}
        for name in new:
            about = {"label": label(name + suffix), "unit": units[name], "phase": self.phases.get(name)}
            self.traces[name + suffix] = about | clock | points[name]

    def _group(self, title: str, names: Iterable[str]) -> None:
        if shown := [name for name in names if name in self.traces]:
            if all(each["title"] != title for each in self.groups):
                self.groups.append({"title": title, "channels": []})
            next(each for each in self.groups if each["title"] == title)["channels"] += shown

    def show_circuits(self) -> None:
        """Each circuit, and then whatever is left."""
        record = self.found.record.even()
        known = self.found.electrical or record
        units = dict(zip(record.channels, record.units, strict=True)) | dict(
            zip(known.channels, known.units, strict=True)
        )
        groups = {each.circuit.name: list(each.circuit.channels) for each in self.found.by_circuit}
        if self.found.dc_voltages:
            groups = groups | {"DC": [*self.found.dc_currents, *self.found.dc_voltages]}
        grouped = {name for names in groups.values() for name in names}
        groups["other channels"] = [name for name, unit in units.items() if unit != STATUS and name not in grouped]
        self._add(record, {name: units[name] for names in groups.values() for name in names})
        for title, names in groups.items():
            self._group(title, names)

    def data(self, ours: Sequence[Contact] = ()) -> dict[str, Any]:
        found, fault = self.found, self.found.fault
        # A relay's own fault record holds the signals that a replay gives again.
        names = {each.name for each in ours}
        theirs = sorted((each for each in found.contacts if each.name not in names), key=lambda each: not each.is_trip)
        lanes = [
            lane(each, "ours" if each in ours else "trip" if each.is_trip else "other")
            for each in [*ours[:MAX_LANES], *theirs[:MAX_LANES]]
        ]
        cursors_s = [np.mean(self.focus_s) if found.event_s is None else found.event_s, self.focus_s[1]]
        if fault and found.waves:
            settled_s = fault.start_s + 2 / found.waves.frequency_hz
            cursors_s = [min(settled_s, fault.cleared_s or found.record.duration_s), fault.start_s - 0.002]
        return {
            "groups": self.groups,
            "traces": self.traces,
            "notes": [*self.notes, _OUTLINED]
            if any("samples" in each for each in self.traces.values())
            else self.notes,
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
            if len(names) == 3 and set(names) <= set(self.traces)
        }
        kept = list(sets)[: max(_MAX_GRID_VALUES // len(waves.data) // 3, 2)]
        # Any other channel that alternates, such as a neutral's, has a fundamental too.
        alone = [name for name in waves.channels if name in self.traces and self._alternates(name, waves)]
        room = max(_MAX_GRID_VALUES // len(waves.data), 3 * len(kept))
        measured = list(dict.fromkeys([*(name for names in kept for name in names), *alone]))[:room]
        highest = 1 if self.found.record.filtered else int((self.found.record.rate_hz / waves.frequency_hz - 1) / 2)
        return {
            "start": waves.start_s * 1e3,
            "step": 1e3 / waves.rate_hz,
            "cycle": CYCLE,
            "harmonics": min(highest, 13),
            "sets": [sets[names] for names in kept],
            "values": {name: packed(waves[[name]][:, 0], "f4") for name in measured},
        }

    def _alternates(self, name: str, waves: Waves) -> bool:
        """A battery's voltage, or an angle, has more in its mean than in its swing."""
        values = waves[[name]][:, 0]
        is_electrical = self.traces[name]["unit"] in ("A", "V") and np.isfinite(values).any()
        return bool(is_electrical and np.nanstd(values) > abs(np.nanmean(values)))


def lane(contact: Contact, kind: str) -> dict[str, Any]:
    """A timing bar. Its kind is `ours`, `trip` or `other`, which are blue, red and grey."""
    changes_ms = [1e3 * s for s in contact.changes_s]
    return {"label": label(contact.name), "on": contact.initial, "changes": changes_ms, "kind": kind}


def focus_s(found: Analysis) -> tuple[float, float]:
    """The stretch to show first."""
    fault, at_s, end_s = found.fault, found.event_s, found.record.duration_s
    if at_s is None:
        return 0.0, min(end_s, 0.5 if found.by_circuit else end_s)
    before_s, after_s = (0.05, 0.2) if found.by_circuit else (0.002, 0.02)
    until_s = fault.cleared_s + 0.07 if fault and fault.cleared_s else at_s + after_s
    return max(at_s - before_s, 0.0), min(until_s, end_s)

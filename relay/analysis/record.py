"""All that a record shows."""

import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from relay.analysis import circuits, contacts, fronts
from relay.analysis.faults import CircuitEvents
from relay.analysis.findings import Fault
from relay.analysis.waves import SHORTEST_RECORD, Waves, excerpt, resampled
from streams.block import Record, standard_frequency_hz
from streams.errors import InputError

MAXIMUM_CHANNELS = 256
"""At most this many voltage and current channels are analysed."""

MINIMUM_PRIMARY_KV = 1.2
"""A line's voltage that reads less is secondary, or in kV."""

_DERIVED = re.compile(r"^d[iv]|diff|delta|bias", re.I)
"""This matches the names of channels that a relay has computed, such as differential and bias currents."""
_POLE_V = 1000.0
"""Beside AC circuits, a lower DC voltage is the station battery's."""
_USUAL_LEVEL = 1.01
"""Grids run a little above their rated voltage."""
_RATING_TOLERANCE = 0.1
"""They run within this share of it."""
_LOAD_RISE = 1.5
"""A current that rises by less than this factor is taken as load, even with no voltage to show it."""
_SUSPECT_RISE = 4
"""A load seldom rises by more than this factor at once."""
_TRIP_LEAD_S = 0.02
"""A trip that rises this long before the inception that was found still belongs to the fault."""
_SATURATED_WEIGHT = 0.5
"""Of two circuits that carry the same fault, the one whose CTs saturated counts for this much of its current."""

_RATINGS_KV = (
    *(3.3, 6, 6.6, 10, 11, 13.8, 20, 22, 33, 34.5, 66, 69, 110, 115, 132, 138, 154, 161, 220, 230, 275),
    *(330, 345, 380, 400, 500, 525, 735, 765, 1000),
)


def nearest_rating(kv: float) -> float:
    """A standard rating, if the voltage is within a tenth of one."""
    rating = min(_RATINGS_KV, key=lambda each: abs(kv / each - _USUAL_LEVEL))
    return float(rating if abs(kv / rating - 1) < _RATING_TOLERANCE else f"{kv:.3g}")


@dataclass
class Analysis:
    record: Record
    contacts: list[contacts.Contact]
    span_s: tuple[float, float]
    """What was looked at."""
    electrical: Record | None = None
    waves: Waves | None = None
    by_circuit: list[CircuitEvents] = field(default_factory=list)
    """The first circuit is the one that the account describes. By default it is the most disturbed local one."""
    dc_voltages: dict[str, float] = field(default_factory=dict)
    dc_currents: list[str] = field(default_factory=list)
    front: fronts.Front | None = None

    @property
    def fault(self) -> Fault | None:
        return self.by_circuit[0].faults[0] if self.by_circuit and self.by_circuit[0].faults else None

    @cached_property
    def reservation(self) -> str | None:
        """Where no fault was found, why there may have been one."""
        events = self.by_circuit[0] if self.by_circuit else None
        if self.fault or self.dc_fault:
            return None
        if not (self.dc_voltages or (events and events.is_long_enough)):
            if self.front and not self.electrical:
                return "these are a wave recorder's channels, which show a front but not its cause"
            if events or self.front:
                return "the record is too short: it takes a cycle and a half before a fault, and as much after"
            return "no channels in V or A form a three-phase set at a power frequency, or a DC pole; see `relay info`"
        # Where currents were recorded, they say more than a set of voltages that has none.
        judging = [each for each in self.by_circuit if each.circuit.currents] or self.by_circuit
        with np.errstate(all="ignore"):
            return next(filter(None, map(_reservation, judging)), None)

    @property
    def frequency_hz(self) -> float | None:
        """Return the measured frequency or, where an AC record is too short for that, the one in its header."""
        if self.waves and len(self.waves.data) > SHORTEST_RECORD:
            return round(self.waves.frequency_hz, 2)
        return None if self.dc_voltages else self.record.frequency_hz or None

    @property
    def nominal_hz(self) -> int | None:
        return None if self.waves is None else standard_frequency_hz(self.waves.frequency_hz)

    @property
    def event_s(self) -> float | None:
        """When the first thing worth a look happened."""
        others = [each.start_s for events in self.by_circuit[:1] for each in events.disturbances]
        return next((each.start_s for each in (self.fault, self.front) if each), others[0] if others else None)

    @property
    def time_ns(self) -> int | None:
        """By the recorder's clock, if it has one: the inception, or else the trigger."""
        first = self.dc_fault or self.fault
        known = first and not (self.fault and self.fault.standing)
        at_s = first.start_s if first and known else self.record.trigger_s or 0.0
        return self.record.start_ns + round(at_s * 1e9) if self.record.start_ns else None

    @property
    def fault_type(self) -> str | None:
        """The phases of the first AC fault, or the poles of a DC one."""
        return self.fault.type if self.fault else self.dc_fault.poles if self.dc_fault else None

    @property
    def dc_fault(self) -> fronts.Front | None:
        return self.front if self.front and self.front.poles else None

    @property
    def recorded_trip(self) -> tuple[float, str] | None:
        """When the first status channel that is named like a trip rose for the event, and its name."""
        first = self.fault or self.dc_fault
        since_s = first.start_s - _TRIP_LEAD_S if first else 0.0
        rises = [(s, each.name) for each in self.contacts if each.is_trip for s in each.rises_s if s >= since_s]
        return min(rises, key=lambda rise: (rise[0], "trip" not in rise[1].casefold()), default=None)

    def distance_element(self) -> dict[str, Any]:
        """Return the distance element's settings that follow from the first circuit: its channels and its rated
        voltage."""
        if not (self.by_circuit and self.by_circuit[0].circuit.is_complete):
            raise InputError("a distance needs three voltages to earth and three currents, and these weren't found")
        circuit, kv = self.by_circuit[0].circuit, self.by_circuit[0].rated_kv
        keys = {"type": "distance", "voltages": list(circuit.voltages), "currents": list(circuit.currents)}
        return keys | ({"rated_kv": nearest_rating(kv)} if kv and kv > MINIMUM_PRIMARY_KV else {})

    def fields(self) -> dict[str, Any]:
        fault, trip = self.fault, self.recorded_trip
        first = fault or self.dc_fault
        found = {
            "station": self.record.station or None,
            "time": None if self.time_ns is None else _iso_8601(self.time_ns, self.record.utc),
            "frequency_hz": self.frequency_hz,
            "fault_s": round(first.start_s, 7) if first and not (fault and fault.standing) else None,
            "cleared_s": fault and fault.cleared_s and round(fault.cleared_s, 6),
            "fault_type": self.fault_type,
            "inverter_fed": bool(fault and fault.inverter_fed),
            "fault_current_a": first and first.current_a and float(f"{first.current_a:.4g}"),
            "reclosed_s": fault and fault.reclosed_s and round(fault.reclosed_s, 6),
            "recorded_trip_s": trip and round(trip[0], 7),
            "disturbances": [each.kind for events in self.by_circuit[:1] for each in events.disturbances],
            "judged": self.reservation is None,
            "front_s": self.front and round(self.front.start_s, 7),
        }
        circuit = self.by_circuit[0].circuit if self.by_circuit else circuits.Circuit((), ())
        return found | {"voltages": list(circuit.voltages), "currents": list(circuit.currents)}


def _iso_8601(time_ns: int, utc: bool) -> str:
    """With no zone, where the recorder states none."""
    epoch = datetime(1970, 1, 1, tzinfo=UTC if utc else None)
    return (epoch + timedelta(microseconds=time_ns // 1000)).isoformat(timespec="microseconds")


def _reservation(events: CircuitEvents) -> str | None:
    circuit, changes = events.circuit, events.disturbances
    if any(each.kind == "inrush" for each in changes):
        return None
    if sign := events.unexplained():
        return f"from about {max(events.waves.time_s(sign[0]), 0) * 1e3:.0f} ms {sign[1]} on {circuit.name}"
    if not (circuit.currents or circuit.voltages):
        return f"there is only the residual channel {circuit.name}, which shows no fault between phases"
    if not circuit.currents and changes:
        return "the voltage changed, and there are no phase currents to tell why"
    under_load = [each for each in changes if each.kind in ("load", "energisation") and each.before > events.minimum_a]
    if any(each.after > _SUSPECT_RISE * each.before for each in under_load) and circuit.voltages:
        return f"the current rose more than {_SUSPECT_RISE} times, although the voltage held as it does under a load"
    if not circuit.voltages and any(each.after > _LOAD_RISE * each.before for each in changes):
        return "without live voltages, a balanced fault can't be told from a load"
    return "samples are missing" if np.isnan(events.watched).any() else None


def analyse(record: Record, preferred: Collection[str] = (), near: bool = False) -> Analysis:
    """A circuit with a `preferred` current comes first, however little it is disturbed. With `near`, a circuit of
    the first voltages that show a fault is preferred: a record that also holds the far end lists its own first."""
    found = Analysis(record, contacts.changed(record), (0.0, record.duration_s))
    if electrical := circuits.electrical(record):
        found.electrical = electrical = _chosen_channels(electrical, preferred).even()
        # Dead channels and gaps make quotients that are no numbers, and every test of such a one fails.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            found.span_s = excerpt(electrical)
            part = electrical.cut(*found.span_s)
            _analyse_excerpt(found, part, (part.start_ns - electrical.start_ns) / 1e9, preferred)
    else:
        with np.errstate(all="ignore"):
            found.front = fronts.on_raw(record.even())
    faulted = [each.circuit.voltages for each in found.by_circuit if each.faults and each.circuit.voltages]
    if near and faulted and not preferred:
        first = min(faulted, key=lambda names: record.channels.index(names[0]))
        found.by_circuit.sort(key=lambda each: not each.faults or each.circuit.voltages != first)
    return found


def _chosen_channels(record: Record, preferred: Collection[str]) -> Record:
    """A record with too many channels is cut down. Of an AC network's bays, those with the largest currents are kept
    whole. Of a DC network's, only the one that the first front reaches is kept."""
    if not (bays := circuits.bays(record)):
        return record.pick(record.channels[:MAXIMUM_CHANNELS])
    chosen = [names for names in bays.values() if any(name in preferred for name in names)]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        if fronts.dc_voltages(record, _POLE_V):
            first = fronts.first_to_change(record.pick([name for names in bays.values() for name in names]))
            return record.pick(chosen[0] if chosen else bays[first.rpartition("/")[0]])
    if len(record.channels) <= MAXIMUM_CHANNELS:
        return record
    peaks = np.nan_to_num(np.abs(record.extremes()[:2]).max(axis=0))
    peaks_a = dict(zip(record.channels, peaks * (np.array(record.units) == "A"), strict=True))
    chosen += sorted(bays.values(), key=lambda names: max(peaks_a[name] for name in names), reverse=True)
    count = max(MAXIMUM_CHANNELS // max(map(len, chosen)), 1)
    return record.pick([name for names in chosen[:count] for name in names][:MAXIMUM_CHANNELS])


def _analyse_excerpt(found: Analysis, part: Record, start_s: float, preferred: Collection[str]) -> None:
    found.waves = resampled(part, start_s)
    # A negative pole's channels are named as a neutral's are.
    poles = fronts.dc_voltages(part, _POLE_V)
    grouped = [each for each in circuits.find(part, found.waves) if each.currents or each.residual_voltage not in poles]
    if found.waves:
        found.by_circuit = [CircuitEvents(found.waves, circuit) for circuit in grouped]
        found.by_circuit.sort(key=lambda each: _rank(each, grouped, preferred), reverse=True)
    alternating = [name for circuit in grouped for name in circuit.channels]
    rest = [name for name in part.channels if name not in alternating]
    if not grouped and (settled_s := fronts.end_of_start_up(part)):
        part, start_s = part.cut(settled_s), start_s + round(settled_s * part.rate_hz) / part.rate_hz
    if rest:
        found.dc_voltages = fronts.dc_voltages(part.pick(rest), _POLE_V if grouped else fronts.MINIMUM_V)
    if found.dc_voltages:
        found.dc_currents = [name for name in rest if part.units[part.channels.index(name)] == "A"]
        front = None if found.fault else fronts.on_dc(part, found.dc_voltages, found.dc_currents)
        # Whatever befalls a converter's AC side shows on its DC side too.
        front = fronts.Front(front.start_s, front.channel) if front and grouped else front
    else:
        front = fronts.on_ac(part.pick(alternating[:6])) if alternating and not found.waves else None
    found.front = front and replace(front, start_s=front.start_s + start_s)


def _rank(events: CircuitEvents, grouped: list[circuits.Circuit], preferred: Collection[str]) -> tuple[float, ...]:
    """Return the sort key that chooses the circuit to describe. The highest key wins."""
    circuit, fault = events.circuit, events.faults[0] if events.faults else None
    if fault:
        change = (fault.current_a or fault.load_a) - fault.load_a
        if fault.distorted:
            change *= _SATURATED_WEIGHT
    else:
        change = max((abs(each.after - each.before) for each in events.disturbances if each.kind != "dip"), default=0)
    return (
        any(name in preferred for name in circuit.currents),
        not _DERIVED.search(circuit.name),
        fault is not None,
        not circuit.far_end,
        not circuits.is_breaker_input(circuit, grouped),
        bool(circuit.currents and (fault or events.disturbances)),
        change,
    )

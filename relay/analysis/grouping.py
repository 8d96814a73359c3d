"""Telling which of many records are of one event, which are copies, and which come from the two ends of a line."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from pathlib import Path

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from relay.analysis.record import Analysis
from relay.analysis.waves import CYCLE

HOUR_NS = 3600 * 10**9

_MAXIMUM_HOURS = 14
"""No time zone is further from UTC."""
_SAME_EVENT_NS = 10**9
"""Records whose times are this close are of one event. A clock that is set over a network is well within a second."""
_SAME_FAULT_NS = 20_000_000
"""Two copies of one record place the inception within a cycle of each other, even if one of them is filtered."""
_SAME_DURATION_S = 0.05
"""The breakers at a line's two ends clear a fault within about three cycles of each other."""
_SAME_FREQUENCY_HZ = 0.1
"""A grid has one frequency, and a few cycles measure it to within this."""
_SAME_POWER_SHARE = 0.1
"""Two records of one circuit agree on its pre-fault power within this share."""
_SAME_CURRENT_SHARE = 0.25
"""They agree on the fault current within this share, even if a relay's filter has smoothed a short fault in one."""
_SAME_VOLTAGE_SHARE = 0.15
"""The voltages at a line's two ends differ by less than this share."""
_LOSS_SHARE = 0.2
"""A line's losses and its transducers' errors add up to less than this share of the apparent power."""
_SLOWEST_WAVE_KM_S = 280_000
"""No first front crosses an overhead line more slowly."""
_CLOCK_SECONDS = 2
"""A recorder that misreads its time signal is off by up to so many whole seconds."""


@dataclass(frozen=True)
class Summary:
    """The few facts about a record by which it is matched with others."""

    path: Path
    station: str
    start_ns: int
    time_ns: int | None
    fault_type: str | None
    duration_s: float | None
    current_a: float | None
    frequency_hz: float | None
    rated_kv: float | None
    power_va: complex | None
    """What flowed into the circuit before the fault."""
    is_dc: bool
    quality: tuple[bool, bool, bool, float]
    """This ranks the copies of a record: unfiltered first, then with a clock, then with a station name, then by sample
    rate."""
    front_ns: int | None = None
    """When its first front came, by its clock."""

    @property
    def is_filtered(self) -> bool:
        return not self.quality[0]

    @classmethod
    def of(cls, found: Analysis, path: Path) -> "Summary":
        record, fault, first = found.record, found.fault, found.fault or found.dc_fault
        return cls(
            path=path,
            station=record.station,
            start_ns=record.start_ns,
            time_ns=found.time_ns,
            fault_type=found.fault_type,
            duration_s=fault.cleared_s - fault.start_s if fault and fault.cleared_s else None,
            current_a=first.current_a if first else None,
            frequency_hz=found.frequency_hz,
            rated_kv=found.by_circuit[0].rated_kv if found.by_circuit else None,
            power_va=_prefault_power(found),
            is_dc=found.dc_fault is not None,
            quality=(not record.filtered, found.time_ns is not None, bool(record.station), round(record.rate_hz)),
            front_ns=record.start_ns + round(found.front.start_s * 1e9) if found.front else None,
        )


def _prefault_power(found: Analysis) -> complex | None:
    if not (found.fault and found.waves and found.by_circuit[0].circuit.is_complete):
        return None
    circuit = found.by_circuit[0]
    before = circuit.nearest_valid(found.waves.sample(found.fault.start_s) - CYCLE // 4, -1)
    return None if before is None else complex(np.vdot(circuit.amps[before], circuit.volts[before]))


def hours_apart(one: Summary, other: Summary) -> int:
    """The whole hours by which the other's clock is ahead."""
    return round((other.time_ns - one.time_ns) / HOUR_NS) if one.time_ns and other.time_ns else 0


def events(summaries: Sequence[Summary], joined: Iterable[tuple[int, int]] = ()) -> list[list[int]]:
    """The positions of each event's records. The events are in order of time, and those without a clock come last.
    The `joined` pairs are known to belong together."""
    summaries = _without_false_clocks(summaries)
    groups = DisjointSet(range(len(summaries)))
    for pair in joined:
        groups.merge(*pair)
    pairs = [(a, b) for a, b in _candidate_pairs(summaries) if _is_same_event(summaries[a], summaries[b])]

    def remoteness(pair: tuple[int, int]) -> tuple[bool, float]:
        one, other = (summaries[k] for k in pair)
        return hours_apart(one, other) != 0, _mismatch_ns(one, other)

    for first, second in sorted(pairs, key=remoteness):
        across = product(groups.subset(first), groups.subset(second))
        crosses_hours = remoteness((first, second))[0]
        if not (crosses_hours and any(_is_later_record(summaries[a], summaries[b]) for a, b in across)):
            groups.merge(first, second)

    def earliest(group: list[int]) -> tuple[float, int]:
        return min((summaries[k].time_ns or math.inf, k) for k in group)

    return sorted(map(sorted, groups.subsets()), key=earliest)


def _without_false_clocks(summaries: Sequence[Summary]) -> list[Summary]:
    """One recorder cannot start records of different faults at the same instant. Where it seems to, its time is a
    placeholder, as in a published set of anonymous records."""
    faults: defaultdict[tuple[str, int], list[Summary]] = defaultdict(list)
    for each in summaries:
        if each.fault_type and each.time_ns:
            faults[each.station, each.start_ns].append(each)

    def differ(together: list[Summary]) -> bool:
        # Two bays may see one fault as different types, as on the two sides of a transformer.
        times = [each.time_ns or 0 for each in together]
        return len({each.fault_type for each in together}) > 2 or max(times) - min(times) > 2 * _SAME_FAULT_NS

    placeholders = {start for start, together in faults.items() if differ(together)}
    return [
        replace(each, time_ns=None) if (each.station, each.start_ns) in placeholders else each for each in summaries
    ]


def _candidate_pairs(summaries: Sequence[Summary]) -> Iterator[tuple[int, int]]:
    """Yield the pairs of records that share a file name, or whose times are close once whole hours are ignored."""
    by_name: defaultdict[Path, list[int]] = defaultdict(list)
    for k, each in enumerate(summaries):
        yield from ((earlier, k) for earlier in by_name[_name(each)])
        by_name[_name(each)].append(k)
    timed = sorted((each.time_ns, k) for k, each in enumerate(summaries) if each.time_ns)
    times = [time_ns for time_ns, _ in timed]
    for place, (time_ns, k) in enumerate(timed):
        if place + 1 < len(timed) and times[place + 1] - time_ns <= _SAME_EVENT_NS:
            yield k, timed[place + 1][1]
        for hours in range(1, _MAXIMUM_HOURS + 1):
            shifted = time_ns + hours * HOUR_NS
            near = slice(bisect_left(times, shifted - _SAME_EVENT_NS), bisect_right(times, shifted + _SAME_EVENT_NS))
            yield from ((k, later) for _, later in timed[near])


def _is_same_event(one: Summary, other: Summary) -> bool:
    if is_copy(one, other):
        return True
    if _mismatch_ns(one, other) > _SAME_EVENT_NS:
        return False
    if hours_apart(one, other) == 0:
        return True
    # In a storm, unrelated faults fall a whole number of hours apart by chance, so the records must also look alike.
    return (
        one.fault_type is not None
        and one.fault_type == other.fault_type
        and _differ_by_less(one.duration_s, other.duration_s, _SAME_DURATION_S)
        and _differ_by_less(one.frequency_hz, other.frequency_hz, _SAME_FREQUENCY_HZ)
    )


def _is_later_record(one: Summary, other: Summary) -> bool:
    """Whether one recorder made the two records hours apart. A recorder has only one clock, so they show different
    events."""
    same_recorder = one.station == other.station and not _power_balances(one, other)
    return same_recorder and hours_apart(one, other) != 0 and not is_copy(one, other)


def is_copy(one: Summary, other: Summary) -> bool:
    """Whether the two are one recording in different formats, or one relay's raw and filtered reports."""
    if one.path.suffix.lower() == other.path.suffix.lower():
        is_one_relay = one.path.suffix.lower() == ".cev" and one.station == other.station
        return is_one_relay and one.is_filtered != other.is_filtered and _mismatch_ns(one, other) < _SAME_FAULT_NS
    same_recording = one.station == other.station and _mismatch_ns(one, other) < _SAME_FAULT_NS
    clocks_differ = _SAME_EVENT_NS < _mismatch_ns(one, other) < math.inf
    same_name = _name(one) == _name(other) and not clocks_differ
    return (same_recording or same_name) and _is_same_end(one, other)


def line_ends(event: Sequence[Summary]) -> list[tuple[int, int]]:
    """The positions of the pairs of an event's records that come from the two ends of one line.

    A record is in one pair at most. Where there is a choice, the pair that is closest in time is taken first.
    """
    if sum(each.is_dc for each in event) > 2:
        # Nothing in a DC record tells which link it belongs to.
        return []

    def remoteness(pair: tuple[int, int]) -> tuple[float, bool, float]:
        one, other = (event[k] for k in pair)
        cycles_apart = min(_mismatch_ns(one, other), HOUR_NS) // _SAME_FAULT_NS
        return cycles_apart, one.station == other.station, _lost_w(one, other)

    candidates = [(a, b) for a, b in combinations(range(len(event)), 2) if _are_line_ends(event[a], event[b])]
    return _disjoint(sorted(candidates, key=remoteness))


def wave_ends(summaries: Sequence[Summary], length_km: float) -> list[tuple[int, int]]:
    """The positions of the pairs whose first fronts are no further apart than the line's travel time, apart from a
    clock's whole seconds or hours. A record is in one pair at most, with the nearest in time."""
    timed = sorted((each.front_ns, k) for k, each in enumerate(summaries) if each.front_ns)
    candidates = []
    for (first_ns, first), (second_ns, second) in combinations(timed, 2):
        seconds = round((second_ns - first_ns) / 1e9)
        is_in_time = abs(second_ns - first_ns - seconds * 10**9) < 1e9 * length_km / _SLOWEST_WAVE_KM_S
        hours = round(seconds / 3600)
        clocks_may_agree = abs(seconds - 3600 * hours) <= _CLOCK_SECONDS and hours <= _MAXIMUM_HOURS
        one, other = summaries[first], summaries[second]
        is_same_recorder = _name(one) == _name(other) or (one.station and one.station == other.station)
        if is_in_time and clocks_may_agree and not is_same_recorder:
            candidates.append((seconds, first, second))
    return _disjoint((first, second) for _, first, second in sorted(candidates))


def _disjoint(candidates: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Take each pair in turn, unless one of its records is in a pair already."""
    pairs, taken = [], set[int]()
    for pair in candidates:
        if taken.isdisjoint(pair):
            pairs.append(pair)
            taken.update(pair)
    return pairs


def _are_line_ends(one: Summary, other: Summary) -> bool:
    """Both show the same fault. On AC they also have the same voltage, and one took out the power that the other put
    in before the fault."""
    if one.fault_type != other.fault_type or is_copy(one, other):
        return False
    if one.is_dc:
        return one.station != other.station
    same_voltage = _is_within_share(one.rated_kv, other.rated_kv, _SAME_VOLTAGE_SHARE)
    return same_voltage and _power_balances(one, other) and not _is_same_end(one, other)


def _name(summary: Summary) -> Path:
    return summary.path.parent / summary.path.stem.casefold()


def _mismatch_ns(one: Summary, other: Summary) -> float:
    """How far apart the times are, leaving whole hours aside."""
    if not (one.time_ns and other.time_ns):
        return math.inf
    return abs(other.time_ns - one.time_ns - hours_apart(one, other) * HOUR_NS)


def _is_same_end(one: Summary, other: Summary) -> bool:
    return (
        one.fault_type == other.fault_type
        and _is_within_share(one.current_a, other.current_a, _SAME_CURRENT_SHARE)
        and _is_within_share(one.power_va, other.power_va, _SAME_POWER_SHARE)
    )


def _lost_w(one: Summary, other: Summary) -> float:
    return abs((one.power_va + other.power_va).real) if one.power_va and other.power_va else math.inf


def _power_balances(one: Summary, other: Summary) -> bool:
    return _lost_w(one, other) < _LOSS_SHARE * max(abs(one.power_va or 0), abs(other.power_va or 0))


def _differ_by_less(one: float | None, other: float | None, limit: float) -> bool:
    """A value that is not known contradicts nothing."""
    return one is None or other is None or abs(one - other) < limit


def _is_within_share(one: complex | None, other: complex | None, share: float) -> bool:
    """A value that is not known contradicts nothing."""
    return one is None or other is None or abs(one - other) <= share * max(abs(one), abs(other))

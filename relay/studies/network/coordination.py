"""The coordination study: faults all over a network, and whether the right breakers open for each."""

import hashlib
import itertools
import json
import warnings
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from relay.files import plugins, sources
from relay.studies import runner
from relay.studies.network import relays as bay_relays
from relay.studies.network.loop import NetworkLoop
from relay.studies.resume import ResumeFile
from relay.studies.runner import Row
from streams import config
from streams.errors import InputError, InputWarning, nearest
from streams.events import Event
from streams.plants.network import doubt_voltages
from streams.plants.network.faults import NetworkFault
from streams.plants.network.tables import Network, bus_of
from streams.plants.network.topology import bays_around
from streams.plants.scenario import Scenario, is_network

SELECTIVE, BACKUP, UNSELECTIVE, NOT_CLEARED = OUTCOMES = "selective", "backup", "unselective", "not cleared"
FAILURES = UNSELECTIVE, NOT_CLEARED
COLUMNS = "place", "distance_km", "fault_type", "resistance_ohm", "stuck", "opened", "clearing_ms", "outcome"
DC_COLUMNS = "interrupted_ka", "arrester_mj", "blocked"
FAULT_TYPES = "AG", "BC", "CAG", "ABC"
"""One of each kind. The lines are balanced, so the other phases' faults are the same."""
DC_FAULT_TYPES = "P", "PN"
"""The negative pole mirrors the positive one."""
SHARES = 0.01, 0.15, 0.3, 0.5, 0.7, 0.85, 0.99
"""Where the faults are along a line."""
RESISTANCES_OHM = 0.0, 5.0
MAX_OHM = 1e6
QUIET_S = 0.15
"""A run ends when the fault is cleared, no relay is timing, and nothing has happened for this long."""
DC_QUIET_S = 0.01
"""The same on DC, where that is several times as long as any wave takes to cross a line."""
GRADED_S = 0.5
"""A backup's time is looked for until this long after the fault's own relays have tripped."""


@dataclass(frozen=True)
class Study:
    """A network's table, and its relays' settings by group. It travels to the workers."""

    origin: str
    network: config.Table
    settings: dict[str, config.Table]
    own_elements: bytes
    grades: bool = True
    """Whether it also finds each relay's own time for the solid faults on AC, which the margins need."""

    @classmethod
    def of(cls, name: sources.Name, changes: sources.Changes) -> "Study":
        of_settings, of_scenario = sources.split(changes)
        table = sources.scenario_table(name, of_scenario)
        if not is_network(table):
            raise InputError(f'{name}: a coordination study needs a scenario of type "network"')
        scenario = Scenario.from_table(table, str(name))
        if not scenario.relays:
            raise InputError(f"{name}: there is no [relays.NAME] table, so no breaker would open")
        doubt_voltages(scenario.plant, scenario.recorder)
        settings = bay_relays.settings_tables(scenario, of_settings)
        relays = bay_relays.relays_of(scenario, settings).values()
        types = {element.type for relay in relays for element in relay.settings.elements.values()}
        return cls(str(name), table, settings, plugins.pack(sorted(types)))

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what it has cached."""
        return Study, (self.origin, self.network, self.settings, self.own_elements, self.grades)

    @cached_property
    def scenario(self) -> Scenario:
        return Scenario.from_table(self.network, self.origin)

    @cached_property
    def relays(self) -> dict[str, bay_relays.BayRelay]:
        # The settings' doubts were told when the study was made.
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return bay_relays.relays_of(self.scenario, self.settings)

    @property
    def columns(self) -> tuple[str, ...]:
        return COLUMNS if self.scenario.plant.frequency_hz else (*COLUMNS, *DC_COLUMNS)

    def faults(self, places: Sequence[str], resistances_ohm: Sequence[float], stuck: bool) -> list[Row]:
        """What to try at these lines and buses, or else along every line."""
        plant: Network = self.scenario.plant
        operated = {
            bay for relay in self.relays.values() for bays in relay.connections.breakers.values() for bay in bays
        }
        if not all(0 <= ohm <= MAX_OHM for ohm in resistances_ohm):
            raise InputError(f"--resistance: a fault's resistance is from 0 to {MAX_OHM:,.0f} Ω")
        found, kinds = [], FAULT_TYPES if plant.frequency_hz else DC_FAULT_TYPES
        for place in dict.fromkeys(places or plant.lines):
            if place not in plant.lines and place not in plant.buses:
                raise InputError(f"--at: no line or bus {place!r}; {nearest(place, [*plant.lines, *plant.buses])}")
            distances_km = (
                [round(each * plant.lines[place].length_km, 4) for each in SHARES] if place in plant.lines else [0.0]
            )
            stuck_bays = [[], *([bay] for bay in bays_around(plant, place) if stuck and bay in operated)]
            for bays, km, kind, ohm in itertools.product(stuck_bays, distances_km, kinds, resistances_ohm):
                found.append(
                    {"place": place, "distance_km": km, "fault_type": kind, "resistance_ohm": ohm, "stuck": bays}
                )
        if not found:
            raise InputError(f"{self.origin}: the network has no lines; name a bus with --at")
        return found

    def rows(self, faults: list[Row]) -> list[Row]:
        plugins.unpack(self.own_elements)
        return [self._row(fault) for fault in faults]

    def changes_for(self, fault: Row) -> dict[str, Any]:
        """The scenario's keys that make it this row's fault. Of the file's own fault, only the instant remains."""
        defaults = (
            type(self.scenario.fault).model_validate({}).model_dump(exclude_none=True, exclude={"time_s", "angle_deg"})
        )
        keys = {key: defaults[key] for key in self.network.get("fault", {}) if key in defaults}
        keys |= {key: fault[key] for key in ("place", "distance_km", "resistance_ohm", "stuck")}
        return {f"fault.{key}": value for key, value in (keys | {"type": fault["fault_type"]}).items()}

    def _row(self, fault: Row) -> Row:
        keys = {key.removeprefix("fault."): value for key, value in self.changes_for(fault).items()}
        scenario = replace(self.scenario, fault=self.scenario.fault.model_copy(update=keys))
        loop, is_ac = NetworkLoop(scenario, self.relays), bool(scenario.plant.frequency_hz)
        quiet_s = QUIET_S if is_ac else DC_QUIET_S
        for now_s in loop.steps():
            if loop.cleared_s and now_s > _last_change_s(loop) + quiet_s and not loop.is_timing():
                break
        is_graded = self.grades and is_ac and not (fault["stuck"] or fault["resistance_ohm"])
        return fault | result_of(loop) | {"own_times": self._own_times(scenario) if is_graded else {}}

    def _own_times(self, scenario: Scenario) -> dict[str, Row]:
        """When and why each relay trips if no breaker opens."""
        loop = NetworkLoop(scenario, self.relays, obeys=False)
        own = set(bays_around(scenario.plant, scenario.fault.place))
        for now_s in loop.steps():
            own_trips_s = [event.time_s for event in _first_commands(loop.events).values() if event.relay in own]
            if own_trips_s and now_s > max(own_trips_s) + GRADED_S:
                break
        return {
            bay: {"ms": _ms(command.time_s, scenario), "by": _cause(command, loop.events)}
            for bay, command in _first_commands(loop.events).items()
        }


def result_of(loop: NetworkLoop) -> Row:
    """What opened, when the fault was cleared, the outcome, and the sequence that led to it."""
    scenario, opened = loop.scenario, loop.opened_s()
    for event in loop.events:
        if event.alarm == "element-failure":
            raise InputError(f"the relay at {event.relay}: {event.element}: {event.detail}")
    faulted = scenario.fault.is_short_circuit
    cleared = faulted and (
        loop.is_cleared() or scenario.fault.time_s + scenario.fault.duration_s < loop.record().duration_s
    )
    return {
        "opened": sorted(opened, key=opened.__getitem__),
        "clearing_ms": _ms(loop.cleared_s, scenario) if loop.cleared_s else None,
        "outcome": _outcome(scenario.plant, scenario.fault, set(opened), cleared) if faulted else None,
        **loop.plant.figures(),
        "sequence": _sequence(loop, opened),
    }


def _outcome(plant: Network, fault: NetworkFault, opened: set[str], cleared: bool) -> str:
    if not cleared:
        return NOT_CLEARED
    if opened <= set(bays_around(plant, fault.place)):
        return SELECTIVE
    return UNSELECTIVE if wrongly_opened(plant, fault.place, fault.stuck, opened) else BACKUP


def wrongly_opened(plant: Network, place: str, stuck: Iterable[str], opened: Iterable[str]) -> list[str]:
    """Those of the opened bays that are neither around the fault's place, nor around a stuck breaker's bus."""
    expected = {bay for each in (place, *map(bus_of, stuck)) for bay in bays_around(plant, each)}
    return [bay for bay in opened if bay not in expected]


def _sequence(loop: NetworkLoop, opened: Mapping[str, float]) -> list[Row]:
    """Each step has its time from the fault, its bay, and what happened there."""
    steps = [
        (each.time_s, bay, f"trips {_cause(each, loop.events)}") for bay, each in _first_commands(loop.events).items()
    ]
    told = {"close": "recloses", "failure": "finds that its breaker has failed, and trips the bus"}
    for event in loop.events:
        if event.state and "." in event.signal and (text := told.get(event.signal.rpartition(".")[2])):
            steps.append((event.time_s, event.relay, text))
    steps += [(time_s, bay, "is open") for bay, time_s in opened.items()]
    for name, time_s in loop.plant.blocked_s().items():
        steps.append((time_s, loop.scenario.plant.bays_of(name)[0], "blocks its converter"))
    return [{"ms": _ms(time_s, loop.scenario), "bay": bay, "what": text} for time_s, bay, text in sorted(steps)]


def _first_commands(events: Sequence[Event]) -> dict[str, Event]:
    """Each relay's first command to trip a breaker."""
    commands: dict[str, Event] = {}
    for event in events:
        if event.state and event.signal.endswith((".trip_a", ".trip_b", ".trip_c")):
            commands.setdefault(event.relay, event)
    return commands


def _cause(command: Event, events: Sequence[Event]) -> str:
    for event in events:
        if event.kind == "trip" and event.relay == command.relay and event.sample <= command.sample:
            return f"in zone {event.zone}" if event.zone else f"by its element {event.element!r}"
    return "by its trip equation"


def _last_change_s(loop: NetworkLoop) -> float:
    signalled_s = next((event.time_s for event in reversed(loop.events) if event.kind == "signal"), 0.0)
    return float(max(signalled_s, loop.operations[-1].time_s))


def _ms(time_s: float, scenario: Scenario) -> float:
    return round(float(time_s - scenario.fault.time_s) * 1e3, 2)


def run(study: Study, faults: list[Row], output: Path | None, scheduler: str | None) -> Generator[Row, None, None]:
    """The rows in order, from all cores. With an output, those that an interrupted run had finished come first."""
    fingerprint = hashlib.sha256(json.dumps([study.network, study.settings, faults], default=str).encode()).hexdigest()
    resume_file = ResumeFile(output, fingerprint) if output else None
    earlier: Iterator[Row] = resume_file.rows() if resume_file else iter(())
    yield from earlier
    with closing(runner.run(study.rows, faults, resume_file.count if resume_file else 0, scheduler)) as rows:
        for row in rows:
            if resume_file:
                resume_file.add(row)
            yield row
    if resume_file:
        resume_file.finish()

"""A network and its relays, stepped together. No command or signal takes effect within the block that gives it, so the
length of the blocks changes nothing."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from relay.engine.engine import Engine
from relay.engine.signal_log import states_at
from relay.files import sources
from relay.studies.network.relays import BayRelay, Connections, relays_of, settings_tables
from streams.block import Block, Record, Samples
from streams.errors import InputError
from streams.events import Event
from streams.plants import network
from streams.plants.closed_loop import TRIPS
from streams.plants.network.tables import bus_of
from streams.plants.network.topology import is_fed
from streams.plants.scenario import Scenario

Step = Callable[[Block], list[Event]]


@dataclass(frozen=True)
class Operation:
    """A breaker's poles start or stop conducting. `closed` has the phases that conduct from then on."""

    time_s: float
    bay: str
    closed: str


class NetworkLoop:
    """`outside` has the relays that run elsewhere, each with the function that steps it. Without `obeys`, the breakers
    stay closed, so that every relay shows its own time. Faults are located only with `locates`."""

    def __init__(
        self,
        scenario: Scenario,
        relays: Mapping[str, BayRelay],
        outside: Mapping[str, tuple[Connections, Step]] | None = None,
        obeys: bool = True,
        locates: bool = False,
    ) -> None:
        self.scenario, self._obeys, self._rate_hz = scenario, obeys, scenario.recorder.rate_hz
        self._poles: str = scenario.plant.POLES
        try:
            self.plant = network.start(scenario.plant, scenario.fault, scenario.recorder)
        except InputError as error:
            raise error.within(scenario.origin) from error
        outside = outside or {}
        self._engines = {
            bay: Engine(relay.settings, None if locates else lambda _: None)
            for bay, relay in relays.items()
            if bay not in outside
        }
        self._relays = {bay: (relays[bay].connections, engine.feed) for bay, engine in self._engines.items()} | {
            **outside
        }
        links = [link for connections, _ in self._relays.values() for link in connections.links.values()]
        for bay, engine in self._engines.items():
            engine.publish([link.signal for link in links if link.sender == bay])
        self._changes: dict[tuple[str, str], list[int]] = defaultdict(list)
        """For each relay's signal, the samples at which it has changed."""
        columns = {name: column for column, name in enumerate(self.plant.channels)}
        self._columns = {
            bay: [columns[name] for name in each.channels.values()] for bay, (each, _) in self._relays.items()
        }
        operating_s = min(breaker.operating_s for breaker in self.plant.breakers.values())
        self._block = max(int(min([operating_s, *(link.delay_s for link in links)]) * self._rate_hz), 1)
        self._rows = np.empty((scenario.recorder.samples, len(self.plant.channels)), np.float32)
        self.samples = 0
        self.events: list[Event] = []
        """All relays' events. Each names its bay as its `relay`."""
        self._tripped_s: dict[str, float] = {}
        """For each bay, when its breaker was first told to open."""
        self.operations: list[Operation] = []
        self._closed = {bay: self._poles if scenario.plant.starts_closed(bay) else "" for bay in self.plant.bays}
        self.cleared_s: float | None = None
        """When the fault was first cut off from every source."""

    @classmethod
    def of(cls, scenario: Scenario, changes: sources.Changes) -> "NetworkLoop":
        """With the scenario's own relays, whose settings have these changes."""
        network.doubt_voltages(scenario.plant, scenario.recorder)
        return cls(scenario, relays_of(scenario, settings_tables(scenario, changes)), locates=True)

    def steps(self, start_ns: int = 0) -> Iterator[float]:
        """Run block by block, and yield the time after each."""
        while self.samples < len(self._rows):
            first, stop = self.samples, min(self.samples + self._block, len(self._rows))
            rows = self._rows[first:stop]
            self.plant.fill(rows)
            self._note_operations(first, stop)
            decided = []
            for bay, (connections, step) in self._relays.items():
                data = np.column_stack([rows[:, self._columns[bay]], *self._inputs(connections, first, stop)])
                names, is_last = (*connections.channels, *connections.links), stop == len(self._rows)
                try:
                    events = step(Block(start_ns, self._rate_hz, first, names, data, last=is_last))
                except InputError as error:
                    raise error.within(f"{self.scenario.origin}: the relay at {bay}") from error
                decided += [Event(event, relay=bay) for event in events if event.start_ns == start_ns]
            for event in sorted(decided, key=lambda event: event.sample):
                self._take(event)
            self.samples = stop
            yield stop / self._rate_hz

    def run(self) -> "NetworkLoop":
        for _ in self.steps():
            pass
        return self

    def record(self) -> Record:
        return self.plant.record(self._rows[: self.samples])

    def is_timing(self) -> bool:
        """Whether a relay in this process may yet trip or reclose."""
        return any(engine.timing() for engine in self._engines.values())

    def is_cleared(self) -> bool:
        """Whether no source is now connected to the faulted phases, at the first fault's place."""
        fault = self.scenario.fault
        phases = set(fault.type)
        return not is_fed(self.scenario.plant, fault.place, lambda bay: self._feeds(bay, phases))

    def opened_s(self) -> dict[str, float]:
        """For each bay that has opened, when its last pole first did."""
        first_opened: dict[tuple[str, str], float] = {}
        for each in self.operations:
            for phase in set(self._poles) - set(each.closed):
                first_opened.setdefault((each.bay, phase), each.time_s)
        return {bay: time_s for (bay, _), time_s in first_opened.items()}

    def in_service_until_s(self, bay: str) -> float:
        """Until its breaker was tripped, or its far end had opened. A later trip there takes nothing more out."""
        far_opened_s = self.opened_s().get(self.scenario.plant.far_bay(bay), math.inf)
        return min(self._tripped_s.get(bay, math.inf), far_opened_s)

    def _feeds(self, bay: str, phases: set[str]) -> bool:
        """Beyond the faulted part's own bays a transformer may mix the phases, so any closed pole counts there."""
        is_own = self.scenario.fault.place in bay.split("/")
        return not phases.isdisjoint(self._closed[bay]) if is_own else bool(self._closed[bay])

    def _inputs(self, connections: Connections, first: int, stop: int) -> Iterator[Samples]:
        for link in connections.links.values():
            sent = np.arange(first, stop) - max(round(link.delay_s * self._rate_hz), 1)
            yield states_at(sent, np.array(self._changes[link.sender, link.signal])).astype(np.float32)

    def _take(self, event: Event) -> None:
        self.events.append(event)
        if event.kind != "signal":
            return
        self._changes[event.relay, event.signal].append(event.sample)
        name, _, command = event.signal.rpartition(".")
        if not (event.state and self._obeys):
            return
        for bay in self._relays[event.relay][0].breakers.get(name, ()):
            if command in TRIPS:
                self._trip(bay, TRIPS[command], event.time_s)
            elif command == "close":
                self.plant.breakers[bay].close(event.time_s)
            elif command == "failure":
                self._clear_bus(bay, event.time_s)

    def _clear_bus(self, failed: str, time_s: float) -> None:
        for bay in self.scenario.plant.bays_at[bus_of(failed)]:
            for pole in TRIPS.values() if bay != failed else ():
                self._trip(bay, pole, time_s)

    def _trip(self, bay: str, pole: int, time_s: float) -> None:
        self._tripped_s.setdefault(bay, time_s)
        self.plant.breakers[bay].trip(pole, time_s)

    def _note_operations(self, first: int, stop: int) -> None:
        contacts = self._rows[max(first - 1, 0) : stop, len(self.plant.analog) :]
        fault, count = self.scenario.fault, len(self._poles)
        for row, column in zip(*np.nonzero(contacts[1:] != contacts[:-1]), strict=True):
            bay, time_s = self.plant.bays[column // count], (max(first, 1) + int(row)) / self._rate_hz
            poles = contacts[row + 1, column - column % count :][:count]
            self._closed[bay] = "".join(phase for phase, conducts in zip(self._poles, poles, strict=True) if conducts)
            self.operations.append(Operation(time_s, bay, self._closed[bay]))
            if self.cleared_s is None and fault.is_short_circuit and time_s > fault.time_s and self.is_cleared():
                self.cleared_s = time_s

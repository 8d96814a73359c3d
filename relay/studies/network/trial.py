"""One point of a sweep in a network: some settings protect every line, and each line's relay is judged."""

from dataclasses import replace

from relay.engine.settings import Settings
from relay.files import sources
from relay.studies.network import relays as bay_relays
from relay.studies.network.coordination import DC_COLUMNS
from relay.studies.network.loop import NetworkLoop
from relay.studies.outcomes import is_backup, refuse_failures
from relay.studies.runner import Row
from streams import config
from streams.block import Record
from streams.errors import InputError
from streams.events import Event
from streams.plants.network import DcPlant, Relays
from streams.plants.network.tables import bus_of, part_of
from streams.plants.scenario import Scenario


def columns(is_dc: bool) -> tuple[str, ...]:
    on_dc = ("after_wave_ms", *DC_COLUMNS) if is_dc else ()
    return "trip_ms", "clearing_ms", *on_dc, "outcome", "tripped", "missed", "error"


class Trial:
    """The settings take the place of those of each group of relays that is on lines alone. If there is no such group,
    they go into every line's bay that has no relay. The network's other relays stay as they are."""

    def __init__(self, settings: config.Table, scenario: Scenario, origin: str = "settings") -> None:
        plant, groups = scenario.plant, scenario.relays
        tried = {name: each for name, each in groups.items() if all(part_of(bay) in plant.lines for bay in each.at)}
        if not tried:
            taken = {bay for group in groups.values() for bay in group.at}
            free = [bay for line in plant.lines for bay in plant.bays_of(line) if bay not in taken]
            if not free:
                raise InputError(f"{scenario.origin}: no line's bay is left for the settings to be tried in")
            tried = {origin: Relays.model_validate({"settings": origin, "at": free})}
        others = {name: group for name, group in groups.items() if name not in tried}
        tables = bay_relays.settings_tables(replace(scenario, relays=others), {})
        for name, group in tried.items():
            tables[name] = sources.changed_settings(settings, sources.changes_for(settings, group.set))
            tried[name] = group.model_copy(update={"settings": origin})
        self._scenario = replace(scenario, relays=others | tried)
        self._relays = bay_relays.relays_of(self._scenario, tables)
        self._bays = [bay for group in tried.values() for bay in group.at]

    @property
    def settings(self) -> list[Settings]:
        return [relay.settings for relay in self._relays.values()]

    def run(self) -> tuple[Row, Record]:
        loop, fault = NetworkLoop(self._scenario, self._relays).run(), self._scenario.fault
        refuse_failures(loop.events)
        trips: dict[str, Event] = {}
        for event in loop.events:
            if event.kind == "trip" and event.relay in self._bays:
                trips.setdefault(event.relay, event)
        own = [bay for bay in self._bays if fault.is_short_circuit and part_of(bay) == fault.place]
        missed = [bay for bay in own if bay not in trips]
        opening = [trip for bay, trip in trips.items() if trip.time_s <= loop.in_service_until_s(bay)]
        if any(self._is_false(trip, own) for trip in opening) or any(map(self._is_false_failure, loop.events)):
            outcome = "false trip"
        else:
            outcome = "missed" if missed else "trip" if own or opening else "no trip"
        row: Row = {"in_zone": bool(own), "outcome": outcome, "tripped": list(trips), "missed": missed}
        if own and not missed:
            row["trip_ms"] = _ms(max(trips[bay].time_s for bay in own) - fault.time_s)
            if isinstance(self._scenario.plant, DcPlant):
                row["after_wave_ms"] = _ms(max(trips[bay].time_s - self._arrival_s(bay) for bay in own))
        if loop.cleared_s:
            row["clearing_ms"] = _ms(loop.cleared_s - fault.time_s)
        return row | loop.plant.figures(), loop.record()

    def _is_false(self, trip: Event, own: list[str]) -> bool:
        fault = self._scenario.fault
        backs_up = fault.is_short_circuit and is_backup(trip, self._relays[trip.relay].settings)
        return bool(trip.time_s < fault.time_s or not (trip.relay in own or backs_up))

    def _is_false_failure(self, event: Event) -> bool:
        """Whether a breaker that is not stuck is declared failed, which trips its whole bus."""
        is_failure = event.relay in self._bays and event.state and event.signal.endswith(".failure")
        stuck = self._scenario.fault.stuck
        return bool(is_failure and not any(event.relay in (each, each.rpartition("/")[0]) for each in stuck))

    def _arrival_s(self, bay: str) -> float:
        """When the fault's first wave reaches this end of its line."""
        fault = self._scenario.fault
        line = self._scenario.plant.lines[fault.place]
        from_first_s = line.travel_s(fault.distance_km)
        travel_s = from_first_s if bus_of(bay) == line.buses[0] else line.travel_s(line.length_km) - from_first_s
        return float(fault.time_s + travel_s)


def _ms(seconds: float) -> float:
    return round(seconds * 1e3, 4)

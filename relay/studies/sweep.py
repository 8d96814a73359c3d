"""Simulating and replaying every point of a sweep, on this machine's cores or on a Dask cluster."""

import hashlib
import itertools
import json
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from relay.engine.engine import Engine
from relay.engine.settings import Settings
from relay.files import plugins, sources
from relay.studies import closed_loop, runner
from relay.studies.comparison import Comparison
from relay.studies.grid import FAULT, SETTINGS, Grid, Point
from relay.studies.network import trial
from relay.studies.network.coordination import DC_COLUMNS
from relay.studies.outcomes import outcome_of, refuse_failures
from relay.studies.resume import ResumeFile
from relay.studies.runner import Row
from relay.studies.summary import Summary
from streams import config
from streams.block import Record
from streams.errors import InputError, UnknownKey
from streams.events import Event
from streams.plants.scenario import Scenario, is_network

COLUMNS = ("distance_km", "error_km", "uncertainty_km", "trip_ms", "outcome", "tripped", "reason", "error")
WAVEFORMS = "waveforms"
"""For a data set, a row holds its samples, their channels and their units under this key, until they are saved."""
_CLOSED_LOOP_COLUMNS = ("clearing_ms", "open_poles", "lockout")
_LABELS = "type", "place", "distance_km", "resistance_ohm", "time_s"
"""The keys of a fault that a data set always holds, whether or not they vary."""


@dataclass(frozen=True)
class Case:
    """The tables of a relay and a scenario. A key that starts with `elements.` varies the relay."""

    settings: config.Table
    scenario: config.Table
    own_elements: bytes = b""
    closed_loop: bool = False
    compared: Mapping[str, config.Table] = field(default_factory=dict)
    """If several settings are compared, all of them by name. The first is `settings`."""
    saves: bool = False
    """Whether the rows carry their waveforms, for a data set."""
    channels: Sequence[str] = ()
    """The data set's channels, if it is not to have them all."""
    origin: str = "scenario"

    @classmethod
    def of(
        cls,
        settings: Mapping[str, sources.Name | config.Table],
        scenario: sources.Name,
        changes: sources.Changes,
        grid: Grid,
        closed_loop: bool = False,
        saves: bool = False,
        channels: Sequence[str] = (),
    ) -> "Case":
        """Make a case for this grid. A misspelt key is refused here, because it would fail at every point."""
        if channels and not saves:
            raise InputError("--channels chooses the channels of a data set; give --dataset too")
        of_settings, of_scenario = sources.split(changes)
        table = sources.scenario_table(scenario, of_scenario)
        tables = _changed({name: sources.settings_table(each) for name, each in settings.items()}, of_settings)
        types = [str(each) for key, values in grid.axes.items() if key.endswith(".type") for each in values]
        for name, each in tables.items():
            if is_network(table):
                checked = trial.Trial(each, Scenario.from_table(table, str(scenario)), name).settings
            else:
                checked = [Settings.from_table(each, name)]
                tables[name] = checked[0].table
            types += [element.type for one in checked for element in one.elements.values()]
        case = cls(
            settings=next(iter(tables.values())),
            scenario=table,
            own_elements=plugins.pack(dict.fromkeys(types)),
            closed_loop=closed_loop,
            compared=tables if len(tables) > 1 else {},
            saves=saves,
            channels=channels,
            origin=str(scenario),
        )
        try:
            # Only a record shows whether its channels are named rightly.
            (case._results if channels else case._at)(next(iter(grid)))
        except UnknownKey:
            raise
        except InputError:
            pass
        return case

    def fingerprint(self, grid: Grid) -> str:
        """Return a hash that tells this sweep's resume file from another's."""
        identity: list[object] = [self.settings, self.scenario, grid.axes]
        if self.closed_loop:
            identity.append("closed loop")
        if grid.draws or self.compared or self.saves:
            identity += [grid.draws, grid.faults, grid.seed, self.compared, self.saves, self.channels]
        return hashlib.sha256(json.dumps(identity, default=str).encode()).hexdigest()

    @property
    def columns(self) -> tuple[str, ...]:
        plant = self.scenario.get("plant", {})
        if is_network(self.scenario):
            return trial.columns(is_dc="converters" in plant)
        if not self.closed_loop:
            return COLUMNS
        return (*_CLOSED_LOOP_COLUMNS, *(DC_COLUMNS if plant.get("type") == "link" else ()), *COLUMNS)

    def row(self, point: Point) -> Row:
        """Simulate and replay one point. An exception gives a row whose outcome is `failed`."""
        row: Row = point | dict.fromkeys(self.columns)
        try:
            return row | self._results(point)
        except Exception as error:
            return row | {"outcome": "failed", "error": str(error) or type(error).__name__}

    def rows(self, points: list[Point]) -> list[Row]:
        plugins.unpack(self.own_elements)
        return [self.row(point) for point in points]

    def is_saved(self, point: Point) -> bool:
        """Of several settings, only the first one's waveforms go into a data set."""
        return self.saves and (not self.compared or point[SETTINGS] == next(iter(self.compared)))

    def _at(self, point: Point) -> tuple[Settings | trial.Trial, Scenario]:
        of_settings, of_scenario = sources.split({k: v for k, v in point.items() if k not in (FAULT, SETTINGS)})
        table = _changed(self.compared or {"": self.settings}, of_settings)[point.get(SETTINGS, "")]
        scenario = Scenario.from_table(sources.changed_scenario(self.scenario, of_scenario), self.origin)
        return trial.Trial(table, scenario) if is_network(self.scenario) else Settings.from_table(table), scenario

    def _results(self, point: Point) -> Row:
        tried, scenario = self._at(point)
        row, record = tried.run() if isinstance(tried, trial.Trial) else self._on_one_line(tried, scenario)
        if self.is_saved(point):
            try:
                record = record.pick(self.channels or record.channels)
            except InputError as error:
                raise UnknownKey(f"--channels: {error}") from error
            labels = {f"fault.{key}": getattr(scenario.fault, key) for key in _LABELS if hasattr(scenario.fault, key)}
            if labels.get("fault.place") in getattr(scenario.plant, "buses", ()):
                labels["fault.distance_km"] = None
            row["labels"] = labels | {"recorder.rate_hz": record.rate_hz}
            row[WAVEFORMS] = record.data, record.channels, record.units
        return row

    def _on_one_line(self, settings: Settings, scenario: Scenario) -> tuple[Row, Record]:
        if self.closed_loop:
            outcome = closed_loop.run(settings, scenario)
            events, row, record = list(outcome.events), dict(outcome.figures), outcome.record
        else:
            record = scenario.simulate()
            events, row = list(Engine(settings).replay(record)), {}
        refuse_failures(events)
        return row | _judged(events, settings, scenario), record


def _changed(tables: Mapping[str, config.Table], changes: sources.Changes) -> dict[str, config.Table]:
    """Among several settings, a change applies to those that have its element, breaker or equation."""
    if len(tables) == 1:
        return {name: sources.changed_settings(table, changes) for name, table in tables.items()}
    own = {name: sources.changes_for(table, changes) for name, table in tables.items()}
    if unused := set(changes).difference(*own.values()):
        raise UnknownKey(f"{min(unused)}: none of the settings has such an element, breaker or equation")
    return {name: sources.changed_settings(table, own[name]) for name, table in tables.items()}


def _judged(events: Sequence[Event], settings: Settings, scenario: Scenario) -> Row:
    fault, trips = scenario.fault, [event for event in events if event.kind == "trip"]
    first_trips: dict[str, Event] = {}
    for trip in trips:
        first_trips.setdefault(trip.element, trip)
    row: Row = {"trips_ms": {name: round((each.time_s - fault.time_s) * 1e3, 4) for name, each in first_trips.items()}}
    if trips:
        row |= {"trip_ms": row["trips_ms"][trips[0].element], "tripped": " ".join(first_trips)}
    if location := next((event for event in events if event.kind == "location"), None):
        row |= {key: location.get(key) for key in ("distance_km", "uncertainty_km", "reason")}
        if location.distance_km is not None and scenario.distance_km is not None:
            row["error_km"] = round(location.distance_km - scenario.distance_km, 4)
    row["outcomes"] = {name: outcome_of(first_trips.get(name), fault, settings) for name in settings.elements}
    return row | {"outcome": outcome_of(next(iter(trips), None), fault, settings), "in_zone": fault.in_zone}


class Sweep:
    """One run over a grid. With an output, it keeps a resume file until `finish`, and continues from an earlier one."""

    def __init__(self, case: Case, grid: Grid, output: Path | None) -> None:
        self.case, self.grid, self.columns = case, grid, case.columns
        has_elements = not (case.compared or is_network(case.scenario))
        self.summary = Summary(grid, case.settings["elements"] if has_elements else ())
        self.compares = bool(grid.draws or case.compared)
        """Whether the comparison is its summary, in place of the heat maps."""
        keys = [key for key in grid.axes if grid.draws or key == SETTINGS]
        time_key = "after_wave_ms" if "after_wave_ms" in self.columns else "trip_ms"
        self.comparison = Comparison(keys, time_key, is_network(case.scenario))
        self._resume_file = ResumeFile(output, case.fingerprint(grid)) if output else None
        self.resumed = self._resume_file.count if self._resume_file else 0

    def rows(self, scheduler: str | None, save: Callable[[Row], None] | None = None) -> Generator[Row, None, None]:
        """`save` is given each row that belongs to a data set, and takes any WAVEFORMS out of it."""
        with closing(runner.run(self.case.rows, self.grid, self.resumed, scheduler)) as fresh:
            earlier = self._resume_file.rows() if self._resume_file else ()
            for number, row in enumerate(itertools.chain(earlier, fresh)):
                if save and self.case.is_saved(row):
                    save(row)
                if self._resume_file and number >= self.resumed:
                    self._resume_file.add(row)
                self.summary.add(row)
                self.comparison.add(row)
                yield row

    def finish(self) -> None:
        if self._resume_file:
            self._resume_file.finish()
        self.refuse_if_all_failed()

    def refuse_if_all_failed(self) -> None:
        if self.summary.figures()["failed"] == len(self.grid):
            raise InputError(f"every point failed; the first with: {self.summary.first_error}")

"""Simulating and replaying every point of a grid, on this machine's cores or on a Dask cluster."""

import hashlib
import itertools
import json
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relay.elements.distance.settings import DistanceSettings
from relay.engine.engine import Engine
from relay.engine.settings import Settings
from relay.files import plugins, sources
from relay.studies import closed_loop, runner
from relay.studies.grid import Grid, Point
from relay.studies.resume import ResumeFile
from relay.studies.runner import Row
from relay.studies.summary import Summary
from streams import config
from streams.errors import InputError, UnknownKey
from streams.events import Event
from streams.plants.scenario import Scenario

COLUMNS = ("distance_km", "error_km", "uncertainty_km", "trip_ms", "outcome", "tripped", "reason", "error")
_CLOSED_LOOP_COLUMNS = ("clearing_ms", "open_poles", "lockout")
_DC_COLUMNS = ("interrupted_ka", "arrester_mj")
_BACKUP_PLACES = ("remote-bus", "parallel", "next-line")
"""A delayed zone or a second stage backs up the protection of these places, so its trip there is not false."""


@dataclass(frozen=True)
class Case:
    """The tables of a relay and a scenario. A key that starts with `elements.` varies the relay."""

    settings: config.Table
    scenario: config.Table
    own_elements: bytes = b""
    closed_loop: bool = False

    @classmethod
    def of(cls, settings: Settings, scenario: config.Table, grid: Grid, closed_loop: bool = False) -> "Case":
        """Make a case for this grid. A misspelt key is refused here, because it would fail at every point."""
        types = [each.type for each in settings.elements.values()]
        types += [str(each) for key, values in grid.axes.items() if key.endswith(".type") for each in values]
        case = cls(settings.table, scenario, plugins.pack(types), closed_loop)
        try:
            case.at(next(iter(grid)))
        except UnknownKey:
            raise
        except InputError:
            pass
        return case

    def at(self, point: Point) -> tuple[Settings, Scenario]:
        """Return the settings and the scenario with this point's values."""
        of_settings, of_scenario = sources.split(point)
        return (
            Settings.from_table(sources.changed_settings(self.settings, of_settings)),
            Scenario.from_table(config.override(self.scenario, of_scenario)),
        )

    def fingerprint(self, grid: Grid) -> str:
        """Return a hash that tells this sweep's resume file from another's."""
        identity: list[object] = [self.settings, self.scenario, grid.axes]
        if self.closed_loop:
            identity.append("closed loop")
        return hashlib.sha256(json.dumps(identity, default=str).encode()).hexdigest()

    @property
    def columns(self) -> tuple[str, ...]:
        if not self.closed_loop:
            return COLUMNS
        on_dc = self.scenario.get("plant", {}).get("type") == "link"
        return (*_CLOSED_LOOP_COLUMNS, *(_DC_COLUMNS if on_dc else ()), *COLUMNS)

    def row(self, point: Point) -> Row:
        """Simulate and replay one point. An exception gives a row whose outcome is `failed`."""
        row: Row = point | dict.fromkeys(self.columns)
        try:
            settings, scenario = self.at(point)
            if self.closed_loop:
                outcome = closed_loop.run(settings, scenario)
                events, row = outcome.events, row | outcome.figures
            else:
                events = list(Engine(settings).replay(scenario.simulate()))
            if failure := next((event for event in events if event.alarm == "element-failure"), None):
                raise InputError(f"{failure.element}: {failure.detail}")
        except Exception as error:
            return row | {"outcome": "failed", "error": str(error) or type(error).__name__}
        trips = [event for event in events if event.kind == "trip"]
        first_trips: dict[str, Event] = {}
        for trip in trips:
            first_trips.setdefault(trip.element, trip)
        row["trips_ms"] = {
            each.element: round((each.time_s - scenario.fault.time_s) * 1e3, 4) for each in first_trips.values()
        }
        if trips:
            row["trip_ms"] = row["trips_ms"][trips[0].element]
            row["tripped"] = " ".join(first_trips)
        if location := next((event for event in events if event.kind == "location"), None):
            row |= {key: location.get(key) for key in ("distance_km", "uncertainty_km", "reason")}
            if location.distance_km is not None and scenario.distance_km is not None:
                row["error_km"] = round(location.distance_km - scenario.distance_km, 4)
        row["outcomes"] = {
            name: _outcome(first_trips.get(name), scenario.fault, settings) for name in settings.elements
        }
        return row | {"outcome": _outcome(next(iter(trips), None), scenario.fault, settings)}

    def rows(self, points: list[Point]) -> list[Row]:
        plugins.unpack(self.own_elements)
        return [self.row(point) for point in points]


def _outcome(trip: Event | None, fault: Any, settings: Settings) -> str:
    """Classify a trip, or the lack of one, as `trip`, `false trip`, `missed` or `no trip`."""
    if trip is None:
        return "missed" if fault.in_zone else "no trip"
    backs_up = _is_backup(trip, settings) and getattr(fault, "place", None) in _BACKUP_PLACES
    return "false trip" if trip.time_s < fault.time_s or (fault.in_zone is False and not backs_up) else "trip"


def _is_backup(trip: Event, settings: Settings) -> bool:
    element = settings.elements[trip.element]
    if trip.zone and isinstance(element, DistanceSettings):
        return not list(element.zone_table().values())[trip.zone - 1].instantaneous
    return bool((trip.zone or trip.stage) == 2)


class Sweep:
    """One run over a grid. With an output, it keeps a resume file until `finish`, and continues from an earlier one."""

    def __init__(self, case: Case, grid: Grid, output: Path | None) -> None:
        self._case, self.grid, self.summary = case, grid, Summary(grid, case.settings["elements"])
        self.columns = case.columns
        self._resume_file = ResumeFile(output, case.fingerprint(grid)) if output else None
        self.resumed = self._resume_file.count if self._resume_file else 0

    def rows(self, scheduler: str | None) -> Iterator[Row]:
        with closing(runner.run(self._case.rows, self.grid, self.resumed, scheduler)) as fresh:
            earlier = self._resume_file.rows() if self._resume_file else ()
            for number, row in enumerate(itertools.chain(earlier, fresh)):
                if self._resume_file and number >= self.resumed:
                    self._resume_file.add(row)
                self.summary.add(row)
                yield row

    def finish(self) -> None:
        if self._resume_file:
            self._resume_file.finish()
        if self.summary.figures()["failed"] == len(self.grid):
            raise InputError(f"every point failed; the first with: {self.summary.first_error}")

"""Simulating and replaying every point of a grid, on this machine's cores or on a Dask cluster."""

import hashlib
import itertools
import json
import os
import re
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from relay.engine.engine import Relay
from relay.engine.settings import Settings
from relay.service import processes
from relay.studies.grid import Grid, Point
from streams import config
from streams.errors import InputError, nearest
from streams.plants.scenario import Scenario

Row = dict[str, Any]

COLUMNS = ("distance_km", "error_km", "uncertainty_km", "trip_ms", "outcome", "tripped", "reason", "error")


@dataclass(frozen=True)
class Case:
    """The tables of a relay and a scenario. A key that starts with `elements.` varies the relay."""

    settings: config.Table
    scenario: config.Table

    def at(self, point: Point) -> tuple[Settings, Scenario]:
        of_relay = {key: value for key, value in point.items() if key.startswith("elements.")}
        of_plant = {key: value for key, value in point.items() if key not in of_relay}
        return (
            Settings.from_table(config.override(self.settings, of_relay)),
            Scenario.from_table(config.override(self.scenario, of_plant)),
        )

    def check(self, grid: Grid) -> None:
        """A misspelt key would fail at every point, so it is refused before the first."""
        for key in grid.axes:
            name, known = key.removeprefix("elements.").rpartition(".")[0], self.settings["elements"]
            if key.startswith("elements.") and name not in known:
                raise InputError(f"--vary {key}: no element {name!r}; {nearest(name, known)}")
        try:
            self.at(next(iter(grid)))
        except InputError as error:
            if "unknown key" in str(error) or "unknown table" in str(error):
                raise

    def fingerprint(self, grid: Grid) -> str:
        return hashlib.sha256(json.dumps([self.settings, self.scenario, grid.axes], default=str).encode()).hexdigest()

    def row(self, point: Point) -> Row:
        row = point | dict.fromkeys(COLUMNS)
        try:
            settings, scenario = self.at(point)
            events = list(Relay(settings).replay(scenario.simulate()))
        except Exception as error:
            return row | {"outcome": "failed", "error": str(error) or type(error).__name__}
        trips = [event for event in events if event.kind == "trip"]
        if trips:
            row["trip_ms"] = round((trips[0].time_s - scenario.fault.time_s) * 1e3, 4)
            row["tripped"] = " ".join(event.element for event in trips)
        if location := next((event for event in events if event.kind == "location"), None):
            row |= {key: location.get(key) for key in ("distance_km", "uncertainty_km", "reason")}
            if location.distance_km is not None and scenario.distance_km is not None:
                row["error_km"] = round(location.distance_km - scenario.distance_km, 4)
        in_zone = scenario.fault.in_zone
        if not trips:
            return row | {"outcome": "missed" if in_zone else "no trip"}
        # Zone 2 is meant to back up the far bus.
        backs_up = trips[0].zone == 2 and getattr(scenario.fault, "place", None) in ("remote-bus", "parallel")
        false = trips[0].time_s < scenario.fault.time_s or (in_zone is False and not backs_up)
        return row | {"outcome": "false trip" if false else "trip"}

    def rows(self, points: list[Point]) -> list[Row]:
        return [self.row(point) for point in points]


def run(case: Case, grid: Grid, skip: int = 0, scheduler: str | None = None) -> Generator[Row, None, None]:
    """The rows after the first `skip`, in the grid's order. Only a few batches are ever under way."""
    if skip >= len(grid):
        return
    points = itertools.islice(grid, skip, None)
    with _on_cluster(scheduler) if scheduler else _on_cores(len(grid) - skip) as (executor, workers):
        size = min(max(len(grid) // (20 * workers), 1), 8)
        batches = iter(lambda: list(itertools.islice(points, size)), [])
        running: deque[Future[list[Row]]] = deque()
        try:
            for batch in batches:
                with processes.shielded():
                    running.append(executor.submit(case.rows, batch))
                while running and (running[0].done() or len(running) > 4 * workers):
                    yield from running.popleft().result()
            while running:
                yield from running.popleft().result()
        except BrokenExecutor as error:
            raise RuntimeError("a worker was killed; with -o, the same command resumes the sweep") from error
        finally:
            for future in running:
                future.cancel()


@contextmanager
def _on_cores(points: int) -> Iterator[tuple[Executor, int]]:
    workers = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, points)
    with ProcessPoolExecutor(workers, processes.CONTEXT, processes.follow_parent) as executor:
        yield executor, workers


@contextmanager
def _on_cluster(scheduler: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask; install relay-emulator[cluster]") from error
    if not re.fullmatch(r"((tcp|tls|wss?)://)?[^/\s]+:\d{1,5}", scheduler):
        raise InputError(f"--scheduler {scheduler}: write tcp://HOST:PORT")
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}; check the address") from error
    with client:
        yield client.get_executor(pure=False), max(sum(client.nthreads().values()), 2)

"""The relay, the simulators and the sweep, for use from Python."""

import operator
import os
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relay.engine.checking import conformance
from relay.engine.checking.conditions import Table
from relay.engine.engine import Engine
from relay.engine.intake.storing import CHUNK
from relay.engine.settings import Settings
from relay.engine.trace import Trace
from relay.files import sources
from relay.files.sources import Changes, Name
from streams.block import Block, Record
from streams.config import plain
from streams.errors import InputError
from streams.events import Event, Events, Replay
from streams.formats import overwriting

if TYPE_CHECKING:
    from relay.studies.closed_loop import Outcome
    from relay.views.notebook import SweepResults

Source = Record | Name
"""A record, the path of one, or a scenario."""


def simulate(scenario: Name, changes: Changes | None = None) -> Record:
    """The record of a shipped scenario or of a scenario's file, with any dotted keys changed. A network's relays
    work its breakers."""
    of_settings, of_scenario = sources.split(changes or {})
    loaded = sources.scenario(scenario, of_scenario)
    if not loaded.relays:
        return (sources.scenario(scenario, changes or {}) if of_settings else loaded).simulate()
    from relay.studies.network.loop import NetworkLoop

    return NetworkLoop.of(loaded, of_settings).run().record()


def coordinate(
    network: Name,
    at: Sequence[str] = (),
    resistances_ohm: Sequence[float] = (0.0, 5.0),
    stuck: bool = False,
    changes: Changes | None = None,
    scheduler: str | None = None,
) -> Iterator[dict[str, Any]]:
    """The rows of `relay study coordination --json`, from every core or from a Dask cluster."""
    from relay.studies.network import coordination

    study = coordination.Study.of(network, changes or {})
    return coordination.run(study, study.faults(plain(at), plain(resistances_ohm), stuck), None, scheduler)


def sweep(
    settings: Name | Sequence[Name] | Mapping[str, Name | dict[str, Any]],
    scenario: Name,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    draw: Mapping[str, Any] | None = None,
    faults: int | None = None,
    seed: int | None = None,
    changes: Changes | None = None,
    closed_loop: bool = False,
    dataset: Name | None = None,
    channels: Sequence[str] = (),
    scheduler: str | None = None,
) -> "SweepResults":
    """The rows of `relay sweep --json`. Several settings are compared; a mapping names each, and may hold its keys.

    In `draw`, a tuple of two numbers is an interval, and a list has the values to choose from.
    """
    from relay.studies.grid import Grid, named_settings
    from relay.studies.sweep import Case, Sweep
    from relay.views.notebook import SweepResults
    from relay.views.studies import sweeps

    if not isinstance(settings, Mapping):
        settings = named_settings([settings] if isinstance(settings, str | os.PathLike) else settings)
    grid = Grid.of(vary or {}, draw, faults, seed).comparing(settings)
    saved = [channels] if isinstance(channels, str) else plain(channels)
    study = Sweep(Case.of(settings, scenario, changes or {}, grid, closed_loop, bool(dataset), saved), grid, None)
    results = SweepResults(study, sweeps.rows_of(study, scheduler, _path(dataset)))
    if dataset:
        results.everything()
    return results


def analyse(record: Source) -> dict[str, Any]:
    """What a record shows, with no settings: the fields of `relay analyse --json`."""
    from relay.analysis.record import analyse
    from relay.views.records.story import story

    found = analyse(_record(record))
    return found.fields() | {"story": [text for _, text in story(found)]}


def _record(source: Source) -> Record:
    return source if isinstance(source, Record) else sources.record(source, {})


def _remote(source: Source | None) -> Record | None:
    return None if source is None else _record(source)


def _path(name: Name | None) -> Path | None:
    return None if name is None else Path(name)


class Relay:
    """A relay in this process: feed it blocks, or replay a record."""

    def __init__(self, settings: Mapping[str, Any] | Settings) -> None:
        """`settings` has the keys of a settings file."""
        self._settings = settings if isinstance(settings, Settings) else Settings.from_table(plain(dict(settings)))
        self._engine = Engine(self._settings)

    @classmethod
    def from_file(cls, settings: Name, changes: Changes | None = None) -> "Relay":
        """A relay from a path, or from a shipped name such as "vsc-cable", with any `elements.NAME.KEY` changed."""
        return cls(sources.settings(settings, changes))

    def feed(self, block: Block) -> Events:
        """The events that this block decides. Send the remote end's block for a moment before the local one's."""
        return Events(self._engine.feed(block))

    def replay(self, record: Source, remote: Source | None = None, block: int = CHUNK) -> Replay:
        """The events of a whole record, from a fresh start."""

        def events() -> Generator[Event, None, None]:
            self._engine = Engine(self._settings)
            yield from self._engine.replay(_record(record), _remote(remote), operator.index(block))

        return Replay(events())

    def trace(self, record: Source, remote: Source | None = None, every: int = 1) -> Trace:
        """A replay's `events`; and at `times_s`, the elements' `values[element][quantity]` and `signals[name]`."""
        return Trace.of(self._settings, _record(record), _remote(remote), operator.index(every))

    @overwriting.guarded()
    def report(self, record: Source, output: Name, remote: Source | None = None) -> list[str]:
        """Write the fault report as one HTML page, and return its summary's sentences."""
        import tomli_w

        from relay.views.records.report import page

        overwriting.note_inputs(Path(self._settings.origin))
        settings = replace(self._settings, text=self._settings.text or tomli_w.dumps(self._settings.table))
        made = page(
            settings, _record(record), _remote(remote), "record" if isinstance(record, Record) else Path(record).name
        )
        made.write(Path(output))
        return [text for _, text in made.headlines]

    def close_loop(self, scenario: Name, changes: Changes | None = None) -> "Outcome":
        """Have a relay of these settings at each end work a scenario's breakers. Gives `record`, `events` and
        `figures`."""
        from relay.studies import closed_loop

        return closed_loop.run(self._settings, sources.scenario(scenario, changes or {}))

    def sweep(
        self,
        scenario: Name,
        vary: Mapping[str, Iterable[Any]],
        changes: Changes | None = None,
        scheduler: str | None = None,
        closed_loop: bool = False,
    ) -> "SweepResults":
        """A row for each point of the grid that `vary` spans, from every core or from a Dask cluster."""
        settings = {self._settings.origin: self._settings.table}
        return sweep(settings, scenario, vary=vary, changes=changes, scheduler=scheduler, closed_loop=closed_loop)

    @overwriting.guarded()
    def test(
        self,
        plan: Name | None = None,
        *,
        only: str | None = None,
        write_plan: Name | None = None,
        output: Name | None = None,
        junit: Name | None = None,
        samples: str | None = None,
        events: str | None = None,
        keys: Name | None = None,
        device: Name | None = None,
    ) -> list[dict[str, Any]]:
        """Run `relay test` with these options, and return the fields of its JSON lines."""
        from relay.testset import plan_file
        from relay.testset.campaign import Campaign
        from relay.views import testset

        overwriting.note_inputs(Path(self._settings.origin), _path(device))
        campaign = Campaign(self._settings, _path(plan), only)
        if write_plan:
            plan_file.write(campaign.plan, Path(write_plan))
        results = list(campaign.run(samples, events, _path(keys), _path(device)))
        testset.save(self._settings.origin, campaign, results, _path(output), _path(junit))
        return [result.fields() for result in results]

    def reset(self) -> list[Event]:
        """Unlatch every trip, and clear every lockout."""
        return self._engine.reset()

    @property
    def latched(self) -> list[str]:
        """The elements that have tripped since the last reset."""
        return list(self._engine.reporter.latched)

    def values(self) -> dict[str, dict[str, float]]:
        """What each element measures at the latest sample."""
        return self._engine.values()


def check_element(
    keys: Mapping[str, Any],
    healthy: Source,
    faulted: Source | None = None,
    frequency_hz: float | None = None,
    conditions: int = 0,
) -> None:
    """Raise AssertionError, with every rule that is broken, unless the element of these keys is fit for the engine.

    It must give the same events for any cutting of a stream, never trip on `healthy` with or without gaps, recover
    from a gap, and trip on `faulted`. With `conditions`, it is also tried that many times under each awkward condition,
    such as spikes, a frozen channel or an off-nominal frequency.
    """
    record = _record(healthy)
    if record.samples < 100:
        raise InputError("the healthy record needs at least 100 samples")
    table = {"frequency_hz": frequency_hz or record.frequency_hz or None, "elements": {"checked": dict(keys)}}
    settings, with_fault = Settings.from_table(plain(table)), _remote(faulted)
    broken = list(conformance.violations(settings, record, with_fault))
    if conditions and not broken:
        if with_fault is None:
            raise InputError("the conditions need a faulted record too")
        broken = list(Table(settings, record, with_fault).violations(range(conditions)))
    if broken:
        raise AssertionError(f"{keys['type']}: {'; '.join(broken)}")

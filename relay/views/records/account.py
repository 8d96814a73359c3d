"""One record's account: what happened, where, and what an emulated relay makes of it."""

import math
import warnings
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from relay.analysis import line as on_line
from relay.analysis import wave_locator
from relay.analysis.bits import with_sums
from relay.analysis.comparison import Emulated, Recorded, disagreements
from relay.analysis.grouping import HOUR_NS, Summary
from relay.analysis.record import Analysis, analyse
from relay.engine.engine import Engine
from relay.engine.intake import channels
from relay.engine.settings import Settings
from relay.files import plugins, sources
from relay.importers import sel
from relay.measurement.inputs import resolve
from relay.views.records import report
from relay.views.records.envelope import Plotted
from relay.views.records.story import Sentence, doubts, story
from streams import config
from streams.block import Record
from streams.errors import InputError, InputWarning
from streams.events import Event


@dataclass(frozen=True)
class FarEnd:
    name: str
    hours_ahead: int = 0
    """The far recorder's clock is this many whole hours ahead of the local one."""
    is_given: bool = False
    """Whether the user named it. Otherwise it was found among the other records."""


@dataclass
class Account:
    fields: dict[str, Any]
    """The record's line of `relay analyse --json`."""
    summary: Summary
    page: Path | None = None
    has_settings: bool = False
    """Whether the record carries the settings of a relay that can be imported."""

    @property
    def name(self) -> str:
        return str(self.fields["record"])


@dataclass
class _Replay:
    """A record with the settings and the far end to replay it with. It is replayed once, when that is first needed."""

    found: Analysis
    settings: Settings
    remote: Record | None = None

    @cached_property
    def records(self) -> tuple[Record, Record | None]:
        """Both ends, at a rate that the elements accept."""
        nominal_hz = self.found.nominal_hz or 0
        local = on_line.fast_enough(self.found.record, nominal_hz)
        return local, self.remote and on_line.fast_enough(self.remote, nominal_hz)

    @cached_property
    def events(self) -> list[Event]:
        return list(Engine(self.settings).replay(*self.records))

    @property
    def location(self) -> Event | None:
        return report.location_of(self.found, self.events)


@dataclass(frozen=True)
class Request:
    """What is asked about each record. It holds plain data only, so that it can be sent to another process."""

    reading: sources.Reading
    scenario_changes: config.Table = field(default_factory=dict)
    circuit: str | None = None
    line: config.Table = field(default_factory=dict)
    """Keys of a distance element, or with no impedance of a wave locator, to locate the fault with."""
    settings: config.Table = field(default_factory=dict)
    """A relay to emulate."""
    settings_text: str = ""
    own_elements: bytes = b""

    @property
    def replays(self) -> bool:
        return bool(self.line or self.settings)

    @property
    def by_waves(self) -> bool:
        return wave_locator.is_asked_for(self.line)

    def survey(self, name: str) -> Account:
        """What the record shows by itself, with no replay."""
        found = self._analyse(name, self._settings())
        summary = Summary.of(found, Path(name))
        return Account(_fields(name, found, story(found)), summary, has_settings=sel.is_known(found.record.notes))

    def by_own_settings(self, name: str, far: FarEnd | None, page: Path | None, script: str) -> Account:
        """The account of a record that is replayed with the settings that it carries."""
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            record = self.reading(Path(name))
        try:
            imported = sel.from_record(record)
        except InputError as error:
            account = self.account(name, None, page, script)
            account.fields["doubts"].append(f"Its own settings were not used: {error}.")
            return account
        account = replace(self, settings=imported.table, settings_text=imported.text).account(name, far, page, script)
        remark = "It was replayed with its own settings."
        if account.fields.get("disagreements") and (unknown := imported.unknown_behind_trip):
            remark += (
                f" The trip depends on states that the record lacks, such as {unknown[0]}; relay compare shows them."
            )
        account.fields["doubts"].append(remark)
        return account

    def account(
        self, name: str, far: FarEnd | None = None, page: Path | None = None, script: str | None = None
    ) -> Account:
        """With a `page`, also write that. It loads Plotly from the address `script`, or else embeds it."""
        settings = self._settings()
        found = self._analyse(name, settings)
        told = story(found)
        fields, made = _fields(name, found, told), None
        if self.replays:
            fields |= {"distance_km": None, "uncertainty_km": None, "location": None, "alarms": [], "far_end": None}
            fields |= {"emulated": None, "disagreements": []} if settings else {}
            try:
                wired = self._wired(found, settings, far)
                is_doubted = far and not (far.is_given or self.by_waves)
                if far and is_doubted and (objection := self._either_objection(name, wired, settings, far)):
                    fields["doubts"].append(f"{far.name} was not used as the far end: {objection}.")
                    told.append(("alarm", fields["doubts"][-1]))
                    far, wired = None, self._wired(found, settings, None)
                settings, (record, remote) = wired.settings, wired.records
                trace = Plotted.replay(settings, record, remote) if page else None
                events = trace.events if trace else wired.events
            except InputError as error:
                opening = "The record was not replayed" if self.settings else "There is no distance"
                # A table has no room for the advice that follows the cause.
                fields["doubts"].append(f"{opening}: {str(error).partition('; ')[0].rstrip('.')}.")
                told.append(("alarm", f"{opening}: {str(error).rstrip('.')}."))
            else:
                fields["far_end"] = far.name if far and remote else None
                if far and remote and far.hours_ahead:
                    fields["doubts"].append(f"The far end's clock is taken to be {far.hours_ahead:+d} h off.")
                    told.append(("plain", fields["doubts"][-1]))
                closing = self._add_outcome(fields, found, events)
                if self.line and not self.by_waves:
                    told.append(
                        ("plain", "The record was replayed through a distance element named line, with default zones.")
                    )
                if self.by_waves and fields["distance_km"] is not None and found.reservation:
                    # The locator has found the fault that the record's own analysis could not.
                    told = [each for each in told if found.reservation not in each[1]]
                    fields["doubts"] = [each for each in fields["doubts"] if found.reservation not in each]
                if self.by_waves and not fields["location"]:
                    fields["doubts"].append("There is no distance: no channel shows a front.")
                    told.append(("alarm", fields["doubts"][-1]))
                told += report.outcome(events, found, located=bool(self.line) and not self.by_waves) + closing
                made = report.page(settings, record, remote, Path(name).name, found, trace, told) if page else None
        if page:
            (made or replace(report.of_analysis(found, Path(name).name), headlines=told)).write(page, script)
        return Account(fields | {"story": [text for _, text in told]}, Summary.of(found, Path(name)), page)

    def _settings(self) -> Settings | None:
        if not self.settings:
            return None
        plugins.unpack(self.own_elements)
        # The command has already warned of what is doubtful in them.
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return Settings.from_table(self.settings, "the settings", self.settings_text)

    def _analyse(self, name: str, settings: Settings | None) -> Analysis:
        """Read and analyse a record. The analysis describes the circuit that was asked for, or else the one that the
        settings protect."""
        record = sources.record(name, self.scenario_changes, self.reading)
        record = with_sums(record, settings) if settings else record
        preferred = report.own_channels(settings, record) if settings else []
        if self.circuit:
            preferred = [resolve(self.circuit, record.channels)[0]]
        return analyse(record, preferred, near=self.replays)

    def _read(self, far: FarEnd) -> Record:
        remote = sources.far_end(far.name, self.reading) if far.is_given else None
        remote = remote or sources.record(far.name, self.scenario_changes, self.reading)
        return replace(remote, start_ns=remote.start_ns - far.hours_ahead * HOUR_NS)

    def _either_objection(self, name: str, wired: _Replay, settings: Settings | None, far: FarEnd) -> str | None:
        """Why the far end's record can't be used, by the evidence of both ends.

        Clocks that are hours apart are weak evidence of one event, so the far end must then agree too. On one clock,
        a far end whose own distance confirms that of the pair outweighs this end's own.
        """
        objection = self._objection(wired, settings)
        with suppress(InputError):
            if far.hours_ahead and not objection:
                is_contradicted = self._objection(self._from_far_end(name, settings, far), settings)
                return "the two ends together contradict its own distance" if is_contradicted else None
            if objection and not far.hours_ahead:
                from_far_end = self._from_far_end(name, settings, far)
                if _has_distance(wired) and self._confirms(from_far_end, settings):
                    return None
        return objection

    def _from_far_end(self, name: str, settings: Settings | None, far: FarEnd) -> _Replay:
        """The same pair of records, with the far one as the local end."""
        return self._wired(self._analyse(far.name, settings), settings, FarEnd(name, -far.hours_ahead))

    def _confirms(self, two_ended: _Replay, settings: Settings | None) -> bool:
        """Whether the pair and its local end alone each give a distance, and the two agree."""
        if not _has_distance(two_ended) or self._objection(two_ended, settings):
            return False
        return _has_distance(self._wired(two_ended.found, settings, None))

    def _objection(self, two_ended: _Replay, settings: Settings | None) -> str | None:
        """Why a record that merely looks like the far end's cannot be trusted as such, if there is a reason.

        A parallel circuit carries the same load, and another fault may fall at the same time. Two ends then give a
        distance that is precise and wrong, so it is checked against this end's own.
        """
        if two_ended.remote is None:
            return None
        both, alone = two_ended.location, self._wired(two_ended.found, settings, None).location
        if both is None or alone is None:
            return None
        layout = two_ended.settings.elements[both.element].layout()
        return on_line.contradiction(both, alone, sum(layout["sections_km"]) if layout else math.inf)

    def _wired(self, found: Analysis, settings: Settings | None, far: FarEnd | None) -> _Replay:
        """The settings to replay with, and the far end's record if they can use it."""
        remote, is_given = (self._read(far), far.is_given) if far else (None, False)
        if settings is None:
            return _Replay(
                found, (wave_locator if self.by_waves else on_line).settings_for(found, self.line, remote), remote
            )
        channels.require(settings, found.record.channels)
        if remote is None or (on_line.holds_far_end(settings, found.record) and not is_given):
            return _Replay(found, settings)
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                two_ended = on_line.with_far_end(settings, found, remote)
            channels.require(two_ended, remote.channels, remote=True)
        except InputError:
            if is_given:
                raise
            return _Replay(found, settings)
        return _Replay(found, two_ended, remote if on_line.far_channels(two_ended) else None)

    def _add_outcome(self, fields: dict[str, Any], found: Analysis, events: list[Event]) -> list[Sentence]:
        """Add what the replay gave to the fields, and return the sentences that close the story."""
        location = report.location_of(found, events)
        emulated = Emulated.of(events, location)
        fields |= {"distance_km": emulated.distance_km, "uncertainty_km": emulated.uncertainty_km}
        fields |= {"location": location, "alarms": [each for each in events if each.kind == "alarm"]}
        fields["doubts"] += report.doubts(events)
        closing: list[Sentence] = []
        if fields["far_end"]:
            closing.append(("plain", f"The far end's record is {fields['far_end']}."))
        if self.settings:
            fields |= {"emulated": asdict(emulated), "disagreements": list(disagreements(Recorded.of(found), emulated))}
            closing += [("alarm", text) for text in fields["disagreements"]]
        return closing


def _has_distance(replay: _Replay) -> bool:
    return replay.location is not None and replay.location.distance_km is not None


def _fields(name: str, found: Analysis, told: list[Sentence]) -> dict[str, Any]:
    fields = {"record": name} | found.fields() | {"recorded": asdict(Recorded.of(found)), "doubts": doubts(found, told)}
    return fields | {"event": 1, "copies": [], "story": [text for _, text in told]}

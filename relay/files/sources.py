"""What a command is given by name: settings, and a record file or a scenario to simulate."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relay.files import shipped
from streams import config
from streams.block import Record
from streams.errors import InputError, UnknownKey, nearest
from streams.formats.files import read
from streams.plants.scenario import Scenario

if TYPE_CHECKING:
    from relay.engine.settings import Settings

Name = str | os.PathLike[str]
Changes = Mapping[str, Any]

_ELEMENTS = "elements."
_LOGIC = "logic."
_BREAKERS = "breakers."
_OF_SETTINGS = (_ELEMENTS, _LOGIC, _BREAKERS)


@dataclass(frozen=True)
class Reading:
    """What a record's file may not say of itself."""

    encoding: str | None = None
    rate_hz: float | None = None
    stream: str | None = None
    scl: Path | None = None

    def __call__(self, path: Path) -> Record:
        return read(path, self.encoding, rate_hz=self.rate_hz, stream=self.stream, scl=self.scl)


def split(changes: Changes) -> tuple[dict[str, Any], dict[str, Any]]:
    """The changes of the settings, and those of a scenario."""
    of_settings = {key: value for key, value in changes.items() if key.startswith(_OF_SETTINGS)}
    return of_settings, {key: value for key, value in changes.items() if key not in of_settings}


def changed_settings(table: config.Table, changes: Changes) -> config.Table:
    """With each `elements.NAME.KEY`, `breakers.NAME.KEY` and `logic.NAME` set. Giving a type adds an element."""
    elements, changes = table.get("elements", {}), config.plain(dict(changes))
    if not (changes and isinstance(elements, dict)):
        return table
    elements = dict(elements)
    for dotted, value in changes.items():
        if dotted.startswith((_LOGIC, _BREAKERS)):
            table = config.override(table, {dotted: str(value) if dotted.startswith(_LOGIC) else value})
            continue
        name, key = _element_and_key(dotted.removeprefix(_ELEMENTS), elements)
        if not (name and dotted.startswith(_ELEMENTS)):
            raise UnknownKey(f"{dotted}: a setting is changed as elements.NAME.KEY")
        if not isinstance(elements.get(name), dict) and f"{_ELEMENTS}{name}.type" not in changes:
            raise UnknownKey(f"{dotted}: no element {name!r}; {nearest(name, elements)}")
        elements[name] = config.override(elements[name] if isinstance(elements.get(name), dict) else {}, {key: value})
    return table | {"elements": elements}


def changes_for(table: config.Table, changes: Changes) -> dict[str, Any]:
    """Those of the changes whose element, breaker or equation these settings have."""

    def applies(key: str) -> bool:
        kind, _, rest = key.partition(".")
        return isinstance(table.get(kind), dict) and any(f"{rest}.".startswith(f"{name}.") for name in table[kind])

    return {key: value for key, value in changes.items() if applies(key)}


def _element_and_key(dotted: str, names: Iterable[str]) -> tuple[str, str]:
    """An element's name may hold dots, and so may a key within its tables."""
    last_dot = dotted.rpartition(".")[0]
    known = [name for name in names if dotted.startswith(f"{name}.")]
    name = max(known, key=len) if known and not dotted.endswith(".type") else last_dot
    return name, dotted[len(name) + 1 :]


def settings(name: Name, changes: Changes | None = None) -> "Settings":
    import tomli_w

    from relay.engine.settings import Settings

    path = shipped.find(name if isinstance(name, str) else Path(name), "relays")
    text = config.read(path)
    table = changed_settings(config.parse(text, path), changes or {})
    try:
        # A fault record keeps the text, and must replay as the relay ran.
        return Settings.from_table(table, str(name), tomli_w.dumps(table) if changes else text)
    except InputError as error:
        if path.parent != shipped.folder("bays") or changes:
            raise
        raise InputError(
            f"{name}: these settings take their data from a network's bay, and work only in [relays.NAME] tables and "
            "in a network's sweep; `relay simulate NETWORK -o RECORD --report FILE.html` draws a fault there"
        ) from error


def settings_table(source: Name | config.Table) -> config.Table:
    """Settings as they are written, which a network's bays may have yet to complete."""
    if isinstance(source, dict):
        return dict(config.plain(source))
    return config.load(shipped.find(source if isinstance(source, str) else Path(source), "relays"))


def scenario_table(name: Name, changes: Changes) -> config.Table:
    for key in split(changes)[0]:
        raise InputError(f"{key}: changes settings, and none are used here")
    return changed_scenario(
        config.load(shipped.find(name if isinstance(name, str) else Path(name), "scenarios")), changes
    )


def changed_scenario(table: config.Table, changes: Changes) -> config.Table:
    """A distance that is given in kilometres takes the place of one that the table gives as a share."""
    if "fault.distance_km" in changes and isinstance(table.get("fault"), dict):
        table = table | {"fault": {key: value for key, value in table["fault"].items() if key != "distance_pu"}}
    return config.override(table, changes)


def scenario(name: Name, changes: Changes) -> Scenario:
    return Scenario.from_table(scenario_table(name, changes), str(name))


def record(name: Name, changes: Changes, reading: Reading | None = None) -> Record:
    path = Path(name)
    if path.suffix.lower() == ".toml" or not (path.suffix or path.is_file()):
        return scenario(name, changes).simulate()
    if changes:
        raise InputError(f"{name}: --set {next(iter(changes))} changes a scenario, and this is a record")
    return (reading or Reading())(path)


def far_end(name: str | None, reading: Reading | None) -> Record | None:
    """In a capture, the stream may follow the name after a #."""
    if name is None:
        return None
    path, _, stream = name.rpartition("#") if re.search(r"(?i)\.pcap(ng)?#", name) else (name, "", "")
    return record(path, {}, replace(reading or Reading(), stream=stream or None))


@dataclass(frozen=True)
class Bench:
    """Settings, and how the sources that they are tried on are loaded."""

    settings: "Settings"
    remote: Record | None = None
    changes: Changes = field(default_factory=dict)
    reading: Reading | None = None

    @classmethod
    def of(cls, name: str, changes: Changes, remote: str | None = None, reading: Reading | None = None) -> "Bench":
        of_settings, of_scenario = split(changes)
        return cls(settings(name, of_settings), far_end(remote, reading), of_scenario, reading)

    @contextmanager
    def source(self, name: str) -> Iterator[Record]:
        """A source's record. A refusal within names both the settings and the source."""
        loaded = record(name, self.changes, self.reading)
        try:
            yield loaded
        except InputError as error:
            raise error.within(f"{self.settings.origin} on {name}") from error

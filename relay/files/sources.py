"""What a command is given to play or replay: a record file, or a scenario to simulate."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relay.files import shipped
from streams import config
from streams.block import Record
from streams.errors import InputError
from streams.formats.files import read
from streams.plants.scenario import Scenario


def scenario_table(name: str, changes: Mapping[str, Any]) -> config.Table:
    return config.override(config.load(shipped.find(name, "scenarios")), changes)


def scenario(name: str, changes: Mapping[str, Any]) -> Scenario:
    return Scenario.from_table(scenario_table(name, changes), name)


def record(name: str, changes: Mapping[str, Any], encoding: str | None = None) -> Record:
    path = Path(name)
    if path.suffix.lower() == ".toml" or not (path.suffix or path.is_file()):
        return scenario(name, changes).simulate()
    if changes:
        raise InputError(f"{name}: --set changes a scenario, and this is a record")
    return read(path, encoding)

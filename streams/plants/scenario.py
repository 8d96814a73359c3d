"""A scenario: a plant, a fault in it, and a recorder."""

import importlib
from dataclasses import dataclass, field, replace
from typing import Any

from streams import config
from streams.block import Record
from streams.errors import InputError, Problems, UnknownKey, nearest
from streams.plants.recorder import Recorder

PLANTS = {
    name: f"streams.plants.{name}" for name in ("cable", "link", "line", "grid", "network", "generator", "converter")
}
"""Each type's module, which has the models Plant and Fault and the function simulate."""

_TABLES = ("plant", "fault", "recorder")
_RELAYS = "relays"
"""Only a network has this table."""


def is_network(table: config.Table) -> bool:
    return isinstance(table.get("plant"), dict) and table["plant"].get("type") == "network"


@dataclass(frozen=True)
class Scenario:
    origin: str
    plant: Any
    fault: Any
    recorder: Recorder
    relays: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_table(cls, table: config.Table, origin: str = "scenario") -> "Scenario":
        known = (*_TABLES, _RELAYS) if is_network(table) else _TABLES
        for key in table:
            if key == _RELAYS and key not in known:
                # A misspelt type is the likelier cause.
                config.by_type(PLANTS, table.get("plant"), origin, "plant")
                raise UnknownKey(f'{origin}: relays: only a plant with type = "network" has relays')
            if key not in known:
                raise UnknownKey(f"{origin}: {key}: unknown table in a scenario; {nearest(key, known)}")
        module = importlib.import_module(config.by_type(PLANTS, table.get("plant"), origin, "plant"))
        own_models = module.models_for(table["plant"]) if is_network(table) else (module.Plant, module.Fault)
        models = zip(_TABLES, (*own_models, Recorder), strict=True)
        plant, fault, recorder = (config.validate(model, table.get(key, {}), origin, key) for key, model in models)
        scenario = cls(origin, plant, fault, recorder)
        if scenario.fault.type != "none" and scenario.fault.time_s >= scenario.recorder.duration_s:
            raise InputError(f"{origin}: fault.time_s is after the record's end; raise recorder.duration_s")
        return scenario._with_relays(table.get(_RELAYS, {})) if is_network(table) else scenario

    def _with_relays(self, tables: object) -> "Scenario":
        """Check the network as a whole."""
        from streams.plants import network

        if not isinstance(tables, dict):
            raise InputError(f"{self.origin}: relays: write a table [relays.NAME] for each group of relays")
        relays = {
            name: config.validate(network.Relays, keys, self.origin, f"relays.{name}") for name, keys in tables.items()
        }
        fault, problems = self.fault, Problems()
        if fault.distance_pu is not None and (line := self.plant.lines.get(fault.place)):
            fault = fault.model_copy(update={"distance_km": fault.distance_pu * line.length_km})
        problems.found += [
            InputError(f"{self.origin}: {each}") for each in network.check_scenario(self.plant, fault, relays)
        ]
        problems.refuse()
        return replace(self, fault=fault, relays=relays)

    def simulate(self) -> Record:
        try:
            record: Record = importlib.import_module(PLANTS[self.plant.type]).simulate(
                self.plant, self.fault, self.recorder
            )
        except InputError as error:
            raise InputError(f"{self.origin}: {error}") from error
        return replace(record, trigger_s=0.0 if self.fault.type == "none" else self.fault.time_s)

    @property
    def distance_km(self) -> float | None:
        """Where the fault is, if it is on a line or a cable."""
        return getattr(self.fault, "on_line_km", None)

    @property
    def arrival_s(self) -> float:
        """When the fault's first wave reaches the local end, on a plant where waves matter."""
        on_dc = hasattr(self.plant, "travel_s") and self.distance_km is not None
        return float(self.fault.time_s + (self.plant.travel_s(self.distance_km) if on_dc else 0.0))

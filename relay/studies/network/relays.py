"""The relay in each bay: its settings, completed from the bay, and what it is connected to."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from relay.elements.distance.line_settings import FORMS
from relay.elements.registry import ELEMENTS
from relay.engine.settings import Settings
from relay.files import shipped, sources
from relay.measurement.inputs import resolve
from streams import config
from streams.errors import InputError, UnknownKey, nearest
from streams.plants.network import DcPlant, Network, Plant, Relays
from streams.plants.network.checks import BUS, FAR
from streams.plants.network.tables import bus_of, part_of
from streams.plants.scenario import Scenario

_QUANTITIES = "V", "I", "CB_"
_FAR_ENDING = "_R"
_BUS_ENDING = "_BUS"
_BUS_DIFFERENTIALS = "bus-differential", "dc-bus-differential"


@dataclass(frozen=True)
class Link:
    """A status channel that follows a signal of the relay at `sender`."""

    sender: str
    signal: str
    delay_s: float


@dataclass(frozen=True)
class Connections:
    channels: dict[str, str]
    """For each name by which the relay knows a channel, its name in the network."""
    links: dict[str, Link] = field(default_factory=dict)
    breakers: dict[str, list[str]] = field(default_factory=dict)
    """For each of the relay's breakers, the bays that it operates."""


@dataclass(frozen=True)
class BayRelay:
    settings: Settings
    connections: Connections


def settings_tables(scenario: Scenario, changes: sources.Changes) -> dict[str, config.Table]:
    """Each group's settings as its file gives them, with the group's changes and then these. A change applies to the
    groups that have its element, breaker or equation."""
    tables, unused = {}, set(changes)
    for name, group in scenario.relays.items():
        beside = Path(scenario.origin).parent / group.settings
        try:
            table = config.load(shipped.find(beside if beside.is_file() else group.settings, "relays"))
            table = sources.changed_settings(table, group.set)
            own = sources.changes_for(table, changes)
            tables[name] = sources.changed_settings(table, own)
        except InputError as error:
            raise error.within(f"{scenario.origin}: relays.{name}") from error
        unused -= own.keys()
    if unused:
        raise UnknownKey(f"{min(unused)}: no relay of {scenario.origin} has such an element, breaker or equation")
    return tables


def relays_of(scenario: Scenario, tables: Mapping[str, config.Table]) -> dict[str, BayRelay]:
    """By bay. `tables` are the groups' settings."""
    plant, relays = scenario.plant, {}
    for name, group in scenario.relays.items():
        for bay in group.at:
            try:
                settings = Settings.from_table(_completed(tables[name], plant, bay), group.settings)
                links = links_of(plant, group, bay)
                channels = _channels(plant, bay, settings.units.keys() - links.keys())
                relays[bay] = BayRelay(settings, Connections(channels, links, _breakers(plant, group, bay, settings)))
            except InputError as error:
                raise error.within(f"{scenario.origin}: the relay at {bay}") from error
    for bay, relay in relays.items():
        for channel, link in relay.connections.links.items():
            place = f"{scenario.origin}: the input {channel} at {bay}"
            if link.sender not in relays:
                raise InputError(
                    f"{place} comes from {link.sender!r}, which has no relay; {nearest(link.sender, relays)}"
                )
            if link.signal not in (signals := relays[link.sender].settings.scheme.numbers):
                raise InputError(
                    f"{place}: {link.sender} has no signal {link.signal!r}; {nearest(link.signal, signals)}"
                )
    return relays


def links_of(plant: Network, group: Relays, bay: str) -> dict[str, Link]:
    links = {}
    for channel, keys in group.inputs.items():
        if not (sender := keys.sender or plant.far_bay(bay)):
            raise InputError(f"inputs.{channel}: the bay has no far end; name the sender's bay with `from`")
        links[channel] = Link(sender, keys.signal, keys.delay_s)
    return links


def _of_bay(plant: Network) -> list[str]:
    return [f"{quantity}{pole}" for quantity in _QUANTITIES for pole in plant.POLES]


def own_channels(plant: Network, bay: str) -> dict[str, str]:
    """The short names of a bay's channels, of its far end's, and of its bus's."""
    channels = {name: f"{bay}/{name}" for name in _of_bay(plant)}
    if far := plant.far_bay(bay):
        channels |= {name + _FAR_ENDING: f"{far}/{name}" for name in _of_bay(plant)}
    return channels | {f"V{pole}{_BUS_ENDING}": f"{bus_of(bay)}/V{pole}" for pole in plant.POLES}


def _channels(plant: Network, bay: str, wanted: Iterable[str]) -> dict[str, str]:
    known = own_channels(plant, bay)
    if any("/" in name for name in wanted):
        full_names = [f"{each}/{name}" for each in plant.bay_names for name in _of_bay(plant)]
        full_names += [f"{bus}/V{pole}" for bus in plant.buses for pole in plant.POLES]
        known |= {name: name for name in full_names}
    try:
        names = sorted({resolve(name, list(known))[0] for name in wanted})
    except InputError as error:
        raise InputError(f"{error}. A signal from another relay must be listed in the group's `inputs`") from error
    return {name: known[name] for name in names}


def _breakers(plant: Network, group: Relays, bay: str, settings: Settings) -> dict[str, list[str]]:
    if not settings.breakers:
        raise InputError(f"{group.settings} has no [breakers.NAME] table, so it would open nothing")
    for name in group.breakers.keys() - settings.breakers.keys():
        raise InputError(f"breakers: {group.settings} has no breaker {name!r}; {nearest(name, settings.breakers)}")
    operated = {next(iter(settings.breakers)): [bay]} | group.breakers
    for name in settings.breakers.keys() - operated.keys():
        raise InputError(f'say which bays the breaker {name!r} operates, as in breakers = {{ {name} = ["{FAR}"] }}')
    far = plant.far_bay(bay)
    if far is None and any(FAR in bays for bays in operated.values()):
        raise InputError("breakers: the bay has no far end")
    meant = {FAR: [far or ""], BUS: plant.bays_at[bus_of(bay)]}
    return {name: [one for each in bays for one in meant.get(each, [each])] for name, bays in operated.items()}


def _completed(table: config.Table, plant: Network, bay: str) -> config.Table:
    """The settings, named after the bay, and with the bay's data wherever an element leaves them out."""
    table = ({"frequency_hz": plant.frequency_hz} if plant.frequency_hz else {}) | table | {"name": bay}
    if isinstance(table.get("elements"), dict):
        table["elements"] = {name: _with_bay_data(keys, plant, bay) for name, keys in table["elements"].items()}
    return table


def _with_bay_data(keys: Any, plant: Network, bay: str) -> Any:
    if not (isinstance(keys, dict) and isinstance(keys.get("type"), str) and keys["type"] in ELEMENTS):
        return keys
    data: config.Table = {"rated_kv": plant.buses[bus_of(bay)]}
    if keys["type"] in _BUS_DIFFERENTIALS:
        data["feeder_currents"] = [[f"{each}/I{pole}" for pole in plant.POLES] for each in plant.bays_at[bus_of(bay)]]
    if isinstance(plant, DcPlant) and part_of(bay) in plant.lines:
        data |= _dc_line_data(keys, plant, bay)
    if isinstance(plant, Plant) and part_of(bay) in plant.lines:
        data |= _line_data(keys, plant, part_of(bay))
    if isinstance(plant, Plant) and part_of(bay) in plant.transformers:
        data |= _transformer_data(keys, plant, bay)
    return {key: value for key, value in data.items() if key in ELEMENTS[keys["type"]].model_fields} | keys


def _dc_line_data(keys: config.Table, plant: DcPlant, bay: str) -> config.Table:
    """The route is given from this bay's end, unless the element describes it in its own way."""
    line, sections = plant.lines[part_of(bay)], []
    for section in line.sections if bus_of(bay) == line.buses[0] else reversed(line.sections):
        velocity_km_s, surge_ohm = line.waves(section.type)
        sections.append(
            {"length_km": section.length_km, "velocity_km_s": velocity_km_s, "surge_impedance_ohm": surge_ohm}
        )
    data: config.Table = {"reactor_mh": line.reactor_mh}
    if len(sections) == 1 and "sections" not in keys:
        return data | sections[0]
    return data | ({"sections": sections} if keys.keys().isdisjoint(sections[0]) else {})


def _transformer_data(keys: config.Table, plant: Plant, bay: str) -> config.Table:
    _check_primary(keys, plant, bay)
    transformer = plant.transformers[part_of(bay)]
    high_a, low_a = (1e3 * transformer.rated_mva / (math.sqrt(3) * plant.buses[bus]) for bus in transformer.buses)
    return {"primary_rated_a": high_a, "secondary_rated_a": low_a, "vector_group": transformer.vector_group}


def _check_primary(keys: config.Table, plant: Plant, bay: str) -> None:
    """The bay's data take the high voltage as a transformer differential's primary side."""
    currents = keys.get("primary_currents")
    if isinstance(currents, list) and currents and "primary_rated_a" not in keys:
        channel = str(currents[0]).lstrip("-+ ")
        low_bay = plant.bays_of(part_of(bay))[1]
        if own_channels(plant, bay).get(channel, channel).startswith(f"{low_bay}/"):
            raise InputError(f"primary_currents are those of {low_bay}; give the high-voltage side's there")


def _line_data(keys: config.Table, plant: Plant, name: str) -> config.Table:
    """In the element's own ohms, and without an impedance that it gives in any form."""
    line, ratios = plant.lines[name], [keys.get("ct_ratio"), keys.get("vt_ratio")]
    numbers = [each for each in ratios if isinstance(each, int | float) and each > 0]
    scale = numbers[0] / numbers[1] if keys.get("units") == "secondary" and len(numbers) == 2 else 1.0
    impedances = {"z1": line.z1_ohm_km, "z0": line.z0_ohm_km}
    coupled = [each for other, each in plant.lines.items() if name in (other, each.coupled_to) and each.z0m_ohm_km]
    if keys.get("parallel_currents") and coupled:
        impedances["z0m"] = coupled[0].z0m_ohm_km or []
    given = {key for key in impedances for form in FORMS if key + form in keys} | ({"z0"} if "k0" in keys else set())
    data: config.Table = {
        f"{key}_ohm_km": [each * scale for each in impedances[key]] for key in impedances.keys() - given
    }
    data |= {"length_km": line.length_km, "c1_uf_km": line.c1_uf_km, "c0_uf_km": line.c0_uf_km}
    return data | {"series_capacitor_ohm": line.capacitor_ohm * scale}

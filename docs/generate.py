"""python docs/generate.py: writes reference.md from the models that check the files."""

import importlib
from pathlib import Path

import typer

from relay.cli import app
from relay.elements.base import COMMON_SIGNALS
from relay.elements.distance.settings import LoadSettings, ZoneSettings
from relay.elements.registry import ELEMENTS, SHIPPED
from relay.engine.settings import General
from relay.schemes.breakers import settings as breakers
from relay.testset import device, plan
from streams import config
from streams.gateways.iec61850 import settings as bus
from streams.gateways.settings import BridgeSettings, Outputs
from streams.plants.network import tables
from streams.plants.network.ac import tables as ac
from streams.plants.network.dc import tables as dc
from streams.plants.recorder import Recorder
from streams.plants.scenario import PLANTS

PAGE = Path(__file__).with_name("reference.md")
HEAD = """\
# Reference

`python docs/generate.py` writes this page from the source. A key with no default is required.
[Set and test a relay](testing.md) and [Scenarios and studies](studies.md) explain the files.
"""


def section(title, model):
    lines = [f"\n### {title}\n"]
    if hasattr(model, "about"):
        lines.append(f"{model.about()}\n")
    lines += ["| Key | Default | Allowed | Meaning |", "| --- | --- | --- | --- |"]
    for name, default, allowed, meaning in sorted(config.describe(model), key=lambda row: bool(row[1])):
        if name != "type" or default:
            lines.append(f"| `{name}` | {default} | {allowed} | {meaning.replace('|', '&#124;')} |")
    for condition, reason in getattr(model, "TRIPS_ON", {}).items():
        lines += ["", f"It trips under the condition `{condition}`. {reason}"]
    if signals := getattr(model, "SIGNALS", None):
        lines += ["", *signal_table(signals)]
    return "\n".join(lines) + "\n"


def signal_table(signals):
    return ["| Signal | True while |", "| --- | --- |", *(f"| `{name}` | {text} |" for name, text in signals.items())]


def commands():
    group = typer.main.get_command(app)
    named = dict(group.commands)
    named |= {f"study {name}": each for name, each in named.pop("study").commands.items()}
    lines = ["\n## Commands"]
    for name, command in named.items():
        lines += [f"\n### `relay {name}`\n", f"{command.help}\n", "| Argument or option | Meaning |", "| --- | --- |"]
        for each in command.params:
            flags = ", ".join(each.opts) if each.opts[0].startswith("-") else each.metavar or each.name.upper()
            lines.append(f"| `{flags}` | {' '.join((each.help or '').split())} |")
    return "\n".join(lines) + "\n"


def page():
    parts = [HEAD, commands(), "\n## Settings\n", section("Top level", General)]
    parts += ["\n### Signals of every element\n\n", "\n".join(signal_table(COMMON_SIGNALS)), "\n"]
    parts += [section(f"`{name}`", ELEMENTS[name]) for name in SHIPPED]
    parts += [section("A distance element's `[zones.NAME]`", ZoneSettings), section("Its `load`", LoadSettings)]
    parts += [section("`[breakers.NAME]`", breakers.BreakerSettings), "\n", "\n".join(signal_table(breakers.SIGNALS))]
    parts += ["\n", section("A breaker's `synchronism`", breakers.SynchronismSettings)]
    parts += ["\n## Scenarios\n", section("`[recorder]`", Recorder)]
    for name, module in zip(PLANTS, map(importlib.import_module, PLANTS.values()), strict=True):
        parts += [section(f"`[plant]` of type `{name}`", module.Plant), section(f"`[fault]` of a {name}", module.Fault)]
    kinds = {"sources": ac.Source, "inverters": ac.Inverter, "lines": ac.Line}
    kinds |= {"transformers": ac.Transformer, "loads": ac.Load, "bays": ac.Bay}
    parts += [section(f"A network's `[plant.{name}.NAME]`", model) for name, model in kinds.items()]
    parts += [section("`[plant]` of a DC network", dc.DcPlant), section("`[fault]` of a DC network", dc.DcFault)]
    parts += [section("A DC network's `[plant.converters.NAME]`", dc.Converter)]
    parts += [section("A DC network's `[plant.lines.NAME]`", dc.Line)]
    parts += [section("A network's `[relays.NAME]`", tables.Relays), section("Each of its `inputs`", tables.RelayInput)]
    parts += ["\n## Bridges\n", section("Top level of a bridge", BridgeSettings), section("`[outputs]`", Outputs)]
    parts += ["\n## Process bus\n", section("Top level of a process bus", bus.ProcessBusSettings)]
    parts += [
        section("`[[units]]`", bus.FurtherUnit),
        section("`[[inputs]]`", bus.Input),
        section("`[outputs]` as GOOSE", bus.Outputs),
    ]
    parts += ["\n## Test plans\n", section("Top level of a plan", plan.Plan), section("`[[tests]]`", plan.Test)]
    parts += [section("A test's `states`", plan.State), section("A test's `point`", plan.Point)]
    parts += [section("A device's file", device.DeviceSettings), section("Its `[outputs]`", device.Output)]
    return "".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")

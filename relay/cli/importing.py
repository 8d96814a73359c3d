"""The commands `import` and `compare`, which bring in another tool's network or a real relay's settings."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from relay.cli.common import Changes, Encoding, Json, Plugins, announce_compiling, changes_of, load_plugins, result, say
from relay.cli.results import wants_page
from relay.views import words
from streams.errors import InputError, nearest, warn
from streams.formats.overwriting import check_outputs, note_inputs

if TYPE_CHECKING:
    from relay.engine.settings import Settings
    from relay.importers.sel import Imported

Group = Annotated[
    int | None, typer.Option(min=1, max=6, help="An SEL relay's group of settings.  [default: the active one]")
]


def import_file(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A network that pandapower has saved as JSON; or an SEL relay's record, its settings as text, or a "
            "folder of its SET files.",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.toml", help="The file to write.")],
    distance: Annotated[
        bool, typer.Option("--distance", help="Put stepped distance protection in a network's bays.")
    ] = False,
    group: Group = None,
    as_json: Json = False,
) -> None:
    """Turn a pandapower network, or an SEL relay's settings, into a file of Relay's. List what was left out."""
    from streams.formats.storage import replacing

    if output.suffix.lower() != ".toml":
        raise InputError(f"{output}: the name must end in .toml")
    note_inputs(path)
    check_outputs(output)
    is_network = _is_json(path)
    if distance and not is_network:
        raise InputError(f"{path}: --distance is for a pandapower network, and this is no JSON file")
    text, notes, contents = _network(path, distance) if is_network else _relay(path, group)
    with replacing(output) as file:
        file.write(text.encode())
    fields = {"network" if is_network else "settings": str(output), "notes": notes}
    result(as_json, fields, "\n".join(map(words.printable, [*notes, f"wrote {output}: {contents}"])))


def _is_json(path: Path) -> bool:
    """By its name, or else by its first character."""
    from streams.formats.text import open_binary

    if path.is_dir() or path.suffix.lower() == ".json":
        return not path.is_dir()
    with open_binary(path) as file:
        return file.read(1) == b"{"


def _network(path: Path, distance: bool) -> tuple[str, list[str], str]:
    """The file's text, the notes on it, and what it holds."""
    import tomli_w

    from relay.importers import pandapower, stepped
    from streams.plants.scenario import Scenario

    imported = pandapower.read(path)
    table, notes = imported.network, imported.notes()
    plant = Scenario.from_table(table, str(path)).plant
    if distance:
        table["relays"] = stepped.relays_for(plant)
    heading = "".join(f"# {words.printable(line)}\n" for line in [f"Imported from {path.name}.", *notes])
    contents = f"{len(plant.buses)} buses, {len(plant.lines)} lines and {len(plant.bay_names)} bays"
    return f"{heading}\n{tomli_w.dumps(table)}", notes, contents


def _relay(path: Path, group: int | None) -> tuple[str, list[str], str]:
    from relay.importers import sel

    imported = sel.from_file(path, group)
    table = imported.table
    return imported.text, imported.notes, f"{len(table['elements'])} elements and {len(table['logic'])} equations"


def compare(
    path: Annotated[Path, typer.Argument(metavar="RECORD", help="A relay's record, with its bits.")],
    settings: Annotated[
        str | None,
        typer.Option(
            "--settings", metavar="SETTINGS", help="Settings with a table [recorded].  [default: the record's own]"
        ),
    ] = None,
    changes: Changes = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.html", help="Also write a page with timing bars.")
    ] = None,
    plugins: Plugins = None,
    encoding: Encoding = None,
    as_json: Json = False,
) -> None:
    """Replay a relay's record with its settings, and show each bit as it was recorded and as Relay emulates it."""
    from relay.files import sources
    from relay.importers import sel
    from relay.views.records.bits import Comparison
    from streams.formats.text import companion

    if output:
        wants_page(output)
    announce_compiling()
    load_plugins(plugins)
    note_inputs(path)
    if path.suffix.lower() == ".hdr":
        path = companion(path, ".cfg")
    record, given = sources.Reading(encoding)(path), changes_of(changes)
    try:
        imported = sel.from_record(record)
    except InputError as error:
        if not settings:
            raise InputError(f"{path}: {error}; --settings takes settings of your own") from error
        imported = None
    if settings:
        relay = sources.settings(settings, given)
    else:
        assert imported
        relay = _changed(imported, given)
    check_outputs(output)
    compared = Comparison.of(relay, record, imported)
    print("\n".join(map(json.dumps, compared.lines())) if as_json else compared.text())
    if output:
        compared.page(path.name, given).write(output)
        say(f"wrote {output}")


def _changed(imported: "Imported", changes: dict[str, Any]) -> "Settings":
    import tomli_w

    from relay.engine.settings import Settings
    from relay.files import sources

    table, logic = imported.table, imported.table["logic"]
    for key in changes:
        kind, _, bit = key.partition(".")
        if kind == "logic" and bit not in logic:
            warn(f"{key} adds an equation that the relay does not have; {nearest(bit, logic)}")
        elif kind == "logic" and bit in table.get("recorded", ()):
            table["recorded"][bit] = bit
    table = sources.changed_settings(table, changes)
    return Settings.from_table(table, "the record's settings", tomli_w.dumps(table) if changes else imported.text)

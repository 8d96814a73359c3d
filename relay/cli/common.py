"""Options and output that commands share."""

import json
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from relay.views.words import printable
from streams.errors import InputError

if TYPE_CHECKING:
    from relay.files.sources import Bench, Reading
    from streams.block import Record


SettingsName = Annotated[str, typer.Argument(metavar="SETTINGS", help="A settings file, or a shipped name.")]
ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a shipped name.")]
Source = Annotated[str, typer.Argument(metavar="SOURCE", help="A record file, or a scenario.")]
Json = Annotated[bool, typer.Option("--json", help="Print the results as JSON lines.")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a key of the scenario, or elements.NAME.KEY of the settings."
    ),
]
Plugins = Annotated[list[Path] | None, typer.Option("--plugin", metavar="FILE.py", help="Load elements of your own.")]
Remote = Annotated[str | None, typer.Option(metavar="RECORD", help="The record of the line's far end.")]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The records' text encoding, if the guess is wrong.")
]
Rate = Annotated[float | None, typer.Option(metavar="HZ", help="A capture's sample rate, if it cannot be detected.")]
Stream = Annotated[
    str | None,
    typer.Option(metavar="SVID", help="The capture's stream to read. If two share an svID, add @MAC or @APPID."),
]
Scl = Annotated[Path | None, typer.Option(metavar="FILE", help="An SCL file with a capture's channels and scales.")]
Events = Annotated[str, typer.Option(metavar="EP", help="The relay's events socket.")]
Control = Annotated[str, typer.Option(metavar="EP", help="The relay's control socket.")]
Data = Annotated[Path, typer.Option(metavar="DIR", help="The folder of the journal and the fault records.")]
Keys = Annotated[
    Path | None, typer.Option(metavar="DIR", help="A folder from `relay keys`, to encrypt and authenticate.")
]


Channels = Annotated[
    list[str] | None, typer.Option("--channels", metavar="NAMES", help="Keep only these channels, separated by commas.")
]


def picked(record: "Record", channels: list[str] | None) -> "Record":
    """Return the record with only the channels that `--channels` names. A channel's own name may contain a comma."""
    names = (
        name.strip() for item in channels or () for name in ([item] if item in record.channels else item.split(","))
    )
    return record.pick(list(names)) if channels else record


def on_signal(action: Callable[[], object] | None = None) -> None:
    """Make SIGINT, SIGTERM and Windows' Ctrl-Break call `action`. Without one, they raise KeyboardInterrupt."""
    for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGTERM)):
        signal.signal(number, (lambda *_: action()) if action else signal.default_int_handler)


def say(text: object) -> None:
    """Print progress, a warning or an error to stderr."""
    print(printable(text), file=sys.stderr, flush=True)


def announce_compiling() -> None:
    """If stderr is a terminal, name each kernel as it is compiled, so that the user sees why a first run is slow."""
    from streams.jit import cache

    if sys.stderr.isatty() and cache.announce not in cache.LISTENERS:
        cache.LISTENERS.append(cache.announce)


def result(as_json: bool, fields: Any, text: str) -> None:
    """Print one result to stdout, as JSON or as text."""
    print(json.dumps(fields) if as_json else text)


def pairs(items: list[str] | None, flag: str) -> list[tuple[str, str]]:
    """Split each KEY=VALUE that was given with this flag."""
    for item in items or ():
        if not item.partition("=")[0].strip() or "=" not in item:
            raise InputError(f"{flag} {item}: write KEY=VALUE, such as fault.distance_km=25")
    return [(key.strip(), value) for key, _, value in (item.partition("=") for item in items or ())]


def changes_of(items: list[str] | None) -> dict[str, Any]:
    """Parse the `--set` options into keys and values."""
    from streams.config import parse_value

    return {key: parse_value(value) for key, value in pairs(items, "--set")}


def load_plugins(paths: list[Path] | None) -> None:
    if paths:
        from relay.files import plugins

        plugins.load(paths)


def bench_of(
    settings: str,
    changes: list[str] | None,
    plugins: list[Path] | None,
    remote: str | None = None,
    reading: "Reading | None" = None,
) -> "Bench":
    """Load the plugins, and then the settings with the `--set` options applied."""
    from relay.files.sources import Bench

    announce_compiling()
    load_plugins(plugins)
    return Bench.of(settings, changes_of(changes), remote, reading)

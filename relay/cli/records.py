"""Commands on records and scenarios."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from relay.cli import networks
from relay.cli.common import (
    Changes,
    Channels,
    Encoding,
    Json,
    Plugins,
    Rate,
    Remote,
    ScenarioName,
    Scl,
    SettingsName,
    Source,
    Stream,
    bench_of,
    changes_of,
    load_plugins,
    picked,
    result,
    say,
)
from relay.cli.results import wants_page
from relay.files import shipped
from relay.views import words
from streams.errors import InputError

if TYPE_CHECKING:
    from streams.block import Record

RecordPath = Annotated[Path, typer.Argument(metavar="RECORD", help="COMTRADE, a table, PSCAD, ATP or a capture.")]
DataType = Annotated[str | None, typer.Option(help="COMTRADE's data: float32 (default), binary32, binary or ascii.")]
Revision = Annotated[int, typer.Option(help="COMTRADE's revision: 2013 or 1999.")]


def replay(
    settings: SettingsName,
    names: Annotated[list[str], typer.Argument(metavar="SOURCE...", help="Record files or scenarios.")],
    remote: Remote = None,
    block: Annotated[int, typer.Option(min=1, help="Samples per block.")] = 4096,
    changes: Changes = None,
    plugins: Plugins = None,
    encoding: Encoding = None,
    rate: Rate = None,
    stream: Stream = None,
    scl: Scl = None,
    as_json: Json = False,
) -> None:
    """Replay records through a relay in this process, and print its events."""
    from relay.engine.engine import Engine
    from relay.files import sources

    bench = bench_of(settings, changes, plugins, remote, sources.Reading(encoding, rate, stream, scl))
    for name in names:
        count = 0
        with bench.source(name) as record:
            if not as_json and len(names) > 1:
                print(words.printable(name))
            for count, event in enumerate(Engine(bench.settings).replay(record, bench.remote, block), 1):  # noqa: B007
                result(as_json, event | {"record": name}, words.line(event))
        if not count and not as_json:
            print("no events")


def report(
    settings: SettingsName,
    source: Source,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.html", help="The page to write.")],
    remote: Remote = None,
    changes: Changes = None,
    plugins: Plugins = None,
    encoding: Encoding = None,
    rate: Rate = None,
    stream: Stream = None,
    scl: Scl = None,
    as_json: Json = False,
) -> None:
    """Write a fault report: one offline page of what the relay saw and did."""
    from relay.files import sources
    from relay.views.records.report import page

    wants_page(output)
    bench = bench_of(settings, changes, plugins, remote, sources.Reading(encoding, rate, stream, scl))
    with bench.source(source) as record:
        made = page(bench.settings, record, bench.remote, Path(source).name)
    made.write(output)
    lines = [text for _, text in made.headlines]
    text = "\n".join(map(words.printable, [*lines, f"wrote {output}"]))
    result(as_json, {"report": str(output), "summary": lines}, text)


def simulate(
    scenario: ScenarioName,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="RECORD", help="The .cfg, .cff or .csv file to write.")
    ],
    relay: Annotated[
        str | None, typer.Option(metavar="SETTINGS", help="Close the loop: a relay at each end operates the breakers.")
    ] = None,
    page: Annotated[
        Path | None, typer.Option("--report", metavar="FILE.html", help="For a network with relays: also write a page.")
    ] = None,
    changes: Changes = None,
    plugins: Plugins = None,
    data_type: DataType = None,
    revision: Revision = 2013,
    as_json: Json = False,
) -> None:
    """Write a simulated fault as a record. A network's own relays operate its breakers."""
    from relay.files import sources

    of_settings, of_scenario = sources.split(changes_of(changes))
    loaded = sources.scenario(scenario, of_scenario)
    if page and not loaded.relays:
        raise InputError("--report is for a network with relays; for any other scenario, use `relay report`")
    if loaded.relays and relay is None:
        from relay.studies.network.loop import NetworkLoop
        from relay.views.studies.coordination import fault_page

        if page:
            wants_page(page)
        load_plugins(plugins)
        loop = NetworkLoop.of(loaded, of_settings).run()
        _write(loop.record(), output, data_type, revision, as_json, networks.tell(loop, as_json))
        if page:
            fault_page(loop).write(page)
        return
    if relay is None:
        _write(sources.scenario(scenario, changes_of(changes)).simulate(), output, data_type, revision, as_json)
        return
    from relay.studies import closed_loop

    bench = bench_of(relay, changes, plugins)
    outcome = closed_loop.run(bench.settings, sources.scenario(scenario, bench.changes))
    if not as_json:
        print(*map(words.line, outcome.events), words.closed_loop(outcome.figures), sep="\n")
    _write(outcome.record, output, data_type, revision, as_json, outcome.figures)


def info(
    path: RecordPath,
    encoding: Encoding = None,
    rate: Rate = None,
    stream: Stream = None,
    scl: Scl = None,
    as_json: Json = False,
) -> None:
    """List a record's channels and status changes, or the streams of an SCL file."""
    from relay.files import sources
    from relay.views.records.info import describe

    if path.suffix.lower() in (".scd", ".cid", ".icd", ".iid"):
        _list_streams(path, as_json)
        return
    result(as_json, *describe(sources.Reading(encoding, rate, stream, scl)(path)))


def convert(
    path: RecordPath,
    output: Annotated[Path, typer.Argument(metavar="OUT", help="The .cfg, .cff or .csv file to write.")],
    channels: Channels = None,
    from_s: Annotated[
        float, typer.Option("--from", metavar="SECONDS", help="Start this long after the record's first sample.")
    ] = 0.0,
    to_s: Annotated[
        float, typer.Option("--to", metavar="SECONDS", help="End this long after the first sample.", show_default=False)
    ] = math.inf,
    data_type: DataType = None,
    revision: Revision = 2013,
    encoding: Encoding = None,
    rate: Rate = None,
    stream: Stream = None,
    scl: Scl = None,
    as_json: Json = False,
) -> None:
    """Rewrite a record as COMTRADE or CSV."""
    from relay.files import sources

    record = sources.Reading(encoding, rate, stream, scl)(path)
    _write(picked(record, channels).cut(from_s, to_s), output, data_type, revision, as_json)


def example(
    name: Annotated[
        str | None, typer.Argument(help="A shipped name, an element's type, `bridge`, `process-bus` or `plugin`.")
    ] = None,
    scenario: Annotated[
        bool, typer.Option("--scenario", help="Print the scenario of this name, not the settings.")
    ] = False,
    record: Annotated[
        str | None, typer.Option("--for", metavar="RECORD", help="Print settings for this record.")
    ] = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """List the shipped settings, scenarios and element templates, or print one to edit."""
    from relay.files import templates

    load_plugins(plugins)
    if record:
        from relay.analysis import template
        from relay.analysis.record import analyse
        from relay.files import sources

        if name or scenario:
            raise InputError("--for takes the place of a name and of --scenario")
        text = template.text(analyse(sources.record(record, {}), near=True), Path(record).stem)
        result(as_json, {"name": record, "toml": text}, text.rstrip("\n"))
    elif name is None:
        for kind, entry, about in templates.catalogue():
            result(as_json, {"kind": kind, "name": entry, "about": about}, f"{kind:<9} {entry:<25} {about}")
        if not as_json:
            say("`relay example NAME` prints settings or a template; add --scenario for the scenario.")
    else:
        text = shipped.find(name, "scenarios").read_text("utf-8") if scenario else templates.text(name)
        result(as_json, {"name": name, "toml": text}, text.rstrip("\n"))


def _list_streams(path: Path, as_json: bool) -> None:
    from streams.gateways.iec61850 import scl

    for each in scl.read(path):
        lines = [f"{each.sv_id}: {each.rate:g} samples a {'cycle' if each.per_cycle else 'second'}"]
        lines += [f"  {key} {value}" for key, value in each.address.items()]
        lines += [
            f"  {name}: {scale:g} {unit}"
            for name, unit, scale in zip(each.channels, each.units, each.scales, strict=True)
        ]
        result(as_json, vars(each), "\n".join(map(words.printable, lines)))


def _write(
    record: "Record",
    output: Path,
    data_type: str | None,
    revision: int,
    as_json: bool,
    figures: dict[str, Any] | None = None,
) -> None:
    """Write a record, and print what was written."""
    from streams import write

    write(record, output, data_type, revision)
    fields = {"record": str(output), "samples": record.samples, "channels": list(record.channels)}
    result(
        as_json,
        fields | (figures or {}),
        words.printable(f"wrote {output}: {record.samples:,} samples of {len(record.channels)} channels"),
    )


COMMANDS = (replay, report, simulate, info, convert, example)

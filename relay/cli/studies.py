"""The `study noise` and `study wavelets` commands."""

import itertools
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from relay.cli.common import Changes, Encoding, Json, Plugins, Rate, Scl, Stream, bench_of, changes_of
from relay.cli.results import Output, progress_bar, wants_csv
from streams.errors import InputError
from streams.formats import overwriting

if TYPE_CHECKING:
    from relay.views.page import Page

_SIMULATED_FAULTS = 4
"""Without records, the wavelet study simulates two internal and two external faults."""
_MAX_PLOTTED_WAVELETS = 8
"""The page plots D1 for only this many of the wavelets, to stay readable."""
_MAX_PLOTTED_COEFFICIENTS = 20_000
"""Each plot is cut to this many coefficients, to keep the page small."""

study = typer.Typer(
    help="Study a network's coordination, fault-induced noise, or the choice of a wavelet.", rich_markup_mode=None
)


@study.command()
def noise(
    scenario: Annotated[
        str | None, typer.Argument(help="A scenario of a line, to replace the default 400 kV one.")
    ] = None,
    points: Annotated[int, typer.Option(min=1, max=200, help="Fault points along the line.")] = 10,
    angles: Annotated[int, typer.Option(min=1, max=36, help="Inception angles at each point.")] = 4,
    output: Output = None,
    changes: Changes = None,
    as_json: Json = False,
) -> None:
    """Measure the variance and autocorrelation of a faulted line's noise, and the error that it causes in a DFT."""
    from relay.files import sources
    from relay.studies import noise as noises
    from relay.views.studies import papers
    from streams import config

    wants_csv(output)
    table = config.override(
        sources.scenario_table(scenario, {}) if scenario else noises.tower_line(), changes_of(changes)
    )
    with progress_bar(len(noises.FAULT_TYPES) * points * angles) as advance:
        results = list(noises.study(table, points, angles, advance))
    _print_and_save(
        results,
        as_json,
        papers.noise_table(results),
        output,
        papers.noise_rows(results),
        lambda: papers.noise_page(results),
    )


@study.command()
def wavelets(
    names: Annotated[
        list[str] | None,
        typer.Option("--wavelet", metavar="NAMES", help="The wavelets, separated by commas.  [default: the paper's]"),
    ] = None,
    internal: Annotated[
        list[str] | None, typer.Option(metavar="SOURCE", help="A record of an internal fault. May be repeated.")
    ] = None,
    external: Annotated[
        list[str] | None, typer.Option(metavar="SOURCE", help="A record of an external fault. May be repeated.")
    ] = None,
    settings: Annotated[str, typer.Option(metavar="SETTINGS", help="Settings that name the channels.")] = "generator",
    output: Output = None,
    changes: Changes = None,
    plugins: Plugins = None,
    encoding: Encoding = None,
    rate: Rate = None,
    stream: Stream = None,
    scl: Scl = None,
    as_json: Json = False,
) -> None:
    """Rank wavelets by how well they tell a generator's internal faults from external ones."""
    from relay.files import sources
    from relay.studies import wavelets as choice
    from relay.views.studies import papers

    wants_csv(output)
    if bool(internal) != bool(external):
        raise InputError("give both --internal and --external, or neither")
    bench = bench_of(settings, changes, plugins)
    relay, changed = bench.settings, bench.changes
    faults: dict[str, list[Any]] = {"internal": [], "external": []}
    with progress_bar(len([*(internal or ()), *(external or ())]) or _SIMULATED_FAULTS) as advance:
        for kind, given in (("internal", internal), ("external", external)):
            records = (
                (sources.record(name, changed, sources.Reading(encoding, rate, stream, scl)) for name in given)
                if given
                else choice.simulated(kind, changed)
            )
            for name, record in zip(given or itertools.repeat("generator"), records, strict=False):
                try:
                    faults[kind].append(choice.differential(relay, record))
                except InputError as error:
                    raise InputError(f"{settings} on {name}: {error}") from error
                advance()
    wanted = [name.strip() for name in ",".join(names or choice.PAPER).split(",")]
    results = choice.rank(wanted, faults["internal"], faults["external"])
    plotted = wanted[:_MAX_PLOTTED_WAVELETS]
    details = {
        kind: {name: choice.detail(each[0], name)[0, :_MAX_PLOTTED_COEFFICIENTS] for name in plotted}
        for kind, each in faults.items()
    }
    table = papers.wavelet_table(results)
    _print_and_save(results, as_json, table, output, table, lambda: papers.wavelet_page(results, details))


def _print_and_save(
    results: list[dict[str, Any]],
    as_json: bool,
    table: list[list[object]],
    output: Path | None,
    rows: Iterable[Iterable[object]],
    page: Callable[[], "Page"],
) -> None:
    """Print the results or their table, and write `rows` or the page to the output file if there is one."""
    from relay.views import tables

    print("\n".join(map(json.dumps, results)) if as_json else tables.text(table))
    if output and wants_csv(output):
        overwriting.check_outputs(output)
        with output.open("w", encoding="utf-8", newline="") as file:
            tables.write_csv(file, rows)
    elif output:
        page().write(output)

"""The sweep and the two studies."""

import itertools
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from relay.cli.common import Changes, Encoding, Json, ScenarioName, SettingsName, changes_of, on_signal, pairs, say
from streams.errors import InputError

if TYPE_CHECKING:
    from relay.views.page import Page

_PAGE_ROWS = 2000

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Also write a .csv, or an .html page of plots.")
]

study = typer.Typer(help="Study fault-induced noise, or the choice of a wavelet.", rich_markup_mode=None)


def sweep(
    settings: SettingsName,
    scenario: ScenarioName,
    vary: Annotated[
        list[str], typer.Option(metavar="KEY=VALUES", help="Such as fault.distance_km=5:95:10 or 0,10,50; repeat it.")
    ],
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask cluster's scheduler.")] = None,
    output: Output = None,
    changes: Changes = None,
    as_json: Json = False,
) -> None:
    """Simulate and replay a grid of faults. With -o, an interrupted sweep resumes."""
    from relay import sources
    from relay.settings import Settings
    from relay.studies import sweep as sweeps
    from relay.studies.grid import Grid
    from relay.studies.progress import Progress
    from relay.studies.summary import Summary
    from relay.views import studies, tables

    grid, is_csv = Grid.parse(pairs(vary, "--vary")), _is_csv(output)
    table = Settings.from_file(settings).general.model_dump(exclude_none=True)
    case = sweeps.Case(table, sources.scenario_table(scenario, changes_of(changes)))
    case.check(grid)
    on_signal()
    summary, columns = Summary(grid), [*grid.axes, *sweeps.COLUMNS]
    kept: list[list[Any]] = [columns]
    widths = [max(len(name), 10) for name in columns]
    progress = Progress(output, case.fingerprint(grid)) if output else None
    if done := progress.count if progress else 0:
        say(f"resuming after {done:,} rows")
    with ExitStack() as stack:
        advance = stack.enter_context(_progress_bar(len(grid)))
        fresh = stack.enter_context(closing(sweeps.run(case, grid, done, scheduler)))
        file = stack.enter_context(output.open("w", encoding="utf-8", newline="")) if output and is_csv else None
        if file:
            tables.write_csv(file, kept)
        if not as_json:
            print(tables.aligned(columns, widths))
        for number, row in enumerate(itertools.chain(progress.rows() if progress else (), fresh)):
            cells = [row[name] for name in columns]
            if progress and number >= done:
                progress.add(row)
            if file:
                tables.write_csv(file, [cells])
            kept += [cells] * (number < _PAGE_ROWS)
            summary.add(row)
            print(json.dumps(row) if as_json else tables.aligned(cells, widths), flush=True)
            advance()
    if output and not is_csv:
        studies.sweep_page(f"{settings} on {scenario}", summary, kept).write(output)
    if progress:
        progress.finish()
    if summary.figures()["failed"] == len(grid):
        raise InputError(f"every point failed; the first with: {summary.first_error}")
    for table_ in (studies.heat_table(summary), studies.sweep_table(summary)):
        print("\n" + tables.text(table_), file=sys.stderr if as_json else sys.stdout)


@study.command()
def noise(
    scenario: Annotated[str | None, typer.Argument(help="A line's scenario, in place of the 400 kV one.")] = None,
    points: Annotated[int, typer.Option(min=1, max=200, help="Fault points along the line.")] = 10,
    angles: Annotated[int, typer.Option(min=1, max=36, help="Inception angles at each point.")] = 4,
    output: Output = None,
    changes: Changes = None,
    as_json: Json = False,
) -> None:
    """Variance and autocorrelation of a faulted line's noise, and what it does to a DFT."""
    from relay import sources
    from relay.studies import noise as noises
    from relay.views import studies
    from streams import config

    _is_csv(output)
    table = config.override(
        sources.scenario_table(scenario, {}) if scenario else noises.tower_line(), changes_of(changes)
    )
    with _progress_bar(len(noises.FAULT_TYPES) * points * angles) as advance:
        results = list(noises.study(table, points, angles, advance))
    _finish(
        results,
        as_json,
        studies.noise_table(results),
        output,
        studies.noise_rows(results),
        lambda: studies.noise_page(results),
    )


@study.command()
def wavelets(
    names: Annotated[
        list[str] | None,
        typer.Option("--wavelet", metavar="NAMES", help="With commas between.  [default: the paper's]"),
    ] = None,
    internal: Annotated[list[str] | None, typer.Option(metavar="SOURCE", help="An internal fault; repeat it.")] = None,
    external: Annotated[list[str] | None, typer.Option(metavar="SOURCE", help="An external fault; repeat it.")] = None,
    settings: Annotated[str, typer.Option(metavar="SETTINGS", help="Settings that name the channels.")] = "generator",
    output: Output = None,
    changes: Changes = None,
    encoding: Encoding = None,
    as_json: Json = False,
) -> None:
    """Rank wavelets by how well their D1 tells a generator's internal faults from external ones."""
    from relay import sources
    from relay.settings import Settings
    from relay.studies import wavelets as choice
    from relay.views import studies

    _is_csv(output)
    if bool(internal) != bool(external):
        raise InputError("give both --internal and --external, or neither")
    relay, changed = Settings.from_file(settings), changes_of(changes)
    faults: dict[str, list[Any]] = {"internal": [], "external": []}
    with _progress_bar(len([*(internal or ()), *(external or ())]) or 4) as advance:
        for kind, given in (("internal", internal), ("external", external)):
            records = (
                (sources.record(name, changed, encoding) for name in given)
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
    details = {
        kind: {name: choice.detail(each[0], name)[0, :20_000] for name in wanted[:8]} for kind, each in faults.items()
    }
    table = studies.wavelet_table(results)
    _finish(results, as_json, table, output, table, lambda: studies.wavelet_page(results, details))


def _is_csv(output: Path | None) -> bool:
    if output and output.suffix.lower() not in (".csv", ".html"):
        raise InputError(f"{output}: the name must end in .csv or .html")
    if output and not output.parent.is_dir():
        raise InputError(f"{output}: no such folder; check the path")
    return bool(output and output.suffix.lower() == ".csv")


def _finish(
    results: list[dict[str, Any]],
    as_json: bool,
    table: list[list[object]],
    output: Path | None,
    rows: Iterable[Iterable[object]],
    page: Callable[[], "Page"],
) -> None:
    from relay.views import tables

    print("\n".join(map(json.dumps, results)) if as_json else tables.text(table))
    if output and _is_csv(output):
        with output.open("w", encoding="utf-8", newline="") as file:
            tables.write_csv(file, rows)
    elif output:
        page().write(output)


@contextmanager
def _progress_bar(total: int) -> Iterator[Callable[[], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, soft_wrap=True)
    with Progress(
        console=console, transient=True, redirect_stdout=sys.stdout.isatty(), disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=total)
        yield lambda: bar.advance(task)

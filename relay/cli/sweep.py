"""The sweep."""

import itertools
import json
import sys
from contextlib import ExitStack, closing
from typing import Annotated, Any

import typer

from relay.cli.common import Changes, Json, ScenarioName, SettingsName, changes_of, on_signal, pairs, say
from relay.cli.results import Output, progress_bar, wants_csv
from streams.errors import InputError

_PAGE_ROWS = 2000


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
    from relay.engine.settings import Settings
    from relay.files import sources
    from relay.studies import sweep as sweeps
    from relay.studies.grid import Grid
    from relay.studies.progress import Progress
    from relay.studies.summary import Summary
    from relay.views import studies, tables

    grid, is_csv = Grid.parse(pairs(vary, "--vary")), wants_csv(output)
    table = Settings.from_file(settings).general.model_dump(exclude_none=True)
    case = sweeps.Case(table, sources.scenario_table(scenario, changes_of(changes)))
    case.check(grid)
    on_signal()
    summary, columns = Summary(grid), [*grid.axes, *sweeps.COLUMNS]
    kept: list[list[Any]] = [columns]
    widths = [max(len(name), 10, *(len(str(each)) for each in grid.axes.get(name, ())[:999])) for name in columns]
    progress = Progress(output, case.fingerprint(grid)) if output else None
    if done := progress.count if progress else 0:
        say(f"resuming after {done:,} rows")
    with ExitStack() as stack:
        advance = stack.enter_context(progress_bar(len(grid)))
        fresh = stack.enter_context(closing(sweeps.run(case, grid, done, scheduler)))
        rows = itertools.chain(progress.rows() if progress else (), fresh)
        # An earlier output is replaced only once there is a row to put in it.
        rows = itertools.chain([next(rows)], rows)
        file = stack.enter_context(output.open("w", encoding="utf-8", newline="")) if output and is_csv else None
        if file:
            tables.write_csv(file, kept)
        if not as_json:
            print(tables.aligned(columns, widths))
        for number, row in enumerate(rows):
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
    for figures in (studies.heat_table(summary), studies.sweep_table(summary)):
        print("\n" + tables.text(figures), file=sys.stderr if as_json else sys.stdout)
    if summary.figures()["missed_trips"]:
        say("a delayed stage counts as missed if the record ends first; --set recorder.duration_s lengthens it")

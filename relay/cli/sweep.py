"""The `sweep` command."""

import json
import sys
from contextlib import closing
from typing import Annotated

import typer

from relay.cli.common import Changes, Json, Plugins, ScenarioName, SettingsName, bench_of, on_signal, pairs, say
from relay.cli.results import Output, Scheduler, progress_bar, wants_csv


def sweep(
    settings: SettingsName,
    scenario: ScenarioName,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=VALUES",
            help="A key and its values, as FIRST:LAST:STEP or a list with commas. May be repeated.",
        ),
    ],
    scheduler: Scheduler = None,
    closed_loop: Annotated[
        bool, typer.Option("--closed-loop", help="Let the relays operate the breakers, and report the clearing time.")
    ] = False,
    output: Output = None,
    changes: Changes = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Simulate and replay a grid of faults. With -o, an interrupted sweep resumes."""
    from relay.files import sources
    from relay.studies.grid import Grid
    from relay.studies.sweep import Case, Sweep
    from relay.views import sweeps

    grid = Grid.parse(pairs(vary, "--vary"))
    # A bad output path is refused before the work starts.
    wants_csv(output)
    bench = bench_of(settings, changes, plugins)
    on_signal()
    study = Sweep(
        Case.of(bench.settings, sources.scenario_table(scenario, bench.changes), grid, closed_loop), grid, output
    )
    if study.resumed:
        say(f"resuming after {study.resumed:,} rows")
    listing = sweeps.Listing(study, f"{settings} on {scenario}")
    with progress_bar(len(grid)) as advance, closing(listing.saved(study.rows(scheduler), output)) as rows:
        for number, row in enumerate(rows):
            print(json.dumps(row) if as_json else listing.line(row, with_heading=not number), flush=True)
            advance()
    study.finish()
    print(sweeps.summary_text(study.summary), file=sys.stderr if as_json else sys.stdout)
    if study.summary.figures()["missed_trips"]:
        say("a delayed stage counts as missed if the record ends first; --set recorder.duration_s lengthens it")

"""The `sweep` command."""

import json
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from relay.cli.common import (
    Changes,
    Json,
    Plugins,
    ScenarioName,
    SettingsName,
    announce_compiling,
    changes_of,
    load_plugins,
    on_signal,
    pairs,
    say,
)
from relay.cli.results import Scheduler, progress_bar, wants_csv
from streams.errors import InputError


def sweep(
    settings: SettingsName,
    scenario: ScenarioName,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A key and its values, as FIRST:LAST:STEP or a list with commas. May be repeated.",
        ),
    ] = None,
    draw: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A key to draw at random: from LOW..HIGH, from log:LOW..HIGH, or from a list. May be repeated.",
        ),
    ] = None,
    faults: Annotated[int | None, typer.Option(metavar="N", help="How many faults to draw.  [default: 100]")] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed draws the same faults.  [default: 0]")] = None,
    compare: Annotated[
        list[str] | None,
        typer.Option(metavar="SETTINGS", help="Further settings to try on the same faults, separated by commas."),
    ] = None,
    dataset: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Save the waveforms and their labels in this folder, over any earlier ones."),
    ] = None,
    channels: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="The data set's channels, separated by commas.")
    ] = None,
    scheduler: Scheduler = None,
    closed_loop: Annotated[
        bool, typer.Option("--closed-loop", help="Let the relays operate the breakers, and report the clearing time.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Also write a .csv, an .html page, or an .svg or .pdf figure."
        ),
    ] = None,
    changes: Changes = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Simulate and replay a grid of faults, or random ones. With -o, an interrupted sweep resumes."""
    from relay.studies.grid import Grid, named_settings
    from relay.studies.sweep import Case, Sweep
    from relay.views.studies import sweeps

    if not (vary or draw or compare):
        raise InputError("give --vary or --draw, as in --vary fault.distance_km=5:95:10")
    tried = named_settings([settings, *_names(compare)])
    grid = Grid.parse(pairs(vary, "--vary"), pairs(draw, "--draw"), faults, seed).comparing(tried)
    # A bad output path is refused before the work starts.
    wants_csv(output, figures=True)
    announce_compiling()
    load_plugins(plugins)
    on_signal()
    saved = [name.strip() for item in channels or () for name in item.split(",")]
    study = Sweep(Case.of(tried, scenario, changes_of(changes), grid, closed_loop, bool(dataset), saved), grid, output)
    if study.resumed:
        say(f"resuming after {study.resumed:,} rows")
    listing = sweeps.Listing(study, f"{', '.join(tried)} on {scenario}")
    found = sweeps.rows_of(study, scheduler, dataset)
    with progress_bar(len(grid)) as advance, closing(listing.saved(found, output)) as rows:
        for number, row in enumerate(rows):
            print(json.dumps(row) if as_json else listing.line(row, with_heading=not number), flush=True)
            advance()
    study.finish()
    print(sweeps.summary_text(study), file=sys.stderr if as_json else sys.stdout)
    if study.summary.figures()["missed_trips"]:
        say(sweeps.RECORD_MAY_END)


def _names(given: list[str] | None) -> list[str]:
    """A file's own name may contain a comma."""
    return [name for item in given or () for name in ([item] if Path(item).is_file() else item.split(","))]

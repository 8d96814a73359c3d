"""The commands that test a relay and measure it."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from relay.cli.common import Changes, Json, Keys, Plugins, SettingsName, bench_of, on_signal, say
from relay.cli.results import progress_bar, wants_page
from streams.errors import InputError
from streams.formats import overwriting

Report = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE.html", help="Write a page of the results.")
]


def test(
    settings: SettingsName,
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Run this plan, not one derived from the settings.")
    ] = None,
    write_plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the plan as TOML, and then run it.")
    ] = None,
    only: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Keep the tests whose element or name contains this.")
    ] = None,
    samples: Annotated[
        str | None, typer.Option(metavar="EP", help="Test a running relay, through this samples socket.")
    ] = None,
    events: Annotated[str | None, typer.Option(metavar="EP", help="That relay's events socket.")] = None,
    keys: Keys = None,
    device: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Test the device that this file describes, over IEC 61850.")
    ] = None,
    output: Report = None,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the results as JUnit XML.")] = None,
    changes: Changes = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> int:
    """Inject a relay as a test set does, and compare its answers with its settings. Exits with 1 if a test fails."""
    from relay.testset import plan_file
    from relay.testset.campaign import Campaign
    from relay.testset.runner import Result
    from relay.views import tables, testset

    bench = bench_of(settings, changes, plugins)
    overwriting.note_inputs(plan, device)
    _check_outputs(output, junit, write_plan)
    if bench.changes:
        raise InputError(f"--set {next(iter(bench.changes))}: a setting is changed as elements.NAME.KEY")
    on_signal()
    campaign = Campaign(bench.settings, plan, only)
    results: list[Result] = []
    if write_plan:
        plan_file.write(campaign.plan, write_plan)
        say(f"wrote {len(campaign.plan.tests)} tests to {write_plan}")
    tests = campaign.plan.tests
    widths = [8, max(7, *(len(each.element) for each in tests)), max(len(each.name) for each in tests), 12, 16, 0]
    with progress_bar(len(tests)) as advance:
        for result in campaign.run(samples, events, keys, device):
            if not (results or as_json):
                print(tables.aligned(testset.HEADING, widths))
            print(json.dumps(result.fields()) if as_json else tables.aligned(testset.row(result), widths), flush=True)
            results.append(result)
            advance()
    failed = [result for result in results if result.passed is False]
    if failed and not as_json:
        print("\nThe failures again:", *(tables.aligned(testset.row(each), widths) for each in failed), sep="\n")
    print(testset.summary(results), file=sys.stderr if as_json else sys.stdout)
    testset.save(settings, campaign, results, output, junit)
    return 0 if any(result.passed for result in results) and not failed else 1


def _check_outputs(page: Path | None, *others: Path | None) -> None:
    """Refuse, before the work starts, an output that could not be written or that would overwrite an input."""
    if page:
        wants_page(page)
    for path in filter(None, (page, *others)):
        if not path.parent.is_dir():
            raise InputError(f"{path}: no such folder; check the path")
    overwriting.check_outputs(page, *others)


def bench(
    settings: Annotated[
        str, typer.Argument(metavar="[SETTINGS]", help="A settings file, or a shipped name.")
    ] = "vsc-cable",
    record: Annotated[
        str | None, typer.Option(metavar="SOURCE", help="A record or a scenario that trips the settings.")
    ] = None,
    seconds: Annotated[float, typer.Option(min=1, max=3600, help="How long to measure for.")] = 30,
    output: Report = None,
    changes: Changes = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Start a live relay, and compare its latency over ZeroMQ and UDP, and its highest rate, with bare Python's."""
    from relay.benchmark import figures
    from relay.files import sources
    from relay.views import benchmark

    loaded = bench_of(settings, changes, plugins)
    on_signal()
    source = sources.record(record, loaded.changes) if record else None
    _check_outputs(output)
    if loaded.changes and not record:
        raise InputError(f"--set {next(iter(loaded.changes))}: changes a scenario, so name one with --record")
    say(f"starting a relay, and measuring for about {seconds:g} s")
    measured = figures.measure(loaded.settings, source, plugins or [], seconds)
    for warning in measured.warnings:
        say(f"warning: {warning}")
    print(json.dumps(measured.fields()) if as_json else benchmark.text(measured))
    if output:
        benchmark.page(settings, measured).write(output)


COMMANDS = (test, bench)

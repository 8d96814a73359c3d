"""Commands on networks: `study coordination`, and a network's part in `simulate` and `play`."""

import json
import sys
from collections.abc import Callable, Collection
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from relay.cli.common import Changes, Json, Plugins, changes_of, load_plugins, on_signal, result
from relay.cli.results import Output, Scheduler, progress_bar, wants_csv
from relay.views import words
from streams.errors import InputError

if TYPE_CHECKING:
    from relay.studies.network.loop import NetworkLoop
    from streams.lockstep import Lockstep
    from streams.plants.scenario import Scenario


def coordination(
    network: Annotated[str, typer.Argument(metavar="NETWORK", help="A network's file, or a shipped name.")],
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A line or a bus to fault. May be repeated.  [default: every line]"),
    ] = None,
    resistance: Annotated[
        list[str] | None,
        typer.Option(metavar="OHMS", help="The faults' resistances, separated by commas.  [default: 0,5]"),
    ] = None,
    stuck: Annotated[
        bool, typer.Option("--stuck", help="Repeat each fault with each breaker that should clear it stuck.")
    ] = False,
    scheduler: Scheduler = None,
    output: Output = None,
    changes: Changes = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Try faults all over a network, and say whether the right breakers open. With -o, an interrupted study resumes."""
    from relay.studies.network import coordination as studies
    from relay.views.studies import coordination as view

    as_csv = wants_csv(output)
    load_plugins(plugins)
    study = studies.Study.of(network, changes_of(changes))
    faults = study.faults(at or (), _ohms(resistance) or studies.RESISTANCES_OHM, stuck)
    listing = view.Listing(study, faults, changes or [], plugins or [])
    rows: list[dict[str, Any]] = []
    on_signal()
    with progress_bar(len(faults)) as advance, closing(studies.run(study, faults, output, scheduler)) as found:
        for row in found:
            print(json.dumps(row) if as_json else listing.line(row, with_heading=not rows), flush=True)
            rows.append(row)
            advance()
    if output and as_csv:
        listing.write_csv(rows, output)
    elif output:
        listing.page(rows).write(output)
    print(listing.summary(rows), file=sys.stderr if as_json else sys.stdout)
    if any(row["outcome"] in studies.FAILURES for row in rows):
        raise typer.Exit(1)


def _ohms(given: list[str] | None) -> list[float]:
    try:
        return list(dict.fromkeys(float(each) for item in given or () for each in item.split(",")))
    except ValueError as error:
        raise InputError(f"--resistance {','.join(given or ())}: give numbers such as 0,5,20") from error


def tell(loop: "NetworkLoop", as_json: bool) -> dict[str, Any]:
    """Print a finished run's events, and return its figures."""
    from relay.studies.network.coordination import result_of
    from relay.views.studies.coordination import verdict

    figures, width = result_of(loop), max((len(event.relay) for event in loop.events), default=0)
    for event in loop.events:
        result(as_json, event, f"{words.printable(event.relay):<{width}}{words.line(event)}")
    if not as_json:
        print(words.printable(verdict(figures)))
    return {key: figures[key] for key in figures if key != "sequence"}


def play(
    scenario: "Scenario",
    of_settings: dict[str, Any],
    bay: str | None,
    connect: "Callable[[Collection[str]], Lockstep]",
    speed: float,
    again: bool,
    as_json: bool,
) -> None:
    from relay.studies.network import live, relays

    bay = live.check_bay(scenario, bay)
    in_file = relays.relays_of(scenario, relays.settings_tables(scenario, of_settings))
    on_signal()
    with suppress(KeyboardInterrupt):
        while True:
            loop = live.play(scenario, in_file, bay, connect, speed)
            result(as_json, {"samples": loop.samples} | tell(loop, as_json), f"sent {loop.samples:,} samples")
            if not again:
                return

"""The `analyse` command, which describes what happened in fault records."""

import io
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from relay.cli.common import (
    Encoding,
    Json,
    Plugins,
    Rate,
    Remote,
    Scl,
    Stream,
    announce_compiling,
    changes_of,
    load_plugins,
    result,
    say,
)
from relay.cli.results import progress_bar, wants_csv
from relay.views import words
from streams.errors import InputError
from streams.formats import overwriting

if TYPE_CHECKING:
    from relay.files.sources import Reading
    from relay.views.records.account import Request
    from relay.views.records.review import Review

_SCENARIO_PREFIXES = ("plant.", "fault.", "recorder.")


def analyse(
    names: Annotated[
        list[str], typer.Argument(metavar="RECORD...", help="Record files, folders of records, or scenarios.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Also write an .html page, or a .csv table.")
    ] = None,
    length: Annotated[
        float | None,
        typer.Option(
            metavar="KM",
            help="The line's length, to locate faults by their waves, or with --z1 and --z0 by their phasors.",
        ),
    ] = None,
    z1: Annotated[
        str | None,
        typer.Option(metavar="R,X", help="The line's positive-sequence impedance in Ω/km, or MAGNITUDE@DEGREES."),
    ] = None,
    z0: Annotated[
        str | None, typer.Option(metavar="R,X", help="Its zero-sequence impedance, in the same form.")
    ] = None,
    settings: Annotated[
        str | None,
        typer.Option(
            "--settings", metavar="SETTINGS", help="Replay each record, and compare this relay with the recorded one."
        ),
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Set a key of the line's distance element, the settings or a scenario."
        ),
    ] = None,
    circuit: Annotated[
        str | None, typer.Option(metavar="CHANNEL", help="Describe the circuit that this current belongs to.")
    ] = None,
    remote: Remote = None,
    plugins: Plugins = None,
    encoding: Encoding = None,
    rate: Rate = None,
    stream: Stream = None,
    scl: Scl = None,
    as_json: Json = False,
) -> None:
    """Describe what happened in fault records. With the line's data or settings, also locate each fault."""
    from relay.files import sources
    from relay.views.records.account import FarEnd
    from relay.views.records.review import Review

    is_csv = wants_csv(output)
    announce_compiling()
    load_plugins(plugins)
    line = ({"length_km": length} if length is not None else {}) | _impedance("z1", z1) | _impedance("z0", z0)
    request = _request(sources.Reading(encoding, rate, stream, scl), circuit, line, settings, changes_of(changes))
    is_single = len(names) == 1 and not Path(names[0]).is_dir()
    if remote and not (request.replays and is_single):
        raise InputError("--remote is for the distance in one record; give --length too, or --settings")

    if is_single:
        _check_output(output, names)
        far = FarEnd(remote, is_given=True) if remote else None
        account = request.account(names[0], far, None if is_csv else output)
        result(as_json, account.fields, "\n".join(map(words.printable, account.fields["story"])))
        done = Review([account])
    else:
        done = _review(request, names, output, is_csv, as_json)
    if output and is_csv:
        _write_csv(done, output)
    if output:
        say(f"wrote {output}")
    if done.failures:
        total = len(done.failures) + len(done.accounts)
        raise InputError(f"{len(done.failures)} of {total} records could not be analysed")


def _check_output(output: Path | None, records: list[str]) -> None:
    """Refuse an output that is one of the records, before the work starts. Other processes may be the ones to read
    them."""
    overwriting.note_inputs(*map(Path, records))
    overwriting.check_outputs(output)


def _impedance(name: str, text: str | None) -> dict[str, Any]:
    """Parse `--z1` or `--z0` into the distance element's key and its value."""
    if text is None:
        return {}
    try:
        first, second = map(float, text.strip("[] ").replace("@", ",").split(","))
    except ValueError:
        raise InputError(f"--{name} {text}: write R,X in Ω/km, such as 0.02,0.3; or MAGNITUDE@DEGREES") from None
    return {f"{name}_polar_ohm_km" if "@" in text else f"{name}_ohm_km": [first, second]}


def _request(
    reading: "Reading", circuit: str | None, line: dict[str, Any], settings: str | None, changes: dict[str, Any]
) -> "Request":
    """Build the request. A `--set` key goes to the scenario, or else to the settings or the line's data."""
    from relay.analysis import line as on_line
    from relay.analysis import wave_locator
    from relay.files import plugins, sources
    from relay.views.records.account import Request

    of_scenario = {key: value for key, value in changes.items() if key.startswith(_SCENARIO_PREFIXES)}
    others = {key: value for key, value in changes.items() if key not in of_scenario}
    if settings is None:
        line = line | {key.rpartition(".")[2]: value for key, value in others.items()}
        if line:
            (wave_locator if wave_locator.is_asked_for(line) else on_line).check(line)
        return Request(reading, of_scenario, circuit, line=line)
    if line:
        raise InputError("give either --settings, or --length, --z1 and --z0: the settings hold the line's data")
    relay = sources.settings(settings, others)
    own = plugins.pack(each.type for each in relay.elements.values())
    return Request(reading, of_scenario, circuit, settings=relay.table, settings_text=relay.text, own_elements=own)


def _review(request: "Request", given: list[str], output: Path | None, is_csv: bool, as_json: bool) -> "Review":
    """Analyse several records or folders, print their table, and write the pages if they are asked for."""
    from relay.files import folders
    from relay.views.records import review_table
    from relay.views.records.review import review

    names: list[str] = []
    for name in given:
        if not Path(name).is_dir():
            names.append(name)
        elif found := [path for path in folders.records_in(Path(name)) if not review_table.is_own_csv(path)]:
            names += map(str, found)
        else:
            raise InputError(f"{name}: the folder holds no records")
    _check_output(output, names)
    pages = output.with_name(f"{output.stem}_files") if output and not is_csv else None
    done = review(request, names, set(names) - set(given), pages, progress_bar)

    for name, reason in done.failures.items():
        say(f"relay: {reason}" if name in reason else f"relay: {name}: {reason}")
    if as_json:
        for account in done.accounts:
            print(json.dumps(account.fields))
    elif done.accounts:
        print(review_table.text(done))
    if output and pages:
        review_table.page(done).write(output)
    return done


def _write_csv(done: "Review", output: Path) -> None:
    from relay.views import tables
    from relay.views.records import review_table
    from streams.formats.storage import replacing

    text = io.StringIO()
    tables.write_csv(text, review_table.csv_rows(done))
    with replacing(output) as file:
        # Without the byte-order mark, Excel would misread names that are not in Latin letters.
        mark = "" if text.getvalue().isascii() else "\ufeff"
        file.write((mark + text.getvalue()).encode("utf-8", "replace"))

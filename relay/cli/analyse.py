"""From fault records to what happened."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from relay.cli.common import Encoding, Json, Rate, Remote, Scl, Stream, announce_compiling, changes_of, result, say
from relay.cli.results import progress_bar, wants_page
from relay.views import words
from streams.errors import InputError

if TYPE_CHECKING:
    from relay.views.page import Page
    from streams.block import Record

_COLUMNS = {"record": "record", "fault_type": "fault", "fault_s": "at, s", "cleared_s": "cleared, s"}
_COLUMNS |= {"fault_current_a": "current, A", "frequency_hz": "Hz"}


def analyse(
    names: Annotated[list[str], typer.Argument(metavar="RECORD...", help="Record files or scenarios.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="PAGE.html", help="Also write a page.")
    ] = None,
    length: Annotated[float | None, typer.Option(metavar="KM", help="The line's length, for the distance.")] = None,
    z1: Annotated[
        str | None, typer.Option(metavar="R,X", help="Its positive sequence in Ω/km; or MAGNITUDE@DEGREES.")
    ] = None,
    z0: Annotated[str | None, typer.Option(metavar="R,X", help="Its zero sequence, likewise.")] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A key of the distance element, or of a scenario."),
    ] = None,
    circuit: Annotated[str | None, typer.Option(metavar="CHANNEL", help="A current of the circuit to tell of.")] = None,
    remote: Remote = None,
    encoding: Encoding = None,
    rate: Rate = None,
    stream: Stream = None,
    scl: Scl = None,
    as_json: Json = False,
) -> None:
    """Tell what happened in fault records, with no settings. Given the line's data, add the distance."""
    from relay.files import sources
    from relay.views import tables
    from relay.views.page import Page, Section

    if output:
        wants_page(output)
    line = ({"length_km": length} if length is not None else {}) | _impedance("z1", z1) | _impedance("z0", z0)
    given = changes_of(changes)
    of_scenario = {key: value for key, value in given.items() if key.startswith(("plant.", "fault.", "recorder."))}
    line |= {key.rpartition(".")[2]: value for key, value in given.items() if key not in of_scenario}
    if line:
        from relay.analysis.line import check

        check(line)
    if remote and not (line and len(names) == 1):
        raise InputError("--remote is for the distance in one record; give --length, --z1 and --z0 too")
    announce_compiling()
    reading, many = sources.Reading(encoding, rate, stream, scl), len(names) > 1
    far = sources.far_end(remote, reading)
    rows: list[list[object]] = [[*_COLUMNS.values(), *["distance"] * bool(line)]]
    with progress_bar(len(names)) if many else nullcontext(lambda: None) as advance:
        for name in names:
            try:
                record = sources.record(name, of_scenario, reading)
                fields, sentences, page = _one(name, record, line, far, circuit, output is not None and not many)
            except (InputError, OSError) as error:
                if not many:
                    raise
                say(f"relay: {error}" if name in str(error) else f"relay: {name}: {error}")
            else:
                rows.append([*(fields[key] for key in _COLUMNS), *([_distance(fields)] if line else [])])
                rows[-1][1] = rows[-1][1] or ("none" if fields["judged"] else "can't tell")
                if as_json or not many:
                    result(as_json, fields, "\n".join(map(words.printable, sentences)))
            advance()
    if many and not as_json:
        print(tables.text(rows))
    if output:
        table = Page(
            "Fault records", f"{len(rows) - 1} records", sections=[Section("Faults", table=tables.cells(rows))]
        )
        (table if many or page is None else page).write(output)
        say(f"wrote {output}")
    if len(rows) <= len(names):
        raise InputError(f"{len(names) - len(rows) + 1} of {len(names)} records could not be analysed")


def _impedance(name: str, text: str | None) -> dict[str, Any]:
    if text is None:
        return {}
    try:
        first, second = map(float, text.strip("[] ").replace("@", ",").split(","))
    except ValueError:
        raise InputError(f"--{name} {text}: write R,X in Ω/km, such as 0.02,0.3; or MAGNITUDE@DEGREES") from None
    return {f"{name}{'_polar' * ('@' in text)}_ohm_km": [first, second]}


def _one(
    name: str, record: "Record", line: dict[str, Any], far: "Record | None", circuit: str | None, paged: bool
) -> "tuple[dict[str, Any], list[str], Page | None]":
    """The fields, the sentences, and if asked the page."""
    from relay.analysis import line as on_line
    from relay.analysis.record import analyse
    from relay.engine.engine import Engine
    from relay.measurement.inputs import resolve
    from relay.views import report
    from relay.views.envelope import Plotted
    from relay.views.story import story

    preferred = [resolve(each, record.channels)[0] for each in [circuit] if each]
    found = analyse(record, preferred, near=bool(line))
    fields, told = {"record": name} | found.fields(), story(found)
    settings = None
    try:
        settings = on_line.settings_for(found, line, far) if line else None
    except InputError as error:
        fields |= {"distance_km": None, "uncertainty_km": None, "location": None, "alarms": []}
        told.append(("alarm", f"There is no distance: {error}."))
    if settings is None:
        page = report.of_analysis(found, Path(name).name, told) if paged else None
    else:
        nominal_hz = found.nominal_hz or 0
        record, far = on_line.fast_enough(record, nominal_hz), far and on_line.fast_enough(far, nominal_hz)
        trace = Plotted.replay(settings, record, far) if paged else None
        events = trace.events if trace else list(Engine(settings).replay(record, far))
        place = report.location_of(found, events)
        fields |= {key: place and place[key] for key in ("distance_km", "uncertainty_km")} | {"location": place}
        fields["alarms"] = [each for each in events if each.kind == "alarm"]
        told += report.outcome(events, found, located=True)
        page = report.page(settings, record, far, Path(name).name, found, trace) if paged else None
    return fields | {"story": [text for _, text in told]}, [text for _, text in told], page


def _distance(fields: dict[str, Any]) -> str:
    if fields["location"]:
        return words.distance(fields["location"])
    alarms = ", ".join(dict.fromkeys(each["alarm"] for each in fields["alarms"]))
    return f"none; see the alarms: {alarms}" if alarms else "none"

"""A review of many records as a table: for the terminal, for a spreadsheet, and as a page of links."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from relay.views import tables, words
from relay.views.page import Link, Page, Section
from relay.views.records.account import Account
from relay.views.records.review import Review

Fields = dict[str, Any]
Column = Callable[[Fields], object]


def _ms_after_inception(fields: Fields, time_s: float | None) -> float | None:
    return None if time_s is None or fields["fault_s"] is None else round(1e3 * (time_s - fields["fault_s"]), 1)


def _fault(fields: Fields) -> str:
    if not fields["fault_type"] and fields.get("distance_km") is not None:
        return "located"
    if fields["fault_type"] or not fields["judged"]:
        return fields["fault_type"] or "can't tell"
    return f"none ({fields['disturbances'][0]})" if fields["disturbances"] else "none"


def _time(fields: Fields) -> str | None:
    """Without a clock, the inception's time from the first sample."""
    if fields["time"]:
        return str(fields["time"][:23].replace("T", " "))
    return None if fields["fault_s"] is None else f"{fields['fault_s']:.4f} s"


def _dead_time_s(fields: Fields) -> float | None:
    return round(fields["reclosed_s"] - fields["cleared_s"], 2) if fields["reclosed_s"] else None


def _trip(fields: Fields, relay: Fields | None) -> object:
    """The milliseconds after the inception where both times are known, and otherwise whether it tripped."""
    if relay is None or relay["tripped"] is None:
        return None
    delay_ms = _ms_after_inception(fields, relay["trip_s"])
    return delay_ms if delay_ms is not None else "yes" if relay["tripped"] else "no"


def _distance(fields: Fields) -> str | None:
    if fields.get("distance_km") is not None:
        return words.distance(fields["location"])
    return "none" if "location" in fields and (fields["fault_type"] or fields["location"]) else None


def _notes(fields: Fields) -> str:
    notes = [*fields.get("disagreements", ()), *fields["doubts"]]
    if fields.get("distance_km") is not None and "channels" in fields["location"]:
        notes.append(f"It rests on: {words.basis(fields['location'])}.")
    if _distance(fields) == "none" and fields["location"]:
        notes.append(f"The distance is {words.distance(fields['location'])}.")
    elif _distance(fields) == "none" and fields["alarms"]:
        notes.append(f"Alarms: {', '.join(dict.fromkeys(each['alarm'] for each in fields['alarms']))}.")
    return " ".join(notes + [f"Also stored as {Path(name).name}." for name in fields["copies"]])


_COLUMNS: dict[str, Column] = {
    "record": lambda fields: fields["record"],
    "fault": _fault,
    "event": lambda fields: fields["event"],
    "station": lambda fields: fields["station"] and fields["station"].split(", FID=")[0].removesuffix(", Relay"),
    "time": _time,
    "circuit": lambda fields: next(iter(fields["currents"] or fields["voltages"]), None),
    "current, A": lambda fields: fields["fault_current_a"],
    "duration, ms": lambda fields: _ms_after_inception(fields, fields["cleared_s"]),
    "reclosed after, s": _dead_time_s,
    "recorded trip, ms": lambda fields: _trip(fields, fields["recorded"]),
    "emulated trip, ms": lambda fields: _trip(fields, fields.get("emulated")),
    "recorded type": lambda fields: fields["recorded"]["fault_type"],
    "emulated phases": lambda fields: (fields.get("emulated") or {}).get("phases"),
    "recorded distance": lambda fields: fields["recorded"]["location"],
    "distance": _distance,
    "far end": lambda fields: fields.get("far_end") and Path(fields["far_end"]).name,
    "notes": _notes,
}
_CSV_KEYS = (
    *("record", "event", "station", "time", "circuit", "fault_type", "judged", "fault_s", "cleared_s", "duration_s"),
    *("fault_current_a", "reclosed_s", "frequency_hz", "recorded_tripped", "recorded_trip_s", "recorded_fault_type"),
    *("recorded_location", "emulated_tripped", "emulated_trip_s", "emulated_element", "emulated_phases"),
    *("distance_km", "uncertainty_km", "far_end", "disturbances", "disagreements", "doubts", "copies", "reason"),
)
_LEGEND = "Trip times count from the fault's inception. Records of one event share its number."


def _in_order(done: Review) -> list[Account]:
    """Those on which the relays disagree come first, and then the events in order."""
    return sorted(done.accounts, key=lambda each: (not each.fields.get("disagreements"), each.fields["event"]))


def rows(accounts: list[Account]) -> list[list[object]]:
    """A heading, and a row for each record. A column that is empty throughout is left out."""
    columns = [[title, *(column(each.fields) for each in accounts)] for title, column in _COLUMNS.items()]
    filled = [column for column in columns if any(value not in (None, "") for value in column[1:])]
    return [list(row) for row in zip(*filled, strict=True)]


def text(done: Review) -> str:
    return tables.text(rows(_in_order(done)))


def csv_rows(done: Review) -> Iterator[list[object]]:
    """The same columns for any review. A record that could not be analysed has a row with the reason."""
    yield [*_CSV_KEYS, "error"]
    for account in _in_order(done):
        flat = dict(account.fields)
        for relay in ("recorded", "emulated"):
            flat |= {f"{relay}_{key}": value for key, value in (flat.get(relay) or {}).items()}
        flat["reason"] = (flat.get("location") or {}).get("reason")
        flat["circuit"] = flat["currents"] or flat["voltages"]
        if flat["cleared_s"] and flat["fault_s"] is not None:
            flat["duration_s"] = round(flat["cleared_s"] - flat["fault_s"], 6)
        values = (flat.get(key) for key in _CSV_KEYS)
        yield [*("; ".join(value) if isinstance(value, list) else value for value in values), None]
    for name, reason in done.failures.items():
        yield [name, *(None for _ in _CSV_KEYS[1:]), reason]


def is_own_csv(path: Path) -> bool:
    """Whether a file is the table of an earlier review, and so not a record."""
    heading = ",".join(_CSV_KEYS[:4]).encode()
    with suppress(OSError):
        if path.suffix.lower() == ".csv" and path.is_file():
            with path.open("rb") as file:
                return heading in file.read(2 * len(heading))
    return False


def page(done: Review) -> Page:
    differing = [each for each in _in_order(done) if each.fields.get("disagreements")]
    others = [each for each in _in_order(done) if not each.fields.get("disagreements")]
    events = {each.fields["event"] for each in done.accounts}
    faults = {
        each.fields["event"] for each in done.accounts if each.fields["fault_type"] or each.fields.get("distance_km")
    }
    summary = f"{words.counted(len(done.accounts), 'record')} of {words.counted(len(events), 'event')}"
    headlines = [("trip" if faults else "calm", f"A fault was found in {len(faults)} of the events.")]
    sections = []
    if differing:
        headlines.append(("alarm", f"The two relays disagree on {words.counted(len(differing), 'record')}."))
        sections.append(
            Section("Where the emulated relay and the recorded one disagree", _LEGEND, table=_linked(differing))
        )
    if others:
        sections.append(Section("Other records" if differing else "Records", _LEGEND, table=_linked(others)))
    if done.failures:
        headlines.append(("alarm", f"{words.counted(len(done.failures), 'record')} could not be analysed."))
        sections.append(Section("Not analysed", table=tables.cells([("record", "reason"), *done.failures.items()])))
    return Page("Fault records", summary, headlines, sections, is_list=True)


def _common_folder(accounts: list[Account]) -> Path:
    """Names are shown from here on, so that two records of one name can be told apart."""
    return Path(os.path.commonpath([Path(each.name).absolute().parent for each in accounts]))


def _linked(accounts: list[Account]) -> list[list[object]]:
    """The rows, in which each record's name leads to its page. Its notes follow in a row of their own."""
    heading, *body = tables.cells(rows(accounts))
    width = len(heading) - 1 if heading[-1] == "notes" else len(heading)
    table: list[list[object]] = [list(heading[:width])]
    common = _common_folder(accounts)
    for (name, *cells), account in zip(body, accounts, strict=True):
        first: object = name
        if account.page:
            address = quote(f"{account.page.parent.name}/{account.page.name}", errors="surrogateescape")
            first = Link(words.printable(Path(account.name).absolute().relative_to(common)), address)
        table.append([first, *cells[: width - 1]])
        if notes := _notes(account.fields):
            table.append([words.printable(notes)])
    return table

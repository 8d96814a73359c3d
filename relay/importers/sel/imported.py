"""From an SEL relay's settings to a commented settings file, and the list of what it lacks."""

import textwrap
import tomllib
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import tomlkit
from tomlkit.items import Table

from relay.engine.settings import Settings
from relay.importers.sel import distance, logic, overcurrent, sheet
from relay.importers.sel.draft import Draft, Entry, Keys
from relay.importers.sel.logic import TRIP, Logic, RecordedBit
from streams import config
from streams.block import STATUS, Record
from streams.errors import InputError, InputWarning
from streams.formats.files import read
from streams.formats.text import companion, read_text

MAX_BYTES = 8 << 20
_RECORD_SUFFIXES = ".cfg", ".dat", ".cff", ".cev"
_WIDTH = 116
_PHASES = "ABC"


@dataclass(frozen=True)
class Imported:
    text: str
    """The settings file."""
    remarks: list[str]
    """What was left out, assumed or played back."""
    unknown: dict[str, list[str]]
    """Each state that the record lacks, with the bits that depend on it."""

    @property
    def notes(self) -> list[str]:
        return self.remarks + unknown_notes(self.unknown)

    @property
    def table(self) -> config.Table:
        return tomllib.loads(self.text)

    @property
    def unknown_behind_trip(self) -> list[str]:
        """The one that most bits depend on comes first."""
        behind = [bit for bit, dependants in self.unknown.items() if TRIP in dependants]
        return sorted(behind, key=lambda bit: -len(self.unknown[bit]))


def from_file(path: Path, group: int | None = None) -> Imported:
    """From a record, a record's header or a settings file. A folder holds a relay's SET files."""
    try:
        if path.is_dir():
            files = sorted(each for each in path.iterdir() if each.name.upper().startswith("SET_"))
            if not files:
                raise InputError("the folder has no settings files, whose names begin with SET_")
            return from_text("\n".join(read_text(each, MAX_BYTES).partition("\x1a")[0] for each in files), None, group)
        if path.suffix.lower() in _RECORD_SUFFIXES:
            return from_record(read(path), group)
        if record := _record_beside(path):
            return from_record(record, group)
        return from_text(read_text(path, MAX_BYTES), None, group)
    except InputError as error:
        raise error if str(path) in str(error) else error.within(str(path)) from None


def _record_beside(header: Path) -> Record | None:
    try:
        found = companion(header, ".cfg") if header.suffix.lower() == ".hdr" else None
    except InputError:
        return None
    return read(found) if found else None


def from_record(record: Record, group: int | None = None) -> Imported:
    if not record.notes:
        raise InputError("it carries no settings, which a COMTRADE record has in the .hdr file beside it")
    return from_text(record.notes, record, group)


def from_text(text: str, record: Record | None = None, group: int | None = None) -> Imported:
    given = sheet.read(text, group)
    draft = Draft(given, *_channels(given, record))
    draft.left_out += [f"{given.quoted(key)}: {what}" for key, what in given.model.left_out.items() if given.is_on(key)]
    distance.add(draft)
    overcurrent.add(draft)
    built = logic.build(draft, _bits_of(record) if record else None)
    remarks = _remarks(draft, built)
    imported = Imported(_written(draft, built, remarks + unknown_notes(built.unknown)), remarks, built.unknown)
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        Settings.from_table(imported.table, "the imported settings")
    return imported


def _channels(given: sheet.Sheet, record: Record | None) -> tuple[list[str], list[str]]:
    """The line's currents and voltages. A CEV file has them as such, and a COMTRADE record has each terminal's."""
    if record and "IAW" not in record.channels and "IA" in record.channels:
        return [f"I{phase}" for phase in _PHASES], [f"V{phase}" for phase in _PHASES]
    currents = ["+".join(f"I{phase}{terminal}" for terminal in given.terminals) for phase in _PHASES]
    return currents, [f"V{phase}Y" for phase in _PHASES]


def _bits_of(record: Record) -> dict[str, RecordedBit]:
    """A status channel that has an analogue one's name was read with an ending, such as #2."""
    channels = zip(record.channels, record.units, record.rows(0, 1)[0], strict=True)
    found = [RecordedBit(name, bool(first > 0.5)) for name, unit, first in channels if unit == STATUS]
    return {each.channel.partition("#")[0]: each for each in found if "'" not in each.channel}


def _remarks(draft: Draft, built: Logic) -> list[str]:
    notes = [f"Left out: {each}." for each in dict.fromkeys(draft.left_out)]
    if "3PT" not in draft.bits:
        notes.append("Left out: the choice of poles. TRIP stands for a trip of any pole.")
    notes += [f"Assumed: {each}" for each in dict.fromkeys(draft.assumed)]
    if "+" in draft.currents[0]:
        notes.append(
            f"Assumed: The currents are sums, such as {draft.currents[0]}. Only `compare` and `analyse` form them."
        )
    if built.played_back:
        notes.append(f"Played back from the record: {', '.join(built.played_back)}.")
    return notes


def unknown_notes(unknown: Mapping[str, Sequence[str]]) -> list[str]:
    notes, by_dependants = [], defaultdict(list)
    for bit, dependants in unknown.items():
        by_dependants[tuple(dependants)].append(bit)
    for alike in sorted(by_dependants, key=len, reverse=True):
        needed_by = f"; needed by {', '.join(alike)}" if alike else ""
        notes.append(f"Unknown, and taken as false: {', '.join(by_dependants[alike])}{needed_by}.")
    if unknown:
        likeliest = max(unknown, key=lambda bit: len(unknown[bit]))
        notes.append(f"To set an unknown state, edit its line in [logic], or add --set logic.{likeliest}=True.")
    return notes


def _written(draft: Draft, built: Logic, notes: list[str]) -> str:
    given, document = draft.sheet, tomlkit.document()
    ratios = given.quoted(given.ct_ratio_key, given.model.line.vt_ratio)
    opening = f"Imported from group {given.group} of an {given.model.name}. Ohms and amperes are primary: {ratios}."
    for note in [opening, *notes]:
        for line in textwrap.wrap(_plain(note), _WIDTH, subsequent_indent="  "):
            document.add(tomlkit.comment(line))
    document.add(tomlkit.nl())
    trip: Keys = {"type": Entry("equation"), "operate": Entry(TRIP)}
    keys: Keys = {
        "name": Entry(_plain(given.text("RID"))[:100] or given.model.name, "RID"),
        "frequency_hz": Entry(given.number("NFREQ"), "NFREQ"),
        "elements": {"trip": trip, **draft.elements},
        "logic": dict(built.equations),
    }
    for key, item in _table(keys | ({"recorded": dict(built.recorded)} if built.recorded else {})).items():
        document.add(key, item)
    return tomlkit.dumps(document)


def _table(keys: Keys) -> Table:
    """Its values come before its tables."""
    table = tomlkit.table(is_super_table=not any(isinstance(each, Entry) for each in keys.values()))
    for key, each in sorted(keys.items(), key=lambda pair: not isinstance(pair[1], Entry)):
        item = tomlkit.item(each.value) if isinstance(each, Entry) else _table(each)
        if isinstance(each, Entry) and each.comment:
            item.comment(_plain(each.comment))
        table.add(key, item)
    return table


def _plain(text: str) -> str:
    """A comment must stay on its line."""
    return "".join(each if each.isprintable() else " " for each in text)

"""The folder of fault records."""

import math
from datetime import UTC, datetime
from pathlib import Path

from streams.block import STATUS, Record
from streams.formats.files import write
from streams.formats.storage import replacing

FOLDER = "records"

_SUFFIXES = (".cfg", ".dat", ".toml")


def next_path(folder: Path, record: Record) -> Path:
    """The records are numbered, because a source's clock need not rise from one stream to the next."""
    stored = names(folder)
    number = _number(stored[-1]) + 1 if stored else 1
    moment = datetime.fromtimestamp(record.start_ns / 1e9 + record.trigger_s, UTC)
    return folder / f"{number:06d}-{moment:%Y%m%dT%H%M%S}.cfg"


def save(path: Path, quota_bytes: int, record: Record, settings: str) -> None:
    """Write a record and its settings. The oldest records are deleted to keep to the quota.

    A helper may be stopped just after it has done this, and the work is then repeated. That replaces the record.
    """
    folder = path.parent
    folder.mkdir(parents=True, exist_ok=True)
    for leftover in [*map(path.with_suffix, _SUFFIXES), *folder.glob(".*.part")]:
        leftover.unlink(missing_ok=True)
    _make_room(folder, quota_bytes - _size_bytes(record))
    with replacing(path.with_suffix(".toml")) as file:
        file.write(settings.encode())
    write(record, path)


def _size_bytes(record: Record) -> int:
    """A row has its number and its time, four bytes for each analogue channel, and two for every 16 statuses."""
    statuses = record.units.count(STATUS)
    return record.samples * (8 + 4 * (len(record.channels) - statuses) + 2 * math.ceil(statuses / 16))


def _make_room(folder: Path, allowed_bytes: int) -> None:
    """Delete the oldest records until the rest fit. Also delete any that a killed relay left without a .cfg file."""
    stems = sorted({path.stem for path in folder.glob("[0-9]*-*T*") if path.suffix in _SUFFIXES}, key=_number)
    files = [[path for suffix in _SUFFIXES if (path := folder / f"{stem}{suffix}").exists()] for stem in stems]
    total = sum(path.stat().st_size for group in files for path in group)
    for group in files:
        if total > allowed_bytes or group[0].suffix != ".cfg":
            for path in group:
                total -= path.stat().st_size
                path.unlink()


def names(folder: Path) -> list[str]:
    """The records in a folder, oldest first."""
    return sorted((path.stem for path in folder.glob("[0-9]*-*T*.cfg")), key=_number)


def _number(stem: str) -> int:
    head = stem.partition("-")[0]
    return int(head) if head.isdecimal() else 0

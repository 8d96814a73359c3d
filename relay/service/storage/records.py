"""The folder of fault records."""

import math
from collections import OrderedDict
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from streams.block import STATUS, Record
from streams.formats.files import write
from streams.formats.storage import replacing

FOLDER = "records"

_SUFFIXES = (".cfg", ".dat", ".toml")


class Saved(NamedTuple):
    stem: str
    size: int
    changed_ns: int
    """The folder's time of change afterwards."""


class Shelf:
    """What the folder holds, kept as a running total, so that a save costs the same however many records there are.
    The folder is read again only if something else has changed it."""

    def __init__(self, folder: Path, quota_bytes: int) -> None:
        self._folder, self._quota_bytes = folder, quota_bytes
        self._sizes: OrderedDict[str, int] = OrderedDict()
        """Each record's bytes, oldest first."""
        self._total = 0
        self._changed_ns: int | None = None

    def place(self, record: Record, settings: str) -> Callable[[], Saved]:
        """Return the call that deletes the oldest records to keep to the quota, and writes this one. The records are
        numbered, because a source's clock need not rise from one stream to the next."""
        self._folder.mkdir(parents=True, exist_ok=True)
        if self._changed_ns != self._folder.stat().st_mtime_ns:
            self._read()
        self._changed_ns = None
        number = _number(next(reversed(self._sizes), "")) + 1
        moment = datetime.fromtimestamp(record.start_ns / 1e9 + record.trigger_s, UTC)
        oldest = []
        while self._sizes and self._total + _size_bytes(record) > self._quota_bytes:
            stem, size = self._sizes.popitem(last=False)
            self._total -= size
            oldest.append(stem)
        path = self._folder / f"{number:06d}-{moment:%Y%m%dT%H%M%S}.cfg"
        return partial(_save, path, oldest, record, settings, self._folder.stat().st_mtime_ns)

    def note(self, saved: Saved) -> None:
        self._sizes[saved.stem], self._changed_ns = saved.size, saved.changed_ns
        self._total += saved.size

    def _read(self) -> None:
        """This also deletes what a killed relay has left unfinished."""
        for leftover in self._folder.glob(".*.part"):
            leftover.unlink(missing_ok=True)
        stems = {path.stem for path in self._folder.glob("[0-9]*-*T*") if path.suffix in _SUFFIXES}
        self._sizes = OrderedDict((stem, _stored_bytes(self._folder, stem)) for stem in names(self._folder))
        self._total = sum(self._sizes.values())
        _delete(self._folder, stems - self._sizes.keys())


def _save(path: Path, oldest: list[str], record: Record, settings: str, placed_ns: int) -> Saved:
    """A helper may be stopped just after it has done this, and the work is then repeated. That replaces the record."""
    is_repeated = path.parent.stat().st_mtime_ns != placed_ns or path.with_suffix(".toml").exists()
    for leftover in path.parent.glob(".*.part") if is_repeated else ():
        leftover.unlink(missing_ok=True)
    _delete(path.parent, [*oldest, path.stem])
    with replacing(path.with_suffix(".toml")) as file:
        file.write(settings.encode())
    write(record, path)
    return Saved(path.stem, _stored_bytes(path.parent, path.stem), path.parent.stat().st_mtime_ns)


def _delete(folder: Path, stems: Iterable[str]) -> None:
    for stem in stems:
        for suffix in _SUFFIXES:
            (folder / f"{stem}{suffix}").unlink(missing_ok=True)


def _stored_bytes(folder: Path, stem: str) -> int:
    paths = (folder / f"{stem}{suffix}" for suffix in _SUFFIXES)
    return sum(path.stat().st_size for path in paths if path.exists())


def _size_bytes(record: Record) -> int:
    """A row has its number and its time, four bytes for each analogue channel, and two for every 16 statuses."""
    statuses = record.units.count(STATUS)
    return record.samples * (8 + 4 * (len(record.channels) - statuses) + 2 * math.ceil(statuses / 16))


def names(folder: Path) -> list[str]:
    """The records in a folder, oldest first."""
    return sorted((path.stem for path in folder.glob("[0-9]*-*T*.cfg")), key=_number)


def _number(stem: str) -> int:
    head = stem.partition("-")[0]
    return int(head) if head.isdecimal() else 0

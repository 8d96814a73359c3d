"""Finding the records in a folder."""

import os
from collections.abc import Iterator
from pathlib import Path

from streams.errors import InputError, warn
from streams.formats import archive
from streams.formats.text import is_special

MAXIMUM_RECORDS = 100_000

_SUFFIXES = (".cfg", ".cff", ".cev", ".inf", ".pl4", ".pcap", ".pcapng", ".csv", *archive.SUFFIXES)


def records_in(folder: Path) -> list[Path]:
    """The record files in a folder and in those within it, by name. A record of several files is listed once."""
    found = []
    for path in _candidates(folder):
        found.append(path)
        if len(found) > MAXIMUM_RECORDS:
            raise InputError(f"{folder}: holds more than {MAXIMUM_RECORDS:,} records; choose a folder within it")
    return sorted(found)


def _candidates(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder, onerror=lambda error: warn(f"{error.filename}: {error.strerror}")):
        folders[:] = [name for name in folders if not name.startswith(".")]
        paths = [Path(parent, name) for name in names if not name.startswith(".")]
        with_header = {path.stem.casefold() for path in paths if path.suffix.lower() == ".cfg"}
        for path in paths:
            # A .dat that has lost its .cfg is listed, so that the loss is reported.
            is_orphan = path.suffix.lower() == ".dat" and path.stem.casefold() not in with_header
            if not (is_orphan or path.suffix.lower() in _SUFFIXES):
                continue
            if is_special(path):
                warn(f"{path}: is a pipe or a device, and is left out")
            else:
                yield path

"""PSCAD's output: an .inf that lists the channels, and NAME_01.out, NAME_02.out, … with ten channels each."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streams.block import Floats, Record
from streams.errors import InputError, warn
from streams.formats import numbers, table, text
from streams.formats.channels import check_count
from streams.formats.storage import Rows

_PER_FILE = 10


def index_of(path: Path) -> Path:
    """The .inf that one of the .out files belongs to."""
    return text.companion(path.with_stem(re.sub(r"(?<=.)_\d+$", "", path.stem)), ".inf")


def read(path: Path, encoding: str | None = None) -> Record:
    entries = []
    for line in text.read_text(path, 8 << 20, encoding).split("\n"):
        if re.match(r"\s*PGB\(\d+\)", line, re.I):
            keys = {key.lower(): value for key, value in re.findall(r'\b(\w{1,20})\s*=\s*"([^"]*)"', line)}
            entries.append((keys.get("desc", ""), keys.get("units", "")))
    if not entries:
        raise InputError(f"{path}: no PGB lines, so not PSCAD's list of channels; for COMTRADE, give the .cfg")
    check_count(len(entries), path)
    parts, channels, missing = [], [], []
    for number, at in enumerate(range(0, len(entries), _PER_FILE), 1):
        wanted = path.with_stem(f"{path.stem}_{number:02d}")
        try:
            found = text.companion(wanted, ".out")
        except InputError:
            missing.append(f"{wanted.stem}.out")
            continue
        channels += entries[at : at + _PER_FILE]
        parts.append(_read_part(found, len(entries[at : at + _PER_FILE])))
    if not parts:
        raise InputError(f"{path}: its companion {missing[0]} is missing; put the two in one folder")
    if missing:
        warn(
            f"{path}: {len(missing)} of its .out files are missing, from {missing[0]} on; their channels were left out"
        )
    names, units = zip(*channels, strict=True)
    return table.collect(_side_by_side(parts, path), names, units, path)


def _read_part(path: Path, channels: int) -> Rows:
    dialect = numbers.Dialect(None)
    batches = text.line_batches(path)
    lines = next(batches, [""])
    # The first line holds the run's description, if there is one.
    cells = dialect.split(lines[0])
    skip = int(len(cells) != channels + 1 or None in map(dialect.number, cells))
    rows = Rows((np.float64, (channels + 1,)))
    for chunk in numbers.parse(itertools.chain([lines[skip:]], batches), dialect, channels + 1, path, 1 + skip):
        rows.append(chunk)
    return rows


def _side_by_side(parts: list[Rows], path: Path) -> Iterator[Floats]:
    count = min(part.count for part in parts)
    if count != max(part.count for part in parts):
        warn(f"{path}: its .out files differ in length; read the {count} samples that all hold")
    step = 100_000 // len(parts)
    for start in range(0, count, step):
        first, *others = (part(start, min(start + step, count)) for part in parts)
        if any(not np.array_equal(other[:, 0], first[:, 0]) for other in others):
            raise InputError(f"{path}: the times in its .out files differ; they must come from one run")
        yield np.column_stack([first, *(other[:, 1:] for other in others)])

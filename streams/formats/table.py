"""CSV and other tables of text: a column of time, and a column per channel."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from streams.block import STATUS, Floats, Record
from streams.errors import InputError, warn
from streams.formats import numbers
from streams.formats.channels import check_count, distinct, primary_unit
from streams.formats.clock_times import Clock
from streams.formats.storage import Rows, replacing
from streams.formats.table_head import FORMULA, HEAD_LINES, TIME_NAME, find_data, heading, seconds, split_unit
from streams.formats.text import line_batches
from streams.formats.timing import timing

_COUNTER_NAME = re.compile(r"|#|n|no\.?|nr\.?|№|index|row|sample|unnamed: 0", re.I)


def read(path: Path, encoding: str | None = None) -> Record:
    batches = line_batches(path, encoding)
    lines = next(batches, [])
    clock = Clock(lines[:HEAD_LINES])
    if not clock.runs or _has_seconds(lines, path):
        return _read(lines, batches, path)
    record = _read(clock.rewrite(lines), map(clock.rewrite, batches), path, lines)
    if not abs(clock.start_ns) < 2**62:
        raise InputError(f"{path}: the first time is more than 146 years from 1970")
    return replace(record, start_ns=record.start_ns + clock.start_ns, utc=clock.utc)


def _has_seconds(lines: list[str], path: Path) -> bool:
    """Whether a column of numbers is named as the time."""
    try:
        dialect, first = find_data(lines, path)
        names, _ = heading(lines[:first], dialect, lines[first], path)
    except InputError:
        return False
    return any(TIME_NAME.fullmatch(name) or seconds(name) for k, name in enumerate(names) if k not in dialect.words)


def _read(lines: list[str], batches: Iterator[list[str]], path: Path, clocked: list[str] | None = None) -> Record:
    """`clocked` has the first lines as they were, if their clock times have been rewritten as nanoseconds."""
    dialect, first = find_data(lines, path)
    if dialect.grouped:
        warn(f"{path}: a number such as 1,200 is read as 1200, since others have a decimal point")
    width = len(dialect.split(lines[first]))
    names, units = heading(lines[:first], dialect, lines[first], path)
    width = min(width, len(names))
    numeric = [k for k in range(width) if k not in dialect.words]
    if clocked:
        cells = zip(dialect.split(lines[first]), dialect.split(clocked[first]), strict=False)
        time, unit_s = next((k for k, (ours, theirs) in enumerate(cells) if ours != theirs and k < width), 0), 1e-9
    else:
        time, unit_s = _time_column(names, units, dialect.words, numeric[0], path)
    if left_out := [repr(name) for k, name in enumerate(names) if k in dialect.words]:
        warn(f"{path}: left out the text of {', '.join(left_out)}")
    kept = [k for k in numeric if k > time or (k < time and not _COUNTER_NAME.fullmatch(names[k]))]
    chunks = numbers.parse(itertools.chain([lines[first:]], batches), dialect, width, path, first + 1)
    return collect(
        (chunk[:, [time, *kept]] for chunk in chunks),
        [names[k] for k in kept],
        [units[k] for k in kept],
        path,
        unit_s,
    )


def _time_column(
    names: list[str], units: list[str], words: frozenset[int], first: int, path: Path
) -> tuple[int, float]:
    """Which column is the time, and its unit in seconds."""
    timed = [k for k, name in enumerate(names) if TIME_NAME.fullmatch(name)]
    if timed and words.issuperset(timed):
        raise InputError(f"{path}: {names[timed[0]]!r} holds text, or a clock that stands; give the time in seconds")
    time = next((k for k in timed if k not in words), first)
    named = TIME_NAME.fullmatch(names[time])
    if not named and seconds(names[time]) is None and seconds(units[time]) is None:
        warn(f"{path}: no column is named time, so the first, {names[time]!r}, is taken as time in seconds")
    unit = units[time] or (named and named[1]) or (names[time] if seconds(names[time]) else "s")
    if (unit_s := seconds(unit)) is None:
        raise InputError(f"{path}: unknown unit of time {unit!r}; use s, ms, us or ns")
    return time, unit_s


def collect(
    chunks: Iterable[Floats], names: Sequence[str], units: Sequence[str], path: Path, unit_s: float = 1.0
) -> Record:
    """A record from rows whose first column is time."""
    check_count(len(names), path)
    bases, factors = zip(*map(primary_unit, units), strict=True)
    times, values = Rows(np.float64), Rows((np.float32, (len(names),)))
    for chunk in map(partial(_timed, path=path), chunks):
        times.append(chunk[:, 0])
        with np.errstate(all="ignore"):
            values.append(chunk[:, 1:] * factors)
    if not values.count:
        raise InputError(f"{path}: holds no samples")
    rate_hz, stamps = timing(times, unit_s, path)
    start_ns = float(times(0, 1)[0]) * unit_s * 1e9
    if not abs(start_ns) < 2**63:
        raise InputError(f"{path}: the first time is more than 292 years from 1970; check its unit")
    return Record(distinct(names), bases, rate_hz, round(start_ns), values.count, values, stamps, utc=False)


def _timed(rows: Floats, path: Path) -> Floats:
    """A few rows without a time get one between their neighbours', or at either end are left out."""
    known = np.flatnonzero(~np.isnan(rows[:, 0]))
    if not 0 < len(rows) - len(known) <= max(len(rows) // 10, len(known) > 1):
        return rows
    warn(f"{path}: some rows have no time, and are timed by the rows around them, or at either end left out")
    rows[:, 0] = np.interp(np.arange(len(rows)), known, rows[known, 0])
    return rows[known[0] : known[-1] + 1]


def as_text(cell: str) -> str:
    """A cell of one line that a spreadsheet won't take for a formula, even if it splits cells at semicolons."""
    cell = re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]", " ", cell).strip()
    return re.sub(r";(?=\s*[=+\-@])", ";'", f"'{cell}" if FORMULA.match(cell) else cell)


def write(record: Record, path: Path) -> None:
    """Nine digits give back each float32 exactly."""
    record = record if record.stamps else record.even()
    heads = []
    for name, unit in zip(record.channels, record.units, strict=True):
        name, unit = as_text(name), re.sub(r"[\[\]]", "", as_text(unit).lstrip("'"))
        heads.append(f"{name} [{unit}]" if unit or split_unit(name)[1] or not name else name)
    header = io.StringIO()
    # Quoted, a name stays one cell in spreadsheets that split at semicolons too.
    csv.writer(
        header, lineterminator="\n", quoting=csv.QUOTE_ALL if ";" in "".join(heads) else csv.QUOTE_MINIMAL
    ).writerow(["time [s]", *heads])
    line = ",".join(["%.15g", *("%.0f" if unit == STATUS else "%.9g" for unit in record.units)]) + "\n"
    with replacing(path) as file:
        file.write(header.getvalue().encode("utf-8" if header.getvalue().isascii() else "utf-8-sig"))
        for start, stop in record.spans():
            rows = np.column_stack([record.times(start, stop), record.rows(start, stop)])
            file.write(((line * len(rows)) % tuple(rows.ravel().tolist())).encode())

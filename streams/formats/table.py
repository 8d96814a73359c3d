"""CSV and other tables of text: a column of time, and a column per channel."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from streams.block import STATUS, Floats, Record
from streams.errors import InputError, warn
from streams.formats import numbers
from streams.formats.channels import check_count, distinct, primary_unit
from streams.formats.numbers import Dialect
from streams.formats.storage import Rows, replacing
from streams.formats.text import line_batches
from streams.formats.timing import timing

_HEAD_LINES = 200
_TIME_NAME = re.compile(
    r"(?:\d+\W*)?(?:t|time|times|time ?stamp|zeit|temps|tempo|tiempo|время|时间|시간)(?:[ _/,]+(\S+))?", re.I
)
_COUNTER_NAME = re.compile(r"|#|n|no\.?|nr\.?|№|index|row|sample|unnamed: 0", re.I)
_TIME_UNITS = {
    1.0: "s|secs?|seconds?|с|сек",
    1e-3: "ms|msec|milliseconds?|мс",
    1e-6: "[uµμ]s|[uµμ]sec|microseconds?|мкс",
    1e-9: "ns|nsec|nanoseconds?|нс",
}
_FORMULA = re.compile(r"'*[=+\-@]")


def read(path: Path, encoding: str | None = None) -> Record:
    batches = line_batches(path, encoding)
    lines = next(batches, [])
    dialect, first = _find_data(lines, path)
    width = len(dialect.split(lines[first]))
    names, units = _heading(lines[:first], dialect, lines[first], path)
    width = min(width, len(names))
    time = next((k for k, name in enumerate(names) if _TIME_NAME.fullmatch(name)), 0)
    if not _TIME_NAME.fullmatch(names[time]) and _seconds(names[0]) is None and _seconds(units[0]) is None:
        warn(f"{path}: no column is named time, so the first, {names[0]!r}, is taken as time in seconds")
    named = _TIME_NAME.fullmatch(names[time])
    unit = units[time] or (named and named[1]) or (names[time] if _seconds(names[time]) else "s")
    unit_s = _seconds(unit)
    if unit_s is None:
        raise InputError(f"{path}: unknown unit of time {unit!r}; use s, ms, us or ns")
    kept = [k for k in range(width) if k > time or (k < time and not _COUNTER_NAME.fullmatch(names[k]))]
    chunks = numbers.parse(itertools.chain([lines[first:]], batches), dialect, width, path, first + 1)
    return collect(
        (chunk[:, [time, *kept]] for chunk in chunks),
        [names[k] for k in kept],
        [units[k] for k in kept],
        path,
        unit_s,
    )


def collect(
    chunks: Iterable[Floats], names: Sequence[str], units: Sequence[str], path: Path, unit_s: float = 1.0
) -> Record:
    """A record from rows whose first column is time."""
    check_count(len(names), path)
    bases, factors = zip(*map(primary_unit, units), strict=True)
    times, values = Rows(np.float64), Rows((np.float32, (len(names),)))
    for chunk in chunks:
        times.append(chunk[:, 0])
        with np.errstate(all="ignore"):
            values.append(chunk[:, 1:] * factors)
    if not values.count:
        raise InputError(f"{path}: holds no samples")
    rate_hz, stamps = timing(times, unit_s, path)
    start_ns = float(times(0, 1)[0]) * unit_s * 1e9
    if not abs(start_ns) < 2**63:
        raise InputError(f"{path}: the first time is more than 292 years from 1970; check its unit")
    return Record(distinct(names), bases, rate_hz, round(start_ns), values.count, values, stamps)


def _find_data(lines: list[str], path: Path) -> tuple[Dialect, int]:
    """The dialect, and the first line that is all numbers in it."""
    for first, line in enumerate(lines[:_HEAD_LINES]):
        following = "\n".join(lines[first : first + 1000])
        for delimiter in (";", "\t", "|", ",", None):
            commas = bool(re.search(r'"[^",]*\d,\d+(?:[eE][+-]?\d+)?"' if delimiter == "," else r"\d,\d", following))
            for decimal_comma in (True, False) if commas else (False,):
                dialect = Dialect(delimiter, decimal_comma)
                values = [dialect.number(cell) for cell in dialect.split(line)]
                if None not in values and np.count_nonzero(~np.isnan(np.array(values, float))) >= 2:
                    later = (cell for text in lines[first : first + 20] for cell in dialect.split(text))
                    if not decimal_comma or all("." not in cell or dialect.number(cell) is not None for cell in later):
                        return dialect, first
    raise InputError(
        f"{path}: no row of numbers in its first {_HEAD_LINES} lines; a table needs a time column and a channel"
    )


def _heading(above: list[str], dialect: Dialect, data: str, path: Path) -> tuple[list[str], list[str]]:
    """Names and units, from the one or two rows above the numbers."""
    cells = dialect.split(data)
    filled = max(k for k, cell in enumerate(cells) if cell) + 1
    rows = []
    for line in above:
        line = line.lstrip("#%") if not line.startswith(f"#{dialect.delimiter}") else line
        # Between columns of white space, a unit in brackets stays with the name before it.
        glued = line if dialect.delimiter else re.sub(r"(?<=[^\s)\]]) (?=[(\[])", "\x01", line)
        row = [cell.replace("\x01", " ") for cell in dialect.split(glued)]
        if dialect.delimiter is None and len(row) != len(cells):
            row = re.split(r"\s{2,}", line.strip())
        if any(row) and not re.fullmatch(r"[-=_+\s|]+", line):
            rows.append(row)
    if not rows:
        return ["time", *[""] * (filled - 1)], [""] * filled
    unit_row: list[str] = []
    if len(rows) > 1 and _is_unit_row(rows[-1], rows[-2]):
        unit_row = [cell.strip("()[] ") for cell in rows.pop()]
    heads = rows[-1]
    while len(heads) > filled and not heads[-1]:
        heads.pop()
    if not filled <= len(heads) <= len(cells) or any(
        dialect.number(head) is not None and "." in head for head in heads
    ):
        raise InputError(
            f"{path}: line {len(above) + 1} has {len(cells)} numbers, but no header of as many names is above it"
        )
    names, units = [], []
    for head, unit in zip(heads, itertools.chain(unit_row, itertools.repeat("")), strict=False):
        head = head[1:] if head.startswith("'") and _FORMULA.match(head) else head
        name, unit = (head, unit) if unit else _split_unit(head)
        names.append(name)
        units.append(unit)
    return names, units


def _is_unit_row(row: list[str], above: list[str]) -> bool:
    cells = [cell.strip("()[] ") for cell in row]
    timed = any(_TIME_NAME.fullmatch(_split_unit(cell)[0]) for cell in above) and sum(map(bool, above)) > 1
    return len(row) <= len(above) + 1 and (
        any(map(_seconds, cells[:2])) or (timed and not any(map(_TIME_NAME.fullmatch, cells)))
    )


def _split_unit(head: str) -> tuple[str, str]:
    """Square brackets always hold a unit. Round ones, a comma or a slash may as well belong to the name, as in v(a)."""
    if match := re.fullmatch(r"(.*\S)\s*\[([^\[\]]*)\]", head, re.S):
        return match[1], match[2].strip()
    if match := re.fullmatch(r"(.*[^\s,/])(?:\s*\(([^()]+)\)|\s*[,/]\s*(\S+))", head, re.S):
        name, unit = match[1], (match[2] or match[3]).strip()
        base, factor = primary_unit(unit)
        spaced = head[len(name)] in " ,"
        if _TIME_NAME.fullmatch(name) or factor != 1 or (base in ("V", "A") and (spaced or len(name) > 1)):
            return name, unit
    return head, ""


def _seconds(unit: str) -> float | None:
    return next((factor for factor, names in _TIME_UNITS.items() if re.fullmatch(names, unit, re.I)), None)


def as_text(cell: str) -> str:
    """A cell of one line that a spreadsheet won't take for a formula, even if it splits cells at semicolons."""
    cell = re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]", " ", cell).strip()
    return re.sub(r";(?=\s*[=+\-@])", ";'", f"'{cell}" if _FORMULA.match(cell) else cell)


def write(record: Record, path: Path) -> None:
    """Nine digits give back each float32 exactly."""
    record = record if record.stamps else record.even()
    heads = []
    for name, unit in zip(record.channels, record.units, strict=True):
        name, unit = as_text(name), re.sub(r"[\[\]]", "", as_text(unit).lstrip("'"))
        heads.append(f"{name} [{unit}]" if unit or _split_unit(name)[1] or not name else name)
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

"""The top of a table: how its cells are parted, where its numbers begin, and its names and units."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from streams.errors import InputError
from streams.formats.channels import primary_unit
from streams.formats.numbers import Dialect

HEAD_LINES = 200
TIME_NAME = re.compile(
    r"(?:\d+\W*)?(?:t|time|times|time ?stamp|zeit|temps|tempo|tiempo|время|时间|시간)(?:[ _/,]+(\S+))?", re.I
)
_TIME_UNITS = {
    1.0: "s|secs?|seconds?|с|сек",
    1e-3: "ms|msec|milliseconds?|мс",
    1e-6: "[uµμ]s|[uµμ]sec|microseconds?|мкс",
    1e-9: "ns|nsec|nanoseconds?|нс",
}
_WORDS = re.compile(r"^[^\W\d]|\d[-:/]\d+[-:/]\d")
FORMULA = re.compile(r"'*[=+\-@]")


def find_data(lines: list[str], path: Path) -> tuple[Dialect, int]:
    """The dialect, and the first line that is numbers in it."""
    for first, line in enumerate(lines[:HEAD_LINES]):
        following = "\n".join(lines[first : first + 1000])
        for delimiter in (";", "\t", "|", ",", None):
            commas = bool(re.search(r'"[^",]*\d(,\d+)+([eE][+-]?\d+)?"' if delimiter == "," else r"\d,\d", following))
            for decimal_comma in (True, False) if commas else (False,):
                grouped = commas and not decimal_comma and delimiter == "," and bool(re.search(r"\d\.\d", following))
                dialect = Dialect(delimiter, decimal_comma, grouped)
                values = [dialect.number(cell) for cell in dialect.split(line)]
                if sum(value is not None and not np.isnan(value) for value in values) < 2:
                    continue
                words = frozenset(column for column, value in enumerate(values) if value is None)
                later = [cells for text in lines[first : first + 20] if any(cells := dialect.split(text))]
                if words and not _are_words(words, later, dialect):
                    continue
                others = (cell for row in later for column, cell in enumerate(row) if column not in words)
                if not decimal_comma or all("." not in cell or dialect.number(cell) is not None for cell in others):
                    while first and _is_incomplete(lines[first - 1], len(values), dialect):
                        first -= 1
                    return replace(dialect, words=words), first
    sample = next((f", such as {line[:60]!r}" for line in lines[1:HEAD_LINES] if re.search(r"\d", line)), "")
    raise InputError(
        f"{path}: no row of numbers in its first {HEAD_LINES} lines{sample}; a table needs a time column and a channel"
    )


def _is_incomplete(line: str, width: int, dialect: Dialect) -> bool:
    """Whether it is a row of samples that lacks some."""
    values = [dialect.number(cell) for cell in dialect.split(line)]
    return len(values) == width and None not in values and not np.isnan(np.array(values, float)).all()


def _are_words(columns: frozenset[int], rows: list[list[str]], dialect: Dialect) -> bool:
    """Whether these columns hold only remarks or dates, and the others only numbers."""
    return len(rows) > 1 and all(
        len(row) == len(rows[0])
        and all(
            not cell or (dialect.number(cell) is None and _WORDS.search(cell))
            if column in columns
            else dialect.number(cell) is not None
            for column, cell in enumerate(row)
        )
        for row in rows
    )


def heading(above: list[str], dialect: Dialect, data: str, path: Path) -> tuple[list[str], list[str]]:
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
    spoiled = [cell for cell in rows[-1] if dialect.number(cell) is None]
    numbers = sum(bool(re.search(r"\d", cell)) for cell in rows[-1] if cell not in spoiled)
    if len(rows) > 1 and 0 < len(spoiled) <= numbers and not TIME_NAME.fullmatch(split_unit(rows[-1][0])[0]):
        raise InputError(f"{path}: before line {len(above) + 1}: {spoiled[0][:40]!r} is not a number")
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
        head = head[1:] if head.startswith("'") and FORMULA.match(head) else head
        name, own = split_unit(head)
        if (
            own
            and unit not in ("", "-")
            and (seconds(own) or primary_unit(own)) != (seconds(unit) or primary_unit(unit))
        ):
            raise InputError(f"{path}: {head!r} has another unit, {unit!r}, in the row below; remove one")
        names.append(name)
        units.append(own or unit)
    return names, units


def _is_unit_row(row: list[str], above: list[str]) -> bool:
    cells = [cell.strip("()[] ") for cell in row]
    timed = any(TIME_NAME.fullmatch(split_unit(cell)[0]) for cell in above) and sum(map(bool, above)) > 1
    return len(row) <= len(above) + 1 and (
        any(map(seconds, cells[:2])) or (timed and not any(map(TIME_NAME.fullmatch, cells)))
    )


def split_unit(head: str) -> tuple[str, str]:
    """Square brackets always hold a unit. Round ones, a comma or a slash may as well belong to the name, as in v(a)."""
    if match := re.fullmatch(r"(.*\S)\s*\[([^\[\]]*)\]", head, re.S):
        return match[1], match[2].strip()
    if match := re.fullmatch(r"(.*[^\s,/])(?:\s*\(([^()]+)\)|\s*[,/]\s*(\S+))", head, re.S):
        name, unit = match[1], (match[2] or match[3]).strip()
        base, factor = primary_unit(unit)
        spaced = head[len(name)] in " ,"
        if TIME_NAME.fullmatch(name) or factor != 1 or (base in ("V", "A") and (spaced or len(name) > 1)):
            return name, unit
    # As in IA_kA, which keeps its name. But in "Bus 230 kV" it is the rating, and MV may be medium voltage.
    if match := re.fullmatch(r"(?!.*(?:\d\d|[ _]\d)[ _]+\w\w$).*[^ _][ _]+([kKк][VAvaВА]|m[VA])", head, re.S):
        return head, match[1]
    return head, ""


def seconds(unit: str) -> float | None:
    return next((factor for factor, names in _TIME_UNITS.items() if re.fullmatch(names, unit, re.I)), None)

"""Lines of numbers, parsed a batch at a time."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streams.block import Floats
from streams.errors import InputError, warn

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_TRUTH = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.ASCII)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])d(?=[+-]?\d)|(?<=\d)(?=[+-]\d{3}$)")


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None = ","
    """None stands for runs of white space."""
    decimal_comma: bool = False
    grouped: bool = False
    """Whether a comma surely parts thousands."""
    words: frozenset[int] = frozenset()
    """Columns that hold text, and are read as missing."""

    def split(self, line: str) -> list[str]:
        if self.delimiter is None:
            return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
        try:
            return [
                cell.strip() for cell in next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True), [])
            ]
        except csv.Error:
            return [line]

    def number(self, cell: str) -> float | None:
        """A cell's value: NaN if it is marked as missing, None if it is no number."""
        cell = cell.strip().lower().replace("−", "-")
        if cell in _MISSING or cell in _TRUTH:
            return _TRUTH.get(cell, np.nan)
        grouping, point = (".", ",") if self.decimal_comma else (",", ".")
        # Digits in groups of three are safe to join only where the separator can't be a decimal point.
        if re.fullmatch(
            rf"[+-]?\d{{1,3}}(([ '’\xa0\u202f]\d{{3}})+([{point}]\d*)?|([{grouping}]\d{{3}})+[{point}]\d*)", cell
        ):
            cell = re.sub(rf"[ '’\xa0\u202f{grouping}]", "", cell)
        if self.grouped and re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", cell):
            cell = cell.replace(",", "")
        if grouping in cell:
            return None
        cell = _FORTRAN_EXPONENT.sub("e", cell.replace(",", "."))
        return float(cell) if _NUMBER.fullmatch(cell) else None


def parse(batches: Iterable[list[str]], dialect: Dialect, width: int, path: Path, line: int = 1) -> Iterator[Floats]:
    """Arrays of `width` columns. Empty rows are skipped. Only the last line may be broken, as by a writer cut off."""
    broken = None
    for lines in batches:
        rows = None if broken else _parse_clean(lines, dialect, width)
        if rows is None:
            parsed = []
            for number, text in enumerate(lines, line):
                cells = dialect.split(text)
                if not any(cells):
                    continue
                if broken:
                    raise InputError(broken)
                try:
                    parsed.append(_parse_row(cells, dialect, width))
                except InputError as error:
                    broken = f"{path}: line {number}: {error}"
            rows = np.array(parsed).reshape(-1, width)
        line += len(lines)
        if len(rows):
            yield rows
    if broken:
        warn(f"{broken}; this last line was left out")


def _parse_clean(lines: list[str], dialect: Dialect, width: int) -> Floats | None:
    if dialect.words:
        return None
    if dialect.decimal_comma:
        if any("." in line for line in lines):
            return None
        lines = [line.replace(",", ".") for line in lines]
    if not any(map(str.strip, lines)):
        return None
    if dialect.delimiter and lines[0].count(dialect.delimiter) == width:
        lines = [line.rstrip().removesuffix(dialect.delimiter) for line in lines]
    if dialect.delimiter == "," and ",," in lines[0]:
        lines = [line.replace(",,", ",nan,").replace(",,", ",nan,") if line.strip(", ") else " " for line in lines]
    try:
        rows = np.loadtxt(lines, delimiter=dialect.delimiter, comments=None, quotechar='"', ndmin=2)
    except (ValueError, UserWarning):
        return None
    return rows if rows.shape[1] == width else None


def _parse_row(cells: list[str], dialect: Dialect, width: int) -> list[float]:
    if len(cells) < width or any(cells[width:]):
        raise InputError(f"{len(cells)} fields where {width} are expected")
    row = []
    for column, cell in enumerate(cells[:width]):
        if (value := np.nan if column in dialect.words else dialect.number(cell)) is None:
            raise InputError(
                f"{cell[:40]!r} is not a number with a decimal {'comma' if dialect.decimal_comma else 'point'}"
            )
        row.append(value)
    return row

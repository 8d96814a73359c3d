"""Rows of results, for the terminal and for spreadsheets."""

import csv
from collections.abc import Iterable, Sequence
from typing import IO

from relay.views.words import printable
from streams.formats.table import as_text


def cell(value: object) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else printable(value)


def joined(value: object) -> object:
    """A list of names as one cell."""
    return ", ".join(value) if isinstance(value, list) and all(isinstance(each, str) for each in value) else value


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def cells(table: Iterable[Iterable[object]]) -> list[list[str]]:
    return [list(map(cell, row)) for row in table]


def aligned(row: Iterable[object], widths: Iterable[int]) -> str:
    return "  ".join(cell(value).ljust(width) for value, width in zip(row, widths, strict=True)).rstrip()


def text(rows: Sequence[Sequence[object]]) -> str:
    widths = [max(len(cell(value)) for value in column) for column in zip(*rows, strict=True)]
    return "\n".join(aligned(row, widths) for row in rows)


def write_csv(file: IO[str], rows: Iterable[Iterable[object]]) -> None:
    csv.writer(file).writerows([as_text(value) if isinstance(value, str) else value for value in row] for row in rows)
    file.flush()

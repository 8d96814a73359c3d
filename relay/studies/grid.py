"""The points of a sweep."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from streams.config import parse_value
from streams.errors import InputError

MAX_POINTS = 10_000_000
"""A larger grid is refused, because it most likely comes from a mistyped step."""
MAX_VALUES = 1_000_000
"""The most values that ranges may give one key. They are all held in memory."""

Point = dict[str, Any]


@dataclass(frozen=True)
class Grid:
    """Every combination of the values in `axes`, which maps dotted keys to values. The last key changes fastest."""

    axes: dict[str, list[Any]]

    @classmethod
    def parse(cls, varied: Iterable[tuple[str, str]]) -> "Grid":
        axes: dict[str, list[Any]] = {}
        for key, text in varied:
            if key in axes:
                raise InputError(f"--vary: {key} is given twice; put all its values in one list, with commas between")
            axes[key] = _values(key, text)
        return cls.of(axes)

    @classmethod
    def of(cls, varied: Mapping[str, Iterable[Any]]) -> "Grid":
        axes = {}
        for key, given in varied.items():
            values = itertools.islice([given] if isinstance(given, str) else given, MAX_POINTS + 1)
            axes[key] = [each.item() if isinstance(each, np.generic) else each for each in values]
        if not 0 < math.prod(map(len, axes.values())) <= MAX_POINTS:
            raise InputError(
                f"--vary: a grid has at least one point, and is limited to {MAX_POINTS:,}; take other steps"
            )
        return cls(axes)

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def __iter__(self) -> Iterator[Point]:
        return (dict(zip(self.axes, values, strict=True)) for values in itertools.product(*self.axes.values()))


def _values(key: str, text: str) -> list[Any]:
    """Parse a list of values separated by commas. Any of them may be a range, FIRST:LAST:STEP."""
    # TOML would take a range such as 10:50:10 for a time of day.
    values = None if ":" in text and '"' not in text else parse_value(f"[{text}]")
    if not isinstance(values, list):
        values = []
        for item in map(str.strip, text.split(",")):
            values += _range(key, item, MAX_VALUES - len(values)) if ":" in item else [parse_value(item)]
    if not values or not all(type(each) in (int, str, bool, list) or _is_finite(each) for each in values):
        raise InputError(f"--vary {key}={text}: give values such as 0,10,50 or 5:95:10")
    return values


def _is_finite(value: object) -> bool:
    return isinstance(value, float) and math.isfinite(value)


def _range(key: str, text: str, max_count: int) -> list[Any]:
    """Expand FIRST:LAST:STEP. Decimal arithmetic keeps a step such as 0.1 exact."""
    try:
        first, last, step = map(Decimal, text.split(":"))
        count = math.floor(float((last - first) / step)) + 1
    except (ValueError, InvalidOperation, ArithmeticError):
        count = 0
    if not 0 < count <= max_count:
        raise InputError(f"--vary {key}={text}: write FIRST:LAST:STEP, with from 1 to {MAX_VALUES:,} values")
    kind = int if first == int(first) and step == int(step) else float
    return [kind(first + k * step) for k in range(count)]

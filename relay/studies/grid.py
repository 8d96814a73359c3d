"""The points of a sweep."""

import itertools
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal, InvalidOperation
from typing import Any

from relay.studies.draws import NOISE_SEED, Draw, Interval, drawn
from streams.config import parse_value, plain
from streams.errors import InputError

MAX_POINTS = 10_000_000
"""A larger grid is refused, because it most likely comes from a mistyped step."""
MAX_VALUES = 1_000_000
"""The most values that ranges may give one key. They are all held in memory."""
USUAL_FAULTS = 100
FAULT, SETTINGS = "draw", "settings"
"""The keys of a point that hold the number of its random fault, and the name of its settings if there are several."""

Point = dict[str, Any]


@dataclass(frozen=True)
class Grid:
    """Every combination of the values in `axes`, which maps dotted keys to values. The last key changes fastest.

    With `draws`, those combinations are repeated for each of so many random `faults`.
    """

    axes: dict[str, list[Any]]
    draws: dict[str, Draw] = field(default_factory=dict)
    faults: int = 1
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 < self.faults * math.prod(map(len, self.axes.values())) <= MAX_POINTS:
            raise InputError(f"a sweep has at least one point, and is limited to {MAX_POINTS:,}; take other steps")
        if self.seed < 0:
            raise InputError(f"--seed {self.seed}: a seed is 0 or more")

    @classmethod
    def parse(
        cls,
        varied: Iterable[tuple[str, str]],
        draws: Iterable[tuple[str, str]] = (),
        faults: int | None = None,
        seed: int | None = None,
    ) -> "Grid":
        varied, draws = list(varied), list(draws)
        keys = [key for key, _ in varied + draws]
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise InputError(f"{twice[0]} is given twice; put all its values in one list, with commas between")
        return cls.of({key: _values("--vary", key, text) for key, text in varied}, dict(draws), faults, seed)

    @classmethod
    def of(
        cls,
        varied: Mapping[str, Iterable[Any]],
        draws: Mapping[str, Any] | None = None,
        faults: int | None = None,
        seed: int | None = None,
    ) -> "Grid":
        """A draw is a tuple of an interval's two ends, any other collection of values, or text as `--draw` takes it."""
        axes = {key: _listed(given) for key, given in varied.items()}
        if not draws:
            if faults is not None or seed is not None:
                raise InputError("--faults and --seed are for a random sweep; say what to --draw")
            return cls(axes)
        if both := draws.keys() & axes.keys():
            raise InputError(f"{min(both)} is both varied and drawn; choose one")
        found = {key: _draw(key, given) for key, given in draws.items()}
        if NOISE_SEED not in axes:
            found.setdefault(NOISE_SEED, range(2**31))
        return cls(axes, found, _whole("faults", USUAL_FAULTS if faults is None else faults), _whole("seed", seed or 0))

    def comparing(self, names: Collection[str]) -> "Grid":
        """With each point repeated for each of these settings, if there are several."""
        return replace(self, axes=self.axes | {SETTINGS: list(names)}) if len(names) > 1 else self

    @property
    def keys(self) -> list[str]:
        return [FAULT, *self.draws, *self.axes] if self.draws else list(self.axes)

    def __len__(self) -> int:
        return self.faults * math.prod(map(len, self.axes.values()))

    def __iter__(self) -> Iterator[Point]:
        for number in range(self.faults):
            fault = [number, *(drawn(each, self.seed, number, key) for key, each in self.draws.items())]
            for values in itertools.product(*self.axes.values()):
                yield dict(zip(self.keys, [*fault, *values] if self.draws else values, strict=True))


def named_settings(names: Iterable[Any]) -> dict[str, Any]:
    names = list(names)
    if len(set(map(str, names))) < len(names):
        raise InputError("--compare: the same settings are named twice")
    return {str(name): name for name in names}


def _whole(name: str, number: Any) -> int:
    if not (isinstance(plain(number), int | float) and float(number).is_integer()):
        raise InputError(f"{name} must be a whole number, not {number!r}")
    return int(number)


def _listed(given: Any) -> list[Any]:
    values = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [plain(each) for each in itertools.islice(values, MAX_POINTS + 1)]


def _draw(key: str, given: Any) -> Draw:
    if isinstance(given, tuple) and len(given) == 2 and all(isinstance(plain(each), int | float) for each in given):
        given = "..".join(str(float(each)) for each in given)
    if isinstance(given, str):
        is_interval = ".." in given or given.startswith("log:") or re.fullmatch(r"-?[\d.]+ ?[-:] ?[\d.]+", given)
        return Interval.parse(key, given) if is_interval else _values("--draw", key, given)
    if not (values := _listed(given)):
        raise InputError(f"{key}: there is no value to draw")
    return values


def _values(flag: str, key: str, text: str) -> list[Any]:
    """Parse a list of values separated by commas. Any of them may be a range, FIRST:LAST:STEP."""
    # TOML would take a range such as 10:50:10 for a time of day.
    values = None if ":" in text and '"' not in text else parse_value(f"[{text}]")
    if not isinstance(values, list):
        values = []
        for item in map(str.strip, text.split(",")):
            values += _range(flag, key, item, MAX_VALUES - len(values)) if ":" in item else [parse_value(item)]
    if not values or not all(type(each) in (int, str, bool, list) or _is_finite(each) for each in values):
        raise InputError(f"{flag} {key}={text}: give values such as 0,10,50 or 5:95:10")
    return values


def _is_finite(value: object) -> bool:
    return isinstance(value, float) and math.isfinite(value)


def _range(flag: str, key: str, text: str, max_count: int) -> list[Any]:
    """Expand FIRST:LAST:STEP. Decimal arithmetic keeps a step such as 0.1 exact."""
    try:
        first, last, step = map(Decimal, text.split(":"))
        count = math.floor(float((last - first) / step)) + 1
    except (ValueError, InvalidOperation, ArithmeticError):
        count = 0
    if not 0 < count <= max_count:
        raise InputError(f"{flag} {key}={text}: write FIRST:LAST:STEP, with from 1 to {MAX_VALUES:,} values")
    kind = int if first == int(first) and step == int(step) else float
    return [kind(first + k * step) for k in range(count)]

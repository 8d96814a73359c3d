"""Reading TOML into pydantic models, with errors that name the file, the key and the remedy."""

import difflib
import json
import re
import textwrap
import tomllib
import typing
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from streams.errors import InputError, Problems, UnknownKey, nearest
from streams.formats.text import read_text

Table = dict[str, Any]
M = TypeVar("M", bound="Model")
T = TypeVar("T")

MAX_BYTES = 1 << 20


class Model(BaseModel):
    """A table of a file. A field's docstring is its description in the reference and the templates."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    def conflicts(self) -> Iterator[str]:
        """What is wrong with the keys taken together."""
        return iter(())

    def doubts(self) -> Iterator[str]:
        """What is allowed, but is unlikely to be meant. Each gives a warning."""
        return iter(())

    def without_effect(self, keys: Iterable[str], when: str) -> Iterator[str]:
        """A doubt for each of these keys that was given."""
        return (f"{key} has no effect {when}" for key in keys if key in self.model_fields_set)


def load(path: Path) -> Table:
    return parse(read(path), path)


def read(path: Path) -> str:
    return read_text(path, MAX_BYTES)


def parse(text: str, path: Path) -> Table:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # Text pasted from a page or a mail has no-break spaces where plain ones were.
        if "\xa0" in text:
            return parse(text.replace("\xa0", " "), path)
        raise InputError(f"{path}: not valid TOML: {error}") from error
    except RecursionError as error:
        raise InputError(f"{path}: not valid TOML: nested too deeply") from error


def validate(model: type[M], table: object, origin: object, prefix: str = "") -> M:
    """Raises InputError with all that is wrong."""
    problems, conflicts = Problems(), []
    try:
        made = model.model_validate(table)
        conflicts = list(made.conflicts())
    except ValidationError as failure:
        errors = failure.errors()
        if (unquoted := _unquoted(table, errors)) is not None:
            return validate(model, unquoted, origin, prefix)
        # A misspelt key is also a missing one, and the misspelling is the cause.
        unknown = [str(each["loc"][-1]) for each in errors if each["type"] == "extra_forbidden"]
        meant = {key for each in unknown for key in difflib.get_close_matches(each[:200], _keys(model))}
        for error in errors:
            if not (error["type"] == "missing" and error["loc"][-1] in meant):
                key = ".".join(filter(None, [prefix, *map(str, error["loc"])]))
                kind = UnknownKey if error["type"] == "extra_forbidden" else InputError
                problems.found.append(kind(": ".join(filter(None, [str(origin), key, _problem(model, error)]))))
        if isinstance(table, dict):
            conflicts = _conflicts_besides(model, table, meant | {str(k) for each in errors for k in each["loc"][:1]})
    problems.found += [InputError(": ".join(filter(None, [str(origin), prefix, each]))) for each in conflicts]
    problems.refuse()
    return made


def _keys(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def _problem(model: type[BaseModel], error: ErrorDetails) -> str:
    place = [str(part) for part in error["loc"]]
    if error["type"] == "extra_forbidden":
        return f"unknown key; {nearest(place[-1], _keys(_model_at(model, place[:-1])))}"
    if error["type"] == "missing":
        return "missing; add it"
    if error["type"] == "value_error":
        return error["msg"].removeprefix("Value error, ")
    said = error["msg"].replace("Input should", "must").replace("should", "must").replace(" after validation", "")
    return f"{said} (given {str(error['input'])[:60]!r}){_hint(place[-1] if place else '', error)}"


def _hint(key: str, error: ErrorDetails) -> str:
    """The right form, for a value that is written as on a setting sheet."""
    given = error["input"]
    if error["type"] == "list_type":
        return "; put even one value in square brackets"
    if error["type"] == "float_type" and key.endswith("_ratio") and isinstance(given, str):
        return "; write a ratio as one number, such as 400 for 2000/5"
    if error["type"] in ("less_than", "less_than_equal") and key.endswith("_pu"):
        return "; it is per unit, so 80 % is 0.8"
    return ""


def _unquoted(table: Any, errors: list[ErrorDetails]) -> Any:
    """The table with the quotes taken off its numbers and truth values; None if there are none."""

    def replaced(within: Any, place: tuple[int | str, ...], value: object) -> Any:
        if not place:
            return value
        copy = within.copy()
        copy[place[0]] = replaced(within[place[0]], place[1:], value)
        return copy

    result = None
    for error in errors:
        quoted = error["type"] in ("float_type", "int_type", "bool_type") and isinstance(error["input"], str)
        if quoted and isinstance(value := parse_value(error["input"].lower()), int | float):
            with suppress(LookupError, TypeError, AttributeError):
                result = replaced(table if result is None else result, error["loc"], value)
    return result


def _conflicts_besides(model: type["Model"], table: Table, refused: set[str]) -> list[str]:
    """Among the sound keys, as far as they can be judged without the refused ones."""
    conflicts = []
    with suppress(AttributeError, TypeError, ValueError):
        for each in model.model_construct(**{k: v for k, v in table.items() if k not in refused}).conflicts():
            if refused.isdisjoint(re.findall(r"\w+", each)):
                conflicts.append(each)
    return conflicts


def by_type(choices: Mapping[str, T], table: object, origin: object, prefix: str) -> T:
    """The choice that a table's `type` names."""
    name = table.get("type") if isinstance(table, dict) else None
    if not isinstance(name, str) or name not in choices:
        problem = "missing" if name is None else f"unknown type {name!r}"
        raise InputError(f"{origin}: {prefix}.type: {problem}; {nearest(str(name or ''), choices)}")
    return choices[name]


def parse_value(text: str) -> Any:
    """A value from the command line: as TOML if it is that, otherwise as a string."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def plain(value: Any) -> Any:
    """The value with NumPy's numbers and arrays turned into Python's own, however deep they lie."""
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return value.tolist() if hasattr(value, "tolist") else value


def override(table: Table, changes: Mapping[str, Any]) -> Table:
    """A copy of the table with these dotted keys set."""
    result = dict(table)
    for key, value in changes.items():
        head, _, rest = key.partition(".")
        inner = result.get(head)
        result[head] = override(inner if isinstance(inner, dict) else {}, {rest: value}) if rest else plain(value)
    return result


def describe(model: type[BaseModel]) -> Iterator[tuple[str, str, str, str]]:
    """For each key: its name, its default in TOML ("" if it is required), its allowed values and its description."""
    for name, field in model.model_fields.items():
        default = "" if field.is_required() else "none" if field.default is None else _toml(field.default)
        yield field.alias or name, default, _allowed(field), " ".join((field.description or "").split())


def template(model: type[BaseModel], example: Table) -> str:
    """A commented table to edit: the example's keys are set, and the others show their defaults."""
    lines = []
    for name, default, allowed, description in describe(model):
        if name != "type":
            lines += textwrap.wrap(
                f"{description} {allowed and f'({allowed})'}", 100, initial_indent="# ", subsequent_indent="# "
            )
        lines.append(f"{name} = {_toml(example[name])}" if name in example else f"# {name} = {default}")
    return "\n".join(lines) + "\n"


def _toml(value: object) -> str:
    return json.dumps(value.model_dump() if isinstance(value, BaseModel) else value, ensure_ascii=False)


def _allowed(field: FieldInfo) -> str:
    if typing.get_origin(field.annotation) is typing.Literal:
        return ", ".join(map(_toml, typing.get_args(field.annotation)))
    signs = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
    return ", ".join(
        f"{sign} {getattr(rule, key):g}" for rule in field.metadata for key, sign in signs.items() if hasattr(rule, key)
    )


def _model_at(model: type[BaseModel], place: list[str]) -> type[BaseModel]:
    # The rest of a place are the indexes of lists and the names of tables.
    parts = iter(place)
    for key in (each for each in parts if not each.isdecimal()):
        annotation = model.model_fields[key].annotation
        options = [annotation]
        for option in options:
            options += typing.get_args(option)
        model = next(each for each in options if isinstance(each, type) and issubclass(each, BaseModel))
        if any(typing.get_origin(each) is dict for each in options):
            next(parts, None)
    return model


def _possible(impedance: list[float]) -> list[float]:
    if len(impedance) != 2 or not (0 <= impedance[0] < 1e4 and 1e-4 <= impedance[1] < 1e4):
        raise ValueError("an impedance is [R, X], with R from 0 and X above 0")
    return impedance


def _possible_polar(impedance: list[float]) -> list[float]:
    if len(impedance) != 2 or not (1e-3 <= impedance[0] < 1e4 and 5 <= impedance[1] <= 90):
        raise ValueError("a polar impedance is [magnitude, degrees], with a magnitude above 0 and from 5 to 90 degrees")
    return impedance


Impedance = Annotated[list[float], AfterValidator(_possible)]
Polar = Annotated[list[float], AfterValidator(_possible_polar)]

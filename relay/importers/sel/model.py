"""A relay model's table: which of its settings and bits stand for what. The tables are in the folder `models`."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from streams.errors import InputError

_FOLDER = Path(__file__).with_name("models")


class LineKeys(BaseModel):
    ct_ratios: dict[str, str]
    vt_ratio: str
    rated_v: str
    z1: tuple[str, str]
    z0: tuple[str, str]
    k0: tuple[str, str]
    other_k0: list[tuple[str, str]]
    capacitor: tuple[str, str]
    """What enables it, and its reactance."""
    load: tuple[str, str, str]
    """What enables the region, its impedance and its angle."""
    switches: dict[str, str]
    """The setting behind each of the distance element's switches."""


class DirectionKeys(BaseModel):
    order: str
    pickups: dict[str, str]
    restraints: dict[str, str]
    thresholds: dict[str, str]
    magnitude_share: float
    bits: dict[str, str]


class ZoneKeys(BaseModel):
    name: str
    loops: Literal["phase", "earth"]
    count: str
    reach: str
    delay: str
    bits: tuple[str, str]
    """The pickup, and the timer's output."""
    resistance: str | None = None
    tilts: list[str] = []


class LevelKeys(BaseModel):
    count: str
    pickup: str
    bit: str


class InverseKeys(BaseModel):
    count: str
    most: int
    quantity: str
    pickup: str
    curve: str
    dial: str
    disc: str
    control: str
    bits: tuple[str, str]
    quantities: dict[str, str]


class LogicBlock(BaseModel):
    bits: dict[str, str]
    when: dict[str, list[str]] = {}
    each: int = 1


class Model(BaseModel):
    name: str
    equations: str
    inputs: str
    never_if_off: str
    terminals: dict[str, list[str]]
    lengths: list[str]
    """The settings that may hold the line's length, the best first."""
    line: LineKeys
    direction: DirectionKeys
    zones: list[ZoneKeys]
    levels: dict[str, LevelKeys]
    curves: dict[str, str]
    inverse: InverseKeys
    left_out: dict[str, str]
    logic: list[LogicBlock]
    aliases: dict[str, str] = {}


@cache
def known_models() -> list[str]:
    return sorted(path.stem.upper() for path in _FOLDER.glob("sel-*.toml"))


@cache
def model_named(name: str) -> Model:
    known = known_models()
    if name not in known:
        raise InputError(f"the settings are of an {name}, and Relay can import only those of {' and '.join(known)}")
    own = _table(name.lower())
    series = _table(own.pop("series"))
    left_out = series["left_out"] | own.get("left_out", {})
    return Model.model_validate(series | own | {"name": name, "left_out": left_out})


def numbered(template: str, number: int, direction: str = "") -> str:
    return template.replace("{nn}", f"{number:02}").replace("{n}", str(number)).replace("{d}", direction)


def _table(name: str) -> dict[str, Any]:
    return tomllib.loads((_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))

"""The settings and scenarios that come with the product."""

from pathlib import Path
from typing import Literal

from streams.errors import InputError, nearest

Kind = Literal["relays", "scenarios", "networks", "bays", "plugins"]


def folder(kind: Kind) -> Path:
    """In a checkout the files lie beside the package; a wheel carries them inside it."""
    package = Path(__file__).parents[1]
    checkout = package.parent / "configs" / kind
    return (
        checkout if (package.parent / "pyproject.toml").exists() and checkout.exists() else package / "configs" / kind
    )


def names(kind: Kind) -> list[str]:
    return sorted(path.stem for path in folder(kind).glob("*.toml"))


def find(name: str | Path, kind: Kind) -> Path:
    """The file of this path, or else the shipped one of this name."""
    if Path(name).is_file():
        return Path(name)
    if name in names(kind):
        return folder(kind) / f"{name}.toml"
    # A network is a scenario too, and the settings of its relays are complete only in a bay.
    further: Kind = "networks" if kind == "scenarios" else "bays"
    if name in names(further):
        return folder(further) / f"{name}.toml"
    raise InputError(f"{name}: no such file or shipped name; {nearest(str(name), names(kind) + names(further))}")


def settings_for(scenario: str) -> str:
    """A shipped scenario's settings have its name, or else the first word of it."""
    own = scenario in names("relays") or scenario not in names("scenarios")
    return scenario if own else scenario.partition("-")[0]

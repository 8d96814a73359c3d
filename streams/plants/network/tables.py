"""The tables that AC and DC networks share. A bay is where a part meets a bus, and is named BUS/PART."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from streams.config import Model

MAX_BUSES = 1000
MAX_PARTS = 3000
"""Of each kind."""

TwoBuses = Annotated[list[str], Field(min_length=2, max_length=2)]
Buses = dict[str, Annotated[float, Field(gt=0, le=2000)]]


def table_of_parts() -> Any:
    return Field({}, max_length=MAX_PARTS)


class Bay(Model):
    open: bool = False
    """Whether its breaker is open from the start."""


class Network(Model):
    """How the buses and the parts are joined. The kinds of part are those of an AC or a DC network."""

    type: Literal["network"]
    frequency_hz: float
    buses: Buses
    lines: Mapping[str, Any]
    bays: Mapping[str, Bay]

    POLES: ClassVar[str]
    """The letters in which the channels' names end."""
    KINDS: ClassVar[tuple[str, ...]]
    """The keys of the parts' tables."""

    @property
    def feeders(self) -> list[str]:
        """The parts that feed a fault."""
        raise NotImplementedError

    def peak_v(self, bus: str) -> float:
        """The rated peak voltage to earth."""
        raise NotImplementedError

    def tables(self) -> dict[str, dict[str, Any]]:
        return {kind: getattr(self, kind) for kind in self.KINDS}

    @cached_property
    def parts(self) -> dict[str, Model]:
        return {name: part for table in self.tables().values() for name, part in table.items()}

    def bays_of(self, part: str) -> list[str]:
        return [f"{bus}/{part}" for bus in buses_of(self.parts[part])]

    @cached_property
    def bays_at(self) -> dict[str, list[str]]:
        """For each bus, its bays."""
        found: dict[str, list[str]] = {bus: [] for bus in self.buses}
        for name, part in self.parts.items():
            for bus in buses_of(part):
                found[bus].append(f"{bus}/{name}")
        return found

    @cached_property
    def bay_names(self) -> list[str]:
        return [bay for bays in self.bays_at.values() for bay in bays]

    def far_bay(self, bay: str) -> str | None:
        """The other bay of a line or a transformer."""
        return next((each for each in self.bays_of(part_of(bay)) if each != bay), None)

    def starts_closed(self, bay: str) -> bool:
        return not (bay in self.bays and self.bays[bay].open)


def buses_of(part: Any) -> list[str]:
    return list(part.buses) if hasattr(part, "buses") else [part.bus]


def bus_of(bay: str) -> str:
    return bay.partition("/")[0]


def part_of(bay: str) -> str:
    return bay.partition("/")[2]


class RelayInput(Model):
    signal: str
    """The signal of another relay that this status channel follows."""
    delay_s: float = Field(0.005, gt=0, le=10)
    """The channel's delay. It is at least one sample."""
    sender: str | None = Field(None, alias="from")
    """The bay of that relay. By default it is the far end of the line or transformer."""


class Relays(Model):
    settings: str
    """A settings file beside this one, or a shipped name."""
    at: list[str] = Field(min_length=1, max_length=2 * MAX_PARTS)
    """The bays. Each gets a relay that is named after it, and whose first breaker is the bay's."""
    inputs: dict[str, RelayInput] = Field({}, max_length=256)
    """A status channel for each name, which another relay drives."""
    breakers: dict[str, list[str]] = Field({}, max_length=32)
    """For each further breaker in the settings, the bays that it operates. `far` is the far end, and `bus` is
    every bay of the relay's bus."""
    set: dict[str, Any] = Field({}, max_length=256)
    """Changes to the settings for these bays, such as `{ "elements.line.zones.z2.reach_pu" = 1.3 }`."""

"""A relay's settings."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pydantic import Field

from relay.elements.base import Element, unit_of
from relay.elements.registry import ELEMENTS
from relay.schemes.breakers.settings import BreakerSettings
from relay.schemes.scheme import MAX_EQUATIONS, Scheme
from streams import config
from streams.errors import InputError, Problems, warn

MAX_ELEMENTS = 256
MAX_BREAKERS = 32
MAX_RECORDED = 1024

_RECORDED = "recorded--"
_FAR_END_ENDING = re.compile(r"[ _.@](r|rem|remote|far)$")


class General(config.Model):
    name: str = Field("relay", min_length=1, max_length=200)
    """The relay's name, which its events carry."""
    frequency_hz: float | None = Field(None, ge=45, le=65)
    """The power frequency. AC and converter elements need it."""
    remote_wait_s: float = Field(0.25, ge=0, le=1)
    """How long a location waits for a late remote stream before it uses one end."""
    elements: dict[str, Any] = Field(min_length=1, max_length=MAX_ELEMENTS)
    """A table for each element, under any name."""
    logic: dict[str, str] | None = Field(None, max_length=MAX_EQUATIONS)
    """A table of logic equations, each under the name of the signal that it gives."""
    breakers: dict[str, Any] | None = Field(None, max_length=MAX_BREAKERS)
    """A table for each breaker, under any name."""
    recorded: dict[str, str] | None = Field(None, max_length=MAX_RECORDED)
    """For `relay compare`: a table from each of a record's status channels to the equation that stands for it."""


def recorded_signal(channel: str) -> str:
    """The name of the equation that stands for a recorded channel, in `Settings.with_recorded`."""
    return _RECORDED + re.sub(r"\W", "-", channel)


def _element_class(keys: object, origin: str, name: str) -> type[Element]:
    try:
        return config.by_type(ELEMENTS, keys, origin, f"elements.{name}")
    except InputError as error:
        raise InputError(f"{error} (an element of your own needs --plugin)") from error


@dataclass(frozen=True)
class Settings:
    origin: str
    general: General
    elements: dict[str, Element]
    text: str = ""
    breakers: dict[str, BreakerSettings] = field(default_factory=dict)

    @cached_property
    def scheme(self) -> Scheme:
        return Scheme(self.elements, self.general.logic or {}, self.breakers)

    def with_recorded(self) -> "Settings":
        """With the table `recorded` among the equations."""
        recorded = {recorded_signal(channel): text for channel, text in (self.general.recorded or {}).items()}
        return replace(self, general=self.general.model_copy(update={"logic": (self.general.logic or {}) | recorded}))

    @property
    def tables(self) -> dict[str, Element | BreakerSettings]:
        """The elements and the breakers, each under its full key."""
        elements = {f"elements.{name}": element for name, element in self.elements.items()}
        return elements | {f"breakers.{name}": breaker for name, breaker in self.breakers.items()}

    @cached_property
    def units(self) -> dict[str, str]:
        """The unit of each channel that an element, a breaker or an equation names."""
        named = (each for owner in self.tables.values() for each in owner.channels())
        units = {name.removeprefix("-"): "" for name in self.scheme.channels}
        return units | {name.removeprefix("-"): unit_of(key) for key, name in named}

    def unit(self, channel: str) -> str:
        """Return the unit of a stream's channel. It is empty if no element names that channel, or its counterpart at
        this end."""
        known, name = self._units_in_any_case, channel.casefold()
        return self.units.get(channel) or known.get(name) or known.get(_FAR_END_ENDING.sub("", name), "")

    @cached_property
    def _units_in_any_case(self) -> dict[str, str]:
        return {name.casefold(): unit for name, unit in self.units.items()}

    @property
    def table(self) -> config.Table:
        """The keys as they were given."""
        given = {name: {k: v for k, v in keys.items() if v is not None} for name, keys in self.general.elements.items()}
        return self.general.model_dump(exclude_none=True) | {"elements": given}

    @classmethod
    def from_table(cls, table: config.Table, origin: str = "settings", text: str = "") -> "Settings":
        problems, elements = Problems(), {}
        with problems.gathered():
            general = config.validate(General, table, origin)
        tables = table.get("elements")
        for name, keys in list(tables.items())[:MAX_ELEMENTS] if isinstance(tables, dict) else ():
            with problems.gathered():
                model = _element_class(keys, origin, name)
                if model.decimated and table.get("frequency_hz") is None:
                    problems.found.append(InputError(f"{origin}: frequency_hz: missing; elements.{name} needs it"))
                elements[name] = config.validate(model, keys, origin, f"elements.{name}")
        breakers, tables = {}, table.get("breakers")
        for name, keys in list(tables.items())[:MAX_BREAKERS] if isinstance(tables, dict) else ():
            with problems.gathered():
                breakers[name] = config.validate(BreakerSettings, keys, origin, f"breakers.{name}")
                if not breakers[name].is_dc and table.get("frequency_hz") is None:
                    raise InputError(f"{origin}: frequency_hz: missing; breakers.{name} needs it")
        problems.refuse()
        settings = cls(origin, general, elements, text, breakers)
        for key, each in settings.tables.items():
            for doubt in each.doubts():
                warn(f"{origin}: {key}: {doubt}")
        try:
            _ = settings.scheme
        except InputError as error:
            raise error.within(origin) from error
        try:
            _ = general.recorded and settings.with_recorded().scheme
        except InputError as error:
            raise InputError(str(error).replace(f"logic.{_RECORDED}", "recorded.")).within(origin) from error
        return settings

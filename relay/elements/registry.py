"""The types of element, by the names that settings give them."""

import importlib
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import TypeVar

from relay.elements.base import Element
from streams.errors import InputError, describe_failure

E = TypeVar("E", bound=type[Element])

ENTRY_POINTS = "relay.elements"
_RESERVED = {
    "travelling-wave": "waves.element.TravellingWave",
    "distance": "distance.element.Distance",
    "line-differential": "distance.line_differential.LineDifferential",
    "generator-differential": "differential.settings.GeneratorDifferential",
    "transformer-differential": "differential.settings.TransformerDifferential",
    "bus-differential": "differential.settings.BusDifferential",
    "overcurrent": "levels.overcurrent.Overcurrent",
    "frequency": "levels.frequency.Frequency",
    "capacitor-unbalance": "levels.currents.CapacitorUnbalance",
    "ac-dc-differential": "converter.currents.AcDcDifferential",
    "dc-ac-differential": "converter.currents.DcAcDifferential",
    "pole-differential": "converter.currents.PoleDifferential",
    "ac-overcurrent": "converter.currents.AcOvercurrent",
    "dc-overcurrent": "levels.currents.DcOvercurrent",
    "ac-undervoltage": "levels.voltages.AcUndervoltage",
    "ac-overvoltage": "levels.voltages.AcOvervoltage",
    "dc-undervoltage": "levels.voltages.DcUndervoltage",
    "dc-overvoltage": "levels.voltages.DcOvervoltage",
    "asymmetry": "converter.firing.Asymmetry",
    "abnormal-firing": "converter.firing.AbnormalFiring",
    "equation": "equation.Equation",
}
"""The types whose names no plugin has ever been able to take."""
SHIPPED = _RESERVED | {
    "wave-locator": "waves.overhead.element.WaveLocator",
    "dc-bus-differential": "dc_grid.bus_differential.DcBusDifferential",
    "voltage-derivative": "dc_grid.voltage_derivative.VoltageDerivative",
    "current-derivative": "dc_grid.current_derivative.CurrentDerivative",
    "reactor-voltage": "dc_grid.reactor_voltage.ReactorVoltage",
    "power": "levels.machine.Power",
    "loss-of-field": "levels.machine.LossOfField",
    "restricted-earth": "levels.restricted_earth.RestrictedEarth",
}
"""A plugin with one of these further names keeps it, since it may be older than the shipped type."""


class Registry(Mapping[str, type[Element]]):
    """Shipped and installed types are imported only when they are asked for."""

    def __init__(self) -> None:
        self.own: dict[str, type[Element]] = {}

    def __getitem__(self, name: str) -> type[Element]:
        if name in SHIPPED and name not in self.own and (shipped := _shipped(name)):
            return shipped
        if name not in self.own and (load := _installed().get(name)):
            try:
                loaded = load()
            except Exception as error:
                raise InputError(
                    f"the installed element {name!r} can't be loaded: {describe_failure(error)}"
                ) from error
            if name not in self.own:
                register(name)(loaded)
        return self.own[name]

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*SHIPPED, *self.own, *_installed()]))

    def __len__(self) -> int:
        return sum(1 for _ in self)


ELEMENTS = Registry()


def register(name: str) -> Callable[[E], E]:
    """Let settings use a class of one's own as `type = name`. A later definition replaces an earlier one."""

    def add(element: E) -> E:
        if not (isinstance(element, type) and issubclass(element, Element)):
            raise InputError(f"the element {name!r} must be a subclass of relay.Element")
        if name in _RESERVED:
            raise InputError(f"{name!r} is a shipped type; choose another name")
        ELEMENTS.own[name] = element
        return element

    return add


@cache
def _shipped(name: str) -> type[Element] | None:
    """None if an installed plugin has taken the name."""
    if name not in _RESERVED and name in _installed():
        return None
    module, _, attribute = f"relay.elements.{SHIPPED[name]}".rpartition(".")
    found: type[Element] = getattr(importlib.import_module(module), attribute)
    return found


def _installed() -> dict[str, Callable[[], type[Element]]]:
    from importlib.metadata import entry_points

    return {each.name: each.load for each in entry_points(group=ENTRY_POINTS)}

"""Putting every element's and breaker's tests together into one plan."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from relay.elements.base import Element
from relay.engine.settings import Settings
from relay.testset import plan_file
from relay.testset.derived import apparatus, dc_grid, differentials, levels
from relay.testset.derived.breakers import breaker
from relay.testset.derived.distance import distance
from relay.testset.derived.draft import Chart, Draft, Fault, state
from relay.testset.derived.equations import equation
from relay.testset.derived.frequency import frequency
from relay.testset.derived.healthy import healthy
from relay.testset.derived.line_differential import line_differential
from relay.testset.derived.overcurrent import overcurrent
from relay.testset.derived.trial import trial
from relay.testset.derived.waves import travelling_wave, wave_locator
from relay.testset.plan import Plan
from streams.config import Table
from streams.errors import InputError
from streams.jit import is_shipped

TESTS: dict[str, Callable[[Draft, Any], None]] = {
    "travelling-wave": travelling_wave,
    "wave-locator": wave_locator,
    "distance": distance,
    "line-differential": line_differential,
    "generator-differential": differentials.generator,
    "transformer-differential": differentials.transformer,
    "bus-differential": differentials.bus,
    "overcurrent": overcurrent,
    "frequency": frequency,
    "capacitor-unbalance": levels.capacitor_unbalance,
    "ac-dc-differential": levels.ac_dc_differential,
    "dc-ac-differential": levels.dc_ac_differential,
    "pole-differential": levels.pole_differential,
    "ac-overcurrent": levels.ac_overcurrent,
    "dc-overcurrent": levels.dc_overcurrent,
    "ac-undervoltage": levels.ac_undervoltage,
    "ac-overvoltage": levels.ac_overvoltage,
    "dc-undervoltage": levels.dc_voltage,
    "dc-overvoltage": levels.dc_voltage,
    "asymmetry": levels.asymmetry,
    "abnormal-firing": levels.abnormal_firing,
    "power": apparatus.power,
    "loss-of-field": apparatus.loss_of_field,
    "restricted-earth": apparatus.restricted_earth,
    "dc-bus-differential": dc_grid.bus_differential,
    "voltage-derivative": dc_grid.voltage_derivative,
    "current-derivative": dc_grid.current_derivative,
    "reactor-voltage": dc_grid.reactor_voltage,
}
PHASOR_RATE_HZ = 4800.0
"""The preferred rate of IEC 61869-9."""
CONVERTER_RATE_HZ = 14_400.0
"""That standard's higher rate, which resolves a converter's delays of a few milliseconds."""
DC_WAVE_RATE_HZ = 500e3
AC_WAVE_RATE_HZ = 1e6
HEALTHY_CYCLES = 25
"""Every element must stay quiet on the healthy signals for this long."""
SIGNIFICANT_DIGITS = 7
"""A plan's numbers are rounded to this, so that its file is readable and gives the same results."""
_ENABLED = "enabled-by"


@dataclass(frozen=True)
class Derivation:
    plan: Plan
    charts: dict[str, Chart]
    faults: list[Fault]
    """States that make an element operate."""


def derive(settings: Settings) -> Derivation:
    frequency_hz, rate_hz, values = settings.general.frequency_hz or 50.0, _rate_hz(settings), healthy(settings)
    drafts = {name: Draft(name, frequency_hz, rate_hz, values) for name in [*settings.elements, *settings.breakers]}
    faults: list[Fault] = []
    # An equation's tests use the faults of the elements that measure.
    for name, element in sorted(settings.elements.items(), key=lambda item: item[1].type == "equation"):
        draft = drafts[name]
        if element.type == "equation":
            equation(draft, element, settings, drafts)
        elif element.type in TESTS and is_shipped(type(element)):
            TESTS[element.type](draft, element)
        else:
            _add_declared(draft, element)
        if element.enabled_by is not None:
            _allow_for_enabling(draft, element.enabled_by, settings)
        _add_common(draft, element)
        faults += draft.faults
    for name, keys in settings.breakers.items():
        breaker(drafts[name], keys, settings, faults)
    table = {
        "rate_hz": rate_hz,
        "frequency_hz": frequency_hz,
        "healthy": values,
        "tests": [test for draft in drafts.values() for test in draft.tests],
    }
    try:
        plan = plan_file.checked(_rounded(table), settings)
    except InputError as error:
        raise error.within(f"the plan for {settings.origin}") from error
    return Derivation(plan, {title: chart for each in drafts.values() for title, chart in each.charts.items()}, faults)


def _rate_hz(settings: Settings) -> float:
    elements = settings.elements.values()
    if any(getattr(each, "terminal", None) == "bus" for each in elements):
        return AC_WAVE_RATE_HZ
    if any(not each.decimated and each.type != "equation" for each in elements):
        return DC_WAVE_RATE_HZ
    return CONVERTER_RATE_HZ if any(hasattr(each, "dc_currents") for each in elements) else PHASOR_RATE_HZ


def _add_declared(draft: Draft, element: Element) -> None:
    """A plugin's own tests. Each names its signal without the element's name."""
    for test in element.injection_tests():
        keys = dict(test)
        if "from_signal" in keys:
            keys["from_signal"] = f"{draft.name}.{keys['from_signal']}"
        draft.add(keys.pop("name", ""), keys.pop("watch", "operate"), **keys)
    if not draft.tests:
        draft.leave_untested("operation", "its class declares no injection_tests")


def _add_common(draft: Draft, element: Element) -> None:
    """The tests that any element gets."""
    if element.type != "equation":
        states = [state(HEALTHY_CYCLES * draft.cycle_s)]
        draft.add("no pickup on healthy signals", "pickup", expected=False, states=states)
    if element.blocked_by and draft.faults:
        fault = draft.faults[0]
        blocking = {element.blocked_by.removeprefix("-"): 0.0 if element.blocked_by.startswith("-") else 1.0}
        states = [draft.prefault, replace(fault, values=fault.values | blocking).state()]
        draft.add(f"blocked by {element.blocked_by}", expected=False, at_end=True, states=states)


def _allow_for_enabling(draft: Draft, enabled_by: str, settings: Settings) -> None:
    """Lift the equation wherever it would spoil a test: everywhere if it is false on healthy signals, and otherwise
    where an injection turns it false, as by making a recloser count a shot."""
    logic = (settings.general.logic or {}) | {_ENABLED: enabled_by}
    watching = replace(settings, general=settings.general.model_copy(update={"logic": logic}))
    if not trial(watching, draft, [draft.prefault], [_ENABLED]).at_end(_ENABLED):
        _force_enabled(draft)
        return
    for test in draft.tests:
        lowest = [{key: value for key, value in each.items() if key != "to"} for each in test.get("states", ())]
        highest = [
            each | {"values": each.get("values", {}) | given.get("to", {})}
            for each, given in zip(lowest, test.get("states", ()), strict=True)
        ]
        responses = (trial(watching, draft, states, [_ENABLED]) for states in (lowest, highest) if states)
        if any(each.edge_s(_ENABLED, "fall", draft.prefault["duration_s"]) is not None for each in responses):
            _lift(test)


def _lift(test: Table) -> None:
    test["name"], test["force_enabled"] = f"{test['name']}, with enabled_by lifted", True


def _force_enabled(draft: Draft) -> None:
    for test in draft.tests:
        _lift(test)
    if draft.faults:
        draft.add("no operation while disabled", expected=False, states=[draft.prefault, draft.faults[0].state()])
    draft.faults.clear()


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(each) for each in value]
    return float(f"{value:.{SIGNIFICANT_DIGITS}g}") + 0.0 if isinstance(value, float) else value

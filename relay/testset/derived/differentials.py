"""Tests of the percentage differentials: pickup, slopes, the unrestrained stage and harmonic restraint."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from relay.testset.derived.draft import (
    LEVEL_TOLERANCE,
    POSITIVE,
    SEARCHED,
    Chart,
    Draft,
    Fault,
    lagging,
    phasors,
    state,
)
from relay.testset.plan import Values
from streams.config import Table

RESTRAINTS = 0.6, 0.9, 1.5, 3
"""Times the knee: two points on each slope."""
OPERATE_CYCLES = 2
"""An internal fault of five times the pickup trips within this time."""
HARMONIC_TOLERANCE = 0.02
"""The tolerance on the harmonic ratio. It is twice a level's, since the ratio comes from two measurements."""
RAMP_CYCLES = 300
"""A ramp lasts this many cycles, so that it moves by less than half the tolerance while the filters follow it."""
REACHABLE_PU = 100
"""An unrestrained stage above this is set so as to be out of reach."""

Terminal = Callable[[float], Values]
"""The injected currents, for a level in per unit."""


def _terminal(channels: list[str], rated_a: complex) -> Terminal:
    return lambda per_unit: phasors(channels, POSITIVE, per_unit * rated_a)


def generator(draft: Draft, element: Any) -> None:
    sides = (_terminal(each, element.rated_a) for each in (element.neutral_currents, element.terminal_currents))
    _add_characteristic(draft, element, *sides)


def bus(draft: Draft, element: Any) -> None:
    first, second, *others = (_terminal(each, element.rated_a) for each in element.feeder_currents)
    _add_characteristic(draft, element, first, second)
    for number, feeder in enumerate(others, 3):
        _add_pickup(draft, element, feeder, f"pickup from side {number}")


def transformer(draft: Draft, element: Any) -> None:
    """The secondary lags the primary by 30° for each hour of the vector group."""
    hours = int(re.sub(r"\D", "", element.vector_group))
    primary = _terminal(element.primary_currents, element.primary_rated_a)
    secondary = _terminal(element.secondary_currents, element.secondary_rated_a * lagging(30 * hours))
    _add_characteristic(draft, element, primary, secondary)
    _add_restraint(draft, element, primary, "second-harmonic restraint", 2, element.second_harmonic_ratio)
    _add_restraint(draft, element, primary, "fifth-harmonic restraint", 5, element.fifth_harmonic_ratio)


def _add_restraint(draft: Draft, element: Any, side: Terminal, name: str, harmonic: int, ratio: float) -> None:
    def distorted(percent: float) -> Values:
        fundamental = side(min(3 * element.pickup_pu, element.high_set_pu / 2))
        return {
            channel: {"h1": h1, f"h{harmonic}": [h1[0] * percent / 100, harmonic * h1[1]]}
            for channel, h1 in fundamental.items()
        }

    expected = 100 * ratio
    span = [expected * multiple for multiple in SEARCHED]
    keys = {
        "tolerance": HARMONIC_TOLERANCE * expected,
        "states": [draft.prefault, state(draft.settling_s, *map(distorted, span))],
    }
    draft.add_search(name, "operate", expected, "%", span, true_from="first", **keys)


def _threshold(element: Any, restraint: float) -> float:
    """The operate current on the restrained characteristic, in per unit."""
    above_knee = max(restraint - element.knee_pu, 0) if element.ratio == "variable" else 0
    return float(max(element.pickup_pu, element.slope * (restraint - above_knee) + element.high_slope * above_knee))


def _add_pickup(draft: Draft, element: Any, side: Terminal, name: str) -> None:
    point = draft.point(f"{draft.name}: characteristic", 0j, 0.5 + 1j)
    _add_level(draft, element, name, side, element.pickup_pu, point)


def _add_level(draft: Draft, element: Any, name: str, inject: Terminal, expected: float, point: Table) -> None:
    """Search for the operate current, by steps from a pure through current. The wavelet method magnifies a step, so it
    gets a ramp instead."""
    load = state(draft.prefault["duration_s"], inject(0))
    if getattr(element, "method", "") == "wavelet":
        span = [0.0, SEARCHED[1] * expected]
        ramp = state(RAMP_CYCLES * draft.cycle_s, *map(inject, span))
        keys = {"expected": expected, "tolerance": LEVEL_TOLERANCE * expected, "unit": "pu", "span": span}
        draft.add(name, "operate", measure="ramp", states=[load, ramp], point=point, **keys)
    else:
        span = [expected * multiple for multiple in SEARCHED]
        searched = state(draft.settling_s, *map(inject, span))
        draft.add_search(name, "operate", expected, "pu", span, states=[load, searched], point=point)


def _add_characteristic(draft: Draft, element: Any, first: Terminal, second: Terminal) -> None:
    title = f"{draft.name}: characteristic"
    high_set = np.inf if getattr(element, "method", "") == "wavelet" else element.high_set_pu
    _add_pickup(draft, element, first, "pickup from side 1")
    _add_pickup(draft, element, second, "pickup from side 2")

    def currents(restraint: float, operate: float) -> Values:
        """operate = |I1 + I2|, and restraint = (|I1| + |I2|) / 2."""
        return first(restraint + operate / 2) | second(operate / 2 - restraint)

    restraints = [multiple * element.knee_pu for multiple in RESTRAINTS]
    slope = element.high_slope if element.ratio == "variable" else element.slope
    if high_set < REACHABLE_PU and slope:
        # At this restraint the characteristic lies well above the unrestrained stage.
        restraints.append(element.knee_pu + 1.5 * high_set / slope)
    for restraint in restraints:
        expected = min(_threshold(element, restraint), high_set)
        if SEARCHED[1] * expected > 2 * restraint:
            # No pair of currents gives more than twice their restraint.
            continue
        part = "pickup" if expected == element.pickup_pu else "slope"
        name = "unrestrained stage" if expected == high_set else f"{part} at a restraint of {restraint:.3g} pu"
        point = draft.point(title, complex(restraint), 1j)
        _add_level(draft, element, name, partial(currents, restraint), expected, point)
    outline = [
        complex(each, min(_threshold(element, each), high_set)) for each in np.linspace(0, 1.1 * max(restraints), 400)
    ]
    draft.charts[title] = Chart("restraint, pu", "operate current, pu", {"characteristic": outline})

    through = state(draft.settling_s, currents(10, 0))
    draft.add("stable for a through fault of 10 pu", expected=False, states=[draft.prefault, through])
    fault = Fault(first(5 * element.pickup_pu), (OPERATE_CYCLES + 1) * draft.cycle_s)
    states = [draft.prefault, fault.state()]
    draft.add_time("operate time at 5 × pickup", "operate", 0.0, 0.0, OPERATE_CYCLES * draft.cycle_s, states=states)
    draft.faults.append(fault)

"""Tests of the overcurrent element: each quantity, its time, and its direction."""

from dataclasses import replace
from functools import partial
from typing import Any

from relay.testset.derived import timing
from relay.testset.derived.draft import NEGATIVE, POSITIVE, Draft, lagging, phasors, state
from relay.testset.derived.timing import Level
from relay.testset.plan import Values

PHASOR_CYCLES = 1.25
"""A phasor follows a step within its window of one cycle, and the short lag that removes a DC offset."""
DIRECTION_CYCLES = 1.75
"""A direction must then hold for half a cycle."""
POLARISING_DIP = 0.1
"""The fault takes this share of the voltage away, which polarises the direction."""
DIRECTION_MARGIN_DEG = 10
"""The direction is tested this far on either side of its boundary, which lies 90° from the characteristic angle."""


def overcurrent(draft: Draft, element: Any) -> None:
    ratio = element.ct_ratio if element.units == "secondary" else 1.0
    pickup_a = (element.pickup_a or element.pickup_pu * element.rated_a) * ratio
    operating_deg = element.angle_deg + (180 if element.direction == "reverse" else 0)
    cycles = DIRECTION_CYCLES if element.direction else PHASOR_CYCLES
    level = Level(partial(_fault, draft, element, operating_deg, 0), pickup_a, "A", cycles)
    timing.add_level_tests(draft, level, element)
    if element.quantity != "negative":
        for phase in range(1, len(element.currents)):
            on_phase = replace(level, inject=partial(_fault, draft, element, operating_deg, phase))
            timing.add_pickup(draft, on_phase, f"pickup on phase {'ABC'[phase]}")
    if element.quantity != "phase":
        balanced = state(draft.settling_s, phasors(element.currents, POSITIVE, 3 * pickup_a))
        draft.add(
            "no pickup on balanced current", "pickup", expected=False, at_end=True, states=[draft.prefault, balanced]
        )
    inside, outside = 90 - DIRECTION_MARGIN_DEG, 90 + DIRECTION_MARGIN_DEG
    for offset in (-inside, inside, -outside, outside, 180) if element.direction else ():
        fault = state(draft.settling_s, _fault(draft, element, operating_deg + offset, 0, 3 * pickup_a))
        name = f"direction, {offset:+}° from the characteristic angle"
        draft.add(name, "pickup", expected=abs(offset) < 90, states=[draft.prefault, fault])


def _fault(draft: Draft, element: Any, lag_deg: float, phase: int, amps: float) -> Values:
    """A fault on one phase, or a pure negative sequence, whose current lags the healthy voltage by this angle."""
    faulted = [POSITIVE[k] if k == phase else 0j for k in range(3)] if element.quantity != "negative" else NEGATIVE
    values = phasors(element.currents, faulted, amps * lagging(lag_deg))
    if element.direction:
        dipped = [healthy - POLARISING_DIP * share for healthy, share in zip(POSITIVE, faulted, strict=True)]
        values |= phasors(element.voltages, dipped, draft.healthy_phasor(element.voltages[0]))
    return values

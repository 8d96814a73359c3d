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
    if element.earthing:
        _earth_fault(draft, element, pickup_a)
        return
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


def _earth_fault(draft: Draft, element: Any, pickup_a: float) -> None:
    """Phase A is earthed, so V0 is opposite to its healthy voltage. A forward fault's current then leads that voltage
    by 90° in an isolated network, and is in phase with it in a compensated one."""
    healthy = draft.healthy_phasor(element.voltages[0])
    turn = (1j if element.earthing == "isolated" else 1) * (1 if element.direction == "forward" else -1)

    def inject(amps: complex, displaced_pu: float = 1.0) -> Values:
        voltages = phasors(element.voltages, [each - displaced_pu for each in POSITIVE], healthy)
        return voltages | phasors(element.currents[:1], [amps * turn * healthy / abs(healthy)])

    timing.add_level_tests(draft, Level(inject, pickup_a, "A", PHASOR_CYCLES), element)
    for name, multiple in (
        ("in the other direction", -3),
        ("at a right angle", 10j),
        ("at the other right angle", -10j),
    ):
        states = [draft.prefault, state(draft.settling_s, inject(multiple * pickup_a))]
        draft.add(f"no pickup on current {name}", "pickup", expected=False, at_end=True, states=states)
    by_voltage = Level(partial(inject, 3 * pickup_a), element.residual_voltage_pu, "pu", PHASOR_CYCLES)
    timing.add_pickup(draft, by_voltage, "least residual voltage")


def _fault(draft: Draft, element: Any, lag_deg: float, phase: int, amps: float) -> Values:
    """A fault on one phase, or a pure negative sequence, whose current lags the healthy voltage by this angle."""
    faulted = [POSITIVE[k] if k == phase else 0j for k in range(3)] if element.quantity != "negative" else NEGATIVE
    values = phasors(element.currents, faulted, amps * lagging(lag_deg))
    if element.direction:
        dipped = [healthy - POLARISING_DIP * share for healthy, share in zip(POSITIVE, faulted, strict=True)]
        values |= phasors(element.voltages, dipped, draft.healthy_phasor(element.voltages[0]))
    return values

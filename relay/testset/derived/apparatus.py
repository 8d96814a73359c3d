"""What to inject for the power, loss-of-field and restricted-earth elements. `timing` derives their tests from that."""

import cmath
import math
from typing import Any

import numpy as np

from relay.testset.derived import timing
from relay.testset.derived.draft import POSITIVE, SEARCHED, Chart, Draft, Fault, phasors, state, with_margin
from relay.testset.derived.overcurrent import PHASOR_CYCLES
from relay.testset.derived.timing import Level
from relay.testset.plan import Values

REACTIVE_MULTIPLE = 10
"""A motoring generator may carry this many times its pickup in reactive power."""
CIRCLE_ANGLES_DEG = 0, 45, 90, 135, 180, 270
"""The circle's radius is searched in these directions from its centre."""
THROUGH_PU = 10


def power(draft: Draft, element: Any) -> None:
    volts, sign = draft.healthy_phasor(element.voltages[0]), 1 if element.direction == "forward" else -1

    def inject(mva: complex) -> Values:
        return phasors(element.currents, POSITIVE, (sign * mva * 1e6 / (3 * volts)).conjugate())

    timing.add_level_tests(draft, Level(inject, element.pickup_mw, "MW", PHASOR_CYCLES), element)
    for name, multiple in (("power in the other direction", -3), ("reactive power", REACTIVE_MULTIPLE * 1j)):
        states = [draft.prefault, state(draft.settling_s, inject(multiple * element.pickup_mw))]
        draft.add(f"no pickup on {name}", "pickup", expected=False, at_end=True, states=states)


def loss_of_field(draft: Draft, element: Any) -> None:
    radius, title = element.diameter_ohm / 2, f"{draft.name}: circle"
    centre, volts = -1j * (element.offset_ohm + radius), draft.healthy_phasor(element.voltages[0])
    amps = volts / abs(centre)

    def inject(impedance: complex) -> Values:
        return phasors(element.currents, POSITIVE, amps) | phasors(element.voltages, POSITIVE, amps * impedance)

    for degrees in CIRCLE_ANGLES_DEG:
        step = cmath.rect(1, math.radians(degrees))
        # Towards the origin, the voltage must stay above the element's minimum.
        span = [SEARCHED[0] * radius, min(SEARCHED[1] * radius, radius + element.offset_ohm / 2)]
        if (
            abs(amps * (centre + span[1] * step)) * math.sqrt(3) < 2e3 * element.minimum_kv
            or span[1] * element.dropout_ratio < radius
        ):
            # Only the circle's top is so near the origin.
            continue
        # A step from the healthy state may cross the circle, so the impedance first rests outside it.
        inside, outside = (inject(centre + each * step) for each in span)
        states = [draft.prefault, state(draft.settling_s, outside), state(draft.settling_s, inside, outside)]
        keys = {"true_from": "first", "states": states, "point": draft.point(title, centre, step)}
        draft.add_search(f"radius at {degrees}°", "pickup", radius, "Ω", span, **keys)
    outline = centre + radius * np.exp(1j * np.linspace(0, 2 * np.pi, 121))
    draft.charts[title] = Chart("R, Ω", "X, Ω", {"circle": list(outline)}, equal_scales=True)
    measuring_s = PHASOR_CYCLES * draft.cycle_s
    fault = Fault(inject(centre), with_margin(element.delay_s) + measuring_s + draft.cycle_s)
    draft.add_time("operate time", "operate", element.delay_s, 0.0, measuring_s, states=[draft.prefault, fault.state()])
    draft.faults.append(fault)


def restricted_earth(draft: Draft, element: Any) -> None:
    def inject(neutral_a: float, phase_a: float = 0.0) -> Values:
        return phasors([element.neutral_current, element.currents[0]], [neutral_a, phase_a])

    timing.add_level_tests(draft, Level(inject, element.pickup_pu * element.rated_a, "A", PHASOR_CYCLES), element)
    heavy_a, long_s = THROUGH_PU * element.rated_a, element.block_s + element.delay_s + draft.settling_s
    for name, expected, values in (
        ("stable for an earth fault outside", False, inject(heavy_a, -heavy_a)),
        ("stable for a false residual current", False, inject(0, heavy_a)),
        ("operates for a fault that both sides feed", True, inject(heavy_a / 3, heavy_a)),
    ):
        draft.add(name, expected=expected, states=[draft.prefault, state(long_s, values)])

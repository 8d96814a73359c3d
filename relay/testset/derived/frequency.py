"""Tests of the frequency element."""

from typing import Any

from relay.testset.derived.draft import POSITIVE, SEARCHED, Draft, Fault, phasors, state, with_margin

PICKUP_TOLERANCE_HZ = 0.005
"""Half of what a data sheet usually allows."""
RATE_TOLERANCE = 0.03
"""The relative tolerance on the rate of change. It is wider than a level's, since the rate is a small difference of two
frequencies."""
MEASURING_CYCLES = 5
"""The frequency is a median of periods, which follows a step within this time."""
RATE_CYCLES = 14
"""Its rate of change is taken over eight cycles more."""
LEAD_CYCLES = 16
"""The healthy time that fills both measurements."""
BEYOND_HZ = 0.3
"""The time is measured this far beyond the level."""


def frequency(draft: Draft, element: Any) -> None:
    lead = state(LEAD_CYCLES * draft.cycle_s)
    if element.rate_hz_s:
        measuring_s = RATE_CYCLES * draft.cycle_s
        for name, rate in (("pickup, rising", element.rate_hz_s), ("pickup, falling", -element.rate_hz_s)):
            span = [multiple * rate for multiple in SEARCHED]
            states = [lead, state(measuring_s + draft.cycle_s, rate_hz_s=span)]
            draft.add_search(name, "pickup", rate, "Hz/s", span, tolerance=RATE_TOLERANCE * abs(rate), states=states)
        keys = {"rate_hz_s": -SEARCHED[1] * element.rate_hz_s}
    else:
        level_hz, measuring_s = element.under_hz or element.over_hz, MEASURING_CYCLES * draft.cycle_s
        outwards_hz = -BEYOND_HZ if element.under_hz else BEYOND_HZ
        span = [draft.frequency_hz, level_hz + outwards_hz]
        states = [lead, state(2 * measuring_s, frequency_hz=span)]
        draft.add_search("pickup", "pickup", level_hz, "Hz", span, tolerance=PICKUP_TOLERANCE_HZ, states=states)
        keys = {"frequency_hz": level_hz + outwards_hz}

    # A period lasts longer at a low frequency.
    measuring_s *= draft.frequency_hz / min(keys.get("frequency_hz", draft.frequency_hz), draft.frequency_hz)
    fault = Fault({}, with_margin(element.delay_s) + measuring_s + draft.cycle_s, keys=keys)
    states = [lead, fault.state()]
    draft.add_time("operate time", "operate", element.delay_s, 0.0, measuring_s, states=states)
    draft.add_time(
        "delay after pickup", "operate", element.delay_s, 0, 0, from_signal=f"{draft.name}.pickup", states=states
    )
    draft.faults.append(fault)

    low_v = SEARCHED[0] * element.minimum_voltage_pu * draft.healthy_phasor(element.voltages[0])
    blocked = state(fault.operate_s, phasors(element.voltages, POSITIVE, low_v), **keys)
    draft.add("blocked below the minimum voltage", expected=False, states=[lead, blocked])

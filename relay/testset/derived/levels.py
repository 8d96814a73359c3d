"""Tests of the elements that watch a voltage, a converter's currents, an unbalance or an angle."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from relay.testset.derived import timing
from relay.testset.derived.draft import (
    NEGATIVE,
    POSITIVE,
    SEARCHED,
    Draft,
    Fault,
    constants,
    phasors,
    state,
    with_margin,
)
from relay.testset.derived.overcurrent import PHASOR_CYCLES
from relay.testset.derived.timing import Level
from relay.testset.plan import Values

RMS_CYCLES = 1.1
"""An RMS value or a phasor follows a step within its window of one cycle, and a little more."""
LOW_FREQUENCY_PU = 0.85
BAND_PASS_CYCLES = 5
"""The asymmetry element's narrow filter rises to within 5 % in this time."""


def _bridges(element: Any, amps: float) -> Values:
    """Each bridge conducts from phase A to phase B."""
    return constants(element.star_currents + element.delta_currents, [amps, -amps, 0.0] * 2)


def _current_level(element: Any, inject: Callable[[float], Values]) -> Level:
    return Level(inject, element.pickup_pu * element.rated_a, "A")


def ac_dc_differential(draft: Draft, element: Any) -> None:
    through = constants(element.dc_currents, [element.rated_a] * len(element.dc_currents))
    level = _current_level(element, lambda amps: through | _bridges(element, element.rated_a + amps))
    timing.add_level_tests(draft, level, element)


def dc_ac_differential(draft: Draft, element: Any) -> None:
    through, count = _bridges(element, element.rated_a), len(element.dc_currents)
    level = _current_level(
        element, lambda amps: through | constants(element.dc_currents, [element.rated_a + amps] * count)
    )
    timing.add_level_tests(draft, level, element)
    timing.add_definite_time(draft, level, element.control_delay_s, "control ", "control")


def ac_overcurrent(draft: Draft, element: Any) -> None:
    timing.add_level_tests(draft, _current_level(element, lambda amps: _bridges(element, amps)), element)


def dc_overcurrent(draft: Draft, element: Any) -> None:
    timing.add_level_tests(draft, _current_level(element, lambda amps: constants(element.dc_currents, [amps])), element)


def pole_differential(draft: Draft, element: Any) -> None:
    rated_a = element.rated_a
    stages = sorted([(element.pickup_pu, element.delay_s), (element.high_pickup_pu, element.high_delay_s)])
    (low_pu, low_delay_s), (high_pu, high_delay_s) = stages
    low = Level(lambda amps: constants(element.dc_currents, [rated_a + amps, rated_a]), low_pu * rated_a, "A")
    high = replace(low, pickup=high_pu * rated_a)
    timing.add_pickup(draft, low)
    timing.add_dropout(draft, low, element.dropout_ratio)
    timing.add_definite_time(draft, high, min(low_delay_s, high_delay_s), "high stage's ")
    if high_pu > low_pu:
        timing.add_definite_time(draft, low, low_delay_s, "low stage's ", multiple=math.sqrt(high_pu / low_pu))
    if high_delay_s < low_delay_s:
        # The injection ends before the low stage can operate.
        span = [high.times(multiple) for multiple in SEARCHED]
        states = [draft.prefault, state((low_delay_s + high_delay_s) / 2, *map(high.inject, span))]
        draft.add_search("high stage's pickup", "operate", high.pickup, "A", span, states=states)


def capacitor_unbalance(draft: Draft, element: Any) -> None:
    rated_a = element.rated_a
    second = phasors(element.second_currents, POSITIVE, rated_a)

    def inject(amps: float) -> Values:
        return second | phasors(element.first_currents, [1 + amps / rated_a, *POSITIVE[1:]], rated_a)

    trip = Level(inject, element.pickup_pu * rated_a, "A", RMS_CYCLES)
    lower = replace(trip, pickup=min(element.alarm_pu, element.pickup_pu) * rated_a)
    timing.add_pickup(draft, lower)
    timing.add_dropout(draft, lower, element.dropout_ratio)
    timing.add_pickup(draft, trip, "trip stage's pickup", "operate", element.delay_s)
    timing.add_definite_time(draft, trip, element.delay_s, "trip stage's ")


def _ac_voltage(element: Any, under: bool) -> Level:
    """In volts between lines."""
    pickup_v = element.pickup_pu * element.rated_kv * 1e3
    return Level(
        lambda volts: phasors(element.voltages, POSITIVE, volts / math.sqrt(3)), pickup_v, "V", RMS_CYCLES, under
    )


def ac_overvoltage(draft: Draft, element: Any) -> None:
    level, phase_v = _ac_voltage(element, under=False), element.rated_kv * 1e3 / math.sqrt(3)
    if element.quantity in ("zero", "negative"):
        added = NEGATIVE if element.quantity == "negative" else (1, 1, 1)

        def inject(volts: float) -> Values:
            return phasors(element.voltages, [phase_v * a + volts * b for a, b in zip(POSITIVE, added, strict=True)])

        level = Level(inject, element.pickup_pu * phase_v, "V", PHASOR_CYCLES)
    timing.add_level_tests(draft, level, element)
    if element.quantity == "volts-per-hertz":
        low = replace(level, pickup=LOW_FREQUENCY_PU * level.pickup)
        span = [low.times(multiple) for multiple in SEARCHED]
        slow = state(3 * draft.settling_s, *map(low.inject, span), frequency_hz=LOW_FREQUENCY_PU * draft.frequency_hz)
        draft.add_search("pickup at a low frequency", "pickup", low.pickup, "V", span, states=[draft.prefault, slow])


def ac_undervoltage(draft: Draft, element: Any) -> None:
    level = _ac_voltage(element, under=True)
    timing.add_level_tests(draft, level, element)
    timing.add_reset(draft, level, timing.BEYOND, element.delay_s, 0.8 * element.dropout_ratio, element.reset_s)


def dc_voltage(draft: Draft, element: Any) -> None:
    pickup_v, under = element.pickup_pu * element.rated_kv * 1e3, element.type == "dc-undervoltage"
    level = Level(lambda volts: constants([element.voltage], [volts]), pickup_v, "V", under=under)
    timing.add_level_tests(draft, level, element)


def asymmetry(draft: Draft, element: Any) -> None:
    channel = (element.voltage or element.current).removeprefix("-")
    rating, unit = (element.rated_kv * 1e3, "V") if element.voltage else (element.rated_a, "A")

    def inject(rms: float) -> Values:
        return {channel: {"dc": draft.healthy.get(channel, 0.0), f"h{element.harmonic}": [rms, 0.0]}}

    level = Level(inject, element.pickup_pu * rating, unit, BAND_PASS_CYCLES)
    measuring_s = BAND_PASS_CYCLES * draft.cycle_s
    timing.add_pickup(draft, level)
    timing.add_dropout(draft, level, element.dropout_ratio)
    for multiple in (timing.BEYOND, 3):
        expected_s = element.delay_s / multiple
        fault = Fault(inject(level.times(multiple)), with_margin(expected_s) + 2 * measuring_s)
        states = [draft.prefault, fault.state()]
        draft.add_time(f"time at {multiple:g} × pickup", "operate", expected_s, 0.0, measuring_s, states=states)
        draft.faults.append(fault)
    timing.add_reset(draft, level, timing.BEYOND, element.delay_s / timing.BEYOND, 0.1, element.reset_s)


def abnormal_firing(draft: Draft, element: Any) -> None:
    """The level is the angle's distance from the middle of its range."""
    middle, half = (element.max_deg + element.min_deg) / 2, (element.max_deg - element.min_deg) / 2
    above = Level(lambda degrees: constants([element.angle], [middle + degrees]), half, "deg")
    timing.add_dropout(draft, above, element.dropout_ratio, "dropout, from the middle of the range")
    timing.add_definite_time(draft, above, element.delay_s)
    for name, edge in (("lower edge", element.min_deg), ("upper edge", element.max_deg)):
        span = [middle + multiple * (edge - middle) for multiple in SEARCHED]
        searched = state(draft.cycle_s, *(constants([element.angle], [angle]) for angle in span))
        draft.add_search(name, "pickup", edge, "deg", span, tolerance=0.1, states=[draft.prefault, searched])

"""Tests of the DC bus differential, and of the standard methods for a DC grid's lines. Each pole is tested alone."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from relay.testset.derived.draft import SEARCHED, Draft, Fault, constants, state, with_margin
from relay.testset.derived.timing import BEYOND
from relay.testset.plan import Values

LEAD_S = 0.02
"""The healthy time before a shot. It fills the longest window."""
HELD_S = 0.002
"""A level is held for this long beyond the delay."""
THROUGH = 10
"""Times the pickup: the current through the bus at which the slope is tested."""


def _poles(channels: Sequence[str]) -> Iterator[tuple[str, int, int]]:
    """The start of each pole's tests' names, its number, and its polarity."""
    names = ("positive pole's ", "negative pole's ") if len(channels) == 2 else ("",)
    return zip(names, range(2), (1, -1), strict=False)


def _healthy(draft: Draft, channel: str) -> float:
    return float(draft.healthy.get(channel.removeprefix("-"), 0.0)) * (-1 if channel.startswith("-") else 1)


def _add_level(
    draft: Draft, name: str, inject: Callable[[float], Values], pickup: float, unit: str, delay_s: float
) -> None:
    span = [multiple * pickup for multiple in SEARCHED]
    searched = state(HELD_S, *map(inject, span))
    draft.add_search(f"{name}pickup", "pickup", pickup, unit, span, states=[state(LEAD_S), searched])
    fault = Fault(inject(BEYOND * pickup), with_margin(delay_s) + HELD_S)
    draft.add_time(f"{name}operate time", "operate", delay_s, 0.0, 0.0, states=[state(LEAD_S), fault.state()])
    draft.faults.append(fault)


def _add_step(draft: Draft, element: Any, channels: Sequence[str], per_ms: float, unit: str, direction: int) -> None:
    """A step is seen as a rate of its size over the window, for as long as the window lasts."""
    window_s = max(round(element.window_s * draft.rate_hz), 1) / draft.rate_hz
    for name, pole, polarity in _poles(channels):

        def inject(rate: float, channel: str = channels[pole], sign: int = direction * polarity) -> Values:
            return constants([channel], [_healthy(draft, channel) + sign * rate * 1e6 * window_s])

        span = [multiple * per_ms for multiple in SEARCHED]
        states = [state(LEAD_S), state(window_s, *map(inject, span))]
        draft.add_search(f"{name}pickup", "pickup", per_ms, unit, span, at_end=False, states=states)
        reverse = [state(LEAD_S), state(window_s, inject(-BEYOND * per_ms))]
        draft.add(f"{name}step the other way", "pickup", expected=False, states=reverse)
        # A ramp keeps the level up for any delay.
        ramp_s = window_s + with_margin(element.delay_s) + HELD_S
        start = inject(BEYOND * per_ms)
        ramp = state(ramp_s, start, inject(BEYOND * per_ms * (1 + ramp_s / window_s)))
        draft.add_time(f"{name}operate time", "operate", element.delay_s, 0.0, 0.0, states=[state(LEAD_S), ramp])
        if element.delay_s < window_s:
            draft.faults.append(Fault(start, window_s))


def voltage_derivative(draft: Draft, element: Any) -> None:
    _add_step(draft, element, element.voltages, element.pickup_kv_ms, "kV/ms", direction=-1)


def current_derivative(draft: Draft, element: Any) -> None:
    _add_step(draft, element, element.currents, element.pickup_ka_ms, "kA/ms", direction=1)


def reactor_voltage(draft: Draft, element: Any) -> None:
    def inject(pole: int, polarity: int, kv: float) -> Values:
        return constants([element.voltages[pole]], [_healthy(draft, element.bus_voltages[pole]) - polarity * kv * 1e3])

    for name, pole, polarity in _poles(element.voltages):
        _add_level(draft, name, partial(inject, pole, polarity), element.pickup_kv, "kV", element.delay_s)


def bus_differential(draft: Draft, element: Any) -> None:
    first, *others = element.feeder_currents
    delay_s = max(element.delay_s, 3 / draft.rate_hz)
    for name, pole, _ in _poles(first):

        def inject(channel: str, through_a: float, amps: float, outgoing: str = first[pole]) -> Values:
            return constants([outgoing, channel], [-through_a, through_a + amps])

        def pickup_a(through_a: float) -> float:
            return float((element.pickup_a + 2 * element.slope * through_a) / (1 - element.slope))

        through_a = THROUGH * element.pickup_a
        _add_level(draft, name, partial(inject, others[0][pole], 0.0), pickup_a(0.0), "A", delay_s)
        for number, feeder in enumerate(others, 2):
            loaded = partial(inject, feeder[pole], through_a)
            span = [multiple * pickup_a(through_a) for multiple in SEARCHED]
            states = [state(LEAD_S), state(HELD_S, *map(loaded, span))]
            draft.add_search(
                f"{name}slope, from feeder {number}", "pickup", pickup_a(through_a), "A", span, states=states
            )

"""The load that shows a breaker to be closed. It follows from the settings, so that no element has cause to operate."""

import math
import re
from collections.abc import Sequence
from typing import Any

from relay.engine.settings import Settings
from relay.testset.derived.draft import NEGATIVE, POSITIVE, Draft, lagging, phasors
from relay.testset.plan import Values

USUAL = 3
"""Times `open_a`."""
LEAST = 1.1
"""Times `open_a`: with less than this, the breaker may count as open."""
SHARE_OF_PICKUP = 0.8


def load_a(draft: Draft, breaker: Any, settings: Settings) -> float:
    limits = [_pickup_a(draft, each, breaker) for each in settings.elements.values()]
    return float(min(USUAL * breaker.open_a, SHARE_OF_PICKUP * min(limits)))


def _pickup_a(draft: Draft, element: Any, breaker: Any) -> float:
    """The load in this breaker at which the element picks up."""
    if not _plain(getattr(element, "currents", None) or ()) & _plain(breaker.currents):
        return math.inf
    if element.type == "power" and _is_alike(element.currents, breaker.currents) == (element.direction == "forward"):
        return float(element.pickup_mw * 1e6 / (3 * abs(draft.healthy_phasor(element.voltages[0]))))
    # While one pole is open, the load has a residual current and a negative sequence.
    if element.type == "overcurrent" and (
        breaker.single_pole_dead_s or (element.quantity == "phase" and not element.earthing)
    ):
        ratio = element.ct_ratio if element.units == "secondary" else 1.0
        return float((element.pickup_a or element.pickup_pu * element.rated_a) * ratio)
    return math.inf


def passing(settings: Settings, currents: Sequence[str], load: Sequence[complex]) -> Values:
    """These currents in these channels, and in those by which they leave each differential's zone."""
    values: Values = {}
    elements: list[Any] = list(settings.elements.values())
    for element in elements:
        if element.type == "restricted-earth" and _plain(element.currents) == _plain(currents):
            sign = -1 if _is_alike(element.currents, currents) else 1
            values |= phasors([element.neutral_current], [_rounded(sum(load))], sign)
        sides = _sides(element)
        for number, (names, rating) in enumerate(sides):
            if _plain(names) == _plain(currents):
                other, other_rating = sides[0 if number else 1]
                beyond = (
                    _transformed(load, other_rating / rating) if element.type == "transformer-differential" else load
                )
                values |= phasors(other, beyond, -1 if _is_alike(names, currents) else 1)
    return values | phasors(currents, load)


def _transformed(load: Sequence[complex], ratio: complex) -> list[complex]:
    """A transformer turns the negative sequence the other way, and its differential leaves the zero sequence out."""
    positive = sum(amps / turn for amps, turn in zip(load, POSITIVE, strict=True)) / 3 * ratio
    negative = sum(amps / turn for amps, turn in zip(load, NEGATIVE, strict=True)) / 3 * ratio.conjugate()
    return [_rounded(positive * one + negative * other) for one, other in zip(POSITIVE, NEGATIVE, strict=True)]


def _rounded(amps: complex) -> complex:
    return complex(round(amps.real, 6), round(amps.imag, 6))


def _sides(element: Any) -> list[tuple[Sequence[str], complex]]:
    """Each side's channels, and the phasor that stands for one per unit there."""
    if element.type == "transformer-differential":
        shift = lagging(30 * int(re.sub(r"\D", "", element.vector_group)))
        return [
            (element.primary_currents, element.primary_rated_a),
            (element.secondary_currents, element.secondary_rated_a * shift),
        ]
    if element.type == "generator-differential":
        return [(element.neutral_currents, 1), (element.terminal_currents, 1)]
    if element.type == "bus-differential":
        return [(names, 1) for names in element.feeder_currents]
    if getattr(element, "remote_currents", None) and getattr(element, "currents", None):
        return [(element.currents, 1), (element.remote_currents, 1)]
    return []


def _is_alike(names: Sequence[str], others: Sequence[str]) -> bool:
    """Whether two lists of the same channels count them in the same direction."""
    return names[0].startswith("-") == others[0].startswith("-")


def _plain(names: Sequence[str]) -> set[str]:
    return {name.removeprefix("-") for name in names}

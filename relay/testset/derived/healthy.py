"""The healthy signals: rated voltages, no current, closed breakers, and nothing blocked."""

import math
from collections import defaultdict
from typing import Any

from relay.elements.base import unit_of
from relay.engine.settings import Settings
from relay.schemes.equations import parse
from relay.testset.derived.draft import POSITIVE, constants, phasors
from relay.testset.plan import Values

UNRATED_KV = 110.0
"""For an element that has voltages but no rating, such as a directional one."""


def healthy(settings: Settings) -> Values:
    values: Values = {}
    for breaker in settings.breakers.values():
        values |= dict.fromkeys(contacts(breaker) or (), 1.0)
        if breaker.may_close and (name := parse(breaker.may_close).name) in settings.scheme.channels:
            values[name] = 1.0
        if check := breaker.synchronism:
            values |= phasors([check.bus_voltage, check.line_voltage], [1, 1], check.rated_kv * 1e3 / math.sqrt(3))
    # An element that knows its rating has the last word on a channel that several share.
    for element in sorted(settings.elements.values(), key=lambda each: bool(getattr(each, "rated_kv", None))):
        values |= _of_element(element)
    return values


def contacts(breaker: Any) -> list[str] | None:
    """The channels of a breaker's 52a contacts. None if its equations are more than the names of channels."""
    terms = [parse(text) for text in breaker.closed or ()]
    are_channels = all(term.kind == "channel" or (term.kind == "name" and "." not in term.name) for term in terms)
    return [term.name for term in terms] if are_channels else None


def _of_element(element: Any) -> Values:
    channels = defaultdict(list)
    values: Values = {}
    for key, name in element.channels():
        channels[key].append(name)
    volts = (getattr(element, "rated_kv", None) or UNRATED_KV) * 1e3
    for key, names in channels.items():
        if unit_of(key) == "V" and len(names) == 3:
            values |= phasors(names, POSITIVE, volts / math.sqrt(3))
        elif unit_of(key) == "V":
            values |= constants(names, [volts, -volts])
    if element.type == "abnormal-firing":
        values |= constants([element.angle], [(element.min_deg + element.max_deg) / 2])
    if (element.blocked_by or "").startswith("-"):
        values[element.blocked_by[1:]] = 1.0
    return values

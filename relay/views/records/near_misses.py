"""Why not: how near each element came to operating, and what held it back."""

import cmath
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from relay.analysis.record import Analysis
from relay.elements.base import Element
from relay.elements.differential.characteristic import least_operating
from relay.elements.distance.element import Distance
from relay.elements.distance.settings import Zone
from relay.elements.equation import Equation
from relay.elements.registry import SHIPPED
from relay.engine.settings import Settings
from relay.engine.signal_log import states_at
from relay.engine.trace import Trace
from relay.measurement.inputs import resolve
from relay.schemes.equations import Term, parse
from relay.views import words
from streams.block import Floats

BLOCKED = "was blocked by"

_BLOCKS = {
    "fuse_failure": "fuse failure",
    "frequency_block": "the frequency",
    "power_swing": "a power swing",
    "load_encroachment": "load encroachment",
    "cvt_block": "the wait for a CVT's transient",
    "inrush": "inrush",
    "overfluxing": "overfluxing",
    "external_fault": "an external fault",
    "pilot_blocked": "a lost far end",
    "undervoltage": "undervoltage",
}
"""The signals that block an element, in words."""
_FAR_OUTSIDE = 10
"""A fault at this many times a zone's reach is as good as unseen."""
_SETTLING_CYCLES = 1.25
_NAMED_CONDITIONS = 4
_CURVE_POINTS = 400
_FILLING_S = 0.002
"""A full-rate element's first values are those of filters that have not filled."""

Mask = NDArray[np.bool_]


def near_misses(settings: Settings, trace: Trace, found: Analysis) -> dict[str, str]:
    """A sentence for each element, zone and equation's timer that did not operate, by its name."""
    told: dict[str, str] = {}
    for name, element in settings.elements.items():
        if isinstance(element, Distance):
            told |= _zones(name, element, trace, found)
        elif not len(trace.changes[f"{name}.operate"]):
            if isinstance(element, Equation):
                told[name] = _equation(settings, element.operate, trace)
            else:
                told[name] = _element(name, element, trace)
    return told | dict(_timers(settings, trace))


def _states(trace: Trace, signal: str) -> Mask:
    return states_at(trace.samples, trace.changes[signal])


def _longest_s(trace: Trace, signal: str) -> float:
    """The longest time for which a signal stayed true."""
    edges = np.append(trace.changes[signal], trace.record.samples)
    return float(np.diff(edges)[::2].max(initial=0)) / trace.record.rate_hz


def _timed(picked_s: float, delay_s: float) -> str:
    if picked_s < 1 and delay_s < 10:
        return f"for {words.number(picked_s * 1e3)} of its {delay_s * 1e3:.4g} ms"
    return f"for {words.number(picked_s)} of its {delay_s:g} s"


def _blocks(trace: Trace, name: str, when: Mask) -> list[str]:
    signals = {f"{name}.{signal}": text for signal, text in _BLOCKS.items()}
    return [text for signal, text in signals.items() if signal in trace.changes and _states(trace, signal)[when].any()]


def _blocked_or(blocks: list[str], otherwise: str) -> str:
    return f"{BLOCKED} {words.listed(blocks)}" if blocks else otherwise


def _held_back(element: Element, blocks: list[str]) -> str:
    """Why an element that was beyond its setting did not pick up."""
    if blocks:
        return f"{BLOCKED} {words.listed(blocks)}"
    if element.enabled_by or element.blocked_by:
        return f"did not pick up; it is subject to {element.enabled_by or element.blocked_by}"
    return "too briefly, or without the element's other conditions"


def _zones(name: str, element: Distance, trace: Trace, found: Analysis) -> dict[str, str]:
    told = {}
    for (key, zone), reach in zip(element.zone_table().items(), trace.wirings[name].levels, strict=True):
        if not len(trace.changes[f"{name}.{key}.operate"]):
            told[f"{name}.{key}"] = _zone(name, key, element, zone, abs(reach), trace, found)
    return told


def _zone(name: str, key: str, element: Distance, zone: Zone, reach: float, trace: Trace, found: Analysis) -> str:
    """`reach` is the zone's as it was built, which a series capacitor shortens."""
    if picked_s := _longest_s(trace, f"{name}.{key}.pickup"):
        if zone.delay_s:
            return f"picked up {_timed(picked_s, zone.delay_s)}"
        return f"picked up for {words.number(picked_s * 1e3)} ms, too briefly to be confirmed"
    if not reach:
        return "has no reach on phasors, since the series capacitor takes all of it"
    in_fault, everywhere = _states(trace, f"{name}.fault"), np.ones(len(trace.samples), bool)
    phases = (found.fault_type or "").removesuffix("G")
    if in_fault.any() and phases and zone.loops == ("phase" if len(phases) == 1 else "earth"):
        return f"measures the {zone.loops} loops, and Relay does not use those for a fault of type {found.fault_type}"
    against, side = ("forward", "ahead") if zone.reverse else ("reverse", "behind")
    wanted = "reverse" if zone.reverse else "forward"
    if _longest_s(trace, f"{name}.{against}") > _longest_s(trace, f"{name}.{wanted}"):
        return f"looks the other way: the fault was {side}"
    shares = _shares(trace.values[name], element, zone, reach)
    when = in_fault | (shares < 1)
    if found.fault and found.nominal_hz:
        # Before that the phasors are on their way, and after it there may be no voltage.
        settled_s = found.fault.start_s + _SETTLING_CYCLES / found.nominal_hz
        when = (trace.times_s > settled_s) & (trace.times_s < (found.fault.cleared_s or math.inf))
    nearest = float(shares[when & np.isfinite(shares)].min(initial=math.inf))
    if nearest < 1:
        reason = _held_back(element, _blocks(trace, name, when & (shares < 1)))
        return f"reached {nearest:.2f} of its setting, but {reason}"
    if nearest < _FAR_OUTSIDE:
        shortened = " as shortened for the series capacitor" if reach < 0.999 * zone.reach else ""
        return f"reached {nearest:.2f} of its setting{shortened}, and needs less than 1"
    blocks = [each for each in _blocks(trace, name, everywhere) if each != _BLOCKS["load_encroachment"]]
    return _blocked_or(blocks, "saw no fault near it")


def _shares(values: dict[str, Floats], element: Distance, zone: Zone, reach: float) -> Floats:
    """The measured loop's impedance over the zone's setting, at each sample. Below 1 it is inside the zone."""
    turn = cmath.rect(-1 if zone.reverse else 1, -cmath.phase(element.impedance("z1")))
    along = (values["r_ohm"] + 1j * values["x_ohm"]) * turn / element.line_ohm
    with np.errstate(all="ignore"):
        if zone.resistance:
            # A resistance between two phases shows as half of itself in their loop.
            across = zone.resistance / (2 if zone.loops == "phase" else 1)
            angle = cmath.phase(element.impedance("z1"))
            distance = along.real + along.imag / math.tan(angle)
            shares = np.maximum(distance / reach, np.abs(along.imag) / math.sin(angle) / across)
        else:
            # The element shows its forward reach, with the memory's polarisation. Behind, a plain circle serves.
            distance = np.asarray(np.abs(along) ** 2 / along.real if zone.reverse else values["reach_pu"])
            shares = np.asarray(distance / reach)
    return np.where(distance > 0, shares, np.nan)


def _equation(settings: Settings, text: str, trace: Trace) -> str:
    """It names each condition that stayed false while another of the same `and` was met."""
    logic, lacking, seen, waiting = settings.general.logic or {}, dict[str, None](), set(), [parse(text)]
    while waiting:
        term = waiting.pop(0)
        unmet = [each for each in term.operands if not _was_met(each, trace)]
        if term.kind == "and" and any(each not in unmet and each.kind != "not" for each in term.operands):
            lacking |= dict.fromkeys(each.name for each in unmet if each.name)
        if term.name in logic and term.name not in seen:
            seen.add(term.name)
            waiting.append(parse(logic[term.name]))
        waiting += unmet
    named = words.listed(list(lacking)[:_NAMED_CONDITIONS]) if lacking else ""
    return f"needs {text}, which stayed false" + (f", because these were never true: {named}" if named else "")


def _was_met(term: Term, trace: Trace) -> bool:
    """Whether it may have been true at some time."""
    if term.name:
        name = term.name
        is_channel = term.kind == "channel" or name not in trace.changes
        return bool(
            (trace.record[resolve(name, trace.record.channels)[0]] > 0.5).any()
            if is_channel
            else len(trace.changes[name])
        )
    met = [_was_met(each, trace) for each in term.operands]
    return term.kind in ("not", "True") or (all(met) if term.kind == "and" else any(met))


def _element(name: str, element: Element, trace: Trace) -> str:
    values, everywhere = trace.values[name], np.ones(len(trace.samples), bool)
    if picked_s := _longest_s(trace, f"{name}.pickup"):
        return _picked_up(name, element, trace, picked_s)
    approach = _approach(name, element, trace)
    blocks = _blocks(trace, name, everywhere)
    if approach is None:
        return _blocked_or(blocks, "did not pick up")
    text, is_beyond = approach
    if is_beyond:
        return f"{text}, but {_held_back(element, blocks)}"
    direction = getattr(element, "direction", None)
    if direction and f"{name}.forward" in trace.changes and not np.nanmax(values["level_pu"], initial=0):
        against = "reverse" if direction == "forward" else "forward"
        if _longest_s(trace, f"{name}.{against}") and not blocks:
            return f"looks the other way: the direction was {against}"
        return _blocked_or(blocks, "found no direction")
    return text


def _picked_up(name: str, element: Element, trace: Trace, picked_s: float) -> str:
    delay_s, timer = getattr(element, "delay_s", 0), trace.values[name].get("timer")
    if getattr(element, "curve", "definite") == "definite" and picked_s < (delay_s or 0):
        return f"picked up {_timed(picked_s, delay_s)}"
    text = f"picked up for {words.duration(picked_s)}"
    if blocks := _blocks(trace, name, _states(trace, f"{name}.pickup")):
        return f"{text}, but {BLOCKED} {words.listed(blocks)}"
    return (
        text
        if timer is None
        else f"{text}, and ran {words.number(100 * float(np.nanmax(timer, initial=0)), 2)} % of its time"
    )


def _approach(name: str, element: Element, trace: Trace) -> tuple[str, bool] | None:
    """The nearest that its quantity came to its setting, in words, and whether that was beyond it."""
    settled = trace.times_s > _FILLING_S
    values = {key: each[settled & np.isfinite(each)] for key, each in trace.values[name].items()}
    wiring = trace.wirings[name]
    limits = {key: limit for key, limit in wiring.thresholds.items() if key != "timer" and len(values.get(key, ()))}
    if limits:
        share = max(float(values[key].max()) / limit for key, limit in limits.items())
        return f"reached {share:.2f} of its pickup", share > 1
    if element.type in SHIPPED and "operate_a_pu" in values:
        share = _over_characteristic(name, trace)
        return f"reached {share:.2f} of its characteristic", share > 1
    measured = next((each for key, each in values.items() if key != "timer"), np.zeros(0))
    if not (wiring.levels and len(measured)):
        return None
    if "frequency_hz" in values:
        nearest_hz = measured.min() if wiring.is_under else measured.max()
        is_beyond = (nearest_hz < wiring.levels[0]) == wiring.is_under
        return f"reached {nearest_hz:.2f} Hz, and is set to {wiring.levels[0]:g} Hz", bool(is_beyond)
    if wiring.is_under:
        share = float(measured.min()) / max(wiring.levels)
        return f"fell to {share:.2f} of its pickup", share < 1
    share = float(np.abs(measured).max()) / abs(min(wiring.levels))
    return f"reached {share:.2f} of its pickup", share > 1


def _over_characteristic(name: str, trace: Trace) -> float:
    """A differential's largest operating current, over the least that would trip at the same restraint."""
    state, values = trace.wirings[name].parts[0].states[0].characteristic, trace.values[name]
    operate, restraint = (
        np.ravel([values[f"{kind}_{phase}_pu"] for phase in "abc"]) for kind in ("operate", "restraint")
    )
    points = np.linspace(0, np.nanmax(restraint, initial=1), _CURVE_POINTS)
    least = np.interp(restraint, points, least_operating(state, points))
    return float(np.nanmax(operate / least, initial=0))


def _timers(settings: Settings, trace: Trace) -> Iterator[tuple[str, str]]:
    """The equations that are one timer on a named signal, which started and did not run out."""
    for name, text in (settings.general.logic or {}).items():
        term = parse(text)
        source = term.operands[0].name if term.kind == "timer" else ""
        if source in trace.changes and not len(trace.changes[name]) and (picked_s := _longest_s(trace, source)):
            yield name, f"did not time out: {source} picked up {_timed(picked_s, term.delays_s[0])}"

"""What a record shows, in sentences. Each has a style: trip, location, alarm, calm or plain."""

from collections.abc import Iterator

from relay.analysis.comparison import Recorded
from relay.analysis.faults import CircuitEvents
from relay.analysis.findings import Disturbance, Fault
from relay.analysis.record import MINIMUM_PRIMARY_KV, Analysis
from relay.views.words import listed, quantity

Sentence = tuple[str, str]

_MAX_TOLD = 4
_HELD_PU = 0.985
"""A voltage that stays above this has moved no more than a load moves it."""
_ONTO_FAULT_S = 0.05
"""A fault that starts this near a reclosing was there when the breaker closed."""
_IN_CONVERTER = "In a converter the type is uncertain: it names only the phases that fed the fault."
_POLES = {"P": "on the positive pole", "N": "on the negative pole", "PN": "between the poles"}
_DISTURBANCES = {
    "inrush": "inrush began, of {after}",
    "energisation": "a current of {after} began to flow",
    "interruption": "the current of {before} was interrupted",
    "load": "the current changed from {before} to {after}",
    "voltage": "the voltage rose from {before} to {after}",
    "dip": "the voltage between lines dipped from {before} to {after}",
}


def ms(time_s: float) -> str:
    return f"{time_s * 1e3:.1f} ms"


def story(found: Analysis) -> list[Sentence]:
    events = found.by_circuit[0] if found.by_circuit else None
    told = list(_faults(events) if events and events.faults else _no_ac_fault(events, found))
    if found.fault and found.dc_voltages:
        told.append(("plain", _IN_CONVERTER))
    if trip := _recorded_trip(found):
        told.append(("plain", trip))
    if stated := _stated(found):
        told.append(("plain", stated))
    if events and (doubt := events.doubt()):
        told.append(("alarm", f"The wiring is in doubt: {doubt}."))
    return told + [("plain", text) for text in [" ".join(_background(events, found))] if text]


def doubts(found: Analysis, sentences: list[Sentence]) -> list[str]:
    """The reservations alone of a record's story, for a table that has no room for the rest."""
    events = found.by_circuit[0] if found.by_circuit else None
    told = [text for style, text in sentences if style == "alarm"]
    if found.fault and found.fault.caveat:
        told.append(found.fault.caveat)
    if found.fault and found.dc_voltages:
        told.append(_IN_CONVERTER)
    return told + list(_limits(events, found))


def _named(kind: str) -> str:
    phases = kind.removesuffix("G")
    if kind == "G":
        return "an earth fault"
    if kind == "ABC":
        return "a three-phase fault (ABC)"
    place = f"from {listed(phases)} to earth" if kind != phases else f"between {listed(phases)}"
    return f"a fault {place} ({kind})"


def _faults(events: CircuitEvents) -> Iterator[Sentence]:
    reclosed_s = None
    for fault in events.faults[:_MAX_TOLD]:
        if reclosed_s is not None and abs(fault.start_s - reclosed_s) < _ONTO_FAULT_S:
            opening = f"The reclosing was onto {_named(fault.type)}."
        elif fault.standing:
            opening = f"When the record began, there was already {_named(fault.type)} on {_place(events, fault)}."
        elif fault.energised:
            opening = f"At {ms(fault.start_s)}, {events.circuit.name} was energised onto {_named(fault.type)}."
        else:
            opening = f"At {ms(fault.start_s)}, {_named(fault.type)} began on {_place(events, fault)}."
        yield "trip", " ".join([opening, *_development(fault, events.waves.frequency_hz), fault.caveat]).rstrip()
        reclosed_s = fault.reclosed_s
    if len(events.faults) > _MAX_TOLD:
        yield "trip", f"{len(events.faults) - _MAX_TOLD} more faults followed."


def _place(events: CircuitEvents, fault: Fault) -> str:
    """A displaced neutral shows all over its network, and not which feeder the fault is on."""
    if fault.unearthed and events.circuit.voltages:
        return f"the network of {', '.join(events.circuit.voltages)}"
    return f"the circuit of {events.circuit.name}"


def _sizes(fault: Fault) -> Iterator[str]:
    if fault.unearthed:
        if fault.voltage_pu is not None:
            yield f"That phase's voltage fell to {100 * fault.voltage_pu:.0f} %, and those between lines held,"
            yield "as they do where the neutral is isolated or compensated."
        if fault.current_a:
            yield f"The residual current reached {quantity(fault.current_a, 'A')}."
        if fault.arcing:
            yield "The fault was arcing."
        return
    dip = "" if fault.voltage_pu is None else f", and the lowest voltage fell to {100 * fault.voltage_pu:.0f} %"
    dip = ", and the voltage held" if (fault.voltage_pu or 0) > _HELD_PU else dip
    before, during = quantity(fault.load_a, "A"), quantity(fault.current_a or 0, "A")
    yield f"The current's fundamental went from {before} to {during} RMS{dip}."


def _development(fault: Fault, frequency_hz: float) -> Iterator[str]:
    yield from _sizes(fault)
    for time_s, kind in fault.types[1:]:
        yield f"At about {time_s * 1e3:.0f} ms it became {_named(kind)}."
    if fault.cleared_s is None:
        yield "It is not seen to be cleared."
        return
    lasted_s = fault.cleared_s - fault.start_s
    opened = {0: "", 1: f"; pole {fault.opened} opened"}.get(
        len(fault.opened), f"; poles {listed(fault.opened)} opened"
    )
    cycles = lasted_s * frequency_hz
    lasted = "" if fault.standing else f", after {ms(lasted_s)} ({cycles:.1f} cycles)"
    yield f"It was cleared at {ms(fault.cleared_s)}{lasted}{opened}."
    if fault.reclosed_s:
        dead_s = fault.reclosed_s - fault.cleared_s
        yield f"It reclosed at {ms(fault.reclosed_s)}, after a dead time of {dead_s:.2f} s."


def _no_ac_fault(events: CircuitEvents | None, found: Analysis) -> Iterator[Sentence]:
    front = found.front
    if front and front.poles:
        peak = f" The current peaked at {quantity(front.current_a, 'A')}." if front.current_a else ""
        fault = f"a fault {_POLES[front.poles]}"
        yield "trip", f"At {front.start_s * 1e3:.3f} ms, the first front of {fault} reached {front.channel}.{peak}"
        yield "plain", "Whether it lies on the link or beyond a terminal takes the link's settings to tell."
        return
    if found.reservation:
        yield "alarm", f"No fault was found, but one can't be ruled out: {found.reservation}."
    else:
        yield "calm", "No fault was found."
    if front:
        yield "plain", f"At {front.start_s * 1e3:.3f} ms, a first front reached {front.channel}."
    if events and events.disturbances:
        yield "plain", f"On {events.circuit.name}: " + "; ".join(map(_other, events.disturbances[:_MAX_TOLD])) + "."


def _other(change: Disturbance) -> str:
    unit = "V" if change.kind in ("voltage", "dip") else "A"
    levels = {"before": quantity(change.before, unit), "after": quantity(change.after, unit)}
    lasted = f" for {change.duration_s * 1e3:.0f} ms" if change.duration_s else ""
    return f"at {ms(change.start_s)}, {_DISTURBANCES[change.kind].format(**levels)}{lasted}"


def _recorded_trip(found: Analysis) -> str | None:
    if found.recorded_trip is None:
        return None
    (time_s, name), since_s = found.recorded_trip, found.event_s or 0.0
    delay = f", {ms(time_s - since_s)} after the inception" if found.fault and time_s > since_s else ""
    return f"The recorded relay raised {name} at {ms(time_s)}{delay}."


def _stated(found: Analysis) -> str | None:
    recorded = Recorded.of(found)
    parts = [
        recorded.fault_type and f"the type as {recorded.fault_type}",
        recorded.location and f"the distance as {recorded.location}",
    ]
    stated = [part for part in parts if part]
    return f"The recorded relay's summary gives {listed(stated)}." if stated else None


def _background(events: CircuitEvents | None, found: Analysis) -> Iterator[str]:
    if events and len(found.by_circuit) > 1:
        yield f"The record has {len(found.by_circuit)} sets of channels, and this account is of {events.circuit.name}."
    if events and len(events.circuit.currents) == 2:
        yield "There are two CTs, so phase B's current is taken to be what the other two leave."
    if events and events.is_long_enough and (events.circuit.voltages or events.circuit.currents):
        level = f" and {quantity(1e3 * events.rated_kv, 'V')}" if events.rated_kv else ""
        rotation = "A-C-B" if events.reversed else "A-B-C"
        yield f"The system ran at {events.waves.frequency_hz:.2f} Hz{level}, in rotation {rotation}."
    yield from _limits(events, found)


def _limits(events: CircuitEvents | None, found: Analysis) -> Iterator[str]:
    """What the reader must allow for in the figures."""
    if events and events.circuit.far_end:
        yield f"{events.circuit.name} seem to be the far end's channels, not the recorder's own."
    if events and events.rated_kv and events.rated_kv < MINIMUM_PRIMARY_KV:
        yield "Unless that is a low-voltage system, these values are secondary, or in kV."
    if found.record.filtered:
        yield "These are a relay's filtered values, not raw samples: they lag by up to a cycle, and have no harmonics."
    if found.span_s[1] - found.span_s[0] < 0.99 * found.record.duration_s:
        yield "Of this long record, {:.1f} s to {:.1f} s were analysed, around its most marked change.".format(
            *found.span_s
        )

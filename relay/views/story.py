"""What a record shows, in sentences. Each has a style: trip, location, alarm, calm or plain."""

from collections.abc import Iterator

from relay.analysis.faults import CircuitEvents, Disturbance, Fault
from relay.analysis.record import MINIMUM_PRIMARY_KV, Analysis
from relay.views.words import listed, quantity

Sentence = tuple[str, str]

_MOST_TOLD = 4
_POLES = {"P": "on the positive pole", "N": "on the negative pole", "PN": "between the poles"}
_DISTURBANCES = {
    "inrush": "inrush began, of {after}",
    "energisation": "a current of {after} began to flow",
    "interruption": "the current of {before} was interrupted",
    "load": "the current changed from {before} to {after}",
    "voltage": "the lowest voltage changed from {before} to {after}",
}


def ms(time_s: float) -> str:
    return f"{time_s * 1e3:.1f} ms"


def story(found: Analysis) -> list[Sentence]:
    events = found.by_circuit[0] if found.by_circuit else None
    told = list(_faults(events, found) if events and events.faults else _no_ac_fault(events, found))
    if found.fault and found.dc_voltages:
        told.append(("plain", "In a converter the type is uncertain: it names only the phases that fed the fault."))
    if trip := _recorded_trip(found):
        told.append(("plain", trip))
    if events and (doubt := events.doubt()):
        told.append(("alarm", f"The wiring is in doubt: {doubt}."))
    return told + [("plain", text) for text in [" ".join(_background(events, found))] if text]


def _named(kind: str) -> str:
    phases = kind.removesuffix("G")
    if kind == "ABC":
        return "a three-phase fault (ABC)"
    place = f"from {listed(phases)} to earth" if kind != phases else f"between {listed(phases)}"
    return f"a fault {place} ({kind})"


def _faults(events: CircuitEvents, found: Analysis) -> Iterator[Sentence]:
    reclosed_s = None
    for fault in events.faults[:_MOST_TOLD]:
        if reclosed_s is not None and abs(fault.start_s - reclosed_s) < 0.05:
            opening = f"The reclosing was onto {_named(fault.type)}."
        elif fault.energised:
            opening = f"At {ms(fault.start_s)}, {events.circuit.name} was energised onto {_named(fault.type)}."
        else:
            opening = f"At {ms(fault.start_s)}, {_named(fault.type)} began on {events.circuit.name}."
        yield "trip", " ".join([opening, *_development(fault, events.waves.frequency_hz), fault.caveat]).rstrip()
        reclosed_s = fault.reclosed_s
    if len(events.faults) > _MOST_TOLD:
        yield "trip", f"{len(events.faults) - _MOST_TOLD} more faults followed."


def _development(fault: Fault, frequency_hz: float) -> Iterator[str]:
    dip = "" if fault.voltage_pu is None else f", and the lowest voltage fell to {100 * fault.voltage_pu:.0f} %"
    dip = ", and the voltage held" if (fault.voltage_pu or 0) > 0.985 else dip
    yield f"The current went from {quantity(fault.load_a, 'A')} to {quantity(fault.current_a, 'A')} RMS{dip}."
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
    yield f"It was cleared at {ms(fault.cleared_s)}, after {ms(lasted_s)} ({cycles:.1f} cycles){opened}."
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
        yield "plain", f"On {events.circuit.name}: " + "; ".join(map(_other, events.disturbances[:_MOST_TOLD])) + "."


def _other(change: Disturbance) -> str:
    unit = "V" if change.kind == "voltage" else "A"
    levels = {"before": quantity(change.before, unit), "after": quantity(change.after, unit)}
    return f"at {ms(change.start_s)}, {_DISTURBANCES[change.kind].format(**levels)}"


def _recorded_trip(found: Analysis) -> str | None:
    since_s = found.event_s or 0.0
    rises = [(s, each.name) for each in found.contacts if each.is_trip for s in each.rises_s if s >= since_s - 0.02]
    if not rises:
        return None
    time_s, name = min(rises, key=lambda rise: (rise[0], "trip" not in rise[1].casefold()))
    delay = f", {ms(time_s - since_s)} after the inception" if found.fault and time_s > since_s else ""
    return f"The recorded relay raised {name} at {ms(time_s)}{delay}."


def _background(events: CircuitEvents | None, found: Analysis) -> Iterator[str]:
    if events and events.is_long_enough:
        level = f" and {quantity(1e3 * events.rated_kv, 'V')}" if events.rated_kv else ""
        rotation = "A-C-B" if events.reversed else "A-B-C"
        yield f"The system ran at {events.waves.frequency_hz:.2f} Hz{level}, in rotation {rotation}."
    if events and events.rated_kv and events.rated_kv < MINIMUM_PRIMARY_KV:
        yield "Unless that is a low-voltage system, these values are secondary, or in kV."
    if found.record.filtered:
        yield "These are a relay's filtered values, not raw samples: they lag by up to a cycle, and have no harmonics."
    if found.span_s[1] - found.span_s[0] < 0.99 * found.record.duration_s:
        yield "Of this long record, {:.1f} s to {:.1f} s were analysed, around its most marked change.".format(
            *found.span_s
        )

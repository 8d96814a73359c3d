"""The page of a record: its story and its waveforms; and with settings, what each element saw and did."""

import math
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import groupby

from relay.analysis.circuits import Circuit
from relay.analysis.contacts import MAXIMUM_CHANGES, Contact
from relay.analysis.record import Analysis, analyse
from relay.elements.base import unit_of
from relay.elements.distance.element import Distance
from relay.engine.intake.channels import REMOTE_SUFFIX
from relay.engine.settings import Settings
from relay.measurement.inputs import resolve
from relay.views import words
from relay.views.page import Figure, Page, Section
from relay.views.records import curves, loops, pictures
from relay.views.records.envelope import Plotted
from relay.views.records.near_misses import BLOCKED, near_misses
from relay.views.records.story import Sentence, story
from relay.views.records.viewer import Viewer, focus_s
from streams.block import Record
from streams.errors import InputError
from streams.events import Event

_BREAKER_STEPS = {"close": "was told to reclose", "lockout": "locked out", "failure": "had failed to open"}
_MAX_EVENTS = 500
_MAX_HEADLINES = 12
_MAX_RESTRAINTS = 3
_MAX_CHANNELS = 48
_DOUBTS = ("wiring", "reverse-fault", "fuse-failure")
_WINDOW_S = 0.15
"""A location's window ends no later than this after its fault."""
_LOOPS = (
    "The R-X plot shows each loop's impedance, marked with the time since the fault's inception. Click a loop in the "
    "legend to show or hide it."
)
_NOTES = {
    "travelling-wave": "The element trips on the fault's first wave. The wave's echoes, or its arrival at the far end, "
    "give the distance.",
    "wave-locator": "The lattice shows the waves that a fault at the located place sends to and fro, over each end's "
    "trace. The marks are the fronts that the locator used. A trace's height follows the signal's square root, so that "
    "faint echoes show.",
    "distance": "A phasor zone picks up when the apparent distance falls below its reach. The incremental element is "
    "faster: it operates when the voltage at the reach point collapses by more than its pre-fault peak, for "
    "long enough to rule out the line's ringing. "
    f"{_LOOPS} The zones are drawn as they are without load; memory polarisation widens a mho zone during a fault.",
}
_BACKUP_NOTES = {
    "differential": "The first wave did not trip the element. Its differential did, from both ends' currents.",
    "voltage-collapse": "The first wave did not trip the element. Its backup did, since the voltage stayed collapsed.",
}
"""For a travelling-wave element, by the function that tripped."""


def of_analysis(found: Analysis, source: str) -> Page:
    viewer, sections = Viewer(found, focus_s(found)), _status_changes(found)
    viewer.show_circuits()
    if (
        found.waves
        and found.fault
        and (circuit := found.by_circuit[0].circuit).is_complete
        and not found.fault.unearthed
    ):
        note = f"{_LOOPS} Without the line's impedances, the earth loops have no residual compensation."
        sections.insert(0, Section("Impedance", note, [loops.plane(found.waves, circuit, found.fault)]))
    return Page(f"Fault record: {source}", _subtitle(found.record, ""), story(found), sections, viewer.data())


def page(
    settings: Settings,
    record: Record,
    remote: Record | None,
    source: str,
    found: Analysis | None = None,
    trace: Plotted | None = None,
    headlines: list[Sentence] | None = None,
) -> Page:
    """An analysis that is given leads the page. A trace that is given saves the replay. Headlines that are given
    replace the story and the outcome."""
    trace = trace or Plotted.replay(settings, record, remote)
    record, events, units = trace.record, trace.events, channel_units(settings, trace.record)
    leads, found = found is not None, found or analyse(record, own_channels(settings, record))
    if leads or not any(each.kind == "trip" for each in events):
        trace = trace.focused_on(focus_s(found)) if found.event_s is not None else trace
    focus = trace.focus[0] / record.rate_hz, trace.focus[1] / record.rate_hz
    viewer = Viewer(found, focus, [trace.edges / record.rate_hz], _phases(settings))
    viewer.show("the relay's channels", units)
    if remote and (far := channel_units(settings, remote, "remote_")):
        viewer.show_far_end("the far end" if found.by_circuit else "the relay's channels", remote, far)
    viewer.show_circuits()

    rows = [[f"{each.time_s * 1e3:.4f}", each.kind, each.element or "", words.detail(each)] for each in events]
    more = f"Only the first {_MAX_EVENTS} of {len(events):,} events are listed." if len(events) > _MAX_EVENTS else ""
    sections = [Section("Events", more, table=[["ms", "event", "element", ""], *rows[:_MAX_EVENTS]])] if events else []
    misses = near_misses(settings, trace, found)
    sections += why_not(misses)
    tripped, active = ({each.element for each in events if each.kind == kind} for kind in ("trip", "pickup"))
    for name in sorted(settings.elements, key=lambda name: (name not in tripped, name not in active)):
        keys = settings.elements[name].model_dump()
        state = "tripped" if name in tripped else "picked up" if name in active else "at rest"
        function = next((each.function for each in events if (each.kind, each.element) == ("trip", name)), "")
        note = _BACKUP_NOTES.get(function) or _NOTES.get(keys["type"], settings.elements[name].about())
        figures = pictures.of_element(trace, name, keys, remote) + _plane(settings, trace, name, found)
        figures += curves.of_element(trace, name, settings.elements[name])
        sections.append(Section(f"{name}: {keys['type']}, {state}", note, figures))
    sections += [*_status_changes(found), Section("Settings", code=settings.text)]

    ours = [Contact(f"Relay: {each.element} trip", False, [each.time_s]) for each in events if each.kind == "trip"]
    ours += _signal_lanes(settings, trace)
    # Beside what the elements found, only a fault's story adds anything.
    told = story(found) if leads or found.fault else []
    done = outcome(events, found, leads)
    title = f"Fault record: {source}" if leads else f"Fault report: {settings.general.name}"
    return Page(
        title,
        _subtitle(record, "" if leads else source),
        (headlines or (told + done if leads else done + told)) + ([] if tripped else _restraints(misses)),
        sections,
        viewer.data(ours),
    )


def _restraints(misses: Mapping[str, str]) -> list[Sentence]:
    return [("plain", f"{name} {text}.") for name, text in misses.items() if BLOCKED in text][:_MAX_RESTRAINTS]


def why_not(misses: Mapping[str, str]) -> list[Section]:
    rows = [[name, f"It {text}."] for name, text in misses.items()]
    return [Section("What did not operate", table=[["element", "how near it came"], *rows])] if rows else []


def _signal_lanes(settings: Settings, trace: Plotted) -> list[Contact]:
    """The signals that were ever true: the equations and the breakers' commands, and then the others in the order in
    which they rose."""
    # A condition that holds from the first sample to the last tells nothing.
    changed = [name for name, samples in trace.changes.items() if samples.any()]
    changed.sort(key=lambda name: (name not in settings.scheme.published, trace.changes[name][0]))
    return [
        Contact(name, False, (trace.changes[name][:MAXIMUM_CHANGES] / trace.record.rate_hz).tolist())
        for name in changed
    ]


def _subtitle(record: Record, source: str) -> str:
    start = f", from {words.start(record)}" if record.start_ns else ""
    samples = f"{record.samples:,} samples at {record.rate_hz / 1e3:g} kHz{start}"
    return ": ".join(filter(None, [source, record.station, samples]))


def _status_changes(found: Analysis) -> list[Section]:
    changes = sorted(
        (s, each.name, (k + each.initial) % 2) for each in found.contacts for k, s in enumerate(each.changes_s)
    )
    rows = [[f"{s * 1e3:.3f}", name, "off" if off else "on"] for s, name, off in changes[:_MAX_EVENTS]]
    more = f"Only the first {_MAX_EVENTS} changes are listed." if len(changes) > _MAX_EVENTS else ""
    return [Section("The record's status changes", more, table=[["ms", "channel", ""], *rows])] if rows else []


def _plane(settings: Settings, trace: Plotted, name: str, found: Analysis) -> list[Figure]:
    element = settings.elements[name]
    if isinstance(element, Distance) and found.waves and found.fault:
        circuit, line = (
            Circuit(tuple(element.voltages), tuple(element.currents)),
            element.line(found.waves.frequency_hz),
        )
        with suppress(InputError):
            # A series capacitor shortens the instantaneous zones.
            as_built = zip(element.zone_table().items(), trace.wirings[name].levels, strict=True)
            zones = {key: replace(zone, reach=abs(reach)) for (key, zone), reach in as_built}
            return [loops.plane(found.waves, circuit, found.fault, line, zones)]
    return []


def _phases(settings: Settings) -> dict[str, int]:
    """The phase of each channel that the settings list as one of three."""
    phases: dict[str, int] = {}
    for element in settings.elements.values():
        for _, named in groupby(element.channels(), key=lambda each: each[0]):
            names = [name.removeprefix("-") for _, name in named]
            if len(names) % 3 == 0:
                phases |= {name + suffix: k % 3 for k, name in enumerate(names) for suffix in ("", REMOTE_SUFFIX)}
    return phases


def own_channels(settings: Settings, record: Record) -> list[str]:
    """The record's channels that the settings name as the protected circuit's."""
    return list(channel_units(settings, record, "", ("remote_", "parallel_")))


def channel_units(
    settings: Settings, record: Record, prefix: str = "", besides: tuple[str, ...] = ()
) -> dict[str, str]:
    """The channels that the settings name under such keys, and the record has."""
    units = {}
    for key, name in (named for each in settings.elements.values() for named in each.channels()):
        if key.startswith(prefix) and not key.startswith(besides):
            with suppress(InputError):
                units[resolve(name, record.channels)[0]] = unit_of(key)
    units |= {name + REMOTE_SUFFIX: unit for name, unit in units.items() if name + REMOTE_SUFFIX in record.channels}
    return dict(list(units.items())[:_MAX_CHANNELS])


def location_of(found: Analysis, events: list[Event]) -> Event | None:
    """Return the location event that belongs to the analysis's first fault, if there is one."""
    fault = found.fault
    # A wave locator finds its fault by itself, and says which channels showed it.
    by_waves = [each for each in events if each.kind == "location" and "channels" in each]
    if by_waves and not fault:
        return next((each for each in by_waves if each.distance_km is not None), by_waves[0])
    if not (fault or found.reservation):
        return None
    later = (each for each in events if each.kind == "location" and (fault is None or each.time_s > fault.start_s))
    first = next(later, None)
    return first if first and not (fault and first.time_s > (fault.cleared_s or math.inf) + _WINDOW_S) else None


def doubts(events: list[Event]) -> list[str]:
    """The alarms that put the wiring, or the fault's direction, in doubt."""
    told = (f"{each.element}: {each.detail}." for each in events if each.kind == "alarm" and each.alarm in _DOUBTS)
    return list(dict.fromkeys(told))[:_MAX_HEADLINES]


def outcome(events: list[Event], found: Analysis, located: bool = False) -> list[Sentence]:
    """What the elements did; with `located`, also that they gave no distance."""
    lines, picked_s = [], {}
    for event in events:
        if event.kind == "pickup":
            picked_s[event.element] = event.time_s
        elif event.kind == "trip":
            delay_ms = (event.time_s - picked_s.get(event.element, event.time_s)) * 1e3
            delay = f", {delay_ms:.3f} ms after its pickup" if delay_ms else ""
            detail = f" ({words.detail(event)})" if words.detail(event) else ""
            lines.append(("trip", f"{event.element} tripped at {event.time_s * 1e3:.3f} ms{delay}{detail}."))
        elif event.state and (step := _BREAKER_STEPS.get(event.signal.rpartition(".")[2])) and "." in event.signal:
            lines.append(("alarm", f"{event.signal.rpartition('.')[0]} {step} at {event.time_s * 1e3:.3f} ms."))
    alarms = [event for event in events if event.kind == "alarm"]
    calm = not (alarms or found.fault_type or any(each.unexplained() for each in found.by_circuit))
    only_locates = any("channels" in event for event in events if event.kind == "location")
    lines = lines[:_MAX_HEADLINES] or ([] if only_locates else [("calm" if calm else "alarm", "Nothing tripped.")])
    lines += [("alarm", text) for text in doubts(events)]
    locations = [each for each in events if each.kind == "location"]
    for event in locations[:_MAX_HEADLINES]:
        when = f"of about {event.time_s:.2f} s" if len(locations) > 1 else ""
        fault = " ".join(filter(None, ["the", event.fault_type, "fault", when]))
        if event.get("within_km"):
            lines.append(("location", f"{event.element} puts {fault} {words.distance(event)} of this end."))
        elif event.distance_km is None:
            lines.append(("alarm", f"{event.element}: the distance to {fault} is {words.distance(event)}."))
            if "(" in event.method:
                lines.append(("plain", f"The method was {event.method}."))
        else:
            sure = "the paper's worst error" if event.method == "published" else "about 95 % sure"
            section = f", in section {event['section']}" if "section" in event else ""
            where = f"{words.distance(event)} from this end{section}"
            text = f"{event.element} puts {fault} at {where} ({event.method}; {sure})."
            lines.append(("location", text))
            if "channels" in event:
                lines.append(("plain", f"It rests on: {words.basis(event)}."))
    if located and found.fault and not location_of(found, events):
        advice = "Check the currents' signs, and give series_capacitor_ohm if there is a capacitor"
        lines.append(("alarm", f"There is no distance: the fault's phasors don't point along the line. {advice}."))
    if counts := Counter(event.alarm for event in alarms):
        lines.append(("alarm", f"Alarms: {', '.join(f'{name} ({count})' for name, count in counts.items())}."))
    return lines

"""The fault report: what tripped, when, where and how surely; then the waveforms, each element, and the settings."""

from collections import Counter

import numpy as np

from relay.elements.signals import resolve
from relay.engine.channels import REMOTE_SUFFIX
from relay.engine.settings import Settings
from relay.views import pictures, words
from relay.views.envelope import Plotted
from relay.views.page import Page, Section
from streams.block import Record
from streams.events import Event

_MAX_EVENTS, _MAX_HEADLINES, _MAX_CHANNELS = 500, 12, 48
_NOTES = {
    "travelling-wave": "The first wave trips. Its echoes, or its arrival at the far end, give the distance.",
    "distance": "The circles are the zones at rest. The remembered voltage widens them during a fault, so the plot of "
    "reach_pu shows what decides.",
}


def page(settings: Settings, record: Record, remote: Record | None, source: str) -> Page:
    trace = Plotted.replay(settings, record, remote)
    record, events = trace.record, trace.events
    rows = [[f"{each.time_s * 1e3:.4f}", each.kind, each.element or "", words.detail(each)] for each in events]
    more = f"The first {_MAX_EVENTS} of {len(events):,}." if len(events) > _MAX_EVENTS else ""
    plots = pictures.waveforms(trace, record, _units(settings, record, ""))
    if remote and (far := _units(settings, remote, "remote_")):
        plots += pictures.waveforms(trace, remote.even(), far, REMOTE_SUFFIX)
    sections = [Section("Waveforms", "Drag to zoom; double-click for the whole record.", plots)]
    if events:
        sections.append(Section("Events", more, table=[["ms", "event", "element", ""], *rows[:_MAX_EVENTS]]))
    tripped, active = ({each.element for each in events if each.kind == kind} for kind in ("trip", "pickup"))
    for name in sorted(settings.elements, key=lambda name: (name not in tripped, name not in active)):
        keys = settings.elements[name].model_dump()
        state = "tripped" if name in tripped else "picked up" if name in active else "at rest"
        note = _NOTES.get(keys["type"], settings.elements[name].about())
        sections.append(Section(f"{name}: {keys['type']}, {state}", note, pictures.of_element(trace, name, keys)))
    sections.append(Section("Settings", code=settings.text))
    start = f", from {np.datetime64(record.start_ns, 'ns')} UTC".replace("T", " ", 1) if record.start_ns else ""
    subtitle = f"{source}: {record.samples:,} samples at {record.rate_hz / 1e3:g} kHz{start}"
    return Page(f"Fault report: {settings.general.name}", subtitle, _headlines(events), sections)


def _units(settings: Settings, record: Record, prefix: str) -> dict[str, str]:
    """The channels that the settings name and the record has."""
    named = (name for each in settings.elements.values() for key, name in each.channels() if key.startswith(prefix))
    present = (name for name in named if {name, name.removeprefix("-")} & set(record.channels))
    units = {resolve(name, record.channels)[0]: settings.units[name.removeprefix("-")] for name in present}
    units |= {name + REMOTE_SUFFIX: unit for name, unit in units.items() if name + REMOTE_SUFFIX in record.channels}
    return dict(list(units.items())[:_MAX_CHANNELS])


def _headlines(events: list[Event]) -> list[tuple[str, str]]:
    lines, picked_s = [], {}
    for event in events:
        if event.kind == "pickup":
            picked_s[event.element] = event.time_s
        elif event.kind == "trip":
            delay_ms = (event.time_s - picked_s.get(event.element, event.time_s)) * 1e3
            delay = f", {delay_ms:.3f} ms after its pickup" if delay_ms else ""
            detail = f" ({words.detail(event)})" if words.detail(event) else ""
            lines.append(("trip", f"{event.element} tripped at {event.time_s * 1e3:.3f} ms{delay}{detail}."))
    lines = lines[:_MAX_HEADLINES] or [("calm", "Nothing tripped.")]
    for event in [each for each in events if each.kind == "location"][:_MAX_HEADLINES]:
        fault = " ".join(filter(None, ["the", event.fault_type, "fault"]))
        if event.distance_km is None:
            lines.append(("alarm", f"{event.element}: the distance to {fault} is {words.distance(event)}."))
        else:
            sure = "the paper's worst error" if event.method == "published" else "about 95 % sure"
            where = f"{words.distance(event)} from this end" + f", in section {event.get('section')}" * (
                "section" in event
            )
            text = f"{event.element} puts {fault} at {where} ({event.method}; {sure})."
            lines.append(("location", text))
    if alarms := Counter(event.alarm for event in events if event.kind == "alarm"):
        lines.append(("alarm", f"Alarms: {', '.join(f'{name} ({count})' for name, count in alarms.items())}."))
    return lines

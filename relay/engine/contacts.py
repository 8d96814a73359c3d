"""Compiled work at a sample where something changes: from the parts' outputs to signals, and to the outbox."""

import numpy as np

from relay.elements.logic import Tap, WiredPart
from relay.elements.outputs import (
    ALARMS,
    CONTROL,
    DROPOUT,
    FAILED,
    LOCATE,
    PHASES_AT,
    PHASES_MASK,
    PICKUP,
    SIGNAL_FELL,
    SIGNAL_ROSE,
    TRIP,
    TRIP_DETAILS,
)
from relay.engine.signal_log import Change
from relay.engine.state import PanelState
from relay.schemes import gates
from relay.schemes.breakers.control import NO_ELEMENT, Breaker, control_breaker
from streams.jit import Array, Fields, call, inline, items


class Contacts(Fields):
    """An element's outputs, gathered from its parts."""

    # How many of the element's parts are picked up, operate, and ask for a location
    picked: int
    operating: int
    locating: int
    latched: bool
    only_signals: bool
    # The phases that it names while it is picked up
    phases: int
    # The numbers of its two common signals
    pickup_signal: int
    operate_signal: int
    # An equation element has no parts, and its signals come from the gates
    is_equation: bool
    # Until which sample a trip stands that was decided on a window
    decided_until: int


class OutboxEntry(Fields):
    """What happened at a sample. `source` is the part that raised it, or a signal's number. For bad samples it is their
    column, and `element` is the kind of finding. For a gap it is the length, and `last_idle` is the sample after it."""

    sample: int
    element: int
    source: int
    flags: int
    last_idle: int


_RISING = CONTROL | ALARMS | FAILED


@inline
def take_change(panel: PanelState, sample: int, number: int) -> int:
    """Turn the change that a part has stopped at into signals, and into its element's events. Returns their flags."""
    part = items(panel.parts, WiredPart)[number]
    before, now = part.outputs, part.changed_to
    part.outputs, part.changed = now, False
    for tap in items(part.taps, Tap):
        items(panel.signals, np.bool_)[tap.signal] = tap.state and not now & FAILED
    if part.element == NO_ELEMENT:
        return 0
    contacts = items(panel.contacts, Contacts)[part.element]
    flags = now & ~before & _RISING | _count(contacts, before, now) | _latch(contacts, now)
    if now & TRIP or contacts.operating == 0:
        contacts.phases = now >> PHASES_AT & PHASES_MASK if now & PICKUP else 0
    if flags:
        write(panel, sample, part.element, number, flags, min(part.last_idle * part.factor, sample))
    return flags


@inline
def _count(contacts: Contacts, before: int, now: int) -> int:
    """The element's pickup, dropout and request for a location. One fault gives one of each, however many parts see
    it."""
    was_picked, was_locating = contacts.picked > 0, contacts.locating > 0
    contacts.picked += (now & PICKUP != 0) - (before & PICKUP != 0)
    contacts.operating += (now & TRIP != 0) - (before & TRIP != 0)
    contacts.locating += (now & LOCATE != 0) - (before & LOCATE != 0)
    flags = 0
    if contacts.picked > 0 and not was_picked:
        flags |= PICKUP
    if contacts.picked == 0 and was_picked:
        flags |= DROPOUT
        contacts.decided_until = 0
    if contacts.locating > 0 and not was_locating:
        flags |= LOCATE
    return flags


@inline
def _latch(contacts: Contacts, outputs: int) -> int:
    """The trip and its details, if the outputs trip an element that was not latched."""
    if contacts.latched or contacts.only_signals or not outputs & TRIP:
        return 0
    contacts.latched = True
    return outputs & (TRIP | TRIP_DETAILS)


@inline
def take_decision(panel: PanelState, sample: int, element: int, outputs: int, last_idle: int) -> None:
    """A trip decided on a window. `operate` then stands until the element drops out, and for at least a sample."""
    contacts = items(panel.contacts, Contacts)[element]
    contacts.decided_until = gates.NEVER if contacts.picked else sample + 1
    flags = _latch(contacts, outputs)
    if flags:
        write(panel, sample, element, 0, flags, last_idle)
    panel.scheme_due = min(panel.scheme_due, sample)


@inline
def run_scheme(panel: PanelState, sample: int) -> None:
    """Once all of a sample's changes are taken: evaluate the equations and the breakers, and report every signal that
    has changed."""
    signals, elements = items(panel.signals, np.bool_), items(panel.contacts, Contacts)
    for contacts in elements:
        if not contacts.is_equation:
            signals[contacts.pickup_signal] = contacts.picked > 0
            signals[contacts.operate_signal] = contacts.operating > 0 or sample < contacts.decided_until
    panel.scheme_due = gates.evaluate(items(panel.gates, gates.Gate), signals, sample)
    if panel.breakers.rows:
        call(panel.stages.breakers, panel, sample)
    for element in range(len(elements)):
        if elements[element].is_equation:
            _follow_equation(panel, sample, element)
        elif elements[element].decided_until > sample:
            panel.scheme_due = min(panel.scheme_due, elements[element].decided_until)
    _report_signals(panel, sample)


@inline
def control_breakers(panel: PanelState, sample: int) -> None:
    """Equations read a breaker's signals at the same sample. What they make of them reaches a breaker at the next."""
    signals, elements = items(panel.signals, np.bool_), items(panel.contacts, Contacts)
    due, changed = gates.NEVER, False
    for breaker in items(panel.breakers, Breaker):
        if control_breaker(breaker, signals, _selected_phases(breaker, elements), sample):
            for element in items(breaker.elements, np.int64):
                elements[element].latched = False
        due = min(due, breaker.due)
    for signal in range(panel.reported.rows):
        changed |= signals[signal] != items(panel.reported, np.bool_)[signal]
    if changed:
        due = min(due, gates.evaluate(items(panel.gates, gates.Gate), signals, sample), sample + 1)
    panel.scheme_due = min(panel.scheme_due, due)


@inline
def _selected_phases(breaker: Breaker, elements: Array[Contacts]) -> int:
    """The phases that the breaker's selecting element names; but all three while another of its elements operates."""
    for element in items(breaker.elements, np.int64):
        if element != breaker.phases_from and elements[element].operating and not elements[element].is_equation:
            return PHASES_MASK
    return 0 if breaker.phases_from == NO_ELEMENT else int(elements[breaker.phases_from].phases)


@inline
def _follow_equation(panel: PanelState, sample: int, element: int) -> None:
    contacts = items(panel.contacts, Contacts)[element]
    before = PICKUP | TRIP if contacts.picked else 0
    now = PICKUP | TRIP if items(panel.signals, np.bool_)[contacts.operate_signal] else 0
    flags = _count(contacts, before, now) | _latch(contacts, now)
    if flags:
        write(panel, sample, element, 0, flags, sample)


@inline
def _report_signals(panel: PanelState, sample: int) -> None:
    """Every change goes into the log. That of a published signal is an event too."""
    signals, reported, log = items(panel.signals, np.bool_), items(panel.reported, np.bool_), items(panel.log, Change)
    for signal in range(len(reported)):
        if signals[signal] != reported[signal]:
            change = log[panel.logged & (len(log) - 1)]
            change.sample, change.signal, change.state = sample, signal, signals[signal]
            panel.logged += 1
            reported[signal] = signals[signal]
            if items(panel.published, np.bool_)[signal]:
                write(panel, sample, 0, signal, SIGNAL_ROSE if signals[signal] else SIGNAL_FELL, sample)


@inline
def write(panel: PanelState, sample: int, element: int, source: int, flags: int, last_idle: int) -> None:
    outbox = items(panel.outbox, OutboxEntry)
    entry = outbox[panel.written & (len(outbox) - 1)]
    entry.sample, entry.element, entry.source = sample, element, source
    entry.flags, entry.last_idle = flags, last_idle
    panel.written += 1

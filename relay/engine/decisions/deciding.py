"""Compiled: waiting until both ends have sent a window, and calling the element's decision on it."""

import math

import numpy as np

from relay.elements.decision import Evidence, Excerpt
from relay.elements.logic import NO_SIGNAL, is_blocked_by
from relay.elements.outputs import FAILED, TRIP, UNDECIDED
from relay.engine import contacts
from relay.engine.intake.pairing import LOCAL, REMOTE, SAME_SAMPLE, Pairing
from relay.engine.intake.storing import Stream, oldest
from relay.engine.state import PanelState
from relay.measurement.inputs import Input, read
from relay.schemes.gates import NEVER
from streams.jit import Fields, Span, call, inline, items, subroutine, table

ANY_PART = -1


class Decision(Fields):
    """One capture that has a `decide`, wired to the streams."""

    function_address: np.uintp
    element: int
    part: int
    # The element's `enabled_by` signal or else NO_SIGNAL, and its `blocked_by` channel if that has a gain
    enable: int
    blocker: Input
    # In local samples: the window before and after a request, and the longest wait for the far end after that
    before: int
    after: int
    wait: int
    # Each end's channels, and the stream that holds the far end's
    local_inputs: Span
    remote_inputs: Span
    needs_far_end: bool
    far_stream: int
    # A ring of the samples at which it was requested, and how many of those have come and have been decided
    request_samples: Span
    request_count: int
    decided_count: int
    # The request that is being decided: its sample, the last sample of its window, and what the function is given
    onset: int
    last: int
    evidence: Evidence


@inline
def request(panel: PanelState, sample: int, element: int, part: int) -> None:
    """This part of this element has raised `locate`."""
    for decision in items(panel.decisions, Decision):
        if decision.element == element and decision.part in (part, ANY_PART):
            requests = items(decision.request_samples, np.int64)
            requests[decision.request_count % len(requests)] = sample
            decision.request_count += 1
            panel.decision_due = min(panel.decision_due, sample + decision.after)


@inline
def conclude_ready(panel: PanelState, sample: int, force: bool) -> None:
    """Decide each request whose window both ends have sent, or that can wait no longer. With `force`, decide all of
    them now, without waiting."""
    local = items(panel.local, Stream)[0]
    panel.decision_due = NEVER
    for decision in items(panel.decisions, Decision):
        requests = items(decision.request_samples, np.int64)
        while decision.decided_count < decision.request_count:
            onset = requests[decision.decided_count % len(requests)]
            end = onset + decision.after
            if sample < end and not (force or local.ended):
                panel.decision_due = min(panel.decision_due, end)
                break
            decision.onset, decision.last = onset, min(end, sample)
            may_come = _gather_far_end(panel, decision)
            if may_come and sample < end + decision.wait and not force:
                panel.decision_due = min(panel.decision_due, end + decision.wait)
                break
            decision.decided_count += 1
            if _is_in_service(panel, decision, sample):
                _conclude(panel, decision, sample)


@inline
def _is_in_service(panel: PanelState, decision: Decision, sample: int) -> bool:
    """The element may have been disabled or blocked since it made its request."""
    disabled = decision.enable != NO_SIGNAL and not items(panel.signals, np.bool_)[decision.enable]
    ring = table(items(panel.local, Stream)[0].ring)
    blocked = decision.blocker.gain != 0 and is_blocked_by(decision.blocker, ring[sample & (len(ring) - 1)], False)
    return not (disabled or blocked)


@inline
def _conclude(panel: PanelState, decision: Decision, sample: int) -> None:
    evidence, element = decision.evidence, decision.element
    latched = items(panel.contacts, contacts.Contacts)[element].latched
    _gather_local(panel, decision, evidence.local, decision.local_inputs)
    # It stays FAILED if the function raises an error.
    evidence.outputs = FAILED
    call(decision.function_address, evidence)
    if evidence.outputs & TRIP:
        contacts.take_decision(panel, sample, element, evidence.outputs, decision.onset - 1)
    elif evidence.outputs & FAILED:
        contacts.write(panel, sample, element, 0, UNDECIDED | FAILED, sample)
    elif not latched and (_has_gap(evidence.local) or _has_gap(evidence.remote)):
        contacts.write(panel, sample, element, 0, UNDECIDED, sample)


@inline
def _gather_far_end(panel: PanelState, decision: Decision) -> bool:
    """Copy the far end's window into the evidence. Says whether it is missing, but may yet come."""
    decision.evidence.remote.data.rows = 0
    if decision.far_stream == REMOTE:
        return _gather_remote(decision, items(panel.remote, Stream)[0], panel.pairing)
    if decision.far_stream == LOCAL:
        _gather_local(panel, decision, decision.evidence.remote, decision.remote_inputs)
        return False
    return decision.needs_far_end


@inline
def _gather_local(panel: PanelState, decision: Decision, excerpt: Excerpt, channels: Span) -> None:
    first, stop = decision.onset - decision.before, decision.last + 1
    _copy(excerpt, items(panel.local, Stream)[0], channels, first, stop, float(decision.onset))


@inline
def _gather_remote(decision: Decision, remote: Stream, pairing: Pairing) -> bool:
    """Copy the same moments from the far end's own stream, or return True if samples are still due. A stream that has
    ended gives a shorter window."""
    origin = pairing.offset + decision.onset * pairing.ratio
    first = math.ceil(origin - decision.before * pairing.ratio - SAME_SAMPLE)
    stop = math.floor(origin + (decision.last - decision.onset) * pairing.ratio + SAME_SAMPLE) + 1
    if remote.count < stop and not (remote.ended and remote.count > first):
        return True
    _copy(decision.evidence.remote, remote, decision.remote_inputs, first, min(stop, remote.count), origin)
    return False


@subroutine
def _copy(excerpt: Excerpt, stream: Stream, channels: Span, first: int, stop: int, origin: float) -> None:
    ring, inputs, first = table(stream.ring), items(channels, Input), max(first, oldest(stream))
    excerpt.data.rows = max(stop - first, 0)
    excerpt.rate_hz, excerpt.start_s = stream.rate_hz, (first - origin) / stream.rate_hz
    data = items(excerpt.data, np.float64)
    for row in range(excerpt.data.rows):
        sample = ring[(first + row) & (len(ring) - 1)]
        for column in range(len(inputs)):
            data[row * len(inputs) + column] = read(sample, inputs[column])


@subroutine
def _has_gap(excerpt: Excerpt) -> bool:
    missing = False
    for value in items(excerpt.data, np.float64):
        missing |= np.isnan(value)
    return missing

"""Compiled: waiting until both ends have sent a window, and calling the element's decision on it."""

import math

import numpy as np

from relay.elements.decision import Evidence, Excerpt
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

    run: np.uintp
    element: int
    part: int
    # In local samples: the window before and after a request, and the longest wait for the far end after that
    before: int
    after: int
    wait: int
    # Each end's channels, and the stream that holds the far end's
    local_inputs: Span
    remote_inputs: Span
    far_stream: int
    # A ring of the samples at which it was requested, and how many of those have come and have been concluded
    onsets: Span
    requested: int
    concluded: int
    evidence: Evidence


@inline
def request(panel: PanelState, sample: int, element: int, part: int) -> None:
    """This part of this element has raised `locate`."""
    for decision in items(panel.decisions, Decision):
        if decision.element == element and decision.part in (part, ANY_PART):
            onsets = items(decision.onsets, np.int64)
            onsets[decision.requested % len(onsets)] = sample
            decision.requested += 1
            panel.decision_due = min(panel.decision_due, sample + decision.after)


@inline
def conclude_ready(panel: PanelState, sample: int, at_once: bool) -> None:
    """Conclude each request whose window both ends have sent, or that can wait no longer; or `at_once` all."""
    local = items(panel.local, Stream)[0]
    panel.decision_due = NEVER
    for decision in items(panel.decisions, Decision):
        onsets = items(decision.onsets, np.int64)
        while decision.concluded < decision.requested:
            onset = onsets[decision.concluded % len(onsets)]
            end = onset + decision.after
            if sample < end and not (at_once or local.ended):
                panel.decision_due = min(panel.decision_due, end)
                break
            may_come = _gather(panel, decision, onset, min(end, sample))
            if may_come and sample < end + decision.wait and not at_once:
                panel.decision_due = min(panel.decision_due, end + decision.wait)
                break
            decision.concluded += 1
            _conclude(panel, decision, sample, onset)


@inline
def _conclude(panel: PanelState, decision: Decision, sample: int, onset: int) -> None:
    evidence, element = decision.evidence, decision.element
    latched = items(panel.contacts, contacts.Contacts)[element].latched
    # A function that raises an error leaves this.
    evidence.outputs = FAILED
    call(decision.run, evidence)
    if evidence.outputs & TRIP:
        contacts.take_decision(panel, sample, element, evidence.outputs, onset - 1)
    elif evidence.outputs & FAILED:
        contacts.write(panel, sample, element, 0, UNDECIDED | FAILED, sample)
    elif not latched and (_has_gap(evidence.local) or _has_gap(evidence.remote)):
        contacts.write(panel, sample, element, 0, UNDECIDED, sample)


@inline
def _gather(panel: PanelState, decision: Decision, onset: int, last: int) -> bool:
    """Copy both ends' windows into the evidence. Says whether the far end's is missing, but may yet come."""
    local, evidence, first = items(panel.local, Stream)[0], decision.evidence, onset - decision.before
    evidence.remote.data.rows = 0
    may_come = decision.remote_inputs.rows > 0
    if decision.far_stream == LOCAL:
        _copy(evidence.remote, local, decision.remote_inputs, first, last + 1, float(onset))
        may_come = False
    elif decision.far_stream == REMOTE:
        may_come = _gather_remote(decision, items(panel.remote, Stream)[0], panel.pairing, onset, last)
    _copy(evidence.local, local, decision.local_inputs, first, last + 1, float(onset))
    return may_come


@inline
def _gather_remote(decision: Decision, remote: Stream, pairing: Pairing, onset: int, last: int) -> bool:
    """As `_gather`, for the same moments in the far end's own stream. One that has ended gives what it has."""
    origin = pairing.offset + onset * pairing.ratio
    first = math.ceil(origin - decision.before * pairing.ratio - SAME_SAMPLE)
    stop = math.floor(origin + (last - onset) * pairing.ratio + SAME_SAMPLE) + 1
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

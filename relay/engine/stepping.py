"""The compiled stepping that a replay and a live relay share: from samples to entries in the outbox."""

import math

import numpy as np

from relay.elements.logic import NO_SIGNAL, WiredPart
from relay.elements.outputs import BAD_SAMPLE, FAILED, LOCATE, REMOTE
from relay.engine import contacts
from relay.engine.decisions import deciding
from relay.engine.intake import bridging, pairing
from relay.engine.intake.storing import Stream, store
from relay.engine.state import PanelState
from relay.engine.supervision import quality
from relay.engine.supervision.quality import MonitorState
from relay.schemes.gates import NEVER
from streams.jit import (
    Records,
    Ring,
    State,
    States,
    call,
    inline,
    items,
    kernel,
    separate,
    subroutine,
    table,
    view,
)


@inline
def take(panel: PanelState, values: Ring, remote: bool, announced: bool) -> None:
    """Store up to CHUNK samples of one end, and step through them. A gap that was `announced` is no bad sample."""
    local = items(panel.local, Stream)[0]
    start = local.count - 1 if remote else local.count
    has_bad_samples = store(items(panel.remote if remote else panel.local, Stream)[0], values)
    call(panel.stages.inspect, panel, np.int64(has_bad_samples and not (announced or remote)))
    if remote and panel.decision_due != NEVER:
        call(panel.stages.conclude, panel, start, 0)
    call(panel.stages.advance, panel, start)


@separate(PanelState, int)
def inspect(panel: PanelState, has_bad_samples: int) -> None:
    near = items(panel.local_monitor, quality.MonitorState)[0]
    quality.inspect(near, items(panel.local, Stream)[0], has_bad_samples != 0)
    for far in items(panel.remote_monitor, quality.MonitorState):
        quality.inspect(far, items(panel.remote, Stream)[0], False)


@separate(PanelState, int)
def advance(panel: PanelState, start: int) -> None:
    """Step from a local sample to the latest."""
    near, stop = items(panel.local_monitor, quality.MonitorState)[0], items(panel.local, Stream)[0].count
    found = near.found > near.reported
    for far in items(panel.remote_monitor, quality.MonitorState):
        found |= far.found > far.reported
    if found:
        _report_findings(panel, start, stop)
    _advance(panel, start, stop)


@separate(PanelState, int)
def decimate(panel: PanelState, stop: int) -> None:
    """Make the decimated samples, and have the meters add their readings to them."""
    ring, taps = table(items(panel.local, Stream)[0].ring), items(panel.taps, np.float32)
    bridging.fill(panel.decimated, ring, taps, panel.factor, panel.decimated_until, stop)
    panel.decimated_until = stop
    for meter in items(panel.meters, WiredPart):
        meter.stop = -(-stop // panel.factor)
        call(meter.run, meter)


@separate(PanelState, int, int)
def pair(panel: PanelState, stop: int, with_remote: int) -> None:
    paired, start = panel.pairing, panel.pairing.count
    if stop > start:
        pairing.fill(paired, items(panel.local, Stream)[0], panel.remote, stop, with_remote != 0)
        bridging.fill(paired.decimated, table(paired.rows), items(panel.taps, np.float32), panel.factor, start, stop)


@separate(PanelState, int, int)
def conclude(panel: PanelState, sample: int, force: int) -> None:
    deciding.conclude_ready(panel, sample, force != 0)


@separate(PanelState, int)
def scheme(panel: PanelState, sample: int) -> None:
    contacts.run_scheme(panel, sample)


@separate(PanelState, int)
def breakers(panel: PanelState, sample: int) -> None:
    contacts.control_breakers(panel, sample)


@subroutine
def _report_findings(panel: PanelState, start: int, stop: int) -> None:
    """Enter what the monitors have found up to a local sample, each after the events that come before it."""
    near = items(panel.local_monitor, quality.MonitorState)[0]
    while True:
        monitor, sample, flags = near, stop, BAD_SAMPLE
        if near.found > near.reported:
            sample = _next_finding(near).sample
        for far in items(panel.remote_monitor, quality.MonitorState):
            if far.found > far.reported:
                local_time = (_next_finding(far).sample - panel.pairing.offset) / panel.pairing.ratio
                if max(local_time, start) <= sample - 1:
                    monitor, sample, flags = far, math.ceil(max(local_time, start)), BAD_SAMPLE | REMOTE
        if sample >= stop:
            return
        _advance(panel, start, sample)
        finding = _next_finding(monitor)
        contacts.write(panel, sample, finding.kind, finding.column, flags, sample)
        monitor.reported += 1


@inline
def _next_finding(monitor: MonitorState) -> State:
    findings = items(monitor.findings, quality.Finding)
    return findings[monitor.reported & (len(findings) - 1)]


@subroutine
def _advance(panel: PanelState, start: int, stop: int) -> None:
    """Step up to a local sample. What the far end's samples decide comes no earlier than `start`, when they are in."""
    if panel.decimates and stop > panel.decimated_until:
        call(panel.stages.decimate, panel, stop)
    paired, stages = panel.pairing, panel.stages
    if paired.sources.rows:
        covered = pairing.covered(paired, items(panel.local, Stream)[0], panel.remote)
        call(stages.pair, panel, min(covered, stop), 1)
        if paired.count < stop - paired.wait:
            call(stages.step, panel, min(max(paired.count, start + 1), stop), start, 0)
            call(stages.pair, panel, stop - paired.wait, 0)
            call(stages.step, panel, stop, start, paired.wait)
            return
    call(stages.step, panel, stop, start, 0)


@separate(PanelState, int, int, int)
def step(panel: PanelState, stop: int, earliest_pair: int, pair_delay: int) -> None:
    """Go from one change to the next, in the order of the samples. All changes at one sample are taken together."""
    parts = items(panel.parts, WiredPart)
    for part in parts:
        until = panel.pairing.count if part.paired else stop
        part.stop = until if part.factor == 1 else -(-until // part.factor)
    pair_timing = earliest_pair, pair_delay
    while True:
        due = min(panel.scheme_due, panel.decision_due)
        sample = min(due if due < stop else NEVER, _run_free_parts(panel, pair_timing))
        sample = min(sample, _run_enabled_parts(panel, sample, pair_timing))
        if sample == NEVER:
            return
        for number in range(len(parts)):
            if parts[number].changed and _time_of(parts[number], parts[number].next - 1, pair_timing) == sample:
                flags = contacts.take_change(panel, sample, number)
                if flags & LOCATE:
                    deciding.request(panel, sample, parts[number].element, number)
        if sample >= panel.decision_due:
            call(panel.stages.conclude, panel, sample, 0)
        call(panel.stages.scheme, panel, sample)


@inline
def _run_free_parts(panel: PanelState, pair_timing: tuple[int, int]) -> int:
    """Parts without `enabled_by` depend on no signal, so each runs to its next change. Returns the earliest."""
    parts, earliest = items(panel.parts, WiredPart), NEVER
    for number in range(len(parts)):
        part = parts[number]
        if part.enable == NO_SIGNAL and _can_run(part):
            call(part.run, part)
        if part.changed:
            earliest = min(earliest, _time_of(part, part.next - 1, pair_timing))
    return earliest


@inline
def _run_enabled_parts(panel: PanelState, until: int, pair_timing: tuple[int, int]) -> int:
    """Parts with `enabled_by` may disable one another, so they go together, a sample at a time, and no further than
    the sample `until`. Returns the sample at which one changed, or NEVER."""
    parts = items(panel.parts, WiredPart)
    while True:
        sample = NEVER
        for part in parts:
            if part.enable != NO_SIGNAL and _can_run(part):
                sample = min(sample, _time_of(part, part.next, pair_timing))
        if sample == NEVER or sample > until:
            return NEVER
        changed = False
        for number in range(len(parts)):
            part = parts[number]
            if part.enable != NO_SIGNAL and _can_run(part) and _time_of(part, part.next, pair_timing) == sample:
                part.disabled = not items(panel.signals, np.bool_)[part.enable]
                stop, part.stop = part.stop, part.next + 1
                call(part.run, part)
                part.stop = stop
                changed |= part.changed
        if changed:
            return sample


@inline
def _can_run(part: WiredPart) -> bool:
    return part.next < part.stop and not (part.changed or part.outputs & FAILED)


@inline
def _time_of(part: WiredPart, own_sample: int, pair_timing: tuple[int, int]) -> int:
    """The stream's sample at which a part's own sample counts. A paired one counts only once the far end's is in, or
    has been given up."""
    earliest_pair, pair_delay = pair_timing
    sample = int(own_sample * part.factor)
    return max(sample + pair_delay, earliest_pair) if part.paired else sample


@kernel
def conclude_now(panels: Records[PanelState], sample: int, force: int) -> None:
    call(panels[0].stages.conclude, panels[0], sample, force)
    call(panels[0].stages.advance, panels[0], sample)


@kernel
def run_scheme(panels: Records[PanelState], sample: int) -> None:
    call(panels[0].stages.scheme, panels[0], sample)


@kernel
def feed(panels: Records[PanelState], rows: Ring, remote: bool, announced: bool) -> bool:
    """Says whether Python has anything to attend to."""
    panel = panels[0]
    take(panel, rows.reshape(rows.size), remote, announced)
    return panel.written > panel.read or items(panel.local, Stream)[0].count > panel.due


@kernel
def feed_watched(panels: Records[PanelState], rows: Ring, announced: bool, addresses: States, seen: States) -> None:
    """Local samples one at a time, with a row of `seen` after each for the numbers at these addresses."""
    for n in range(len(rows)):
        take(panels[0], rows[n], False, announced)
        for k in range(len(addresses)):
            seen[n, k] = view(addresses[k], 1, np.float64)[0]

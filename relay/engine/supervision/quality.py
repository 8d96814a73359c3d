"""Compiled supervision of a stream's channels, before any element reads them.

It finds samples that are missing, a source that sends only zeros, and a channel that is frozen, clipped or dead.
Zeros and frozen samples are replaced by NaN, so every element and every locator treats them as a gap.
"""

import numpy as np

from relay.dsp.timers import Counter, lasted, running
from relay.engine.intake.storing import Stream
from streams.jit import Fields, Ring, Setting, Span, inline, items, subroutine, table

BAD_SAMPLE, ZEROS, FROZEN, CLIPPED, DEAD, STUCK_NEAR_ZERO = range(6)

BAD_EPISODE_S = 0.01
"""Bad samples closer together than this are one alarm."""
ZEROS_ALARM_SAMPLES = 50
"""A shorter run of zeros is ridden through as a short gap is, with no alarm."""
CHECK_INTERVAL_S = 0.002
"""Channels are checked for a constant value this often, which costs almost nothing for each sample."""
LOOK_BACK_S = 0.03
"""What a channel did before is judged over this long, which is more than a cycle at any power frequency."""
CONSTANT_DC_S = 0.012
"""No noise or ripple repeats one value for this long."""
CONSTANT_AC_CYCLES = 1.25
"""Nor does an AC wave for this long, even if it is clipped, fully offset and off nominal."""
MINIMUM_CONSTANT_SAMPLES = 8
"""At a low rate, fewer equal samples can be chance."""
CHANGING_SHARE = 0.5
"""A live channel changes at more than this share of its samples. A quiet one that flickers by a step does not."""
MINIMUM_REVERSALS = 2
"""A live channel also turns round, which a noise-free simulator's ramp does not."""
NEAR_ZERO_SHARE = 0.01
"""Of the channel's peak: a constant value within this is an open breaker's, with the sensor's offset."""
RANGE_MARGIN = 0.25
"""Of the channel's earlier range: a frozen value lies within this of that range, and a clipped one beyond it."""
ABRUPT_STEPS = 2
"""A current that falls to zero by this many times its largest step was not interrupted at a zero crossing."""
UNCHANGED_SHARE = 0.1
"""Load changes a channel's peak by less than this share within a few cycles. A fault or a switching does more."""


class Finding(Fields):
    sample: int
    kind: int
    column: int


class ChannelState(Fields):
    column: int
    is_current: bool
    # The first sample of the value that it had at the last check, and whether that run has been judged
    constant_since: int
    judged: bool
    # Whether it has been constant without being faulty, as a noise-free simulator's channel is
    noise_free: bool
    frozen: bool
    value: np.float32


class Voltage(Setting):
    column: int
    healthy: float


class SourceState(Fields):
    """One end's channels. `witnesses` are those besides the voltages that show the source to have stopped."""

    columns: Span
    voltages: Span
    witnesses: Span
    zeros: Counter


class MonitorState(Fields):
    checked: int
    # The columns whose missing samples raise an alarm, and the last sample at which one was missing
    used: Span
    last_bad: int
    sources: Span
    channels: Span
    frozen_channels: int
    # The times above, in samples
    bad_episode: int
    interval: int
    look_back: int
    constant_dc: int
    constant_ac: int
    # A ring of findings, which the stepping has reported up to `reported`
    findings: Span
    found: int
    reported: int


@subroutine
def inspect(monitor: MonitorState, stream: Stream, has_bad_samples: bool) -> None:
    """Go through the samples that the stream has stored since the last call."""
    ring, sample = table(stream.ring), max(monitor.checked, stream.count - stream.ring.rows // 2)
    while sample < stream.count:
        if not (has_bad_samples or monitor.frozen_channels):
            next_check = sample + -sample % monitor.interval
            sample = _first_zeros(monitor, ring, sample, min(next_check, stream.count))
            if sample == stream.count:
                break
        row = ring[sample & (len(ring) - 1)]
        if has_bad_samples:
            _check_missing(monitor, row, sample)
        for source in items(monitor.sources, SourceState):
            _check_zeros(monitor, source, stream, sample)
        for channel in items(monitor.channels, ChannelState):
            if channel.frozen:
                _blank_frozen(monitor, channel, row, sample)
            elif sample % monitor.interval == 0 and not channel.noise_free:
                _check_constant(monitor, channel, stream, sample)
        sample += 1
    monitor.checked = stream.count


@inline
def _value(ring: Ring, sample: int, column: int) -> float:
    return np.float64(ring[np.uint64(sample & (len(ring) - 1)), np.uint64(column)])


@subroutine
def _report(monitor: MonitorState, sample: int, kind: int, column: int) -> None:
    findings = items(monitor.findings, Finding)
    if monitor.found - monitor.reported < len(findings):
        finding = findings[monitor.found & (len(findings) - 1)]
        finding.sample, finding.kind, finding.column = sample, kind, column
        monitor.found += 1


@inline
def _check_missing(monitor: MonitorState, row: Ring, sample: int) -> None:
    for column in items(monitor.used, np.int64):
        if np.isnan(row[column]):
            if sample - monitor.last_bad > monitor.bad_episode:
                _report(monitor, sample, BAD_SAMPLE, column)
            monitor.last_bad = sample
            return


@inline
def _first_zeros(monitor: MonitorState, ring: Ring, start: int, stop: int) -> int:
    """The first of these samples that may belong to a run of zeros, or else `stop`."""
    for source in items(monitor.sources, SourceState):
        if running(source.zeros):
            return start
        column = items(source.columns, np.int64)[0]
        for sample in range(start, stop):
            if _value(ring, sample, column) == 0:
                stop = sample
                break
    return stop


@inline
def _check_zeros(monitor: MonitorState, source: SourceState, stream: Stream, sample: int) -> None:
    ring, columns, all_zero = table(stream.ring), items(source.columns, np.int64), True
    for column in columns:
        all_zero &= _value(ring, sample, column) == 0
    stopped = all_zero and (running(source.zeros) or _has_stopped(monitor, source, stream, sample))
    if lasted(source.zeros, stopped) == ZEROS_ALARM_SAMPLES:
        _report(monitor, sample, ZEROS, columns[0])
    if stopped:
        for column in columns:
            ring[sample & (len(ring) - 1), column] = np.nan


@subroutine
def _has_stopped(monitor: MonitorState, source: SourceState, stream: Stream, sample: int) -> bool:
    """Whether a first row of zeros comes from a source that has stopped, and not from a line that is switched off.

    A line's current stops before its voltage goes, or after a fault has lowered it. So the source has stopped if all
    the voltages were healthy, and vanish in the same sample as the witnesses. An unloaded DC link has no current to
    witness that, but its voltage cannot vanish without one.
    """
    ring, first = table(stream.ring), max(sample - monitor.look_back, stream.first)
    if first == sample:
        return False
    witnessed = False
    for column in items(source.witnesses, np.int64):
        witnessed |= abs(_value(ring, sample - 1, column)) > 0
    abrupt, alternating = source.voltages.rows == 0, False
    for voltage in items(source.voltages, Voltage):
        abrupt |= abs(_value(ring, sample - 1, voltage.column)) > voltage.healthy / 2
    if not abrupt or not (witnessed or source.voltages.rows):
        return False
    for voltage in items(source.voltages, Voltage):
        low, high = _range(ring, voltage.column, first, sample)
        alternating |= low < 0 < high
        if max(-low, high) <= voltage.healthy:
            return False
    return witnessed or not alternating


@subroutine
def _range(ring: Ring, column: int, start: int, stop: int) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for sample in range(start, stop):
        value = _value(ring, sample, column)
        if not np.isnan(value):
            low, high = min(low, value), max(high, value)
    return low, high


@inline
def _blank_frozen(monitor: MonitorState, channel: ChannelState, row: Ring, sample: int) -> None:
    """A channel stays frozen until it shows another value."""
    if row[channel.column] == channel.value or np.isnan(row[channel.column]):
        row[channel.column] = np.nan
    else:
        channel.frozen, channel.judged, channel.constant_since = False, False, sample
        monitor.frozen_channels -= 1


@inline
def _check_constant(monitor: MonitorState, channel: ChannelState, stream: Stream, sample: int) -> None:
    ring, column = table(stream.ring), channel.column
    value, last_check = _value(ring, sample, column), max(sample - monitor.interval, stream.first)
    since = sample
    while since > last_check and _value(ring, since - 1, column) == value:
        since -= 1
    if since > last_check:
        channel.constant_since, channel.judged = since, False
    if not channel.judged and sample - channel.constant_since >= monitor.constant_dc:
        _judge_constant(monitor, channel, stream, sample)


@subroutine
def _judge_constant(monitor: MonitorState, channel: ChannelState, stream: Stream, sample: int) -> None:
    """Tell a frozen, a clipped and a dead channel from one that is rightly constant, by what it did before."""
    ring, column, stop = table(stream.ring), channel.column, channel.constant_since
    start, value = max(stop - monitor.look_back, stream.first), _value(ring, sample, column)
    low, high = _range(ring, column, start, stop)
    peak = max(-low, high)
    alternating = min(-low, high) > NEAR_ZERO_SHARE * peak
    if alternating and sample - stop < monitor.constant_ac:
        return
    channel.judged = True
    was_live, largest_step = _activity(ring, column, start, stop)
    if value == 0 or abs(value) < NEAR_ZERO_SHARE * peak:
        abrupt = abs(_value(ring, stop - 1, column)) > ABRUPT_STEPS * largest_step
        if was_live and abrupt and channel.is_current and _others_flow(monitor, ring, stop, sample):
            _report(monitor, sample, DEAD, column)
        elif was_live and value != 0 and _changed_alone(monitor, ring, column, start, stop, sample):
            _report(monitor, sample, STUCK_NEAR_ZERO, column)
        return
    if not was_live:
        _judge_without_history(monitor, channel, _is_whole(ring, column, start, stop), value)
        return
    if alternating and not channel.is_current and not _others_flow(monitor, ring, stop, sample):
        # An open line keeps the voltage at which its breaker opened.
        return
    if not alternating:
        low, high = _range(ring, column, start, (start + stop + 1) // 2)
    margin = RANGE_MARGIN * (high - low) + NEAR_ZERO_SHARE * abs(value)
    if low - margin <= value <= high + margin:
        channel.frozen, channel.value = True, np.float32(value)
        monitor.frozen_channels += 1
    _report(monitor, sample, FROZEN if channel.frozen else CLIPPED, column)


@inline
def _judge_without_history(monitor: MonitorState, channel: ChannelState, whole: bool, value: float) -> None:
    """A channel that was constant before too is free of noise. If samples are missing, nothing shows that; and if they
    are missing because it was frozen, it has only flickered."""
    channel.noise_free = whole
    if not whole and channel.value != 0:
        channel.frozen, channel.value = True, np.float32(value)
        monitor.frozen_channels += 1


@inline
def _is_whole(ring: Ring, column: int, start: int, stop: int) -> bool:
    total = 0.0
    for sample in range(start, stop):
        total += _value(ring, sample, column)
    return not np.isnan(total)


@inline
def _activity(ring: Ring, column: int, start: int, stop: int) -> tuple[bool, float]:
    """Whether a channel was live over these samples, and its largest step."""
    changes = reversals = 0
    last_step = largest_step = 0.0
    for sample in range(start + 1, stop):
        step = _value(ring, sample, column) - _value(ring, sample - 1, column)
        if abs(step) > 0:
            changes += 1
            reversals += step * last_step < 0
            last_step, largest_step = step, max(largest_step, abs(step))
    return changes > CHANGING_SHARE * (stop - start) and reversals >= MINIMUM_REVERSALS, largest_step


@subroutine
def _changed_alone(monitor: MonitorState, ring: Ring, column: int, start: int, middle: int, stop: int) -> bool:
    """Whether the relay reads other channels, and each has the same peak after the `middle` sample as before it."""
    reads_others = False
    for other in items(monitor.channels, ChannelState):
        if other.column != column:
            before, after = _peak(ring, other.column, start, middle), _peak(ring, other.column, middle, stop)
            if abs(after - before) > UNCHANGED_SHARE * before:
                return False
            reads_others |= after > 0
    return reads_others


@inline
def _peak(ring: Ring, column: int, start: int, stop: int) -> float:
    low, high = _range(ring, column, start, stop)
    return max(-low, high)


@subroutine
def _others_flow(monitor: MonitorState, ring: Ring, start: int, stop: int) -> bool:
    """Whether any current that the relay reads was flowing in the later half of these samples. It is taken to if the
    relay reads none."""
    reads_current = False
    for channel in items(monitor.channels, ChannelState):
        if channel.is_current:
            reads_current = True
            if _peak(ring, channel.column, (start + stop) // 2, stop) > 0:
                return True
    return not reads_current

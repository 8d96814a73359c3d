"""From the frames of one or more merging units, and of GOOSE publishers, to samples."""

import numpy as np

from streams.gateways.iec61850 import frames, goose, inputs, sampled, subscription
from streams.gateways.iec61850.frames import FrameItem
from streams.gateways.iec61850.sampled import SampleCounter, Scaling
from streams.gateways.iec61850.settings import LOWEST_RATE_HZ
from streams.gateways.numbering import RESTART_S
from streams.gateways.settings import HIGHEST_RATE_HZ
from streams.gateways.state import FIRST_OWN_PROBLEM, GatewayState, Name, Problem, complain, keep_name, new_row
from streams.jit import Array, Bytes, Fields, Span, array, inline, items, separate, subroutine, table, view

WAIT_S = 0.01
"""How long one merging unit's samples wait for another's, which is five times the delay that the standard allows."""

(
    UNSOUND_FRAME,
    UNSOUND_GOOSE,
    OTHER_STREAM,
    OTHER_SENDER,
    SIMULATED,
    MISFIT,
    NO_RATE,
    RUNS_AHEAD,
    STUCK,
    SYNCH_CHANGED,
    NO_COMMON_CLOCK,
    PROBLEMS,
) = range(FIRST_OWN_PROBLEM, FIRST_OWN_PROBLEM + 12)
UNKNOWN_SYNCH = -1

_ON_TIME_S = 0.05
"""After a silence, a counter that is within this of where it should be has run on."""
_REPEATS_IN_A_ROW = 100
"""Redundant paths repeat each frame once, with fresh ones between."""


class Unit(Fields):
    """A merging unit. Its channels lie from `column` on in the rows of its `end`."""

    subscription: subscription.Subscription
    verdict: int
    name: Name
    end: int
    column: int
    scalings: Span
    # Whether its `counter` is aligned with the stream
    is_counting: bool
    counter: SampleCounter
    repeated_in_a_row: int
    synch: int


class Waiting(Fields):
    """One end's samples from `released` on, which wait for its other units. Sample n lies in row `n % len(rows)`."""

    rows: Span
    is_present: Span
    count: int
    released: int
    # The GOOSE inputs, which are the last columns
    inputs: Span


class Merger(Fields):
    units: Span
    ends: Array[Waiting] = array(2)
    # Room for one frame's ASDUs, and for one GOOSE message
    items: Span
    message: goose.Decoded
    frequency_hz: float
    counter_wrap: int
    simulation: bool
    heard_ns: int
    foreign: int


@separate(GatewayState, np.uintp, int)
def decode(gateway: GatewayState, address: int, length: int) -> None:
    merger, frame = items(gateway.decoder, Merger)[0], view(address, length, np.uint8)
    found = items(merger.items, FrameItem)
    for item in found[: frames.take_apart(frame, 0, length, gateway.listened_ns, found)]:
        if item.kind == frames.SV:
            _take_asdu(gateway, merger, frame, item)
        elif item.kind == frames.FOREIGN:
            merger.foreign += 1
        elif item.kind == frames.MALFORMED:
            complain(gateway, UNSOUND_FRAME)
        elif merger.ends[0].inputs.rows:
            if goose.read(frame, item, merger.message):
                inputs.hear(items(merger.ends[0].inputs, inputs.Input), merger.message, item.time_ns, merger.simulation)
            else:
                complain(gateway, UNSOUND_GOOSE)


@inline
def _take_asdu(gateway: GatewayState, merger: Merger, frame: Bytes, item: FrameItem) -> None:
    units, is_followed = items(merger.units, Unit), False
    name = frame[item.name_at : item.name_at + item.name_bytes]
    for number in range(len(units)):
        unit = units[number]
        unit.verdict = subscription.judge(unit.subscription, item)
        if unit.verdict == subscription.OWN:
            is_followed = True
            if unit.name.length == 0:
                keep_name(unit.name, name)
            if _knows_rate(gateway, merger, item):
                _place(gateway, merger, number, frame, item)
    if not is_followed:
        for number in range(len(units)):
            _report_dropped(gateway, units[number].verdict, number, item, name)


@inline
def _report_dropped(gateway: GatewayState, verdict: int, number: int, item: FrameItem, name: Bytes) -> None:
    if verdict == subscription.OTHER_STREAM:
        kind, first, second = OTHER_STREAM, number, 0
    elif verdict == subscription.OTHER_SENDER:
        kind, first, second = OTHER_SENDER, item.source, item.appid
    elif verdict == subscription.SIMULATED:
        kind, first, second = SIMULATED, 0, 0
    elif verdict == subscription.MISFIT:
        kind, first, second = MISFIT, item.data_bytes // sampled.CHANNEL_BYTES, item.revision
    else:
        return
    keep_name(items(gateway.problems, Problem)[kind].name, name)
    complain(gateway, kind, first, second)


@inline
def _knows_rate(gateway: GatewayState, merger: Merger, item: FrameItem) -> bool:
    """Without a rate in the settings or the SCL file, it is the one that the frames state."""
    if gateway.rate_hz == 0:
        stated_hz = sampled.stated_rate_hz(item, merger.frequency_hz)
        if LOWEST_RATE_HZ <= stated_hz <= HIGHEST_RATE_HZ:
            gateway.rate_hz = stated_hz
        else:
            complain(gateway, NO_RATE, item.rate)
    return gateway.rate_hz > 0


@inline
def _place(gateway: GatewayState, merger: Merger, number: int, frame: Bytes, item: FrameItem) -> None:
    """Give a unit's ASDU its index in the stream, and store its values there."""
    unit = items(merger.units, Unit)[number]
    if not unit.is_counting or item.time_ns - merger.heard_ns > RESTART_S * 1e9:
        _start_counting(gateway, merger, unit, item)
    merger.heard_ns = item.time_ns
    index_before, expected = unit.counter.index, _index_by_now(gateway, unit.counter)
    index = sampled.next_index(unit.counter, item, gateway.rate_hz)
    if _runs_ahead(gateway, merger, number, expected):
        # Its next frame is aligned with the other units again.
        unit.is_counting = False
        complain(gateway, RUNS_AHEAD, number)
    elif index < 0:
        gateway.late_or_repeated += 1
        unit.repeated_in_a_row += 1
        if unit.repeated_in_a_row > _REPEATS_IN_A_ROW:
            complain(gateway, STUCK, number)
    else:
        gateway.lost += index - index_before - 1
        unit.repeated_in_a_row = 0
        _store(gateway, merger, number, index, frame, item)


@inline
def _index_by_now(gateway: GatewayState, counter: SampleCounter) -> float:
    """The index that a counter should have reached."""
    return counter.index + (gateway.listened_ns - counter.time_ns) * 1e-9 * gateway.rate_hz


@inline
def _runs_ahead(gateway: GatewayState, merger: Merger, number: int, expected: float) -> bool:
    """Whether a unit's count has jumped, or leads the first unit's. It would make every other unit seem late."""
    units, others_count = items(merger.units, Unit), False
    for other in range(len(units)):
        others_count |= other != number and units[other].is_counting
    if number > 0 and units[0].is_counting:
        expected = min(expected, _index_by_now(gateway, units[0].counter))
    return others_count and units[number].counter.index - expected > _ON_TIME_S * gateway.rate_hz


@subroutine
def _start_counting(gateway: GatewayState, merger: Merger, unit: Unit, item: FrameItem) -> None:
    """At a unit's first frame, or after a silence. A counter that has not run on starts a new stream."""
    latest, index = _latest_unit(items(merger.units, Unit)), item.counter
    runs_on = False
    if latest >= 0:
        # The latest sample of any unit tells which wrap this one is in.
        counter = items(merger.units, Unit)[latest].counter
        elapsed_s = (item.time_ns - counter.time_ns) * 1e-9
        step = sampled.nearest_step(counter, item.counter, elapsed_s * gateway.rate_hz)
        runs_on = elapsed_s <= RESTART_S or abs(step / gateway.rate_hz - elapsed_s) <= _ON_TIME_S
        if runs_on:
            index = counter.index + step
    if not runs_on:
        _start_stream(gateway, merger, item)
    if not unit.is_counting:
        unit.is_counting = True
        sampled.start_counter(unit.counter, item, index, gateway.rate_hz, merger.counter_wrap)


@inline
def _latest_unit(units: Array[Unit]) -> int:
    """The number of the counting unit that was heard last, or −1 if none is counting."""
    latest = -1
    for number in range(len(units)):
        if units[number].is_counting and (latest < 0 or units[number].counter.time_ns > units[latest].counter.time_ns):
            latest = number
    return latest


@inline
def _start_stream(gateway: GatewayState, merger: Merger, item: FrameItem) -> None:
    """The stream starts at the count 0. On the global clock that is the top of a second, whatever the frame's delay."""
    start_ns = gateway.utc_ns - round(item.counter / gateway.rate_hz * 1e9)
    second_ns = (start_ns + 500_000_000) // 10**9 * 10**9
    is_global = item.synch == sampled.GLOBAL_CLOCK and item.counter < gateway.rate_hz
    gateway.start_ns = second_ns if is_global and second_ns > gateway.start_ns else start_ns
    gateway.streams += 1
    for unit in items(merger.units, Unit):
        unit.is_counting = False
    for end in range(len(merger.ends)):
        waiting = merger.ends[end]
        waiting.count = waiting.released = 0
        for row in range(waiting.is_present.rows):
            items(waiting.is_present, np.bool_)[row] = False


@inline
def _store(gateway: GatewayState, merger: Merger, number: int, index: int, frame: Bytes, item: FrameItem) -> None:
    """An end's sample is released once all its units have sent it. A unit that lags by more than WAIT_S gives NaN."""
    units = items(merger.units, Unit)
    unit, slowest = units[number], index
    waiting, shares_clock = merger.ends[unit.end], _shares_clock(gateway, units, number, item.synch)
    _release(gateway, merger, unit.end, index - round(WAIT_S * gateway.rate_hz) + 1)
    if index >= waiting.released:
        is_present = items(waiting.is_present, np.bool_)
        row = table(waiting.rows)[index % len(is_present)]
        if not is_present[index % len(is_present)]:
            is_present[index % len(is_present)] = True
            waiting.count += 1
            for column in range(len(row)):
                row[column] = np.nan
        if shares_clock:
            scalings = items(unit.scalings, Scaling)
            sampled.scale(frame, item, scalings, unit.subscription.simulating, row[unit.column :])
    for other in units:
        if other.end == unit.end:
            slowest = min(slowest, other.counter.index if other.is_counting else -1)
    _release(gateway, merger, unit.end, slowest + 1)


@inline
def _shares_clock(gateway: GatewayState, units: Array[Unit], number: int, synch: int) -> bool:
    """Whether a unit's samples can be aligned with the first unit's."""
    unit, first = units[number], units[0]
    if unit.synch > 0 and synch != unit.synch:
        complain(gateway, SYNCH_CHANGED, number, unit.synch, synch)
    unit.synch = synch
    if number == 0 or first.synch == UNKNOWN_SYNCH or (synch == first.synch and synch != 0):
        return True
    complain(gateway, NO_COMMON_CLOCK, number)
    return False


@subroutine
def _release(gateway: GatewayState, merger: Merger, end: int, stop: int) -> None:
    """Queue an end's waiting samples before this index, with the present state of the GOOSE inputs."""
    waiting = merger.ends[end]
    is_present, status = items(waiting.is_present, np.bool_), items(waiting.inputs, inputs.Input)
    while waiting.count and waiting.released < stop:
        at = waiting.released % len(is_present)
        if is_present[at]:
            is_present[at] = False
            waiting.count -= 1
            row = table(gateway.queues[end].values)[new_row(gateway, end, waiting.released)]
            values = table(waiting.rows)[at]
            for column in range(len(values)):
                row[column] = values[column]
            for k in range(len(status)):
                row[len(values) + k] = inputs.value(status[k], gateway.listened_ns, merger.simulation)
        waiting.released += 1
    waiting.released = max(waiting.released, stop)

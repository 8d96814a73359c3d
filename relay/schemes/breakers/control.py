"""A breaker's control, as three small state machines: the recloser, each pole's trip, and breaker failure.

They run when a signal changes or a timer is due. The recloser goes round

    READY ─trip─► TRIPPING ─poles open─► DEAD_TIME ─time up─► CLOSING ─current─► RECLAIM ─time up─► READY

A trip in CLOSING or RECLAIM starts the next three-pole shot. LOCKOUT is entered when there is no shot left, on a fault
in the dead time, on a breaker failure, and when closing is not possible. Only a reset leaves it.
"""

import numpy as np

from relay.measurement.selection import ALL_PHASES
from relay.schemes.breakers.settings import MAX_SHOTS, SIGNALS
from relay.schemes.gates import NEVER
from streams.jit import Array, Fields, Setting, Span, States, array, inline, subroutine

READY, TRIPPING, DEAD_TIME, CLOSING, RECLAIM, LOCKOUT = range(6)

CLOSE_PULSE_S = 0.2
"""A close command lasts until current flows, or for this long, in which any breaker has closed."""
SELECTION_CYCLES = 1.75
"""For this long a trip follows its element's phase selection. Later, the opening pole makes that unreliable."""
DROPOUT_CYCLES = 3.0
"""Protection drops out within this long of its fault's clearing. If it still trips, other phases are faulted."""
ARRESTER_S = 0.04
"""No DC breaker's arrester carries a current for this long after the failure time, even one that is falling."""
LOST_S = 0.1
"""With samples missing for this long in a sequence, the state of the line is no longer known."""

_TRIP_A, _CLOSE, _LOCKOUT, _FAILURE, _OPEN_A, _DEAD_TIME, _RECLAIM, _SYNCHRONISED = (
    list(SIGNALS).index(name)
    for name in ("trip_a", "close", "lockout", "failure", "open_a", "dead_time", "reclaim", "synchronised")
)
_SHOT_0 = list(SIGNALS).index("shot_0")
NO_ELEMENT = -1


class BreakerInputs(Setting):
    """The numbers of the signals that a breaker reads."""

    trip: int
    no_reclose: int
    may_close: int
    in_step: int
    measured: int
    at_peak: int
    flowing: Array[int] = array(3)
    closed: Array[int] = array(3)


class BreakerTimes(Setting):
    """In samples. A single-pole dead time or a failure time of 0 is not in use."""

    single_pole_dead: int
    dead: Array[int] = array(MAX_SHOTS)
    reclaim: int
    failure: int
    arrester: int
    close_pulse: int
    close_wait: int
    selection: int
    dropout: int
    lost: int


class Breaker(Fields):
    inputs: BreakerInputs
    times: BreakerTimes
    pole_count: int
    has_contacts: bool
    shots: int
    # The number of its first signal, the element that selects the phases, and the elements whose latches it resets
    first_signal: int
    phases_from: int
    elements: Span
    # The recloser: its state and since when, the shots that it has used, the poles of this shot, when
    # they opened, and whether they had been seen closed
    state: int
    since: int
    shot: int
    poles: int
    opened_at: int
    was_closed: bool
    # In this sequence. A single-pole shot is one of these, but uses all the shots
    reclosures: int
    # A bit for each pole that is commanded open, and since when it is
    tripping: int
    tripped_at: Array[int] = array(3)
    failed: bool
    missing_since: int
    # The sample of this evaluation, and the next at which a timer runs out
    now: int
    due: int


@subroutine
def control_breaker(b: Breaker, signals: States, selected: int, sample: int) -> bool:
    """`selected` has a bit for each phase that its element names. Returns whether a close command has just begun."""
    b.now, b.due, was_closing = sample, NEVER, b.state == CLOSING
    closed = _closed_poles(b, signals)
    if _samples_lost(b, signals) and b.state in (TRIPPING, DEAD_TIME, CLOSING):
        _enter(b, LOCKOUT)
    # One sample can pass through several states.
    before = -1
    while b.state != before:
        before = b.state
        _step_recloser(b, signals, selected, closed)
    _hold_trips(b, signals, closed)
    if _has_failed(b, signals, closed) and b.state != LOCKOUT:
        _lock_out(b)
        _hold_trips(b, signals, closed)
    _give_signals(b, signals, closed)
    return b.state == CLOSING and not was_closing


@inline
def _step_recloser(b: Breaker, signals: States, selected: int, closed: int) -> None:
    trip = signals[b.inputs.trip]
    if b.state == TRIPPING:
        _while_tripping(b, signals, selected, closed)
    elif b.state == DEAD_TIME:
        _in_dead_time(b, signals, selected, closed)
    elif b.state == LOCKOUT:
        _command_trip(b, ALL_PHASES if trip else 0)
    elif trip:
        _start_shot(b, signals, selected, closed)
    elif b.state == CLOSING:
        _while_closing(b, closed)
    elif b.state == RECLAIM and _has_lasted(b, b.since, b.times.reclaim):
        _enter(b, READY)


@inline
def _start_shot(b: Breaker, signals: States, selected: int, closed: int) -> None:
    """A sequence's first shot is on one pole if the fault is on one phase. If its contacts show that a pole was
    already open, it locks out."""
    first = b.state == READY
    if first:
        b.shot = b.reclosures = 0
    single_pole = first and b.times.single_pole_dead > 0 and _is_one_pole(selected)
    b.poles, b.opened_at = selected if single_pole else ALL_PHASES, NEVER
    b.was_closed = False
    was_open = first and b.has_contacts and closed != ALL_PHASES
    _enter(b, TRIPPING)
    if was_open or signals[b.inputs.no_reclose] or not _has_shot(b):
        _lock_out(b)
    else:
        _command_trip(b, b.poles)


@inline
def _while_tripping(b: Breaker, signals: States, selected: int, closed: int) -> None:
    """A fault that spreads, or outlasts the opening of one pole, turns the shot into a three-pole one.

    There is no reclosing after a trip that outlasts the dead time, nor of a breaker that was not seen to be closed.
    """
    trip = signals[b.inputs.trip]
    b.opened_at = NEVER if closed & b.poles else min(b.opened_at, b.now)
    b.was_closed |= closed != 0
    if trip and b.poles != ALL_PHASES:
        spreads = selected & ~b.poles != 0 and b.now - b.since < b.times.selection
        if spreads or _has_lasted(b, b.opened_at, b.times.dropout):
            b.poles, b.opened_at = ALL_PHASES, NEVER if closed else b.opened_at
            _command_trip(b, ALL_PHASES)
    if (trip and signals[b.inputs.no_reclose]) or not _has_shot(b):
        _lock_out(b)
    elif b.opened_at != NEVER and not trip:
        _enter(b, DEAD_TIME if b.was_closed else LOCKOUT)
    elif _has_lasted(b, b.opened_at, _dead_time(b)):
        _lock_out(b)


@inline
def _in_dead_time(b: Breaker, signals: States, selected: int, closed: int) -> None:
    """The dead time counts from the poles' opening. A pole that closes meanwhile has restruck, or been closed by
    hand."""
    trip = signals[b.inputs.trip]
    if trip or closed & b.poles:
        same_fault = not trip or selected & ~b.poles == 0
        if same_fault and b.now - b.opened_at < b.times.dropout:
            _command_trip(b, b.poles)
            _enter(b, TRIPPING)
        elif trip:
            _lock_out(b)
        else:
            _use_shot(b, RECLAIM)
        return
    dead = _dead_time(b)
    if not _has_lasted(b, b.opened_at, dead):
        return
    # The two poles that stay closed keep the sides in step.
    held_in_step = b.poles != ALL_PHASES and closed | b.poles == ALL_PHASES
    permitted = signals[b.inputs.may_close] and (held_in_step or signals[b.inputs.in_step])
    if permitted and signals[b.inputs.measured]:
        _use_shot(b, CLOSING)
    elif _has_lasted(b, b.opened_at, dead + b.times.close_wait):
        _lock_out(b)


@inline
def _while_closing(b: Breaker, closed: int) -> None:
    """With 52a contacts, every pole must close. Without them the close is taken to succeed, since an unloaded line may
    draw too little current to show it."""
    succeeded = closed == ALL_PHASES if b.has_contacts else closed & b.poles != 0
    if succeeded:
        _enter(b, RECLAIM)
    elif _has_lasted(b, b.since, b.times.close_pulse):
        if b.has_contacts:
            _lock_out(b)
        else:
            _enter(b, RECLAIM)


@inline
def _dead_time(b: Breaker) -> int:
    return b.times.dead[b.shot] if b.poles == ALL_PHASES else b.times.single_pole_dead


@inline
def _has_shot(b: Breaker) -> bool:
    return b.poles != ALL_PHASES or b.shot < b.shots


@inline
def _use_shot(b: Breaker, state: int) -> None:
    """A single-pole shot is the only one of its sequence."""
    b.shot = b.shot + 1 if b.poles == ALL_PHASES else b.shots
    b.reclosures += 1
    _enter(b, state)


@inline
def _lock_out(b: Breaker) -> None:
    """Open all poles for good. A lockout for lost samples does not come here, since nothing is tripped blind."""
    _command_trip(b, ALL_PHASES)
    _enter(b, LOCKOUT)


@inline
def _enter(b: Breaker, state: int) -> None:
    b.state, b.since = state, b.now


@inline
def _command_trip(b: Breaker, poles: int) -> None:
    for pole in range(3):
        if (poles & ~b.tripping) >> pole & 1:
            b.tripped_at[pole] = b.now
    b.tripping |= poles


@inline
def _hold_trips(b: Breaker, signals: States, closed: int) -> None:
    """A pole's trip holds until it is open AND the equation is false."""
    if not signals[b.inputs.trip]:
        b.tripping &= closed


@inline
def _has_failed(b: Breaker, signals: States, closed: int) -> bool:
    """A pole has had its trip for the failure time, AND is seen to be still closed, AND is not interrupting. It holds
    until the trips end."""
    b.failed = b.failed and b.tripping != 0
    for pole in range(3):
        timing = b.times.failure > 0 and (b.tripping & closed) >> pole & 1
        if timing and _has_lasted(b, b.tripped_at[pole], b.times.failure) and signals[b.inputs.measured]:
            b.failed |= not _is_interrupting(b, signals, b.tripped_at[pole])
    return b.failed


@inline
def _is_interrupting(b: Breaker, signals: States, tripped_at: int) -> bool:
    """A DC breaker's current is below its peak since the trip, AND its arrester can still be carrying it. On AC, the
    arrester's time is 0."""
    is_falling = not signals[b.inputs.at_peak]
    return is_falling and not _has_lasted(b, tripped_at, b.times.failure + b.times.arrester)


@inline
def _closed_poles(b: Breaker, signals: States) -> int:
    """A bit for each pole that carries current OR whose 52a contact is closed. A DC breaker's poles count as one."""
    closed = 0
    for pole in range(3):
        if signals[b.inputs.flowing[pole]] or signals[b.inputs.closed[pole]]:
            closed |= 1 << pole
    return ALL_PHASES if closed and b.pole_count < 3 else closed


@inline
def _samples_lost(b: Breaker, signals: States) -> bool:
    b.missing_since = NEVER if signals[b.inputs.measured] else min(b.missing_since, b.now)
    return _has_lasted(b, b.missing_since, b.times.lost)


@inline
def _has_lasted(b: Breaker, since: int, duration: int) -> bool:
    """A timer. While it is running, it makes the next evaluation due when it runs out."""
    if b.now < since + duration:
        b.due = min(b.due, since + duration)
    return b.now >= since + duration


@inline
def _is_one_pole(poles: int) -> bool:
    return poles in (0b001, 0b010, 0b100)


@inline
def _give_signals(b: Breaker, signals: States, closed: int) -> None:
    own = signals[b.first_signal :]
    for pole in range(3):
        own[_TRIP_A + pole] = b.tripping >> pole & 1
        own[_OPEN_A + pole] = pole < b.pole_count and signals[b.inputs.measured] and not closed >> pole & 1
    own[_CLOSE], own[_LOCKOUT], own[_FAILURE] = b.state == CLOSING, b.state == LOCKOUT, b.failed
    own[_DEAD_TIME], own[_RECLAIM] = b.state == DEAD_TIME, b.state == RECLAIM
    own[_SYNCHRONISED] = signals[b.inputs.in_step]
    for count in range(MAX_SHOTS + 1):
        own[_SHOT_0 + count] = count == (0 if b.state == READY else b.reclosures)


def in_sequence(breakers: States) -> States:
    """For each breaker, whether it is on its way to closing."""
    return np.isin(breakers["state"], (TRIPPING, DEAD_TIME, CLOSING))

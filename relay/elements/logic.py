"""An element's step for one sample, compiled into a loop that the engine calls by its address."""

import types
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar, overload

import numpy as np

from relay.dsp.timers import Integrator, Timer
from relay.elements.outputs import ALARMS, FAILED, PHASES_AT, PHASES_MASK, PICKUP, TIMING, TRIP, TRIP_DETAILS, UNCHANGED
from relay.measurement.inputs import Input, Sample
from streams import jit
from streams.errors import InputError
from streams.jit import Fields, Separate, Span, State, items, table, view
from streams.jit.diagnosis import check_step

S = TypeVar("S")
Step = Callable[[S, Sample], int]


class Tap(Fields):
    """A bool field of a logic's state that is published as a signal. A pickup, an operation or other running state
    `needs_enable`, and is false while its element is disabled."""

    address: np.uintp
    signal: int
    state: bool
    needs_enable: bool


class WiredPart(Fields):
    """One logic of an element, wired to a stream."""

    run: np.uintp
    state: np.uintp
    samples: Span
    element: int
    # The part steps from `next` up to `stop` of its own samples, which are every `factor`th of the stream's
    next: int
    stop: int
    factor: int
    paired: bool
    # The outputs that the engine knows; and a change of them, or of a tap, that it has yet to take
    outputs: int
    changed: bool
    changed_to: int
    report_again: bool
    taps: Span
    # The last sample at which it was neither picked up nor timing
    last_idle: int
    # `blocked_by`: the status channel, and the state to go back to
    blocker: Input
    blocked: bool
    initial: Span
    # `enabled_by`: the signal that enables it or else NO_SIGNAL, and the addresses of its words of running state
    enable: int
    disabled: bool
    running: Span


NO_SIGNAL = -1

_ON_OFF_OUTPUTS = ~(TRIP_DETAILS | TIMING)

# Each logic's copy of `_run` has its own of these two.
_step: Any = None
_SLOTS: Any = None


@jit.inline
def is_blocked_by(blocker: Input, sample: Sample, if_missing: bool) -> bool:
    """A status blocks while it is 1, or with a negative gain while it is 0."""
    status = sample[blocker.column]
    return bool(if_missing if np.isnan(status) else (status > 0.5) == (blocker.gain > 0))


@jit.subroutine
def _is_blocked(part: WiredPart, sample: Sample) -> bool:
    """A missing status stays as it was. The state goes back to what `build` made it, so that no timer runs on."""
    blocked = is_blocked_by(part.blocker, sample, part.blocked)
    if blocked and not part.blocked:
        state, initial = view(part.state, part.initial.rows, np.uint8), items(part.initial, np.uint8)
        for k in range(len(state)):
            state[k] = initial[k]
    part.blocked = blocked
    return blocked


@jit.subroutine
def _disable(part: WiredPart, outputs: int) -> int:
    """Reset the running state of a disabled part. Of its outputs, only the alarms are left."""
    for address in items(part.running, np.uintp):
        view(address, 1, np.int64)[0] = 0
    return (part.outputs if outputs == UNCHANGED else outputs) & (ALARMS | FAILED)


@jit.subroutine
def _read_taps(part: WiredPart) -> bool:
    """Whether any of the part's signals has changed."""
    changed = False
    for tap in items(part.taps, Tap):
        state = view(tap.address, 1, np.uint8)[0] != 0 and not (part.disabled and tap.needs_enable)
        changed |= state != tap.state
        tap.state = state
    return changed


@jit.inline
def _watched(outputs: int) -> int:
    """The outputs whose change the engine must hear of. A breaker follows the phases of a trip as the fault spreads."""
    return outputs & (_ON_OFF_OUTPUTS | PHASES_MASK << PHASES_AT if outputs & TRIP else _ON_OFF_OUTPUTS)


def _run(part: WiredPart) -> None:
    """Step until the outputs or a signal change, or to the stop."""
    state, ring = view(part.state, 1, _SLOTS)[0], table(part.samples)
    before = UNCHANGED if part.report_again else _watched(part.outputs)
    last_idle, stop = part.last_idle, part.stop
    blockable, disabled, tapped = part.blocker.gain != 0, part.disabled, part.taps.rows > 0
    for n in range(part.next, stop):
        sample = ring[np.uint64(n & (len(ring) - 1))]
        try:
            outputs = 0 if blockable and _is_blocked(part, sample) else _step(state, sample)
        except Exception:
            outputs = FAILED
        signal_changed = tapped and _read_taps(part)
        if disabled:
            outputs = _disable(part, outputs)
        if outputs == UNCHANGED:
            if not signal_changed:
                continue
            outputs = part.outputs
        elif not outputs & (PICKUP | TIMING):
            last_idle = n
        if signal_changed or _watched(outputs) != before:
            part.changed, part.changed_to, part.report_again, stop = True, outputs, False, n + 1
            break
    part.next, part.last_idle = stop, last_idle


class Logic(Generic[S]):
    """A step, the record of its state, and the offset of each word of that which is reset while it is disabled."""

    def __init__(self, step: Step[S], state: np.dtype[Any], running: Sequence[int], has_lifetimes: bool) -> None:
        self.step, self.slots, self.has_lifetimes = step, state, has_lifetimes
        self.running = np.array(running, np.uintp)

    def __reduce__(self) -> tuple[Any, ...]:
        return Logic, (self.step, self.slots, self.running, self.has_lifetimes)

    @cached_property
    def compiled(self) -> Separate:
        """Raises InputError, with the file and the line, for a user's step that doesn't compile."""
        jit.require_compiler()
        step: Any = jit.inline(self.step)
        run = types.FunctionType(_run.__code__, globals() | {"_step": step, "_SLOTS": self.slots})
        run.__qualname__ = f"{self.step.__module__}.{self.step.__qualname__}"
        if not jit.is_shipped(self.step):
            check_step(step, self.slots)
        return Separate(run, [WiredPart], self.step)


@overload
def logic(state: type[S], /) -> Callable[[Step[S]], Logic[S]]: ...
@overload
def logic(**slots: Any) -> Callable[[Step[State]], Logic[State]]: ...
def logic(state: Any = None, /, **slots: Any) -> Any:
    """Declare a step's state, by a class of `Fields` or else by its slots. A slot is a type, a block of `relay.dsp`,
    INPUT, or (type, length).

    The step is called with the state and each sample in turn, missing ones too, and returns `outputs(...)`.
    """
    fields = {name: state.dtype[name] for name in state.dtype.names} if state else slots
    for name in filter(lambda name: hasattr(np.record, name), fields):
        raise InputError(f"a slot can't be named {name!r}, which NumPy's records use themselves")
    # Numba takes a record for a subtype of any record that is its prefix, and warns. `_end` prevents that.
    record = jit.slots(**fields, _end=bool)
    running = jit.running_words(state) if state else list(_timer_offsets(record))
    return lambda step: Logic(step, record, running, has_lifetimes=state is not None)


def _timer_offsets(kind: np.dtype[Any]) -> Iterator[int]:
    """Slots declare no lifetimes, so their only running state is that of the timers, however deep those lie."""
    for timer in (Timer, Integrator):
        if kind == timer.dtype:
            yield from jit.running_words(timer)
            return
    fields: Any = kind.fields or {}
    for slot, offset in fields.values():
        for inner in _timer_offsets(slot.base):
            yield from range(offset + inner, offset + slot.itemsize, slot.base.itemsize)

"""An element's step for one sample, compiled into a loop that the engine calls by its address."""

import types
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from relay.elements.outputs import ALARMS, FAILED, PHASES_AT, PHASES_MASK, PICKUP, TIMING, TRIP, TRIP_DETAILS, UNCHANGED
from relay.measurement.inputs import INPUT, Sample
from streams import jit
from streams.errors import InputError
from streams.jit import SPAN, Separate, State, items, slots, table, view
from streams.jit.diagnosis import check_step

Step = Callable[[State, Sample], int]

TAP = slots(address=np.uintp, signal=int, state=bool, needs_enable=bool)
"""A bool slot of a logic's state that is published as a signal. One that `needs_enable` is false while its element
is disabled."""
PART = slots(
    run=np.uintp,
    state=np.uintp,
    samples=SPAN,
    element=int,
    # The part steps from `next` up to `stop` of its own samples, which are every `factor`th of the stream's
    next=int,
    stop=int,
    factor=int,
    paired=bool,
    # The outputs that the engine knows; and a change of them, or of a tap, that it has yet to take
    outputs=int,
    changed=bool,
    changed_to=int,
    report_again=bool,
    taps=SPAN,
    # The last sample at which it was neither picked up nor timing
    last_idle=int,
    # `blocked_by`: the status channel, and the state to go back to
    blocker=INPUT,
    blocked=bool,
    initial=SPAN,
    # `enabled_by`: the signal that enables it or else NO_SIGNAL, and the addresses of the timers to keep reset
    enable=int,
    disabled=bool,
    timers=SPAN,
)
"""One logic of an element, wired to a stream."""
NO_SIGNAL = -1

_LEVELS = ~(TRIP_DETAILS | TIMING)

# Each logic's copy of `_run` has its own of these two.
_step: Any = None
_SLOTS: Any = None


@jit.subroutine
def _is_blocked(part: State, sample: Sample) -> bool:
    """A missing status stays as it was. The state goes back to what `build` made it, so that no timer runs on."""
    status = sample[part.blocker.column]
    blocked = part.blocked if np.isnan(status) else (status > 0.5) == (part.blocker.gain > 0)
    if blocked and not part.blocked:
        state, initial = view(part.state, part.initial.rows, np.uint8), items(part.initial, np.uint8)
        for k in range(len(state)):
            state[k] = initial[k]
    part.blocked = blocked
    return bool(blocked)


@jit.subroutine
def _disable(part: State, outputs: int) -> int:
    """Reset the timers of a disabled part. Of its outputs, only the alarms are left."""
    for address in items(part.timers, np.uintp):
        view(address, 1, np.int64)[0] = 0
    return int((part.outputs if outputs == UNCHANGED else outputs) & (ALARMS | FAILED))


@jit.subroutine
def _read_taps(part: State) -> bool:
    """Whether any of the part's signals has changed."""
    changed = False
    for tap in items(part.taps, TAP):
        state = view(tap.address, 1, np.uint8)[0] != 0 and not (part.disabled and tap.needs_enable)
        changed |= state != tap.state
        tap.state = state
    return changed


@jit.inline
def _watched(outputs: int) -> int:
    """The outputs whose change the engine must hear of. A breaker follows the phases of a trip as the fault spreads."""
    return outputs & (_LEVELS | PHASES_MASK << PHASES_AT if outputs & TRIP else _LEVELS)


def _run(part: State) -> None:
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
        if disabled:
            outputs = _disable(part, outputs)
        signal_changed = tapped and _read_taps(part)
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


class Logic:
    """A step and the slots of its state."""

    def __init__(self, step: Step, state: np.dtype[Any]) -> None:
        self.step, self.slots = step, state

    def __reduce__(self) -> tuple[Any, ...]:
        return Logic, (self.step, self.slots)

    @cached_property
    def compiled(self) -> Separate:
        """Raises InputError, with the file and the line, for a user's step that doesn't compile."""
        jit.require_compiler()
        step: Any = jit.inline(self.step)
        run = types.FunctionType(_run.__code__, globals() | {"_step": step, "_SLOTS": self.slots})
        run.__qualname__ = f"{self.step.__module__}.{self.step.__qualname__}"
        if not jit.is_shipped(self.step):
            check_step(step, self.slots)
        return Separate(run, [PART], self.step)


def logic(**state: Any) -> Callable[[Step], Logic]:
    """Declare the slots of a step's state. A slot is a type, a block of `relay.dsp`, INPUT, or (type, length).

    The step is called with the state and each sample in turn, missing ones too, and returns `outputs(...)`.
    """
    for name in filter(lambda name: hasattr(np.record, name), state):
        raise InputError(f"a slot can't be named {name!r}, which NumPy's records use themselves")
    # The last slot keeps Numba from passing one state as a shorter one that begins alike, and warning of it.
    return lambda step: Logic(step, slots(**state, _end=bool))

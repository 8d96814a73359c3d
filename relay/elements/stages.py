"""The step of every level element: one measure, and one or two stages that each watch and time it."""

import numpy as np

from relay.dsp.timers import CURVE, INTEGRATOR, LEVEL, TIMER, above, accumulate, definite, inverse_speed
from relay.elements.measures import MEASURE, measure
from relay.elements.signals import CONTACTS, PHASES_AT, STAGE_AT, TRIP, report
from streams.jit import Ring, State, States, inline, kernel, slots

DEFINITE, ACCUMULATING, PROPORTIONAL, INVERSE = range(4)

STAGE = slots(action=int, timing=int, done=bool, level=LEVEL, timer=TIMER, integrator=INTEGRATOR, curve=CURVE)
"""`action` is the flag that the stage raises when its time runs out."""
STAGES = slots(
    contacts=CONTACTS,
    raised=int,
    sign=float,
    count=int,
    names_phases=bool,
    names_stage=bool,
    level_pu=float,
    timer=float,
    stages=(STAGE, 2),
    measure=MEASURE,
)


@kernel
def step(states: States, ring: Ring, start: int, stop: int) -> tuple[int, int]:
    """Steps any number of elements together, since a call costs more than their arithmetic."""
    for n in range(start, stop):
        flags = 0
        for k in range(len(states)):
            states[k].raised = _sample(states[k], ring, n)
            flags |= states[k].raised
        if flags:
            return n + 1, flags
    return stop, 0


@inline
def _sample(s: State, ring: Ring, n: int) -> int:
    s.level_pu = measure(s.measure, ring, n)
    if np.isnan(s.level_pu):
        # A definite time starts again. An integrator keeps what whole data has put in it.
        s.stages[0].timer.count = s.stages[1].timer.count = 0
        return 0
    flags, tripping, picked, s.timer = 0, 0, False, 0.0
    for k in range(s.count):
        stage = s.stages[k]
        running, progress, expired = _advance(stage, s.sign * s.level_pu)
        picked |= running
        if stage.action == TRIP:
            s.timer, tripping = max(s.timer, progress), k + 1 if expired else tripping
        elif expired and not stage.done:
            flags |= stage.action
        stage.done = running and (stage.done or expired)
    flags |= report(s.contacts, n, picked, tripping > 0, s.timer > 0)
    if not flags:
        return 0
    for k in range(3 * s.names_phases):
        flags |= (s.measure.sizes[k] > s.stages[max(tripping - 1, 0)].level.dropout) << (PHASES_AT + k)
    return int(flags | tripping * s.names_stage << STAGE_AT)


@inline
def _advance(stage: State, value: float) -> tuple[bool, float, bool]:
    """Whether the stage is picked up, how much of its time has passed, and whether all of it has."""
    was, picked = stage.level.picked, above(stage.level, value)
    if stage.timing == DEFINITE:
        expired = definite(stage.timer, picked)
        return stage.timer.count > 0, min(stage.timer.count / (stage.timer.delay + 1), 1.0), expired
    weight = 1.0 if stage.timing == ACCUMULATING else value / stage.level.pickup
    if picked and stage.timing == INVERSE:
        weight = inverse_speed(stage.curve, weight)
    # Time passes between samples, so the one that picks up adds none.
    expired = accumulate(stage.integrator, picked, weight * was)
    return picked, stage.integrator.progress, expired

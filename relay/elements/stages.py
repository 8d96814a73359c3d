"""The logic that every element with a level shares: one or two stages, each of which picks up and times it."""

import numpy as np

from relay.dsp.timers import (
    COUNTER,
    CURVE,
    INTEGRATOR,
    LEVEL,
    TIMER,
    above,
    accumulate,
    definite,
    elapsed_share,
    held,
    inverse_speed,
    lasted,
)
from relay.elements.outputs import UNCHANGED, flag, outputs
from relay.measurement.inputs import INPUT
from relay.measurement.selection import phases_above
from streams.jit import State, inline, slots

MAX_INPUTS = 12
ENERGISED_PU = 0.1
"""More than noise, offset and induction leave on a pole or a bus that is switched off."""
RISE_PU = 0.01
"""A voltage that has come up from nothing, and still gains this much within RISE_S, is starting up."""
RISE_S = 0.2
"""With that step, a start-up may take up to 20 s."""

DEFINITE, INTEGRATING, PROPORTIONAL, INVERSE = range(4)
TRIPS, CONTROLS, ALARMS = range(3)
STAGE_ALARM, FREQUENCY_ALARM = 1, 2

STAGE = slots(
    action=int,
    timing=int,
    timed_out=bool,
    weight=float,
    flat_from=float,
    inverse_reset=bool,
    reset_rate=float,
    level=LEVEL,
    timer=TIMER,
    integrator=INTEGRATOR,
    curve=CURVE,
)
_START_UP = slots(delay=int, begun=bool, over=bool, highest=float, rising=COUNTER)
STAGED = {
    "level_pu": float,
    "timer": float,
    "sign": float,
    "missing": COUNTER,
    "longest_gap": int,
    "start_up": _START_UP,
    "stage_count": int,
    "names_phases": bool,
    "names_stage": bool,
    "off_nominal": bool,
    "stages": (STAGE, 2),
    "magnitudes": (float, 3),
    "input_count": int,
    "inputs": (INPUT, MAX_INPUTS),
}
"""The slots that `time_level` needs. `sign` is −1 for an element that picks up below its level."""


@inline
def time_level(s: State, level: float) -> int:
    """The outputs for this sample's level, which is NaN while an input is missing or a window is not full."""
    s.level_pu, stages = level, s.stages[: s.stage_count]
    missing = lasted(s.missing, np.isnan(level))
    if missing:
        if missing <= s.longest_gap:
            for stage in stages:
                _run_on(stage)
        return UNCHANGED
    alarms = flag(s.off_nominal, FREQUENCY_ALARM)
    if s.sign < 0 and _starting_up(s, level):
        return outputs(False, alarms=alarms)
    pickup = control = False
    tripping, s.timer = 0, 0.0
    for number in range(s.stage_count):
        stage = s.stages[number]
        picked, progress, expired = _advance(stage, s.sign * level)
        stage.timed_out = picked and (stage.timed_out or expired)
        pickup |= picked
        control |= stage.timed_out and stage.action == CONTROLS
        alarms |= flag(stage.timed_out and stage.action == ALARMS, STAGE_ALARM)
        if stage.action == TRIPS:
            s.timer = max(s.timer, progress)
            if expired or (stage.timed_out and tripping == 0):
                tripping = number + 1
    phases = 0
    if tripping and s.names_phases:
        phases = phases_above(s.magnitudes[0], s.magnitudes[1], s.magnitudes[2], s.stages[tripping - 1].level.dropout)
    stage_number = tripping if s.names_stage else 0
    return outputs(pickup, tripping > 0, s.timer > 0, control, phases=phases, stage=stage_number, alarms=alarms)


@inline
def _starting_up(s: State, level: float) -> bool:
    """A voltage that has never been there has not fallen. So an undervoltage element that starts on a dead circuit
    waits until the voltage is healthy, or has stopped rising."""
    start_up = s.start_up
    if start_up.over:
        return False
    rose = start_up.begun and level > start_up.highest + RISE_PU
    if rose or not start_up.begun:
        start_up.begun, start_up.highest = True, level
    rising = held(start_up.rising, rose, start_up.delay)
    start_up.over = level > -s.stages[0].level.dropout or (level > ENERGISED_PU and not rising)
    return not start_up.over


@inline
def _run_on(stage: State) -> None:
    """Through a gap a timer goes on as it was, but only a valid sample that is still beyond the level can trip."""
    if stage.timer.count:
        stage.timer.count += 1
    if stage.level.picked and stage.timing != DEFINITE:
        accumulate(stage.integrator, True, stage.weight)


@inline
def _advance(stage: State, value: float) -> tuple[bool, float, bool]:
    """Whether the stage is picked up, how much of its time has passed, and whether all of it has."""
    was_picked, picked = stage.level.picked, above(stage.level, value)
    if stage.timing == DEFINITE:
        expired = definite(stage.timer, picked)
        return stage.timer.count > 0, elapsed_share(stage.timer), expired
    stage.weight = 1.0 if stage.timing == INTEGRATING else value / stage.level.pickup
    if picked and stage.timing == INVERSE:
        stage.weight = inverse_speed(stage.curve, min(stage.weight, stage.flat_from))
    elif stage.inverse_reset:
        stage.integrator.fall = stage.reset_rate * (1 - stage.weight**2)
    # Time passes between samples, so the one that picks up adds none.
    expired = accumulate(stage.integrator, picked, stage.weight if was_picked else 0.0)
    return picked, stage.integrator.progress, expired

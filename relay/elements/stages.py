"""The logic that every element with a level shares: one or two stages, each of which picks up and times it."""

import numpy as np

from relay.dsp.timers import CURVE, INTEGRATOR, LEVEL, TIMER, above, accumulate, definite, inverse_speed
from relay.elements.outputs import UNCHANGED, outputs
from relay.measurement.inputs import INPUT
from streams.jit import State, inline, slots

MAX_INPUTS = 12
_ENERGISED_PU = 0.1
"""More than noise, offset and induction leave on a pole or a bus that is switched off."""
DEFINITE, INTEGRATING, PROPORTIONAL, INVERSE = range(4)
TRIPS, CONTROLS, ALARMS = range(3)

STAGE = slots(
    action=int, timing=int, timed_out=bool, weight=float, level=LEVEL, timer=TIMER, integrator=INTEGRATOR, curve=CURVE
)
STAGED = {
    "level_pu": float,
    "timer": float,
    "sign": float,
    "blind": int,
    "longest_blind": int,
    "energised": bool,
    "stage_count": int,
    "names_phases": bool,
    "names_stage": bool,
    "stages": (STAGE, 2),
    "magnitudes": (float, 3),
    "input_count": int,
    "inputs": (INPUT, MAX_INPUTS),
}
"""The slots that `time_level` needs. `sign` is −1 for an element that picks up below its level."""


@inline
def time_level(s: State, level: float) -> int:
    """The outputs for this sample's level, which is NaN while an input or a window is not whole."""
    s.level_pu = level
    if np.isnan(level):
        s.blind += 1
        for k in range(s.stage_count * (s.blind <= s.longest_blind)):
            _run_on(s.stages[k])
        return UNCHANGED
    s.blind = 0
    # A voltage that has never been there has not fallen.
    s.energised |= s.sign > 0 or level > _ENERGISED_PU
    if not s.energised:
        return outputs(False)
    pickup = control = alarm = False
    tripping, s.timer = 0, 0.0
    for k in range(s.stage_count):
        stage = s.stages[k]
        running, progress, expired = _advance(stage, s.sign * level)
        stage.timed_out = running and (stage.timed_out or expired)
        pickup |= running
        control |= stage.timed_out and stage.action == CONTROLS
        alarm |= stage.timed_out and stage.action == ALARMS
        if stage.action == TRIPS:
            s.timer, tripping = max(s.timer, progress), k + 1 if expired else tripping
    phases = 0
    for k in range(3 * (s.names_phases and tripping > 0)):
        phases |= (s.magnitudes[k] > s.stages[tripping - 1].level.dropout) << k
    named = tripping * s.names_stage
    return outputs(pickup, tripping > 0, s.timer > 0, control, phases=phases, stage=named, alarms=int(alarm))


@inline
def _run_on(stage: State) -> None:
    """Through a gap a timer goes on as it was, but only a whole sample that is still beyond the level can trip."""
    stage.timer.count += stage.timer.count > 0
    if stage.level.picked and stage.timing != DEFINITE:
        accumulate(stage.integrator, True, stage.weight)


@inline
def _advance(stage: State, value: float) -> tuple[bool, float, bool]:
    """Whether the stage is picked up, how much of its time has passed, and whether all of it has."""
    was, picked = stage.level.picked, above(stage.level, value)
    if stage.timing == DEFINITE:
        expired = definite(stage.timer, picked)
        running = stage.timer.count > 0
        return running, min(stage.timer.count / (stage.timer.delay + 1), 1.0) if running else 0.0, expired
    weight = 1.0 if stage.timing == INTEGRATING else value / stage.level.pickup
    if picked and stage.timing == INVERSE:
        weight = inverse_speed(stage.curve, weight)
    stage.weight = weight
    # Time passes between samples, so the one that picks up adds none.
    expired = accumulate(stage.integrator, picked, weight * was)
    return picked, stage.integrator.progress, expired

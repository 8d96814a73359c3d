"""The logic that every element with a level shares: one or two stages, each of which picks up and times it."""

import numpy as np

from relay.dsp.timers import (
    Counter,
    Curve,
    Integrator,
    Level,
    Timer,
    above,
    accumulate,
    definite,
    elapsed_share,
    held,
    inverse_speed,
    lasted,
)
from relay.elements.outputs import UNCHANGED, flag, outputs
from relay.measurement.inputs import Input
from relay.measurement.selection import phases_above
from streams.jit import Array, Fields, Fixed, Measured, Measurement, Setting, array, inline

MAX_INPUTS = 12
ENERGISED_PU = 0.1
"""More than noise, offset and induction leave on a pole or a bus that is switched off."""
RISE_PU = 0.01
"""A voltage that has come up from nothing, and still gains this much within RISE_S, is starting up."""
RISE_S = 0.2
"""With that step, a start-up may take up to 20 s."""

MAX_POINTS = 24

DEFINITE, INTEGRATING, PROPORTIONAL, INVERSE, SQUARE, TABLE, THERMAL = range(7)
TRIPS, CONTROLS, ALARMS = range(3)
STAGE_ALARM, FREQUENCY_ALARM = 1, 2


class StageSetting(Setting):
    action: int
    timing: int
    flat_from: float
    inverse_reset: bool
    reset_rate: float
    curve: Curve
    # A table's multiples of the pickup, their times, and the slope on log-log axes from each point to the next
    point_count: int
    multiples: Array[float] = array(MAX_POINTS)
    times: Array[float] = array(MAX_POINTS)
    slopes: Array[float] = array(MAX_POINTS)


class StageState(Fields):
    setting: StageSetting
    level: Level
    # How fast the integrator ran at the last valid sample
    weight: Measured[float]
    # A thermal image's heat, which is 1 at the limit, and whether a current has set it yet
    heat: Measured[float]
    is_warm: Measured[bool]
    timer: Timer
    integrator: Integrator
    timed_out: bool


class _StartUp(Measurement):
    delay: Fixed[int]
    begun: bool
    over: bool
    highest: float
    rising: Counter


class StagesSetting(Setting):
    # −1 for an element that picks up below its level, and otherwise 1
    sign: float
    longest_gap: int
    stage_count: int
    names_phases: bool
    names_stage: bool


class Stages(Fields):
    """All that `time_level` needs. The element gives it `magnitudes` and `off_nominal`, if it has them."""

    setting: StagesSetting
    level_pu: Measured[float]
    magnitudes: Measured[Array[float]] = array(3)
    off_nominal: Measured[bool]
    missing: Counter
    start_up: _StartUp
    timer: float
    each: Array[StageState] = array(2)


class Inputs(Setting):
    number: int
    channels: Array[Input] = array(MAX_INPUTS)


class InputLevel(Fields):
    """The state of an element that takes its level straight from the samples."""

    inputs: Inputs
    stages: Stages


@inline
def time_level(s: Stages, level: float) -> int:
    """The outputs for this sample's level, which is NaN while an input is missing or a window is not full."""
    s.level_pu, stages = level, s.each[: s.setting.stage_count]
    missing = lasted(s.missing, np.isnan(level))
    if missing:
        if missing <= s.setting.longest_gap:
            for stage in stages:
                _run_on(stage)
        return UNCHANGED
    alarms = flag(s.off_nominal, FREQUENCY_ALARM)
    if s.setting.sign < 0 and _starting_up(s, level):
        return outputs(False, alarms=alarms)
    pickup = control = False
    tripping, s.timer = 0, 0.0
    for number in range(s.setting.stage_count):
        stage = s.each[number]
        picked, progress, expired = _advance(stage, s.setting.sign * level)
        stage.timed_out = picked and (stage.timed_out or expired)
        pickup |= picked
        control |= stage.timed_out and stage.setting.action == CONTROLS
        alarms |= flag(stage.timed_out and stage.setting.action == ALARMS, STAGE_ALARM)
        if stage.setting.action == TRIPS:
            s.timer = max(s.timer, progress)
            if expired or (stage.timed_out and tripping == 0):
                tripping = number + 1
    phases = 0
    if tripping and s.setting.names_phases:
        phases = phases_above(s.magnitudes[0], s.magnitudes[1], s.magnitudes[2], s.each[tripping - 1].level.dropout)
    stage_number = tripping if s.setting.names_stage else 0
    return outputs(pickup, tripping > 0, s.timer > 0, control, phases=phases, stage=stage_number, alarms=alarms)


@inline
def _starting_up(s: Stages, level: float) -> bool:
    """A voltage that has never been there has not fallen. So an undervoltage element that starts on a dead circuit
    waits until the voltage is healthy, or has stopped rising."""
    start_up = s.start_up
    if start_up.over:
        return False
    rose = start_up.begun and level > start_up.highest + RISE_PU
    if rose or not start_up.begun:
        start_up.begun, start_up.highest = True, level
    rising = held(start_up.rising, rose, start_up.delay)
    start_up.over = level > -s.each[0].level.dropout or (level > ENERGISED_PU and not rising)
    return not start_up.over


@inline
def _run_on(stage: StageState) -> None:
    """Through a gap a timer goes on as it was, but only a valid sample that is still beyond the level can trip."""
    if stage.timer.count:
        stage.timer.count += 1
    if stage.level.picked and stage.setting.timing != DEFINITE:
        accumulate(stage.integrator, True, stage.weight)


@inline
def _advance(stage: StageState, value: float) -> tuple[bool, float, bool]:
    """Whether the stage is picked up, how much of its time has passed, and whether all of it has."""
    was_picked, picked = stage.level.picked, above(stage.level, value)
    if stage.setting.timing == DEFINITE:
        expired = definite(stage.timer, picked)
        return stage.timer.count > 0, elapsed_share(stage.timer), expired
    if stage.setting.timing == THERMAL:
        heat = _heated(stage, value / stage.level.pickup)
        return picked, min(heat, 1.0) if picked else 0.0, picked and heat >= 1
    stage.weight = 1.0 if stage.setting.timing == INTEGRATING else value / stage.level.pickup
    if picked and stage.setting.timing in (INVERSE, SQUARE, TABLE):
        stage.weight = _speed(stage.setting, min(stage.weight, stage.setting.flat_from))
    elif stage.setting.inverse_reset:
        stage.integrator.fall = stage.setting.reset_rate * (1 - stage.weight**2)
    # Time passes between samples, so the one that picks up adds none.
    expired = accumulate(stage.integrator, picked, stage.weight if was_picked else 0.0)
    return picked, stage.integrator.progress, expired


@inline
def _speed(setting: StageSetting, multiple: float) -> float:
    """One over a curve's time, at a time multiplier of 1."""
    if setting.timing == INVERSE:
        return inverse_speed(setting.curve, multiple)
    if setting.timing == SQUARE:
        return multiple * multiple
    point = 0
    while point + 1 < setting.point_count and setting.multiples[point + 1] <= multiple:
        point += 1
    beyond = max(multiple / setting.multiples[point], 1.0)
    return float(1 / (setting.times[point] * beyond ** setting.slopes[point]))


@inline
def _heated(stage: StageState, multiple: float) -> float:
    """The heat follows the current's square, with the time constant. The stream's first current is taken to have
    flowed for long, unless it is above the pickup, where it cannot have."""
    square = multiple * multiple
    if not stage.is_warm:
        stage.heat, stage.is_warm = square if square < 1 else 0.0, True
    # The integrator's rise is one sample's share of the time constant.
    stage.heat += (square - stage.heat) * min(stage.integrator.rise, 1.0)
    return stage.heat

"""What the DC grid's elements share: a level with a definite time on each pole, and a signal's rate of change."""

import math
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from relay.dsp.timers import Counter, Timer, definite, lasted
from relay.elements.base import Channel, Element, Wiring
from relay.elements.outputs import UNCHANGED, outputs
from relay.measurement.inputs import Input, Sample, read
from streams.errors import InputError
from streams.jit import Array, Fields, Fixed, Measured, Measurement, array, inline

MINIMUM_RATE_HZ = 4000
"""A slower stream cannot decide within the millisecond or so that a DC grid allows."""
DEPTH = 4096
"""The most samples in the window of a rate of change."""

SPIKES = {"spikes": "As the published method does, it takes a spike that outlasts `delay_s` for a fault."}

Poles = Annotated[list[Channel], Field(min_length=1, max_length=2)]
Window = Annotated[float, Field(gt=0, le=0.01)]


class PoleStage(Fields):
    """The element gives it each pole's level, which is NaN if it is not known."""

    pole_count: Fixed[int]
    pickup: Fixed[float]
    levels: Measured[Array[float]] = array(2)
    level: Measured[float]
    timers: Array[Timer] = array(2)


@inline
def time_poles(stage: PoleStage) -> int:
    """pickup = a pole's level is above the setting; operate = that has lasted for the delay."""
    if math.isnan(stage.levels[0] + stage.levels[1]):
        return UNCHANGED
    stage.level, tripping = max(stage.levels[0], stage.levels[stage.pole_count - 1]), 0
    for pole in range(stage.pole_count):
        if definite(stage.timers[pole], stage.levels[pole] > stage.pickup):
            tripping |= 1 << pole
    return outputs(stage.level > stage.pickup, tripping > 0, poles=tripping if stage.pole_count == 2 else 0)


class Slope(Measurement):
    signal: Input
    window: Fixed[int]
    valid: Counter
    history: Array[float] = array(DEPTH)


@inline
def slope(state: Slope, sample: Sample) -> float:
    """The signal's change within the window. It is NaN until the window holds no missing sample."""
    now = read(sample, state.signal)
    count = lasted(state.valid, not math.isnan(now))
    state.history[count % DEPTH] = now
    return now - state.history[(count - state.window) % DEPTH] if count > state.window else math.nan


def connect_poles(inputs: Sequence[Input], wiring: Wiring, channels: Sequence[str], gain: float) -> None:
    """The negative pole is turned round, so that a fault moves both poles' signals the same way."""
    for slot, channel, sign in zip(inputs, channels, (1, -1), strict=False):
        wiring.connect(slot, channel, sign * gain)


def connect_slopes(slopes: Array[Slope], wiring: Wiring, channels: Sequence[str], window_s: float, gain: float) -> None:
    """`gain` turns a change for each second into the element's unit."""
    window = max(wiring.samples(window_s), 1)
    if window >= DEPTH:
        raise InputError(f"window_s may be {(DEPTH - 1) / wiring.rate_hz:.2g} at most, at this rate")
    connect_poles([each.signal for each in slopes], wiring, channels, gain * wiring.rate_hz / window)
    for each in slopes:
        each.window = window


class PoleElement(Element):
    delay_s: float = Field(40e-6, ge=0, le=1)
    """How long the level must stay above the pickup. It is rounded up to whole samples."""

    decimated = False
    TRIPS_ON = SPIKES

    def set_stage(self, stage: PoleStage, wiring: Wiring, pole_count: int, pickup: float) -> None:
        wiring.require_rate(MINIMUM_RATE_HZ)
        stage.pole_count, stage.pickup, wiring.thresholds["level"] = pole_count, pickup, pickup
        for timer in stage.timers:
            timer.delay = math.ceil(round(self.delay_s * wiring.rate_hz, 6))

"""The settings of the elements that watch a level in stages."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Literal, Protocol, TypeVar

import numpy as np
from pydantic import Field

from relay.elements import stages
from relay.elements.base import MINIMUM_SAMPLES_A_CYCLE, Channel, Element, Wiring
from relay.elements.logic import Logic
from relay.measurement import frequency
from streams.block import Floats

CURVES = {
    "iec-standard": (0.14, 0, 0.02),
    "iec-very": (13.5, 0, 1),
    "iec-extremely": (80, 0, 2),
    "iec-long": (120, 0, 1),
    "ieee-moderately": (0.0515, 0.114, 0.02),
    "ieee-very": (19.61, 0.491, 2),
    "ieee-extremely": (28.2, 0.1217, 2),
    "us-moderately": (0.0104, 0.0226, 0.02),
    "us-inverse": (5.95, 0.180, 2),
    "us-very": (3.88, 0.0963, 2),
    "us-extremely": (5.67, 0.0352, 2),
    "us-short": (0.00342, 0.00262, 0.02),
}
"""A, B and p of t = TMS·(A/(M^p − 1) + B)."""
RESET_TIMES_S = {"ieee-moderately": 4.85, "ieee-very": 21.6, "ieee-extremely": 29.1}
"""tr of IEEE C37.112, in which the time to reset fully is TMS·tr/(1 − M²)."""
Curve = Literal[
    "definite",
    "iec-standard",
    "iec-very",
    "iec-extremely",
    "iec-long",
    "ieee-moderately",
    "ieee-very",
    "ieee-extremely",
    "us-moderately",
    "us-inverse",
    "us-very",
    "us-extremely",
    "us-short",
    "i2t",
    "thermal",
    "table",
]

_OTHER_TIMINGS = {"i2t": stages.SQUARE, "thermal": stages.THERMAL, "table": stages.TABLE}

Point = Annotated[list[Annotated[float, Field(gt=0, le=1e5)]], Field(min_length=2, max_length=2)]
Channels = Annotated[list[Channel], Field(min_length=1, max_length=6)]
UpToThree = Annotated[list[Channel], Field(min_length=1, max_length=3)]
Delay = Annotated[float, Field(ge=0, le=1e5)]
Reset = Annotated[float, Field(gt=0, le=1e5)]

_LONGEST_GAP_S = 0.1
"""Timers run on through a gap for this long, and then stand still."""
_PULSE_HOLD_CYCLES = 1.25
"""A converter's fault currents come in pulses, at least once a cycle, which is this long at the lowest frequency."""
_NO_ALARM = ("", "")


class _HasStages(Protocol):
    stages: stages.Stages


_Staged = TypeVar("_Staged", bound=_HasStages)


@dataclass(frozen=True)
class Stage:
    pickup: float
    delay_s: float
    timing: int = stages.DEFINITE
    reset_s: float = 1.0
    curve: tuple[float, float, float] = (1, 0, 1)
    action: int = stages.TRIPS
    inverse_reset: bool = False
    flat_from: float = math.inf
    points: Sequence[Sequence[float]] = ()


class LevelSettings(Element):
    dropout_ratio: float = Field(0.95, ge=0.5, le=1)
    """The dropout level over the pickup level; for an undervoltage element, its inverse."""
    trips: bool = True
    """False for an element that only feeds equations. Its signal `operate` then gives no trip."""

    def level(
        self,
        wiring: Wiring,
        measure: Logic[_Staged],
        *watching: Stage,
        pulsing: bool = False,
        under: bool = False,
        by_phase: bool = False,
        alarm: tuple[str, str] = _NO_ALARM,
        shown: Sequence[str] = (),
    ) -> _Staged:
        """Add the logic, and set its stages up. A `pulsing` measure has its timers held between pulses."""
        wiring.require_rate(MINIMUM_SAMPLES_A_CYCLE * wiring.frequency_hz)
        s = wiring.add(measure, ("stages.level_pu", "stages.timer", *shown), [alarm, frequency.ALARM])
        wiring.levels = [each.pickup for each in watching]
        wiring.is_under = under
        setting, sign = s.stages.setting, -1 if under else 1
        setting.sign, setting.stage_count, setting.names_phases = sign, len(watching), by_phase
        setting.names_stage = sum(each.action == stages.TRIPS for each in watching) > 1
        setting.longest_gap, s.stages.start_up.delay = wiring.samples(_LONGEST_GAP_S), wiring.samples(stages.RISE_S)
        for state, stage in zip(s.stages.each, watching, strict=False):
            state.setting.action, state.setting.timing = stage.action, stage.timing
            state.setting.inverse_reset, state.setting.flat_from = stage.inverse_reset, stage.flat_from
            state.setting.curve.a, state.setting.curve.b, state.setting.curve.p = stage.curve
            _set_points(state.setting, stage.points)
            state.level.pickup = sign * stage.pickup
            state.level.dropout = sign * stage.pickup * self.dropout_ratio**sign
            state.timer.delay = wiring.samples(stage.delay_s)
            state.timer.hold = round(_PULSE_HOLD_CYCLES * wiring.cycle) if pulsing else 0
            state.integrator.rise = 1 / max(stage.delay_s * wiring.rate_hz, 1e-9)
            state.integrator.fall = state.setting.reset_rate = 1 / (stage.reset_s * wiring.rate_hz)
        return s


def _set_points(setting: stages.StageSetting, points: Sequence[Sequence[float]]) -> None:
    setting.point_count = len(points)
    for k, (multiple, seconds) in enumerate(points):
        setting.multiples[k], setting.times[k] = multiple, seconds
    for k, ((multiple, seconds), (next_multiple, next_seconds)) in enumerate(pairwise(points)):
        setting.slopes[k] = math.log(next_seconds / seconds) / math.log(next_multiple / multiple)


def connect(inputs: stages.Inputs, wiring: Wiring, channels: Sequence[str], rating: float) -> None:
    """Have an element read these channels in per unit."""
    inputs.number = len(channels)
    wiring.connect(inputs.channels, channels, 1 / rating)


class CurveSettings(LevelSettings):
    """A level with a definite or an inverse time."""

    delay_s: Delay = 0.1
    """The definite time."""
    curve: Curve = "definite"
    """An inverse-time curve, to use in place of the definite time."""
    tms: float = Field(1.0, ge=0.001, le=1e5)
    """The curve's time multiplier. For `thermal` it is the time constant, in seconds."""
    points: list[Point] | None = Field(None, min_length=2, max_length=stages.MAX_POINTS)
    """For the curve `table`: [multiple of the pickup, seconds] at each point, with rising multiples. The curve is
    straight between them on log-log axes, and flat beyond the first and the last."""
    reset_s: Reset = 0.1
    """How long a curve's timer takes to reset from full."""

    def conflicts(self) -> Iterator[str]:
        yield from super().conflicts()
        if (self.curve == "table") != bool(self.points):
            yield 'curve = "table" and points are needed together'
        if self.curve == "thermal" and "tms" not in self.model_fields_set:
            yield "tms: missing; a thermal image needs its time constant, in seconds"
        if any(later[0] <= earlier[0] or later[1] > earlier[1] for earlier, later in pairwise(self.points or ())):
            yield "points are [multiple, seconds]; from each to the next, the multiple must rise and the time must not"

    def doubts(self) -> Iterator[str]:
        yield from super().doubts()
        if self.curve == "definite":
            yield from self.without_effect(("tms", "reset_s"), "with no curve")
        else:
            yield from self.without_effect(["delay_s"], "with a curve")
        if self.curve == "thermal":
            yield from self.without_effect(["reset_s"], "with a thermal image, which cools with its time constant")

    def stage(self, pickup: float) -> Stage:
        if self.curve == "definite":
            return Stage(pickup, self.delay_s)
        if self.curve in CURVES:
            return Stage(pickup, self.tms, stages.INVERSE, self.reset_s, CURVES[self.curve])
        return Stage(pickup, self.tms, _OTHER_TIMINGS[self.curve], self.reset_s, points=self.points or ())

    def seconds_at(self, multiples: Floats) -> Floats:
        """For drawing: the time to operate at these multiples of the pickup, from rest."""
        multiples = multiples.clip(max=getattr(self, "flat_from_multiple", None) or np.inf)
        if self.curve == "definite":
            return np.full(len(multiples), self.delay_s)
        if self.curve in CURVES:
            a, b, p = CURVES[self.curve]
            times = a / (multiples**p - 1) + b
        elif self.points:
            times = np.exp(np.interp(np.log(multiples), *np.log(self.points).T))
        else:
            times = 1 / multiples**2 if self.curve == "i2t" else -np.log1p(-1 / multiples**2)
        return np.asarray(self.tms * times)

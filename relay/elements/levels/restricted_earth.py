"""Restricted earth fault (87N): an earth fault in a star winding, found from its neutral's and its phases' currents.

    operate current = the lesser of |IN| and |IN + 3I0|, less slope × the through current
    through current = |IN − 3I0| − |IN + 3I0|, which is positive only if the two are more than 90° apart
    pickup          = operate current above the setting AND the samples' sum shows it too AND NOT external fault

A saturated phase CT gives a false 3I0 but no neutral current, so a fault between phases cannot operate it. For a fault
to earth outside, the CTs are true for the first milliseconds, and show it as `external_fault`.
"""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from relay.dsp.fourier import magnitude
from relay.dsp.timers import Counter, held
from relay.elements.base import Channel, Phases, Pickup, Rating, Wiring
from relay.elements.levels import meters
from relay.elements.levels.meters import Readings, read_flag, read_phasor, squared
from relay.elements.logic import logic
from relay.elements.stage_settings import Delay, LevelSettings, Stage
from relay.elements.stages import Stages, time_level
from relay.measurement.inputs import Input, Sample, read
from streams.jit import Array, Fields, Fixed, Measured, array, inline

SUDDEN_RATIO = 1.5
"""A current has just risen if a sample is this many times the largest phasor's peak, which lags."""
TRUE_SHARE = 0.1
"""Of a through current: CTs that have not saturated leave less than this in the sum."""
EVIDENCE_CYCLES = 1 / 6
"""A lone bad sample stays in a phasor for a cycle, so the samples themselves must show the fault for this long."""
_NEUTRAL = 3


class RestrictedEarthState(Fields):
    readings: Readings
    # The samples, in per unit of the rated peak
    inputs: Fixed[Array[Input]] = array(4)
    slope: Fixed[float]
    heavy: Fixed[float]
    cycle: Fixed[int]
    block_delay: Fixed[int]
    # An up-and-down count of the samples whose sum shows a fault inside
    evidence: Measured[int]
    # The largest of the four samples
    flowing: Measured[float]
    after_external: Counter
    external_fault: Measured[bool]
    stages: Stages


@logic(RestrictedEarthState)
def restricted_earth(s: RestrictedEarthState, sample: Sample) -> int:
    is_heavy_and_true = _follow_samples(s, sample)
    neutral, residual, largest = read_phasor(sample, s.readings, _NEUTRAL), 0j, 0.0
    for phase in range(3):
        phasor = read_phasor(sample, s.readings, phase)
        residual, largest = residual + phasor, max(largest, squared(phasor))
    largest = math.sqrt(largest)
    differential = magnitude(neutral + residual)
    if np.isnan(differential):
        # With no phasor to compare with, any heavy current may be a through fault that has just begun.
        s.external_fault = held(s.after_external, is_heavy_and_true, s.block_delay)
        return time_level(s.stages, np.nan)
    begins = is_heavy_and_true and s.flowing > SUDDEN_RATIO * max(largest, magnitude(neutral))
    lasts = s.external_fault and largest > s.heavy
    s.external_fault = held(s.after_external, begins or lasts, s.block_delay)
    through = max(magnitude(neutral - residual) - differential, 0.0)
    level = max(min(magnitude(neutral), differential) - s.slope * through, 0.0)
    blocked = s.external_fault or read_flag(sample, s.readings, meters.FREQUENCY_BLOCKED)
    s.stages.off_nominal = read_flag(sample, s.readings, meters.OFF_NOMINAL)
    return time_level(s.stages, 0.0 if blocked or s.evidence <= EVIDENCE_CYCLES * s.cycle else level)


@inline
def _follow_samples(s: RestrictedEarthState, sample: Sample) -> bool:
    """Bring `flowing` and `evidence` up to date. Say whether a heavy current flows, AND the four samples add up to
    little, AND have done so lately."""
    total = s.flowing = 0.0
    for channel in s.inputs:
        value = read(sample, channel)
        total, s.flowing = total + value, max(s.flowing, abs(value))
    # A sine wave is above half of its peak for two thirds of the time, so the count rises at the dropout level.
    shows_fault = abs(total) > max(s.stages.each[0].level.dropout / 2, TRUE_SHARE * s.flowing)
    s.evidence = min(max(s.evidence + (1 if shows_fault else -1), 0), s.cycle // 2)
    return s.flowing > s.heavy and s.evidence == 0 and not np.isnan(total)


class RestrictedEarth(LevelSettings):
    """An earth fault in a star winding: the neutral's current does not come back through the three phases."""

    currents: Phases
    """The winding's phases A, B and C, positive into the winding."""
    neutral_current: Channel
    """The current from earth into the star point."""
    rated_a: Rating
    """The winding's rated RMS current."""
    pickup_pu: Pickup = 0.1
    """The neutral current at which a fault inside operates the element."""
    slope: float = Field(2.0, ge=0, le=10)
    """This multiple of the through current is taken from the operate current."""
    heavy_pu: float = Field(2.0, ge=1, le=100)
    """A through current above this is a fault's, and blocks the element. Set it above the heaviest load."""
    block_s: float = Field(0.2, ge=0.05, le=10)
    """How long the element stays blocked after a through fault, while the CTs recover."""
    delay_s: Delay = 0.0
    """The definite time."""

    ansi = "87N"
    SIGNALS: ClassVar[dict[str, str]] = {"external_fault": "A heavy through fault blocks the element."}
    example: ClassVar[dict[str, Any]] = {"currents": ["IA", "IB", "IC"], "neutral_current": "IN", "rated_a": 1000}

    def conflicts(self) -> Iterator[str]:
        if self.neutral_current.removeprefix("-") in (name.removeprefix("-") for name in self.currents):
            yield "neutral_current is one of the phases' channels"

    def build(self, wiring: Wiring) -> None:
        s = self.level(wiring, restricted_earth, Stage(self.pickup_pu, self.delay_s))
        channels = [*self.currents, self.neutral_current]
        meters.connect_phasors(s.readings, wiring, channels, self.rated_a)
        wiring.connect(s.inputs, channels, 1 / (math.sqrt(2) * self.rated_a))
        s.heavy = self.heavy_pu
        s.slope, s.cycle, s.block_delay = self.slope, round(wiring.cycle), wiring.samples(self.block_s)

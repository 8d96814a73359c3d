"""The differential of a DC bus. DC current sensors do not saturate, so one slope is enough.

For each pole: level = |the sum of the feeders' currents| − slope × the sum of their magnitudes.
"""

from collections.abc import Iterator
from typing import Any, ClassVar

from pydantic import Field

from relay.elements.base import FROZEN_CT, Wiring
from relay.elements.dc_grid.poles import PoleElement, Poles, PoleStage, time_poles
from relay.elements.logic import logic
from relay.measurement.inputs import Input, Sample, read
from streams.jit import Array, Fields, Setting, array

MAX_FEEDERS = 32
SPIKE_SAMPLES = 3
"""The longest spike."""


class _Feeder(Setting):
    currents: Array[Input] = array(2)


class DcBusSetting(Setting):
    slope: float
    feeder_count: int
    feeders: Array[_Feeder] = array(MAX_FEEDERS)


class DcBusState(Fields):
    setting: DcBusSetting
    stage: PoleStage


@logic(DcBusState)
def dc_bus_differential(s: DcBusState, sample: Sample) -> int:
    for pole in range(s.stage.pole_count):
        differential = restraint = 0.0
        for feeder in s.setting.feeders[: s.setting.feeder_count]:
            amps = read(sample, feeder.currents[pole])
            differential += amps
            restraint += abs(amps)
        s.stage.levels[pole] = abs(differential) - s.setting.slope * restraint
    return time_poles(s.stage)


class DcBusDifferential(PoleElement):
    """A fault on a DC bus: the feeders' currents don't sum to zero."""

    feeder_currents: list[Poles] = Field(min_length=2, max_length=MAX_FEEDERS)
    """For each of up to 32 feeders, one pole's current or the positive and the negative pole's. All are positive into
    the bus, or all out of it."""
    pickup_a: float = Field(gt=0)
    """By how much the currents' sum must exceed the restraint."""
    slope: float = Field(0.1, ge=0, le=0.9)
    """The restraint, as a share of the sum of the currents' magnitudes. It allows for the sensors' errors."""
    delay_s: float = Field(200e-6, ge=0, le=1)
    """How long that must last. The default outlasts the discharge of the bus's own capacitance. It is never less than
    three samples, so that a spike does not trip."""

    ansi = "87B"
    TRIPS_ON = FROZEN_CT
    example: ClassVar[dict[str, Any]] = {"feeder_currents": [["IDC1"], ["IDC2"], ["IDC3"]], "pickup_a": 300}

    def conflicts(self) -> Iterator[str]:
        if len(set(map(len, self.feeder_currents))) > 1:
            yield "feeder_currents must name as many poles for each feeder"

    def build(self, wiring: Wiring) -> None:
        s = wiring.add(dc_bus_differential, ["stage.level"])
        self.set_stage(s.stage, wiring, len(self.feeder_currents[0]), self.pickup_a)
        for timer in s.stage.timers:
            timer.delay = max(timer.delay, SPIKE_SAMPLES)
        s.setting.slope, s.setting.feeder_count = self.slope, len(self.feeder_currents)
        for feeder, channels in zip(s.setting.feeders, self.feeder_currents, strict=False):
            wiring.connect(feeder.currents, channels)

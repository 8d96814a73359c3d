"""Rate of change of voltage (ROCOV). A line reactor smooths the fall that any fault beyond it causes."""

from collections.abc import Iterator
from typing import Any, ClassVar

from pydantic import Field

from relay.elements.base import Wiring
from relay.elements.dc_grid.poles import PoleElement, Poles, PoleStage, Slope, Window, connect_slopes, slope, time_poles
from relay.elements.logic import logic
from relay.measurement.inputs import Sample
from streams.jit import Array, Fields, array


class VoltageDerivativeState(Fields):
    stage: PoleStage
    slopes: Array[Slope] = array(2)


@logic(VoltageDerivativeState)
def voltage_derivative(s: VoltageDerivativeState, sample: Sample) -> int:
    for pole in range(s.stage.pole_count):
        s.stage.levels[pole] = -slope(s.slopes[pole], sample)
    return time_poles(s.stage)


class VoltageDerivative(PoleElement):
    """Rate of change of voltage (ROCOV): a DC line's voltage falls too fast."""

    voltages: Poles
    """The voltages to earth on the line's side of the reactor, with the positive pole first. For a negative pole
    alone, put a minus before its name."""
    pickup_kv_ms: float = Field(gt=0)
    """The rate of fall that picks up."""
    window_s: Window = 120e-6
    """The time over which the fall is measured. A step picks up only for this long, so keep it above `delay_s`."""

    ansi = "27R"
    example: ClassVar[dict[str, Any]] = {"voltages": ["VDC"], "pickup_kv_ms": 200}

    def conflicts(self) -> Iterator[str]:
        if self.delay_s >= self.window_s:
            yield "delay_s must be less than window_s, or a fault's step would never trip"

    def build(self, wiring: Wiring) -> None:
        s = wiring.add(voltage_derivative, ["stage.level"])
        self.set_stage(s.stage, wiring, len(self.voltages), self.pickup_kv_ms)
        connect_slopes(s.slopes, wiring, self.voltages, self.window_s, gain=1e-6)

"""Rate of change of current (ROCOC). A fault beyond the far reactor, or behind the relay, drives a slower rise."""

from typing import Any, ClassVar

from pydantic import Field

from relay.elements.base import Wiring
from relay.elements.dc_grid.poles import PoleElement, Poles, PoleStage, Slope, Window, connect_slopes, slope, time_poles
from relay.elements.logic import logic
from relay.measurement.inputs import Sample
from streams.jit import Array, Fields, array


class CurrentDerivativeState(Fields):
    stage: PoleStage
    slopes: Array[Slope] = array(2)


@logic(CurrentDerivativeState)
def current_derivative(s: CurrentDerivativeState, sample: Sample) -> int:
    for pole in range(s.stage.pole_count):
        s.stage.levels[pole] = slope(s.slopes[pole], sample)
    return time_poles(s.stage)


class CurrentDerivative(PoleElement):
    """Rate of change of current (ROCOC): the current into a DC line rises too fast."""

    currents: Poles
    """The currents into the line, with the positive pole first. For a negative pole alone, put a minus before its
    name."""
    pickup_ka_ms: float = Field(gt=0)
    """The rate of rise that picks up."""
    window_s: Window = 120e-6
    """The time over which the rise is measured."""

    ansi = "7"
    example: ClassVar[dict[str, Any]] = {"currents": ["IDC"], "pickup_ka_ms": 1.5}

    def build(self, wiring: Wiring) -> None:
        s = wiring.add(current_derivative, ["stage.level"])
        self.set_stage(s.stage, wiring, len(self.currents), self.pickup_ka_ms)
        connect_slopes(s.slopes, wiring, self.currents, self.window_s, gain=1e-6)

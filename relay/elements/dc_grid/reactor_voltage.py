"""The voltage across the line reactor. It is the current's rate of change, measured with no derivative."""

from collections.abc import Iterator
from typing import Any, ClassVar

from pydantic import Field

from relay.elements.base import Wiring
from relay.elements.dc_grid.poles import PoleElement, Poles, PoleStage, connect_poles, time_poles
from relay.elements.logic import logic
from relay.measurement.inputs import Input, Sample, read
from streams.jit import Array, Fields, array


class ReactorVoltageState(Fields):
    stage: PoleStage
    bus: Array[Input] = array(2)
    line: Array[Input] = array(2)


@logic(ReactorVoltageState)
def reactor_voltage(s: ReactorVoltageState, sample: Sample) -> int:
    for pole in range(s.stage.pole_count):
        s.stage.levels[pole] = read(sample, s.bus[pole]) - read(sample, s.line[pole])
    return time_poles(s.stage)


class ReactorVoltage(PoleElement):
    """The voltage across a DC line's reactor is too high, and drives current into the line."""

    bus_voltages: Poles
    """The voltages to earth on the bus's side of the reactor, with the positive pole first. For a negative pole alone,
    put a minus before its name."""
    voltages: Poles
    """The same poles' voltages on the line's side."""
    pickup_kv: float = Field(gt=0)
    """The difference that picks up."""

    ansi = "60"
    example: ClassVar[dict[str, Any]] = {"bus_voltages": ["VDC_BUS"], "voltages": ["VDC"], "pickup_kv": 50}

    def conflicts(self) -> Iterator[str]:
        if len(self.bus_voltages) != len(self.voltages):
            yield "bus_voltages and voltages must name as many poles"

    def build(self, wiring: Wiring) -> None:
        s = wiring.add(reactor_voltage, ["stage.level"])
        self.set_stage(s.stage, wiring, len(self.voltages), self.pickup_kv)
        connect_poles(list(s.bus), wiring, self.bus_voltages, gain=1e-3)
        connect_poles(list(s.line), wiring, self.voltages, gain=1e-3)

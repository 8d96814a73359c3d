"""The line differential (87L): the pilot scheme's comparison of the two ends, as an element with its own settings."""

import math
from typing import Any, ClassVar

from pydantic import Field

from relay.elements.base import MINIMUM_SAMPLES_A_CYCLE, Phases, Wiring
from relay.elements.distance import logic, pilot
from relay.elements.distance.line_element import LineElement


class LineDifferential(LineElement):
    """The currents into a line's two ends do not cancel, once its charging current is taken off."""

    remote_voltages: Phases
    """The far end's voltages, on the same clock."""
    remote_currents: Phases
    """The far end's currents, positive into the line."""
    pickup_a: float | None = Field(None, gt=0, le=1e6)
    """The RMS differential current that trips. If absent, `least_current_a` plus 1.25 times the charging current."""
    slope: float = Field(pilot.SLOPE, ge=0.05, le=0.9)
    """The differential current must also exceed this share of the sum of the two ends' magnitudes."""
    incremental: bool = True
    """Whether it also compares the changes in the currents, which trips in a few milliseconds whatever the load."""

    ansi = "87L"
    SIGNALS = pilot.SIGNALS
    STAGES = logic.STAGES
    example: ClassVar[dict[str, Any]] = LineElement.example | {
        "remote_voltages": ["VR_A", "VR_B", "VR_C"],
        "remote_currents": ["IR_A", "IR_B", "IR_C"],
    }

    def stage_fields(self, stage: int) -> dict[str, Any]:
        return {"function": "differential"}

    def build(self, wiring: Wiring) -> None:
        wiring.require_rate(MINIMUM_SAMPLES_A_CYCLE * wiring.frequency_hz)
        line = self.line(wiring.frequency_hz)
        s = self._add_pilot(line, wiring)
        s.setting.pickup = (self.pickup_a or 0) * self.primary_a * math.sqrt(2) * self._per_amp
        s.setting.slope, s.setting.incremental = self.slope, self.incremental
        self._add_locator(line, wiring)

"""AC elements that watch the size of a fundamental current."""

from typing import Any, ClassVar, Self

from pydantic import model_validator

from relay.elements import measures
from relay.elements.base import Element, Wiring
from relay.elements.level import CurveSettings, Delay, LevelSettings, Pickup, Rating, Stage, UpToThree
from relay.elements.signals import ALARM


class Overcurrent(CurveSettings):
    """The fundamental of a current is too high, for a definite or an inverse time."""

    currents: UpToThree
    """Phases A, B and C, or a single current such as the neutral's."""
    rated_a: Rating
    """RMS."""

    example: ClassVar[dict[str, Any]] = {"currents": ["IA", "IB", "IC"], "rated_a": 1000, "pickup_pu": 1.5}

    def build(self, wiring: Wiring) -> Element:
        inputs = self.currents, self.rated_a
        return self.level(wiring, measures.FUNDAMENTAL, inputs, self.stage(), by_phase=len(self.currents) == 3)


class CapacitorUnbalance(LevelSettings):
    """Failed cans: the fundamental currents of a bank's or a filter's two equal branches differ."""

    first_currents: UpToThree
    """One branch's currents."""
    second_currents: UpToThree
    """The other's, of the same phases."""
    rated_a: Rating
    """One branch's rated RMS current."""
    alarm_pu: Pickup = 0.02
    """The difference that raises the `unbalance` alarm."""
    alarm_delay_s: Delay = 1.0
    """The alarm stage's time."""
    pickup_pu: Pickup = 0.05
    """The difference that trips."""
    delay_s: Delay = 0.2
    """The trip stage's time."""

    example: ClassVar[dict[str, Any]] = {
        "first_currents": ["IC1_A", "IC1_B", "IC1_C"],
        "second_currents": ["IC2_A", "IC2_B", "IC2_C"],
        "rated_a": 200,
    }

    @model_validator(mode="after")
    def _branches_match(self) -> Self:
        if len(self.first_currents) != len(self.second_currents):
            raise ValueError("first_currents and second_currents must name as many channels")
        return self

    def build(self, wiring: Wiring) -> Element:
        return self.level(
            wiring,
            measures.FUNDAMENTAL_DIFFERENCE,
            (self.first_currents + self.second_currents, self.rated_a),
            Stage(self.alarm_pu, self.alarm_delay_s, action=ALARM),
            Stage(self.pickup_pu, self.delay_s),
            by_phase=len(self.first_currents) == 3,
            alarm=("unbalance", f"the branches' currents differ by more than {self.alarm_pu:g} pu"),
        )

"""Elements that watch the magnitude of a current."""

from collections.abc import Iterator
from typing import Any, ClassVar

from relay.elements import stages
from relay.elements.base import FROZEN_CT, Pickup, Rating, Wiring
from relay.elements.levels import measures, meters
from relay.elements.stage_settings import Channels, CurveSettings, Delay, LevelSettings, Stage, UpToThree, connect


class CapacitorUnbalance(LevelSettings):
    """Failed cans: the fundamental currents of a bank's or a filter's two equal branches differ."""

    first_currents: UpToThree
    """One branch's currents."""
    second_currents: UpToThree
    """The other branch's currents, of the same phases."""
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

    ansi = "60C"
    TRIPS_ON = FROZEN_CT
    example: ClassVar[dict[str, Any]] = {
        "first_currents": ["IC1_A", "IC1_B", "IC1_C"],
        "second_currents": ["IC2_A", "IC2_B", "IC2_C"],
        "rated_a": 200,
    }

    def conflicts(self) -> Iterator[str]:
        if len(self.first_currents) != len(self.second_currents):
            yield "first_currents and second_currents must name as many channels"

    def build(self, wiring: Wiring) -> None:
        s = self.level(
            wiring,
            measures.fundamental,
            Stage(self.alarm_pu, self.alarm_delay_s, action=stages.ALARMS),
            Stage(self.pickup_pu, self.delay_s),
            by_phase=len(self.first_currents) == 3,
            alarm=("unbalance", f"the branches' currents differ by more than {self.alarm_pu:g} pu"),
        )
        meters.connect_phasors(s.readings, wiring, self.first_currents, self.rated_a, subtracted=self.second_currents)


class DcOvercurrent(CurveSettings):
    """A DC current is too high."""

    dc_currents: Channels
    """The DC currents. The element measures the largest magnitude among them."""
    rated_a: Rating
    """The pole's rated DC current."""
    pickup_pu: Pickup
    """The pickup level, in per unit of the rating."""

    ansi = "76"
    example: ClassVar[dict[str, Any]] = {
        "dc_currents": ["IDC_H", "IDC_N"],
        "rated_a": 833,
        "pickup_pu": 2.0,
        "delay_s": 0.1,
    }

    def build(self, wiring: Wiring) -> None:
        s = self.level(wiring, measures.largest, self.stage(self.pickup_pu), pulsing=True)
        connect(s.inputs, wiring, self.dc_currents, self.rated_a)

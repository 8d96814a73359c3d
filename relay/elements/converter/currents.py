"""A 12-pulse pole's protections that watch its currents (after Lee and Kim, 2010)."""

from typing import Annotated, Any, ClassVar

from pydantic import Field

from relay.elements import stages
from relay.elements.base import FROZEN_CT, Channel, Phases, Pickup, Rating, Wiring
from relay.elements.converter import checks, measures
from relay.elements.stage_settings import Channels, CurveSettings, Delay, LevelSettings, Stage, connect


class _Bridges(LevelSettings):
    star_currents: Phases
    """The star bridge's valve-side currents."""
    delta_currents: Phases
    """The delta bridge's valve-side currents."""
    rated_a: Rating
    """The pole's rated DC current."""

    example: ClassVar[dict[str, Any]] = {
        "star_currents": ["IY_A", "IY_B", "IY_C"],
        "delta_currents": ["ID_A", "ID_B", "ID_C"],
        "rated_a": 833,
    }

    def check(self, wiring: Wiring, dc_currents: list[str]) -> None:
        bridges = self.star_currents, self.delta_currents
        wiring.checks = [checks.one_current(bridges, dc_currents, self.rated_a, wiring.frequency_hz)]


class AcDcDifferential(_Bridges):
    """A valve short: either bridge's current exceeds the DC current."""

    dc_currents: Channels
    """The pole's DC currents. The smallest of them is taken as the DC current."""
    pickup_pu: Pickup
    """The difference that picks up."""
    delay_s: Delay
    """The definite time to the trip."""

    ansi = "87"
    TRIPS_ON = FROZEN_CT
    example = _Bridges.example | {"dc_currents": ["IDC_H", "IDC_N"], "pickup_pu": 0.5, "delay_s": 0.002}

    @property
    def inputs(self) -> tuple[list[str], float]:
        return self.star_currents + self.delta_currents + self.dc_currents, self.rated_a

    def build(self, wiring: Wiring) -> None:
        s = self.level(wiring, measures.bridge_over_dc, Stage(self.pickup_pu, self.delay_s), pulsing=True)
        connect(s.inputs, wiring, *self.inputs)
        self.check(wiring, self.dc_currents)


class DcAcDifferential(AcDcDifferential):
    """Commutation failure: the DC current exceeds either bridge's."""

    control_delay_s: Delay
    """The definite time to the `control` event, which asks for earlier firing."""

    ansi = "87"
    example = AcDcDifferential.example | {"pickup_pu": 0.15, "control_delay_s": 0.002, "delay_s": 0.5}

    def build(self, wiring: Wiring) -> None:
        watching = (
            Stage(self.pickup_pu, self.control_delay_s, action=stages.CONTROLS),
            Stage(self.pickup_pu, self.delay_s),
        )
        s = self.level(wiring, measures.dc_over_bridge, *watching, pulsing=True)
        connect(s.inputs, wiring, *self.inputs)
        self.check(wiring, self.dc_currents)


class AcOvercurrent(_Bridges, CurveSettings):
    """The larger bridge's DC-equivalent current is too high."""

    pickup_pu: Pickup
    """The pickup level, in per unit of the rating."""

    ansi = "50/51"
    example = _Bridges.example | {"pickup_pu": 2.0, "delay_s": 0.05}

    def build(self, wiring: Wiring) -> None:
        inputs = self.star_currents + self.delta_currents, self.rated_a
        s = self.level(wiring, measures.bridge_over_dc, self.stage(self.pickup_pu), pulsing=True)
        connect(s.inputs, wiring, *inputs)
        self.check(wiring, [])


class PoleDifferential(LevelSettings):
    """An earth fault: the currents at the pole's two ends differ."""

    dc_currents: Annotated[list[Channel], Field(min_length=2, max_length=2)]
    """The currents at the pole's high-voltage end and at its neutral end. They must be equal when there is no fault."""
    rated_a: Rating
    """The pole's rated DC current."""
    pickup_pu: Pickup = 0.1
    """Stage 1's level."""
    delay_s: Delay = 0.03
    """Stage 1's time, which rides through a cable's charging."""
    high_pickup_pu: Pickup = 0.2
    """Stage 2's level."""
    high_delay_s: Delay = 0.003
    """Stage 2's time."""

    ansi = "87DC"
    TRIPS_ON = FROZEN_CT
    example: ClassVar[dict[str, Any]] = {"dc_currents": ["IDC_H", "IDC_N"], "rated_a": 833}

    def build(self, wiring: Wiring) -> None:
        watching = Stage(self.pickup_pu, self.delay_s), Stage(self.high_pickup_pu, self.high_delay_s)
        s = self.level(wiring, measures.deviation, *watching, pulsing=True)
        connect(s.inputs, wiring, self.dc_currents, self.rated_a)
        wiring.checks = [checks.one_current([], self.dc_currents, self.rated_a, wiring.frequency_hz)]

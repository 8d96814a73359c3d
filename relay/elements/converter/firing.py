"""A pole's protections against valves that fire wrongly."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from pydantic import Field

from relay.dsp import filters
from relay.elements import stages
from relay.elements.base import Channel, Pickup, Rating, Wiring
from relay.elements.converter import measures
from relay.elements.stage_settings import Delay, LevelSettings, Reset, Stage, connect
from relay.measurement.frequency import design_frequency

_TRACKED_SHARE = 0.5
"""The frequency is tracked from this share of the pickup level. The filter passes that much of a harmonic at the edge
of the frequency range."""


class Asymmetry(LevelSettings):
    """A misfire: the fundamental or second harmonic on the DC side. An integrating timer sums repeated bursts."""

    voltage: Channel | None = None
    """The DC voltage; give this or `current`."""
    rated_kv: Rating | None = None
    """The rated DC voltage. It is required with `voltage`."""
    current: Channel | None = None
    """The DC current."""
    rated_a: Rating | None = None
    """The rated DC current. It is required with `current`."""
    harmonic: int = Field(ge=1, le=2)
    """1 for the fundamental, 2 for the second harmonic."""
    pickup_pu: Pickup
    """The harmonic's RMS above which the timer runs."""
    delay_s: Delay
    """The time to trip at the pickup level; at twice the level it is half."""
    reset_s: Reset
    """How long the integrating timer takes to reset from full."""

    ansi = "81DC"
    example: ClassVar[dict[str, Any]] = {
        "voltage": "VDC",
        "rated_kv": 180,
        "harmonic": 1,
        "pickup_pu": 0.03,
        "delay_s": 1.0,
        "reset_s": 5.0,
    }

    def conflicts(self) -> Iterator[str]:
        if bool(self.voltage) == bool(self.current) or not (self.rated_kv if self.voltage else self.rated_a):
            yield "give either voltage and rated_kv, or current and rated_a"

    def build(self, wiring: Wiring) -> None:
        rating = (self.rated_kv or 0) * 1e3 if self.voltage else self.rated_a or 0
        stage = Stage(self.pickup_pu, self.delay_s, stages.PROPORTIONAL, self.reset_s)
        inputs = [self.voltage or self.current or ""], rating
        s = self.level(wiring, measures.harmonic, stage)
        connect(s.inputs, wiring, *inputs)
        filters.design_band(s.band, wiring.cycle / self.harmonic, measures.BAND_QUALITY)
        design_frequency(s.frequency, wiring.cycle / self.harmonic, _TRACKED_SHARE * self.pickup_pu)
        s.order = self.harmonic
        filters.design_mean(s.window, wiring.cycle)


class AbnormalFiring(LevelSettings):
    """The firing or extinction angle stays outside its range. A level of 1 is either edge of the range."""

    angle: Channel
    """The angle, in degrees."""
    min_deg: float = Field(ge=-180, le=360)
    """The range's lower edge."""
    max_deg: float = Field(ge=-180, le=360)
    """The range's upper edge."""
    delay_s: Delay
    """The definite time."""

    TRIPS_ON: ClassVar[Mapping[str, str]] = {"shutdown": "An angle that falls to zero is outside any range."}
    example: ClassVar[dict[str, Any]] = {"angle": "ALPHA", "min_deg": 3, "max_deg": 60, "delay_s": 1.0}

    def conflicts(self) -> Iterator[str]:
        if self.min_deg >= self.max_deg:
            yield "min_deg must be below max_deg"

    def build(self, wiring: Wiring) -> None:
        half = (self.max_deg - self.min_deg) / 2
        stage = Stage(1.0, self.delay_s)
        s = self.level(wiring, measures.deviation, stage)
        connect(s.inputs, wiring, [self.angle], half)
        s.centre = self.min_deg / half + 1

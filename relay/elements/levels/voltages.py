"""A pole's protections that watch its voltages."""

import math
from typing import Any, ClassVar

from relay.elements import measures, stages
from relay.elements.base import Channel, Element, Phases, Wiring
from relay.elements.level import CurveSettings, Delay, LevelSettings, Pickup, Rating, Reset, Stage


class _AcBus(LevelSettings):
    voltages: Phases
    """To earth."""
    rated_kv: Rating
    """Between lines."""

    example: ClassVar[dict[str, Any]] = {"voltages": ["VAC_A", "VAC_B", "VAC_C"], "rated_kv": 154}


class _Pole(LevelSettings):
    voltage: Channel
    """The pole's voltage, of either sign."""
    rated_kv: Rating
    """The pole's rated voltage."""

    example: ClassVar[dict[str, Any]] = {"voltage": "VDC", "rated_kv": 180}


class AcUndervoltage(_AcBus):
    """The lowest line-to-line RMS is too low. Repeated dips add up."""

    pickup_pu: Pickup
    """The level below which time counts."""
    delay_s: Delay
    """The time below it that trips."""
    reset_s: Reset
    """How long a full count takes to run down."""

    example = _AcBus.example | {"pickup_pu": 0.6, "delay_s": 1.0, "reset_s": 10.0}

    def build(self, wiring: Wiring) -> Element:
        stage = Stage(self.pickup_pu, self.delay_s, stages.ACCUMULATING, self.reset_s)
        return self.level(wiring, measures.LEAST_LINE_RMS, (self.voltages, self.rated_kv * 1e3), stage, under=True)


class AcOvervoltage(_AcBus, CurveSettings):
    """The highest phase-to-earth RMS is too high. It also guards a filter or a capacitor bank."""

    example = _AcBus.example | {"pickup_pu": 1.3, "delay_s": 0.5}

    def build(self, wiring: Wiring) -> Element:
        inputs = self.voltages, self.rated_kv * 1e3 / math.sqrt(3)
        return self.level(wiring, measures.LARGEST_RMS, inputs, self.stage(), by_phase=True)


class DcOvervoltage(_Pole, CurveSettings):
    """The pole's voltage is too high."""

    example = _Pole.example | {"pickup_pu": 1.3, "delay_s": 0.1}

    def build(self, wiring: Wiring) -> Element:
        return self.level(wiring, measures.LARGEST, ([self.voltage], self.rated_kv * 1e3), self.stage())


class DcUndervoltage(_Pole):
    """The pole's voltage is too low."""

    pickup_pu: Pickup
    """The level below which time counts."""
    delay_s: Delay
    """The definite time."""

    example = _Pole.example | {"pickup_pu": 0.4, "delay_s": 0.7}

    def build(self, wiring: Wiring) -> Element:
        inputs, stage = ([self.voltage], self.rated_kv * 1e3), Stage(self.pickup_pu, self.delay_s)
        return self.level(wiring, measures.LARGEST, inputs, stage, under=True, pulsing=True)

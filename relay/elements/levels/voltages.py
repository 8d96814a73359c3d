"""Elements that watch the magnitude of a voltage."""

import math
from typing import Any, ClassVar, Literal

from relay.elements import checks, stages
from relay.elements.base import FROZEN_VT, LOST_VOLTAGE, Channel, Phases, Pickup, Rating, Wiring
from relay.elements.levels import measures, meters
from relay.elements.stage_settings import CurveSettings, Delay, LevelSettings, Reset, Stage, connect


class _AcBus(LevelSettings):
    voltages: Phases
    """The three voltages to earth."""
    rated_kv: Rating
    """The rated voltage between lines."""

    example: ClassVar[dict[str, Any]] = {"voltages": ["VAC_A", "VAC_B", "VAC_C"], "rated_kv": 154}

    def check(self, wiring: Wiring) -> None:
        wiring.checks = checks.AcEnd(self.voltages, (), wiring.frequency_hz, self.rated_kv, checks.TEST_LEVELS).checks()


class _Pole(LevelSettings):
    voltage: Channel
    """The pole's voltage, of either sign."""
    rated_kv: Rating
    """The pole's rated voltage."""

    example: ClassVar[dict[str, Any]] = {"voltage": "VDC", "rated_kv": 180}

    def check(self, wiring: Wiring) -> None:
        wiring.checks = [checks.dc_voltage([self.voltage], self.rated_kv, checks.TEST_LEVELS, 1 / wiring.frequency_hz)]


class AcUndervoltage(_AcBus):
    """The lowest line-to-line RMS is too low. An integrating timer sums repeated dips."""

    pickup_pu: Pickup
    """The level below which the timer runs."""
    delay_s: Delay
    """The total time below the pickup level after which the element trips."""
    reset_s: Reset
    """How long the integrating timer takes to reset from full."""

    ansi = "27"
    TRIPS_ON = LOST_VOLTAGE | FROZEN_VT
    example = _AcBus.example | {"pickup_pu": 0.6, "delay_s": 1.0, "reset_s": 10.0}

    def build(self, wiring: Wiring) -> None:
        stage = Stage(self.pickup_pu, self.delay_s, stages.INTEGRATING, self.reset_s)
        s = self.level(wiring, measures.rms, stage, under=True)
        s.takes_lowest = True
        meters.connect_rms(s.readings, wiring, self.voltages, self.rated_kv * 1e3, between_lines=True)
        self.check(wiring)


class AcOvervoltage(_AcBus, CurveSettings):
    """A phase's voltage, the zero or the negative sequence, or the ratio of voltage to frequency is too high."""

    pickup_pu: Pickup
    """The pickup level, in per unit of the rating."""

    quantity: Literal["phase", "zero", "negative", "volts-per-hertz"] = "phase"
    """The highest RMS to earth (59); the fundamental of V0 (59N) or of V2 (47), each over the rated phase voltage; or
    the RMS of the voltages between lines over the frequency, both in per unit (24)."""

    ansi = "59/59N/47/24"
    example = _AcBus.example | {"pickup_pu": 1.3, "delay_s": 0.5}

    def build(self, wiring: Wiring) -> None:
        stage, phase_v = self.stage(self.pickup_pu), self.rated_kv * 1e3 / math.sqrt(3)
        if self.quantity == "phase":
            s = self.level(wiring, measures.rms, stage, by_phase=True)
            meters.connect_rms(s.readings, wiring, self.voltages, phase_v, between_lines=False)
        elif self.quantity == "volts-per-hertz":
            # A shifted neutral and the third harmonic raise the voltages to earth, but not the flux.
            s = self.level(wiring, measures.flux, stage)
            meters.connect_rms(s.readings, wiring, self.voltages, self.rated_kv * 1e3, between_lines=True)
        else:
            sequence = self.level(wiring, measures.fundamental, stage)
            sequence.quantity = measures.ZERO if self.quantity == "zero" else measures.NEGATIVE
            meters.connect_phasors(sequence.readings, wiring, self.voltages, phase_v)
        self.check(wiring)


class DcOvervoltage(_Pole, CurveSettings):
    """The pole's voltage is too high."""

    pickup_pu: Pickup
    """The pickup level, in per unit of the rating."""

    ansi = "59DC"
    example = _Pole.example | {"pickup_pu": 1.3, "delay_s": 0.1}

    def build(self, wiring: Wiring) -> None:
        s = self.level(wiring, measures.largest, self.stage(self.pickup_pu))
        connect(s.inputs, wiring, [self.voltage], self.rated_kv * 1e3)
        self.check(wiring)


class DcUndervoltage(_Pole):
    """The pole's voltage is too low."""

    pickup_pu: Pickup
    """The level below which the timer runs."""
    delay_s: Delay
    """The definite time."""

    ansi = "27DC"
    TRIPS_ON = LOST_VOLTAGE
    example = _Pole.example | {"pickup_pu": 0.4, "delay_s": 0.7}

    def build(self, wiring: Wiring) -> None:
        inputs, stage = ([self.voltage], self.rated_kv * 1e3), Stage(self.pickup_pu, self.delay_s)
        s = self.level(wiring, measures.largest, stage, under=True, pulsing=True)
        connect(s.inputs, wiring, *inputs)
        self.check(wiring)

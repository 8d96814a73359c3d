"""A generator's directional power (32) and loss of field (40)."""

import math
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from relay.dsp.fourier import magnitude
from relay.elements.base import Phases, Rating, Wiring
from relay.elements.levels import meters
from relay.elements.levels.meters import Circuit, read_flag, read_phasor, read_sequences, squared
from relay.elements.logic import logic
from relay.elements.stage_settings import Delay, LevelSettings, Stage
from relay.elements.stages import Stages, time_level
from relay.measurement.inputs import Sample
from streams.jit import Fields, Fixed, Measured, inline

HIGHEST_LEVEL = 10.0
"""The loss-of-field element's level would be infinite at the centre of its circle."""


class _Machine(LevelSettings):
    voltages: Phases
    """Phases A, B and C, to earth."""
    currents: Phases
    """Phases A, B and C, positive out of the machine."""
    delay_s: Delay
    """The definite time."""

    example: ClassVar[dict[str, Any]] = {"voltages": ["VA", "VB", "VC"], "currents": ["IA", "IB", "IC"], "delay_s": 0.5}


@inline
def _timed(stages: Stages, circuit: Circuit, sample: Sample, level: float) -> int:
    """Far from the nominal frequency the phasors mean nothing."""
    stages.off_nominal = read_flag(sample, circuit.voltages, meters.OFF_NOMINAL)
    return time_level(stages, 0.0 if read_flag(sample, circuit.voltages, meters.FREQUENCY_BLOCKED) else level)


class PowerState(Fields):
    circuit: Circuit
    # One over the pickup in watts, which is negative for reverse power
    per_watt: Fixed[float]
    stages: Stages


@logic(PowerState)
def power(s: PowerState, sample: Sample) -> int:
    watts = 0.0
    for phase in range(3):
        volts, amps = read_phasor(sample, s.circuit.voltages, phase), read_phasor(sample, s.circuit.currents, phase)
        watts += (volts * amps.conjugate()).real
    return _timed(s.stages, s.circuit, sample, np.maximum(watts * s.per_watt, 0.0))


class Power(_Machine):
    """The active power of the three phases is too high in one direction, as when a generator runs as a motor."""

    direction: Literal["forward", "reverse"]
    """Forward is the direction in which the currents are positive."""
    pickup_mw: Rating
    """The pickup level, which is positive for either direction."""

    ansi = "32"
    example = _Machine.example | {"direction": "reverse", "pickup_mw": 2.0}

    def build(self, wiring: Wiring) -> None:
        s = self.level(wiring, power, Stage(1.0, self.delay_s))
        s.per_watt = (1 if self.direction == "forward" else -1) / (self.pickup_mw * 1e6)
        meters.connect_circuit(s.circuit, wiring, self.voltages, self.currents)


class LossOfFieldState(Fields):
    circuit: Circuit
    centre: Fixed[complex]
    radius: Fixed[float]
    least_voltage: Fixed[float]
    r_ohm: Measured[float]
    x_ohm: Measured[float]
    stages: Stages


@logic(LossOfFieldState)
def loss_of_field(s: LossOfFieldState, sample: Sample) -> int:
    """level = the circle's radius over the distance of the positive-sequence impedance from its centre."""
    _, volts, other_volts = read_sequences(sample, s.circuit.voltages)
    _, amps, other_amps = read_sequences(sample, s.circuit.currents)
    if squared(other_volts) > squared(volts):
        # The phases rotate A-C-B.
        volts, amps = other_volts, other_amps
    s.r_ohm = s.x_ohm = np.nan
    if np.isnan(volts.real + amps.real):
        return time_level(s.stages, np.nan)
    if squared(volts) < s.least_voltage**2 or squared(amps) == 0:
        return time_level(s.stages, 0.0)
    impedance = volts * amps.conjugate() * (1 / squared(amps))
    s.r_ohm, s.x_ohm = impedance.real, impedance.imag
    distance = max(magnitude(impedance - s.centre), s.radius / HIGHEST_LEVEL)
    return _timed(s.stages, s.circuit, sample, s.radius / distance)


class LossOfField(_Machine):
    """A machine that has lost its field draws reactive power, and its impedance enters a circle on the −X axis."""

    offset_ohm: Annotated[float, Field(ge=0, le=1e5)]
    """How far the circle's top lies below the origin, as a positive number: usually half the transient reactance."""
    diameter_ohm: Rating
    """The circle's diameter. It is usually the synchronous reactance, or the machine's base impedance."""
    minimum_kv: float = Field(0.1, ge=0, le=2000)
    """Below this voltage between lines, the machine is at rest, and its impedance is noise."""

    ansi = "40"
    example = _Machine.example | {"offset_ohm": 0.25, "diameter_ohm": 3.5}

    @property
    def centre_ohm(self) -> complex:
        return -1j * (self.offset_ohm + self.diameter_ohm / 2)

    def build(self, wiring: Wiring) -> None:
        s = self.level(wiring, loss_of_field, Stage(1.0, self.delay_s), shown=("r_ohm", "x_ohm"))
        s.centre, s.radius = self.centre_ohm, self.diameter_ohm / 2
        s.least_voltage = self.minimum_kv * 1e3 / math.sqrt(3)
        meters.connect_circuit(s.circuit, wiring, self.voltages, self.currents)

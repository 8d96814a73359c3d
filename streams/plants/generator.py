"""A synchronous generator on a system, seen through the CTs at both ends of its windings."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from streams.block import Floats, Record
from streams.config import Model
from streams.plants.recorder import Complexes, Recorder
from streams.plants.transducers import through_cts

CHANNELS = ("IN_A", "IN_B", "IN_C", "IT_A", "IT_B", "IT_C")

_POSITIVE = np.exp(-2j * np.pi * np.arange(3) / 3)


class Plant(Model):
    type: Literal["generator"]
    rated_a: float = Field(5000.0, gt=0, le=1e6)
    """Rated RMS current."""
    frequency_hz: float = Field(60.0, ge=40, le=70)
    """The system's frequency."""
    load_pu: float = Field(0.8, ge=0, le=1.5)
    """Current before the fault, at a power factor of 0.9."""
    subtransient_pu: float = Field(0.18, ge=0.05, le=3)
    """Subtransient reactance."""
    transient_pu: float = Field(0.28, ge=0.05, le=3)
    """Transient reactance."""
    synchronous_pu: float = Field(1.7, ge=0.05, le=5)
    """Synchronous reactance."""
    subtransient_s: float = Field(0.03, gt=0)
    """Subtransient time constant."""
    transient_s: float = Field(0.8, gt=0)
    """Transient time constant."""
    armature_s: float = Field(0.15, gt=0)
    """Time constant of the offset."""
    earthing_pu: float = Field(0.3, ge=0, le=1e5)
    """The neutral's resistor."""
    system_pu: float = Field(0.25, ge=0.01, le=1e9)
    """The system's reactance; very large for an open breaker."""
    neutral_knee_pu: float = Field(40.0, ge=2, le=1e6)
    """The symmetrical current, in multiples of the rating, at which the neutral CTs saturate."""
    terminal_knee_pu: float = Field(20.0, ge=2, le=1e6)
    """The same for the terminal CTs."""
    neutral_remanence_pu: float = Field(0.0, ge=-0.8, le=0.8)
    """Flux left in the neutral CTs, as a share of that at the knee."""
    terminal_remanence_pu: float = Field(0.0, ge=-0.8, le=0.8)
    """The same for the terminal CTs."""
    ratio_error_pu: float = Field(0.02, ge=-0.2, le=0.2)
    """The ratio error of the terminal CTs: the share by which they read more than the neutral CTs."""


class Fault(Model):
    type: Literal["internal", "external", "evolving", "none"] = "internal"
    """In the stator, beyond the terminal CTs, first beyond and then inside them, or no fault."""
    time_s: float = Field(0.1, ge=0)
    """Inception, from the first sample."""
    phases: Literal["ABC", "AB", "BC", "CA", "AG", "BG", "CG"] = "ABC"
    """The phases, and G for earth."""
    winding_pu: float = Field(1.0, ge=0.01, le=1)
    """Where an internal fault lies: 0 at the neutral, 1 at the terminals."""
    resistance_pu: float = Field(0.0, ge=0, le=1e4)
    """Fault resistance for each phase."""
    angle_deg: float = Field(0.0, ge=-360, le=360)
    """The inception angle, on phase A's voltage. 0 is its rising zero, which gives the full DC offset."""
    evolves_after_s: float = Field(0.05, gt=0)
    """When an evolving fault flashes over the terminal CTs into the zone."""

    @property
    def in_zone(self) -> bool:
        return self.type in ("internal", "evolving")


def simulate(plant: Plant, fault: Fault, recorder: Recorder) -> Record:
    factor, times = recorder.fine_times(40_000)
    age = times - fault.time_s
    omega = 2 * np.pi * plant.frequency_hz
    emf = np.exp(1j * math.radians(fault.angle_deg - 90)) * _POSITIVE
    load = (plant.load_pu * np.exp(-1j * math.acos(0.9)) * emf * np.exp(1j * omega * age[:, None])).real
    neutral, terminal = load.copy(), -load
    if fault.type != "none":
        share = fault.winding_pu if fault.type == "internal" else 1.0
        driving, extra = _loop(plant, fault, share * emf)
        after = np.maximum(age, 0)[:, None]
        admittance = 1 / plant.synchronous_pu
        admittance += (1 / plant.transient_pu - 1 / plant.synchronous_pu) * np.exp(-after / plant.transient_s)
        admittance += (1 / plant.subtransient_pu - 1 / plant.transient_pu) * np.exp(-after / plant.subtransient_s)

        def fed(reactance: Floats, start_s: float, decay_s: float) -> Floats:
            """The current that a source drives into the fault, with the offset that starts it from zero."""
            wave = (driving / (extra + 1j * reactance) * np.exp(1j * omega * age[:, None])).real
            first = min(int(np.searchsorted(age, start_s)), len(age) - 1)
            rate = 1 / decay_s + omega * extra / float(np.min(reactance))
            wave -= wave[first] * np.exp(-rate * np.maximum(age - age[first], 0))[:, None]
            return np.asarray(wave * (age >= start_s)[:, None])

        own = fed(share / admittance, 0.0, plant.armature_s)
        neutral += own
        inside_s = {"internal": 0.0, "external": np.inf, "evolving": fault.evolves_after_s}[fault.type]
        # Once the fault is inside, what flowed out to it dies away in the short loop between the two places.
        terminal -= own * (inside_s > 0) * np.exp(-np.maximum(age - inside_s, 0) / 0.002)[:, None]
        terminal += fed(np.array(plant.system_pu + (1 - share) * plant.subtransient_pu), inside_s, 0.04)
    knees = np.repeat([plant.neutral_knee_pu, plant.terminal_knee_pu], 3)
    remanence = np.repeat([plant.neutral_remanence_pu, -plant.terminal_remanence_pu], 3)
    seen = through_cts(np.hstack([neutral, terminal * (1 + plant.ratio_error_pu)]), knees, remanence, omega * times[1])
    values = recorder.sample(seen * plant.rated_a * math.sqrt(2), factor)
    return recorder.record(lambda a, b: values[a:b], CHANNELS, 0.0, plant.rated_a, plant.frequency_hz)


def _loop(plant: Plant, fault: Fault, emf: Complexes) -> tuple[Complexes, float]:
    """The voltage that drives each phase's fault current, and the resistance in its way."""
    involved = np.array([phase in fault.phases for phase in "ABC"])
    if fault.phases.endswith("G"):
        return emf * involved, fault.resistance_pu + plant.earthing_pu
    return (emf - emf[involved].mean()) * involved, fault.resistance_pu

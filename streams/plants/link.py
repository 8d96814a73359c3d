"""A DC link of two poles between reactors, of cable and overhead sections, in a pole mode and an earth mode.

local bus ─ reactor ─ the sections ─ reactor ─ remote bus ─ reactor ─ the next cable. Each bus has its converter.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from streams.block import Record
from streams.config import Model
from streams.errors import InputError
from streams.plants import mmc
from streams.plants.dc_line import STROKE_RISE_S, DcLine
from streams.plants.laplace import superpose
from streams.plants.recorder import Complexes, Recorder

CHANNELS = ("VP", "VN", "IP", "IN", "VP_R", "VN_R", "IP_R", "IN_R")

_CSC_OHM, _CSC_HENRY = 10.5, 0.02
"""A CSC as its DC side sees it: the commutation's voltage drop, and its transformers' leakage."""
_COLLAPSE_S = 2e-4
"""How fast a converter's DC output follows a fault on its AC side: about one commutation."""


class Plant(DcLine):
    type: Literal["link"]
    terminal: Literal["mmc", "csc"]
    """Both converters. A CSC has a tuned DC filter on the line's side of its reactor."""
    rated_kv: float = Field(gt=0, le=2000)
    """Each pole's voltage to earth."""
    power_mw: float = Field(1000.0, gt=0, le=2e4)
    """Power that both poles send."""
    breaker_s: float = Field(0.002, ge=1e-4, le=0.1)
    """In a closed loop: from a trip command until the DC breaker hands its current to its arrester."""
    arrester_pu: float = Field(1.5, ge=1.1, le=3)
    """The arrester's clamping voltage, over the rated voltage."""
    next_km: float = Field(80.0, ge=1, le=3000)
    """Length of the next cable, beyond the remote bus of an MMC."""
    ripple_pu: float = Field(0.0, ge=0, le=0.2)
    """The peak of the local converter's ripple in the travelling waves, as a share of the rated voltage."""
    ripple_hz: float = Field(600.0, ge=1, le=1e6)
    """The ripple's frequency."""

    def converter_ohm(self, s: Complexes) -> Complexes:
        """An MMC's arms, or a CSC's commutating reactance."""
        return mmc.REFERENCE.direct_ohm(s) if self.terminal == "mmc" else np.asarray(_CSC_OHM + s * _CSC_HENRY)

    def filter_s(self, s: Complexes) -> Complexes:
        return np.asarray(1 / (5 + s * 0.045 + 1 / (s * 1.1e-6)) if self.terminal == "csc" else 0 * s)


class Fault(Model):
    type: Literal["P", "N", "PN", "lightning-P", "lightning-N", "local-ac", "remote-ac", "none"] = "P"
    """A pole to earth, both poles, a stroke with no flashover, one converter's AC side, or no fault."""
    time_s: float = Field(0.002, ge=0)
    """Inception, from the first sample."""
    place: Literal["line", "local-bus", "remote-bus", "next-line"] = "line"
    """On the link, behind one of its reactors, or on the next cable."""
    distance_km: float = Field(0.0, ge=0)
    """The fault's distance from the local end; on the next cable, from the remote bus."""
    resistance_ohm: float = Field(0.0, ge=0, le=1e6)
    """Fault resistance."""
    stroke_ka: float = Field(-8.0, ge=-200, le=200)
    """A stroke's peak current."""
    stroke_tail_us: float = Field(70.0, ge=10, le=1000)
    """The time constant of its tail."""

    @property
    def in_zone(self) -> bool:
        return self.type in ("P", "N", "PN") and self.place == "line"

    @property
    def on_line_km(self) -> float | None:
        return self.distance_km if self.in_zone else None


def _inject(plant: Plant, place: str, km: float, sign: int, s: Complexes) -> Complexes:
    """What one ampere into a mode gives: the voltage there, then V and I at the local and remote ends."""
    one, converter, shunt = np.ones_like(s), 1 / plant.converter_ohm(s), plant.filter_s(s)
    kinds: set[str] = {"cable", *(each.type for each in plant.sections)}
    constants = {kind: plant.constants(kind, sign, s) for kind in kinds}
    # Each link of the chain is a line (surge impedance, transmission), or a reactor (impedance, None).
    chain: list[tuple[Complexes, Complexes | None]] = [(s * plant.reactor_mh / 1e3, None)]
    at, left_km = {"local-bus": 0}, km if place == "line" else -1.0

    def add(kind: str, length_km: float) -> None:
        chain.append((constants[kind][0], np.exp(-constants[kind][1] * length_km)))

    for section in plant.sections:
        before_km = left_km if 0 <= left_km <= section.length_km and "line" not in at else 0.0
        if 0 <= left_km <= section.length_km and "line" not in at:
            add(section.type, before_km)
            at["line"] = len(chain)
        add(section.type, section.length_km - before_km)
        left_km -= section.length_km
    far_end = len(chain)
    chain += [chain[0]]
    at["remote-bus"] = len(chain)
    if plant.terminal == "mmc":
        chain += [chain[0]]
        to_fault_km = km if place == "next-line" else 0.0
        add("cable", to_fault_km)
        at["next-line"] = len(chain)
        add("cable", plant.next_km - to_fault_km)
        chain += [chain[0]]
    if place not in at or (place == "next-line" and km > plant.next_km):
        raise InputError(f"fault.distance_km: {km:g} is not on the {place}; only an MMC has a next one")
    shunts = {0: converter, 1: shunt, far_end: shunt, at["remote-bus"]: converter, len(chain): converter}

    def outwards(nodes: range) -> tuple[Complexes, dict[int, tuple[Complexes, Complexes]]]:
        """The admittance of one side, and for each of its nodes the voltage and the current that arrive, for a volt."""
        admittance, steps = 0 * one, []
        for node in nodes:
            load, (ohm, passed) = admittance + shunts.get(node, 0), chain[node if nodes.step > 0 else node - 1]
            if passed is None:
                gain = 1 / (1 + ohm * load)
                admittance = load * gain
            else:
                reflection = (1 - ohm * load) / (1 + ohm * load)
                gain = passed * (1 + reflection) / (1 + reflection * passed**2)
                admittance = (1 - reflection * passed**2) / (1 + reflection * passed**2) / ohm
            steps.append((node, gain, load))
        volts, found = one, {}
        for node, gain, load in reversed(steps):
            volts = volts * gain
            found[node] = volts, volts * load
        return admittance, found

    fault_node = at[place]
    (left, behind), (right, ahead) = outwards(range(fault_node)), outwards(range(len(chain), fault_node, -1))
    ends = []
    for node, towards_link in ((1, ahead), (far_end, behind)):
        volts, arriving = (behind | ahead)[node]
        # The transducers are on the link's side of the filter.
        ends += [volts, arriving - volts * shunt if node in towards_link else -arriving]
    return np.asarray(np.array([one, *ends]) / (left + right + shunts.get(fault_node, 0)))


def _ripple(plant: Plant) -> tuple[float, Complexes]:
    """The ripple's angular frequency, and its phasor in each channel. The fault is taken to leave it unchanged."""
    omega = 2 * np.pi * plant.ripple_hz
    phasors = _inject(plant, "local-bus", 0.0, -1, np.array([1j * omega]))[1:, 0]
    forward = abs(phasors[0]) + plant.waves(plant.sections[0].type)[1] * abs(phasors[1])
    return omega, np.outer(phasors * plant.ripple_pu * plant.rated_kv * 1e3 / forward, [1, -1]).ravel()


def simulate(plant: Plant, fault: Fault, recorder: Recorder) -> Record:
    volts, amps = plant.rated_kv * 1e3, plant.power_mw * 1e3 / plant.rated_kv / 2
    place = fault.type.replace("-ac", "-bus") if fault.type.endswith("-ac") else fault.place

    def change(s: Complexes) -> Complexes:
        earth, pole = (_inject(plant, place, fault.distance_km, sign, s) for sign in (1, -1))
        if fault.type.startswith("lightning"):
            stroke = 1e3 * fault.stroke_ka * (1 / (s + 1e6 / fault.stroke_tail_us) - 1 / (s + 1 / STROKE_RISE_S))
            into = np.outer([fault.type.endswith(each) for each in "PN"], stroke)
        elif fault.type.endswith("-ac"):
            # A CSC loses its voltage; an MMC stops passing current to or from its arms' capacitors.
            lost = (
                -volts / plant.converter_ohm(s) if plant.terminal == "csc" else amps * (1 if "remote" in place else -1)
            )
            into = np.outer([1, -1], lost / (s * (1 + s * _COLLAPSE_S)))
        elif fault.type == "PN":
            into = np.outer([-1, 1], 2 * volts / s / (2 * pole[0] + fault.resistance_ohm))
        else:
            drawn = volts / s / ((earth[0] + pole[0]) / 2 + fault.resistance_ohm)
            into = np.outer([-1, 0] if fault.type == "P" else [0, 1], drawn)
        common, opposed = earth[1:] * (into[0] + into[1]) / 2, pole[1:] * (into[0] - into[1]) / 2
        return np.asarray(np.stack([common + opposed, common - opposed], axis=1).reshape(8, -1))

    steady = np.outer([volts, amps, volts, -amps], [1, -1]).ravel().astype(complex)
    signal = superpose(
        recorder, [(0.0, steady), _ripple(plant)], fault.time_s, None if fault.type == "none" else change
    )
    return recorder.record(signal, CHANNELS, volts, amps)

"""A line in its grid: a preset that builds a small network, and records the line's two ends.

local source ─ local bus ─ the line ─ remote bus ─ the next line ─ third source, with the remote source on its bus.
"""

import math
from typing import Literal

from pydantic import Field

from streams.block import Floats, Record
from streams.config import Impedance, Model, Table
from streams.errors import InputError
from streams.plants import network
from streams.plants.network.ac.faults import Events, FaultType
from streams.plants.network.ac.simulation import AcSimulation
from streams.plants.network.simulation import SURGE_OHM
from streams.plants.recorder import Recorder

CHANNELS = tuple(name.format(phase) for name in ("V{}", "V{}_R", "I{}", "I{}_R") for phase in "ABC")

Place = Literal["line", "parallel", "next-line", "local-bus", "remote-bus"]

_SECTION_KM = 30.0
"""The longest π section of the protected line. It is accurate to about 1 kHz."""
_OTHER_SECTION_KM = 70.0
"""The longest π section of the other lines."""
_SOURCE_R_OVER_X = 0.08
_DAMPING_SHARE = 60
"""Times the source's impedance: the resistance of a bus's other loads and lines, which damp its ringing."""
_BAYS = "local-bus/line", "remote-bus/line"


class Plant(Model):
    type: Literal["grid"]
    rated_kv: float = Field(400.0, gt=0, le=2000)
    """Voltage between lines."""
    frequency_hz: float = Field(50.0, ge=40, le=70)
    """The frequency at which the impedances hold."""
    off_nominal_hz: float = Field(0.0, ge=-5, le=5)
    """How far the system's frequency is above `frequency_hz`."""
    length_km: float = Field(150.0, ge=1, le=600)
    """Length of the line."""
    next_km: float = Field(100.0, ge=1, le=600)
    """Length of the next line, beyond the remote bus."""
    circuits: Literal[1, 2] = 1
    """Circuits between the same two buses. They are not coupled."""
    z1_ohm_km: Impedance = Field([0.03, 0.33])
    """Positive-sequence impedance, [R, X]."""
    z0_ohm_km: Impedance = Field([0.25, 1.0])
    """Zero-sequence impedance."""
    c1_uf_km: float = Field(0.0112, ge=1e-4, le=1)
    """Positive-sequence capacitance."""
    c0_uf_km: float = Field(0.0075, ge=1e-4, le=1)
    """Zero-sequence capacitance."""
    local_sir: float = Field(0.4, ge=0.01, le=100)
    """The source impedance ratio: the local source's impedance over the line's."""
    remote_sir: float = Field(0.5, ge=0.01, le=1e6)
    """The same ratio for the remote source, and for the source at the end of the next line."""
    source_z0_ratio: float = Field(1.3, ge=0.2, le=10)
    """The sources' zero-sequence impedance over their positive."""
    source_pu: float = Field(1.0, ge=0.5, le=1.3)
    """The sources' voltage."""
    load_angle_deg: float = Field(15.0, ge=-90, le=90)
    """How far the local source leads the others."""
    inverter_mva: float = Field(0.0, ge=0, le=1e4)
    """If above 0, an inverter plant of this rating takes the place of the local source."""
    inverter_output_pu: float = Field(0.9, ge=0, le=1)
    """Its real power before the fault."""
    inverter_negative_sequence: bool = False
    """Whether it injects negative-sequence current, as IEEE 2800 asks."""
    inverter_earthed: bool = True
    """Whether its transformer earths the line."""
    reactor_pu: float = Field(0.0, ge=0, le=1.2)
    """The share of the line's charging that shunt reactors at its ends take."""
    capacitor_ohm: float = Field(0.0, ge=0, le=1000)
    """A series capacitor's reactance."""
    capacitor_at: Literal["local", "remote", "next-line"] = "remote"
    """Where the series capacitor is: at either end of the line, on the line's side of the transducers, or at the start
    of the next line."""
    varistor_pu: float = Field(0.6, gt=0, le=100)
    """The voltage at which the capacitor's varistor conducts, over the peak voltage to earth."""
    vt: Literal["ideal", "passive-cvt", "active-cvt"] = "ideal"
    """The voltage transformers, which are on the line's side of the breakers."""
    ct_knee_pu: float = Field(1e6, ge=0.5, le=1e6)
    """The symmetrical current at which the local CTs saturate, in multiples of the rated voltage over the line's
    impedance."""
    ct_remanence_pu: float = Field(0.0, ge=-0.8, le=0.8)
    """The remanent flux in those CTs, as a share of the flux at the knee point."""

    breaker_s: float = Field(0.035, ge=0.005, le=1)
    """In a closed loop: from a trip command until the contacts part. The current then stops at its next zero."""
    closing_s: float = Field(0.06, ge=0.005, le=1)
    """In a closed loop: from a close command until the first pole makes."""

    @property
    def peak_v(self) -> float:
        return self.rated_kv * 1e3 * math.sqrt(2 / 3)

    @property
    def line_ohm(self) -> float:
        return math.hypot(*self.z1_ohm_km) * self.length_km


class Fault(Events):
    type: FaultType = "AG"
    """The phases, and G for earth."""
    place: Place = "line"
    """Where the fault is."""
    distance_km: float = Field(0.0, ge=0)
    """The fault's distance from the local end; on the next line, from the remote bus."""
    evolves_place: Place | None = None
    """Where the second fault is. By default it is where the first is."""
    stuck: Literal["", "A", "B", "C", "ABC"] = ""
    """In a closed loop: the poles of the local breaker that fail to open."""

    @property
    def on_line_km(self) -> float | None:
        return next((km for _, place, km, _ in self.faults if place == "line"), None)

    @property
    def in_zone(self) -> bool:
        return self.on_line_km is not None


def _as_network(plant: Plant) -> network.Plant:
    """The protected line and the local source come first, so they are the ones that a scenario switches and swings."""
    sirs = {"local": plant.local_sir, "remote": plant.remote_sir, "third": plant.remote_sir}
    table: Table = plant.model_dump(include={"frequency_hz", "off_nominal_hz", "vt", "breaker_s", "closing_s"})
    table |= {"type": "network", "buses": {f"{end}-bus": plant.rated_kv for end in sirs}, "lines": _lines(plant)}
    if plant.inverter_mva:
        del sirs["local"]
        keys = {"bus": "local-bus", "rated_mva": plant.inverter_mva, "output_pu": plant.inverter_output_pu}
        keys |= {"negative_sequence": plant.inverter_negative_sequence, "earthed": plant.inverter_earthed}
        table["inverters"] = {"inverter": keys}
    table["sources"], table["loads"] = {}, {}
    for end, sir in sirs.items():
        z1_ohm = [_SOURCE_R_OVER_X * sir * plant.line_ohm, sir * plant.line_ohm]
        table["sources"][end] = {
            "bus": f"{end}-bus",
            "z1_ohm": z1_ohm,
            "z0_ohm": [each * plant.source_z0_ratio for each in z1_ohm],
            "voltage_pu": plant.source_pu,
            "angle_deg": 0.0 if end == "local" else -plant.load_angle_deg,
        }
        damping_ohm = _DAMPING_SHARE * plant.line_ohm * max(sir, 0.5)
        table["loads"][f"{end}-load"] = {"bus": f"{end}-bus", "mw": plant.rated_kv**2 / damping_ohm, "earthed": True}
    knee_a = plant.ct_knee_pu * plant.peak_v / plant.line_ohm / math.sqrt(2)
    table["bays"] = {_BAYS[0]: {"ct_knee_a": knee_a, "ct_remanence_pu": plant.ct_remanence_pu}}
    return network.Plant.model_validate(table)


def _lines(plant: Plant) -> Table:
    alike = plant.model_dump(include={"z1_ohm_km", "z0_ohm_km", "c1_uf_km", "c0_uf_km", "varistor_pu"})
    alike["section_km"] = _OTHER_SECTION_KM
    line = alike | {"buses": ["local-bus", "remote-bus"], "length_km": plant.length_km}
    next_line = alike | {"buses": ["remote-bus", "third-bus"], "length_km": plant.next_km}
    compensated = next_line if plant.capacitor_at == "next-line" else line
    compensated["capacitor_ohm"] = plant.capacitor_ohm
    compensated["capacitor_at"] = "local-bus" if plant.capacitor_at == "local" else "remote-bus"
    lines = {"line": line | {"section_km": _SECTION_KM, "reactor_pu": plant.reactor_pu}, "next-line": next_line}
    return lines | ({"parallel": line} if plant.circuits == 2 else {})


class Simulation:
    """The grid as it runs, with the line's two breakers at a relay's command."""

    channels: tuple[str, ...] = CHANNELS
    poles = "ABC"

    def __init__(self, plant: Plant, fault: Fault, recorder: Recorder) -> None:
        built = _as_network(plant)
        for _, place, km, _ in fault.faults:
            if place not in built.buses and not (place in built.lines and km <= built.lines[place].length_km):
                raise InputError(
                    f"fault.distance_km: {km:g} is not on the {place}; a parallel one needs plant.circuits = 2"
                )
        events = fault.model_dump() | {"stuck": [f"{_BAYS[0]}/{pole}" for pole in fault.stuck]}
        if plant.inverter_mva:
            # The first source is then the remote one, which does not swing.
            events |= {"slip_hz": 0.0, "swing_deg": 0.0}
        self._network = AcSimulation(built, network.Fault.model_validate(events), recorder, _BAYS, _BAYS)
        self.ratings = plant.peak_v, plant.peak_v / SURGE_OHM, plant.frequency_hz
        self.breakers = [self._network.breakers[bay] for bay in _BAYS]

    def advance(self, samples: int) -> tuple[Floats, Floats]:
        return self._network.advance(samples)

    def figures(self) -> dict[str, float]:
        return {}


def simulate(plant: Plant, fault: Fault, recorder: Recorder) -> Record:
    running = Simulation(plant, fault, recorder)
    values, _ = running.advance(recorder.samples)
    return recorder.record(lambda a, b: values[a:b], CHANNELS, *running.ratings)

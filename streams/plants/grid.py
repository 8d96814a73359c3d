"""A line in its grid, in the time domain: breakers, swinging sources, a series capacitor, CVTs and saturating CTs.

local source ─ local bus ─ the line ─ remote bus ─ the next line ─ third source, with the remote source on its bus.
"""

import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streams.block import Floats, Record
from streams.config import Impedance, Model
from streams.errors import InputError
from streams.plants import inverter
from streams.plants.breaker import Breaker
from streams.plants.circuit import EARTH, NEVER, Branch, Circuit, Nodes, Stepper, balanced
from streams.plants.recorder import Recorder, Sampler
from streams.plants.transducers import Cvt, step_cts

CHANNELS = tuple(name.format(phase) for name in ("V{}", "V{}_R", "I{}", "I{}_R") for phase in "ABC")

FaultType = Literal["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "none"]
Place = Literal["line", "parallel", "next-line", "local-bus", "remote-bus"]

_SECTION_KM = 30.0
"""The longest π section of the protected line. It is accurate to about 1 kHz."""
_OTHER_SECTION_KM = 70.0
"""The longest π section of the other lines."""
_DAMPING_S = 1.5e-5
"""The time constant of a section's capacitance, which stands for the losses of its ringing."""
_POLE_SPREAD_S = np.array([0, 0.0022, 0.0009])
"""A breaker's poles don't close together."""
_EARTH = [EARTH] * 3
_SOLVED_HZ = 16_000
"""The circuit is solved at this rate or more, which is ample for what its sections can ring at."""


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
    def omega(self) -> float:
        return 2 * math.pi * self.frequency_hz

    @property
    def peak_v(self) -> float:
        return self.rated_kv * 1e3 * math.sqrt(2 / 3)

    @property
    def line_ohm(self) -> float:
        return math.hypot(*self.z1_ohm_km) * self.length_km

    @property
    def inverter_ohm(self) -> float:
        return self.rated_kv**2 / self.inverter_mva


class Fault(Model):
    """What happens. Every time but the first counts from `time_s`."""

    type: FaultType = "AG"
    """The phases, and G for earth."""
    time_s: float = Field(0.1, ge=0)
    """Inception, from the first sample."""
    place: Place = "line"
    """Where the fault is."""
    distance_km: float = Field(0.0, ge=0)
    """The fault's distance from the local end; on the next line, from the remote bus."""
    resistance_ohm: float = Field(0.0, ge=0, le=1e6)
    """The resistance of each phase's arc."""
    earth_ohm: float = Field(0.0, ge=0, le=1e6)
    """The resistance from the arcs to earth."""
    angle_deg: float = Field(90.0, ge=-360, le=360)
    """The inception angle, on the local source's phase A. 0 is the voltage's rising zero."""
    duration_s: float = Field(1e9, gt=0)
    """How long the fault lasts. The arcs then go out at their next current zeros."""
    evolves_to: FaultType = "none"
    """The type of a second fault, if there is one."""
    evolves_after_s: float = Field(0.02, ge=0)
    """How long after the first fault the second begins."""
    evolves_place: Place | None = None
    """Where the second fault is. By default it is where the first is."""
    evolves_km: float | None = Field(None, ge=0)
    """The second fault's distance."""
    local_opens_s: float = Field(1e9, ge=0)
    """How long after inception the contacts of the faulted line's near breaker part. With no fault, or with one on a
    bus, this is the protected line's breaker."""
    remote_opens_s: float = Field(1e9, ge=0)
    """The same for its far breaker."""
    poles: Literal["ABC", "A", "B", "C"] = "ABC"
    """The poles that open."""
    dead_s: float = Field(1e9, gt=0)
    """How long after parting each breaker closes again."""
    stuck: Literal["", "A", "B", "C", "ABC"] = ""
    """In a closed loop: the poles of the local breaker that fail to open."""
    closes: Literal["none", "local", "remote"] = "none"
    """Which of the line's breakers is open until `time_s`, and then closes. With `local`, the line is dead until then,
    and any fault is already on it."""
    capacitor: Literal["in", "bypassed", "inserted"] = "in"
    """Whether the series capacitor is bypassed, or inserted, at `time_s`."""
    fuses: Literal["", "A", "B", "C", "AB", "BC", "CA", "ABC"] = ""
    """The local VT's fuses that fail."""
    slip_hz: float = Field(0.0, ge=-10, le=10)
    """The local source slips poles at this rate."""
    swing_deg: float = Field(0.0, ge=-180, le=180)
    """For a stable swing: the angle by which the local source swings out before it returns."""
    swing_hz: float = Field(1.0, gt=0, le=5)
    """That swing's frequency."""
    swing_from_s: float = Field(0.0, ge=-1e6)
    """When the pole slip or the stable swing begins."""

    @property
    def faults(self) -> list[tuple[str, str, float, float]]:
        """Each one's type, place, distance and delay."""
        second_km = self.distance_km if self.evolves_km is None else self.evolves_km
        both = (
            (self.type, self.place, self.distance_km, 0.0),
            (self.evolves_to, self.evolves_place or self.place, second_km, self.evolves_after_s),
        )
        return [each for each in both if each[0] != "none"]

    @property
    def on_line_km(self) -> float | None:
        return next((km for _, place, km, _ in self.faults if place == "line"), None)

    @property
    def in_zone(self) -> bool:
        return self.on_line_km is not None


class _Network(Circuit):
    def __init__(self, plant: Plant, fault: Fault) -> None:
        super().__init__()
        self._plant, self._fault = plant, fault
        local, remote, third = self.nodes(), self.nodes(), self.nodes()
        for bus, source, sir in (
            (local, 0, plant.local_sir),
            (remote, 1, plant.remote_sir),
            (third, 1, plant.remote_sir),
        ):
            if bus is local and plant.inverter_mva:
                inverter.add_to(self, bus, source, plant.inverter_ohm, plant.omega, plant.inverter_earthed)
                continue
            ohm = balanced(1, plant.source_z0_ratio) * sir * plant.line_ohm
            self.add(Branch(_EARTH, bus, 0.08 * ohm, ohm / plant.omega, source=source))
            # The rest of the bus's loads and lines damp its ringing.
            self.add(Branch(bus, _EARTH, 60 * plant.line_ohm * max(sir, 0.5)))
        self.local_bus = local
        self._points: dict[tuple[str, float], Nodes] = {}
        self.terminals, self.breakers = self._line("line", local, remote, plant.length_km)
        self._line("next-line", remote, third, plant.next_km)
        if plant.circuits == 2:
            self._line("parallel", local, remote, plant.length_km)
        for kind, place, km, delay_s in fault.faults:
            at = {"local-bus": local, "remote-bus": remote}.get(place) or self._points.get((place, km))
            if at is None:
                raise InputError(
                    f"fault.distance_km: {km:g} is not on the {place}; a parallel one needs plant.circuits = 2"
                )
            self._arcs(at, kind, delay_s)

    def _line(self, name: str, start: Nodes, end: Nodes, length_km: float) -> tuple[list[int], list[int]]:
        """Returns the nodes at which its two ends are measured, and its breakers."""
        plant, own = self._plant, name == "line"
        terminals = [self.nodes(), self.nodes()]
        breakers = [
            self.add(Branch(bus, node, times=self._breaker(name, k)))
            for k, (bus, node) in enumerate(zip((start, end), terminals, strict=True))
        ]
        conductors = list(terminals)
        where = {"local": ("line", 0), "remote": ("line", 1), "next-line": ("next-line", 0)}[plant.capacitor_at]
        if plant.capacitor_ohm and (where[0] == name or (where[0], name) == ("line", "parallel")):
            conductors[where[1]] = self._capacitor(terminals[where[1]])
        places = [km for _, place, km, _ in self._fault.faults if place == name and km <= length_km]
        even = np.linspace(0, length_km, math.ceil(length_km / (_SECTION_KM if own else _OTHER_SECTION_KM)) + 1)
        cuts = np.unique([*even, *places])
        nodes = [conductors[0], *(self.nodes() for _ in cuts[2:]), conductors[1]]
        (r1, x1), (r0, x0) = plant.z1_ohm_km, plant.z0_ohm_km
        for k, km in enumerate(np.diff(cuts)):
            self.add(Branch(nodes[k], nodes[k + 1], balanced(r1, r0) * km, balanced(x1, x0) * km / plant.omega))
        for cut, node, km in zip(cuts, nodes, np.convolve(np.diff(cuts), [0.5, 0.5]), strict=True):
            per_farad = balanced(1e6 / plant.c1_uf_km, 1e6 / plant.c0_uf_km) / km
            self.add(Branch(node, _EARTH, per_farad * _DAMPING_S, per_farad=per_farad))
            self._points[name, cut] = node
        if own and plant.reactor_pu > 0:
            reactance = 2e6 / (plant.reactor_pu * plant.omega * plant.c1_uf_km * length_km)
            for node in terminals:
                self.add(Branch(node, _EARTH, reactance / 300, reactance / plant.omega))
        return [*terminals[0], *terminals[1]], breakers

    def _breaker(self, line: str, end: int) -> Floats:
        fault, times = self._fault, np.tile([-NEVER, NEVER, NEVER], (3, 1))
        if line == (fault.place if fault.type != "none" and "bus" not in fault.place else "line"):
            opens_s = fault.time_s + (fault.local_opens_s, fault.remote_opens_s)[end]
            for k in ("ABC".index(pole) for pole in fault.poles if opens_s < 1e8):
                times[k, 1:] = opens_s, opens_s + fault.dead_s + _POLE_SPREAD_S[k]
        if line == "line" and fault.closes == ("local", "remote")[end]:
            times[:, 0] = fault.time_s + _POLE_SPREAD_S
        elif line == "line" and fault.closes == "local":
            times[:, 0] = NEVER
        return times

    def _capacitor(self, terminal: Nodes) -> list[int]:
        plant, fault, inner = self._plant, self._fault, self.nodes()
        self.add(Branch(terminal, inner, per_farad=plant.capacitor_ohm * plant.omega))
        self.add(Branch(terminal, inner, plant.capacitor_ohm / 50, clamp_v=plant.varistor_pu * plant.peak_v))
        if fault.capacitor != "in":
            times = [fault.time_s, NEVER, NEVER] if fault.capacitor == "bypassed" else [-NEVER, fault.time_s, NEVER]
            self.add(Branch(terminal, inner, 0.5, 1e-3, times=np.tile(times, (3, 1))))
        return inner

    def _arcs(self, at: Nodes, kind: str, delay_s: float) -> None:
        fault, (star,) = self._fault, self.nodes(1)
        from_s = -NEVER if fault.closes == "local" and not delay_s else fault.time_s + delay_s
        times = np.array(
            [[from_s if phase in kind else NEVER, fault.time_s + fault.duration_s, NEVER] for phase in "ABC"]
        )
        self.add(Branch(at, [star] * 3, fault.resistance_ohm, times=times))
        self.add(Branch([star] * 3, _EARTH, 3 * fault.earth_ohm if kind.endswith("G") else 1e8))


def _emfs(plant: Plant, fault: Fault, times: Floats, omega: float) -> NDArray[np.complex128]:
    age = np.maximum(times - fault.time_s - fault.swing_from_s, 0)
    # A rotor's speed can't step.
    slipped = 2 * np.pi * fault.slip_hz * (age + 0.05 * np.expm1(-age / 0.05))
    swung = np.radians(fault.swing_deg) * np.sin(np.pi * fault.swing_hz * age) ** 2
    common = omega * (times - fault.time_s) + math.radians(fault.angle_deg - 90)
    angles = np.column_stack([common + slipped + swung, common - math.radians(plant.load_angle_deg)])
    return np.asarray(plant.source_pu * plant.peak_v * np.exp(1j * angles))


class Simulation:
    """The grid as it runs, with the line's two breakers at a relay's command."""

    channels: tuple[str, ...] = CHANNELS
    poles = "ABC"

    def __init__(self, plant: Plant, fault: Fault, recorder: Recorder) -> None:
        self._plant, self._fault = plant, fault
        self._factor = recorder.check_length(_SOLVED_HZ)
        self._step_s, self._omega = (
            1 / (recorder.rate_hz * self._factor),
            plant.omega + 2 * math.pi * plant.off_nominal_hz,
        )
        self._inverter: inverter.Inverter | None = None
        network = _Network(plant, fault)
        self._stepper = self._start(network)
        self._cvt = None
        if plant.vt != "ideal":
            self._cvt = Cvt(plant.vt.removesuffix("-cvt"), self._stepper.phasors[3:9], self._omega * self._step_s)
        self._fluxes = plant.ct_remanence_pu * np.array([1, -0.5, 0.2])
        self._sampler = Sampler(recorder, self._factor)
        self.ratings = plant.peak_v, plant.peak_v / 300, plant.frequency_hz
        self.breakers = [
            Breaker(self._stepper, branch, plant.breaker_s, plant.closing_s + _POLE_SPREAD_S, stuck.lower())
            for branch, stuck in zip(network.breakers, (fault.stuck, ""), strict=True)
        ]

    def _start(self, network: _Network) -> Stepper:
        plant, emfs = self._plant, _emfs(self._plant, self._fault, np.zeros(1), self._omega)[0]
        outputs = [*network.local_bus, *network.terminals], network.breakers
        if not plant.inverter_mva:
            return network.start(emfs, self._omega, self._step_s, *outputs)
        control = inverter.Control(plant.inverter_output_pu, plant.inverter_negative_sequence)
        # The inverter follows the voltage that its own current helps to set.
        voltage = emfs[1]
        for _ in range(inverter.START_PASSES):
            self._inverter = inverter.Inverter(control, voltage, plant.peak_v, self._omega, self._step_s)
            emfs[0] = self._inverter.emfs(np.zeros(1))[0]
            stepper = network.start(emfs, self._omega, self._step_s, *outputs)
            voltage = stepper.phasors[0]
        return stepper

    def advance(self, samples: int) -> tuple[Floats, Floats]:
        plant, first = self._plant, self._stepper.steps
        times = np.arange(first, first + samples * self._factor) * self._step_s
        emfs = _emfs(plant, self._fault, times, self._omega)
        solved = self._inverter.drive(self._stepper, emfs) if self._inverter else self._stepper.run(emfs)
        fine, closed = solved[:, 3:15], solved[:: self._factor, 15:]
        if self._cvt:
            fine[:, :6] = self._cvt(fine[:, :6])
        for phase in self._fault.fuses:
            fine[times >= self._fault.time_s, "ABC".index(phase)] = 0
        base_a, knees = plant.peak_v / plant.line_ohm, np.full(3, plant.ct_knee_pu)
        fine[:, 6:9] = base_a * step_cts(fine[:, 6:9] / base_a, knees, self._fluxes, self._omega * self._step_s)
        return self._sampler(fine), closed

    def figures(self) -> dict[str, float]:
        return {}


def simulate(plant: Plant, fault: Fault, recorder: Recorder) -> Record:
    simulation = Simulation(plant, fault, recorder)
    values, _ = simulation.advance(recorder.samples)
    return recorder.record(lambda a, b: values[a:b], CHANNELS, *simulation.ratings)

"""A network as it runs: its sources, instrument transformers and recorder, with breakers at a relay's command."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from streams.block import STATUS, Floats, Record, Samples, Spectra
from streams.errors import InputError, warn
from streams.plants.network import inverter, parts
from streams.plants.network.assembly import Assembly
from streams.plants.network.breaker import POLE_SPREAD_S, Breaker
from streams.plants.network.faults import Fault
from streams.plants.network.tables import Plant, bus_of
from streams.plants.recorder import Recorder, Sampler
from streams.plants.transducers import Cvt, step_cts

SOLVED_HZ = 16_000
"""The circuit is solved at this rate or more, which resolves what a line of 40 km can ring at."""
MAX_VALUES = 500_000_000
"""The most samples times channels in a record, which then takes 2 GB."""
SURGE_OHM = 300
"""The recorder's noise on a current refers to the rated voltage over this usual surge impedance."""
USUAL_DEVIATION_PU = 0.3
"""No network is run with a bus this far from its rated voltage."""

_ROTOR_S = 0.05
"""The time constant with which a pole slip gathers speed, since a rotor's speed can't step."""
_REMANENCE = np.array([1, -0.5, 0.2])
"""Each phase's share of a bay's remanent flux."""
_PIECE_VALUES = 200_000
"""The solver's outputs are made in pieces of about this size, which stay in the processor's cache."""


class Simulation:
    """It measures the voltages of the buses and bays in `voltages`, and the currents and contacts of the bays in
    `currents`. By default it measures them all."""

    def __init__(
        self,
        plant: Plant,
        fault: Fault,
        recorder: Recorder,
        voltages: Sequence[str] | None = None,
        currents: Sequence[str] | None = None,
    ) -> None:
        self._plant, self._fault, self._recorder = plant, fault, recorder
        self._voltages = list([*plant.buses, *plant.bay_names] if voltages is None else voltages)
        self.bays = list(plant.bay_names if currents is None else currents)
        self.analog = (*_channels(self._voltages, "V"), *_channels(self.bays, "I"))
        self.channels = (*self.analog, *_channels(self.bays, "CB_"))
        if recorder.samples * len(self.channels) > MAX_VALUES:
            longest_s = MAX_VALUES / len(self.channels) / recorder.rate_hz
            raise InputError(
                f"recorder.duration_s: this network is recorded for {longest_s:.3g} s at most, at this rate"
            )
        self._factor = recorder.check_length(SOLVED_HZ)
        self._step_s, self._omega = (
            1 / (recorder.rate_hz * self._factor),
            plant.omega + 2 * math.pi * plant.off_nominal_hz,
        )
        assembly = Assembly(plant, fault, self._omega, self._step_s)
        self._start(assembly)
        closing_s = plant.closing_s + POLE_SPREAD_S
        self.breakers = {
            bay: Breaker(self._stepper.times[rows[0] :][:3], plant.breaker_s, closing_s, fault.stuck_poles(bay))
            for bay, rows in assembly.breakers.items()
        }
        peaks_v = np.repeat([plant.peak_v(bus_of(name)) for name in (*self._voltages, *self.bays)], 3)
        shares = [recorder.voltage_noise_pu, recorder.current_noise_pu / SURGE_OHM]
        self._noise = recorder.noise(peaks_v * np.repeat(shares, [3 * len(self._voltages), 3 * len(self.bays)]))

    def _start(self, assembly: Assembly) -> None:
        """The outputs are the analog channels, the inverters' voltages, and the contacts."""
        plant, circuit = self._plant, assembly.circuit
        drive = self._drive(np.zeros(1))[0]
        terminals = [assembly.nodes[plant.bays_of(name)[0]] for name in plant.inverters]
        self._inverters = inverter.settle(circuit, plant, terminals, drive, self._omega)
        nodes = [node for name in self._voltages for node in assembly.nodes[name]]
        rows = [row for bay in self.bays for row in assembly.breakers[bay]]
        self._stepper = circuit.start(drive, [node for each in terminals for node in each] + nodes, rows, rows)
        volts, amps = circuit.steady_state(drive)
        self.start_pu = {bus: abs(volts[assembly.nodes[bus][0]]) / plant.peak_v(bus) for bus in plant.buses}
        phasors = np.concatenate([volts[nodes], amps[rows]])
        self._sampler = Sampler(self._recorder, self._factor)
        self._sampler.settle(phasors, self._omega * self._step_s)
        self._cvts = []
        for kind in ("passive", "active"):
            bays = [
                name for name in self._voltages if "/" in name and (plant.bay(name).vt or plant.vt) == f"{kind}-cvt"
            ]
            if columns := self._columns(bays, "V"):
                self._cvts.append((columns, Cvt(kind, phasors[columns], self._omega * self._step_s)))
        saturating = {bay: plant.bay(bay) for bay in self.bays if plant.bay(bay).ct_knee_a}
        self._ct_columns = self._columns(saturating, "I")
        self._knees = np.repeat([math.sqrt(2) * (each.ct_knee_a or 0) for each in saturating.values()], 3)
        self._fluxes = np.outer([each.ct_remanence_pu for each in saturating.values()], _REMANENCE).ravel()
        fused = plant.bays_of(next(iter(plant.lines)))[0] if plant.lines else ""
        failing = {f"{fused}/V{phase}" for phase in self._fault.fuses}
        self._fuse_columns = [column for column, name in enumerate(self.analog) if name in failing]

    def _columns(self, places: Iterable[str], quantity: str) -> list[int]:
        wanted = set(_channels(places, quantity))
        return [column for column, name in enumerate(self.analog) if name in wanted]

    def _drive(self, times: Floats) -> Spectra:
        """A column for the steady sources, one for the source that may swing, and an empty one for each inverter."""
        fault = self._fault
        drive = np.zeros((len(times), inverter.FIRST_COLUMN + len(self._plant.inverters)), complex)
        age = np.maximum(times - fault.time_s - fault.swing_from_s, 0)
        slipped = 2 * np.pi * fault.slip_hz * (age + _ROTOR_S * np.expm1(-age / _ROTOR_S))
        swung = np.radians(fault.swing_deg) * np.sin(np.pi * fault.swing_hz * age) ** 2
        angle = self._omega * (times - fault.time_s) + math.radians(fault.angle_deg - 90)
        drive[:, parts.STEADY], drive[:, parts.SWINGING] = np.exp(1j * angle), np.exp(1j * (angle + slipped + swung))
        return drive

    def advance(self, samples: int) -> tuple[Floats, Floats]:
        """The next samples without the recorder's noise, and for each whether each pole of each bay conducts."""
        first, skipped = self._stepper.steps, 3 * len(self._inverters)
        times = np.arange(first, first + samples * self._factor) * self._step_s
        solved = inverter.run(self._inverters, self._stepper, self._drive(times))
        fine = solved[:, skipped : skipped + len(self.analog)]
        for columns, cvt in self._cvts:
            fine[:, columns] = cvt(fine[:, columns])
        for column in self._fuse_columns:
            fine[times >= self._fault.time_s, column] = 0
        if self._ct_columns:
            primary = np.ascontiguousarray(fine[:, self._ct_columns])
            fine[:, self._ct_columns] = step_cts(primary, self._knees, self._fluxes, self._omega * self._step_s)
        return self._sampler(fine), solved[:: self._factor, skipped + len(self.analog) :]

    def fill(self, rows: Samples) -> None:
        """Write the next samples of all channels into these rows, as the recorder gives them."""
        piece = max(_PIECE_VALUES // (len(self.channels) * self._factor), 1)
        for at in range(0, len(rows), piece):
            first, part = self._stepper.steps // self._factor, rows[at : at + piece]
            part[:, : len(self.analog)], part[:, len(self.analog) :] = self.advance(len(part))
            part[:, : len(self.analog)] += self._noise(first, first + len(part))

    def record(self, rows: Samples) -> Record:
        units = ["V"] * 3 * len(self._voltages) + ["A"] * 3 * len(self.bays) + [STATUS] * 3 * len(self.bays)
        rate_hz, trigger_s = self._recorder.rate_hz, 0.0 if self._fault.type == "none" else self._fault.time_s
        return Record(
            self.channels,
            tuple(units),
            rate_hz,
            0,
            len(rows),
            lambda start, stop: rows[start:stop],
            frequency_hz=self._plant.frequency_hz,
            trigger_s=trigger_s,
        )


def doubt_voltages(plant: Plant, recorder: Recorder) -> None:
    """Warn if the steady state is far from the rated voltages, as after a mistake in units."""
    volts_pu = Simulation(plant, Fault.model_validate({}), recorder, (), ()).start_pu
    worst = max(volts_pu, key=lambda bus: abs(volts_pu[bus] - 1))
    if abs(volts_pu[worst] - 1) > USUAL_DEVIATION_PU:
        warn(f"the bus {worst} starts at {volts_pu[worst]:.2f} pu; check the loads, the impedances and their units")


def _channels(places: Iterable[str], quantity: str) -> list[str]:
    return [f"{place}/{quantity}{phase}" for place in places for phase in "ABC"]


def simulate(plant: Plant, fault: Fault, recorder: Recorder) -> Record:
    simulation = Simulation(plant, fault, recorder)
    rows = np.empty((recorder.samples, len(simulation.channels)), np.float32)
    simulation.fill(rows)
    return simulation.record(rows)

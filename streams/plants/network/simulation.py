"""A network as it runs: its recorder, and its breakers at a relay's command."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streams.block import STATUS, Floats, Record, Samples
from streams.errors import InputError
from streams.plants.network.breaker import Breaker
from streams.plants.network.faults import NetworkFault
from streams.plants.network.stepping import Stepper
from streams.plants.network.tables import Network, bus_of
from streams.plants.recorder import Recorder, Sampler

MAX_VALUES = 500_000_000
"""The most samples times channels in a record, which then takes 2 GB."""
SURGE_OHM = 300
"""The recorder's noise on a current refers to the rated voltage over this usual surge impedance."""

_PIECE_VALUES = 200_000
"""The solver's outputs are made in pieces of about this size, which stay in the processor's cache."""


class Simulation:
    """It measures the voltages of the buses and bays in `voltages`, and the currents and contacts of the bays in
    `currents`. By default it measures them all. The AC and the DC simulation each `_start` and `advance` it."""

    breakers: dict[str, Breaker]
    _stepper: Stepper

    def __init__(
        self,
        plant: Network,
        fault: NetworkFault,
        recorder: Recorder,
        voltages: Sequence[str] | None = None,
        currents: Sequence[str] | None = None,
    ) -> None:
        self._plant, self._fault, self._recorder = plant, fault, recorder
        self._voltages = list([*plant.buses, *plant.bay_names] if voltages is None else voltages)
        self.bays = list(plant.bay_names if currents is None else currents)
        self.analog = (*self._channels(self._voltages, "V"), *self._channels(self.bays, "I"))
        self.channels = (*self.analog, *self._channels(self.bays, "CB_"))
        if recorder.samples * len(self.channels) > MAX_VALUES:
            longest_s = MAX_VALUES / len(self.channels) / recorder.rate_hz
            raise InputError(
                f"recorder.duration_s: this network is recorded for {longest_s:.3g} s at most, at this rate"
            )
        self._factor = recorder.check_length(self._least_solved_hz())
        self._step_s = 1 / (recorder.rate_hz * self._factor)
        self._sampler = Sampler(recorder, self._factor)
        volts = [recorder.voltage_noise_pu * plant.peak_v(bus_of(name)) for name in self._voltages]
        amps = [recorder.current_noise_pu / SURGE_OHM * plant.peak_v(bus_of(bay)) for bay in self.bays]
        self._noise = recorder.noise(np.repeat(volts + amps, len(plant.POLES)))
        self._start()

    def _least_solved_hz(self) -> float:
        raise NotImplementedError

    def _start(self) -> None:
        """Build the circuit, and put it in its steady state."""
        raise NotImplementedError

    def advance(self, samples: int) -> tuple[Floats, Floats]:
        """The next samples without the recorder's noise, and for each whether each pole of each bay conducts."""
        raise NotImplementedError

    def figures(self, bays: Iterable[str] | None = None) -> dict[str, Any]:
        """What the breakers of these bays, or of all, and the converters have had to bear."""
        return {}

    def blocked_s(self) -> dict[str, float]:
        """For each converter that has blocked, when its first pole did."""
        return {}

    def _channels(self, places: Iterable[str], quantity: str) -> list[str]:
        return [f"{place}/{quantity}{pole}" for place in places for pole in self._plant.POLES]

    def _times(self, samples: int) -> Floats:
        """Of the steps that make the next samples."""
        return (self._stepper.steps + np.arange(samples * self._factor)) * self._step_s

    def fill(self, rows: Samples) -> None:
        """Write the next samples of all channels into these rows, as the recorder gives them."""
        piece = max(_PIECE_VALUES // (len(self.channels) * self._factor), 1)
        for at in range(0, len(rows), piece):
            first, part = self._stepper.steps // self._factor, rows[at : at + piece]
            part[:, : len(self.analog)], part[:, len(self.analog) :] = self.advance(len(part))
            part[:, : len(self.analog)] += self._noise(first, first + len(part))

    def record(self, rows: Samples) -> Record:
        kinds = ["V"] * len(self._voltages) + ["A"] * len(self.bays) + [STATUS] * len(self.bays)
        rate_hz, trigger_s = self._recorder.rate_hz, 0.0 if self._fault.type == "none" else self._fault.time_s
        return Record(
            self.channels,
            tuple(unit for unit in kinds for _ in self._plant.POLES),
            rate_hz,
            0,
            len(rows),
            lambda start, stop: rows[start:stop],
            frequency_hz=self._plant.frequency_hz,
            trigger_s=trigger_s,
        )

"""A scenario's plant in a closed loop: it gives blocks of samples, and its breakers obey a relay's signals."""

import importlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from streams.block import STATUS, Block, Floats, Record
from streams.errors import InputError
from streams.events import Event
from streams.plants.network.breaker import Breaker
from streams.plants.scenario import Scenario

WITH_BREAKERS = {"grid": "streams.plants.grid", "link": "streams.plants.link_preset"}
"""For each type of plant that has breakers, the module with its `Simulation`."""
FAR = "_R"
"""The ending of the far end's channels."""
LONGEST_BLOCK_S = 0.01
"""Blocks are no longer than this, so that a monitor shows a sequence as it happens."""

TRIPS = {"trip_a": 0, "trip_b": 1, "trip_c": 2}

_NO_INFEED_SHARE = 0.05
"""Of the fault's peak current: an end that feeds less only discharges its capacitance."""


class Simulation(Protocol):
    channels: tuple[str, ...]
    poles: str
    breakers: list[Breaker]
    """The local one, and then the far one."""
    ratings: tuple[float, float, float]
    """The voltage and the current to which the recorder's noise refers, and the power frequency."""

    def advance(self, samples: int) -> tuple[Floats, Floats]:
        """The next samples without the recorder's noise, and for each whether each pole of each breaker conducts."""

    def figures(self) -> dict[str, Any]: ...


class Loop:
    """Its blocks hold the plant's channels, and then a 52a contact for each pole, such as `CB_A` and `CB_A_R`."""

    def __init__(self, scenario: Scenario) -> None:
        if scenario.plant.type == "network":
            raise InputError(f"{scenario.origin}: a network names its own relays, in [relays.NAME] tables")
        if scenario.plant.type not in WITH_BREAKERS:
            raise InputError(
                f"{scenario.origin}: a {scenario.plant.type} plant has no breakers; "
                "those that have are grid, network, and link with MMCs, as in mmc-link"
            )
        self._scenario, recorder = scenario, scenario.recorder
        module = importlib.import_module(WITH_BREAKERS[scenario.plant.type])
        try:
            self._plant: Simulation = module.Simulation(scenario.plant, scenario.fault, recorder)
        except InputError as error:
            raise error.within(scenario.origin) from error
        self._contacts = tuple(f"CB_{pole}{end}" for end in ("", FAR) for pole in self._plant.poles)
        self.channels = (*self._plant.channels, *self._contacts)
        self._values = np.zeros((recorder.samples, len(self.channels)), np.float32)
        # A command has no effect within the block in which it is given, so the blocks' length changes nothing.
        operating_s = min(breaker.operating_s for breaker in self._plant.breakers)
        self.block_samples = int(min(operating_s, LONGEST_BLOCK_S) * recorder.rate_hz)
        if self.block_samples < 1:
            raise InputError(f"{scenario.origin}: recorder.rate_hz is too low for a breaker of {operating_s:g} s")

    def blocks(self, start_ns: int = 0) -> Iterator[Block]:
        """Give the commands that a block causes before asking for the next."""
        recorder, plant = self._scenario.recorder, self._plant
        noise = recorder.record(lambda a, b: np.zeros((b - a, len(plant.channels))), plant.channels, *plant.ratings)
        for start in range(0, recorder.samples, self.block_samples):
            stop = min(start + self.block_samples, recorder.samples)
            values, contacts = plant.advance(stop - start)
            self._values[start:stop] = np.hstack([values + noise.rows(start, stop), contacts])
            rows = self._values[start:stop]
            yield Block(start_ns, recorder.rate_hz, start, self.channels, rows, last=stop == recorder.samples)

    def obey(self, events: Iterable[Event], breaker: str, end: int, delay_s: float = 0.0) -> None:
        """Have the local breaker (0) or the far one (1) follow the signals of a relay's breaker of this name."""
        for event in events:
            name, _, command = (event.signal or "").rpartition(".")
            if name == breaker and event.state and command == "close":
                self._plant.breakers[end].close(event.time_s + delay_s)
            elif name == breaker and event.state and command in TRIPS:
                self._plant.breakers[end].trip(TRIPS[command], event.time_s + delay_s)

    def record(self) -> Record:
        fault, plant = self._scenario.fault, self._plant
        units = [name[0].replace("I", "A") for name in plant.channels] + [STATUS] * len(self._contacts)
        record = Record.from_array(self._values, self.channels, self._scenario.recorder.rate_hz, units)
        return replace(record, frequency_hz=plant.ratings[2], trigger_s=0.0 if fault.type == "none" else fault.time_s)

    def figures(self) -> dict[str, Any]:
        """The clearing time, the poles that are open at the end, and whatever else the plant measures."""
        at_end = dict(zip(self.channels, self._values[-1], strict=True))
        open_poles = " ".join(name.removeprefix("CB_") for name in self._contacts if not at_end[name])
        return {"clearing_ms": self._clearing_ms(), "open_poles": open_poles} | self._plant.figures()

    def _feeds_nothing(self, far_contact: str, first: int) -> bool:
        """Whether a far pole stayed closed, and carried next to no current once the local one had opened, as at the
        end of a radial feeder."""
        values, pole = dict(zip(self.channels, self._values[first:].T, strict=True)), far_contact[len("CB_")]
        is_open = values[f"CB_{pole}"] == 0
        if not (values[far_contact].all() and is_open.any()):
            return False
        fed_a, fault_a = np.abs(values[f"I{pole}{FAR}"][is_open]).max(), np.abs(values[f"I{pole}"]).max()
        return bool(fed_a < _NO_INFEED_SHARE * fault_a)

    def _clearing_ms(self) -> float | None:
        """From the fault until the last of its phases has first stopped conducting, at each end that feeds it."""
        fault, rate_hz = self._scenario.fault, self._scenario.recorder.rate_hz
        if fault.type == "none":
            # The only fault is then the one that it evolves to, if there is one.
            fault = fault.model_copy(update=_second_fault(fault))
        first = round(fault.time_s * rate_hz)
        contacts = [name for name in self._contacts if name[len("CB_")] in fault.type]
        contacts = [name for name in contacts if not (name.endswith(FAR) and self._feeds_nothing(name, first))]
        is_open = self._values[first:, [self.channels.index(name) for name in contacts]] == 0
        if not (contacts and fault.in_zone and is_open.any(axis=0).all()):
            return None
        return round(float((first + is_open.argmax(axis=0).max()) / rate_hz - fault.time_s) * 1e3, 3)


def from_far_end(block: Block) -> Block:
    """The same samples with the two ends' names exchanged, as the far end's relay sees them."""
    names = tuple(name.removesuffix(FAR) if name.endswith(FAR) else name + FAR for name in block.channels)
    return replace(block, channels=names)


def _second_fault(fault: Any) -> dict[str, Any]:
    if getattr(fault, "evolves_to", "none") == "none":
        return {}
    place = fault.evolves_place or fault.place
    return {"type": fault.evolves_to, "place": place, "time_s": fault.time_s + fault.evolves_after_s}

"""A table of awkward conditions, and the one rule that every element must keep under each of them.

The rule: there is no false trip and no wrong distance, and a fault either trips or comes after an alarm which says
that protection is reduced. Where a real relay would trip too, the element names the condition in its `TRIPS_ON`.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from relay.dsp.interpolation import lagrange
from relay.elements.base import unit_of
from relay.engine.engine import Engine
from relay.engine.settings import Settings
from relay.measurement.inputs import resolve
from streams.block import Floats, Record
from streams.errors import InputError
from streams.events import Event

REDUCED_PROTECTION = ("bad-sample", "blind", "clipped", "dead-channel", "frequency", "frozen", "fuse-failure", "zeros")
"""The alarms that can excuse a missed fault."""
FAULTY_CHANNEL = ("clipped", "dead-channel", "frozen")
"""An element may trip on one of these conditions only if an alarm of one of these names gives the cause."""
HEALTHY_SHARE = 0.9
"""Of the time until the element picks up for the fault: the part of the record that is taken as healthy."""
DISTANCE_TOLERANCE = 0.01
"""Of the line's length: how far a distance may move, beyond its own and the undisturbed one's uncertainty."""
MINIMUM_HEALTHY_CYCLES = 25
"""The healthy stretch must hold the element's start, the condition, and the time to recover from it."""
MINIMUM_HEALTHY_S = 0.06
"""With less before the fault, a frozen channel could not be noticed in time."""


@dataclass
class Trial:
    """A record to spoil. A condition begins at `start`, and one that passes is over by `stop`, before the fault."""

    data: Floats
    rate_hz: float
    cycle: float
    """Samples to a cycle, or 0 if the element knows no power frequency."""
    columns: list[int]
    """The columns that hold the element's voltages and currents."""
    start: int
    stop: int
    rng: np.random.Generator

    def column(self) -> int:
        return int(self.rng.choice(self.columns))

    def healthy_peak(self, column: int) -> float:
        return float(np.abs(self.data[: self.start, column]).max())

    def ramp(self) -> Floats:
        """From 0 at the start to 1 at the stop, at each sample."""
        return np.interp(np.arange(len(self.data)), [self.start, self.stop], [0, 1])

    def play_at(self, speeds: Floats) -> None:
        """Go through the record at these speeds, which changes every frequency in it."""
        places = np.cumsum(speeds) - speeds[0]
        self.data = lagrange(self.data, places[places < len(self.data) - 1], 6)


def _off_nominal(trial: Trial) -> float:
    return float(trial.rng.choice([trial.rng.uniform(0.8, 0.97), trial.rng.uniform(1.03, 1.15)]))


def _frequency_step(trial: Trial) -> None:
    places = np.arange(2 * len(trial.data))
    trial.play_at(np.where(places < trial.start, 1, _off_nominal(trial)))


def _frequency_ramp(trial: Trial) -> None:
    """At 5 Hz/s of 50, from the start on and through the fault, as far as the rated range goes."""
    cycles = np.maximum(np.arange(2 * len(trial.data)) - trial.start, 0) / trial.cycle
    trial.play_at(np.clip(1 + trial.rng.choice([-0.002, 0.002]) * cycles, 0.8, 1.15))


def _phase_jump(trial: Trial) -> None:
    speeds = np.ones(len(trial.data))
    speeds[trial.start] += trial.cycle * trial.rng.uniform(5, 60) / 360
    trial.play_at(speeds)


def _harmonics(trial: Trial) -> None:
    """4 % of the fifth and 3 % of the seventh, on every AC channel, as far as the rate can hold them."""
    turning = np.exp(2j * np.pi * np.arange(len(trial.data)) / trial.cycle)
    whole_cycles = round(trial.start // trial.cycle * trial.cycle)
    for column in trial.columns:
        phasor = 2 * np.mean(trial.data[:whole_cycles, column] / turning[:whole_cycles])
        for order, share in ((5, 0.04), (7, 0.03)):
            if trial.cycle > 2.5 * order:
                trial.data[:, column] += share * abs(phasor) * np.cos(order * np.angle(phasor * turning))


def _spikes(trial: Trial) -> None:
    """Add spikes of one to three samples, and of up to three times the channel's peak."""
    column, length = trial.column(), trial.rng.integers(1, 4)
    trial.data[trial.start : trial.start + length, column] += trial.rng.uniform(-3, 3) * trial.healthy_peak(column)


def _passing(trial: Trial) -> slice:
    """A stretch of any length from one sample up to the stop, with short ones as likely as long ones."""
    return slice(trial.start, trial.start + round((trial.stop - trial.start) ** trial.rng.uniform(0, 1)))


def _zeros(trial: Trial) -> None:
    trial.data[_passing(trial)] = 0


def _gaps(trial: Trial) -> None:
    trial.data[_passing(trial)] = np.nan


def _frozen(trial: Trial) -> None:
    column = trial.column()
    trial.data[trial.start :, column] = trial.data[trial.start, column]


def _clipped(trial: Trial) -> None:
    """One channel's range ends between its healthy peak and its largest value."""
    column = trial.column()
    healthy, largest = trial.healthy_peak(column), np.abs(trial.data[:, column]).max()
    limit = healthy + trial.rng.uniform(0.6, 0.95) * (largest - healthy)
    trial.data[:, column] = trial.data[:, column].clip(-limit, limit)


def _sensor_offset(trial: Trial) -> None:
    for column in trial.columns:
        trial.data[:, column] += trial.rng.uniform(-0.02, 0.02) * trial.healthy_peak(column)


def _start_up(trial: Trial) -> None:
    rising = np.minimum(np.arange(len(trial.data)) / trial.rng.uniform(trial.start, trial.stop), 1)
    trial.data[:, trial.columns] *= rising[:, None]


def _shutdown(trial: Trial) -> None:
    trial.data[:, trial.columns] *= 1 - trial.ramp()[:, None]


@dataclass(frozen=True)
class Condition:
    spoil: Callable[[Trial], None]
    needs_frequency: bool = False
    analogue: bool = False
    """Whether it is left out for an element that reads only status channels, which are rightly constant."""
    keeps_fault: bool = True
    """Whether the fault is still there to be tripped."""
    passes: bool = False
    """Whether it is over before the fault, so that its alarm is no excuse for missing that."""
    keeps_distance: bool = True
    """A record that is played faster no longer shows the same line, so its distance is not compared."""


CONDITIONS = {
    "frequency-step": Condition(_frequency_step, needs_frequency=True, keeps_distance=False),
    "frequency-ramp": Condition(_frequency_ramp, needs_frequency=True, keeps_distance=False),
    "phase-jump": Condition(_phase_jump, needs_frequency=True),
    "harmonics": Condition(_harmonics, needs_frequency=True),
    "spikes": Condition(_spikes, passes=True),
    "zeros": Condition(_zeros, passes=True),
    "gaps": Condition(_gaps, passes=True),
    "frozen": Condition(_frozen, analogue=True),
    "clipped": Condition(_clipped),
    "sensor-offset": Condition(_sensor_offset),
    "start-up": Condition(_start_up, passes=True),
    "shutdown": Condition(_shutdown, keeps_fault=False),
}


class Table:
    """One element, with a healthy record and one that has a fault after a healthy stretch."""

    def __init__(self, settings: Settings, healthy: Record, faulted: Record) -> None:
        self._settings, self._healthy, self._faulted = settings, healthy.even(), faulted.even()
        (self._element,) = settings.elements.values()
        frequency_hz = settings.general.frequency_hz
        self._cycle = self._faulted.rate_hz / frequency_hz if frequency_hz and self._element.decimated else 0.0
        events = self._replay(self._faulted)
        self._location = next(iter(_distances(events)), None)
        pickup = next((event.sample for event in events if event.kind in ("pickup", "trip")), 0)
        self._fault_at = round(HEALTHY_SHARE * pickup)
        needed = max(MINIMUM_HEALTHY_CYCLES * self._cycle, MINIMUM_HEALTHY_S * self._faulted.rate_hz)
        if min(pickup, self._healthy.samples) < needed:
            raise InputError(f"the conditions need {needed / self._faulted.rate_hz:.2g} s with no fault in each record")

    def violations(self, seeds: range) -> Iterator[str]:
        for name, condition in CONDITIONS.items():
            if (condition.needs_frequency and not self._cycle) or (
                condition.analogue and not any(self._element.channels())
            ):
                continue
            for seed in seeds:
                for problem in filter(None, (self._without_fault(name, seed), self._with_fault(name, seed))):
                    yield f"under {name} (seed {seed}), {problem}"

    def _without_fault(self, name: str, seed: int) -> str | None:
        events = self._replay(self._spoiled(self._healthy, name, seed))
        if _distances(events):
            return "it gives a distance with no fault"
        if not (trips := [event for event in events if event.kind == "trip"]):
            return None
        if name not in self._element.TRIPS_ON:
            return f"it trips at sample {trips[0].sample} with no fault"
        if name in FAULTY_CHANNEL and not any(event.alarm in FAULTY_CHANNEL for event in events):
            return "it trips with no fault, and no alarm names the cause"
        return None

    def _with_fault(self, name: str, seed: int) -> str | None:
        # A change of frequency can undo the very fault of an element that watches the frequency.
        undoes_fault = CONDITIONS[name].needs_frequency and name in self._element.TRIPS_ON
        if undoes_fault or not CONDITIONS[name].keeps_fault:
            return None
        events = self._replay(self._spoiled(self._faulted, name, seed))
        # A trip on the condition itself is latched, so the fault gives no second one.
        passes = CONDITIONS[name].passes and name not in self._element.TRIPS_ON
        counted = [event for event in events if not passes or event.sample >= self._fault_at]
        if not any(event.kind == "trip" or event.alarm in REDUCED_PROTECTION for event in counted):
            return "it misses the fault, and no alarm says that protection is reduced"
        for found in _distances(events) if self._location and CONDITIONS[name].keeps_distance else ():
            assert self._location
            length_km = sum((self._element.layout() or {}).get("sections_km", ()))
            allowed_km = found.uncertainty_km + self._location.uncertainty_km + DISTANCE_TOLERANCE * length_km
            if abs(found.distance_km - self._location.distance_km) > allowed_km:
                return f"it gives {found.distance_km:g} km for a fault at {self._location.distance_km:g} km"
        return None

    def _spoiled(self, record: Record, name: str, seed: int) -> Record:
        rng = np.random.default_rng([seed, *name.encode()])
        named = [channel for key, channel in self._element.channels() if unit_of(key) in ("V", "A")]
        named = named or [channel for _, channel in self._element.channels()] or list(self._settings.scheme.channels)
        trial = Trial(
            data=record.data.astype(float),
            rate_hz=record.rate_hz,
            cycle=self._cycle,
            columns=[record.channels.index(resolve(channel, record.channels)[0]) for channel in named],
            start=round(rng.uniform(0.3, 0.45) * self._fault_at),
            stop=round(0.7 * self._fault_at),
            rng=rng,
        )
        CONDITIONS[name].spoil(trial)
        return Record.from_array(trial.data, record.channels, record.rate_hz, record.units)

    def _replay(self, record: Record) -> list[Event]:
        with warnings.catch_warnings(action="ignore"):
            return list(Engine(self._settings).replay(record))


def _distances(events: list[Event]) -> list[Event]:
    return [event for event in events if event.kind == "location" and event.distance_km is not None]

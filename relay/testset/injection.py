"""The samples of one shot: a test's states, record or scenario, on the relay's channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from relay.engine.settings import Settings
from relay.measurement.inputs import resolve
from relay.testset.plan import HARMONICS, Plan, State, Test, Values, as_pair
from streams import config
from streams.block import Record, Samples, Spectra
from streams.errors import InputError
from streams.formats.files import read
from streams.plants.scenario import Scenario

_DEFAULT_FREQUENCY_HZ = 50.0
"""For settings that state none, such as those of a travelling-wave element."""


@dataclass(frozen=True)
class Shot:
    record: Record
    from_s: float
    """When the test begins to watch."""
    ramp_s: tuple[float, float] = 0.0, 0.0
    """When the first state that varies begins and ends."""


@dataclass(frozen=True)
class _Stretch:
    """A state as it is sampled. `first` and `last` hold a peak phasor for each channel and each of the `orders`."""

    start: int
    stop: int
    orders: list[int]
    first: Spectra
    last: Spectra
    angle_rad: float
    frequency_hz: float
    rate_hz_s: float

    def angles(self, seconds: Any) -> Any:
        return self.angle_rad + 2 * np.pi * seconds * (self.frequency_hz + self.rate_hz_s * seconds / 2)

    def rows(self, start: int, stop: int, rate_hz: float) -> Any:
        elapsed = np.arange(start, stop) - self.start
        turning = np.exp(1j * np.outer(self.angles(elapsed / rate_hz), self.orders))
        ramped = (elapsed / (self.stop - self.start))[:, None] * (turning @ (self.last - self.first)).real
        return (turning @ self.first).real + ramped


class Injector:
    """`lead_s` lengthens the healthy time before each shot. `folder` is where the plan's records lie."""

    def __init__(self, plan: Plan, settings: Settings, folder: Path = Path(), lead_s: float = 0.0) -> None:
        self._plan, self._folder, self._lead_s = plan, folder, lead_s
        self._settings, self._units = settings, settings.units
        self._frequency_hz = plan.frequency_hz or settings.general.frequency_hz or _DEFAULT_FREQUENCY_HZ

    def shot(self, test: Test, share: float | None = None) -> Shot:
        """A search gives the `share` of its span. Without one, a state that varies is a ramp."""
        if test.record:
            record = read(self._folder / test.record).even()
            return Shot(self._mapped(record, test), record.trigger_s)
        if test.scenario:
            scenario = self._scenario(test, share)
            return Shot(self._mapped(scenario.simulate(), test), scenario.fault.time_s)
        rate_hz = self._plan.rate_hz
        stretches = self._stretches(test.states, share, rate_hz)
        watched = stretches[(test.from_state or min(2, len(stretches))) - 1]
        ramp = next((each for each, state in zip(stretches, test.states, strict=True) if state.varies), watched)
        ramp_s = ramp.start / rate_hz, ramp.stop / rate_hz
        return Shot(self._record(stretches, rate_hz), watched.start / rate_hz, ramp_s)

    def _scenario(self, test: Test, share: float | None) -> Scenario:
        table = test.scenario or {}
        if test.vary and test.span and share is not None:
            table = config.override(table, {test.vary: _between(test.span, share)})
        scenario = Scenario.from_table(table)
        later = {
            "fault.time_s": scenario.fault.time_s + self._lead_s,
            "recorder.duration_s": scenario.recorder.duration_s + self._lead_s,
        }
        return Scenario.from_table(config.override(table, later))

    def _mapped(self, source: Record, test: Test) -> Record:
        """The source's samples on the relay's channels, with healthy values on those that it does not feed."""
        folded = {name.casefold() for name in source.channels}
        fed = test.channels or {name: name for name in self._units if name.casefold() in folded}
        element = self._settings.elements.get(test.element)
        needed = [name.removeprefix("-") for _, name in element.channels()] if element else list(self._units)[:1]
        if not test.channels and (missing := [name for name in needed if name not in fed]):
            raise InputError(f"the source has no channel {missing[0]!r}; say what feeds the relay in `channels`")
        columns = {list(self._units).index(name): resolve(given, source.channels) for name, given in fed.items()}
        (healthy,) = self._stretches([State(duration_s=1)], None, source.rate_hz)
        background = self._record([replace(healthy, stop=source.samples)], source.rate_hz)

        def rows(start: int, stop: int) -> Samples:
            result, given = background.rows(start, stop), source.rows(start, stop)
            for column, (name, sign) in columns.items():
                result[:, column] = sign * given[:, source.channels.index(name)]
            return result

        return replace(background, rows=rows)

    def _stretches(self, states: Sequence[State], share: float | None, rate_hz: float) -> list[_Stretch]:
        stretches: list[_Stretch] = []
        start, angle_rad, elapsed_s = 0, 0.0, self._lead_s
        for state in states:
            elapsed_s += state.duration_s
            stop = max(round(elapsed_s * rate_hz), start + 1)
            first = self._phasors(self._plan.healthy | state.values)
            last = self._phasors(self._plan.healthy | state.values | state.to)
            first_hz, last_hz = as_pair(state.frequency_hz or self._frequency_hz)
            if share is not None:
                first = last = first + share * (last - first)
                first_hz = last_hz = _between([first_hz, last_hz], share)
            rate_hz_s = _between(as_pair(state.rate_hz_s), share or 0.0) + (last_hz - first_hz) / state.duration_s
            orders = np.flatnonzero(first.any(axis=1) | last.any(axis=1)).tolist()
            stretches.append(_Stretch(start, stop, orders, first[orders], last[orders], angle_rad, first_hz, rate_hz_s))
            start, angle_rad = stop, stretches[-1].angles((stop - start) / rate_hz)
        return stretches

    def _phasors(self, values: Values) -> Spectra:
        """A row for each harmonic, from the constant up, and a column for each channel."""
        table = np.zeros((len(HARMONICS), len(self._units)), complex)
        for column, channel in enumerate(self._units):
            value = values.get(channel, 0.0)
            components = value if isinstance(value, dict) else {"h1" if isinstance(value, list) else "dc": value}
            for key, each in components.items():
                peak = each if key == "dc" else np.sqrt(2) * each[0] * np.exp(1j * np.radians(each[1]))
                table[HARMONICS.index(key), column] = peak
        return table

    def _record(self, stretches: list[_Stretch], rate_hz: float) -> Record:
        def rows(start: int, stop: int) -> Samples:
            parts = [
                each.rows(max(start, each.start), min(stop, each.stop), rate_hz)
                for each in stretches
                if each.start < stop and start < each.stop
            ]
            return np.concatenate(parts).astype(np.float32)

        channels, units = tuple(self._units), tuple(self._units.values())
        return Record(channels, units, rate_hz, 0, stretches[-1].stop, rows, frequency_hz=self._frequency_hz)


def _between(ends: Sequence[float], share: float) -> float:
    return ends[0] + share * (ends[1] - ends[0])

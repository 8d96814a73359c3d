"""The elements' quantities over time, from one replay."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay.elements.base import Wiring
from relay.engine.engine import Engine
from relay.engine.intake.storing import CHUNK
from relay.engine.settings import Settings
from relay.engine.signal_log import states_at
from streams import notebook
from streams.block import Floats, Record
from streams.errors import InputError
from streams.events import Events
from streams.jit import States

_CLOSE_SAMPLES = 30_000
"""Every sample is kept for this long after a full-rate element picks up: a long link's round trip."""
_CLOSE_PICKUPS = 2
"""Every sample is kept around at most this many pickups."""


@dataclass(frozen=True)
class Trace:
    """`values[element][quantity]` is an array of what the element measured at each of `samples`, and
    `signals[name]` one of a signal's states."""

    record: Record
    events: Events
    samples: NDArray[np.int64]
    values: dict[str, dict[str, Floats]]
    wirings: dict[str, Wiring]
    changes: dict[str, NDArray[np.int64]] = field(default_factory=dict)
    """For each signal, all the samples at which it changed. It starts false."""

    @property
    def signals(self) -> dict[str, NDArray[np.bool_]]:
        return {name: states_at(self.samples, changes) for name, changes in self.changes.items()}

    @property
    def times_s(self) -> Floats:
        return self.samples / self.record.rate_hz

    def __repr__(self) -> str:
        return f"<Trace of {', '.join(self.values)}: {len(self.samples):,} samples and {len(self.events):,} events>"

    def to_pandas(self) -> Any:
        """A column for each quantity, named ELEMENT.QUANTITY, and for each signal, against the time in seconds."""
        values = {f"{name}.{key}": each for name, own in self.values.items() for key, each in own.items()}
        return notebook.frame(self.times_s, values | self.signals)

    def plot(self) -> Any:
        """A Matplotlib figure with a plot of each element's quantities, and one of the signals that change."""
        measuring = {name: own for name, own in self.values.items() if own}
        with notebook.figure(len(measuring) + 1) as (figure, plots):
            for plot, (name, own) in zip(plots, measuring.items(), strict=False):
                notebook.draw_curves(plot, self.times_s, own)
                plot.set_ylabel(name)
            changing = {name: states for name, states in self.signals.items() if states.any()}
            notebook.draw_states(plots[-1], self.times_s, changing)
            plots[-1].set_xlabel("s")
        return figure

    @classmethod
    def of(
        cls, settings: Settings, record: Record, remote: Record | None = None, every: int = 1, closely: bool = False
    ) -> "Trace":
        """Keeps one sample in `every`; but with `closely`, all those around a full-rate element's first pickups."""
        if every < 1:
            raise InputError(f"every must be at least 1, not {every}")
        record = record.even()
        kept: list[tuple[NDArray[np.int64], Floats]] = []
        recent: list[tuple[NDArray[np.int64], Floats]] = []
        close: list[range] = []
        logged: list[States] = []
        read = 0

        def read_log() -> None:
            nonlocal read
            assert engine.panel
            logged.append(engine.panel.log.since(read))
            read = engine.panel.log.count

        def thin(samples: NDArray[np.int64], rows: Floats) -> None:
            wanted = samples % every == 0
            for stretch in close[:_CLOSE_PICKUPS]:
                wanted |= (samples >= stretch.start) & (samples < stretch.stop)
            kept.append((samples[wanted], rows[wanted]))

        def watch(first: int, rows: Floats) -> None:
            read_log()
            # A chunk waits for two more, whose events may show that it leads up to a pickup.
            recent.append((first + np.arange(len(rows)), rows))
            if len(recent) > 2:
                thin(*recent.pop(0))

        engine, events = Engine(settings, watcher=watch), []
        for event in engine.replay(record, remote):
            events.append(event)
            if closely and event.kind == "pickup" and not settings.elements[event.element].decimated:
                close.append(range(event.sample - CHUNK, event.sample + _CLOSE_SAMPLES))
        if engine.panel is None:
            raise InputError("the record has no samples")
        for chunk in recent:
            thin(*chunk)
        samples, rows = map(np.concatenate, zip(*kept, strict=True))
        columns, wirings = iter(rows.T), engine.panel.wirings
        values = {
            name: {key: next(columns) for part in wiring.parts for key, _ in part.quantities()}
            for name, wiring in wirings.items()
        }
        read_log()
        log = np.concatenate(logged)
        changes = {name: log["sample"][log["signal"] == number] for name, number in settings.scheme.numbers.items()}
        return cls(record, Events(events), samples, values, wirings, changes)

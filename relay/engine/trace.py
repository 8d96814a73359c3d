"""The elements' quantities over time, from one replay."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from relay.elements.base import Wiring
from relay.engine.engine import Engine
from relay.engine.settings import Settings
from relay.engine.storing import CHUNK
from streams.block import Floats, Record
from streams.errors import InputError
from streams.events import Event

_CLOSE_SAMPLES, _CLOSE_PICKUPS = 30_000, 2
"""How much is kept whole after a full-rate element picks up, and for how many pickups."""


@dataclass(frozen=True)
class Trace:
    """`values[element][quantity]` is an array of what the element measured at each of `samples`."""

    record: Record
    events: list[Event]
    samples: NDArray[np.int64]
    values: dict[str, dict[str, Floats]]
    wirings: dict[str, Wiring]

    @property
    def times_s(self) -> Floats:
        return self.samples / self.record.rate_hz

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

        def thin(samples: NDArray[np.int64], rows: Floats) -> None:
            wanted = samples % every == 0
            for stretch in close[:_CLOSE_PICKUPS]:
                wanted |= (samples >= stretch.start) & (samples < stretch.stop)
            kept.append((samples[wanted], rows[wanted]))

        def watch(first: int, rows: Floats) -> None:
            # A chunk waits for two more, whose events may show that it leads up to a pickup.
            recent.append((first + np.arange(len(rows)), rows))
            if len(recent) > 2:
                thin(*recent.pop(0))

        engine, events = Engine(settings, watcher=watch), []
        for event in engine.replay(record, remote):
            events.append(event)
            if closely and event.kind == "pickup" and not settings.elements[event.element].decimated:
                close.append(range(event.sample - CHUNK, event.sample + _CLOSE_SAMPLES))
        if engine.bank is None:
            raise InputError("the record has no samples")
        for chunk in recent:
            thin(*chunk)
        samples, rows = map(np.concatenate, zip(*kept, strict=True))
        columns, wirings = iter(rows.T), engine.bank.wirings
        values = {
            name: {key: next(columns) for part in wiring.parts for key, _ in part.quantities()}
            for name, wiring in wirings.items()
        }
        return cls(record, events, samples, values, wirings)

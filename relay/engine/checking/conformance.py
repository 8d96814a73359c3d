"""Checking any element against the engine's rules."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from relay.engine.engine import Engine
from relay.engine.settings import Settings
from streams.block import Block, Record
from streams.events import Event

_TRIALS = 12
_PAUSE_S = 0.002
"""The element is disabled for this long, which holds a sample or more at any rate that it gets."""
_ENABLE = "CHECK_ENABLE"
"""The status channel that is added to the record for that."""


def violations(settings: Settings, healthy: Record, faulted: Record | None) -> Iterable[str]:
    rng = np.random.default_rng(0)
    for name, record in (("healthy", healthy), ("faulted", faulted)):
        if record is None:
            continue
        whole = Block(record.start_ns, record.even().rate_hz, 0, record.channels, record.even().data)
        count = len(whole.data)
        expected, quantities = _fed(settings, whole, [(0, count)])
        trip = _first_trip(expected)
        if failure := next((event for event in expected if event.alarm == "element-failure"), None):
            yield f"at sample {failure.sample} of the {name} record, {failure.detail}"
        if name == "healthy" and trip is not None:
            yield f"it trips at sample {trip} of the healthy record"
        if name == "faulted" and trip is None:
            yield "it does not trip on the faulted record"
        cuttings = [range(min(count, 20_000)), *(np.sort(rng.integers(0, count, 30)).tolist() for _ in range(_TRIALS))]
        if any(_fed(settings, whole, pairwise([0, *cuts, count]))[0] != expected for cuts in cuttings):
            yield f"its events on the {name} record depend on how it is cut into blocks"
        if name == "healthy" and trip is None:
            yield from _across_gaps(settings, whole, quantities, rng)
        elif name == "faulted" and trip is not None and trip > 4:
            lost_early, _ = _fed(settings, whole, [(0, 2), (3, count)])
            if _first_trip(lost_early) is None:
                yield "after one early sample is lost, it no longer trips for the fault"
            yield from enabled_again(settings, whole, expected)


def _across_gaps(settings: Settings, whole: Block, quantities: set[str], rng: np.random.Generator) -> Iterable[str]:
    count = len(whole.data)
    for _ in range(_TRIALS):
        start, length = int(rng.integers(count // 20, count // 3 + 1)), int(rng.integers(1, count // 20 + 2))
        events, recovered = _fed(settings, whole, [(0, start), (start + length, count)])
        if _first_trip(events) is not None:
            yield f"it trips on the healthy record when {length} samples are lost from sample {start}"
            return
        if lost := quantities - recovered:
            yield f"{', '.join(sorted(lost))} stays NaN for good after a gap"
            return


def enabled_again(settings: Settings, whole: Block, undisturbed: list[Event]) -> Iterable[str]:
    """Disable the element just after its trip, and enable it again. It must then wait as it would have, had it been
    disabled all along."""
    pickup = next(event.sample for event in undisturbed if event.kind in ("pickup", "trip"))
    trip = next(event.sample for event in undisturbed if event.kind == "trip")
    pause = math.ceil(_PAUSE_S * whole.rate_hz)
    samples, enabled_at = np.arange(len(whole.data)), trip + 2 * pause
    again = _operates_at(settings, whole, (samples < trip + pause) | (samples >= enabled_at), enabled_at)
    first_time = _operates_at(settings, whole, samples >= enabled_at, enabled_at)
    if again < first_time and again - enabled_at < trip - pickup:
        yield (
            "when `enabled_by` switches it off and on again, it operates without its delay; reset its latches, and "
            "do not mark a timer or a count as Measured"
        )


def _operates_at(settings: Settings, whole: Block, enabled: NDArray[np.bool_], since: int) -> float:
    """The first sample from `since` on at which the element starts to operate, or infinity."""
    ((name, keys),) = settings.table["elements"].items()
    table = settings.table | {"elements": {name: keys | {"enabled_by": _ENABLE}}}
    engine = Engine(Settings.from_table(table), submit=lambda _: None)
    engine.publish([f"{name}.operate"])
    data = np.column_stack([whole.data, enabled]).astype(np.float32)
    events = engine.feed(replace(whole, channels=(*whole.channels, _ENABLE), data=data))
    rises = (event.sample for event in events if event.signal == f"{name}.operate" and event.state)
    return next((sample for sample in rises if sample >= since), math.inf)


def _fed(settings: Settings, whole: Block, spans: Iterable[tuple[int, int]]) -> tuple[list[Event], set[str]]:
    """The events of these parts of a record, and the quantities that are numbers at its end."""
    engine = Engine(settings, submit=lambda _: None)
    events = [event for a, b in spans for event in engine.feed(replace(whole, index=a, data=whole.data[a:b]))]
    return events, {key for values in engine.values().values() for key in values}


def _first_trip(events: list[Event]) -> int | None:
    return next((event.sample for event in events if event.kind == "trip"), None)

"""Choosing the points to draw of a long record."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from relay.engine.settings import Settings
from relay.engine.trace import Trace
from streams.block import Floats, Record
from streams.events import Event

Edges = NDArray[np.int64]

_COARSE = 1500
"""Points over the whole record."""
_FINE = 4000
"""Points over the events."""
_EXACT = 30_000
"""The most points for a wave that is followed sample by sample."""
_TRACED_VALUES = 20_000_000


@dataclass(frozen=True, kw_only=True)
class Plotted(Trace):
    """A trace with few enough samples to draw, and the stretch of them to show first."""

    focus: tuple[int, int]

    @classmethod
    def replay(cls, settings: Settings, record: Record, remote: Record | None) -> "Plotted":
        record = record.even()
        every = 1 + record.samples * max(8 * len(settings.elements), 100) // _TRACED_VALUES
        trace = Trace.of(settings, record, remote, every, closely=True)
        focus, wanted = _plan(settings, record, trace.events)
        kept = np.unique(np.searchsorted(trace.samples, wanted).clip(0, len(trace.samples) - 1))
        values = {name: {key: each[kept] for key, each in shown.items()} for name, shown in trace.values.items()}
        return cls(**vars(replace(trace, samples=trace.samples[kept], values=values)), focus=focus)

    def focused_on(self, span_s: tuple[float, float]) -> "Plotted":
        return replace(self, focus=(round(span_s[0] * self.record.rate_hz), round(span_s[1] * self.record.rate_hz)))

    @property
    def edges(self) -> Edges:
        return np.unique([0, *self.samples + 1, self.record.samples])

    @property
    def times_ms(self) -> Floats:
        return self.times_s * 1e3

    @property
    def focused(self) -> NDArray[np.bool_]:
        return (self.samples >= self.focus[0]) & (self.samples < self.focus[1])


def _plan(settings: Settings, record: Record, events: list[Event]) -> tuple[tuple[int, int], Edges]:
    """The stretch to show first, and the samples at which to read the values."""
    decisive = [event for event in events if event.kind in ("trip", "location")]
    focus, exact = (0, record.samples), np.zeros(0)
    if decisive:
        pickups = [event for event in events if event.kind == "pickup" and event.element == decisive[0].element]
        first = max((event.sample for event in pickups if event.sample <= decisive[0].sample), default=0)
        last = max(event.sample for event in decisive if event.time_s < decisive[0].time_s + 5)
        cycles = record.rate_hz / (settings.general.frequency_hz or 60)
        slow = any(settings.elements[event.element].decimated for event in decisive)
        margin = round(max((last - first) / 6, 2 * cycles if slow else 0, 50))
        focus = max(first - margin, 0), min(last + margin, record.samples)
        waves = [event for event in events if event.kind == "pickup" and not settings.elements[event.element].decimated]
        for pickup in waves[:2]:
            ends = (each.sample for each in decisive if each.kind == "location" and each.element == pickup.element)
            length = min(max(next(ends, 0) - pickup.sample, 500), _EXACT)
            exact = np.append(exact, pickup.sample + np.arange(-length // 6, length + 2))
    points = np.concatenate([np.linspace(0, record.samples, _COARSE), np.linspace(*focus, _FINE), exact])
    return focus, np.unique(np.clip(points.round(), 0, record.samples).astype(np.int64))


def envelope(record: Record, edges: Edges) -> tuple[Edges, Floats]:
    """The lowest and the highest sample between each two edges, in order of time: their numbers and their values, with
    a column for each channel."""
    shape = len(edges) - 1, len(record.channels)
    # The highest of the negated samples is the lowest, so one loop finds both.
    signs = np.array([-1, 1], np.float32)
    peaks = np.full((2, *shape), np.nan, np.float32)
    places = np.broadcast_to(edges[:-1, None], (2, *shape)).copy()
    for start, stop in record.spans():
        first, last = np.searchsorted(edges, [start, stop - 1], "right") - 1
        cuts, rows = np.maximum(edges[first : last + 1] - start, 0), record.rows(start, stop)
        lengths, numbers = np.diff(cuts, append=len(rows)), np.arange(len(rows), dtype=np.int32)[:, None]
        for sign, peak, place in zip(signs, peaks[:, first : last + 1], places[:, first : last + 1], strict=True):
            highest = np.fmax.reduceat(sign * rows, cuts)
            at = np.maximum.reduceat(numbers * (sign * rows == np.repeat(highest, lengths, axis=0)), cuts)
            higher = ~np.isnan(highest) & ~(peak >= highest)
            peak[higher], place[higher] = highest[higher], start + at[higher].astype(np.int64)
    order = np.argsort(places, axis=0)
    samples = np.take_along_axis(places, order, 0).swapaxes(0, 1)
    values = np.take_along_axis(peaks * signs[:, None, None], order, 0).swapaxes(0, 1)
    # An interval of one sample needs only one point.
    kept = np.column_stack([np.ones(shape[0], bool), np.diff(edges) > 1])
    return samples[kept], values[kept]

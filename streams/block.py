"""Block, a run of samples in motion, and Record, a whole recording."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streams import notebook
from streams.errors import InputError, nearest

Samples = NDArray[np.float32]
Floats = NDArray[np.floating[Any]]
Spectra = NDArray[np.complexfloating[Any, Any]]
Terminal = Literal["local", "remote"]

MAX_CHANNELS = 4096
MAX_RATE_HZ = 1e8
MAX_INDEX = 2**62
STATUS = "status"
"""The unit of a channel that holds only 0 and 1."""

_NAMED = 6
"""A record's `repr` names so many of its channels."""
_CHUNK_VALUES = 1 << 17
_MAX_RESAMPLED = 2**31
_MAX_GROWTH = 1000
"""A record that resampling would swell by more than this factor is almost all gaps."""
_SURELY_RESAMPLED = 10**7
"""It is still resampled if that adds no more than this many samples."""


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """Consecutive samples of one stream: a row per sample, a column per channel, in primary volts and amperes."""

    start_ns: int
    rate_hz: float
    index: int
    channels: tuple[str, ...]
    data: Samples
    terminal: Terminal = "local"
    last: bool = False
    ack: bool = False
    """Whether a live relay is asked to answer it with an `ack` event."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "channels", tuple(self.channels))
        if not (type(self.start_ns) is type(self.index) is int and type(self.rate_hz) in (int, float)):
            # They may be NumPy's numbers, which no message could carry.
            for key in ("start_ns", "index", "rate_hz"):
                object.__setattr__(self, key, np.asarray(getattr(self, key)).item())
        object.__setattr__(self, "data", np.require(self.data, np.float32, ["C", "A", "E"]))
        if self.data.ndim != 2 or self.data.shape[1] != len(self.channels):
            raise InputError(f"data of shape {self.data.shape} must have a column for each of the channels")
        if not 0 < self.rate_hz <= MAX_RATE_HZ:
            raise InputError(f"rate_hz is {self.rate_hz}; it must be above 0 and at most {MAX_RATE_HZ:g}")
        if not 0 <= self.index < MAX_INDEX:
            raise InputError(f"index is {self.index}; it must be from 0 to 2^62")
        if self.terminal not in ("local", "remote"):
            raise InputError("terminal must be 'local' or 'remote'")


@dataclass(frozen=True, eq=False)
class Record:
    """A recording. Its samples stay where they are stored until `rows(start, stop)` asks for them."""

    channels: tuple[str, ...]
    units: tuple[str, ...]
    rate_hz: float
    start_ns: int
    samples: int
    rows: Callable[[int, int], Samples]
    stamps: Callable[[int, int], Floats] | None = None
    """Seconds from the first sample, if the samples are unevenly spaced. `rate_hz` is then the rate to resample to."""
    skews_s: tuple[float, ...] = ()
    """How long after its row's time each channel was sampled, if the recorder says so."""
    frequency_hz: float = 0.0
    trigger_s: float = 0.0
    station: str = ""
    utc: bool = True
    """False if the recorder's clock has no known zone. `start_ns` then counts as if that were UTC."""
    filtered: bool = False
    """Whether the samples have passed a relay's full-cycle filter."""
    phases: tuple[str, ...] = ()
    """Each channel's phase, if the recorder says so."""
    circuits: tuple[str, ...] = ()
    """Each channel's circuit, if the recorder says so."""
    summary: Mapping[str, str] = field(default_factory=dict)
    """What the relay that made the record said of it: the `event`'s type, and its `location` in the relay's units."""
    notes: str = ""
    """The free text that came with it. An SEL relay puts its settings there."""

    @classmethod
    def from_array(
        cls, data: ArrayLike, channels: Sequence[str], rate_hz: float, units: Sequence[str] = (), start_ns: int = 0
    ) -> Record:
        """A record of evenly spaced samples that are already in memory."""
        block = Block(start_ns, rate_hz, 0, tuple(channels), np.asarray(data, np.float32))
        units = tuple(units) or ("",) * len(channels)
        return cls(block.channels, units, block.rate_hz, block.start_ns, len(block.data), lambda a, b: block.data[a:b])

    def __repr__(self) -> str:
        names = ", ".join(self.channels[:_NAMED]) + (", …" if len(self.channels) > _NAMED else "")
        return (
            f"<Record: {self.samples:,} samples at {self.rate_hz:,.10g} Hz, of {len(self.channels)} channels: {names}>"
        )

    def to_pandas(self) -> Any:
        """A column for each channel, against the seconds from the first sample. Its `attrs` hold the `units`."""
        table = notebook.frame(self.times(0, self.samples), dict(zip(self.channels, self.data.T, strict=True)))
        table.attrs["units"] = dict(zip(self.channels, self.units, strict=True))
        return table

    def plot(self, channels: Sequence[str] = ()) -> Any:
        """A Matplotlib figure of these channels, or of all, with a plot for each unit. Of the status channels, it
        shows those that change."""
        record = self.pick([channels] if isinstance(channels, str) else channels or self.channels)
        times_s, by_unit = record.times(0, record.samples), defaultdict[str, dict[str, Samples]](dict)
        for name, unit, values in zip(record.channels, record.units, record.data.T, strict=True):
            if unit != STATUS or channels or np.ptp(values):
                by_unit[unit][name] = values
        with notebook.figure(max(len(by_unit), 1)) as (figure, plots):
            for plot, (unit, curves) in zip(plots, by_unit.items(), strict=False):
                (notebook.draw_states if unit == STATUS else notebook.draw_curves)(plot, times_s, curves)
                plot.set_ylabel(unit)
            plots[-1].set_xlabel("s")
        return figure

    @property
    def data(self) -> Samples:
        """Every sample, as stored."""
        return self.rows(0, self.samples)

    @property
    def duration_s(self) -> float:
        return float(self.times(self.samples - 1, self.samples)[0])

    def __getitem__(self, channel: str) -> Samples:
        column = self._column(channel)
        return np.concatenate([self.rows(a, b)[:, column] for a, b in self.spans()])

    def times(self, start: int, stop: int) -> Floats:
        """Seconds from the first sample."""
        return self.stamps(start, stop) if self.stamps else np.arange(start, stop) / self.rate_hz

    def spans(self, multiple: int = 1) -> Iterator[tuple[int, int]]:
        """Ranges of rows that cover the record, each small enough to hold in memory."""
        step = max(1, _CHUNK_VALUES // max(len(self.channels), 8) // multiple) * multiple
        for start in range(0, self.samples, step):
            yield start, min(start + step, self.samples)

    def extremes(self) -> tuple[Floats, Floats, NDArray[np.int64]]:
        """Per channel: the least and greatest finite values (NaN if there is none), and how many are not finite."""
        low, high = np.full((2, len(self.channels)), np.nan)
        missing = np.zeros(len(self.channels), np.int64)
        for start, stop in self.spans():
            columns = self.rows(start, stop).T.copy()
            columns[~np.isfinite(columns)] = np.nan
            low, high = np.fmin(low, np.fmin.reduce(columns, 1)), np.fmax(high, np.fmax.reduce(columns, 1))
            missing += np.isnan(columns).sum(axis=1)
        return low, high, missing

    def blocks(self, size: int = 4096, terminal: Terminal = "local") -> Iterator[Block]:
        """The record as an evenly sampled stream."""
        even = self.even()
        for start, stop in even.spans(size):
            chunk = even.rows(start, stop)
            for at in range(0, stop - start, size):
                last = start + at + size >= even.samples
                yield Block(
                    even.start_ns, even.rate_hz, start + at, even.channels, chunk[at : at + size], terminal, last
                )

    def pick(self, channels: Sequence[str]) -> Record:
        """The same record with only these channels."""
        columns = [self._column(name) for name in dict.fromkeys(channels)]
        return replace(
            self,
            channels=tuple(self.channels[c] for c in columns),
            units=tuple(self.units[c] for c in columns),
            skews_s=self.skews_s and tuple(self.skews_s[c] for c in columns),
            phases=self.phases and tuple(self.phases[c] for c in columns),
            circuits=self.circuits and tuple(self.circuits[c] for c in columns),
            rows=lambda a, b: self.rows(a, b)[:, columns],
        )

    def cut(self, from_s: float = 0.0, to_s: float = math.inf) -> Record:
        """The samples from one time to another, both included and both counted from the first sample."""
        slack = 1e-6 / self.rate_hz
        first, stop = self._count_before(from_s - slack), self._count_before(to_s + slack)
        if first >= stop:
            raise InputError(f"no sample lies from {from_s:g} to {to_s:g} s: the record lasts {self.duration_s:g} s")
        shift = float(self.times(first, first + 1)[0])
        return replace(
            self,
            start_ns=self.start_ns + round(shift * 1e9),
            trigger_s=self.trigger_s - shift,
            samples=stop - first,
            rows=lambda a, b: self.rows(first + a, first + b),
            stamps=(lambda a, b: self.times(first + a, first + b) - shift) if self.stamps else None,
        )

    def even(self) -> Record:
        """The record with every channel on one even grid of times."""
        skews = [skew if abs(skew) * self.rate_hz > 0.01 else 0.0 for skew in self.skews_s]
        if self.stamps is None and not any(skews):
            return self
        skews = skews or [0.0] * len(self.channels)
        count = self.duration_s * self.rate_hz + 1
        if not count < min(_MAX_GROWTH * self.samples + _SURELY_RESAMPLED, _MAX_RESAMPLED):
            raise InputError(
                f"resampling to {self.rate_hz:g} Hz would give {count:.3g} samples; check the rates or the time stamps"
            )
        return replace(
            self, samples=int(count + 1e-6), rows=lambda a, b: self._resample(a, b, skews), stamps=None, skews_s=()
        )

    def _resample(self, start: int, stop: int, skews: list[float]) -> Samples:
        wanted = np.arange(start, stop) / self.rate_hz
        first = max(self._count_before(start / self.rate_hz - max(skews)) - 1, 0)
        last = min(self._count_before((stop - 1) / self.rate_hz - min(skews)) + 1, self.samples)
        times, stored = self.times(first, last), self.rows(first, last)
        slack = 1e-6 / self.rate_hz
        before = np.maximum(np.searchsorted(times, wanted + slack) - 1, 0)
        result = stored[before]
        for column, skew in enumerate(skews):
            if self.units[column] != STATUS:
                result[:, column] = np.interp(wanted, times + skew, stored[:, column])
        # A straight line across a step too long to hold a power-frequency wave would be invented data.
        coarse = np.diff(times, append=times[-1]) > max(4 / self.rate_hz, 1 / 500)
        result[coarse[before] & (wanted - times[before] > slack)] = np.nan
        return result

    def _count_before(self, time_s: float) -> int:
        low, high = 0, self.samples
        while low < high:
            middle = (low + high) // 2
            if self.times(middle, middle + 1)[0] < time_s:
                low = middle + 1
            else:
                high = middle
        return low

    def _column(self, name: str) -> int:
        if name not in self.channels:
            raise InputError(f"no channel {name!r}; {nearest(name, self.channels)}")
        return self.channels.index(name)


def standard_frequency_hz(measured_hz: float) -> int:
    """The nearer of the two standard power frequencies."""
    return min((60, 50), key=lambda standard_hz: abs(standard_hz - measured_hz))


def interleave(local: Record, remote: Record | None, size: int, lead_s: float = 0.0) -> Iterator[tuple[float, Block]]:
    """The blocks of both ends in the order of their time, each with the seconds at which it is complete.

    A local block follows every remote sample taken up to `lead_s` after its end. Records that don't overlap start
    together.
    """

    def timed(record: Record, terminal: Terminal, offset_s: float) -> Iterator[tuple[float, Block]]:
        for block in record.blocks(size, terminal):
            yield offset_s + (block.index + len(block.data)) / block.rate_hz, block

    if remote is None:
        yield from timed(local, "local", 0.0)
        return
    offset_s = (remote.start_ns - local.start_ns) / 1e9
    if not -remote.duration_s <= offset_s <= local.duration_s:
        offset_s = 0.0
    far, reached = timed(remote, "remote", offset_s), offset_s
    for due, block in timed(local, "local", 0.0):
        while reached < due + lead_s + 2 / remote.rate_hz and (item := next(far, None)):
            reached = item[0]
            yield min(reached, due), item[1]
        yield due, block
    yield from far

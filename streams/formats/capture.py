"""A capture of the process bus as a record: one stream of Sampled Values, with the GOOSE booleans as status
channels."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from streams.block import MAX_CHANNELS, STATUS, Record, Samples
from streams.errors import InputError, nearest, warn
from streams.formats import pcap
from streams.formats.channels import distinct
from streams.formats.storage import Rows
from streams.gateways.iec61850 import frames, goose, sampled, scl
from streams.jit import States

_CLOCK_ERROR = 0.02
"""The standard rates lie further apart than this, and a capture's clock is truer."""
_LEAST_WRAP = min(sampled.ASDUS)
_MAX_STREAMS, _MAX_CHANGES = 256, 100_000
_MOST_MISSING = 1 << 26
"""Values that gaps may add to a record."""


@dataclass
class Seen:
    """What a first pass finds of one stream."""

    name: str
    first: np.record
    last_ns: int = 0
    counter: int = 0
    highest: int = 0
    steps: int = 0
    wraps: Counter[int] = field(default_factory=Counter)

    def add(self, items: States) -> None:
        counters = np.concatenate([[self.counter], items["counter"]])
        steps = np.diff(counters)
        self.wraps.update((counters[:-1][(counters[1:] == 0) & (steps < -100)] + 1).tolist())
        # Duplicates and late copies step back and forth, which sums to nothing.
        self.steps += int(np.where(np.abs(steps) < _LEAST_WRAP / 2, steps, np.sign(-steps)).sum())
        self.last_ns, self.counter, self.highest = (
            int(items["time_ns"][-1]),
            int(counters[-1]),
            max(self.highest, int(counters.max())),
        )

    def rate_hz(self, path: Path) -> float:
        wrap = max(self.wraps, default=0)
        by_clock = self.steps / max(self.last_ns - int(self.first["time_ns"]), 1) * 1e9
        near = [
            rate
            for rate in (*sampled.ASDUS, wrap)
            if rate > self.highest and rate != 1 << 16 and abs(by_clock / rate - 1) < _CLOCK_ERROR
        ]
        if wrap in sampled.ASDUS or (near and self.steps > 50):
            return float(wrap if wrap in sampled.ASDUS else near[0])
        if self.highest + 1 in sampled.ASDUS:
            warn(f"{path}: its clock gives {by_clock:.0f} samples a second; the counter's {self.highest + 1} is used")
            return self.highest + 1.0
        raise InputError(
            f"{path}: neither the counter nor the capture's clock shows the rate of {self.name}; give --rate"
        )


Changes = dict[str, list[tuple[int, goose.Message]]]


def read(path: Path, rate_hz: float | None, sv_id: str | None, described_by: Path | None) -> Record:
    streams, changes, goose_frames = _first_pass(path)
    if not streams:
        states = "".join(
            f"; {name} is in {len({each.state for _, each in seen})} state(s)"
            for name, seen in list(changes.items())[:5]
        )
        raise InputError(f"{path}: holds no Sampled Values, and {goose_frames} GOOSE frames{states}")
    chosen = [each for each in streams if sv_id in (None, each.name)]
    if len(chosen) != 1:
        problem = "holds several streams, so give --stream" if chosen else f"holds no stream {sv_id!r}"
        raise InputError(f"{path}: {problem}; {nearest(sv_id or '', [each.name for each in streams])}")
    (seen,) = chosen
    width, described = int(seen.first["data_bytes"]) // 8, described_by and scl.choose(described_by, seen.name)
    if described and len(described.channels) != width:
        raise InputError(
            f"{described_by}: gives {seen.name} {len(described.channels)} channels, but the capture has {width}"
        )
    if described:
        channels, units, scales = described.channels, described.units, described.scales
    elif width == len(sampled.CHANNELS):
        channels, units, scales = sampled.CHANNELS, sampled.UNITS, tuple(sampled.SCALES[unit] for unit in sampled.UNITS)
    else:
        warn(
            f"{path}: a frame doesn't say which of its {width} channels are currents, so they are in counts; give --scl"
        )
        channels, units, scales = distinct([""] * width), ("",) * width, (1.0,) * width
    rate_hz = rate_hz or (described.rate if described and not described.per_cycle else seen.rate_hz(path))
    if not 100 <= rate_hz <= 1e6:
        raise InputError(f"{path}: a rate of {rate_hz:g} Hz is not from 100 Hz to 1 MHz")
    stored = _samples(path, seen, rate_hz, np.array(scales))
    first_ns, into_second_ns = int(seen.first["time_ns"]), round(seen.first["counter"] / rate_hz * 1e9)
    status = _status(changes, first_ns, rate_hz)

    def rows(start: int, stop: int) -> Samples:
        columns = [values[np.searchsorted(at, np.arange(start, stop), "right")] for at, values in status.values()]
        return np.column_stack([stored(start, stop), *columns]).astype(np.float32)

    # A synchronised counter starts at the top of a second.
    start_ns = round((first_ns - into_second_ns) / 1e9) * 10**9 + into_second_ns if seen.first["synch"] else first_ns
    return Record(
        distinct([*channels, *status]), (*units, *[STATUS] * len(status)), rate_hz, start_ns, stored.count, rows
    )


def _first_pass(path: Path) -> tuple[list[Seen], Changes, int]:
    streams: dict[int, Seen] = {}
    changes: Changes = {}
    latest, goose_frames, malformed = goose.Latest(), 0, 0
    for buffer, found in pcap.frames(path):
        items = frames.decode(buffer, found)
        malformed += int(np.count_nonzero(items["kind"] == frames.MALFORMED))
        for item in items[items["kind"] == frames.GOOSE]:
            with suppress(InputError):
                message, goose_frames = goose.decode(buffer, item), goose_frames + 1
                if len(changes) < _MAX_STREAMS and latest.take(message, item["time_ns"]):
                    seen = changes.setdefault(message.reference, [])
                    seen += [(int(item["time_ns"]), message)] * (len(seen) < _MAX_CHANGES)
        items = items[items["kind"] == frames.SV]
        for stream in np.unique(items["stream"]).tolist():
            own = items[items["stream"] == stream]
            if stream not in streams:
                if len(streams) == _MAX_STREAMS:
                    raise InputError(f"{path}: over the limit of {_MAX_STREAMS} streams; filter the capture")
                streams[stream] = Seen(
                    frames.name_of(buffer, own[0]), own[:1].copy()[0], counter=int(own["counter"][0])
                )
            streams[stream].add(own)
    if malformed:
        warn(f"{path}: {malformed} frames are cut, oversized or unsound, and are left out")
    return list(streams.values()), changes, goose_frames


def _samples(path: Path, seen: Seen, rate_hz: float, scales: np.ndarray) -> Rows:
    first, stored, missing = seen.first, Rows((np.float32, (len(scales),))), 0
    counter = np.array([(first["counter"] - 1, first["time_ns"], 0)], sampled.COUNTER)
    wrap = max(sampled.wrap_of(rate_hz, int(first["counter_bytes"])), seen.highest + 1)
    if seen.highest >= rate_hz and seen.highest + 1 not in seen.wraps:
        raise InputError(f"{path}: the counter reaches {seen.highest}, so the rate is not {rate_hz:g} Hz")
    for buffer, found in pcap.frames(path, quiet=True):
        items = frames.decode(buffer, found)
        alike = [items[key] == first[key] for key in ("kind", "stream", "data_bytes", "simulated")]
        items = items[np.logical_and.reduce(alike)]
        indices = np.empty(len(items), np.int64)
        sampled.number(counter, items, rate_hz, wrap, indices)
        items, places = items[indices >= 0], indices[indices >= 0] - first["counter"] - stored.count
        if len(items):
            missing += (int(places[-1]) + 1 - len(items)) * len(scales)
            if missing > _MOST_MISSING:
                raise InputError(f"{path}: {seen.name} is silent for too long to make one record; cut the capture")
            rows = np.full((places[-1] + 1, len(scales)), np.nan, np.float32)
            rows[places] = sampled.values(buffer, items, scales, testing=True)
            stored.append(rows)
    return stored


def _status(changes: Changes, first_ns: int, rate_hz: float) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each boolean: the samples at which messages came, and its value before the first and after each."""
    status = {}
    for reference, seen in changes.items():
        at = np.maximum.accumulate([(time_ns - first_ns) * 1e-9 * rate_hz for time_ns, _ in seen])
        for k in range(len(seen[0][1].values)):
            values = [each.values[k] if k < len(each.values) else None for _, each in seen]
            # A first message that repeats its state shows what held before it too.
            before = values[0] if seen[0][1].sequence else None
            status[f"{reference} {k + 1}"] = at, np.array([before, *values], float)
    return dict(list(status.items())[: MAX_CHANNELS // 2])

"""A capture of the process bus as a record: one stream of Sampled Values, with the GOOSE booleans as status
channels."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from streams.block import MAX_CHANNELS, STATUS, Record, Samples
from streams.errors import InputError, nearest, warn
from streams.formats import pcap
from streams.formats.channels import distinct
from streams.formats.storage import Rows
from streams.gateways.iec61850 import frames, goose, sampled, scl, subscription
from streams.jit import States

_CLOCK_ERROR = 0.02
"""A rate measured by the capture's clock may be off by this share. The standard rates differ from each other by
more."""
_FREE_WRAPS = 2**16 - 1, 2**16
_MIN_WRAP = min(sampled.ASDUS)
_MAX_STREAMS = 256
_MAX_CHANGES = 100_000
_MAX_MISSING = 1 << 26
"""Values that gaps may add to a record."""


@dataclass
class Seen:
    """What a first pass finds of one stream."""

    name: str
    first: frames.FrameItem
    first_asdus: int
    """How many samples the first frame holds."""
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
        self.steps += int(np.where(np.abs(steps) < _MIN_WRAP / 2, steps, np.sign(-steps)).sum())
        self.last_ns, self.counter, self.highest = (
            int(items["time_ns"][-1]),
            int(counters[-1]),
            max(self.highest, int(counters.max())),
        )

    @property
    def label(self) -> str:
        """What `--stream` takes for this one alone."""
        sender = frames.sender(self.first.source, self.first.appid)
        return f"{self.name}@{sender}{'@simulated' if self.first.simulated else ''}"

    def is_named(self, given: str | None) -> bool:
        """By its svID, which any of its address, its APPID and `simulated` may follow, each after an @."""
        if given is None or given == self.name:
            return True
        parts = given.removeprefix(f"{self.name}@").lower().replace("-", ":").split("@")
        return given.startswith(f"{self.name}@") and set(parts) <= set(self.label[len(self.name) :].split("@"))

    @property
    def by_clock_hz(self) -> float:
        return self.steps / max(self.last_ns - int(self.first.time_ns), 1) * 1e9

    def rate_hz(self, path: Path) -> float:
        """As the frames state it, or else as the counter and the capture's clock show it."""
        wrap, by_clock = max(self.wraps, default=0), self.by_clock_hz
        stated = sorted({sampled.stated_rate_hz(self.first, frequency_hz) for frequency_hz in (50, 60)} - {0})
        fitting = [rate for rate in stated if rate == wrap or abs(by_clock / rate - 1) < _CLOCK_ERROR]
        if fitting or (len(stated) == 1 and wrap not in sampled.ASDUS):
            return (fitting or stated)[0]
        # A counter that has passed a standard rate runs freely, and says nothing of the rate.
        near = [
            rate
            for rate in (*sampled.ASDUS, wrap)
            if rate and rate not in _FREE_WRAPS and abs(by_clock / rate - 1) < _CLOCK_ERROR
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
"""Each publisher's new states. Where a message has expired, there is one with no values."""


def read(path: Path, rate_hz: float | None, sv_id: str | None, described_by: Path | None) -> Record:
    streams, changes, goose_frames = _first_pass(path)
    if not streams:
        states = "".join(
            f"; {name} is in {len({each.state for _, each in seen})} state(s)"
            for name, seen in list(changes.items())[:5]
        )
        raise InputError(f"{path}: holds no Sampled Values, and {goose_frames} GOOSE frames{states}")
    seen = _choose(path, streams, sv_id)
    width = int(seen.first.data_bytes) // 8
    described = described_by and scl.choose(described_by, seen.name, int(seen.first.appid))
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
    scalings = (
        sampled.scaling(scales, described.offsets, described.are_floats) if described else sampled.scaling(scales)
    )
    stored = _samples(path, seen, rate_hz, scalings)
    # A frame leaves when its last sample has been taken.
    first_ns = int(seen.first.time_ns) - round((seen.first_asdus - 1) / rate_hz * 1e9)
    into_second_ns = round(seen.first.counter / rate_hz * 1e9)
    status = _status(changes, first_ns, rate_hz)
    for name, messages in changes.items():
        expiries_s = [(time_ns - first_ns) / 1e9 for time_ns, each in messages if not each.values]
        if messages[0][1].values and expiries_s[0] < stored.count / rate_hz:
            warn(f"{path}: the GOOSE of {name} outlives its time at {expiries_s[0]:.3f} s, and is then missing")

    def rows(start: int, stop: int) -> Samples:
        columns = [values[np.searchsorted(at, np.arange(start, stop), "right")] for at, values in status.values()]
        return np.column_stack([stored(start, stop), *columns]).astype(np.float32)

    start_ns = first_ns
    if seen.first.synch == sampled.GLOBAL_CLOCK and seen.highest < rate_hz and seen.last_ns:
        # Only such a counter starts at the top of each UTC second.
        start_ns = round((first_ns - into_second_ns) / 1e9) * 10**9 + into_second_ns
    return Record(
        distinct([*channels, *status]), (*units, *[STATUS] * len(status)), rate_hz, start_ns, stored.count, rows
    )


def _choose(path: Path, streams: list[Seen], given: str | None) -> Seen:
    """A real stream is preferred to a simulated one of the same svID."""
    named = [each for each in streams if each.is_named(given)]
    real = {each.name for each in named if not each.first.simulated}
    chosen = [each for each in named if not (each.first.simulated and each.name in real)]
    if len(chosen) != 1:
        names = Counter(each.name for each in streams)
        choices = [each.name if names[each.name] == 1 else each.label for each in streams]
        problem = "holds several streams, so give --stream" if chosen else f"holds no stream {given!r}"
        raise InputError(f"{path}: {problem}; {nearest('' if chosen else given or '', choices)}")
    if chosen[0].first.simulated:
        warn(f"{path}: the frames of {chosen[0].name} are marked as simulated")
    elif len(named) > 1:
        warn(f"{path}: simulated frames are left out; --stream {chosen[0].name}@simulated takes them")
    return chosen[0]


def _first_pass(path: Path) -> tuple[list[Seen], Changes, int]:
    streams: dict[tuple[int, ...], Seen] = {}
    changes: Changes = {}
    latest, goose_frames, malformed = goose.Latest(), 0, 0
    for buffer, found in pcap.frames(path):
        items = frames.decode(buffer, found)
        malformed += int(np.count_nonzero(items["kind"] == frames.MALFORMED))
        for item in items[items["kind"] == frames.GOOSE]:
            with suppress(InputError):
                message, goose_frames = goose.decode(buffer, item), goose_frames + 1
                name = message.reference + (" simulated" if message.simulated else "")
                if len(changes.get(name, ())) >= _MAX_CHANGES or (name not in changes and len(changes) == _MAX_STREAMS):
                    warn(f"{path}: GOOSE beyond {_MAX_STREAMS} publishers or {_MAX_CHANGES:,} changes is left out")
                    continue
                expires_ns = latest.expires_ns(message)
                if expires_ns is not None and expires_ns < item["time_ns"]:
                    changes[name].append((expires_ns, _expired(message)))
                if latest.take(message, item["time_ns"]):
                    changes.setdefault(name, []).append((int(item["time_ns"]), message))
        items = items[items["kind"] == frames.SV]
        for stream, own in _by_sender(items):
            if stream not in streams:
                if len(streams) == _MAX_STREAMS:
                    raise InputError(f"{path}: over the limit of {_MAX_STREAMS} streams; filter the capture")
                first = own[:1].copy()[0]
                frame = found[found["at"] <= first.data_at][-1]
                asdus = np.count_nonzero(own["data_at"] < frame["at"] + frame["length"])
                streams[stream] = Seen(frames.name_of(buffer, first), first, int(asdus), counter=int(first.counter))
            streams[stream].add(own)
    for seen in changes.values():
        seen.append((latest.expires_ns(seen[-1][1]) or 0, _expired(seen[-1][1])))
    if malformed:
        warn(f"{path}: {malformed} frames are cut, oversized or unsound, and are left out")
    return list(streams.values()), changes, goose_frames


def _expired(message: goose.Message) -> goose.Message:
    return replace(message, values=(), service_values=())


def _by_sender(items: States) -> Iterator[tuple[tuple[int, ...], States]]:
    """The ASDUs of each merging unit, real or simulated, in the order in which the units first sent."""
    keys = "stream", "source", "appid", "simulated"
    while len(items):
        same = np.logical_and.reduce([items[key] == items[key][0] for key in keys])
        yield tuple(int(items[key][0]) for key in keys), items[same]
        items = items[~same]


def _samples(path: Path, seen: Seen, rate_hz: float, scales: States) -> Rows:
    first, stored, missing = seen.first, Rows((np.float32, (len(scales),))), 0
    wrap = max(seen.wraps, default=0)
    is_faster = wrap in sampled.ASDUS or seen.by_clock_hz > (1 + _CLOCK_ERROR) * rate_hz
    if seen.highest >= rate_hz and wrap not in _FREE_WRAPS and is_faster:
        raise InputError(f"{path}: the counter reaches {seen.highest}, so the rate is not {rate_hz:g} Hz")
    counter, known_wrap = np.zeros(1, sampled.SampleCounter), wrap if wrap == seen.highest + 1 > rate_hz else 0
    sampled.start_counter(counter[0], first, first.counter, rate_hz, known_wrap)
    subscribed = subscription.subscribe(None, len(scales), simulation=bool(first.simulated))
    # The chosen unit's first frame tells the subscription whom to follow.
    subscription.followed(subscribed, np.array([first]))
    marked_test = False
    for buffer, found in pcap.frames(path, quiet=True):
        items = frames.decode(buffer, found)
        items = subscription.followed(subscribed, items)
        indices = np.empty(len(items), np.int64)
        sampled.number(counter, items, rate_hz, indices)
        items, places = items[indices >= 0], indices[indices >= 0] - first.counter - stored.count
        if len(items):
            missing += (int(places[-1]) + 1 - len(items)) * len(scales)
            if missing > _MAX_MISSING:
                raise InputError(f"{path}: {seen.name} is silent for too long to make one record; cut the capture")
            rows = np.full((places[-1] + 1, len(scales)), np.nan, np.float32)
            rows[places] = live = sampled.values(buffer, items, scales)
            if np.isnan(live).any():
                rows[places] = sampled.values(buffer, items, scales, testing=True)
                marked_test |= not np.array_equal(rows[places], live, equal_nan=True)
            stored.append(rows)
    if marked_test and not first.simulated:
        warn(f"{path}: samples of {seen.name} are marked as test; they are read, but a live bridge would drop them")
    return stored


def _status(changes: Changes, first_ns: int, rate_hz: float) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each boolean: the samples at which messages came, and its value before the first and after each."""
    status: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    for reference, seen in changes.items():
        at = np.maximum.accumulate([(time_ns - first_ns) * 1e-9 * rate_hz for time_ns, _ in seen])
        states = [each.states(testing=each.simulated) for _, each in seen]
        for k in range(min(len(states[0]), MAX_CHANNELS // 2 - len(status))):
            values = [each[k] if k < len(each) else None for each in states]
            # A first message that repeats its state shows what held before it too.
            before = values[0] if seen[0][1].sequence else None
            status[f"{reference} {k + 1}"] = at, np.array([before, *values], float)
    return status

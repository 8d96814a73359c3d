"""Sampled Values: from ASDUs to numbered samples, and from samples to frames."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streams.block import Floats, Samples
from streams.errors import InputError
from streams.gateways.iec61850 import frames
from streams.gateways.iec61850.frames import FrameItem
from streams.jit import Bytes, Fields, Records, Setting, States, fill, inline, kernel

CHANNELS = ("IA", "IB", "IC", "IN", "VA", "VB", "VC", "VN")
SCALES = {"A": 1e-3, "V": 1e-2}
"""In 9-2LE, one count stands for this many amperes or volts."""
UNITS = ("A",) * 4 + ("V",) * 4
ASDUS = {4000: 1, 4800: 1, 5760: 1, 12800: 8, 14400: 6, 15360: 8, 96000: 1}
"""The standard rates, each with its usual ASDUs to a frame."""

CHANNEL_BYTES = 8
"""A value of four bytes, and its quality."""
GLOBAL_CLOCK = 2
"""The smpSynch of a unit whose count starts at the top of each UTC second."""


class SampleCounter(Fields):
    """The latest sample's index, its smpCnt and when it came; how many in a row have come late since; and the count at
    which smpCnt starts again, which it `learns` unless that was given."""

    index: int
    counter: int
    time_ns: int
    late: int
    wrap: int
    learns: bool


class Scaling(Setting):
    """A channel's value is its number times `gain`, plus `offset`. The number is an int32, or a float32."""

    gain: float
    offset: float
    is_float: bool


_TEST, _QUESTIONABLE_OVERFLOW, _INVALID = 1 << 11, 0b111, 1
_BAD_QUALITY = 0b1_1111_0000
"""A bad reference, oscillation, failure, old data and inconsistency. A value that is only clipped or inaccurate is
used."""
_MAX_LATE = 200
"""The slower of two redundant paths lags by frames, with fresh ones between. This many late in a row are a new
count."""
_NEXT_FEW = 100
"""A counter that is no further ahead than this has counted on, and is not spoiled."""
_PER_SECOND, _SECONDS_PER_SAMPLE = 1, 2
MAXIMUM_SAMPLES_PER_CYCLE = 1000
"""An smpRate of this or more is read as samples per second, which old devices send in place of samples per cycle."""


@inline
def wrap_of(rate_hz: float, counter_bytes: int) -> int:
    return min(round(rate_hz), 1 << 8 * counter_bytes)


@inline
def stated_rate_hz(item: FrameItem, frequency_hz: float) -> float:
    """The rate that an ASDU's smpRate means at this power frequency, or 0 if it states none."""
    if item.rate_mode >= _SECONDS_PER_SAMPLE:
        return 0.0
    is_per_second = item.rate_mode == _PER_SECOND or item.rate >= MAXIMUM_SAMPLES_PER_CYCLE
    return float(item.rate) if is_per_second else float(item.rate * frequency_hz)


@inline
def start_counter(s: SampleCounter, item: FrameItem, index: int, rate_hz: float, wrap: int) -> None:
    """Set a counter so that it gives this ASDU this index. With a `wrap` of 0, it learns the wrap."""
    usual = wrap_of(rate_hz, item.counter_bytes)
    s.index, s.counter, s.time_ns, s.late = index - 1, item.counter - 1, item.time_ns - round(1e9 / rate_hz), 0
    s.wrap, s.learns = wrap, wrap == 0
    if s.learns:
        s.wrap = usual if item.counter < usual else 1 << 8 * item.counter_bytes


@inline
def nearest_step(s: SampleCounter, counter: int, expected: float) -> int:
    """Of all the steps that lead to this count, the one that is nearest to the expected step."""
    step = counter - s.counter
    return step + s.wrap * round((expected - step) / s.wrap)


@inline
def next_index(s: SampleCounter, item: FrameItem, rate_hz: float) -> int:
    """An ASDU's index in its stream, or −1 if it is repeated or late. The counter gives the sample within its wrap, and
    the time of arrival only which wrap that is."""
    if s.learns:
        _learn_wrap(s, item, rate_hz)
    step = nearest_step(s, item.counter, max(item.time_ns - s.time_ns, 0) * 1e-9 * rate_hz)
    s.late = s.late + 1 if step <= 0 else 0
    if s.late > _MAX_LATE:
        step, s.late = step + s.wrap * (-step // s.wrap + 1), 0
    if step <= 0 or item.counter >= s.wrap:
        return -1
    s.index, s.counter, s.time_ns = s.index + step, item.counter, item.time_ns
    return s.index


@kernel
def number(
    counters: Records[SampleCounter], items: Records[FrameItem], rate_hz: float, indices: NDArray[np.int64]
) -> None:
    for k in range(len(items)):
        indices[k] = next_index(counters[0], items[k], rate_hz)


@inline
def _learn_wrap(s: SampleCounter, item: FrameItem, rate_hz: float) -> None:
    """The standard's counter starts again each second. Others run through all that their width holds, or one less."""
    full = 1 << 8 * item.counter_bytes
    if item.counter >= s.wrap and (0 < item.counter - s.counter <= _NEXT_FEW or s.late >= _MAX_LATE):
        s.wrap = full
    elif item.counter == 0 and s.counter + 1 in (round(rate_hz), full - 1, full):
        s.wrap = s.counter + 1


def scaling(gains: Sequence[float], offsets: Sequence[float] = (), are_floats: Sequence[bool] = ()) -> States:
    table = np.zeros(len(gains), Scaling)
    fill(table, gain=gains, offset=offsets or 0.0, is_float=are_floats or False)
    return table


@inline
def scale(buffer: Bytes, item: FrameItem, scalings: Records[Scaling], testing: bool, row: Samples) -> None:
    """Write an ASDU's values. One is NaN if its quality is bad, or if it has the test bit and `testing` is false."""
    refused = _BAD_QUALITY if testing else _BAD_QUALITY | _TEST
    for column in range(len(scalings)):
        at, channel = item.data_at + CHANNEL_BYTES * column, scalings[column]
        word = frames.number_in(buffer, at, at + CHANNEL_BYTES)
        value = np.float64(np.int32(word >> 32).view(np.float32)) if channel.is_float else np.float64(word >> 32)
        # Devices differ on which of 1 and 2 means invalid.
        row[column] = np.nan if word & 3 in (1, 2) or word & refused else value * channel.gain + channel.offset


def values(buffer: Bytes, items: States, scalings: States, testing: bool = False) -> Samples:
    """Return a row of values for each ASDU. All must have the same length."""
    rows = np.empty((len(items), len(scalings)), np.float32)
    _values(buffer, items, scalings, testing, rows)
    return rows


@kernel
def _values(buffer: Bytes, items: Records[FrameItem], scalings: Records[Scaling], testing: bool, rows: Samples) -> None:
    for k in range(len(items)):
        scale(buffer, items[k], scalings, testing, rows[k])


class Encoder:
    """Frames that differ only in their counters and data, built as one array."""

    def __init__(
        self, sv_id: str, scales: Floats, rate_hz: int, asdus: int, counter_bytes: int, source: bytes, simulated: bool
    ) -> None:
        self.asdus, self._scales, self._width = asdus, scales, counter_bytes
        self._wrap = wrap_of(rate_hz, counter_bytes)
        tail = (
            frames.field(0x83, (1).to_bytes(4)),
            frames.field(0x85, b"\1"),
            frames.field(0x87, bytes(8 * len(scales))),
        )
        asdu = frames.field(0x30, frames.field(0x80, sv_id.encode()), frames.field(0x82, bytes(counter_bytes)), *tail)
        pdu = frames.field(frames.SV_PDU, frames.field(0x80, bytes([asdus])), frames.field(0xA2, asdu * asdus))
        template = frames.frame("01-0C-CD-04-00-00", source, (4, 0), frames.SV_TYPE, 0x4000, pdu, simulated)
        if len(template) > 1518:
            raise InputError(f"{asdus} samples of {len(scales)} channels overfill a frame; give --channels or --asdus")
        self._template, self._asdu_bytes, self._tail_bytes = (
            np.frombuffer(template, np.uint8),
            len(asdu),
            len(b"".join(tail)),
        )

    def __call__(self, first: int, rows: Samples) -> Bytes:
        """A frame for each `asdus` rows. What is missing goes as invalid, and what is clipped as questionable."""
        rows = np.vstack([rows, np.full((-len(rows) % self.asdus, rows.shape[1]), np.nan)])
        counts = np.round(np.nan_to_num(rows) / self._scales)
        clipped = counts.clip(-(2**31), 2**31 - 1)
        quality = np.where(np.isnan(rows), _INVALID, _QUESTIONABLE_OVERFLOW * (counts != clipped))
        data = (
            np.stack([clipped, quality], axis=-1)
            .astype(">i4")
            .view(np.uint8)
            .reshape(-1, self.asdus, 8 * rows.shape[1])
        )
        counters = ((first + np.arange(len(rows))) % self._wrap).astype(">u4").view(np.uint8).reshape(-1, self.asdus, 4)
        built = np.tile(self._template, (len(data), 1))
        for k in range(self.asdus):
            end = built.shape[1] - (self.asdus - 1 - k) * self._asdu_bytes
            built[:, end - data.shape[2] : end] = data[:, k]
            built[:, end - self._tail_bytes - self._width : end - self._tail_bytes] = counters[:, k, 4 - self._width :]
        return built

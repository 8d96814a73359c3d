"""Sampled Values: from ASDUs to numbered samples, and from samples to frames."""

import numpy as np
from numpy.typing import NDArray

from streams.block import Floats, Samples
from streams.errors import InputError
from streams.gateways.iec61850 import frames
from streams.jit import Bytes, States, kernel, slots

CHANNELS = ("IA", "IB", "IC", "IN", "VA", "VB", "VC", "VN")
SCALES = {"A": 1e-3, "V": 1e-2}
"""Of one count."""
UNITS = ("A",) * 4 + ("V",) * 4
ASDUS = {4000: 1, 4800: 1, 5760: 1, 12800: 8, 14400: 6, 15360: 8, 96000: 1}
"""The standard rates, each with its usual ASDUs to a frame."""

COUNTER = slots(index=int, time_ns=int, late=int)
"""The latest sample and when it came; and how many in a row have come late since."""

_TEST, _QUESTIONABLE_OVERFLOW, _INVALID = 1 << 11, 0b111, 1
_MOST_LATE = 200
"""The slower of two redundant paths lags by frames, with fresh ones between. This many late in a row are a new
count."""


def wrap_of(rate_hz: float, counter_bytes: int) -> int:
    return min(round(rate_hz), 1 << 8 * counter_bytes)


@kernel
def number(counters: States, items: States, rate_hz: float, wrap: int, indices: NDArray[np.int64]) -> None:
    """Each ASDU's index in its stream, or −1 for one that is repeated or late. The counter gives the sample within its
    wrap, and the time of arrival only which wrap that is."""
    s = counters[0]
    for k in range(len(items)):
        item = items[k]
        expected = s.index + max(item.time_ns - s.time_ns, 0) * 1e-9 * rate_hz
        index = item.counter + wrap * round((expected - item.counter) / wrap)
        s.late = s.late + 1 if index <= s.index else 0
        if s.late > _MOST_LATE:
            index, s.late = index + wrap * ((s.index - index) // wrap + 1), 0
        indices[k] = index if index > s.index and item.counter < wrap else -1
        if indices[k] >= 0:
            s.index, s.time_ns = index, item.time_ns


def values(buffer: Bytes, items: States, scales: Floats, testing: bool = False) -> Samples:
    """A row for each of these ASDUs, which have one length, with NaN for what is invalid, or is a test's outside
    one."""
    rows = np.empty((len(items), len(scales)), np.float32)
    _values(buffer, items, scales, _TEST * (not testing), rows)
    return rows


@kernel
def _values(buffer: Bytes, items: States, scales: Floats, refused: int, rows: Samples) -> None:
    for k in range(len(items)):
        for column in range(len(scales)):
            at, word = items[k].data_at + 8 * column, np.int64(0)
            for byte in buffer[at : at + 8]:
                word = word << 8 | np.int64(byte)
            # Devices differ on which of 1 and 2 means invalid.
            rows[k, column] = np.nan if word & 3 in (1, 2) or word & refused else (word >> 32) * scales[column]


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
        pdu = frames.field(0x60, frames.field(0x80, bytes([asdus])), frames.field(0xA2, asdu * asdus))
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

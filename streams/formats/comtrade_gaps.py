"""What a COMTRADE record lacks: values that are marked as missing, and samples whose numbers are skipped."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streams.block import Floats, Record, Samples
from streams.errors import warn
from streams.formats.comtrade_header import Header
from streams.formats.storage import Rows

MISSING = {"ASCII": 99999, "BINARY": -(2**15), "BINARY32": -(2**31), "FLOAT32": float(np.finfo(np.float32).min)}
NO_STAMP = 2**32 - 1
_MISSING_1991 = -1
"""0xFFFF, which is a plain value wherever a channel is signed."""
_BESIDE = 3
"""This many samples beside a missing-value mark are examined."""
_STEP_RATIO = 3.0
"""Within them, a smooth signal's step grows by less than this factor."""
_SMALL_STEP = 0.02
"""A step below this share of the limit is too small to matter."""
_LEAP = 0.6
"""No signal leaps by this share of the limit in one sample."""


def missing_marks(header: Header, stored: Rows, count: int) -> Floats:
    """Per channel, the stored number that means a missing value.

    Where the mark lies in a channel's declared range it may be a true peak: it is, if the signal runs up to it.
    """
    mark = 999999 if header.data_type == "ASCII" and header.revision == 1991 else MISSING[header.data_type]
    marks = np.full(len(header.analogs), float(mark))
    in_range = np.array([each.limits[0] <= mark <= each.limits[1] for each in header.analogs], bool)
    if in_range.any() and header.data_type != "FLOAT32":
        marks[in_range & _runs_up_to(mark, stored, count)] = np.nan
    unsigned = np.array([each.limits[0] >= 0 for each in header.analogs], bool)
    if header.data_type == "BINARY" and header.revision == 1991 and unsigned.any():
        for _, chunk in stored.chunks(count):
            unsigned &= (chunk["analog"] >= _MISSING_1991).all(axis=0)
        marks[unsigned] = _MISSING_1991
    return marks


def _runs_up_to(mark: float, stored: Rows, count: int) -> Any:
    """Per channel, whether the steps to and from the mark are like the signal's own steps beside them."""
    smooth = sudden = leaps = np.zeros(1, int)
    for start, chunk in stored.chunks(count):
        first = max(start - 1 - _BESIDE, 0)
        level = stored(first, min(start + len(chunk) + _BESIDE, count))["analog"] / mark
        steps, edges = np.abs(np.diff(level, axis=0)), (level[1:] == 1) != (level[:-1] == 1)
        own = np.pad(np.where(edges, 0, steps), ((_BESIDE, _BESIDE), (0, 0)))
        beside = np.max([own[k : k + len(steps)] for k in range(2 * _BESIDE + 1)], axis=0)
        # The rows beside the chunk are another chunk's to count.
        edges[: max(start - 1 - first, 0)] = edges[start - first + len(chunk) - 1 :] = False
        like = steps <= _STEP_RATIO * beside + _SMALL_STEP
        smooth, sudden = smooth + (edges & like).sum(axis=0), sudden + (edges & ~like).sum(axis=0)
        leaps = leaps + (edges & (steps >= _LEAP)).sum(axis=0)
    return (smooth > 0) & (smooth >= sudden) & (leaps == 0)


def skips(header: Header, stored: Rows, count: int, path: Path) -> NDArray[np.int64]:
    """For each jump in the samples' numbers: the row after it, and how many samples are lost up to there."""
    found, irregular = [np.zeros((0, 3))], 0
    for start, chunk in stored.chunks(count):
        rows = stored(max(start - 1, 0), start + len(chunk))
        steps, stamps = np.diff(rows["number"].astype(np.int64)), rows["stamp"].astype(float)
        at, irregular = np.flatnonzero(steps > 1), irregular + int(np.count_nonzero(steps != 1))
        if irregular > count / 2 or (steps < 1).any():
            # Numbers that mostly leap, stand or start again count nothing.
            return np.zeros((0, 2), np.int64)
        ticks = np.diff(np.where(stamps == NO_STAMP, np.nan, stamps))
        usual = np.median(ticks) if len(at) else 0.0
        found.append(np.column_stack([at + max(start, 1), steps[at] - 1, ticks[at] < 1.5 * usual]))
    after, lost, on_time = np.concatenate(found).astype(np.int64).T
    if not len(after) or not header.rates[0][0]:
        return np.zeros((0, 2), np.int64)
    where = f"{path}: the sample numbers skip {lost.sum()}, first after row {after[0]}"
    if on_time.all() or lost.sum() > 10 * count or len({rate for rate, _ in header.rates}) > 1:
        warn(f"{where}; the rows are taken as consecutive, and timed by the header")
        return np.zeros((0, 2), np.int64)
    warn(f"{where}; those samples are missing")
    return np.column_stack([after, np.cumsum(lost * (1 - on_time))])


def spread(record: Record, skipped: NDArray[np.int64]) -> Record:
    """The record with a missing sample for each skipped number."""
    if not len(skipped):
        return record
    firsts, lost = np.concatenate([[[0, 0]], skipped]).T
    stops = np.append(firsts[1:], record.samples)

    def rows(start: int, stop: int) -> Samples:
        places = np.arange(start, stop)
        stretch = np.searchsorted(firsts + lost, places, "right") - 1
        source = places - lost[stretch]
        there, result = source < stops[stretch], np.full((stop - start, len(record.channels)), np.nan, np.float32)
        if len(source := source[there]):
            result[there] = record.rows(int(source[0]), int(source[-1]) + 1)
        return result

    return replace(record, samples=record.samples + int(lost[-1]), rows=rows)

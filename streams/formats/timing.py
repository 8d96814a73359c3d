"""From a column of time stamps to a sample rate."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from streams.block import MAX_RATE_HZ, Floats
from streams.errors import InputError, warn
from streams.formats.storage import Rows

Stamps = Callable[[int, int], Floats]


def timing(times: Rows, unit_s: float, path: Path) -> tuple[float, Stamps | None]:
    """The rate of stamps that are even but for rounding or jitter; otherwise a rate to resample to, and the stamps."""
    count = times.count
    first, last = float(times(0, 1)[0]), float(times(count - 1, count)[0])
    if not math.isfinite(first + last):
        raise InputError(f"{path}: the time is missing at sample {count if math.isfinite(first) else 1}")
    if count < 2 or not 0 < last - first < 1e18:
        raise InputError(f"{path}: the time must rise over at least two samples to give a sample rate")
    if not (last - first) * unit_s * MAX_RATE_HZ >= 1:
        raise InputError(f"{path}: the samples span less than {1 / MAX_RATE_HZ:g} s; check the unit of time")
    middle = (count - 1) / 2
    mean = slope = typical = 0.0
    for start, chunk in times.chunks():
        steps = np.diff(times(max(start - 1, 0), start + len(chunk)))
        if not np.all(steps >= 0):
            sample = max(start, 1) + int(np.argmin(steps >= 0)) + 1
            raise InputError(f"{path}: the time goes back, or is missing, at sample {sample}; it must rise")
        mean += float(np.sum(chunk - first)) / count
        slope += float((np.arange(start, start + len(chunk)) - middle) @ (chunk - first)) * 12 / (count**3 - count)
        if np.any(steps > 0):
            typical = min(typical or math.inf, float(np.median(steps[steps > 0])))
    worst = max(
        float(np.abs(chunk - first - mean - slope * (np.arange(start, start + len(chunk)) - middle)).max())
        for start, chunk in times.chunks()
    )
    tail = times(max(count - 4096, 0), count)
    # Times kept in single precision are rounded in binary, which no decimal grid shows.
    grid = max(_grid(tail), 2.4e-7 * abs(last) if np.allclose(tail, tail.astype(np.float32), rtol=1e-11) else 0)
    if worst <= max(0.75 * grid, 0.1 * slope) and not _drops_rows(times, grid):
        rate, stamps = _roundest(1 / (slope * unit_s), 2 * worst / (last - first)), None
    else:
        rate, stamps = _roundest(1 / max(typical * unit_s, 1e-30), 1e-6), lambda a, b: (times(a, b) - first) * unit_s
        warn(f"{path}: the samples are unevenly spaced; a relay gets them resampled to {rate:g} Hz")
    return check_rate(rate, path), stamps


def check_rate(rate_hz: float, path: Path) -> float:
    if not 1e-6 <= rate_hz <= MAX_RATE_HZ:
        raise InputError(f"{path}: a sample rate of {rate_hz:g} Hz is not from 1e-06 to {MAX_RATE_HZ:g} Hz")
    return rate_hz


def _grid(values: Floats) -> float:
    """The last decimal place to which the largest of the values were written."""
    top = float(np.abs(values).max())
    values = values[np.abs(values) >= min(10 ** math.floor(math.log10(top)), top)] if top > 1e-30 else values
    for power in range(math.ceil(math.log10(top + 1e-30)), -30, -1):
        scaled = values / 10.0**power
        if np.abs(scaled - np.rint(scaled)).max() <= 1e-6 + 1e-15 * np.abs(scaled).max():
            return 10.0**power
    return 0.0


def _drops_rows(times: Rows, grid: float) -> bool:
    """Exact times with a rare double step lie as close to a straight line as rounded ones do."""
    odd = 0
    for start, chunk in times.chunks():
        steps = np.diff(times(max(start - 1, 0), start + len(chunk)))
        odd += int(np.count_nonzero(np.abs(steps - grid) > 0.01 * grid))
    return 0 < odd <= 0.02 * times.count or (odd == 1 and times.count > 3)


def _roundest(rate: float, tolerance: float) -> float:
    """The rate with the fewest digits that the stamps can't tell from the fitted one."""
    for digits in range(1, 13):
        rounded = float(f"{rate:.{digits}g}")
        if abs(rounded - rate) <= rate * min(max(tolerance, 1e-11), 5e-3):
            return rounded
    return rate

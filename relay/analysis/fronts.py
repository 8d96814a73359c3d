"""The first front in a record of a DC link, or in one too short for phasors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from relay.analysis.waves import averaged
from relay.elements.waves.overhead.fronts import End
from relay.measurement.window import Window
from streams.block import STATUS, Floats, Record

MINIMUM_V = 50.0
"""A smaller DC voltage is a signal's, even if the table that holds it is in kV."""
_SIGMAS = 8.0
"""A front leaves the noise by this many standard deviations."""
_MINIMUM_SHARE = 0.05
"""Of a voltage, or of the largest current: a smaller departure is no front."""
_SURGE_OHM = 500
"""On an unloaded link, currents are scaled by what the voltage drives through this."""
_AFTER_S = 1e-3, 3e-3
"""The stretch in which a front is judged: after a stroke's tail and the earth mode have come."""
_COLLAPSE = 0.15
"""After a fault, this share of the voltage is still gone then."""
_SURGE = 0.5
"""Or else the current has changed by this share."""
_FAULT_OHM = 2000.0
"""A change of less than the voltage drives through this is no fault's."""
_BOTH = 0.6
"""A fault between the poles changes both by more than this share of the larger."""
_FIRST_S = 0.1
"""The start of a record, which holds several cycles if it is of AC."""
_MINIMUM_BEFORE = 32
"""The fewest samples from which a level and its noise are measured."""
_RIPPLE = 0.25
"""A converter's ripple is within this share of the level."""
_ALTERNATING_SHARE = 0.25
"""An AC voltage spends more than this share of its time far on the other side of zero."""
_MEAN_S = 1e-3
"""A start-up is followed in means over this time."""
_STEADY_MEANS = 20
"""A level that holds for this many, a whole cycle, is not an AC wave's."""
_COLLAPSE_MEANS = 3
"""A fault brings the voltage down within this many, which no control does."""
_STARTED = 0.5
"""Of the highest voltage: a link with less has not started."""
_MINIMUM_WAVE_HZ = 1e5
"""A slower record cannot show a front on an AC line."""
_MINIMUM_WAVE_SAMPLES = 100
"""Nor can a shorter one show its noise."""
_FIRST_FRONT_SHARE = 0.2
"""Of a channel's sharpest bend: the first bend that passes this is the front."""
_SHARP_SHARE = 0.1
"""Of the largest value: a channel with no sharper bend has no front."""
_LONGEST_ROUND_TRIP_S = 0.025
"""The largest front may be an echo, which follows the first by up to this."""
_FRONT_SPAN_S = 5e-6
"""A front on a long overhead line rises in about this time."""


@dataclass(frozen=True)
class Front:
    start_s: float
    channel: str
    poles: str = ""
    """P, N or PN, if it is a DC fault's."""
    current_a: float | None = None
    """The peak."""


def dc_voltages(record: Record, minimum_v: float = MINIMUM_V) -> dict[str, float]:
    """Return the channels that start at a steady DC voltage, each with that voltage."""
    first = _before(record)
    levels, ripples = np.nanmean(first, axis=0), np.nanstd(first, axis=0)
    # Over so short a time an AC voltage looks steady too, but it goes on to swing both ways.
    later = _rows(record, 0, round(_FIRST_S * record.rate_hz) + 1)
    ripples[np.nanmean(later * levels < -0.5 * levels**2, axis=0) > _ALTERNATING_SHARE] = np.inf
    found = zip(record.channels, record.units, levels.tolist(), ripples, strict=True)
    return {name: v for name, unit, v, ripple in found if unit == "V" and abs(v) > max(minimum_v, _SIGMAS * ripple)}


def end_of_start_up(record: Record) -> float | None:
    """For a DC record that begins with a simulator's start-up, the time from which to look for a fault.

    That is just before the voltage first collapses from a steady level, or else where it is last steady.
    """
    names = [name for name, unit in zip(record.channels, record.units, strict=True) if unit == "V"]
    step = max(round(_MEAN_S * record.rate_hz), 1)
    if not names or record.samples < 3 * _STEADY_MEANS * step:
        return None
    means = averaged(record.pick(names), step)
    stretches = sliding_window_view(means[:-_COLLAPSE_MEANS], _STEADY_MEANS, axis=0)
    levels, largest = stretches.mean(axis=2), np.abs(means).max(axis=0)
    steady = (np.ptp(stretches, axis=2) < _COLLAPSE * np.abs(levels)) & (np.abs(levels) > _STARTED * largest)
    steady &= np.abs(levels) > MINIMUM_V
    if not steady.any() or (np.abs(means[0]) > _STARTED * np.abs(levels[steady]).max()).any():
        return None
    collapses = (steady & (means[_STEADY_MEANS + _COLLAPSE_MEANS - 1 :] / levels < 1 - 2 * _COLLAPSE)).any(axis=1)
    at = collapses.argmax() if collapses.any() else np.flatnonzero(steady.any(axis=1))[-1]
    return float(at * step / record.rate_hz)


def on_dc(record: Record, volts: dict[str, float], currents: Sequence[str]) -> Front | None:
    record = record.pick([*volts, *currents])
    if (found := _departure(record)) is None:
        return None
    at, column, before = found
    start, stop = (min(at + max(round(s * record.rate_hz), k), record.samples) for k, s in enumerate(_AFTER_S, 1))
    after = _rows(record, min(start, (at + stop) // 2), stop)
    change, count = np.nanmean(after, axis=0) - before, len(volts)
    falls, surges = -change[:count] / before[:count], np.abs(change[count:])
    minimum_a = max(_SURGE * np.abs(before[count:]).max(initial=0), np.abs(before[:count]).max() / _FAULT_OHM)
    front = Front(at / record.rate_hz, record.channels[column])
    if not (falls.max() > _COLLAPSE or surges.max(initial=0) > minimum_a):
        return front
    signs = np.sign(before[:count])
    # Behind a converter's capacitor the voltage holds, and the currents tell. They are listed as the voltages are.
    felt = surges if len(surges) == count and falls.max() < _COLLAPSE else falls
    by_pole = np.array([felt[signs == sign].max(initial=0) for sign in (1, -1)])
    poles = "".join(np.array(["P", "N"])[by_pole > _BOTH * by_pole.max()])
    rest = record.pick(currents).cut(front.start_s, front.start_s + _FIRST_S) if currents else None
    return Front(front.start_s, front.channel, poles, float(np.nanmax(np.abs(rest.extremes()[:2]))) if rest else None)


def first_to_change(record: Record) -> str:
    """The DC channel that first leaves its level, or the first channel if none does."""
    found = _departure(record)
    return record.channels[found[1] if found else 0]


def on_ac(record: Record) -> Front | None:
    """Find the first travelling-wave front on AC channels. Second differences remove the slope of the power-frequency
    wave."""
    rows = _rows(record, 0, record.samples)
    lag = max(len(rows) // 2000, round(2e-6 * record.samples / max(record.duration_s, 1e-9)), 1)
    if len(rows) < _MINIMUM_WAVE_SAMPLES or record.rate_hz < _MINIMUM_WAVE_HZ or len(rows) < record.samples:
        return None
    steps = np.abs(rows[2 * lag :] - 2 * rows[lag:-lag] + rows[: -2 * lag])
    beyond = steps > np.maximum(
        3 * _SIGMAS * np.nanmedian(steps, axis=0), _FIRST_FRONT_SHARE * np.nanmax(steps, axis=0)
    )
    beyond &= np.nanmax(steps, axis=0) > _SHARP_SHARE * np.nanmax(np.abs(rows))
    at, column = divmod(int(beyond.argmax()), beyond.shape[1])
    return Front((at + 2 * lag) / record.rate_hz, record.channels[column]) if beyond.any() else None


def on_raw(record: Record) -> Front | None:
    """The first front in a wave recorder's channels, whose units say nothing."""
    record = record.pick([name for name, unit in zip(record.channels, record.units, strict=True) if unit != STATUS])
    if record.rate_hz < _MINIMUM_WAVE_HZ or not record.channels:
        return None

    def window(start: int, stop: int) -> Window:
        return Window(_rows(record, start, stop), record.rate_hz, start / record.rate_hz)

    changes = [(start, *window(start, stop).largest_change()) for start, stop in record.spans()]
    start, _, row = max(changes, key=lambda each: each[1])
    reach = round(_LONGEST_ROUND_TRIP_S * record.rate_hz)
    end = End.of(window(max(start + row - reach, 0), start + row + reach), max(_FRONT_SPAN_S, 2 / record.rate_hz), 0.0)
    return Front(end.time_s, record.channels[end.columns[0]]) if end else None


def _rows(record: Record, start: int, stop: int) -> Floats:
    return record.rows(start, min(stop, record.samples, start + 4_000_000 // len(record.channels))).astype(float)


def _before(record: Record) -> Floats:
    """The first samples: as many as are about as steady as the very first, or differ only by a converter's ripple."""
    first = _rows(record, 0, min(max(record.samples // 10, _MINIMUM_BEFORE), round(_FIRST_S * record.rate_hz) + 4))
    start = first[:_MINIMUM_BEFORE]
    allowed = np.maximum(_SIGMAS * np.nanstd(start, axis=0), _RIPPLE * np.abs(np.nanmean(start, axis=0)))
    departed = np.flatnonzero((np.abs(first - np.nanmean(start, axis=0)) > allowed).any(axis=1))
    return first[: max(departed[0] // 2, _MINIMUM_BEFORE)] if len(departed) else first


def _departure(record: Record) -> tuple[int, int, Floats] | None:
    """The first of three samples in a row that leave their channel's level; its column; and all the levels."""
    first, amps = _before(record), np.array(record.units) == "A"
    levels = np.nanmean(first, axis=0)
    scales = np.where(
        amps, max(np.abs(levels[amps]).max(initial=0), np.abs(levels[~amps]).max() / _SURGE_OHM), np.abs(levels)
    )
    limits = np.maximum(_SIGMAS * np.nanstd(first, axis=0), _MINIMUM_SHARE * scales)
    for start, stop in record.spans():
        beyond = np.abs(record.rows(start, min(stop + 2, record.samples)) - levels) > limits
        if (beyond := beyond[:-2] & beyond[1:-1] & beyond[2:]).any():
            at, column = divmod(int(beyond.argmax()), beyond.shape[1])
            return start + at, column, levels
    return None

"""The part of a record that matters, on a grid of a whole number of samples to the system's own cycle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relay.dsp.interpolation import lagrange
from relay.measurement.inputs import resolve
from relay.measurement.offline import earlier, sliding_phasors
from relay.measurement.window import Window
from streams.block import Floats, Record, Spectra

CYCLE = 64
"""Samples to a cycle."""
SHORTEST_RECORD = 3 * CYCLE
"""A record needs a healthy cycle and a changed one, with a cycle between for the phasors to settle."""
MINIMUM_RATE_HZ = 180.0
"""A slower record can't hold the power frequency's waveform."""

_AVERAGED_HZ = 7000
"""A faster record is first averaged down to between this and twice this."""
_LONGEST_S = 15.0
"""The excerpt of a long record outlasts a slow reclosing."""
_LEAD_S = 1.0
"""It starts this long before the first marked change."""
_MAXIMUM_VALUES = 8_000_000
"""With many channels it is shorter, to bound the memory."""
_BAND_HZ = 40.0, 70.0
"""The range in which the power frequency is looked for."""
_BAND_SHARE = 0.25
"""An AC channel has at least this share of its power in that band."""
_PURE_SHARE = 0.9
"""Of a channel's power: with this much in the fundamental, its phasor shows the frequency."""
_STEADY_SHARE = 0.02
"""It must also change in size by less than this in half a cycle."""
_MAXIMUM_SLIP = 0.15
"""The share by which the rough frequency may be corrected."""
_BRIDGED_S = 0.002
"""A straight line across a longer gap would distort the wave."""
_STEP_S = 0.1
"""Whole cycles at 50 Hz and at 60 Hz."""


@dataclass(frozen=True)
class Waves:
    channels: tuple[str, ...]
    data: Floats
    frequency_hz: float
    start_s: float
    """From the record's first sample."""

    @property
    def rate_hz(self) -> float:
        return CYCLE * self.frequency_hz

    def time_s(self, sample: float) -> float:
        return self.start_s + float(sample) / self.rate_hz

    def sample(self, time_s: float) -> int:
        return round((time_s - self.start_s) * self.rate_hz)

    def __getitem__(self, names: Sequence[str]) -> Floats:
        found = [resolve(name, self.channels) for name in names]
        columns = [self.channels.index(name) for name, _ in found]
        return np.multiply(self.data[:, columns], [sign for _, sign in found], dtype=float)

    def window(self, names: Sequence[str], start: int, stop: int) -> Window:
        return Window(self[names][max(start, 0) : stop], self.rate_hz, 0.0)

    def phasors(self, names: Sequence[str], harmonic: int = 1, offset_free: bool = False) -> Spectra:
        """RMS, of the cycle that ends at each sample. Those of a steady wave stand still."""
        return sliding_phasors(self[names], CYCLE, harmonic, offset_free)


def cycle_mean(values: np.ndarray) -> np.ndarray:
    """NaN where the cycle lacks a sample."""
    sums, missing = (
        np.cumsum(np.insert(each, 0, 0, axis=0), axis=0, dtype=kind)
        for each, kind in ((np.nan_to_num(values), np.result_type(values, float)), (np.isnan(values), float))
    )
    return np.where(missing == earlier(missing, CYCLE), (sums - earlier(sums, CYCLE)) / CYCLE, np.nan)[1:]


def excerpt(record: Record) -> tuple[float, float]:
    """From when to when to look: the whole, or else from a little before the first marked change."""
    length_s = min(
        _LONGEST_S, _MAXIMUM_VALUES / len(record.channels) / min(max(record.rate_hz, 4000), 2 * _AVERAGED_HZ)
    )
    if record.duration_s <= length_s:
        return 0.0, record.duration_s
    step = max(round(_STEP_S * record.rate_hz), 1)
    levels = np.sqrt(averaged(record, step, squared=True))
    units = np.array(record.units)
    scales = np.array([np.nanmax(levels[:, units == unit], initial=1e-30) for unit in units])
    jumps = np.nanmax(np.abs(levels[2:] - levels[:-2]) / scales, axis=1, initial=0)
    first = int(np.argmax(jumps >= jumps.max() / 2)) + 1 if len(jumps) else 0
    start_s = min(max(first * step / record.rate_hz - min(_LEAD_S, length_s / 3), 0), record.duration_s - length_s)
    return start_s, start_s + length_s


def averaged(record: Record, factor: int, squared: bool = False) -> Floats:
    """The mean of every so many samples, of those that aren't missing. The last may be of fewer."""
    sums, counts = np.zeros((2, record.samples // factor + 1, len(record.channels)), np.float32)
    for start, stop in record.spans():
        rows, first = record.rows(start, stop), start // factor
        known = np.abs(rows) < 1e12
        cuts = np.maximum(np.arange(first * factor, stop, factor) - start, 0)
        sums[first : first + len(cuts)] += np.add.reduceat(np.where(known, rows, 0) ** (2 if squared else 1), cuts)
        counts[first : first + len(cuts)] += np.add.reduceat(known, cuts, dtype=np.float32)
    return np.asarray(sums / counts)[: -(-record.samples // factor)]


def resampled(record: Record, start_s: float) -> Waves | None:
    """None unless some channel alternates at a power frequency, for at least a cycle and a half."""
    if record.rate_hz < MINIMUM_RATE_HZ or record.duration_s < 1.5 / _BAND_HZ[1]:
        return None
    factor = max(int(record.rate_hz / _AVERAGED_HZ), 1)
    data, rate_hz = averaged(record, factor)[: record.samples // factor], record.rate_hz / factor
    for k in np.flatnonzero(np.isnan(data).any(axis=0)):
        data[:, [k]] = Window(data[:, [k]], rate_hz, 0.0).bridged(_BRIDGED_S).data

    def at(frequency_hz: float) -> Waves:
        places = np.arange(0, len(data) - 1, rate_hz / frequency_hz / CYCLE)
        # A relay's filtered report has as few as four samples a cycle.
        values = lagrange(data, places, 4 if rate_hz >= 11 * frequency_hz else 10)
        return Waves(record.channels, values, frequency_hz, start_s + (factor - 1) / 2 / record.rate_hz)

    if (rough_hz := _strongest(data[: round(2 * _STEP_S * rate_hz)], rate_hz) or _strongest(data, rate_hz)) is None:
        return None
    waves = at(rough_hz)
    return at(rough_hz + _slip_hz(waves))


def _strongest(data: Floats, rate_hz: float) -> float | None:
    """The power frequency, roughly."""
    data = np.nan_to_num(data)
    size = 1 << math.ceil(math.log2(max(len(data), 4 * rate_hz)))
    frequencies = np.fft.rfftfreq(size, 1 / rate_hz)
    band, shares = (frequencies > _BAND_HZ[0]) & (frequencies < _BAND_HZ[1]), []
    for column in data.T:
        power = np.abs(np.fft.rfft(column.astype(float), size)) ** 2
        # Over a record of two cycles, the fundamental's own peak is wider than the band.
        if 2 * power[band].sum() > _BAND_SHARE * (2 * power.sum() - power[0]) > 0:
            shares.append(power[band] / power.sum())
    return float(frequencies[band][np.sum(shares, axis=0).argmax()]) if shares else None


def _slip_hz(waves: Waves) -> float:
    """How fast the phasors turn, where they are first large and steady."""
    slips = []
    for name in waves.channels:
        phasors = waves.phasors([name])[:, 0]
        turns = phasors / earlier(phasors, CYCLE // 2)
        pure = np.abs(phasors) ** 2 > _PURE_SHARE * cycle_mean(waves[[name]][:, 0] ** 2)
        usable = pure & (np.abs(np.abs(turns) - 1) < _STEADY_SHARE)
        if usable.any():
            slips.append(np.median(np.angle(turns[usable][: 3 * CYCLE])))
    return (
        float(np.clip(np.median(slips) / np.pi, -_MAXIMUM_SLIP, _MAXIMUM_SLIP) * waves.frequency_hz) if slips else 0.0
    )

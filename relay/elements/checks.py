"""Judging wiring and settings by healthy signals. A finding raises an alarm, and never blocks a trip."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from relay.dsp.symmetrical import sequences
from relay.elements.location import Window
from streams.block import Floats, Spectra

Finding = str | None
"""What is wrong and its likely cause; SOUND; or None if these samples can't tell."""
SOUND = ""

CYCLES = 1.2
"""Of steady signals that a judge is shown. Many records have only two cycles before their fault."""
BALANCED_VOLTS, BALANCED_AMPS = 0.06, 0.2
"""The most negative and zero sequence, over the positive, that a healthy system has."""
LINE_LEVELS, TEST_LEVELS = (0.65, 1.25), (0.25, 1.6)
"""Per unit: voltages at which a line runs, and those that a test of a voltage element may start from."""

_DISTORTION = 0.15
_LEAKAGE_OHM = 30_000.0
"""A current less than the voltage drives through this may be crosstalk."""
_FAULT_OHM = 2000.0
"""A fault that unbalances the voltage draws more than the voltage drives through this."""
_SECONDARY_V = 50.0, 130.0
_DEAD = 0.1
_DC_RIPPLE = 0.2


@dataclass(frozen=True)
class Check:
    """A judge that is shown windows of some channels, from a stream's start until it finds them sound."""

    judge: Callable[[Window], Finding]
    channels: Sequence[str] = ()
    span_s: float = 0.0
    findings: int = 1
    """How many in a row raise the alarm."""


@dataclass(frozen=True)
class Steady:
    frequency_hz: float
    phasors: Spectra
    """RMS, a row for each three-phase set."""
    distortion: Floats
    """For each set, what the phasors leave unexplained, over the largest of them."""

    def of(self, number: int) -> Spectra | None:
        """A set's phasors, if they are steady."""
        return self.phasors[number] if self.distortion[number] < _DISTORTION else None


def steady(window: Window, nominal_hz: float) -> Steady:
    """Fit sinusoids, at the frequency of the first three columns."""
    data, lag = window.data, max(round(window.rate_hz / nominal_hz / 4), 1)
    # Any sinusoid has x(t − d) + x(t + d) = 2·cos(ωd)·x(t), whatever its phase and however it is wired.
    middle, sides = data[lag:-lag, :3], data[: -2 * lag, :3] + data[2 * lag :, :3]
    cosine = np.nansum(middle * sides) / 2 / np.nansum(middle**2 + 0 * sides)
    frequency_hz = math.acos(np.nan_to_num(cosine).clip(-0.9, 0.9)) * window.rate_hz / lag / (2 * math.pi)
    whole = np.isfinite(data).all(axis=1)
    angle = 2 * np.pi * frequency_hz * window.times[whole]
    model = np.column_stack([np.cos(angle), -np.sin(angle), np.ones(len(angle))])
    weights = np.linalg.lstsq(model, data[whole])[0]
    phasors = (weights[0] + 1j * weights[1]).reshape(-1, 3) / math.sqrt(2)
    left = np.sqrt(np.mean((data[whole] - model @ weights) ** 2, axis=0)).reshape(-1, 3)
    return Steady(frequency_hz, phasors, left.max(axis=1) / abs(phasors).max(axis=1))


def unbalances(phases: Spectra) -> Floats:
    """Of each row of three phases, in either rotation."""
    zero, *turning = np.abs(sequences(*phases.T))
    return np.asarray(np.maximum(zero, np.minimum(*turning)) / np.maximum(*turning))


def unbalance(phases: Spectra) -> float:
    return float(unbalances(phases))


def rotation(phases: Spectra) -> int:
    """1 for A-B-C, and −1 for A-C-B."""
    _, positive, negative = np.abs(sequences(*phases))
    return 1 if positive >= negative else -1


def odd_phase(phases: Spectra, names: Sequence[str], scale: float = np.inf) -> Finding:
    """Where two phases belong to a balanced set, what is wrong with the third. A size counts as wrong beyond `scale`
    times, or parts of, what it should be."""
    for k, name in enumerate(names):
        one, other = phases[k - 1], phases[k - 2]
        if not (0.8 < abs(one / other) < 1.25 and abs(abs(np.angle(one / other, deg=True)) - 120) < 15):
            continue
        ratio = phases[k] / -(one + other)
        if abs(ratio) < _DEAD:
            return f"{name!r} reads nothing while the other phases are live; check its channel, unless its pole is open"
        if abs(ratio + 1) < 0.25:
            return f"{name!r} is reversed against the other two phases; a minus before a name turns it round"
        for twin in (k - 1, k - 2):
            if abs(phases[k] / phases[twin] - 1) < 0.05:
                return f"{name!r} and {names[twin]!r} carry the same phase"
        if abs(np.angle(ratio)) < 0.25 and abs(ratio) < 1 / _DEAD and not 1 / scale < abs(ratio) < scale:
            return f"{name!r} reads {abs(ratio):.2g} times the other phases; check its ratio"
    return None


def wrong_frequency(found_hz: float, set_hz: float) -> Finding:
    """A machine may run at any speed, so only the other standard frequency counts."""
    if set_hz and abs(found_hz - set_hz) > 5 and min(abs(found_hz - 50), abs(found_hz - 60)) < 2:
        return f"the system runs at {10 * round(found_hz / 10)} Hz; check frequency_hz"
    return None


def wrong_level(volts: float, rated_kv: float, levels: tuple[float, float]) -> Finding:
    per_unit = volts / 1e3 / rated_kv
    if levels[0] < per_unit < levels[1]:
        return SOUND
    if 0.7e-3 < per_unit < 1.3e-3:
        return f"the voltage is {volts:.3g} V and rated_kv is {rated_kv:g}; the samples seem to be kV, or secondary"
    if per_unit < _DEAD:
        secondary = _SECONDARY_V[0] < volts < _SECONDARY_V[1]
        return f"the voltage is {volts:.3g} V; the samples seem to be secondary, not primary" if secondary else None
    return f"the voltage is {volts / 1e3:.3g} kV and rated_kv is {rated_kv:g}; check it, and the VT's ratio"


@dataclass(frozen=True)
class AcEnd:
    """Three voltages, three currents, or both in that order."""

    voltages: Sequence[str]
    currents: Sequence[str]
    frequency_hz: float
    """0 if the settings give none."""
    rated_kv: float = 0.0
    levels: tuple[float, float] = LINE_LEVELS
    fault_ohm: float = 0.0
    """A low voltage over its current that is less than this may be a fault's."""
    most_a: float = np.inf
    """A current above this is no load."""

    @property
    def span_s(self) -> float:
        return CYCLES / (self.frequency_hz or 50)

    def checks(self) -> list[Check]:
        judges = [self.judge_voltages] * bool(self.voltages) + [self.judge_currents] * bool(self.currents)
        return [Check(judge, [*self.voltages, *self.currents], self.span_s) for judge in judges]

    def judge_voltages(self, window: Window) -> Finding:
        found = steady(window, self.frequency_hz or 55)
        if (volts := found.of(0)) is None:
            return None
        amps, peak = found.phasors[1] if self.currents else np.zeros(3, complex), abs(volts).max()
        if unbalance(volts) > BALANCED_VOLTS:
            zero, *turning = np.abs(sequences(*amps))
            faulted = max(zero, min(turning)) > max(peak / _FAULT_OHM, BALANCED_AMPS * max(turning))
            live = peak * math.sqrt(3) > 1e3 * self.rated_kv * LINE_LEVELS[0]
            return odd_phase(volts, self.voltages, 1.25 if self.currents else 2) if live and not faulted else None
        if (
            peak < _DEAD * abs(amps).max()
            and wrong_level(abs(amps).max() * math.sqrt(3), self.rated_kv, LINE_LEVELS) == SOUND
        ):
            return "the currents read as the voltages should; the two seem to be exchanged"
        level = wrong_level(peak * math.sqrt(3), self.rated_kv, self.levels)
        low = _DEAD < peak * math.sqrt(3) / 1e3 / self.rated_kv < self.levels[0]
        if level is None or (low and peak < self.fault_ohm * abs(amps).max()):
            return None
        return wrong_frequency(found.frequency_hz, self.frequency_hz) or level

    def judge_currents(self, window: Window) -> Finding:
        found = steady(window, self.frequency_hz or 55)
        volts, amps = found.of(0), found.of(-1)
        if volts is None or amps is None or abs(amps).max() > self.most_a:
            return None
        if not self.voltages:
            wrong = wrong_frequency(found.frequency_hz, self.frequency_hz)
            return wrong or (SOUND if unbalance(amps) < BALANCED_AMPS else odd_phase(amps, self.currents))
        if unbalance(volts) > BALANCED_VOLTS or abs(amps).max() * _LEAKAGE_OHM < abs(volts).max():
            return None
        if unbalance(amps) > BALANCED_AMPS / 2:
            return odd_phase(amps, self.currents, 1.6)
        if rotation(amps) != rotation(volts):
            return "the currents rotate against the voltages; two phases of either are swapped"
        return SOUND


def dc_means(window: Window) -> Floats | None:
    """If every column is steady, or small beside the largest."""
    means = np.nanmean(window.data, axis=0)
    halves = np.array([np.nanmean(half, axis=0) for half in np.array_split(window.data, 2)])
    ripple = np.nanstd(window.data, axis=0) + 5 * abs(halves[0] - halves[1])
    return means if ripple.max() < _DC_RIPPLE * abs(means).max() else None


def dc_voltage(names: Sequence[str], rated_kv: float, levels: tuple[float, float], span_s: float) -> Check:
    return Check(partial(_judge_poles, rated_kv, levels), names, span_s, findings=2)


def _judge_poles(rated_kv: float, levels: tuple[float, float], window: Window) -> Finding:
    if (means := dc_means(window)) is None:
        return None
    level = wrong_level(abs(means).max(), rated_kv, levels)
    if level == SOUND and len(means) == 2 and means[0] * means[1] > 0.5 * abs(means).max() ** 2:
        return "both poles' voltages have the same sign; one is reversed, or named twice"
    return level

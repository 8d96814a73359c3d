"""Judging wiring and settings by healthy signals. A finding raises an alarm, and never blocks a trip."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from relay.dsp.symmetrical import sequences
from relay.measurement.offline import fit_phasors
from relay.measurement.window import Window
from streams.block import Floats, Spectra

Finding = str | None
"""What is wrong and its likely cause; SOUND; or None if these samples can't tell."""
SOUND = ""

CYCLES = 1.2
"""A check is given this many cycles of steady signals. Many records have only two cycles before their fault."""
BALANCED_VOLTS = 0.06
"""A healthy system's voltages have less negative or zero sequence than this, over the positive."""
BALANCED_AMPS = 0.2
"""A healthy system's currents have less unbalance than this. Single-phase loads make it larger than the voltages'."""
LINE_LEVELS = 0.65, 1.25
"""The range of voltages, in per unit, at which a line runs."""
TEST_LEVELS = 0.25, 1.6
"""The range that a test of a voltage element may start from."""
_DISTORTION = 0.15
"""Of the largest phasor: signals that a sinusoid fits worse than this are not steady."""
_LEAKAGE_OHM = 30_000.0
"""A current less than the voltage drives through this may be crosstalk."""
_FAULT_OHM = 2000.0
"""A fault that unbalances the voltage draws more than the voltage drives through this."""
_SECONDARY_V = 50.0, 130.0
"""The range of a VT's usual secondary voltages."""
_IN_KV = 0.7e-3, 1.3e-3
"""The range, in per unit, of a healthy voltage whose kilovolts were read as volts."""
_DEAD = 0.1
"""In per unit: a channel that reads less is dead."""
_DC_RIPPLE = 0.2
"""Of the largest mean: DC signals that vary by more are not steady."""
_DRIFT_WEIGHT = 5
"""A drift between a window's halves counts as this many times as much ripple."""
_SAME_SIZE = 1.25
"""Two phases of a balanced set differ in size by less than this factor."""
_THIRD_TURN_DEG = 15
"""Their angle differs from 120° by less than this."""
_SAME_DIRECTION = 0.25
"""A phasor within this share of where it should be, or of the opposite, points that way."""
_SAME_CHANNEL = 0.05
"""Two phasors within this share of each other come from one phase."""
_VT_RATIO_ERROR = 1.25
"""A phase's voltage that is off by this factor, with balanced currents, has a wrong ratio."""
_LONE_VT_RATIO_ERROR = 2
"""Without currents to rule out a fault, one voltage must differ by this factor before its ratio is doubted."""
CT_RATIO_ERROR = 1.6
"""One phase's current must differ by this factor before its ratio is doubted, since a load may be unbalanced."""
_OTHER_STANDARD_HZ = 2
"""A system this near 50 or 60 Hz, and not near its setting, is of the other standard."""
_EITHER_STANDARD_HZ = 55
"""Halfway between the standards, for settings that give no frequency."""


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
    fit = fit_phasors(window, frequency_hz)
    phasors = fit.phasors.reshape(-1, 3)
    return Steady(frequency_hz, phasors, fit.residuals.reshape(-1, 3).max(axis=1) / abs(phasors).max(axis=1))


def unbalances(phases: Spectra) -> Floats:
    """Return the unbalance of each row of three phases, in either rotation."""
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
        if not (
            1 / _SAME_SIZE < abs(one / other) < _SAME_SIZE
            and abs(abs(np.angle(one / other, deg=True)) - 120) < _THIRD_TURN_DEG
        ):
            continue
        ratio = phases[k] / -(one + other)
        if abs(ratio) < _DEAD:
            return f"{name!r} reads nothing while the other phases are live; check its channel, unless its pole is open"
        if abs(ratio + 1) < _SAME_DIRECTION:
            return f"{name!r} is reversed against the other two phases; a minus before a name turns it round"
        for twin in (k - 1, k - 2):
            if abs(phases[k] / phases[twin] - 1) < _SAME_CHANNEL:
                return f"{name!r} and {names[twin]!r} carry the same phase"
        if abs(np.angle(ratio)) < _SAME_DIRECTION and abs(ratio) < 1 / _DEAD and not 1 / scale < abs(ratio) < scale:
            return f"{name!r} reads {abs(ratio):.2g} times the other phases; check its ratio"
    return None


def wrong_frequency(found_hz: float, set_hz: float) -> Finding:
    """A machine may run at any speed, so only the other standard frequency counts."""
    other_hz = 60 if set_hz < _EITHER_STANDARD_HZ else 50
    if set_hz and abs(found_hz - other_hz) < _OTHER_STANDARD_HZ < abs(found_hz - set_hz) / 2:
        return f"the system runs at {10 * round(found_hz / 10)} Hz; check frequency_hz"
    return None


def wrong_level(volts: float, rated_kv: float, levels: tuple[float, float]) -> Finding:
    per_unit = volts / 1e3 / rated_kv
    if levels[0] < per_unit < levels[1]:
        return SOUND
    if _IN_KV[0] < per_unit < _IN_KV[1]:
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
    maximum_load_a: float = np.inf
    """A current above this is no load."""

    @property
    def span_s(self) -> float:
        return CYCLES / (self.frequency_hz or 50)

    def checks(self) -> list[Check]:
        judges = (self.judge_voltages, self.voltages), (self.judge_currents, self.currents)
        return [Check(judge, [*self.voltages, *self.currents], self.span_s) for judge, judged in judges if judged]

    def judge_voltages(self, window: Window) -> Finding:
        found = steady(window, self.frequency_hz or _EITHER_STANDARD_HZ)
        if (volts := found.of(0)) is None:
            return None
        amps, peak = found.phasors[1] if self.currents else np.zeros(3, complex), abs(volts).max()
        if unbalance(volts) > BALANCED_VOLTS:
            zero, *turning = np.abs(sequences(*amps))
            faulted = max(zero, min(turning)) > max(peak / _FAULT_OHM, BALANCED_AMPS * max(turning))
            live = peak * math.sqrt(3) > 1e3 * self.rated_kv * LINE_LEVELS[0]
            return (
                odd_phase(volts, self.voltages, _VT_RATIO_ERROR if self.currents else _LONE_VT_RATIO_ERROR)
                if live and not faulted
                else None
            )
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
        found = steady(window, self.frequency_hz or _EITHER_STANDARD_HZ)
        volts, amps = found.of(0), found.of(-1)
        if volts is None or amps is None or abs(amps).max() > self.maximum_load_a:
            return None
        if not self.voltages:
            wrong = wrong_frequency(found.frequency_hz, self.frequency_hz)
            return wrong or (SOUND if unbalance(amps) < BALANCED_AMPS else odd_phase(amps, self.currents))
        if unbalance(volts) > BALANCED_VOLTS or abs(amps).max() * _LEAKAGE_OHM < abs(volts).max():
            return None
        if unbalance(amps) > BALANCED_AMPS / 2:
            return odd_phase(amps, self.currents, CT_RATIO_ERROR)
        if rotation(amps) != rotation(volts):
            return "the currents rotate against the voltages; two phases of either are swapped"
        return SOUND


def dc_means(window: Window) -> Floats | None:
    """Return each column's mean, or None if any column's ripple or drift is large compared with the largest mean."""
    means = np.nanmean(window.data, axis=0)
    halves = np.array([np.nanmean(half, axis=0) for half in np.array_split(window.data, 2)])
    ripple = np.nanstd(window.data, axis=0) + _DRIFT_WEIGHT * abs(halves[0] - halves[1])
    return means if ripple.max() < _DC_RIPPLE * abs(means).max() else None


def dc_voltage(names: Sequence[str], rated_kv: float, levels: tuple[float, float], span_s: float) -> Check:
    return Check(partial(_judge_poles, rated_kv, levels), names, span_s, findings=2)


def _judge_poles(rated_kv: float, levels: tuple[float, float], window: Window) -> Finding:
    if (means := dc_means(window)) is None:
        return None
    level = wrong_level(abs(means).max(), rated_kv, levels)
    if level == SOUND and len(means) == 2 and means[0] * means[1] > abs(means).max() ** 2 / 2:
        return "both poles' voltages have the same sign; one is reversed, or named twice"
    return level

"""What a breaker's control measures: whether each pole carries current, and whether its two sides are in step."""

import cmath
import math

import numpy as np

from relay.dsp import fourier
from relay.dsp.timers import Counter, held, lasted
from relay.elements.base import MINIMUM_SAMPLES_A_CYCLE, Wiring
from relay.elements.logic import logic
from relay.elements.outputs import UNCHANGED, outputs
from relay.measurement.inputs import Input, Sample, read
from relay.schemes.breakers.settings import BreakerSettings, SynchronismSettings
from streams.jit import Array, Fields, Fixed, Measurement, Setting, array

AC_HOLD_CYCLES = 0.6
"""The measure of an AC current peaks every half cycle. With its quarter cycle of delay, it resets within a cycle."""
DC_HOLD_S = 0.001
"""Longer than a ringing DC current takes to pass through zero."""
LIVE_PU = 0.8
"""The lowest voltage at which a system is run."""
DEAD_PU = 0.25
"""A dead line takes less than this from its neighbours by induction."""
SLIP_CYCLES = 2
"""The slip is measured over this long."""

_DEPTH = 256
"""A quarter of the longest cycle fits in this."""


class _Pole(Measurement):
    current: Input
    recent: Counter
    flowing: bool
    line: Array[float] = array(_DEPTH)


class DetectorSetting(Setting):
    pole_count: int
    level: float
    delay: int
    hold: int


class CurrentDetectorState(Measurement):
    setting: DetectorSetting
    valid: Counter
    measured: bool
    poles: Array[_Pole] = array(3)


@logic(CurrentDetectorState)
def current_detector(s: CurrentDetectorState, sample: Sample) -> int:
    """flowing = |i − i a quarter of a cycle ago| was above the level within the hold. That difference takes away the
    tail that a CT gives after an interruption. On DC the current itself counts.

    While samples are missing, `flowing` keeps its state, and `measured` is false until it has been found afresh.
    """
    total = 0.0
    for pole in s.poles[: s.setting.pole_count]:
        total += read(sample, pole.current)
    valid = lasted(s.valid, not np.isnan(total))
    s.measured = valid > s.setting.delay + s.setting.hold
    for pole in s.poles[: s.setting.pole_count]:
        amps = read(sample, pole.current)
        pole.line[valid % _DEPTH] = amps
        if valid > s.setting.delay:
            change = amps - pole.line[(valid - s.setting.delay) % _DEPTH] if s.setting.delay else amps
            pole.flowing = held(pole.recent, abs(change) > s.setting.level, s.setting.hold)
    return outputs(False)


def wire_currents(breaker: BreakerSettings, wiring: Wiring) -> None:
    """Gives the signals `measured` and `flowing_0` to `flowing_2`."""
    s = wiring.add(current_detector)
    s.setting.pole_count = len(breaker.currents)
    for state, channel in zip(s.poles, breaker.currents, strict=False):
        wiring.connect(state.current, channel)
    wiring.signal("measured", s, "measured")
    for pole in range(3):
        wiring.signal(f"flowing_{pole}", s.poles[pole], "flowing")
    if breaker.is_dc:
        s.setting.level, s.setting.hold = breaker.open_a, max(wiring.samples(DC_HOLD_S), 1)
        return
    wiring.require_rate(MINIMUM_SAMPLES_A_CYCLE * wiring.frequency_hz)
    s.setting.delay, s.setting.hold = round(wiring.cycle / 4), math.ceil(AC_HOLD_CYCLES * wiring.cycle)
    # The peak of that difference, for a sine wave of this RMS.
    s.setting.level = 2 * math.sqrt(2) * breaker.open_a * math.sin(math.pi * s.setting.delay / wiring.cycle)


class PeakDetectorState(Fields):
    pole_count: Fixed[int]
    level: Fixed[float]
    currents: Array[Input] = array(2)
    peaks: Array[float] = array(2)
    at_peak: bool


@logic(PeakDetectorState)
def peak_detector(s: PeakDetectorState, sample: Sample) -> int:
    """at peak = |i| > open_a AND |i| > its peak since the trip − open_a, on either pole. That margin covers noise.

    The breaker's trip enables this logic, and its peaks are running state, which is zero while it is disabled.
    """
    at_peak = False
    for pole in range(s.pole_count):
        amps = abs(read(sample, s.currents[pole]))
        if np.isnan(amps):
            return UNCHANGED
        s.peaks[pole] = max(s.peaks[pole], amps)
        at_peak |= amps > max(s.level, s.peaks[pole] - s.level)
    s.at_peak = at_peak
    return outputs(False)


def wire_peaks(breaker: BreakerSettings, wiring: Wiring) -> None:
    """Gives the signal `at_peak`."""
    s = wiring.add(peak_detector)
    s.pole_count, s.level = len(breaker.currents), breaker.open_a
    wiring.connect(s.currents, breaker.currents)
    wiring.signal("at_peak", s, "at_peak")


class SynchronismSetting(Setting):
    voltages: Array[Input] = array(2)
    angle_rad: float
    difference: float
    slip_rad: float
    dead_line: bool
    interval: int


class SynchronismCheckState(Measurement):
    setting: SynchronismSetting
    since_check: Counter
    last_angle: complex
    slip_is_small: bool
    synchronised: bool
    phasors: Array[fourier.Fundamental] = array(2)


@logic(SynchronismCheckState)
def synchronism_check(s: SynchronismCheckState, sample: Sample) -> int:
    """synchronised = live bus AND (dead line OR (live line AND the angle, the magnitudes and the slip agree))."""
    bus = fourier.fundamental(s.phasors[0], read(sample, s.setting.voltages[0]))
    line = fourier.fundamental(s.phasors[1], read(sample, s.setting.voltages[1]))
    angle = bus * line.conjugate()
    if lasted(s.since_check, True) % s.setting.interval == 0:
        turn = angle * s.last_angle.conjugate()
        s.slip_is_small, s.last_angle = abs(turn) > 0 and abs(cmath.phase(turn)) < s.setting.slip_rad, angle
    alike = abs(cmath.phase(angle)) < s.setting.angle_rad and abs(abs(bus) - abs(line)) < s.setting.difference
    live_line = abs(line) > LIVE_PU and alike and s.slip_is_small
    s.synchronised = abs(bus) > LIVE_PU and (live_line or (s.setting.dead_line and abs(line) < DEAD_PU))
    return outputs(False)


def wire_synchronism(check: SynchronismSettings, wiring: Wiring) -> None:
    """Gives the signal `synchronised`."""
    s = wiring.add(synchronism_check)
    wiring.connect(s.setting.voltages, [check.bus_voltage, check.line_voltage], math.sqrt(3) / (1e3 * check.rated_kv))
    wiring.signal("synchronised", s, "synchronised")
    for phasor in s.phasors:
        fourier.design_fundamental(phasor, wiring.cycle, offset_removal=False)
    s.setting.angle_rad, s.setting.difference, s.setting.dead_line = (
        math.radians(check.angle_deg),
        check.difference_pu,
        check.dead_line,
    )
    s.setting.interval = round(SLIP_CYCLES * wiring.cycle)
    s.setting.slip_rad = 2 * math.pi * check.slip_hz * s.setting.interval / wiring.rate_hz

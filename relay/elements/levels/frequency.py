"""The frequency element: 81U, 81O and 81R.

The frequency is the median of the latest periods. A phase jump spoils fewer than half of them, so it does not show.
"""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from relay.dsp.timers import Counter, Level, Timer, above, definite, elapsed_share, held, lasted, reset, running
from relay.elements import checks
from relay.elements.base import MINIMUM_SAMPLES_A_CYCLE, Element, Phases, Rating, Wiring
from relay.elements.logic import logic
from relay.elements.outputs import UNCHANGED, outputs
from relay.elements.stage_settings import Delay
from relay.measurement.frequency import FrequencyTracker, clarke_alpha, design_frequency, period_at, track_frequency
from relay.measurement.inputs import Input, Sample, read
from streams.errors import InputError
from streams.jit import Array, Fields, Fixed, Measured, Measurement, array, inline, subroutine

MEDIAN_PERIODS = 11
"""One is measured every half cycle. A jump spoils up to five, with the filter's ringing."""
RATE_HALF_CYCLES = 16
"""The rate of change is taken between two medians this far apart, over which their noise is a few hundredths of 1
Hz/s."""
HYSTERESIS_HZ = 0.01
"""Above the measurement's noise, so that the timer is not restarted at the level."""
RATE_DROPOUT_RATIO = 0.9
"""A rate-of-change element drops out below this share of its setting."""
RESTART_CYCLES = 2
"""After a gap, the periods are measured again within this long."""

UNDER, OVER, RATE = range(3)
_KEPT = 32


class _Reading(Measurement):
    hz: float
    at_s: float


_MEASURES_IT = "The frequency changes, which is what the element is for."


HZ, RATE_HZ_S, READINGS, UNDERVOLTAGE, AFTER_GAP, COLUMNS = range(6)
"""The order of what the meter adds to each sample. The count of READINGS is NaN for a missing sample."""


class FrequencyMeter(Measurement):
    voltages: Array[Input] = array(3)
    sample_rate_hz: Fixed[float]
    first_column: Fixed[int]
    samples: int
    frequency_hz: float
    rate_hz_s: float
    missing: Counter
    after_gap: Counter
    readings: Counter
    history: Array[_Reading] = array(_KEPT)
    tracker: FrequencyTracker


@logic(FrequencyMeter)
def frequency_meter(s: FrequencyMeter, sample: Sample) -> int:
    voltage = clarke_alpha(read(sample, s.voltages[0]), read(sample, s.voltages[1]), read(sample, s.voltages[2]))
    s.samples += 1
    if track_frequency(s.tracker, voltage):
        _take_reading(s)
    is_missing = np.isnan(voltage)
    after_gap = held(s.after_gap, is_missing, int(RESTART_CYCLES * s.tracker.nominal_period))
    # The readings from before a long gap may no longer hold.
    long_gap = lasted(s.missing, is_missing) > RESTART_CYCLES * s.tracker.nominal_period
    undervoltage = not (running(s.tracker.half_cycles) or after_gap)
    if long_gap or (undervoltage and not is_missing):
        reset(s.readings)
    own = sample[s.first_column :]
    own[HZ], own[RATE_HZ_S], own[UNDERVOLTAGE], own[AFTER_GAP] = s.frequency_hz, s.rate_hz_s, undervoltage, after_gap
    own[READINGS] = np.nan if is_missing else s.readings.samples
    return 0


class FrequencyState(Fields):
    function: Fixed[int]
    first_column: Fixed[int]
    frequency_hz: Measured[float]
    rate_hz_s: Measured[float]
    undervoltage: Measured[bool]
    level: Level
    delay: Timer
    timer: float


@logic(FrequencyState)
def frequency(s: FrequencyState, sample: Sample) -> int:
    """pickup = enough periods have been measured, with the voltage above its minimum, AND beyond the level."""
    meter = sample[s.first_column :]
    if np.isnan(meter[READINGS]):
        s.delay.count += s.delay.count > 0
        return UNCHANGED
    s.frequency_hz, s.rate_hz_s, s.undervoltage = meter[HZ], meter[RATE_HZ_S], meter[UNDERVOLTAGE] != 0
    measured = meter[READINGS] >= MEDIAN_PERIODS + (RATE_HALF_CYCLES if s.function == RATE else 0)
    pickup = above(s.level, _watched(s) if measured else -np.inf)
    expired = definite(s.delay, pickup)
    s.timer = elapsed_share(s.delay)
    return outputs(pickup, expired and meter[AFTER_GAP] == 0)


@inline
def _watched(s: FrequencyState) -> float:
    if s.function == RATE:
        return abs(s.rate_hz_s)
    return s.frequency_hz if s.function == OVER else -s.frequency_hz


@subroutine
def _take_reading(s: FrequencyMeter) -> None:
    count = lasted(s.readings, True)
    reading = s.history[count % _KEPT]
    reading.hz, reading.at_s = s.sample_rate_hz / period_at(s.tracker, 0), s.samples / s.sample_rate_hz
    if count >= MEDIAN_PERIODS:
        s.frequency_hz = _median_hz(s, count)
    if count >= MEDIAN_PERIODS + RATE_HALF_CYCLES:
        middle = count - MEDIAN_PERIODS // 2
        seconds = s.history[middle % _KEPT].at_s - s.history[(middle - RATE_HALF_CYCLES) % _KEPT].at_s
        s.rate_hz_s = (s.frequency_hz - _median_hz(s, count - RATE_HALF_CYCLES)) / seconds


@subroutine
def _median_hz(s: FrequencyMeter, newest: int) -> float:
    """The lowest reading that more than half of the readings do not exceed."""
    median = np.inf
    for candidate in range(MEDIAN_PERIODS):
        hz, not_above = s.history[(newest - candidate) % _KEPT].hz, 0
        for other in range(MEDIAN_PERIODS):
            not_above += s.history[(newest - other) % _KEPT].hz <= hz
        if not_above > MEDIAN_PERIODS // 2:
            median = min(median, hz)
    return median


class Frequency(Element):
    """The frequency is too low, is too high, or changes too fast."""

    voltages: Phases
    """The three voltages to earth."""
    rated_kv: Rating
    """The rated voltage between lines."""
    under_hz: float | None = Field(None, ge=30, le=70)
    """The element picks up below this frequency. Give exactly one of `under_hz`, `over_hz` and `rate_hz_s`."""
    over_hz: float | None = Field(None, ge=40, le=80)
    """The element picks up above this frequency."""
    rate_hz_s: float | None = Field(None, ge=0.1, le=20)
    """The element picks up while the frequency rises or falls faster than this."""
    delay_s: Delay = 0.1
    """The definite time."""
    minimum_voltage_pu: float = Field(0.6, ge=0.1, le=0.95)
    """Below this voltage the element is blocked, as when motors run down on a dead bus."""

    ansi = "81"
    SIGNALS: ClassVar[dict[str, str]] = {"undervoltage": "The voltage is below its minimum, so the element is blocked."}
    TRIPS_ON: ClassVar[dict[str, str]] = {"frequency-step": _MEASURES_IT, "frequency-ramp": _MEASURES_IT}
    example: ClassVar[dict[str, Any]] = {"voltages": ["VAC_A", "VAC_B", "VAC_C"], "rated_kv": 154, "under_hz": 58.5}

    def conflicts(self) -> Iterator[str]:
        if sum(level is not None for level in (self.under_hz, self.over_hz, self.rate_hz_s)) != 1:
            yield "give exactly one of under_hz, over_hz and rate_hz_s"

    def build(self, wiring: Wiring) -> None:
        wiring.require_rate(MINIMUM_SAMPLES_A_CYCLE * wiring.frequency_hz)
        if not (self.under_hz or 0) < wiring.frequency_hz < (self.over_hz or math.inf):
            raise InputError(f"it would trip at the nominal {wiring.frequency_hz:g} Hz; check under_hz or over_hz")
        s = wiring.add(frequency, ("rate_hz_s" if self.rate_hz_s else "frequency_hz", "timer"))
        s.first_column, s.delay.delay = self._share_meter(wiring), wiring.samples(self.delay_s)
        setting = self.under_hz or self.over_hz or self.rate_hz_s or 0.0
        s.function = UNDER if self.under_hz else OVER if self.over_hz else RATE
        s.level.pickup = -setting if self.under_hz else setting
        s.level.dropout = RATE_DROPOUT_RATIO * setting if self.rate_hz_s else s.level.pickup - HYSTERESIS_HZ
        wiring.levels, wiring.is_under = [setting], bool(self.under_hz)
        wiring.checks = checks.AcEnd(self.voltages, (), wiring.frequency_hz, self.rated_kv, checks.TEST_LEVELS).checks()

    def _share_meter(self, wiring: Wiring) -> int:
        """Returns the column of the meter's first reading."""
        variant = self.rated_kv, self.minimum_voltage_pu
        meter, column, is_new = wiring.share(frequency_meter, self.voltages, COLUMNS, variant)
        wiring.connect(meter.voltages, self.voltages, 1e-3 / (self.rated_kv * math.sqrt(2 / 3)))
        if is_new:
            meter.first_column, meter.sample_rate_hz = column, wiring.rate_hz
            design_frequency(meter.tracker, wiring.cycle, self.minimum_voltage_pu)
        return column

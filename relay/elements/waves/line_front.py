"""The first wave of a disturbance on a three-phase line, in the currents' aerial modes."""

import math

import numpy as np

from relay.dsp.timers import Counter, held, lasted, reset, running
from relay.elements.logic import logic
from relay.elements.outputs import UNCHANGED, outputs
from relay.measurement.inputs import Input, Sample, read
from streams.jit import Array, Fields, Measured, Running, Setting, array, subroutine

START_SHARE = 0.5
"""Of the pickup level: the two running means never part by a front's whole height."""

ALARMS = (("blind", "a fault's front may have fallen in a gap, or just after one"),)

_NOISE_SIGMAS = 8.0
"""Gaussian noise passes this less than once in 10^15 samples."""
QUICK_S = 3e-6
"""The time constant of a mean that follows a front, and takes some of the noise away."""
SLOW_S = 20e-6
"""The time constant of a mean that lags behind a front."""
DRIFT_S = 100e-6
"""The time constant with which the steady gap that the power frequency opens between the two means is learnt."""
NOISE_S = 2e-3
"""The time constant with which the noise is learnt."""
ARMING_S = 400e-6
"""The drift and the noise are learnt for this long before the element is armed."""
DROPOUT_S = 0.1
"""A breaker that opens sends fronts too, and the pickup outlasts it."""
RINGING_ROUND_TRIPS = 2
"""A missed front's echoes come less than this far apart."""
_ROOT3 = math.sqrt(3)


class LineFrontSetting(Setting):
    currents: Array[Input] = array(3)
    # Settings: per unit, the weights of running means, and samples
    pickup: float
    quick: float
    slow: float
    drifting: float
    forgetting: float
    arming: int
    ringing: int
    dropout_delay: int


def design(setting: LineFrontSetting, rate_hz: float, pickup_pu: float, travel_s: float) -> None:
    setting.quick, setting.slow, setting.drifting, setting.forgetting = (
        -math.expm1(-1 / (rate_hz * seconds)) for seconds in (QUICK_S, SLOW_S, DRIFT_S, NOISE_S)
    )
    setting.pickup, setting.arming, setting.dropout_delay = (
        pickup_pu,
        round(ARMING_S * rate_hz),
        round(DROPOUT_S * rate_hz),
    )
    setting.ringing = setting.arming + round(RINGING_ROUND_TRIPS * 2 * travel_s * rate_hz)


class LineFrontState(Fields):
    setting: LineFrontSetting
    # Running means of α + jβ
    smooth: Measured[complex]
    behind: Measured[complex]
    drift: Measured[complex]
    noise_power: Measured[float]
    front_pu: Measured[float]
    valid_samples: Measured[int]
    missing: Counter
    picked: Running[Counter]
    block: Counter
    armed_before: Measured[bool]


@logic(LineFrontState)
def line_front(s: LineFrontState, sample: Sample) -> int:
    a, b, c = (
        read(sample, s.setting.currents[0]),
        read(sample, s.setting.currents[1]),
        read(sample, s.setting.currents[2]),
    )
    if np.isnan(a + b + c):
        lasted(s.missing, True)
        return UNCHANGED
    aerial = complex((2 * a - b - c) / 3, (b - c) / _ROOT3)
    stepped = running(s.missing) and _resume(s, aerial)
    s.valid_samples += 1
    if s.valid_samples == 1:
        s.smooth, s.behind, s.drift, s.noise_power = aerial, aerial, 0j, 0.0
    # A front opens a gap between a quick mean and a slow one. The power frequency opens a steady one: the drift.
    s.smooth += (aerial - s.smooth) * s.setting.quick
    s.behind += (aerial - s.behind) * s.setting.slow
    front = s.smooth - s.behind - s.drift
    s.drift += front * s.setting.drifting
    power = front.real**2 + front.imag**2
    s.front_pu = np.sqrt(power)
    armed = s.valid_samples >= s.setting.arming
    started = armed and power > max(_NOISE_SIGMAS**2 * s.noise_power, (START_SHARE * s.setting.pickup) ** 2)
    s.armed_before |= armed
    # The echoes of a front that was missed would pass for first waves, so they must die away first.
    missed = not armed and (stepped or s.front_pu > s.setting.pickup)
    echo = started and running(s.block)
    blind = s.armed_before and not running(s.picked) and (missed or echo)
    held(s.block, blind, s.setting.ringing)
    if not started:
        s.noise_power += (power - s.noise_power) * (
            s.setting.forgetting if s.valid_samples > s.setting.arming else 1 / s.valid_samples
        )
    pickup = held(s.picked, started and not blind, s.setting.dropout_delay)
    return outputs(pickup, locate=pickup, alarms=int(blind))


@subroutine
def _resume(s: LineFrontState, aerial: complex) -> bool:
    """Carry the means across a gap, and say whether the current stepped within it. If so, the element arms again."""
    # The drift is the power frequency's slope times the lag between the two means.
    slope = s.drift / (1 / s.setting.slow - 1 / s.setting.quick)
    s.smooth, s.behind = s.smooth + slope * s.missing.samples, s.behind + slope * s.missing.samples
    reset(s.missing)
    stepped = abs(aerial - s.smooth - slope / s.setting.quick) > START_SHARE * s.setting.pickup
    if stepped or s.valid_samples < s.setting.arming:
        s.valid_samples = 0
    return stepped

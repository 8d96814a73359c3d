"""Telling a fault on an overhead line from a lightning stroke that causes no flashover.

A stroke's front is as steep as a fault's, but it is a pulse, and between its echoes the voltage comes back. So from the
end of a stroke's tail until now:

    fault = the mean fall > STAYS_SHARE × the largest swing, AND the fall > DEEP_SHARE × it for over half of the time
"""

from relay.elements.waves.poles import faulted_poles
from streams.jit import Fields, Setting, inline

STAYS_SHARE = 0.3
"""After a stroke's tail, a fault keeps this share of the wave's largest swing on average."""
DEEP_SHARE = 0.15
"""It also keeps this share for more than half of the time, however it rings."""
FLASHOVER_PU = 3.5
"""A larger swing counts as this, so that a flashover after a strong stroke trips: it leaves a fall of little over 1."""
EARTH_ARRIVAL_SHARE = 0.06
"""The poles' asymmetry changes the earth mode by less than this share of the pole mode's largest swing."""


class StrokeSetting(Setting):
    # Settings in per unit
    pickup: float
    least_mean: float
    # Settings in samples, from the front until the tail's end, the first decision and the last
    tail: int
    wait: int
    longest: int


class StrokeCheck(Fields):
    setting: StrokeSetting
    # Since the front
    age: int
    largest_swing: float
    earth_swing: float
    # Since the tail's end
    total_wave_fall: float
    total_voltage_fall: float
    deep_samples: int


@inline
def start(check: StrokeCheck, earlier_swing: float) -> None:
    """A stroke that raised the voltage rings below it afterwards, so the swing before the front counts too."""
    check.age, check.largest_swing, check.earth_swing = 0, min(earlier_swing, FLASHOVER_PU), 0.0
    check.total_wave_fall, check.total_voltage_fall, check.deep_samples = 0.0, 0.0, 0


@inline
def is_waiting(check: StrokeCheck) -> bool:
    """Whether the first decision is still to come. After it, a new front may be a fault that follows the stroke."""
    return check.age < check.setting.wait


@inline
def outlasts_stroke(check: StrokeCheck, wave_fall: float, voltage_fall: float, earth_change: float) -> bool:
    """Take a sample. The fall is the backward wave's or the voltage's, whichever is larger. A reactor's current brings
    the voltage back after a distant fault, and a DC filter's ringing brings the wave back after a close one."""
    if check.age >= check.setting.longest:
        return False
    check.age += 1
    # A rise counts in full, since a line that has flashed over cannot hold one.
    check.largest_swing = max(check.largest_swing, min(wave_fall, FLASHOVER_PU), -wave_fall)
    earth_level = max(EARTH_ARRIVAL_SHARE * check.largest_swing, check.setting.pickup / 2)
    if check.earth_swing == 0 and abs(earth_change) > earth_level:
        check.earth_swing = earth_change
    if check.age <= check.setting.tail:
        return False

    check.total_wave_fall += wave_fall
    check.total_voltage_fall += voltage_fall
    if max(wave_fall, voltage_fall) > max(check.setting.pickup, DEEP_SHARE * check.largest_swing):
        check.deep_samples += 1
    count = check.age - check.setting.tail
    mean_fall = max(check.total_wave_fall, check.total_voltage_fall) / count
    stays = mean_fall > max(check.setting.least_mean, STAYS_SHARE * check.largest_swing)
    return check.age >= check.setting.wait and stays and check.deep_samples > count / 2


@inline
def poles(check: StrokeCheck, two_poles: bool) -> int:
    """The slower earth mode arrives during the wait. Its first swing names the pole, since the joints and the ends
    reflect it with either sign afterwards. With no swing, the fault is on both poles."""
    return faulted_poles(two_poles, abs(check.earth_swing) or 1.0, check.earth_swing)

"""The differential of a DC link, by Bergeron's model of the line.

Each end's voltage and current give the current at the middle of the link, half a travel time ago. On a healthy link
the two cancel, however it rings and charges. What is left is the fault's current.

    above   = differential > max(pickup, restraint)
    fast    = above AND a wave has reached either end, for the confirming time, AND the ends' infeed has risen
    slow    = above AND the ends feed it AND NOT reversed CT, for the long time
    operate = fast OR slow

Both ends' relays evaluate the same conditions, so they trip together, before either breaker disturbs the link.

Voltages are in per unit, and currents in units of the rated voltage over the local surge impedance. On two poles the
pole mode, P − N, operates, and the earth mode, P + N, names the pole.
"""

import math
from collections import defaultdict

import numpy as np

from relay.dsp.filters import LowPass, low_pass
from relay.dsp.timers import Counter, Timer, definite, held, lasted, running
from relay.elements.logic import logic
from relay.elements.outputs import UNCHANGED, flag, outputs
from relay.elements.waves.dc_collapse import COLLAPSED_PU
from relay.elements.waves.poles import DIFFERENTIAL, faulted_poles
from relay.elements.waves.route import Route
from relay.measurement.inputs import Input, Sample, is_bridged, read
from streams.block import Floats
from streams.jit import Array, Fields, Measured, Measurement, Running, Setting, array, inline

CUTOFF_HZ = 2000.0
"""Above this the link's losses round the waves so much that the lossless model fails."""
CABLE_CONFIRM_S = 0.0004
"""Longer than a spike lasts in the filter, and than a front's own trip takes."""
OVERHEAD_CONFIRM_S = 0.0013
"""Longer than a lightning stroke's current lasts."""
LONG_S = 0.015
"""A differential with no wave at either end must last this long. It is a fault whose waves were lost in a gap."""
LEVEL_S = 0.01
"""The time constant with which the waves' steady levels follow, and with which the restraint fades."""
DROPOUT_S = 0.03
"""The pickup outlasts the operation by this much, so that one fault has one location."""
WAVE_SLOPE = 0.3
"""The restraint includes this share of the largest wave that has entered the link. The losses leave up to half as much
in the differential."""
THROUGH_SLOPE = 0.1
"""The restraint includes this share of the through current, for the CTs' errors."""
ARRIVAL_SHARE = 0.1
"""A fault that should trip sends an end a wave of more than this share of the pickup, through any joints."""
INFEED_SHARE = 0.05
"""A fault soon raises the current through the reactors by this share of the pickup. A test source that ramps
its voltages and currents down does not."""
FULL_VOLTAGE_PU = 0.9
"""A fault that both ends feed equally, at more than this voltage and for long, is more likely a reversed CT."""
ALIKE_SHARE = 0.05
"""Of the two ends' currents together: they are equal if they differ by less."""

ALARMS = (("wiring", "both ends read the same current into the link at full voltage; one end's CT may be reversed"),)

DEPTH = 2048
"""The delay lines hold a travel time of 0.1 s, at the highest rate."""
MAX_TAPS = 4 * DEPTH
_MASK = DEPTH - 1
_NEAR_VOLTS, _NEAR_AMPS, _FAR_VOLTS, _FAR_AMPS = range(4)


class _Tap(Setting):
    channel: int
    delay: int
    weight: float


class _Wave(Measurement):
    level: float
    change: float


def midpoint_taps(route: Route, rate_hz: float) -> Floats:
    """A row of channel, delay and weight for each term of the differential current."""
    half = route.round_trip_us / 4e6 * rate_hz
    taps: dict[tuple[int, int], float] = defaultdict(float)
    for first_channel, far in ((_NEAR_VOLTS, False), (_FAR_VOLTS, True)):
        for (channel, advance), weight in _current_at_middle(route, rate_hz, far).items():
            # A delay between two samples is shared by both.
            delay = max(half - advance, 0.0)
            taps[first_channel + channel, int(delay)] += weight * (1 - delay % 1)
            taps[first_channel + channel, int(delay) + 1] += weight * (delay % 1)
    return np.array([(*key, weight) for key, weight in taps.items()])


def _current_at_middle(route: Route, rate_hz: float, far: bool) -> dict[tuple[int, float], float]:
    """The weights of one end's voltage (0) and current (1), each at so many samples' advance.

    A section of surge impedance Z turns V and I into V' = even(V) − Z·odd(I) and I' = even(I) − odd(V)/Z, where even
    and odd are half the sum and half the difference of a value a travel time later and one a travel time earlier.
    """
    state = {(0, 0.0): np.array([1.0, 0.0]), (1, 0.0): np.array([0.0, 1.0])}
    sections = list(zip(route.lengths_km, route.velocities_km_s, route.surges_ohm, strict=True))
    remaining = route.round_trip_us / 4e6 * rate_hz
    for length_km, velocity_km_s, surge_ohm in reversed(sections) if far else sections:
        travel, surge = min(length_km / velocity_km_s * rate_hz, remaining), surge_ohm / route.surges_ohm[0]
        remaining -= travel
        passed: dict[tuple[int, float], Floats] = defaultdict(lambda: np.zeros(2))
        for (channel, advance), (volts, amps) in state.items():
            for sign in (1, -1):
                # Times are rounded to a hundredth of a sample, so that many sections don't multiply the terms.
                key = channel, round(advance + sign * travel, 2)
                passed[key] += np.array([volts - sign * surge * amps, amps - sign * volts / surge]) / 2
        state = passed
        if math.isclose(remaining, 0, abs_tol=1e-9):
            break
    return {key: float(amps) for key, (_, amps) in state.items()}


class DifferentialSetting(Setting):
    two_poles: bool
    # The channels of each pole, in the order of _NEAR_VOLTS to _FAR_AMPS
    inputs: Array[Input] = array(8)
    pickup: float
    far_surge: float
    lowest_surge: float
    following: float
    travel: int
    settling: int
    dropout_delay: int
    tap_count: int
    taps: Array[_Tap] = array(MAX_TAPS)


class DifferentialState(Fields):
    setting: DifferentialSetting
    valid: Counter
    restarted: Measured[bool]
    polarity: Measured[float]
    other_polarity: Counter
    differential_pu: Measured[float]
    restraint_pu: Measured[float]
    # The waves that enter the link at each end, those that arrive there, the sum of the ends' currents,
    # and the peak of the first two
    entering: Array[_Wave] = array(2)
    arriving: Array[_Wave] = array(2)
    infeed: _Wave
    wave_peak: Measured[float]
    arrival: Counter
    # The differential's charge in the pole mode and in the earth mode, since it began
    pole_charge: Measured[float]
    earth_charge: Measured[float]
    confirmation: Timer
    long_timer: Timer
    reversed_ct: Measured[Timer]
    healthy: Counter
    operate: bool
    seen: Running[Counter]
    picked: Running[Counter]
    filters: Array[LowPass] = array(8)
    lines: Measured[Array[float]] = array(8 * DEPTH)


@logic(DifferentialState)
def differential(s: DifferentialState, sample: Sample) -> int:
    if not _take_sample(s, sample):
        s.confirmation.count = s.long_timer.count = 0
        s.restarted = s.polarity != 0
        held(s.healthy, False, s.setting.dropout_delay)
        return UNCHANGED
    near_volts, near_amps = _newest(s, _NEAR_VOLTS), _newest(s, _NEAR_AMPS)
    far_volts, far_amps = _newest(s, _FAR_VOLTS), _newest(s, _FAR_AMPS)
    _learn_polarity(s, near_volts)
    _follow_waves(s, near_volts, near_amps, far_volts, far_amps)
    if s.restarted and s.valid.samples <= s.setting.settling:
        return UNCHANGED

    s.differential_pu = s.polarity * _differential(s, 0)
    through = (abs(near_amps) + abs(far_amps)) / (4 if s.setting.two_poles else 2)
    s.restraint_pu = WAVE_SLOPE * s.wave_peak + THROUGH_SLOPE * through
    above = s.differential_pu > max(s.setting.pickup, s.restraint_pu) and not is_bridged(sample)
    fall = max(-s.polarity * s.arriving[0].change, -s.polarity * s.arriving[1].change)
    arrived = held(s.arrival, fall > ARRIVAL_SHARE * s.setting.pickup * s.setting.lowest_surge, s.setting.travel)
    mirrored = _mirrored(s, near_volts, near_amps, far_amps)
    fast = (
        definite(s.confirmation, above and arrived) and s.polarity * s.infeed.change > INFEED_SHARE * s.setting.pickup
    )
    fed = s.polarity * (near_amps + far_amps) > s.setting.pickup / 2
    slow = definite(s.long_timer, above and fed and not mirrored)
    _follow_charges(s)

    # A fault that was there when the samples came back has no front left to locate, or has been located already.
    began_in_view = held(s.healthy, s.differential_pu < s.setting.pickup / 2, s.setting.dropout_delay)
    s.operate = (fast and began_in_view) or slow or (s.operate and s.differential_pu > s.setting.pickup)
    pickup = held(s.picked, s.operate, s.setting.dropout_delay)
    # The front's own location is the better one, so its wave is given time to reach this end.
    locates = lasted(s.seen, pickup and (running(s.seen) or (fast and began_in_view))) > s.setting.travel
    reversed_ct = definite(s.reversed_ct, mirrored and not pickup)
    poles = faulted_poles(s.setting.two_poles, s.pole_charge, -s.earth_charge)
    return outputs(pickup, s.operate, locate=locates, poles=poles, stage=DIFFERENTIAL, alarms=flag(reversed_ct, 1))


@inline
def _learn_polarity(s: DifferentialState, volts: float) -> None:
    """A line-commutated link reverses its voltage to reverse its power. A fault reverses it only briefly."""
    energised = abs(volts) > COLLAPSED_PU
    reversed_for = lasted(s.other_polarity, energised and volts * s.polarity < 0 and not running(s.picked))
    if energised and (s.polarity == 0 or reversed_for > s.setting.dropout_delay):
        s.polarity = np.sign(volts)


@inline
def _take_sample(s: DifferentialState, sample: Sample) -> bool:
    """Filter the modes of each channel into the delay lines. False if a sample is missing."""
    total = 0.0
    for k in range(8 if s.setting.two_poles else 4):
        total += read(sample, s.setting.inputs[k])
    newest = lasted(s.valid, not np.isnan(total))
    if newest == 0:
        return False
    for channel in range(4):
        positive = read(sample, s.setting.inputs[channel])
        negative = read(sample, s.setting.inputs[4 + channel]) if s.setting.two_poles else 0.0
        for line, value in ((channel, positive - negative), (4 + channel, positive + negative)):
            s.lines[line * DEPTH + (newest & _MASK)] = low_pass(s.filters[line], value, newest == 1)
            # A stream is taken to start in a steady state. After a gap, the lines must fill again instead.
            for age in range(1, s.setting.settling if newest == 1 else 0):
                s.lines[line * DEPTH + (newest - age & _MASK)] = value
    return True


@inline
def _newest(s: DifferentialState, channel: int) -> float:
    return s.lines[channel * DEPTH + (s.valid.samples & _MASK)]


@inline
def _differential(s: DifferentialState, mode: int) -> float:
    """The sum of the two ends' currents at the middle, in the pole mode (0) or the earth mode (1)."""
    total = 0.0
    for tap in s.setting.taps[: s.setting.tap_count]:
        total += tap.weight * s.lines[(4 * mode + tap.channel) * DEPTH + (s.valid.samples - tap.delay & _MASK)]
    return total


@inline
def _follow_waves(s: DifferentialState, near_volts: float, near_amps: float, far_volts: float, far_amps: float) -> None:
    """The waves that enter are taken as currents: (V/Z + I) / 2, less their steady levels."""
    _follow(s, s.infeed, near_amps + far_amps)
    _follow(s, s.arriving[0], near_volts - near_amps)
    _follow(s, s.arriving[1], far_volts - far_amps * s.setting.far_surge)
    _follow(s, s.entering[0], (near_volts + near_amps) / 2)
    _follow(s, s.entering[1], (far_volts / s.setting.far_surge + far_amps) / 2)
    s.wave_peak = max(abs(s.entering[0].change), abs(s.entering[1].change), s.wave_peak * (1 - s.setting.following))


@inline
def _follow(s: DifferentialState, wave: _Wave, value: float) -> None:
    wave.level += (value - wave.level) * max(s.setting.following, 1 / s.valid.samples)
    wave.change = value - wave.level


@inline
def _mirrored(s: DifferentialState, near_volts: float, near_amps: float, far_amps: float) -> bool:
    """Both ends read the same current into the link, AND the voltage is full."""
    rated = 2 if s.setting.two_poles else 1
    alike = abs(near_amps - far_amps) < ALIKE_SHARE * abs(near_amps + far_amps)
    return alike and abs(near_amps + far_amps) > rated * s.setting.pickup and abs(near_volts) > rated * FULL_VOLTAGE_PU


@inline
def _follow_charges(s: DifferentialState) -> None:
    """The earth mode's speed and impedance are not known on an overhead line, so its differential rings. Its charge
    still has the sign of the faulted pole."""
    if not s.setting.two_poles:
        return
    if s.differential_pu > s.setting.pickup / 2 or s.confirmation.count or s.operate:
        s.pole_charge += s.differential_pu
        s.earth_charge += _differential(s, 1)
    else:
        s.pole_charge = s.earth_charge = 0.0

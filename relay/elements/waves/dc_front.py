"""The first wave of a fault on a DC link, told from what converters and outside faults send.

The backward wave V − Z0·I arrives from the cable, and the forward wave V + Z0·I leaves into it. Both are in per unit,
and a wave's slope is its change over the span of `span` samples. On two poles they are P − N, the pole mode, so that a
pole's fault on a cable reads as it would on one pole; P + N, the earth mode, names the pole.
"""

import numpy as np

from relay.dsp.wavelet import D1, d1
from relay.elements.logic import logic
from relay.elements.outputs import UNCHANGED, outputs
from relay.elements.waves.dc_backup import FRONT
from relay.measurement.inputs import INPUT, Sample, read
from streams.jit import State, inline, subroutine

DEPTH = 512
_MASK = DEPTH - 1

_NOISE_SIGMAS = 8.0
"""Gaussian noise passes this once in 10^15 samples."""
_START_SHARE = 1 / 8
"""Of the pickup level: the least slope that starts a watch, low enough to catch a rounded front's foot."""
_OUTGOING_RATIO = 3.0
"""A fault's wave is reflected at most whole, so a forward wave this many times larger began behind the relay."""
_ENERGISED_PU = 0.2
"""Below this voltage, the pole's polarity is unknown."""
_RECOVERED_PU = 0.5
_FLATTENED_SHARE = 0.25
"""A front has flattened once its slope has lost this much of its peak, which a ramp's never does..."""
_FLATTENED_SIGMAS = 7.0
"""...and more than noise could take from it."""
_RAMP_MARGIN = 1.5
"""After a ramp that came to nothing, the start's threshold is raised to this many times its slope."""
_EARTH_SHARE = 0.15
"""Of the pole mode's fall. A pole's fault gives the earth mode as much on a cable, and about a third after a long
line."""
_EARTH_FOLLOWING = 1 / 32
_STAYS_SHARE, _DEEP_SHARE, _MOSTLY = 0.3, 0.15, 0.5
"""Of its deepest fall, a fault keeps the first on average, and the second for this share of the time, however it
rings."""
_FLASHOVER_PU = 5.0
"""A deeper fall is a stroke's, and a flashover after it leaves no more than a fault does."""
_SWAPPED_PU = 0.5
_SWAPPED, _BACKWARDS, _BLIND = 1, 2, 4
ALARMS = (
    ("wiring", "the first pole listed is negative; list the positive pole's voltage and current first"),
    (
        "wiring",
        "a steep wave came from behind, or raised the voltage; unless the bus had a fault, the CT may be reversed",
    ),
    ("blind", "a fault's front may have fallen in a gap; only the backup can see that fault"),
)


@logic(
    voltages=(INPUT, 2),
    currents=(INPUT, 2),
    two_poles=bool,
    flattens=bool,
    steepest_ramp=float,
    restrains=bool,
    tail=int,
    lightning_wait=int,
    # Settings, in per unit and in samples
    pickup=float,
    steep=float,
    span=int,
    confirm=int,
    longest_front=int,
    arming=int,
    blocking=int,
    dropout_delay=int,
    forgetting=float,
    # The waves
    detail=D1,
    backward_pu=float,
    d1_pu=float,
    last=float,
    second_last=float,
    noise_power=float,
    whole=int,
    in_gap=bool,
    was_blind=bool,
    # The front being watched
    age=int,
    polarity=float,
    level_before=float,
    peak_slope=float,
    confirmed=int,
    blocked=int,
    picked=int,
    restraint=float,
    recent_forward=float,
    earth=float,
    earth_before=float,
    # The wait for a stroke to pass
    waited=int,
    deepest=float,
    late_fall=float,
    late_earth=float,
    late_deep=int,
    poles=int,
    alarms=int,
    backward=(float, DEPTH),
    forward=(float, DEPTH),
)
def dc_front(s: State, sample: Sample) -> int:
    volts, amps = read(sample, s.voltages[0]), read(sample, s.currents[0])
    if s.two_poles:
        negative_volts, negative_amps = read(sample, s.voltages[1]), read(sample, s.currents[1])
        s.earth = volts - amps + negative_volts - negative_amps
        volts, amps = volts - negative_volts, amps - negative_amps
    wave, forward = volts - amps, volts + amps
    if np.isnan(wave):
        s.in_gap = True
        return UNCHANGED
    if s.in_gap:
        _resume(s, wave, forward)
    s.whole += 1
    s.backward_pu, s.d1_pu = wave, d1(s.detail, wave)
    # The median of three lets a step through and no lone spike.
    median = max(min(wave, s.last), min(max(wave, s.last), s.second_last))
    s.second_last, s.last = s.last, wave
    now, before = np.uint64(s.whole & _MASK), np.uint64((s.whole - s.span) & _MASK)
    slope, forward_slope = median - s.backward[before], forward - s.forward[before]
    s.backward[now], s.forward[now] = median, forward
    if s.whole < s.arming:
        s.earth_before = s.earth
        # After a gap, a front is missed both within it and while the element arms again.
        s.was_blind |= s.polarity * (s.level_before - median) > s.pickup / 2
        s.alarms |= _BLIND * s.was_blind
        s.alarms |= _SWAPPED * (s.two_poles and s.whole == s.arming - 1 and volts < -_SWAPPED_PU)
        if s.whole > s.span + 2:
            s.noise_power += (slope * slope - s.noise_power) / (s.whole - s.span - 2)
        return outputs(s.picked > 0, locate=s.picked > 0, alarms=s.alarms)
    started = slope * slope > max(_NOISE_SIGMAS**2 * s.noise_power, (_START_SHARE * s.pickup) ** 2)
    if not (started or s.age or s.picked):
        s.noise_power += (slope * slope - s.noise_power) * s.forgetting
        s.earth_before += (s.earth - s.earth_before) * _EARTH_FOLLOWING
        if not (s.blocked or abs(forward_slope) > s.pickup):
            s.recent_forward = max(abs(forward_slope), s.recent_forward * (1 - s.forgetting / 2))
            s.alarms &= _SWAPPED
            return outputs(False, alarms=s.alarms)
    if s.picked:
        # One fault, one location: its echoes must have died, and the voltage be back, before the next.
        collapsed = (median + forward) / 2 * s.polarity < _RECOVERED_PU + s.two_poles
        s.picked = s.dropout_delay if started or collapsed else s.picked - 1
        fault = s.waited > 0 and _outlasts_lightning(s, median)
        return outputs(s.picked > 0, fault, locate=s.picked > 0, poles=s.poles, stage=FRONT, alarms=s.alarms)
    front = _watch(s, median, slope, forward_slope, started)
    s.recent_forward = max(abs(forward_slope), s.recent_forward)
    if front:
        s.picked, s.waited = s.dropout_delay, int(s.lightning_wait > 0)
        s.deepest, s.late_fall, s.late_earth, s.late_deep = 0.0, 0.0, 0.0, 0
        s.poles = _poles(s, s.polarity * (s.level_before - wave), s.earth - s.earth_before)
    fault = front and not s.waited
    return outputs(front, fault, timing=True, locate=front, poles=s.poles, stage=FRONT, alarms=s.alarms)


@subroutine
def _resume(s: State, wave: float, forward: float) -> None:
    """After a gap. If the waves are where they were, or the front is already known, nothing has been missed."""
    now, s.in_gap = s.whole & _MASK, False
    before = s.level_before if s.age else s.backward[now]
    unchanged = max(abs(wave - before), abs(forward - s.forward[now])) < s.pickup / 2
    if s.whole >= s.arming and (unchanged or s.picked):
        s.last = s.second_last = wave
        for age in range(s.span + 2):
            s.backward[(now - age) & _MASK], s.forward[(now - age) & _MASK] = wave, forward
    else:
        if s.whole >= s.arming:
            s.level_before, s.polarity, s.was_blind = before, np.sign(before + s.forward[now]), False
        went_out = abs(forward - s.forward[now]) > max(s.pickup, _OUTGOING_RATIO * abs(wave - before))
        s.whole, s.blocked = 0, s.blocking if went_out and s.whole >= s.arming else s.blocked
    s.age = 0


@inline
def _poles(s: State, fall: float, earth_change: float) -> int:
    """A fault pulls the positive pole down or the negative one up. One between the poles leaves the earth mode
    alone."""
    if not s.two_poles:
        return 0
    return 0b11 if abs(earth_change) < _EARTH_SHARE * fall else 0b01 if earth_change < 0 else 0b10


@inline
def _outlasts_lightning(s: State, wave: float) -> bool:
    """A stroke is as steep as a fault, but its voltage comes back. If it has, the watch begins again."""
    fall = s.polarity * (s.level_before - wave)
    s.deepest, s.waited = max(s.deepest, fall), s.waited + 1
    if s.waited > s.tail:
        s.late_fall, s.late_earth = s.late_fall + fall, s.late_earth + s.earth - s.earth_before
        s.late_deep += fall > max(s.pickup, _DEEP_SHARE * min(s.deepest, _FLASHOVER_PU))
    if s.waited < s.lightning_wait:
        return False
    count, s.waited = s.lightning_wait - s.tail, 0
    stays_down = s.late_fall / count > max(s.pickup, _STAYS_SHARE * min(s.deepest, _FLASHOVER_PU))
    mostly = s.late_deep > _MOSTLY * count
    s.poles = _poles(s, s.late_fall, s.late_earth)
    if not (stays_down and mostly):
        s.picked, s.blocked = 0, s.blocking
    return bool(stays_down and mostly)


@inline
def _watch(s: State, wave: float, slope: float, forward_slope: float, started: bool) -> bool:
    """Follow a disturbance, and say whether it has proved to be a fault's front."""
    now, before = s.whole, s.whole - s.span
    # The median is a sample late, and so must be the forward wave that it is compared with.
    late_slope = s.forward[(now - 1) & _MASK] - s.forward[(before - 1) & _MASK]
    outgoing = min(abs(forward_slope), abs(late_slope)) > max(s.pickup, _OUTGOING_RATIO * abs(slope))
    large = abs(slope) > s.pickup
    if s.age == 0:
        if s.blocked or outgoing:
            s.blocked = s.blocking if outgoing or large else s.blocked - 1
            return False
        if not started:
            return False
        s.level_before, s.peak_slope, s.confirmed = s.backward[before & _MASK], 0.0, 0
        # What has gone out may come back as steep.
        s.restraint = s.recent_forward * s.restrains
        voltage = (s.level_before + s.forward[before & _MASK]) / 2
        s.polarity = np.sign(voltage) * (abs(voltage) > _ENERGISED_PU)
    s.age += 1
    falling = -s.polarity * slope
    s.peak_slope = max(s.peak_slope, falling)

    raises_voltage = large and falling <= 0 and s.peak_slope < s.pickup
    if outgoing or raises_voltage:
        # Either wave comes back later looking like a fault's. No converter sends one this steep.
        # Lightning does, and so do the echoes of a fault whose front was lost.
        explained = s.lightning_wait > 0 or (s.was_blind and s.whole < s.dropout_delay)
        s.alarms |= _BACKWARDS * (not explained and max(abs(slope), abs(forward_slope)) > s.steep + s.restraint)
        s.age, s.blocked = 0, s.blocking
        return False

    # What passes a converter's reactor or capacitor is a ramp. A fault's front is steep, or else soon flattens.
    deep = s.polarity * (s.level_before - wave) > s.pickup
    steep = s.peak_slope > s.steep + s.restraint
    lost = s.peak_slope - falling
    flattened = (
        s.flattens
        and s.peak_slope > s.steepest_ramp
        and lost > max(_FLATTENED_SHARE * s.peak_slope, _FLATTENED_SIGMAS * np.sqrt(s.noise_power))
    )
    s.confirmed = s.confirmed + 1 if deep and (steep or flattened) else 0
    fault = s.confirmed >= s.confirm
    if fault:
        s.age = 0
    elif s.age > s.longest_front:
        s.age, s.noise_power = 0, max(s.noise_power, (_RAMP_MARGIN * slope / _NOISE_SIGMAS) ** 2)
    return bool(fault)

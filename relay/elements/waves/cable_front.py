"""The first wave of a fault on a DC cable, told from what converters and outside faults send.

The backward wave V − Z0·I arrives from the cable, and the forward wave V + Z0·I leaves into it. Both are in per unit,
and a wave's slope is its change over the span of `span` samples.
"""

import numpy as np

from relay.dsp.wavelet import D1, d1
from relay.elements.logic import logic
from relay.elements.signals import INPUT, UNCHANGED, Sample, outputs, read
from streams.jit import State, inline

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


@logic(
    voltage=INPUT,
    current=INPUT,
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
    # The front being watched
    age=int,
    polarity=float,
    level_before=float,
    peak_slope=float,
    confirmed=int,
    blocked=int,
    picked=int,
    backward=(float, DEPTH),
    forward=(float, DEPTH),
)
def cable_front(s: State, sample: Sample) -> int:
    volts, amps = read(sample, s.voltage), read(sample, s.current)
    wave, forward = volts - amps, volts + amps
    if np.isnan(wave):
        s.whole = s.age = 0
        return UNCHANGED
    s.whole += 1
    s.backward_pu, s.d1_pu = wave, d1(s.detail, wave)
    # The median of three lets a step through and no lone spike.
    median = max(min(wave, s.last), min(max(wave, s.last), s.second_last))
    s.second_last, s.last = s.last, wave
    now, before = np.uint64(s.whole & _MASK), np.uint64((s.whole - s.span) & _MASK)
    slope, forward_slope = median - s.backward[before], forward - s.forward[before]
    s.backward[now], s.forward[now] = median, forward
    if s.whole < s.arming:
        if s.whole > s.span + 2:
            s.noise_power += (slope * slope - s.noise_power) / (s.whole - s.span - 2)
        return UNCHANGED
    started = slope * slope > max(_NOISE_SIGMAS**2 * s.noise_power, (_START_SHARE * s.pickup) ** 2)
    if not (started or s.age or s.picked):
        s.noise_power += (slope * slope - s.noise_power) * s.forgetting
        if not (s.blocked or abs(forward_slope) > s.pickup):
            return outputs(False)
    if s.picked:
        # One fault, one location: its echoes must have died, and the voltage be back, before the next.
        collapsed = (median + forward) / 2 * s.polarity < _RECOVERED_PU
        s.picked = s.dropout_delay if started or collapsed else s.picked - 1
        return outputs(s.picked > 0)
    fault = _watch(s, median, slope, forward_slope, started)
    s.picked = s.dropout_delay * fault
    return outputs(fault, trip=fault, timing=True, locate=fault)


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
        voltage = (s.level_before + s.forward[before & _MASK]) / 2
        s.polarity = np.sign(voltage) * (abs(voltage) > _ENERGISED_PU)
    s.age += 1
    falling = -s.polarity * slope
    s.peak_slope = max(s.peak_slope, falling)

    raises_voltage = large and falling <= 0 and s.peak_slope < s.pickup
    if outgoing or raises_voltage:
        # Either wave comes back later looking like a fault's.
        s.age, s.blocked = 0, s.blocking
        return False

    # What passes a converter's reactor or capacitor is a ramp. A fault's front is steep, or else soon flattens.
    deep = s.polarity * (s.level_before - wave) > s.pickup
    steep = s.peak_slope > s.steep
    lost = s.peak_slope - falling
    flattened = lost > max(_FLATTENED_SHARE * s.peak_slope, _FLATTENED_SIGMAS * np.sqrt(s.noise_power))
    s.confirmed = s.confirmed + 1 if deep and (steep or flattened) else 0
    fault = s.confirmed >= s.confirm
    if fault:
        s.age = 0
    elif s.age > s.longest_front:
        s.age, s.noise_power = 0, max(s.noise_power, (_RAMP_MARGIN * slope / _NOISE_SIGMAS) ** 2)
    return bool(fault)

"""The first wave of a fault on a DC link, told from what converters, outside faults and lightning send.

The backward wave V − Z0·I arrives from the link, and the forward wave V + Z0·I leaves into it. Both are in per unit,
and a wave's slope is its change over `span` samples. On two poles they are P − N, the pole mode, so that a pole's fault
on a cable reads as it would on one pole. P + N, the earth mode, names the pole.

    start   = the backward wave's slope stands out from the noise
    block   = a wave came from behind OR raised the voltage, since either returns looking like a fault's
    pickup  = start AND NOT block AND the wave has fallen by the pickup level AND (it is steep OR it has flattened),
              for longer than a spike lasts
    operate = pickup AND (no overhead section OR the fall outlasts a lightning stroke), until the current stops
"""

import numpy as np

from relay.dsp.timers import COUNTER, TIMER, definite, held, lasted, reset, running
from relay.dsp.wavelet import D1, d1
from relay.elements.logic import logic
from relay.elements.outputs import UNCHANGED, flag, outputs
from relay.elements.waves.poles import FRONT, faulted_poles
from relay.measurement.inputs import INPUT, Sample, read
from streams.jit import State, inline, slots, subroutine

DEPTH = 512
_MASK = DEPTH - 1

NOISE_SIGMAS = 8.0
"""Gaussian noise passes this once in 10^15 samples."""
START_SHARE = 1 / 8
"""Of the pickup level: the smallest slope that starts a watch, low enough to catch a rounded front's foot."""
OUTGOING_RATIO = 3.0
"""A fault's wave is reflected at most whole, so a forward wave this many times larger began behind the relay."""
ENERGISED_PU = 0.2
"""Below this voltage, the pole's polarity is unknown."""
LOST_PU = 0.5
"""A link whose voltage is this far below the rated has not recovered from its fault."""
FLATTENED_SHARE = 0.25
"""A front has flattened once its slope has lost this share of its peak, which a ramp's never does."""
FLATTENED_SIGMAS = 7.0
"""It must also have lost more than noise could take from it."""
RAMP_MARGIN = 1.5
"""After a ramp that came to nothing, the start's threshold is raised to this many times its slope."""
SPIKE_SHARE = 0.2
"""A spike that has passed a recorder's filter soon returns to within this share of its peak, and a front does not."""
EARTH_FOLLOWING = 1 / 32
"""The weight with which the earth mode's healthy level follows each sample. It averages the noise away."""
EARTH_ARRIVAL_SHARE = 0.06
"""The poles' asymmetry changes the earth mode by less than this share of the pole mode's deepest fall."""
STAYS_SHARE = 0.3
"""After a stroke's tail, a fault keeps this share of its deepest fall on average."""
DEEP_SHARE = 0.15
"""It also keeps this share for more than half of the time, however it rings."""
FLASHOVER_PU = 5.0
"""A deeper fall is a stroke's, and a flashover after it leaves no more than a fault does."""
INTERRUPTED_PU = 0.01
"""A current below this share of what the rated voltage drives through the surge impedance has been interrupted."""

ALARMS = (
    ("wiring", "the first pole listed is negative; list the positive pole's voltage and current first"),
    (
        "wiring",
        "a steep wave came from behind, or raised the voltage; unless the bus had a fault, the CT may be reversed",
    ),
    ("blind", "a fault's front may have fallen in a gap; only the backup can see that fault"),
)
_SWAPPED_ALARM, _BACKWARDS_ALARM, _BLIND_ALARM = 1, 2, 4

_WATCH = slots(age=int, polarity=float, level_before=float, peak_slope=float, deepest=float, restraint=float)
"""The disturbance that is being followed. `age` is 0 while there is none."""
_SPIKE_CHECK = slots(age=int, backward=float, forward=float, steep=bool, back=COUNTER)
"""The waves before a block, which is lifted if they soon return there."""
_STROKE_CHECK = slots(age=int, fall=float, deep_samples=int, earth_swing=COUNTER, earth_change=float)
"""The sums of the wait for a lightning stroke to pass."""


@logic(
    voltages=(INPUT, 2),
    currents=(INPUT, 2),
    two_poles=bool,
    # Settings in per unit
    pickup=float,
    steep=float,
    flattens=bool,
    steepest_ramp=float,
    restrains=bool,
    forgetting=float,
    # Settings in samples
    span=int,
    longest_spike=int,
    longest_front=int,
    arming=int,
    blocking=int,
    dropout_delay=int,
    stroke_tail=int,
    stroke_wait=int,
    # The waves
    detail=D1,
    backward_pu=float,
    d1_pu=float,
    fall_pu=float,
    last=float,
    second_last=float,
    noise_power=float,
    recent_forward=float,
    earth=float,
    earth_before=float,
    valid_samples=int,
    in_gap=bool,
    missed_front=bool,
    # The decision
    watch=_WATCH,
    confirmation=TIMER,
    block=COUNTER,
    spike=_SPIKE_CHECK,
    picked=COUNTER,
    stroke=_STROKE_CHECK,
    is_fault=bool,
    flowing=COUNTER,
    interrupted=bool,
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
    backward, forward = volts - amps, volts + amps
    if np.isnan(backward):
        s.in_gap = True
        return UNCHANGED
    if s.in_gap:
        _resume(s, backward, forward)
    median, slope, forward_slope = _follow_waves(s, backward, forward)
    if s.valid_samples < s.arming:
        _arm(s, median, slope, volts)
        return outputs(running(s.picked), locate=running(s.picked), alarms=s.alarms)

    start = slope**2 > max(NOISE_SIGMAS**2 * s.noise_power, (START_SHARE * s.pickup) ** 2)
    if not (start or s.watch.age or running(s.picked)):
        s.noise_power += (slope**2 - s.noise_power) * s.forgetting
        s.earth_before += (s.earth - s.earth_before) * EARTH_FOLLOWING
        if not (running(s.block) or abs(forward_slope) > s.pickup):
            s.recent_forward = max(abs(forward_slope), s.recent_forward * (1 - s.forgetting / 2))
            s.alarms &= _SWAPPED_ALARM
            return outputs(False, alarms=s.alarms)

    if running(s.picked):
        _follow_fault(s, median, forward, start)
    else:
        _follow_disturbance(s, median, forward, slope, forward_slope, start)
    pickup = running(s.picked)
    s.fall_pu = _fall(s, median) if pickup or s.watch.age else 0.0
    flowing = held(s.flowing, abs(amps) > INTERRUPTED_PU or start, s.arming)
    # The current that comes back after an interruption may be a healthy restart's, which is for the backups to judge.
    s.interrupted = pickup and (s.interrupted or not flowing)
    operate = pickup and s.is_fault and not s.interrupted
    return outputs(pickup, operate, timing=True, locate=pickup, poles=s.poles, stage=FRONT, alarms=s.alarms)


@inline
def _follow_waves(s: State, backward: float, forward: float) -> tuple[float, float, float]:
    """The backward wave's median of three, which lets a step through and no lone spike, and the two waves' slopes."""
    s.valid_samples += 1
    s.backward_pu, s.d1_pu = backward, d1(s.detail, backward)
    median = max(min(backward, s.last), min(max(backward, s.last), s.second_last))
    s.second_last, s.last = s.last, backward
    now, before = np.uint64(s.valid_samples & _MASK), np.uint64((s.valid_samples - s.span) & _MASK)
    slope, forward_slope = median - s.backward[before], forward - s.forward[before]
    s.backward[now], s.forward[now] = median, forward
    return median, slope, forward_slope


@inline
def _fall(s: State, backward: float) -> float:
    """How far the backward wave has fallen towards zero since the watch began."""
    return float(s.watch.polarity * (s.watch.level_before - backward))


@inline
def _arm(s: State, median: float, slope: float, volts: float) -> None:
    """Learn the noise, at a stream's start or after a gap. A front is missed both within a gap and during this."""
    s.earth_before = s.earth
    s.missed_front |= _fall(s, median) > s.pickup / 2
    swapped = s.two_poles and s.valid_samples == s.arming - 1 and volts < -LOST_PU
    s.alarms |= flag(s.missed_front, _BLIND_ALARM) | flag(swapped, _SWAPPED_ALARM)
    # The median takes two samples to fill.
    slopes = s.valid_samples - s.span - 2
    if slopes > 0:
        s.noise_power += (slope**2 - s.noise_power) / slopes


@subroutine
def _resume(s: State, backward: float, forward: float) -> None:
    """After a gap. If the waves are where they were, or the front is already known, nothing has been missed."""
    now, armed = s.valid_samples & _MASK, s.valid_samples >= s.arming
    before = s.watch.level_before if s.watch.age else s.backward[now]
    backward_step, forward_step = abs(backward - before), abs(forward - s.forward[now])
    s.in_gap, s.watch.age, s.spike.age = False, 0, 0
    if armed and (max(backward_step, forward_step) < s.pickup / 2 or running(s.picked)):
        _flatten_history(s, backward, forward)
        return
    s.valid_samples = 0
    if armed:
        s.watch.level_before, s.watch.polarity, s.missed_front = before, np.sign(before + s.forward[now]), False
        if forward_step > max(s.pickup, OUTGOING_RATIO * backward_step):
            held(s.block, True, s.blocking)


@subroutine
def _flatten_history(s: State, backward: float, forward: float) -> None:
    """Go on as if the waves had stood at these values, so that no slope is left."""
    s.last = s.second_last = backward
    for age in range(s.span + 2):
        s.backward[(s.valid_samples - age) & _MASK], s.forward[(s.valid_samples - age) & _MASK] = backward, forward


@inline
def _follow_disturbance(
    s: State, median: float, forward: float, slope: float, forward_slope: float, start: bool
) -> None:
    watch, large = s.watch, abs(slope) > s.pickup
    from_behind = _from_behind(s, slope, forward_slope)
    if watch.age == 0 and running(s.block):
        held(s.block, from_behind or large, s.blocking)
        _check_for_spike(s, forward)
    elif watch.age == 0 and from_behind:
        _block(s, steep=False)
    elif watch.age or start:
        if watch.age == 0:
            _start_watch(s)
        watch.age += 1
        falling = -watch.polarity * slope
        watch.peak_slope, watch.deepest = max(watch.peak_slope, falling), max(watch.deepest, _fall(s, median))
        raises_voltage = large and falling <= 0 and watch.peak_slope < s.pickup
        if from_behind or raises_voltage:
            _block(s, steep=max(abs(slope), abs(forward_slope)) > s.steep + watch.restraint)
        elif definite(s.confirmation, _deep(s, median) and (_steep(s) or _flattened(s, falling))):
            _pick_up(s)
        elif watch.age > s.longest_front:
            watch.age, s.noise_power = 0, max(s.noise_power, (RAMP_MARGIN * slope / NOISE_SIGMAS) ** 2)
    s.recent_forward = max(abs(forward_slope), s.recent_forward)


@inline
def _start_watch(s: State) -> None:
    watch, before = s.watch, (s.valid_samples - s.span) & _MASK
    watch.level_before, watch.peak_slope, watch.deepest = s.backward[before], 0.0, 0.0
    s.confirmation.count = 0
    # What has gone out may come back as steep.
    watch.restraint = s.recent_forward if s.restrains else 0.0
    voltage = (watch.level_before + s.forward[before]) / 2
    watch.polarity = np.sign(voltage) if abs(voltage) > ENERGISED_PU else 0.0


@inline
def _from_behind(s: State, slope: float, forward_slope: float) -> bool:
    """The forward wave's slope > max(pickup, OUTGOING_RATIO × the backward wave's), for two samples. The median is a
    sample late, and so must be the forward wave that it is compared with."""
    last = s.valid_samples - 1
    last_slope = s.forward[last & _MASK] - s.forward[(last - s.span) & _MASK]
    return bool(min(abs(forward_slope), abs(last_slope)) > max(s.pickup, OUTGOING_RATIO * abs(slope)))


@inline
def _deep(s: State, median: float) -> bool:
    """The wave has fallen by the pickup level, AND has not come back as a spike does."""
    return bool(_fall(s, median) > max(s.pickup, SPIKE_SHARE * s.watch.deepest))


@inline
def _steep(s: State) -> bool:
    """Steeper than the ramp that a converter's reactor or capacitor lets through."""
    return bool(s.watch.peak_slope > s.steep + s.watch.restraint)


@inline
def _flattened(s: State, falling: float) -> bool:
    """On a single cable: the slope has passed its peak, which such a ramp's does not."""
    level = max(FLATTENED_SHARE * s.watch.peak_slope, FLATTENED_SIGMAS * np.sqrt(s.noise_power))
    return bool(s.flattens and s.watch.peak_slope > s.steepest_ramp and s.watch.peak_slope - falling > level)


@inline
def _block(s: State, steep: bool) -> None:
    spike, before = s.spike, (s.valid_samples - s.span - 1) & _MASK
    spike.age, spike.steep = 1, steep
    reset(spike.back)
    spike.backward, spike.forward = s.backward[before], s.forward[before]
    s.watch.age = 0
    held(s.block, True, s.blocking)


@inline
def _check_for_spike(s: State, forward: float) -> None:
    """Lift a block if both waves are soon back where they were. If they are not, and the wave was steep, the CT may be
    reversed: no converter sends such a wave. Lightning does, and so do the echoes of a fault whose front was lost."""
    spike = s.spike
    if spike.age == 0:
        return
    spike.age += 1
    departure = max(abs(s.last - spike.backward), abs(forward - spike.forward))
    is_back = lasted(spike.back, departure < s.pickup / 2) > s.span + 2
    if is_back:
        spike.age = 0
        reset(s.block)
    elif spike.age > s.longest_spike + s.span and not running(spike.back):
        explained = s.stroke_wait > 0 or (s.missed_front and s.valid_samples < s.dropout_delay)
        s.alarms |= flag(spike.steep and not explained, _BACKWARDS_ALARM)
        spike.age = 0


@inline
def _pick_up(s: State) -> None:
    held(s.picked, True, s.dropout_delay)
    s.watch.age, s.is_fault = 0, s.stroke_wait == 0
    s.poles = faulted_poles(s.two_poles, _fall(s, s.last), s.earth - s.earth_before)
    stroke = s.stroke
    stroke.age, stroke.fall, stroke.deep_samples, stroke.earth_change = 1, 0.0, 0, 0.0


@inline
def _follow_fault(s: State, median: float, forward: float, start: bool) -> None:
    """The pickup holds until the echoes have died and the voltage is back, so that one fault has one location."""
    rated = 2 if s.two_poles else 1
    collapsed = (median + forward) / 2 * s.watch.polarity < rated - LOST_PU
    held(s.picked, start or collapsed, s.dropout_delay)
    if not s.is_fault:
        _wait_for_stroke(s, _fall(s, median))


@inline
def _wait_for_stroke(s: State, fall: float) -> None:
    """A stroke is as steep as a fault, but its voltage comes back. Meanwhile the slower earth mode arrives. Its first
    swing names the pole, since the joints and the ends reflect it with either sign afterwards."""
    stroke, watch, earth_change = s.stroke, s.watch, s.earth - s.earth_before
    stroke.age += 1
    watch.deepest = max(watch.deepest, fall)
    deepest = min(watch.deepest, FLASHOVER_PU)
    earth_level = max(EARTH_ARRIVAL_SHARE * deepest, NOISE_SIGMAS * np.sqrt(s.noise_power))
    if lasted(stroke.earth_swing, abs(earth_change) > earth_level) > s.span and stroke.earth_change == 0:
        stroke.earth_change = earth_change
    if stroke.age > s.stroke_tail:
        stroke.fall += fall
        stroke.deep_samples += fall > max(s.pickup, DEEP_SHARE * deepest)
    if stroke.age < s.stroke_wait:
        return
    count = s.stroke_wait - s.stroke_tail
    s.is_fault = stroke.fall / count > max(s.pickup, STAYS_SHARE * deepest) and stroke.deep_samples > count / 2
    s.poles = faulted_poles(s.two_poles, abs(stroke.earth_change) or 1.0, stroke.earth_change)
    if not s.is_fault:
        reset(s.picked)
        held(s.block, True, s.blocking)

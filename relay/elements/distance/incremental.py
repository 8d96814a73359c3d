"""Incremental quantities: each sample less the one a cycle before. They give direction (32) and zone 1 within
milliseconds, and are true for the first cycle of a disturbance that follows a calm one.

Phases are in the order listed, since nothing here depends on the rotation.
"""

import math

import numpy as np

from relay.dsp.filters import LOW_PASS, low_pass
from relay.dsp.fourier import DEPTH, magnitude
from relay.elements.distance.measurement import PHASE_BITS, was_calm
from streams.jit import State, inline, slots, subroutine

CUTOFF_HZ = 700.0
"""Above this, neither the transducers nor the line's data at the power frequency can be trusted."""
LEAST_RATE_HZ = 4000.0

_START_PU, _START_RATIO = 0.03, 2.5
"""A disturbance starts above this, and this many times above what the cycle before it showed."""
_CALM_PU = 0.25
"""With more change than this in that cycle, there is no steady state to subtract."""
_OFFSET = 0.1
"""Of the line: a source this large is imagined behind the relay, so that a stiff one still gives a direction."""
_TORQUE_RAD = 0.2 * _START_PU**2
"""The least torque that shows a direction: that of a start's level, for a thirtieth of a cycle."""
_REACH_MARGIN, _FAR_MARGIN = 1.03, 1.1
"""Over the peak voltage before the fault: what a fault outside can't reach, with room for the line's data."""
_CVT_ERROR = 0.12
"""Of the change in voltage: how far a CVT overshoots within the first cycle."""
_LEAST_PEAK_PU = 1.0
_HEALTHY_PU, _UNBALANCED_PU = 0.7, 0.1
_LEAST_DROP_SHARE = 0.16
"""Of the loop's change in voltage. Less means a source over five times the line, and a CVT's error over the margin."""
_OVERCURRENT = 1.15
"""Over the load's peak. An opening breaker, or a jump in the stream's phase, changes the current but doesn't raise
it."""
_ZONE_CYCLES = 0.7
"""Longer than any fault within reach needs to pass a voltage peak."""
_CAPACITOR_CYCLES = 0.45
"""With a series capacitor, its voltage is too uncertain after this."""
_UNSATURATED_CYCLES, _SATURATED_PU, _BORNE_OUT = 0.25, 0.7, 0.3
"""CTs are true for this long. Later, a drop this large must come with this share of the voltage that it came with
then."""
_RISEN_CYCLES, _AT_PEAK, _FAULTED = 0.2, 0.85, 0.7
"""When the filters have risen; the share of the peak that counts as it; and that which a faulted loop loses."""
_SHORT_OF_BUS = 0.08
"""Of the line: the excess is reckoned this far before the far bus, where a fault on that bus leaves none."""
_NAMING_CYCLES = 0.07
"""By then a phase that was struck at its voltage's zero has shown its part in the fault."""
_COLLAPSING_CYCLES = 0.42
"""Until then a fully offset current is still rising."""
_OFF_AXIS = 0.004
"""A fault of one loop leaves less than this share of the currents' energy across its own axis."""
_EARTHED = 0.002
_ROOT_THIRD = math.sqrt(1 / 3)
_DEPTH = 2 * DEPTH
_MASK = _DEPTH - 1
MAX_TRAVEL = DEPTH // 4

INCREMENTS = slots(
    filters=(LOW_PASS, 6),
    whole=int,
    dv=(float, 3),
    di=(float, 3),
    last_dv=(float, 3),
    last_di=(float, 3),
    diz=(float, 3),
    period=float,
    # The largest change in this half cycle and in the three before
    peaks=(float, 4),
    in_half=int,
    since_bridged=int,
    age=int,
    torque=float,
    forward=bool,
    reverse=bool,
    lines=(float, 6 * _DEPTH),
)
"""`diz` is the change in current through the line's replica."""

_POINT = slots(volts=(float, 6), drops=(float, 6), amps=(float, 6))
ZONE = slots(
    enabled=bool,
    reach=float,
    confirm=int,
    healthy=bool,
    held=bool,
    peak=float,
    overcurrent=float,
    travel=float,
    earth_travel=float,
    at_reach=_POINT,
    at_far_bus=_POINT,
    far_before=_POINT,
    excesses=(float, 6),
    charges=(float, 6),
    overcurrents=(int, 6),
    peak_volts=float,
    peak_drop=float,
    saturated=bool,
    spent=bool,
    peaked=(int, 6),
    energies=(float, 6),
    phase_energies=(float, 3),
    earth_energy=float,
    counts=(int, 6),
)


@subroutine
def follow(s: State, end: State, line: State, phasors_whole: bool) -> None:
    """Bring the increments up to date. `age` counts through a disturbance's first cycle, and is otherwise 0."""
    if np.isnan(end.volts[0] + end.volts[1] + end.volts[2] + end.amps[0] + end.amps[1] + end.amps[2]):
        s.whole = s.age = 0
        s.forward = s.reverse = False
        return
    _subtract(s, end, line)
    s.since_bridged = 0 if end.bridged else s.since_bridged + 1
    # The filters settle in a quarter of a cycle, and half of one more shows what change is usual.
    since_whole = s.whole - line.cycle - line.cycle // 4
    if since_whole < 0 or not phasors_whole:
        s.peaks[0] = s.in_half = 0
        return
    change = 0.0
    for k in range(3):
        change = max(change, abs(s.dv[k]), abs(s.diz[k]))
    s.peaks[0], s.in_half = max(s.peaks[0], change), s.in_half + 1
    if since_whole <= line.cycle // 2:
        s.peaks[1] = s.peaks[2] = s.peaks[3] = s.peaks[0]
        return
    if s.in_half >= line.cycle // 2:
        s.peaks[3], s.peaks[2], s.peaks[1], s.peaks[0], s.in_half = s.peaks[2], s.peaks[1], s.peaks[0], 0.0, 0
    usual = max(s.peaks[2], s.peaks[3])
    starts = usual < _CALM_PU and change > max(_START_PU, _START_RATIO * usual)
    if s.age >= line.cycle or not (s.age or starts):
        s.age, s.torque, s.forward, s.reverse = 0, 0.0, False, False
        return
    s.age += 1
    # A fault ahead draws its current through the source behind, so the changes in voltage and current oppose each
    # other. The zero sequence is left out, since a parallel circuit induces it.
    for k in range(3, 6):
        dv, diz = _on_loop(s.dv, k), _on_loop(s.diz, k)
        s.torque -= (dv - _OFFSET * diz) * diz * line.step_rad
    s.reverse |= s.torque < -_TORQUE_RAD and not s.forward
    s.forward = s.torque > _TORQUE_RAD and not s.reverse


@inline
def _subtract(s: State, end: State, line: State) -> None:
    s.period, s.whole = end.period or 2 * math.pi / line.step_rad, s.whole + 1
    for k in range(6):
        value = end.volts[k] if k < 3 else end.amps[k - 3]
        s.lines[k * _DEPTH + (s.whole & _MASK)] = low_pass(s.filters[k], value, s.whole == 1)
    # A slope belongs halfway between two samples, so the values are taken there too.
    for k in range(3):
        volts, amps = _increment(s, k, 0.0), _increment(s, 3 + k, 0.0)
        s.dv[k], s.di[k] = (volts + s.last_dv[k]) / 2, (amps + s.last_di[k]) / 2
        s.diz[k] = line.angle.real * s.di[k] + line.angle.imag * (amps - s.last_di[k]) / line.step_rad
        s.last_dv[k], s.last_di[k] = volts, amps


@inline
def _filtered(s: State, channel: int, age: float) -> float:
    at = s.whole - int(age)
    newer, older = s.lines[channel * _DEPTH + (at & _MASK)], s.lines[channel * _DEPTH + (at - 1 & _MASK)]
    return float(newer + (age - int(age)) * (older - newer))


@inline
def _increment(s: State, channel: int, age: float, before: bool = False) -> float:
    """With `before`, what is subtracted instead."""
    earlier = _filtered(s, channel, age + s.period)
    return earlier if before else _filtered(s, channel, age) - earlier


@subroutine
def _carried(
    s: State, line: State, phase: int, delay: float, travel: float, impedance: complex, before: bool
) -> tuple[float, float, float]:
    """One phase's increments as one mode carries them, `delay` samples ago: its voltage, its drop up to some
    point, and its current. A wave takes `travel` samples to get there, and the mean of the one that left and the one
    that is yet to arrive is exact however the line rings."""
    volts = (_increment(s, phase, delay - travel, before) + _increment(s, phase, delay + travel, before)) / 2
    later, earlier = _increment(s, 3 + phase, delay - travel, before), _increment(s, 3 + phase, delay + travel, before)
    amps, slope = (later + earlier) / 2, (later - earlier) / (2 * travel * line.step_rad)
    return volts, impedance.real * amps + impedance.imag * slope, amps


@inline
def _on_loop(values: State, loop: int) -> float:
    """Scaled so that every loop's healthy voltage is 1."""
    return float(values[loop] if loop < 3 else (values[loop - 3] - values[(loop - 2) % 3]) * _ROOT_THIRD)


@inline
def zone_one(z: State, s: State, end: State, line: State) -> bool:
    """A fault can do no more than take away the voltage that stood at its place. So the change of voltage at the reach
    point exceeds that voltage's peak only if the fault is nearer."""
    if not (z.enabled and 0 < s.age < (_CAPACITOR_CYCLES if line.capacitor else _ZONE_CYCLES) * line.cycle):
        return False
    if s.age == 1:
        _arm(z, end, line)
    # Where real samples take over from made-up ones, the step would pass for a fault's.
    z.spent |= s.since_bridged < s.age + line.cycle // 8
    _look_along(z.at_reach, z, s, line, z.reach, False)
    _look_along(z.at_far_bus, z, s, line, 1.0, False)
    _look_along(z.far_before, z, s, line, 1.0, True)
    zero, inside = (s.diz[0] + s.diz[1] + s.diz[2]) / 3, False
    z.earth_energy += zero * zero
    for k in range(6):
        z.energies[k] += (_on_loop(s.diz, k) - zero * (k < 3)) ** 2
        z.phase_energies[k % 3] += s.diz[k % 3] ** 2
        z.overcurrents[k] += abs(_on_loop(end.amps, k)) > z.overcurrent
        z.charges[k] += z.at_reach.amps[k] * line.step_rad
        volts, drop, sign = z.at_reach.volts[k], z.at_reach.drops[k], np.sign(z.at_reach.drops[k])
        early = s.age < _UNSATURATED_CYCLES * line.cycle
        z.saturated |= _saturates(z, early, abs(volts), abs(drop))
        within_reach = sign * (drop - volts) > _REACH_MARGIN * z.peak
        # The reach point rings for a fault at the far bus, but that bus doesn't. A fault behind a capacitor has the
        # capacitor's voltage to add, which the current must first have built.
        capacitor = line.capacitor * max(-sign * z.charges[k], 0.0)
        far_change, far_before = (
            z.at_far_bus.drops[k] - z.at_far_bus.volts[k],
            z.far_before.drops[k] - z.far_before.volts[k],
        )
        beyond_peak = sign * far_change - capacitor > _FAR_MARGIN * z.peak + _CVT_ERROR * abs(volts)
        # A fault on the line has shown an excess all along, and a late one is a transducer's or a second fault's.
        z.excesses[k] += (far_change - _SHORT_OF_BUS * z.at_far_bus.drops[k]) ** 2 - far_before**2
        on_line = (beyond_peak and (early or z.excesses[k] > 0)) or z.reach >= 1
        # A faulted loop that has passed its voltage's peak without operating has shown the fault to be out of reach.
        at_peak = abs(far_before) > _AT_PEAK * z.peak and abs(far_change) > _FAULTED * abs(far_before)
        z.peaked[k] = z.peaked[k] or (at_peak and s.age > _RISEN_CYCLES * line.cycle)
        z.spent |= z.peaked[k] and abs(far_before) < _FAULTED / 2
        strong = abs(drop) > _LEAST_DROP_SHARE * abs(volts) and sign * volts < _OFFSET * abs(drop)
        z.counts[k] = z.counts[k] + 1 if within_reach and on_line and strong else 0
        inside |= z.counts[k] > z.confirm // 2 and z.overcurrents[k] >= z.confirm
    for k in range(3):
        # A large current that falls while the source still drives it up is a CT's saturation setting in.
        collapsing = abs(s.di[k]) > _SATURATED_PU and s.di[k] * s.diz[k] < 0 and s.dv[k] * s.diz[k] > 0
        z.saturated |= collapsing and s.age < line.cycle * _COLLAPSING_CYCLES
    named = s.age > _NAMING_CYCLES * line.cycle
    return bool(inside and named and s.forward and z.healthy and not (z.saturated or z.spent))


@inline
def _saturates(z: State, early: bool, volts: float, drop: float) -> bool:
    """A CT that saturates changes the current in a way that the source behind doesn't bear out."""
    if early:
        z.peak_volts, z.peak_drop = max(z.peak_volts, volts), max(z.peak_drop, drop)
    return bool(not early and drop > _SATURATED_PU and volts * z.peak_drop < _BORNE_OUT * drop * z.peak_volts)


@subroutine
def _look_along(at: State, z: State, s: State, line: State, share: float, before: bool) -> None:
    """Each loop's increments at a share of the line. The earth loops wait for the zero sequence, which is slower."""
    aerial, earth = max(share * z.travel, 0.5), max(share * z.earth_travel, 0.5)
    delay, earth_delay = (max(z.travel * max(z.reach, 1.0), 0.5), max(z.earth_travel * max(z.reach, 1.0), 0.5))
    zero_volts = zero_drop = 0.0
    for k in range(3):
        at.volts[3 + k], at.drops[3 + k], at.amps[3 + k] = _carried(
            s, line, k, delay, aerial, share * line.angle, before
        )
        at.volts[k], at.drops[k], at.amps[k] = _carried(s, line, k, earth_delay, aerial, share * line.angle, before)
        volts, drop, _ = _carried(s, line, k, earth_delay, earth, share * line.angle * line.earth_factor, before)
        zero_volts, zero_drop = zero_volts + (volts - at.volts[k]) / 3, zero_drop + (drop - at.drops[k]) / 3
    for k in range(3):
        at.volts[k], at.drops[k] = at.volts[k] + zero_volts, at.drops[k] + zero_drop
    for values in (at.volts, at.drops, at.amps):
        a, b, c = values[3], values[4], values[5]
        values[3], values[4], values[5] = (a - b) * _ROOT_THIRD, (b - c) * _ROOT_THIRD, (c - a) * _ROOT_THIRD


@inline
def _arm(z: State, end: State, line: State) -> None:
    z.healthy = (
        end.age < line.cycle // 4
        and was_calm(end, line)
        and magnitude(end.v1) > _HEALTHY_PU
        and magnitude(end.v2) < _UNBALANCED_PU
    )
    far_bus = end.v1 - (end.i1 - 0.5j * line.charging * end.v1) * line.angle
    z.peak = max(magnitude(end.v1), magnitude(far_bus), _LEAST_PEAK_PU)
    z.overcurrent = _OVERCURRENT * (magnitude(end.i1) + magnitude(end.i2)) + line.least
    z.earth_energy, z.peak_volts, z.peak_drop, z.saturated = 0.0, 0.0, 0.0, False
    for k in range(6):
        z.energies[k], z.charges[k], z.counts[k], z.overcurrents[k] = 0.0, 0.0, 0, 0
        z.phase_energies[k % 3] = 0.0
        z.excesses[k], z.peaked[k], z.spent = 0.0, 0, False


@inline
def faulted_phases(z: State) -> int:
    """A fault to earth changes nothing between the two other phases, and one between two phases nothing in the
    third."""
    total, quietest, spared = z.energies[0] + z.energies[1] + z.energies[2], 0, 0
    for k in range(6):
        quietest = k if z.energies[k] < z.energies[quietest] else quietest
        spared = k if k < 3 and z.phase_energies[k] < z.phase_energies[spared] else spared
    earthed = z.earth_energy > _EARTHED * total
    if z.energies[quietest] < _OFF_AXIS * total and (earthed or quietest < 3):
        return 0b111 ^ PHASE_BITS[quietest]
    return 0b111 ^ PHASE_BITS[spared] if earthed else 0b111

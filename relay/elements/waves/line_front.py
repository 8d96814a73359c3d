"""The first wave of a disturbance on a three-phase line, in the currents' aerial modes."""

import math

import numpy as np

from relay.elements.logic import logic
from relay.elements.outputs import UNCHANGED, outputs
from relay.measurement.inputs import INPUT, Sample, read
from streams.jit import State, subroutine

START_SHARE = 0.5
"""Of the pickup level: the two running means never part by a front's whole height."""

ALARMS = (("blind", "a fault's front may have fallen in a gap, or just after one"),)

_NOISE_SIGMAS = 8.0
"""Gaussian noise passes this less than once in 10^15 samples."""
_ROOT3 = math.sqrt(3)


@logic(
    currents=(INPUT, 3),
    # Settings: per unit, the weights of running means, and samples
    pickup=float,
    quick=float,
    slow=float,
    drifting=float,
    forgetting=float,
    arming=int,
    ringing=int,
    dropout_delay=int,
    # Running means of α + jβ
    smooth=complex,
    behind=complex,
    drift=complex,
    noise_power=float,
    front_pu=float,
    whole=int,
    picked=int,
    missing=int,
    blocked=int,
    armed_before=bool,
)
def line_front(s: State, sample: Sample) -> int:
    a, b, c = read(sample, s.currents[0]), read(sample, s.currents[1]), read(sample, s.currents[2])
    if np.isnan(a + b + c):
        s.missing += 1
        return UNCHANGED
    aerial = complex((2 * a - b - c) / 3, (b - c) / _ROOT3)
    stepped = s.missing > 0 and _resume(s, aerial)
    s.whole += 1
    if s.whole == 1:
        s.smooth, s.behind, s.drift, s.noise_power = aerial, aerial, 0j, 0.0
    # A front opens a gap between a quick mean and a slow one. The power frequency opens a steady one: the drift.
    s.smooth += (aerial - s.smooth) * s.quick
    s.behind += (aerial - s.behind) * s.slow
    front = s.smooth - s.behind - s.drift
    s.drift += front * s.drifting
    power = front.real**2 + front.imag**2
    s.front_pu = np.sqrt(power)
    armed = s.whole >= s.arming
    started = armed and power > max(_NOISE_SIGMAS**2 * s.noise_power, (START_SHARE * s.pickup) ** 2)
    s.armed_before |= armed
    # The echoes of a front that was missed would pass for first waves, so they must die away first.
    missed = not armed and (stepped or s.front_pu > s.pickup)
    echo = started and s.blocked > 0
    blind = s.armed_before and not s.picked and (missed or echo)
    s.blocked = s.ringing if blind else max(s.blocked - 1, 0)
    if not started:
        s.noise_power += (power - s.noise_power) * (s.forgetting if s.whole > s.arming else 1 / s.whole)
    s.picked = s.dropout_delay if started and not blind else max(s.picked - 1, 0)
    return outputs(s.picked > 0, locate=s.picked > 0, alarms=int(blind))


@subroutine
def _resume(s: State, aerial: complex) -> bool:
    """Carry the means across a gap, and say whether the current stepped within it. If so, the element arms again."""
    # The drift is the power frequency's slope times the lag between the two means.
    slope = s.drift / (1 / s.slow - 1 / s.quick)
    s.smooth, s.behind, s.missing = s.smooth + slope * s.missing, s.behind + slope * s.missing, 0
    stepped = abs(aerial - s.smooth - slope / s.quick) > START_SHARE * s.pickup
    if stepped or s.whole < s.arming:
        s.whole = 0
    return bool(stepped)

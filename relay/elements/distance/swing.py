"""Power-swing blocking (68) and out-of-step tripping (78).

A fault takes the impedance into a zone in one step, and leaves it there. A swing creeps in and keeps moving. So a zone
is open only to a step out of calm, or to a loop that has stood still near the line for longer than any swing does.
"""

import numpy as np

from relay.dsp.fourier import magnitude
from relay.dsp.symmetrical import THREE_PHASE
from relay.elements.distance.measurement import was_calm
from relay.elements.distance.mho import off_line
from streams.jit import State, inline, slots

STEP_CYCLES = 2.5
"""A step has shown in the phasors by this age, at which the fastest swing has turned less than 90°."""
BALANCED_S, RESET_S = 0.15, 2.0
"""How long a balanced impedance must stand still; and how long after its last visit a swing is over."""

_UNBALANCED_LOOKS, _KEPT_LOOKS = 5, 32
"""The loops are looked at every half cycle. An unbalanced fault must stand still for this many looks."""
_UNBALANCE, _SPREAD_PU = 0.12, 0.1
"""More negative sequence, or more difference between the loops, than an untransposed line or a swing's leakage
gives."""
_NEAR_ZONE = 1.3
"""A load within this many times zone 2 may drift in without a step."""
_STILL_PU, _STILL_UNBALANCED_PU, _AT_REST_PU = 0.08, 0.06, 0.015
"""A swing's centre voltage passes zero at π times the slip, so the first holds off slips from 0.2 Hz."""
_DRIFT_SHARE = 0.3
"""A loop that shares one phase with the fault moves at about half the swing's pace, and the faulted one hardly at
all."""
_JUMP_REACH = 0.1
_COLLAPSED_PU = 0.08
_ALONG_LINE = 0.35
"""sin 20°."""
ARC_PU, _ARC_UNBALANCED_PU = 0.15, 0.3
"""The resistive drop that a standing fault may have. A swing that comes this near its centre, 163°, doesn't turn
back."""
_DEPRESSED_PU = 0.9
MOVED_PU = 0.25
"""An impedance that entered by a step and has since moved by this much is no longer that fault's."""
_SLIPPED_PU = 0.3
"""The centre voltage on either side of a pole slip: 145° apart, which a breaker can interrupt."""

SWING = slots(
    enabled=bool,
    balanced_looks=int,
    reset_delay=int,
    since_look=int,
    looks=int,
    unbalanced=int,
    reaches=(float, 6),
    inside=(int, 6),
    seen=(float, 6 * _KEPT_LOOKS),
    drifts=(float, 6),
    loop=int,
    creeping=int,
    swinging=int,
    side=float,
    crossed=bool,
)


@inline
def stepped(s: State, end: State, line: State, reach: float) -> bool:
    """Whether the disturbance is young, and began out of calm with the load far from the zones."""
    young = 0 < end.age <= STEP_CYCLES * line.cycle
    far = (end.before_v1 * end.before_v1.conjugate()).real > _NEAR_ZONE * reach * (
        end.before_i1 * line.angle * end.before_v1.conjugate()
    ).real
    return bool(young and was_calm(end, line) and far and not s.swinging)


@inline
def standing_loop(s: State, loops: State, end: State, line: State, reach: float) -> int:
    """The loop that has stood still within this reach for long enough, THREE_PHASE, or else −1."""
    s.since_look += 1
    if s.since_look >= line.cycle // 2:
        s.since_look, s.looks = 0, s.looks + 1
        for k in range(6):
            s.seen[k * _KEPT_LOOKS + s.looks % _KEPT_LOOKS] = off_line(loops, k)
            s.inside[k] = s.inside[k] + 1 if loops.reach[k] < reach and not _has_jumped(s, loops, k) else 0
            s.reaches[k] = loops.reach[k]
        s.loop = _look(s, loops, end, line, reach)
    return -1 if s.loop >= 0 and _has_jumped(s, loops, 3 if s.loop == THREE_PHASE else s.loop) else int(s.loop)


@inline
def _has_jumped(s: State, loops: State, loop: int) -> bool:
    """Since the last look, as it does when a fault outside is cleared into a swing."""
    return bool(abs(loops.reach[loop] - s.reaches[loop]) > _JUMP_REACH)


@inline
def _drift(s: State, loop: int, looks: int) -> float:
    low, high = np.inf, -np.inf
    for age in range(looks):
        value = s.seen[loop * _KEPT_LOOKS + (s.looks - age) % _KEPT_LOOKS]
        low, high = min(low, value), max(high, value)
    return high - low


@inline
def _look(s: State, loops: State, end: State, line: State, reach: float) -> int:
    fastest, spread, nearest = 0.0, 0.0, np.inf
    for k in range(6):
        s.drifts[k] = _drift(s, k, _UNBALANCED_LOOKS)
        if loops.reach[k] < 2 * reach:
            nearest = min(nearest, abs(off_line(loops, k)))
            fastest, spread = max(fastest, s.drifts[k]), max(spread, abs(off_line(loops, k) - off_line(loops, 3)))
    unbalanced = magnitude(end.i2) > _UNBALANCE * magnitude(end.i1) + line.least / 2 or spread > _SPREAD_PU
    s.unbalanced = s.unbalanced + 1 if unbalanced else 0
    # An open pole unbalances a swing too.
    quick = (s.unbalanced >= _UNBALANCED_LOOKS and loops.conducting == 0b111) or not s.enabled
    looks, arc = (_UNBALANCED_LOOKS, _ARC_UNBALANCED_PU) if quick else (s.balanced_looks, ARC_PU)
    arc = ARC_PU if s.swinging else arc
    earthed = magnitude(end.i0) > _UNBALANCE / 4 * magnitude(end.i1) + line.least / 4
    ahead = (end.v2 * (end.i2 * line.angle).conjugate()).real < 0
    found, lowest, standing = -1, _DEPRESSED_PU, 0
    for k in range(0 if unbalanced and earthed else 3, 6):
        if quick:
            still = s.drifts[k] < _STILL_UNBALANCED_PU and s.drifts[k] < max(_DRIFT_SHARE * fastest, _AT_REST_PU)
        else:
            still = _drift(s, k, looks) < _STILL_PU
        still &= abs(off_line(loops, k)) < nearest + _STILL_PU
        voltage = magnitude(loops.voltage[k])
        # By now the memory has faded, so in a swing, or with no voltage, a loop takes its direction from the negative
        # sequence.
        directed = ahead or not unbalanced or (voltage > _COLLAPSED_PU and not s.swinging)
        # With two phases to earth, the fault's resistance turns one earth loop into the zone, and off the line's angle.
        shares_earth = (
            k < 3 and min(magnitude(loops.voltage[(k + 1) % 3]), magnitude(loops.voltage[(k + 2) % 3])) < _DEPRESSED_PU
        )
        directed &= not shares_earth or (
            abs(off_line(loops, k)) < _ALONG_LINE * voltage and 0 < loops.reach[k] < reach / 2
        )
        stands = s.inside[k] >= looks and directed and (not s.enabled or (still and abs(off_line(loops, k)) < arc))
        standing |= stands << k
        if stands and voltage < lowest:
            found, lowest = k, voltage
    if not unbalanced:
        return THREE_PHASE if standing == 0b111000 else -1
    # With two phases to earth, the fault's resistance makes one earth loop overreach; the loop between them is true.
    for k in range(3):
        pair = 1 << k | 1 << (k + 1) % 3
        both = s.inside[k] > 0 and s.inside[(k + 1) % 3] > 0 and not s.swinging
        if 0 <= found < 3 and pair >> found & 1 and (both or standing & pair == pair) and standing >> 3 + k & 1:
            return 3 + k
    return found


@inline
def watch(s: State, loops: State, end: State, line: State, reach: float, explained: bool) -> bool:
    """Notice a swing: a balanced impedance in the zone that no fault has `explained`. Says whether a pole has
    slipped."""
    balanced = magnitude(end.i2) < _UNBALANCE * magnitude(end.i1) + line.least / 2
    inside = balanced and loops.reach[3] < reach and not explained
    s.creeping = s.creeping + 1 if inside else 0
    s.swinging = s.reset_delay if s.creeping > line.cycle // 2 and s.enabled else max(s.swinging - 1, 0)
    across = off_line(loops, 3)
    if abs(across) < _SLIPPED_PU:
        # The swing's centre lies on this line if it passes through here.
        s.crossed |= inside and abs(across) < _STILL_PU and 0 < loops.reach[3] < 1 and s.swinging > 0
        return False
    slipped = s.crossed and across * s.side < 0 and balanced
    s.side, s.crossed = across, False
    return bool(slipped)

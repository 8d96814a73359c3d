"""Two mho zones on six loops (21), polarised by the remembered positive-sequence voltage."""

import math

from relay.dsp.fourier import magnitude
from relay.dsp.symmetrical import on_loop
from relay.elements.distance.measurement import PHASE_BITS
from streams.jit import State, inline, slots

FAR = 99.0
"""The reach of a loop that sees nothing ahead."""

_DEAD_PU = 0.03
"""A polarising voltage below this is noise, and says nothing of direction."""
_MUTUAL_RATIO = 1.35
"""The other circuit's earth current is larger than this only for a fault of its own, which must not extend the
reach."""
_JUMP_LEFT, _JUMP_COSINE = 0.7, 0.6
"""A fault turns the voltage only as it lowers it. One that keeps this much and turns by 53° has jumped, as a restarted
source's does."""
_ROOT_THIRD = math.sqrt(1 / 3)

LOOPS = slots(conducting=int, voltage=(complex, 6), drop=(complex, 6), reach=(float, 6))
"""`conducting` has a bit for each phase whose pole is closed. `drop` is the current through the whole line's
impedance."""


@inline
def measure_loops(loops: State, end: State, line: State, mutual: complex, mutual_factor: complex) -> None:
    coupled = mutual_factor * mutual if magnitude(mutual) < _MUTUAL_RATIO * magnitude(end.i0) else 0j
    residual, remembered = (line.earth_factor - 1) * end.i0 + coupled, magnitude(end.memory)
    loops.conducting = 0
    for k in range(3):
        loops.conducting |= (magnitude(end.i[k]) > line.least / 2) << k
    for k in range(6):
        if k < 3:
            voltage, current, scale = end.v[k], end.i[k] + residual, 1.0
        else:
            first, second, scale = k - 3, (k - 2) % 3, _ROOT_THIRD
            voltage, current = (end.v[first] - end.v[second]) * scale, (end.i[first] - end.i[second]) * scale
        drop, polarising = current * line.angle, on_loop(k, 0j, end.memory, 0j).conjugate() * scale
        torque, in_phase, left = (drop * polarising).real, (voltage * polarising).real, magnitude(voltage)
        jumped = left > _JUMP_LEFT * remembered and in_phase < _JUMP_COSINE * left * remembered
        measurable = conducts(loops, k) and magnitude(current) > line.least * scale and remembered > _DEAD_PU
        loops.voltage[k], loops.drop[k] = voltage, drop
        loops.reach[k] = min(in_phase / torque, FAR) if torque > 0 and measurable and not jumped else FAR


@inline
def conducts(loops: State, loop: int) -> bool:
    """A loop through an open pole measures nothing."""
    return bool(loops.conducting & PHASE_BITS[loop] == PHASE_BITS[loop])


@inline
def off_line(loops: State, loop: int) -> float:
    """The voltage across the line's direction: a fault's resistive drop, or a swing's voltage at its centre."""
    return float((loops.voltage[loop] * loops.drop[loop].conjugate()).imag / max(magnitude(loops.drop[loop]), 1e-9))

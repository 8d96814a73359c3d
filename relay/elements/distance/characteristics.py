"""The shapes on the impedance plane: the mho circle, the quadrilateral, and the region of load."""

from relay.dsp.fourier import magnitude
from relay.elements.distance.seen import Seen
from relay.elements.distance.swing import is_balanced
from relay.measurement.selection import LOOP_AB, ROOT_THIRD, THREE_PHASE, is_earth_loop, measured_loop, on_loop
from relay.measurement.terminal import Terminal
from streams.jit import Setting, inline, subroutine

OUTSIDE = -1.0
"""The margin of a loop that is outside a zone for another reason than its distance."""

MINIMUM_SINE = 0.25
"""sin 15°. If load turns the line's drop nearer than this to the fault's current, the distance and the resistance
cannot be told apart."""
INVERTER_ARC_PU = 0.08
"""What the far end's current may add to a loop's voltage across an arc, at an angle that an inverter's current does
not show."""
STRONG_EARTH_SHARE = 0.5
"""If the zero sequence exceeds this share of the loop's current, the plant's earthed transformer feeds the loop, and
the current has the network's angle."""


class LoadRegion(Setting):
    """The region of load: beyond this impedance, and within this angle of the R axis. With no impedance there is
    none."""

    impedance: float
    cosine: float


class Shape(Setting):
    """A `resistance` above 0 makes it a quadrilateral, whose reactance line is turned by `tilt`."""

    reach: float
    reverse: bool
    underreaching: bool
    earth_loops: bool
    phase_loops: bool
    resistance: float
    tilt: complex


@inline
def margin_inside(shape: Shape, seen: Seen) -> float:
    """The voltage by which the selected loop is short of the zone's reach. It is positive only if the zone takes that
    loop, AND the loop lies inside the shape, AND NOT load encroachment."""
    loop = seen.selection.loop
    takes_loop = shape.earth_loops if is_earth_loop(loop) else shape.phase_loops
    if not takes_loop or (seen.load_encroachment and loop == THREE_PHASE):
        return OUTSIDE
    return _quadrilateral_margin(shape, seen) if shape.resistance > 0 else _mho_margin(shape, seen)


@inline
def _mho_margin(shape: Shape, seen: Seen) -> float:
    loop = measured_loop(seen.selection.loop)
    distance = seen.loops.reverse_distance[loop] if shape.reverse else seen.loops.distance[loop]
    return (shape.reach - distance) * magnitude(seen.loops.drop[loop])


@subroutine
def _quadrilateral_margin(shape: Shape, seen: Seen) -> float:
    """The fault must be in the zone's direction, AND within the reactance lines, AND between the resistive blinders.

    With V = m·Z1·I + Rf·If, the part of V across the fault's current gives m, whatever Rf and the load are:
    m = Im(V·If*) / Im(Z1·I·If*). The part across the line's drop gives Rf = Im(V·(Z1·I)*) / Im(I·(Z1·I)*).
    """
    loop, sign = measured_loop(seen.selection.loop), -1.0 if shape.reverse else 1.0
    in_direction = seen.reverse if shape.reverse else seen.forward or seen.selection.stationary
    voltage, drop = seen.loops.voltage[loop], sign * seen.loops.drop[loop]
    across_per_rf = (drop * (sign * _resistor_current(seen.end, loop)).conjugate()).imag
    between_blinders = abs((voltage * drop.conjugate()).imag) < shape.resistance * across_per_rf
    if not (in_direction and between_blinders and seen.loops.measured >> loop & 1):
        return OUTSIDE
    margin = _reactance_margin(shape, voltage, drop, sign * _fault_current(seen, loop))
    if shape.underreaching and is_earth_loop(loop) and magnitude(seen.end.i0) > seen.end.minimum_current / 2:
        # If a second phase is faulted too, only the zero sequence is in phase with the current to earth.
        margin = min(margin, _reactance_margin(shape, voltage, drop, seen.end.i0))
    return margin


@subroutine
def _reactance_margin(shape: Shape, voltage: complex, drop: complex, fault_current: complex) -> float:
    polarising = (fault_current * shape.tilt).conjugate()
    line_reactance = (drop * polarising).imag
    if not line_reactance > MINIMUM_SINE * magnitude(drop * polarising):
        return OUTSIDE
    return (shape.reach * line_reactance - abs((voltage * polarising).imag)) / magnitude(polarising)


@inline
def _fault_current(seen: Seen, loop: int) -> complex:
    """A current that is in phase with the fault's own, and so holds no load: the negative sequence, or behind an
    inverter an earth loop's zero sequence. A balanced fault has only the change in its current."""
    end = seen.end
    if is_earth_loop(loop) and end.inverter_fed:
        return end.i0
    if seen.selection.loop != THREE_PHASE:
        return on_loop(loop, 0j, 0j, end.i2)
    # The load from before a stationary fault is not known.
    return on_loop(loop, 0j, end.i1 if seen.selection.stationary else end.i1 - end.prefault_i1, 0j)


@inline
def _resistor_current(end: Terminal, loop: int) -> complex:
    """What flows through the fault's resistance if nothing feeds it from the far end, in the loop's scale."""
    if is_earth_loop(loop):
        return end.i[loop]
    return (end.i[loop - LOOP_AB] - end.i[(loop + 1) % 3]) / 2 * ROOT_THIRD


@inline
def short_of_reach_at_any_angle(shape: Shape, seen: Seen) -> bool:
    """|V| + the arc's voltage < reach·|Z1·I|, AND inside the mho circle. An inverter's controls choose its current's
    angle, so a comparator of angles alone can overreach."""
    loop = measured_loop(seen.selection.loop)
    drop = magnitude(seen.loops.drop[loop])
    earth_drop = magnitude(seen.end.i0 * seen.line.earth_factor)
    arc = 0.0 if is_earth_loop(loop) and earth_drop > STRONG_EARTH_SHARE * drop else INVERTER_ARC_PU
    return magnitude(seen.loops.voltage[loop]) + arc < shape.reach * drop and _mho_margin(shape, seen) > 0


@inline
def load_encroachment(load: LoadRegion, end: Terminal) -> bool:
    """The currents are balanced, AND the positive-sequence impedance lies in the region of load."""
    volts, amps = magnitude(end.v1), magnitude(end.i1)
    near_r_axis = abs((end.v1 * end.i1.conjugate()).real) >= load.cosine * volts * amps
    return load.impedance > 0 and volts >= load.impedance * amps and near_r_axis and is_balanced(end)

"""The shapes on the impedance plane: the mho circle, the quadrilateral, and the region of load."""

from relay.dsp.fourier import magnitude
from relay.elements.distance.swing import in_load_region, is_balanced
from relay.measurement.selection import LOOP_AB, ROOT_THIRD, THREE_PHASE, is_earth_loop, measured_loop, on_loop
from streams.jit import State, inline, slots, subroutine

INVERTER_ARC_PU = 0.08
"""What the far end's current may add to a loop's voltage across an arc, at an angle that an inverter's current does
not show."""
STRONG_EARTH_SHARE = 0.5
"""If the zero sequence exceeds this share of the loop's current, the plant's earthed transformer feeds the loop, and
the current has the network's angle."""

SHAPE = slots(reach=float, reverse=bool, earth_loops=bool, phase_loops=bool, resistance=float, tilt=complex)
"""A `resistance` above 0 makes it a quadrilateral, whose reactance line is turned by `tilt`."""


@inline
def inside_shape(shape: State, s: State) -> bool:
    """The zone takes the selected loop, AND that lies inside it, AND NOT load encroachment."""
    loop = s.selection.loop
    takes_loop = shape.earth_loops if is_earth_loop(loop) else shape.phase_loops
    if not takes_loop or (s.load_encroachment and loop == THREE_PHASE):
        return False
    if shape.resistance > 0:
        return bool(_inside_quadrilateral(shape, s))
    distances = s.loops.reverse_distance if shape.reverse else s.loops.distance
    return bool(distances[measured_loop(loop)] < shape.reach)


@subroutine
def _inside_quadrilateral(shape: State, s: State) -> bool:
    """The fault is in the zone's direction, AND below the reactance line, AND between the resistive blinders.

    With V = m·Z1·I + Rf·If, the part of V across the fault's current gives m, whatever Rf and the load are:
    m = Im(V·If*) / Im(Z1·I·If*). The part across the line's drop gives Rf = Im(V·(Z1·I)*) / Im(I·(Z1·I)*).
    """
    loop, sign = measured_loop(s.selection.loop), -1.0 if shape.reverse else 1.0
    in_direction = s.reverse if shape.reverse else s.forward or s.selection.stationary or s.selection.lasting.on
    voltage, drop = s.loops.voltage[loop], sign * s.loops.drop[loop]
    polarising = (sign * _fault_current(s, loop) * shape.tilt).conjugate()
    line_reactance = (drop * polarising).imag
    below_reactance_line = line_reactance > 0 and (voltage * polarising).imag < shape.reach * line_reactance
    across_per_rf = (drop * (sign * _resistor_current(s.end, loop)).conjugate()).imag
    between_blinders = abs((voltage * drop.conjugate()).imag) < shape.resistance * across_per_rf
    return bool(in_direction and s.loops.measured >> loop & 1 and below_reactance_line and between_blinders)


@inline
def _fault_current(s: State, loop: int) -> complex:
    """A current that is in phase with the fault's own, and so holds no load: the negative sequence of an earth loop, or
    the zero sequence behind an inverter, and the change in a phase loop's current."""
    end = s.end
    if is_earth_loop(loop):
        return complex(end.i0 if end.inverter_fed else on_loop(loop, 0j, 0j, end.i2))
    if s.selection.stationary or (s.selection.lasting.on and s.selection.lasting.taken_as_load):
        # The load from before such a fault is not known.
        return complex(on_loop(loop, 0j, end.i1 if s.selection.loop == THREE_PHASE else 0j, end.i2))
    return complex(on_loop(loop, 0j, end.i1 - end.prefault_i1, end.i2 - end.prefault_i2))


@inline
def _resistor_current(end: State, loop: int) -> complex:
    """What flows through the fault's resistance if nothing feeds it from the far end, in the loop's scale."""
    if is_earth_loop(loop):
        return complex(end.i[loop])
    return complex((end.i[loop - LOOP_AB] - end.i[(loop + 1) % 3]) / 2 * ROOT_THIRD)


@inline
def short_of_reach_at_any_angle(shape: State, s: State) -> bool:
    """|V| + the arc's voltage < reach·|Z1·I|. An inverter's controls choose its current's angle, so a comparator of
    angles can overreach. This one compares magnitudes."""
    loop = measured_loop(s.selection.loop)
    drop = magnitude(s.loops.drop[loop])
    earth_drop = magnitude(s.end.i0 * s.line.earth_factor)
    arc = 0.0 if is_earth_loop(loop) and earth_drop > STRONG_EARTH_SHARE * drop else INVERTER_ARC_PU
    return bool(magnitude(s.loops.voltage[loop]) + arc < shape.reach * drop)


@inline
def load_encroachment(s: State) -> bool:
    """The currents are balanced, AND the positive-sequence impedance lies in the region of load."""
    return bool(is_balanced(s.end) and in_load_region(s.swing.load, s.end.v1, s.end.i1))

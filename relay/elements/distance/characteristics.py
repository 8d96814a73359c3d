"""The shapes on the impedance plane: the mho circle, the quadrilateral, and the region of load."""

from relay.dsp.fourier import magnitude
from relay.elements.distance.seen import Seen
from relay.elements.distance.swing import in_load_region, is_balanced
from relay.measurement.selection import LOOP_AB, ROOT_THIRD, THREE_PHASE, is_earth_loop, measured_loop, on_loop
from relay.measurement.terminal import Terminal
from streams.jit import Setting, inline, subroutine

INVERTER_ARC_PU = 0.08
"""What the far end's current may add to a loop's voltage across an arc, at an angle that an inverter's current does
not show."""
STRONG_EARTH_SHARE = 0.5
"""If the zero sequence exceeds this share of the loop's current, the plant's earthed transformer feeds the loop, and
the current has the network's angle."""


class Shape(Setting):
    """A `resistance` above 0 makes it a quadrilateral, whose reactance line is turned by `tilt`."""

    reach: float
    reverse: bool
    earth_loops: bool
    phase_loops: bool
    resistance: float
    tilt: complex


@inline
def inside_shape(shape: Shape, seen: Seen) -> bool:
    """The zone takes the selected loop, AND that lies inside it, AND NOT load encroachment."""
    loop = seen.selection.loop
    takes_loop = shape.earth_loops if is_earth_loop(loop) else shape.phase_loops
    if not takes_loop or (seen.load_encroachment and loop == THREE_PHASE):
        return False
    if shape.resistance > 0:
        return _inside_quadrilateral(shape, seen)
    distances = seen.loops.reverse_distance if shape.reverse else seen.loops.distance
    return distances[measured_loop(loop)] < shape.reach


@subroutine
def _inside_quadrilateral(shape: Shape, seen: Seen) -> bool:
    """The fault is in the zone's direction, AND below the reactance line, AND between the resistive blinders.

    With V = m·Z1·I + Rf·If, the part of V across the fault's current gives m, whatever Rf and the load are:
    m = Im(V·If*) / Im(Z1·I·If*). The part across the line's drop gives Rf = Im(V·(Z1·I)*) / Im(I·(Z1·I)*).
    """
    loop, sign = measured_loop(seen.selection.loop), -1.0 if shape.reverse else 1.0
    in_direction = (
        seen.reverse if shape.reverse else seen.forward or seen.selection.stationary or seen.selection.lasting.on
    )
    voltage, drop = seen.loops.voltage[loop], sign * seen.loops.drop[loop]
    polarising = (sign * _fault_current(seen, loop) * shape.tilt).conjugate()
    line_reactance = (drop * polarising).imag
    below_reactance_line = line_reactance > 0 and (voltage * polarising).imag < shape.reach * line_reactance
    across_per_rf = (drop * (sign * _resistor_current(seen.end, loop)).conjugate()).imag
    between_blinders = abs((voltage * drop.conjugate()).imag) < shape.resistance * across_per_rf
    return bool(in_direction and seen.loops.measured >> loop & 1 and below_reactance_line and between_blinders)


@inline
def _fault_current(seen: Seen, loop: int) -> complex:
    """A current that is in phase with the fault's own, and so holds no load: the negative sequence of an earth loop, or
    the zero sequence behind an inverter, and the change in a phase loop's current."""
    end = seen.end
    if is_earth_loop(loop):
        return end.i0 if end.inverter_fed else on_loop(loop, 0j, 0j, end.i2)
    if seen.selection.stationary or (seen.selection.lasting.on and seen.selection.lasting.taken_as_load):
        # The load from before such a fault is not known.
        return on_loop(loop, 0j, end.i1 if seen.selection.loop == THREE_PHASE else 0j, end.i2)
    return on_loop(loop, 0j, end.i1 - end.prefault_i1, end.i2 - end.prefault_i2)


@inline
def _resistor_current(end: Terminal, loop: int) -> complex:
    """What flows through the fault's resistance if nothing feeds it from the far end, in the loop's scale."""
    if is_earth_loop(loop):
        return end.i[loop]
    return (end.i[loop - LOOP_AB] - end.i[(loop + 1) % 3]) / 2 * ROOT_THIRD


@inline
def short_of_reach_at_any_angle(shape: Shape, seen: Seen) -> bool:
    """|V| + the arc's voltage < reach·|Z1·I|. An inverter's controls choose its current's angle, so a comparator of
    angles can overreach. This one compares magnitudes."""
    loop = measured_loop(seen.selection.loop)
    drop = magnitude(seen.loops.drop[loop])
    earth_drop = magnitude(seen.end.i0 * seen.line.earth_factor)
    arc = 0.0 if is_earth_loop(loop) and earth_drop > STRONG_EARTH_SHARE * drop else INVERTER_ARC_PU
    return magnitude(seen.loops.voltage[loop]) + arc < shape.reach * drop


@inline
def load_encroachment(seen: Seen) -> bool:
    """The currents are balanced, AND the positive-sequence impedance lies in the region of load."""
    return is_balanced(seen.end) and in_load_region(seen.swing.setting.load, seen.end.v1, seen.end.i1)

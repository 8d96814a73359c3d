"""The choice of the loop that the distance zones measure, and whether its impedance has come to rest."""

import cmath
import math

import numpy as np

from relay.dsp.fourier import magnitude
from relay.dsp.symmetrical import A
from relay.dsp.timers import Counter, lasted, reset
from relay.elements.distance.loops import LineModel, Loops, conducts
from relay.elements.distance.states import Machine
from relay.elements.distance.stationary import Stationary, stationary_loop
from relay.elements.distance.swing import Swing
from relay.measurement.direction import NOISE_PU
from relay.measurement.selection import (
    BALANCED_SHARE,
    LOOP_AB,
    NO_LOOP,
    PHASE_BITS,
    THREE_PHASE,
    is_earth_loop,
    measured_loop,
)
from relay.measurement.terminal import Terminal, selected_loop
from streams.jit import Array, Fixed, Measurement, array, inline, subroutine

AT_REST_PU = 0.04
"""A loop is at rest while one impedance explains its voltage within this."""
RESISTANCE_TURN = cmath.rect(1, math.radians(25))
"""Within the zones, a fault's resistance advances its negative sequence by 0 to 50°. This is the middle of that."""
EARTHED_SHARE = 0.5
"""Of the negative sequence: with this much zero sequence, a fault surely involves earth."""
LEAST_EARTHED_SHARE = 0.1
"""With less than this, it does not."""
INVERTER_UNBALANCE_PU = 0.05
"""An inverter's current may stay balanced, so behind one this much negative-sequence voltage shows an unbalance too."""
_KEPT = 4


class Selection(Measurement):
    # The largest reach of the instantaneous zones
    instantaneous_reach: Fixed[float]
    # The loop or THREE_PHASE; whether it has just changed; and whether it was chosen for lying still on the line
    loop: int
    changed: bool
    stationary: bool
    # Whether it is still the loop that the first cycle of an abrupt disturbance ended with
    is_first: bool
    # The impedance at which the loop came to rest, and for how long it has stayed there
    resting_at: complex
    at_rest: Counter
    # How far the loop has moved in the last quarter of a cycle, as a voltage, and the impedances that show it
    movement: float
    earlier: Array[complex] = array(_KEPT)
    since_kept: Counter
    search: Stationary


@subroutine
def select_loop(
    selection: Selection, swing: Swing, loops: Loops, end: Terminal, line: LineModel, open_pole: bool, machine: Machine
) -> None:
    """The changes from a balanced state choose at first, and the present sequences later. A swing or a second fault
    misleads both, so a stationary loop takes over in a swing, or if it is within an instantaneous zone."""
    still = stationary_loop(selection.search, swing, loops, end, line)
    selection.stationary = still != NO_LOOP and (
        swing.swinging or still == THREE_PHASE or loops.distance[measured_loop(still)] < selection.instantaneous_reach
    )
    loop = _lowest_impedance(loops) if open_pole else _by_sequences(end, line)
    if selection.stationary:
        # Near a swing's centre healthy loops are still too, and the sequences then tell which is the faulted one.
        confirmed = swing.swinging and still != THREE_PHASE and selection.search.loops >> loop & 1
        loop = loop if confirmed else still
    elif machine.abrupt and not open_pole and _was_balanced(end):
        by_changes = selected_loop(end)
        loop = by_changes if _is_earthed(end) or not is_earth_loop(by_changes) else loop
    elif not open_pole and _keeps_both_phases(selection, loop, end):
        loop = selection.loop
    selection.changed, selection.loop = loop != selection.loop, loop
    selection.is_first = machine.first_cycle or (selection.is_first and machine.abrupt and not selection.changed)
    _follow_movement(selection, loops.voltage[measured_loop(loop)], loops.drop[measured_loop(loop)], end)


@inline
def _was_balanced(end: Terminal) -> bool:
    return magnitude(end.prefault_i2) < BALANCED_SHARE * magnitude(end.prefault_i1) + end.minimum_current


@inline
def _is_earthed(end: Terminal) -> bool:
    by_current = magnitude(end.i0) > LEAST_EARTHED_SHARE * magnitude(end.i2)
    return by_current or magnitude(end.v0) > LEAST_EARTHED_SHARE * magnitude(end.v2) + NOISE_PU


@inline
def _keeps_both_phases(selection: Selection, loop: int, end: Terminal) -> bool:
    """The loop between two phases is still at rest, although the sequences now name one of them alone. Resistance to
    earth and load can make them do that, and that phase's earth loop would then overreach."""
    between_phases = not is_earth_loop(selection.loop) and selection.loop != THREE_PHASE
    names_one = is_earth_loop(loop) and PHASE_BITS[loop] & PHASE_BITS[selection.loop] != 0
    return between_phases and names_one and selection.at_rest.samples > end.cycle // 2


@inline
def _by_sequences(end: Terminal, line: LineModel) -> int:
    """The loop whose angles between the sequence voltages fit best. They are taken half a line towards the fault,
    where even a stiff source leaves some.

    For a fault from A to earth, V2 opposes V1, and V0 is in phase with V2. From B to C, V2 is in phase with V1, and so
    is V0 if earth is involved. The other phases' faults turn both angles by 120°.
    """
    unbalanced = max(magnitude(end.i2), magnitude(end.i0)) > BALANCED_SHARE * magnitude(end.i1)
    if not (unbalanced or (end.inverter_fed and magnitude(end.v2) > INVERTER_UNBALANCE_PU)):
        return THREE_PHASE
    half_line = line.z1 / 2
    is_behind = (end.v2 * (end.i2 * half_line).conjugate()).real > magnitude(end.i2 * half_line) ** 2
    towards_fault = -half_line if is_behind else half_line
    negative, zero = end.v2 - towards_fault * end.i2, end.v0 - towards_fault * line.earth_factor * end.i0
    earthed = min(magnitude(zero) / (EARTHED_SHARE * magnitude(negative)), 1.0)
    negative_angle = _unit(negative * (end.memory * RESISTANCE_TURN).conjugate())
    zero_angle = _unit(zero * negative.conjugate())
    best, best_fit = THREE_PHASE, -np.inf
    for phase in range(3):
        to_earth = earthed * zero_angle.real - negative_angle.real - (1 - earthed)
        between_others = earthed * zero_angle.real + negative_angle.real
        if max(to_earth, between_others) > best_fit:
            best_fit = max(to_earth, between_others)
            best = phase if to_earth > between_others else LOOP_AB + (phase + 1) % 3
        negative_angle, zero_angle = negative_angle * A.conjugate(), zero_angle * A.conjugate()
    return best


@inline
def _unit(phasor: complex) -> complex:
    return phasor * (1 / magnitude(phasor)) if phasor != 0 else 0j


@inline
def _lowest_impedance(loops: Loops) -> int:
    """Among the loops that conduct. With a pole open, the sequences show that pole and not the fault."""
    best, lowest = THREE_PHASE, np.inf
    for loop in range(6):
        impedance = magnitude(loops.voltage[loop]) / magnitude(loops.drop[loop])
        if conducts(loops, loop) and impedance < lowest:
            best, lowest = loop, impedance
    return best


@inline
def _follow_movement(selection: Selection, voltage: complex, drop: complex, end: Terminal) -> None:
    impedance = voltage * drop.conjugate() * (1 / max(magnitude(drop), end.minimum_current / 2) ** 2)
    moved = selection.changed or magnitude(voltage - selection.resting_at * drop) > AT_REST_PU
    if lasted(selection.at_rest, not moved) == 0:
        selection.resting_at = impedance
    selection.movement = magnitude(voltage - selection.earlier[_KEPT - 1] * drop)
    if lasted(selection.since_kept, True) >= round(end.cycle / (4 * _KEPT)):
        reset(selection.since_kept)
        for age in range(_KEPT - 1, 0, -1):
            selection.earlier[age] = selection.earlier[age - 1]
        selection.earlier[0] = impedance

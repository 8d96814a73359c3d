"""Phase selection: which phases a fault is on. Relays, locators and the analysis all ask here.

The evidence depends on what has been measured by then:

- `faulted_loop` takes the changes in the sequence phasors, which need a cycle of the fault.
- `phases_by_energy` takes the incremental currents of the first milliseconds.
- `phases_carrying` takes currents that only a faulted phase has, such as differential currents.
"""

import cmath
import math

from relay.dsp.symmetrical import A
from streams.jit import Array, Measurement, array, inline, portable

LOOPS = ("AG", "BG", "CG", "AB", "BC", "CA")
"""The fault loops, which are numbered in this order. The earth loops come first."""
LOOP_AB = 3
THREE_PHASE = 6
"""Stands in for a loop's number when all three phases are faulted."""
NO_LOOP = -1
ALL_PHASES = 0b111
PHASE_BITS = (0b001, 0b010, 0b100, 0b011, 0b110, 0b101, ALL_PHASES)
"""The phases of each loop, and of THREE_PHASE, with a bit each for A, B and C."""
ROOT_THIRD = math.sqrt(1 / 3)
"""Scales a phase loop's quantities so that every loop's healthy voltage is the same."""

BALANCED_SHARE = 0.2
"""A three-phase fault on an untransposed line changes the negative sequence by less than this share of the positive."""
WEAK_INFEED_SHARE = 0.2
"""Where the positive-sequence current is less than this share of the zero sequence, only an earthed transformer feeds
the fault from this end."""
STRONG_EARTH_SHARE = 0.5
"""With this much zero-sequence current, over the negative, its angle is well measured."""
SECTOR_TOLERANCE = 0.2
"""In thirds of a turn, so 24°: how far the angles of the zero- and negative-sequence networks may differ."""
EARTH_CURRENT_SHARE = 0.03
"""Of the positive sequence: more zero-sequence current than CT errors give shows that a fault involves earth."""
EARTH_VOLTAGE_SHARE = 0.1
"""A fault also involves earth if the zero-sequence voltage exceeds this share of the positive sequence's change. That
shows it where little earth current comes from this end."""
OFF_AXIS_SHARE = 0.004
"""A fault on one loop leaves less than this share of the currents' energy in the direction across that loop."""
EARTH_ENERGY_SHARE = 0.002
"""A fault to earth puts more than this share of the energy in the zero sequence."""

_LOOP_BY_SECTOR = (0, 3, 1, 4, 2, 5)
_REVERSED_LOOPS = ("AG", "CG", "BG", "CA", "BC", "AB")

Sequences = tuple[complex, complex, complex]
"""Zero, positive and negative."""


@portable
def faulted_loop(volts: Sequences, amps: Sequences) -> int:
    """A loop's number, or THREE_PHASE, from the changes in the sequence voltages and currents.

    The positive and the negative sequence flow through the same impedances, so the angle between them is that at the
    fault: 0° for AG, 60° for AB, 120° for BG, and so on.
    """
    weak_infeed = abs(amps[1]) < WEAK_INFEED_SHARE * abs(amps[0]) and abs(volts[1]) > 0
    zero, positive, negative = volts if weak_infeed else amps
    if abs(negative) <= BALANCED_SHARE * abs(positive):
        return THREE_PHASE
    angle = cmath.phase(negative * positive.conjugate())
    # A machine's swing also turns the positive sequence. The zero sequence then tells better which phase is the odd
    # one out: the only one faulted, or the only one healthy.
    thirds = cmath.phase(zero * negative.conjugate()) / (2 * math.pi / 3)
    if abs(amps[0]) > STRONG_EARTH_SHARE * abs(amps[2]) and abs(thirds - round(thirds)) < SECTOR_TOLERANCE:
        odd_phase = round(thirds) % 3
        is_faulted = math.cos(angle - 2 * math.pi / 3 * odd_phase) > 0
        return odd_phase if is_faulted else LOOP_AB + (odd_phase + 1) % 3
    return _LOOP_BY_SECTOR[round(angle / (math.pi / 3)) % 6]


def fault_type(volts: Sequences, amps: Sequences, reversed_rotation: bool) -> str:
    """The name, such as AG, BC, CAG or ABC, of the fault that `faulted_loop` finds."""
    loop = faulted_loop(volts, amps)
    healthy = min(range(LOOP_AB), key=lambda phase: abs(on_loop(phase, *amps)))
    names_healthy_phase = loop == healthy and abs(on_loop(healthy, *amps)) < abs(amps[0]) / 2
    if (loop == THREE_PHASE or names_healthy_phase) and abs(amps[0]) > STRONG_EARTH_SHARE * abs(amps[1]):
        # The zero sequence has hidden the type. The fault is on the two phases that carry the most, and earth.
        loop = LOOP_AB + (healthy + 1) % 3
    if loop == THREE_PHASE:
        return "ABC"
    name: str = (_REVERSED_LOOPS if reversed_rotation else LOOPS)[loop]
    earthed = abs(amps[0]) > EARTH_CURRENT_SHARE * abs(amps[1]) or abs(volts[0]) > EARTH_VOLTAGE_SHARE * abs(volts[1])
    return f"{name}G" if earthed and not is_earth_loop(loop) else name


@portable
def is_earth_loop(loop: int) -> bool:
    return loop < LOOP_AB


@portable
def measured_loop(loop: int) -> int:
    """A three-phase fault is measured on the loop AB."""
    return LOOP_AB if loop == THREE_PHASE else loop


@portable
def on_loop(loop: int, zero: complex, positive: complex, negative: complex) -> complex:
    """From the sequences: a phase's quantity for an earth loop, or the difference of two phases'."""
    turn = (1 + 0j, A * A, A)[loop % 3]
    if is_earth_loop(loop):
        return zero + turn * positive + turn.conjugate() * negative
    return turn * (1 - A * A) * positive + (turn * (1 - A * A)).conjugate() * negative


@inline
def loop_value(phases: Array[float], loop: int) -> float:
    """From three instantaneous values: a phase's for an earth loop, or the scaled difference of two phases'."""
    if is_earth_loop(loop):
        return phases[loop]
    return (phases[loop - LOOP_AB] - phases[(loop + 1) % 3]) * ROOT_THIRD


class Energies(Measurement):
    """Sums of the squares of incremental currents. Those of the earth loops leave the zero sequence out."""

    loops: Array[float] = array(6)
    phases: Array[float] = array(3)
    earth: float


@inline
def clear_energies(energies: Energies) -> None:
    energies.earth = 0.0
    for loop in range(6):
        energies.loops[loop] = energies.phases[loop % 3] = 0.0


@inline
def add_energies(energies: Energies, amps: Array[float]) -> None:
    zero = (amps[0] + amps[1] + amps[2]) / 3
    energies.earth += zero**2
    for phase in range(3):
        energies.phases[phase] += amps[phase] ** 2
        energies.loops[phase] += (amps[phase] - zero) ** 2
        energies.loops[LOOP_AB + phase] += loop_value(amps, LOOP_AB + phase) ** 2


@inline
def phases_by_energy(energies: Energies) -> int:
    """A fault from A to earth changes nothing in the loop BC, and one from B to C nothing in phase A. So if one loop
    is quiet, the fault is on the other phases. If none is, the fault is on two phases and earth, or on all three."""
    total = energies.loops[0] + energies.loops[1] + energies.loops[2]
    quietest_loop = quietest_phase = 0
    for loop in range(6):
        if energies.loops[loop] < energies.loops[quietest_loop]:
            quietest_loop = loop
    for phase in range(3):
        if energies.phases[phase] < energies.phases[quietest_phase]:
            quietest_phase = phase
    earthed = energies.earth > EARTH_ENERGY_SHARE * total
    if energies.loops[quietest_loop] < OFF_AXIS_SHARE * total and (earthed or is_earth_loop(quietest_loop)):
        return ALL_PHASES ^ PHASE_BITS[quietest_loop]
    return ALL_PHASES ^ PHASE_BITS[quietest_phase] if earthed else ALL_PHASES


@inline
def phases_above(a: float, b: float, c: float, level: float) -> int:
    """A bit for each of three magnitudes that is above the level."""
    return (a > level) | (b > level) << 1 | (c > level) << 2


@inline
def phases_carrying(a: float, b: float, c: float, share: float) -> int:
    """The phases whose current is more than this share of the largest."""
    return phases_above(a, b, c, share * max(a, b, c))

"""The six fault loops of a line: their voltages, currents and apparent distances.

Throughout the distance element, voltage is in peak per unit, impedance is in units of the whole line's, and current is
in units of what the rated voltage drives through the whole line.
"""

from relay.dsp.fourier import magnitude
from relay.measurement.selection import LOOP_AB, PHASE_BITS, ROOT_THIRD, is_earth_loop, on_loop
from relay.measurement.terminal import Terminal, conducting_phases
from streams.jit import Array, Fixed, Measurement, Setting, array, inline, subroutine

OUT_OF_REACH = 99.0
"""The apparent distance of a loop that sees no fault in the direction concerned."""

MINIMUM_POLARISING_PU = 0.03
"""A remembered voltage below this is noise, and says nothing of direction."""
MUTUAL_RATIO = 1.35
"""The other circuit's earth current exceeds ours by this factor only for a fault of its own. Compensating for it
would then extend the reach."""
PHASE_JUMP_VOLTAGE = 0.7
"""A fault shifts a voltage's angle far only if it also lowers it below this share of the remembered voltage."""
PHASE_JUMP_COSINE = 0.6
"""cos 53°. A voltage that turns further and stays high has jumped, as a restarted source's does."""
_TINY = 1e-9


class NominalLine(Setting):
    """The same constants as a line's model has, at the nominal frequency."""

    z1: complex
    earth_factor: complex
    mutual_factor: complex
    charging: float
    capacitor: float
    step_rad: float


class LineModel(Measurement):
    """`earth_factor` is Z0/Z1 and `mutual_factor` Z0m/Z1. `charging` is the line's susceptance, and `capacitor` a
    series capacitor's reactance. They hold at the frequency that turns by `step_rad` in a sample."""

    nominal: NominalLine
    base_ohm: Fixed[float]
    z1: complex
    earth_factor: complex
    mutual_factor: complex
    charging: float
    capacitor: float
    step_rad: float


class Loops(Measurement):
    """`conducting` has a bit for each phase that carries current, and `measured` for each loop that has enough. `drop`
    is the loop's current times the line's impedance. `distance` is the reach of the smallest forward mho circle that
    would hold the loop, and `reverse_distance` that of the smallest reverse one."""

    conducting: int
    measured: int
    voltage: Array[complex] = array(6)
    drop: Array[complex] = array(6)
    distance: Array[float] = array(6)
    reverse_distance: Array[float] = array(6)


@inline
def follow_frequency(line: LineModel, end: Terminal) -> None:
    """Keep the line's reactances at the frequency that the filters are tuned to."""
    if line.step_rad == end.step_rad:
        return
    nominal, ratio = line.nominal, end.step_rad / line.nominal.step_rad
    line.step_rad, line.z1 = end.step_rad, _at_frequency(nominal.z1, ratio)
    line.earth_factor = _at_frequency(nominal.earth_factor * nominal.z1, ratio) / line.z1
    line.mutual_factor = _at_frequency(nominal.mutual_factor * nominal.z1, ratio) / line.z1
    line.charging, line.capacitor = nominal.charging * ratio, nominal.capacitor / ratio


@inline
def _at_frequency(impedance: complex, ratio: float) -> complex:
    return complex(impedance.real, impedance.imag * ratio)


@subroutine
def measure_loops(loops: Loops, end: Terminal, line: LineModel, parallel_i0: complex) -> None:
    """An earth loop has V = Va and I = Ia + k0·3I0 + km·3I0'. A phase loop has V = Va − Vb and I = Ia − Ib."""
    residual = (line.earth_factor - 1) * end.i0
    if magnitude(parallel_i0) < MUTUAL_RATIO * magnitude(end.i0):
        residual += line.mutual_factor * parallel_i0
    loops.conducting, loops.measured = conducting_phases(end), 0
    for loop in range(6):
        if is_earth_loop(loop):
            voltage, current, scale = end.v[loop], end.i[loop] + residual, 1.0
        else:
            first, second, scale = loop - LOOP_AB, (loop + 1) % 3, ROOT_THIRD
            voltage, current = (end.v[first] - end.v[second]) * scale, (end.i[first] - end.i[second]) * scale
        loops.voltage[loop], loops.drop[loop] = voltage, current * line.z1
        loops.distance[loop] = loops.reverse_distance[loop] = OUT_OF_REACH
        if conducts(loops, loop) and magnitude(current) > end.minimum_current * scale:
            loops.measured |= 1 << loop
            _measure_distance(loops, loop, polarising=on_loop(loop, 0j, end.memory, 0j) * scale)


@inline
def _measure_distance(loops: Loops, loop: int, polarising: complex) -> None:
    """The memory-polarised mho comparator: m = Re(V·Vpol*) / Re(I·Z1·Vpol*). The fault is forward if the denominator,
    the torque, is positive."""
    voltage, remembered = loops.voltage[loop], magnitude(polarising)
    in_phase = (voltage * polarising.conjugate()).real
    torque = (loops.drop[loop] * polarising.conjugate()).real
    stayed_high = magnitude(voltage) > PHASE_JUMP_VOLTAGE * remembered
    phase_jump = stayed_high and in_phase < PHASE_JUMP_COSINE * magnitude(voltage) * remembered
    if torque != 0 and remembered > MINIMUM_POLARISING_PU and not phase_jump:
        distances = loops.distance if torque > 0 else loops.reverse_distance
        distances[loop] = min(in_phase / abs(torque), OUT_OF_REACH)


@inline
def conducts(loops: Loops, loop: int) -> bool:
    """A loop through an open pole measures nothing."""
    return loops.conducting & PHASE_BITS[loop] == PHASE_BITS[loop]


@inline
def negative_sequence_forward(end: Terminal, line: LineModel) -> bool:
    """An unbalanced fault is ahead if Re(V2·(I2·Z1)*) < 0. This needs no memory of the state before it."""
    return (end.v2 * (end.i2 * line.z1).conjugate()).real < 0


@inline
def resistive_voltage(loops: Loops, loop: int) -> float:
    """The part of a loop's voltage that lies across the line's drop. For a fault it is the drop in the fault's
    resistance, and for a swing it is the swing-centre voltage, V·cos φ."""
    drop = loops.drop[loop]
    return (loops.voltage[loop] * drop.conjugate()).imag / max(magnitude(drop), _TINY)


@inline
def impedance_ohm(loops: Loops, loop: int, end: Terminal, line: LineModel) -> complex:
    """V / I, for display. The minimum current keeps it finite."""
    drop = loops.drop[loop]
    per_unit = loops.voltage[loop] * drop.conjugate() * line.z1 / max(magnitude(drop), end.minimum_current) ** 2
    return per_unit * line.base_ohm

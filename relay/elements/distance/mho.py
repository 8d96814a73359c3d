"""Distance protection: six loops, a phase selector, and two mho zones polarised by remembered voltage."""

import numpy as np

from relay.dsp.fourier import DESIGN, PHASOR, dft
from relay.dsp.symmetrical import THREE_PHASE, faulted_loop, on_loop, sequences
from relay.dsp.timers import TIMER, definite
from relay.elements.logic import logic
from relay.elements.signals import INPUT, UNCHANGED, Sample, outputs, read
from streams.jit import State, States, inline

_PHASES = (0b001, 0b010, 0b100, 0b011, 0b110, 0b101, 0b111)
_DEAD_PU = 0.03
"""A polarising voltage below this is noise, and says nothing of direction."""


@logic(
    voltages=(INPUT, 3),
    currents=(INPUT, 3),
    parallel=(INPUT, 3),
    plain=DESIGN,
    offset_free=DESIGN,
    phasors=(PHASOR, 7),
    # Settings. Voltage is in per unit, and current in units of what that drives through the whole line.
    angle=complex,
    line_ohm=float,
    earth_factor=complex,
    mutual_factor=complex,
    least=float,
    reach=(float, 2),
    timers=(TIMER, 2),
    cycle=int,
    # What was there before the disturbance, turned on at the system's own frequency
    learnt=int,
    rotation=complex,
    last_voltage=complex,
    memory=complex,
    before_i1=complex,
    before_i2=complex,
    before_v1=complex,
    before_v2=complex,
    # The disturbance
    age=int,
    forward=bool,
    reach_pu=float,
    r_ohm=float,
    x_ohm=float,
    timer=float,
)
def mho(s: State, sample: Sample) -> int:
    v0, v1, v2 = _sequences(s, s.plain, s.voltages, 0, sample)
    i0, i1, i2 = _sequences(s, s.offset_free, s.currents, 3, sample)
    mutual = 0j
    if s.mutual_factor != 0:
        residual = (read(sample, s.parallel[0]) + read(sample, s.parallel[1]) + read(sample, s.parallel[2])) / 3
        mutual = dft(s.offset_free, s.phasors[6].dft, s.phasors[6].line, residual)
    if np.isnan((v0 + i0 + mutual).real):
        s.learnt = s.timers[0].count = s.timers[1].count = 0
        return UNCHANGED
    begins = _follow(s, v1, v2, i1, i2)
    loop = faulted_loop(i1 - s.before_i1, i2 - s.before_i2) if s.age else faulted_loop(i1, i2)
    measured = 3 if loop == THREE_PHASE else loop
    # The other circuit's earth current is larger only for a fault of its own, which must not extend the reach.
    coupled = s.mutual_factor * mutual if _size(mutual) < 1.35 * _size(i0) else 0j
    voltage, current = on_loop(measured, v0, v1, v2), on_loop(measured, i0 * s.earth_factor + coupled, i1, i2)
    drop, polarising = current * s.angle, on_loop(measured, 0j, s.memory, 0j).conjugate()
    torque = (drop * polarising).real
    # A fault turns the voltage only as it lowers it. One that turns whole has jumped, as a restarted source's does.
    size, remembered = _size(voltage), _size(polarising)
    jumped = size > 0.7 * remembered and (voltage * polarising).real < 0.6 * size * remembered
    sees = torque > 0 and _size(current) > s.least and _size(s.memory) > _DEAD_PU and not jumped
    s.reach_pu = min((voltage * polarising).real / torque, 99.0) if sees else 99.0
    impedance = voltage * current.conjugate() * (s.line_ohm / max(_size(current), s.least) ** 2)
    s.r_ohm, s.x_ohm = impedance.real, impedance.imag
    first = definite(s.timers[0], s.reach_pu < s.reach[0])
    second = definite(s.timers[1], s.reach_pu < s.reach[1])
    s.timer = min(s.timers[1].count / (s.timers[1].delay + 1), 1.0)
    # Until the windows hold nothing but the fault, neither the loop nor the impedance can be trusted.
    settled = s.age == 0 or s.age > s.offset_free.taps + s.offset_free.lag
    trip = settled and (first or second)
    return outputs(
        s.forward or s.timers[1].count > 0, trip, locate=begins, phases=_PHASES[loop], stage=1 if first else 2
    )


@inline
def _size(phasor: complex) -> float:
    return np.float64(np.sqrt(phasor.real**2 + phasor.imag**2))


@inline
def _sequences(s: State, plan: State, inputs: States, at: int, sample: Sample) -> tuple[complex, complex, complex]:
    a = dft(plan, s.phasors[at].dft, s.phasors[at].line, read(sample, inputs[0]))
    b = dft(plan, s.phasors[at + 1].dft, s.phasors[at + 1].line, read(sample, inputs[1]))
    c = dft(plan, s.phasors[at + 2].dft, s.phasors[at + 2].line, read(sample, inputs[2]))
    zero, positive, negative = sequences(a, b, c)
    return zero, positive, negative


@inline
def _follow(s: State, v1: complex, v2: complex, i1: complex, i2: complex) -> bool:
    """Keep the memories up to date. Says whether this sample shows a new disturbance to be a forward fault."""
    if s.learnt == 0:
        s.rotation, s.last_voltage = s.plain.turn * 1e-9, v1 * s.plain.turn.conjugate()
        s.memory, s.before_v1, s.before_v2, s.before_i1, s.before_i2, s.age = v1, v1, v2, i1, i2, 0
    else:
        turn = s.rotation * (1 / _size(s.rotation))
        s.memory, s.before_v1, s.before_v2 = s.memory * turn, s.before_v1 * turn, s.before_v2 * turn
        s.before_i1, s.before_i2 = s.before_i1 * turn, s.before_i2 * turn
    s.learnt += 1
    s.memory += (v1 - s.memory) * (0.5 / s.cycle)
    di1, di2, dv1, dv2 = i1 - s.before_i1, i2 - s.before_i2, v1 - s.before_v1, v2 - s.before_v2
    disturbed = _size(di1) + _size(di2) > s.least + 0.08 * _size(s.before_i1)
    settled = s.cycle + s.offset_free.lag + s.cycle // 8
    if s.age > settled and s.timers[1].count == 0 and (not disturbed or s.age > 10 * s.cycle):
        s.before_v1, s.before_v2, s.before_i1, s.before_i2, s.age, s.forward = v1, v2, i1, i2, 0, False
    elif s.age or disturbed:
        s.age += 1
    else:
        weight = max(1 / s.learnt, 0.3 / s.cycle)
        s.before_v1, s.before_v2 = s.before_v1 + dv1 * weight, s.before_v2 + dv2 * weight
        s.before_i1, s.before_i2 = s.before_i1 + di1 * weight, s.before_i2 + di2 * weight
        seen = v1 * s.last_voltage.conjugate() if _size(v1) > 0.5 else s.plain.turn
        s.rotation += (seen - s.rotation) * max(1 / s.learnt, 0.1 / s.cycle)
        s.forward = False
    s.last_voltage = v1
    if s.age < settled or s.forward or not disturbed:
        return False
    # A fault ahead draws its current through the source behind, so the changes in V and I oppose each other.
    ahead = ((dv1 * di1.conjugate() + dv2 * di2.conjugate()) * s.angle.conjugate()).real < 0
    unbalances = _size(i2) > _size(s.before_i2) + s.least / 2
    loads = _size(i1) > _size(s.before_i1) or (dv1 * v1.conjugate()).real < 0
    live = _size(s.before_v1) > 0.5 and _size(i1) > s.least / 2
    s.forward = s.reach_pu < s.reach[1] or (
        s.age == settled and ahead and live and (unbalances or (loads and _size(di1) > 2 * s.least))
    )
    return bool(s.forward)

"""One end's phasors, the system's rotation and frequency, and what was there before a disturbance.

Voltage is in peak per unit, and current in units of what that drives through the whole line.
"""

import math

import numpy as np

from relay.dsp.fourier import DESIGN, PHASOR, dft, magnitude
from relay.dsp.symmetrical import sequences
from relay.elements.signals import INPUT, Sample, is_bridged, read
from streams.jit import State, inline, slots, subroutine

LIVE_PU = 0.5
"""A voltage above this shows the frequency and the rotation."""
PHASE_BITS = (0b001, 0b010, 0b100, 0b011, 0b110, 0b101, 0b111)
"""For each loop, and for all three phases."""

_MEMORY_CYCLES = 2.0
"""Long enough to polarise a fault at the terminals, and short enough to follow a swing."""
_LOAD_CYCLES, _FREQUENCY_CYCLES = 3.3, 10.0
_LOAD_SHARE = 0.08
"""Of the load: a change in current within this, beyond the least that counts, is no disturbance..."""
_VOLTAGE_CHANGE_PU = 0.1
"""...unless the voltage changes by this much."""
_LONGEST_CYCLES = 10
"""After this, what a disturbance has left is taken as the new load."""
_UNBALANCE = 0.3
"""The rotation is learnt from the first voltages that are less unbalanced than this."""
_CALM_CYCLES = 3
"""A swing takes less than this to pass for a disturbance, unless it is too slow to matter."""
_OFF_NOMINAL = 0.06

LINE = slots(
    plain=DESIGN,
    offset_free=DESIGN,
    cycle=int,
    settled=int,
    step_rad=float,
    angle=complex,
    earth_factor=complex,
    least=float,
    charging=float,
    capacitor=float,
)
"""`settled` is the age at which the windows hold nothing but the disturbance. `charging` is the line's susceptance, and
`capacitor` a series capacitor's reactance."""

END = slots(
    voltages=(INPUT, 3),
    currents=(INPUT, 3),
    bridged=bool,
    volts=(float, 3),
    amps=(float, 3),
    # The phases in their positive order, and their sequences
    rotation_known=bool,
    reversed=bool,
    v=(complex, 3),
    i=(complex, 3),
    v0=complex,
    v1=complex,
    v2=complex,
    i0=complex,
    i1=complex,
    i2=complex,
    # Turned on at the system's own frequency
    learnt=int,
    rotation=complex,
    period=float,
    last_v1=complex,
    memory=complex,
    before_v1=complex,
    before_v2=complex,
    before_i1=complex,
    before_i2=complex,
    # Samples without a disturbance, which stay as they were during one; and samples since it began
    calm=int,
    age=int,
    disturbed=bool,
    phasors=(PHASOR, 6),
)


@subroutine
def measure(end: State, line: State, sample: Sample, hold: bool) -> bool:
    """Whether the phasors are whole. With `hold`, a disturbance is not taken as the new load."""
    end.bridged = is_bridged(sample)
    for k in range(3):
        at = (3 - k) % 3 if end.reversed else k
        end.volts[k], end.amps[k] = read(sample, end.voltages[k]), read(sample, end.currents[k])
        end.v[at] = dft(line.plain, end.phasors[k].dft, end.phasors[k].line, end.volts[k])
        end.i[at] = dft(line.offset_free, end.phasors[3 + k].dft, end.phasors[3 + k].line, end.amps[k])
    end.v0, end.v1, end.v2 = sequences(end.v[0], end.v[1], end.v[2])
    end.i0, end.i1, end.i2 = sequences(end.i[0], end.i[1], end.i[2])
    if end.learnt:
        _turn_memories(end)
    if np.isnan((end.v0 + end.i0).real):
        end.last_v1 = 0j
        return False
    positive, negative = magnitude(end.v1), magnitude(end.v2)
    healthy = max(positive, negative) > max(LIVE_PU, (min(positive, negative) + magnitude(end.v0)) / _UNBALANCE)
    end.rotation_known, reverses = (
        end.rotation_known or healthy,
        healthy and negative > positive and not end.rotation_known,
    )
    if reverses:
        end.reversed, end.learnt = not end.reversed, 0
        end.v[1], end.v[2], end.v1, end.v2 = end.v[2], end.v[1], end.v2, end.v1
        end.i[1], end.i[2], end.i1, end.i2 = end.i[2], end.i[1], end.i2, end.i1
    if end.learnt == 0:
        end.rotation, end.last_v1, end.memory, end.period = line.plain.turn * 1e-9, 0j, end.v1, 0.0
        _take_as_load(end)
    end.learnt += 1
    end.memory += (end.v1 - end.memory) / (_MEMORY_CYCLES * line.cycle)
    _follow(end, line, hold)
    return True


@inline
def _turn_memories(end: State) -> None:
    turn = end.rotation * (1 / magnitude(end.rotation))
    end.memory, end.before_v1, end.before_v2 = end.memory * turn, end.before_v1 * turn, end.before_v2 * turn
    end.before_i1, end.before_i2 = end.before_i1 * turn, end.before_i2 * turn


@inline
def _take_as_load(end: State) -> None:
    end.before_v1, end.before_v2, end.before_i1, end.before_i2 = end.v1, end.v2, end.i1, end.i2
    end.age = end.calm = 0


@inline
def _follow(end: State, line: State, hold: bool) -> None:
    di1, di2, dv1, dv2 = end.i1 - end.before_i1, end.i2 - end.before_i2, end.v1 - end.before_v1, end.v2 - end.before_v2
    current_changed = magnitude(di1) + magnitude(di2) > line.least + _LOAD_SHARE * magnitude(end.before_i1)
    end.disturbed = current_changed or magnitude(dv1) + magnitude(dv2) > _VOLTAGE_CHANGE_PU
    over = not end.disturbed or end.age > _LONGEST_CYCLES * line.cycle
    if end.age > line.settled and over and not hold:
        _take_as_load(end)
    elif end.age or end.disturbed:
        end.age += 1
    else:
        end.calm += 1
        weight = max(1 / end.learnt, 1 / (_LOAD_CYCLES * line.cycle))
        end.before_v1, end.before_v2 = end.before_v1 + dv1 * weight, end.before_v2 + dv2 * weight
        end.before_i1, end.before_i2 = end.before_i1 + di1 * weight, end.before_i2 + di2 * weight
    if end.age == 0 or end.age > _LONGEST_CYCLES / 2 * line.cycle:
        _track_frequency(end, line)
    end.last_v1 = end.v1


@inline
def _track_frequency(end: State, line: State) -> None:
    live = min(magnitude(end.v1), magnitude(end.last_v1)) > LIVE_PU
    if live:
        seen = end.v1 * end.last_v1.conjugate()
        end.rotation += (seen - end.rotation) * max(1 / end.learnt, 1 / (_FREQUENCY_CYCLES * line.cycle))
    elif magnitude(end.rotation) < LIVE_PU**2:
        end.rotation = line.plain.turn * magnitude(end.rotation)
    slip = end.rotation * line.plain.turn.conjugate()
    most = _OFF_NOMINAL * line.step_rad
    end.period = 2 * math.pi / (line.step_rad + min(max(slip.imag / slip.real, -most), most))


@inline
def was_calm(end: State, line: State) -> bool:
    """Before this disturbance: for long enough, or else ever since the stream began."""
    return bool(end.calm >= max(min(_CALM_CYCLES * line.cycle, end.learnt - end.age - 1), line.cycle // 2))


@inline
def as_listed(end: State, phases: int) -> int:
    """Phases in their positive order, as the settings list them."""
    return (phases & 1) | (phases & 2) << 1 | (phases & 4) >> 1 if end.reversed else phases

"""Power-swing blocking (68) and out-of-step tripping (78).

A fault moves the impedance into a zone abruptly, and leaves it there. A swing moves it in gradually, and keeps it
moving. So a zone is blocked unless the impedance entered it abruptly, which this module detects, or has stopped moving
close to the line's impedance, which `stationary.py` detects.
"""

from relay.dsp.fourier import magnitude
from relay.dsp.timers import Counter, held, lasted, running
from relay.elements.distance.loops import LineModel, Loops, resistive_voltage
from relay.measurement.increments import Increments
from relay.measurement.selection import LOOP_AB
from relay.measurement.terminal import Terminal, followed_steady_state
from streams.jit import Measurement, Setting, inline

ABRUPT_CYCLES = 2.5
"""A fault has shown in the phasors by this age, at which the fastest swing has turned less than 90°."""
LOAD_MARGIN = 1.3
"""A load within this multiple of a zone's reach can drift into the zone as quickly as a fault enters it."""
RESET_S = 2.0
"""A swing is over when the impedance has stayed outside the zones for this long, which is the slowest swing's
period."""
UNBALANCE_SHARE = 0.12
"""Of the positive-sequence current: an untransposed line, or a swing's leakage in the filters, gives less negative."""
CENTRE_PU = 0.08
"""A swing-centre voltage below this puts the sources within 9° of opposition."""
WAY_OUT_PU = 0.3
"""The swing-centre voltage at which an out-of-step trip is given. The sources are then 145° apart, which a breaker can
interrupt."""


class LoadRegion(Setting):
    """The region of load: beyond this impedance, and within this angle of the R axis. With no impedance there is
    none."""

    impedance: float
    cosine: float


class SwingSetting(Setting):
    enabled: bool
    reach: float
    load: LoadRegion
    reset_delay: int


class Swing(Measurement):
    setting: SwingSetting
    pickup: Counter
    dropout: Counter
    side: float
    crossed: bool
    gradual: bool


@inline
def in_load_region(load: LoadRegion, voltage: complex, current: complex) -> bool:
    volts, amps = magnitude(voltage), magnitude(current)
    near_r_axis = abs((voltage * current.conjugate()).real) >= load.cosine * volts * amps
    return load.impedance > 0 and volts >= load.impedance * amps and near_r_axis


@inline
def abrupt_change(swing: Swing, end: Terminal, line: LineModel, reach: float) -> bool:
    """A disturbance began within ABRUPT_CYCLES, AND it followed a steady state, AND the load was far outside this
    reach or in the region of load, AND NOT gradual AND NOT power swing. A reverse zone's reach is negative."""
    recent = 0 < end.disturbance_age <= ABRUPT_CYCLES * end.cycle
    load_torque = (end.prefault_i1 * line.z1 * end.prefault_v1.conjugate()).real
    load_far_outside = magnitude(end.prefault_v1) ** 2 > LOAD_MARGIN * reach * load_torque
    load_far_outside |= in_load_region(swing.setting.load, end.prefault_v1, end.prefault_i1)
    like_swing = swing.gradual or is_swinging(swing)
    return recent and followed_steady_state(end) and load_far_outside and not like_swing


@inline
def is_gradual(swing: Swing, end: Terminal, increments: Increments) -> bool:
    """The change is balanced, AND the increments have shown no sudden start. Near its turning point, a swing is slow
    enough to count as a steady state, and then to be taken for a new disturbance."""
    return swing.setting.enabled and is_balanced(end) and increments.without_start.samples > ABRUPT_CYCLES * end.cycle


@inline
def is_swinging(swing: Swing) -> bool:
    return running(swing.dropout)


@inline
def is_balanced(end: Terminal) -> bool:
    return magnitude(end.i2) < UNBALANCE_SHARE * magnitude(end.i1) + end.minimum_current / 2


@inline
def power_swing(swing: Swing, end: Terminal, loops: Loops, explained: bool) -> bool:
    """A balanced impedance has been inside the reach for half a cycle, AND nothing else has `explained` it. It holds
    for RESET_S."""
    inside = is_balanced(end) and loops.distance[LOOP_AB] < swing.setting.reach and not explained
    picked_up = lasted(swing.pickup, inside) > end.cycle // 2
    return held(swing.dropout, picked_up and swing.setting.enabled, swing.setting.reset_delay)


@inline
def pole_slipped(swing: Swing, end: Terminal, loops: Loops) -> bool:
    """A swing's impedance crossed the line itself, AND has come out on the other side. True for one sample."""
    centre_voltage = resistive_voltage(loops, LOOP_AB)
    if abs(centre_voltage) < WAY_OUT_PU:
        on_line = abs(centre_voltage) < CENTRE_PU and 0 < loops.distance[LOOP_AB] < 1
        swing.crossed |= on_line and running(swing.pickup) and is_swinging(swing)
        return False
    slipped = swing.crossed and centre_voltage * swing.side < 0 and is_balanced(end)
    swing.side, swing.crossed = centre_voltage, False
    return slipped

"""Detecting a power swing (68) and a pole slip (78).

Both follow the swing-centre voltage, V·cos φ. A fault or a breaker moves it in a step, which the phasors pass through
in about a cycle. A swing keeps it moving in one direction for longer.
"""

from relay.dsp.fourier import magnitude
from relay.dsp.timers import Counter, held, lasted, reset
from relay.elements.distance.loops import LineModel, Loops, resistive_voltage
from relay.measurement.selection import LOOP_AB
from relay.measurement.terminal import Terminal
from streams.jit import Measurement, Setting, inline, subroutine

STEP_SCANS = 5
"""The voltage is scanned every half cycle. A step has passed after this many scans, even if its poles moved apart."""
MOVING_PU = 0.002
"""A smaller change from one scan to the next is noise. A slip of 0.1 Hz changes it by more."""
SWUNG_PU = 0.04
"""A swing moves it by this much more, after the time that a step would have taken."""
WATCHED_REACHES = 2.0
"""A swing is looked for within this multiple of the zones' reach. Further out it cannot be told from a change of load,
and does no harm."""
RESET_S = 2.0
"""A swing is over when it has not been seen for this long, in which one of 0.5 Hz has come round again."""
UNBALANCE_SHARE = 0.12
"""Of the positive-sequence current: an untransposed line, or a swing's leakage in the filters, gives less negative."""
CENTRE_PU = 0.08
"""A swing-centre voltage below this puts the sources within 9° of opposition."""
WAY_OUT_PU = 0.3
"""The swing-centre voltage at which an out-of-step trip is given. The sources are then 145° apart, which a breaker can
interrupt."""


class SwingSetting(Setting):
    enabled: bool
    reach: float
    reset_delay: int


class Swing(Measurement):
    setting: SwingSetting
    swinging: bool
    dropout: Counter
    # The swing-centre voltage at the last scan and its change; the scans that it has kept moving for, and how far
    since_scan: Counter
    voltage: float
    change: float
    moving: Counter
    swung: float
    # For a pole slip: the side of the line that the impedance came from, and whether it has crossed the line
    side: float
    crossed: bool


@subroutine
def follow_swing(swing: Swing, end: Terminal, line: LineModel) -> None:
    """swinging = the swing-centre voltage has moved one way for longer than a step takes, near the zones. It holds for
    RESET_S. An inverter has no rotor to swing."""
    found = False
    if lasted(swing.since_scan, True) >= end.cycle // 2:
        reset(swing.since_scan)
        power, amps, volts = 0j, 0.0, 0.0
        # A phase counts by its current, so an open pole's voltage adds nothing.
        for phase in range(3):
            power += end.v[phase] * (end.i[phase] * line.z1).conjugate()
            amps, volts = amps + magnitude(end.i[phase]), volts + magnitude(end.v[phase])
        voltage = power.imag / max(amps, end.minimum_current)
        change = voltage - swing.voltage
        beyond_step = lasted(swing.moving, abs(change) > MOVING_PU and change * swing.change > 0) > STEP_SCANS
        swing.swung = swing.swung + abs(change) if beyond_step else 0.0
        swing.voltage, swing.change = voltage, change
        found = swing.swung > SWUNG_PU and volts < WATCHED_REACHES * swing.setting.reach * amps
    in_service = swing.setting.enabled and not end.inverter_fed
    swing.swinging = held(swing.dropout, found and in_service, swing.setting.reset_delay)


@inline
def is_balanced(end: Terminal) -> bool:
    return magnitude(end.i2) < UNBALANCE_SHARE * magnitude(end.i1) + end.minimum_current / 2


@inline
def pole_slipped(swing: Swing, end: Terminal, loops: Loops, faulted: bool) -> bool:
    """A swing's impedance crossed the line itself, AND has come out on the other side. True for one sample."""
    centre_voltage = resistive_voltage(loops, LOOP_AB)
    if abs(centre_voltage) < WAY_OUT_PU:
        on_line = abs(centre_voltage) < CENTRE_PU and 0 < loops.distance[LOOP_AB] < 1
        swing.crossed |= on_line and swing.swinging and is_balanced(end) and not faulted
        return False
    slipped = swing.crossed and centre_voltage * swing.side < 0 and is_balanced(end)
    swing.side, swing.crossed = centre_voltage, False
    return slipped

"""Stage 2 of a DC link, for a fault whose front was too faint or was lost.

    forward = (the voltage fell quickly AND the current rose) OR fed
    fed     = ever since the voltage was healthy, this end has fed the link with more than its load
    operate = a pole's voltage has collapsed AND forward, for the backup's delay

Voltages are in per unit, and currents in units of the rated voltage over the surge impedance.
"""

import numpy as np

from relay.dsp.filters import LowPass, low_pass
from relay.dsp.timers import Counter, Timer, definite, elapsed_share, held
from relay.elements.logic import logic
from relay.elements.outputs import UNCHANGED, outputs
from relay.elements.waves.dc_front import INTERRUPTED_PU
from relay.elements.waves.poles import COLLAPSE, NEGATIVE, POSITIVE
from relay.measurement.inputs import Input, Sample, read
from streams.jit import Array, Fields, Measured, Measurement, Setting, array, inline

CUTOFF_HZ = 60.0
"""Well below the ringing of the longest link, which is then one capacitance."""
QUICK_S = 0.03
"""A fault collapses the voltage within this. A converter that only drains the link takes longer."""
LOAD_S = 0.1
"""The time constant with which the pre-fault current follows the load."""
STEADY_PU = 0.02
"""The load is learnt only while the voltage is this near to its own running mean."""
FEEDING_PU = 0.01
"""The current must exceed the load by this much, which is more than its ripple, to show that a slow collapse is fed."""
HEALTHY_PU = 0.7
"""The lowest voltage at which a link is run."""
COLLAPSED_PU = 0.3
"""A converter that loses its AC side leaves half the voltage, between two equal reactors. A fault leaves less."""


class _Pole(Measurement):
    volts: LowPass
    amps: LowPass
    polarity: float
    load: float
    level: float
    healthy: Counter
    fed: bool
    forward: bool
    timer: Timer


class CollapseSetting(Setting):
    pole_count: int
    voltages: Array[Input] = array(2)
    currents: Array[Input] = array(2)
    quick: int
    following: float


class CollapseState(Fields):
    setting: CollapseSetting
    started: Measured[bool]
    timer: float
    poles: Array[_Pole] = array(2)


@logic(CollapseState)
def collapse(s: CollapseState, sample: Sample) -> int:
    for k in range(s.setting.pole_count):
        if np.isnan(read(sample, s.setting.voltages[k]) + read(sample, s.setting.currents[k])):
            return UNCHANGED
    tripping, s.timer = 0, 0.0
    for k in range(s.setting.pole_count):
        pole = s.poles[k]
        volts = low_pass(pole.volts, read(sample, s.setting.voltages[k]), not s.started)
        amps = low_pass(pole.amps, read(sample, s.setting.currents[k]), not s.started)
        _find_direction(s, pole, volts, amps)
        timed_out = definite(pole.timer, abs(volts) < COLLAPSED_PU and pole.forward)
        if timed_out and abs(amps) > INTERRUPTED_PU / 2:
            tripping |= NEGATIVE if pole.polarity < 0 else POSITIVE
        s.timer = max(s.timer, elapsed_share(pole.timer))
    s.started = True
    pickup, poles = s.timer >= 1, tripping if s.setting.pole_count > 1 else 0
    return outputs(pickup, tripping > 0, timing=s.timer > 0, locate=pickup, poles=poles, stage=COLLAPSE)


@inline
def _find_direction(s: CollapseState, pole: _Pole, volts: float, amps: float) -> None:
    """The direction is held while the timer runs."""
    timing = pole.timer.count > 0
    healthy = abs(volts) > HEALTHY_PU and not timing
    if healthy:
        weight = s.setting.following if pole.polarity else 1.0
        pole.level += (volts - pole.level) * weight
        if abs(volts - pole.level) < STEADY_PU:
            pole.load += (amps - pole.load) * weight
        pole.polarity = np.sign(volts)
    fell_quickly = held(pole.healthy, healthy, s.setting.quick - 1)
    if not timing:
        into_link, load = amps * pole.polarity, pole.load * pole.polarity
        pole.fed = into_link > max(load, 0.0) + FEEDING_PU and (healthy or pole.fed)
        pole.forward = (fell_quickly and into_link > load) or pole.fed

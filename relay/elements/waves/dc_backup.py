"""Slower protection of a DC link, for a fault whose front was too faint, was lost, or came before a reset.

Voltages are in per unit, and currents in units of the rated voltage over the surge impedance.
"""

import numpy as np

from relay.dsp.filters import LOW_PASS, low_pass
from relay.dsp.timers import TIMER, definite
from relay.elements.logic import logic
from relay.elements.outputs import UNCHANGED, outputs
from relay.measurement.inputs import INPUT, Sample, read
from streams.jit import State, inline, slots

FRONT, COLLAPSE, DIFFERENTIAL = 1, 2, 3
CUTOFF_HZ = 60.0
"""Well below the ringing of the longest link, which is then one capacitance."""
SETTLE_S, CONFIRM_S = 0.008, 0.006
"""The filters forget their start in the first. The second outlasts the charge that a lightning stroke leaves."""
QUICK_S, LOAD_S = 0.03, 0.1
"""A fault collapses the voltage within the first, and a converter that only drains it takes longer."""
ALARMS = (("wiring", "both ends read the same current into the link at full voltage; one end's CT may be reversed"),)

_HEALTHY_PU = 0.7
_COLLAPSED_PU = 0.3
"""A converter that loses its AC side leaves half the voltage, between two equal reactors."""
_CT_ERROR = 0.1
_CHARGING_ERROR = 0.35
"""The earth mode's capacitance is not the pole mode's, and the ends' voltages are not the whole link's."""
_FULL_VOLTAGE_PU, _ALIKE = 0.9, 0.05

_POLE = slots(volts=LOW_PASS, amps=LOW_PASS, polarity=float, load=float, since_healthy=int, forward=bool, timer=TIMER)
_ENDS = slots(
    volts=LOW_PASS, near=LOW_PASS, far=LOW_PASS, last_volts=float, charging=float, timer=TIMER, reversed=TIMER
)


@logic(
    count=int,
    voltages=(INPUT, 2),
    currents=(INPUT, 2),
    quick=int,
    following=float,
    started=bool,
    timer=float,
    poles=(_POLE, 2),
)
def collapse(s: State, sample: Sample) -> int:
    """Stage 2: the voltage fell quickly, with current drawn into the link, and has stayed down."""
    for k in range(s.count):
        if np.isnan(read(sample, s.voltages[k]) + read(sample, s.currents[k])):
            return UNCHANGED
    timing, tripping, s.timer = False, 0, 0.0
    for k in range(s.count):
        pole = s.poles[k]
        volts = low_pass(pole.volts, read(sample, s.voltages[k]), not s.started)
        amps = low_pass(pole.amps, read(sample, s.currents[k]), not s.started)
        healthy, collapsed = abs(volts) > _HEALTHY_PU and pole.timer.count == 0, abs(volts) < _COLLAPSED_PU
        if healthy:
            pole.load += (amps - pole.load) * (s.following if pole.polarity else 1.0)
            pole.polarity, pole.since_healthy = np.sign(volts), 0
        pole.since_healthy += 1
        if pole.timer.count == 0:
            pole.forward = pole.since_healthy < s.quick and (amps - pole.load) * pole.polarity > 0
        tripping |= definite(pole.timer, collapsed and pole.forward) * _bit(s, pole.polarity)
        timing |= pole.timer.count > 0
        s.timer = max(s.timer, min(pole.timer.count / (pole.timer.delay + 1), 1.0))
    s.started = True
    picked = s.timer >= 1
    return outputs(picked, tripping > 0, timing, locate=picked, poles=tripping * (s.count > 1), stage=COLLAPSE)


@inline
def _bit(s: State, polarity: float) -> int:
    return 2 if polarity < 0 and s.count > 1 else 1


@logic(
    count=int,
    voltages=(INPUT, 2),
    currents=(INPUT, 2),
    far_voltages=(INPUT, 2),
    far_currents=(INPUT, 2),
    pickup=float,
    capacitance=float,
    fading=float,
    settle=int,
    whole=int,
    picked=int,
    dropout_delay=int,
    polarities=(float, 2),
    differential_pu=float,
    poles=(_ENDS, 2),
)
def differential(s: State, sample: Sample) -> int:
    """Current enters a pole, and neither leaves by the far end nor charges the link."""
    for k in range(s.count):
        near_end = read(sample, s.voltages[k]) + read(sample, s.currents[k])
        if np.isnan(near_end + read(sample, s.far_voltages[k]) + read(sample, s.far_currents[k])):
            s.whole = 0
            return UNCHANGED
    s.whole += 1
    tripping, miswired, charging, s.differential_pu = 0, False, max(s.poles[0].charging, s.poles[1].charging), 0.0
    for k in range(s.count):
        pole, restart = s.poles[k], s.whole == 1
        volts = low_pass(pole.volts, (read(sample, s.voltages[k]) + read(sample, s.far_voltages[k])) / 2, restart)
        near = low_pass(pole.near, read(sample, s.currents[k]), restart)
        far = low_pass(pole.far, read(sample, s.far_currents[k]), restart)
        charge, pole.last_volts = s.capacitance * (volts - pole.last_volts) * (not restart), volts
        pole.charging = max(abs(charge), pole.charging * s.fading)
        s.polarities[k] = s.polarities[k] or np.sign(volts) * (abs(volts) > _COLLAPSED_PU)
        leaking = (near + far - charge) * s.polarities[k]
        s.differential_pu = max(s.differential_pu, leaking)

        restraint = _CT_ERROR * (abs(near) + abs(far)) / 2 + _CHARGING_ERROR * charging
        mirrored = abs(near - far) < _ALIKE * abs(near + far) and abs(volts) > _FULL_VOLTAGE_PU
        operates = s.whole > s.settle and leaking > s.pickup + restraint and not mirrored
        tripping |= definite(pole.timer, operates) * _bit(s, s.polarities[k])
        miswired |= definite(pole.reversed, mirrored and abs(near + far) > s.pickup)
    s.picked = s.dropout_delay if tripping else max(s.picked - 1, 0)
    poles = tripping * (s.count > 1)
    return outputs(
        s.picked > 0, tripping > 0, locate=s.picked > 0, poles=poles, stage=DIFFERENTIAL, alarms=int(miswired)
    )

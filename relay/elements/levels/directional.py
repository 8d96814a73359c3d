"""Directional overcurrent (67). The level counts only while a sound polarising quantity gives the wanted direction.

The first of these that is sound decides:

1. the negative sequence, which a parallel circuit does not induce;
2. for residual current, the zero sequence;
3. for phase current, the remembered positive-sequence voltage.
"""

import numpy as np

from relay.dsp.fourier import magnitude
from relay.elements.levels.measures import PHASE, RESIDUAL
from relay.elements.logic import logic
from relay.elements.outputs import flag, outputs
from relay.elements.stages import STAGE_ALARM, Stages, time_level
from relay.measurement.direction import (
    FORWARD,
    MINIMUM_MEMORY_PU,
    REVERSE,
    UNKNOWN,
    Direction,
    by_memory,
    by_negative_sequence,
    by_zero_sequence,
    confirm,
)
from relay.measurement.fuse_failure import Fuse, fuse_failure
from relay.measurement.inputs import Sample
from relay.measurement.poles import Poles, follow_poles
from relay.measurement.terminal import Terminal, conducting_phases, learn_rating, measure
from streams.jit import Array, Fields, Measured, Setting, inline

SIGNALS = {
    "forward": "With a `direction`: the fault is ahead.",
    "reverse": "With a `direction`: the fault is behind.",
    "fuse_failure": "With a `direction`: a voltage is lost without a fault, so there is no direction (60).",
}
ALARM = "fuse-failure", "the voltage is lost, but the current shows no fault; there is no direction until it is back"

MINIMUM_SHARE = 0.1
"""Of the pickup: a smaller current polarises nothing."""
UNTRANSPOSED_SHARE = 0.04
"""Of the positive-sequence current: the line's asymmetry and the CTs' errors give the other sequences less."""


class DirectionalSetting(Setting):
    quantity: int
    wants_forward: bool


class DirectionalState(Fields):
    setting: DirectionalSetting
    forward: Measured[bool]
    reverse: Measured[bool]
    fuse_failure: Measured[bool]
    end: Terminal
    fuse: Fuse
    poles: Poles
    direction: Direction
    stages: Stages


@logic(DirectionalState)
def directional(s: DirectionalState, sample: Sample) -> int:
    end, picked = s.end, s.stages.each[0].level.picked
    if not measure(end, sample, picked):
        return time_level(s.stages, np.nan)
    s.stages.off_nominal = end.frequency.out_of_range
    s.fuse_failure = fuse_failure(s.fuse, end, conducting_phases(end))
    follow_poles(s.poles, end)
    level = _level(s.setting, end, s.stages.magnitudes)
    found = UNKNOWN if s.fuse_failure or end.frequency.blocked else _direction(s, picked)
    found = confirm(s.direction, found, end.cycle)
    s.forward, s.reverse = found == FORWARD, found == REVERSE
    learn_rating(end)
    permitted = s.forward if s.setting.wants_forward else s.reverse
    alarms = outputs(False, alarms=flag(s.fuse_failure, STAGE_ALARM))
    return time_level(s.stages, level if permitted else 0.0) | alarms


@inline
def _level(setting: DirectionalSetting, end: Terminal, magnitudes: Array[float]) -> float:
    """This also fills in the phases' magnitudes, in the order listed."""
    for listed in range(3):
        magnitudes[listed] = magnitude(end.i[(3 - listed) % 3 if end.reversed else listed])
    if setting.quantity == PHASE:
        return max(magnitudes[0], magnitudes[1], magnitudes[2])
    return magnitude(3 * end.i0 if setting.quantity == RESIDUAL else end.i2)


@inline
def _direction(s: DirectionalState, picked: bool) -> int:
    end, setting, quantity = s.end, s.direction.setting, s.setting.quantity
    if not end.rotation_known and magnitude(end.v1) + magnitude(end.v2) < MINIMUM_MEMORY_PU:
        return UNKNOWN
    found = by_negative_sequence(setting, end)
    if found == UNKNOWN and quantity == RESIDUAL:
        found = by_zero_sequence(setting, end)
    if found == REVERSE and s.poles.open_pole:
        # An open pole is the source of these sequences, and lies behind a VT on the line.
        found = UNKNOWN
    if found == UNKNOWN and quantity == PHASE:
        found = by_memory(setting, end, s.direction.confirmed if picked else UNKNOWN)
    return found

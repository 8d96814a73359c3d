"""Directional overcurrent (67). The level counts only while a sound polarising quantity gives the wanted direction.

The first of these that is sound decides:

1. the negative sequence, which a parallel circuit does not induce;
2. for residual current, the zero sequence;
3. for phase current, the remembered positive-sequence voltage.
"""

import numpy as np

from relay.dsp.fourier import magnitude
from relay.dsp.timers import Counter, lasted
from relay.elements.levels.measures import PHASE, RESIDUAL
from relay.elements.logic import logic
from relay.elements.outputs import flag, outputs
from relay.elements.stages import STAGE_ALARM, Stages, time_level
from relay.measurement.fuse_failure import Fuse, fuse_failure
from relay.measurement.inputs import Sample
from relay.measurement.selection import BALANCED_SHARE
from relay.measurement.terminal import Terminal, conducting_phases, learn_rating, measure
from streams.jit import Array, Fields, Measurement, Setting, inline

SIGNALS = {
    "forward": "With a `direction`: the fault is ahead.",
    "reverse": "With a `direction`: the fault is behind.",
    "fuse_failure": "With a `direction`: a voltage is lost without a fault, so there is no direction (60).",
}
ALARM = "fuse-failure", "the voltage is lost, but the current shows no fault; there is no direction until it is back"
FORWARD, UNKNOWN, REVERSE = 1, 0, -1

MINIMUM_SHARE = 0.1
"""Of the pickup: a smaller current polarises nothing."""
STANDING_PU = 0.01
"""The VTs' errors and the system's own unbalance leave up to this much negative or zero sequence."""
MINIMUM_CHANGE_PU = 0.002
"""A change is free of those errors, so it need only exceed the noise."""
UNTRANSPOSED_SHARE = 0.04
"""Of the positive-sequence current: the line's asymmetry and the CTs' errors give the other sequences less."""
MEMORY_PU = 0.05
"""A remembered voltage below this is noise."""
BOUNDARY_COSINE = 0.05
"""cos 87°. Nearer than this to the boundary between the directions, neither is declared."""
CONFIRM_CYCLES = 0.5
"""A direction must hold for this long, which rides through the phasors' swing when a fault starts or is cleared."""


class DirectionalSetting(Setting):
    quantity: int
    wants_forward: bool
    characteristic: complex


class Direction(Measurement):
    forward: bool
    reverse: bool
    fuse_failure: bool
    ahead: Counter
    behind: Counter


class DirectionalState(Fields):
    setting: DirectionalSetting
    end: Terminal
    fuse: Fuse
    direction: Direction
    stages: Stages


@logic(DirectionalState)
def directional(s: DirectionalState, sample: Sample) -> int:
    end, direction, picked = s.end, s.direction, s.stages.each[0].level.picked
    if not measure(end, sample, picked):
        return time_level(s.stages, np.nan)
    s.stages.off_nominal = end.frequency.out_of_range
    direction.fuse_failure = fuse_failure(s.fuse, end, conducting_phases(end))
    level = _level(s.setting, end, s.stages.magnitudes)
    standing = int(direction.forward) - int(direction.reverse) if picked else UNKNOWN
    found = UNKNOWN if direction.fuse_failure or end.frequency.blocked else _direction(s.setting, end, standing)
    direction.forward = lasted(direction.ahead, found == FORWARD) > CONFIRM_CYCLES * end.cycle
    direction.reverse = lasted(direction.behind, found == REVERSE) > CONFIRM_CYCLES * end.cycle
    learn_rating(end)
    permitted = direction.forward if s.setting.wants_forward else direction.reverse
    alarms = outputs(False, alarms=flag(direction.fuse_failure, STAGE_ALARM))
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
def _direction(setting: DirectionalSetting, end: Terminal, standing: int) -> int:
    """`standing` is the direction of the fault that the element is picked up for, if there is one."""
    if not end.rotation_known and magnitude(end.v1) + magnitude(end.v2) < MEMORY_PU:
        return UNKNOWN
    if setting.quantity == PHASE and magnitude(end.i2) < BALANCED_SHARE * magnitude(end.i1):
        return _by_memory(setting, end, standing)
    direction = _by_sequence(setting, end, end.v2, end.i2, end.prefault_v2, end.prefault_i2)
    if direction == UNKNOWN and setting.quantity == RESIDUAL:
        return _by_sequence(setting, end, end.v0, end.i0, end.prefault_v0, end.prefault_i0)
    if direction == UNKNOWN and setting.quantity == PHASE:
        return _by_memory(setting, end, standing)
    return direction


@inline
def _by_sequence(
    setting: DirectionalSetting,
    end: Terminal,
    voltage: complex,
    current: complex,
    prefault_v: complex,
    prefault_i: complex,
) -> int:
    """A fault ahead is the source of this sequence, so V = −Zs·I. A small voltage counts by its change alone."""
    if magnitude(current) < max(end.minimum_current, UNTRANSPOSED_SHARE * magnitude(end.i1)):
        return UNKNOWN
    if magnitude(voltage) > STANDING_PU:
        return _compare(setting, -voltage, current)
    changed = (
        magnitude(voltage - prefault_v) > MINIMUM_CHANGE_PU and magnitude(current - prefault_i) > magnitude(current) / 2
    )
    return _compare(setting, prefault_v - voltage, current - prefault_i) if changed and end.disturbance_age else UNKNOWN


@inline
def _by_memory(setting: DirectionalSetting, end: Terminal, standing: int) -> int:
    """Once the memory has faded, as at a bolted fault, the standing direction stays."""
    if magnitude(end.memory) > MEMORY_PU:
        return _compare(setting, end.memory, end.i1) if magnitude(end.i1) > end.minimum_current else UNKNOWN
    return standing


@inline
def _compare(setting: DirectionalSetting, polarising: complex, current: complex) -> int:
    """The sign of the torque Re(Vpol·(I∠characteristic angle)*)."""
    torque = (polarising * (current * setting.characteristic).conjugate()).real
    if abs(torque) < BOUNDARY_COSINE * magnitude(polarising) * magnitude(current):
        return UNKNOWN
    return FORWARD if torque > 0 else REVERSE

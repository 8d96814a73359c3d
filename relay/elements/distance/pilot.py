"""The pilot scheme: both ends' directions, and the current that enters the line and doesn't leave it (87L)."""

import numpy as np

from relay.dsp.filters import MEAN, cycle_mean
from relay.dsp.fourier import magnitude
from relay.elements.distance import incremental
from relay.elements.distance.measurement import END, LINE, LIVE_PU, as_listed, measure
from relay.elements.distance.scheme import PILOT
from relay.elements.logic import logic
from relay.elements.signals import Sample, outputs
from streams.jit import State, inline, slots

ALARMS = (
    ("pilot", "the far end's samples are late or lost; the pilot scheme is out of service, and the zones work"),
    ("pilot", "the ends disagree without a fault; check their clocks and the far CTs. The zones work alone"),
)
WINDOW_S = 0.003
"""The increments are averaged over about one period of a long line's ringing."""
SECURE_S = 0.5

_INTERNAL_RATIO = 0.7
"""Differential over the sum of the ends' magnitudes. A fault on the line gives 1, and one outside 0."""
_CHARGING_ERROR = 1.25
"""Of the charging current: what a shunt reactor draws, with its offset, when it is switched in."""
_FAST_CYCLES = 0.9
_SLOPE = 0.4
"""Of the same sum, for the phasors: CT errors, and clocks a millisecond apart."""
_IN_PHASE, _INFEED_SHARE = 0.3, 0.15
"""After a fault outside, both ends must feed the line, within 73°. A saturated CT leads by less than a right angle."""
_MISMATCH_PU = 0.15
"""Between the far voltage and what the line's model makes of the near one: 9°, or 0.4 ms."""
_DISTURBED_PU = 0.02

PHASE = slots(near=MEAN, far=MEAN, volts=float, fast=int, slow=int, differential=float)


@logic(
    line=LINE,
    confirm=int,
    securing=int,
    secure=int,
    missing=int,
    whole=int,
    disagreeing=int,
    agreeing=int,
    lost=bool,
    disagrees=bool,
    picked=int,
    most_volts=float,
    differential_pu=float,
    pilot_blocked=float,
    phases=(PHASE, 3),
    near=END,
    far=END,
    near_increments=incremental.INCREMENTS,
    far_increments=incremental.INCREMENTS,
)
def pilot(s: State, sample: Sample) -> int:
    line, near, far = s.line, s.near_increments, s.far_increments
    near_whole, far_whole = measure(s.near, line, sample, False), measure(s.far, line, sample, False)
    incremental.follow(near, s.near, line, near_whole)
    incremental.follow(far, s.far, line, far_whole)
    whole = near_whole and far_whole
    _supervise(s, near_whole, far_whole)

    outside = near.reverse or far.reverse
    # A stream may begin, or come back, in the middle of a fault outside.
    s.secure = s.securing if outside else max(s.secure - 1, line.cycle * (not whole))
    both_see_it = near.age > 0 and far.age > 0 and max(near.age, far.age) < _FAST_CYCLES * line.cycle
    ahead = (near.forward or far.forward) and both_see_it and s.secure == 0 and not s.near.bridged
    fast = slow = False
    s.differential_pu = 0.0
    for k in range(3):
        phase = s.phases[k]
        phase.fast = phase.fast + 1 if _increments_operate(s, k) and ahead else 0
        phase.slow = phase.slow + 1 if whole and _phasors_operate(s, k) else 0
        fast, slow = fast or phase.fast >= s.confirm, slow or phase.slow > line.cycle * 5 // 4

    blocked = s.lost or s.disagrees
    trip = (fast or slow) and not blocked
    s.pilot_blocked, s.picked = blocked, line.cycle * 2 if trip else max(s.picked - 1, 0)
    phases = _involved(s, fast) if trip else 0
    return outputs(
        s.picked > 0, trip, locate=s.picked > 0, phases=phases, stage=PILOT, alarms=s.lost | s.disagrees << 1
    )


@inline
def _increments_operate(s: State, k: int) -> bool:
    line, phase, near, far = s.line, s.phases[k], s.near_increments, s.far_increments
    volts = (near.dv[k] + far.dv[k]) / 2
    charging, phase.volts = line.charging * (volts - phase.volts) / line.step_rad, volts
    s.most_volts = max(s.most_volts, abs(volts)) if near.age else 0.0
    ours, theirs = cycle_mean(phase.near, near.di[k] - charging / 2), cycle_mean(phase.far, far.di[k] - charging / 2)
    phase.differential = abs(ours + theirs)
    pickup = line.least + line.charging * (_CHARGING_ERROR + s.most_volts)
    return bool(phase.differential > max(pickup, _INTERNAL_RATIO * (abs(ours) + abs(theirs))))


@inline
def _phasors_operate(s: State, k: int) -> bool:
    line, near, far = s.line, s.near, s.far
    ours, theirs = near.i[k] - 0.5j * line.charging * near.v[k], far.i[k] - 0.5j * line.charging * far.v[k]
    # Shunt reactors inside the CTs undo the charging, and the compensation would then be the error.
    differential = min(magnitude(ours + theirs), magnitude(near.i[k] + far.i[k]))
    restraint = magnitude(ours) + magnitude(theirs)
    s.differential_pu = max(s.differential_pu, differential)
    overvoltage = max(magnitude(near.v[0]), magnitude(near.v[1]), magnitude(near.v[2]), 1.0)
    operates = differential > max(line.least + _CHARGING_ERROR * line.charging * overvoltage, _SLOPE * restraint)
    both_feed = min(magnitude(ours), magnitude(theirs)) > _INFEED_SHARE * restraint
    inwards = both_feed and (ours * theirs.conjugate()).real > _IN_PHASE * magnitude(ours) * magnitude(theirs)
    # Clocks that are whole cycles apart show a fault outside at one end first, while the other is still calm.
    both_see_it = _is_disturbed(near) and (_is_disturbed(far) or magnitude(far.i1) < line.least)
    return bool(operates and both_see_it and (s.secure == 0 or inwards))


@inline
def _is_disturbed(end: State) -> bool:
    changed = magnitude(end.v1 - end.before_v1) + magnitude(end.v2 - end.before_v2) > _DISTURBED_PU
    return bool(end.age > 0 or changed)


@inline
def _involved(s: State, fast: bool) -> int:
    phases, most = 0, max(s.phases[0].differential, s.phases[1].differential, s.phases[2].differential)
    for k in range(3):
        phases |= (s.phases[k].differential > most / 5 if fast else s.phases[k].slow > 0) << k
    return phases if fast else as_listed(s.near, phases)


@inline
def _supervise(s: State, near_whole: bool, far_whole: bool) -> None:
    line, near, far = s.line, s.near, s.far
    s.missing = s.missing + 1 if near_whole and not far_whole else 0
    s.whole = s.whole + 1 if far_whole else 0
    s.lost = (s.lost or s.missing > 2 * line.cycle) and s.whole < line.cycle
    calm = near_whole and far_whole and near.age == 0 and far.age == 0 and s.secure <= line.cycle
    if not calm or np.isnan(near.v1.real) or magnitude(near.v1) < LIVE_PU:
        s.disagreeing = 0
        return
    through = near.i1 - 0.5j * line.charging * near.v1
    # A capacitor may be in the line, or bypassed. A far breaker that is open may have its VT on the bus.
    slack = _MISMATCH_PU + (line.capacitor + 0.1) * magnitude(through)
    voltage_off = magnitude(near.v1 - through * line.angle - far.v1) > slack and magnitude(far.i1) > line.least / 2
    leaving = through + far.i1 - 0.5j * line.charging * far.v1
    current_off = magnitude(leaving) > line.least + line.charging + _SLOPE / 2 * (
        magnitude(near.i1) + magnitude(far.i1)
    )
    off = voltage_off or current_off or near.reversed != far.reversed
    s.disagreeing, s.agreeing = (s.disagreeing + 1, 0) if off else (0, s.agreeing + 1)
    s.disagrees = (s.disagrees or s.disagreeing > line.cycle // 2) and s.agreeing < 2 * line.cycle

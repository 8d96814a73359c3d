"""The pilot scheme, which trips for the whole line on the evidence of both ends.

operate = (fast OR slow) AND NOT blocked AND NOT frequency block; then sealed in while there is a differential
fast    = the incremental currents into a phase do not cancel AND an end sees the fault forward AND NOT secure
          AND each phase is clearly faulted or clearly healthy
slow    = the phasor currents into a phase do not cancel (87L) AND both ends are disturbed
          AND (NOT secure OR both ends feed the fault OR weak infeed), for a cycle and a quarter
secure  = an end has seen a reverse fault within the last 0.5 s
blocked = the far end is lost OR the ends disagree in the steady state
"""

from relay.dsp.filters import CycleMean, cycle_mean
from relay.dsp.fourier import magnitude
from relay.dsp.timers import Counter, Timer, definite, held, lasted, reset, running
from relay.elements.distance.logic import PILOT
from relay.elements.distance.loops import LineModel, follow_frequency
from relay.elements.logic import logic
from relay.elements.outputs import flag, outputs
from relay.measurement.increments import Increments, measure_increments
from relay.measurement.inputs import Sample
from relay.measurement.selection import phases_carrying
from relay.measurement.terminal import (
    CONDUCTING_SHARE,
    LIVE_PU,
    Terminal,
    as_listed,
    measure,
    measure_far_end,
    voltage_change,
)
from streams.jit import Array, Fields, Measured, Measurement, Running, Setting, array, inline

SIGNALS = {
    "pilot": "The pilot scheme operates.",
    "pilot_secure": "An end has seen a fault outside the line, so the pilot scheme asks for infeed from both ends.",
    "pilot_blocked": "The far end's samples are lost, or the ends disagree without a fault.",
}
ALARMS = (
    ("pilot", "the far end's samples are late or lost; the pilot scheme is out of service, and the zones work"),
    ("pilot", "the ends disagree without a fault; check their clocks and the far CTs. The zones work alone"),
)
_LOST_ALARM, _DISAGREEMENT_ALARM = 1, 2

WINDOW_S = 0.003
"""The increments are averaged over about one period of a long line's ringing."""
SECURE_S = 0.5
"""How long a fault outside keeps the scheme secure: until its breaker has opened and the CTs have recovered."""
FAST_CYCLES = 0.9
"""The increments are the fault's own for a cycle. This ends their use a little before."""
INTERNAL_RATIO = 0.7
"""The incremental differential over the sum of the ends' magnitudes. A fault on the line gives 1, and one outside 0."""
FAULTED_SHARE = 0.2
"""Of the largest incremental differential: a phase with more is named as faulted. Once the line's
ringing has averaged out, half of this is enough."""
HEALTHY_SHARE = 0.03
"""A phase with less than this is healthy. One in between may be a faulted phase that started at its voltage's zero."""
DOUBT_CYCLES = 0.2
"""The trip waits no longer than this for such a phase to show itself."""
CHARGING_ERROR = 1.25
"""Of the charging current: what a shunt reactor draws, with its offset, when it is switched in."""
SLOPE = 0.4
"""The phasor differential over the same sum. It allows for CT errors, and for clocks a millisecond apart."""
SLOW_CYCLES = 1.25
"""The phasor differential must last this long, which a spoiled sample in the filters' windows does not."""
INFEED_SHARE = 0.15
"""Of the sum of the ends' currents: an end with less has no angle to go by."""
IN_PHASE_COSINE = 0.3
"""cos 73°. A saturated CT's current leads the true one by less than a right angle, so a through current never comes
this near to flowing in at both ends."""
DISTURBED_PU = 0.02
"""Any fault on the line changes the voltage at each end by more than this."""
MISMATCH_PU = 0.15
"""Between the far voltage and what the line's model makes of the near one: 9°, or clocks 0.4 ms apart."""
IMPEDANCE_ERROR = 0.1
"""The share by which the line's impedance may be off."""
LOST_CYCLES = 2
"""The far end counts as lost after this long. A single gap makes its phasors invalid for little over one cycle."""
AGREEMENT_CYCLES = 2
"""Ends that have disagreed must agree for this long before the scheme is back in service."""
IN_VIEW_CYCLES = 3
"""The scheme operates within this long of a fault whose start it has seen."""
DROPOUT_CYCLES = 2
"""The pickup outlasts the operation by this much, which bridges the change from increments to phasors."""


class Shown(Measurement):
    """The ratios are those of the incremental and of the phasor differential to their thresholds, in the worst
    phase."""

    differential_pu: float
    pilot_blocked: float
    fast_ratio: float
    slow_ratio: float


class _Phase(Measurement):
    near: CycleMean
    far: CycleMean
    last_volts: float
    differential: float
    restraint: float
    peak: float
    above_pickup: float
    fast: Timer
    slow: Timer


class _Channel(Measurement):
    missing: Counter
    present: Counter
    disagreeing: Counter
    agreeing: Counter
    lost: bool
    disagrees: bool


class PilotSetting(Setting):
    # The phasor differential's pickup, or 0 for the default, and its slope
    pickup: float
    slope: float
    incremental: bool
    secure_delay: int


class PilotState(Fields):
    setting: PilotSetting
    pilot: bool
    pilot_secure: Measured[bool]
    pilot_blocked: Measured[bool]
    shown: Shown
    line: LineModel
    after_reverse: Counter
    after_invalid: Counter
    after_operation: Running[Counter]
    after_healthy: Counter
    locates: bool
    largest_volts: Measured[float]
    channel: _Channel
    phases: Array[_Phase] = array(3)
    near: Terminal
    far: Terminal
    near_increments: Increments
    far_increments: Increments


@logic(PilotState)
def pilot(s: PilotState, sample: Sample) -> int:
    near_valid, far_valid = measure(s.near, sample, s.pilot), measure_far_end(s.far, s.near, sample, s.pilot)
    follow_frequency(s.line, s.near)
    measure_increments(s.near_increments, s.near, s.line.z1, near_valid)
    measure_increments(s.far_increments, s.far, s.line.z1, far_valid)
    valid = near_valid and far_valid

    lost, disagrees = _far_end_lost(s, near_valid, far_valid), _ends_disagree(s, valid)
    s.pilot_blocked = lost or disagrees
    s.pilot_secure = _secure(s, valid)
    forward = s.setting.incremental and _forward(s) and not s.pilot_secure

    fast = slow = False
    s.shown.differential_pu, s.shown.pilot_blocked = 0.0, s.pilot_blocked
    s.shown.fast_ratio = s.shown.slow_ratio = 0.0
    for phase in range(3):
        timers = s.phases[phase]
        timers.slow.delay = int(SLOW_CYCLES * s.near.cycle)
        fast |= definite(timers.fast, _incremental_differential(s, phase) and forward)
        slow |= definite(timers.slow, valid and _phasor_differential(s, phase))

    fast = fast and (s.pilot or not _phase_in_doubt(s))
    operate = (fast or slow) and not (s.pilot_blocked or s.near.frequency.blocked)
    s.pilot = operate or (s.pilot and _still_differential(s))

    # A fault that was there when the far end's samples came back is left to the local logic to locate.
    began_in_view = held(
        s.after_healthy,
        valid and not (s.pilot_blocked or s.pilot_secure or _phasors_timing(s)),
        IN_VIEW_CYCLES * s.near.cycle,
    )
    pickup = held(s.after_operation, s.pilot, DROPOUT_CYCLES * s.near.cycle)
    s.locates = pickup and (s.locates or (operate and began_in_view))
    alarms = flag(lost, _LOST_ALARM) | flag(disagrees, _DISAGREEMENT_ALARM)
    return outputs(
        pickup,
        s.pilot,
        locate=s.locates,
        phases=_faulted_phases(s, fast or not _phasors_timing(s)),
        stage=PILOT,
        alarms=alarms,
    )


@inline
def _secure(s: PilotState, valid: bool) -> bool:
    """After a reverse fault at either end. Also for a cycle after a start or a gap, which may lie within such a
    fault."""
    # The opening of the line's own breakers looks like a reverse fault too.
    reverse = (s.near_increments.reverse or s.far_increments.reverse) and not running(s.after_operation)
    after_reverse = held(
        s.after_reverse, reverse and (_currents_cancel(s) or not s.near.inverter_fed), s.setting.secure_delay
    )
    return held(s.after_invalid, not valid, s.near.cycle) or after_reverse


@inline
def _currents_cancel(s: PilotState) -> bool:
    """An inverter's controls can make a fault ahead look reverse. One that is behind also has a through current."""
    differential = restraint = 0.0
    for phase in s.phases:
        differential, restraint = differential + phase.peak, restraint + phase.restraint
    return restraint > s.near.minimum_current and differential < SLOPE * restraint


@inline
def _forward(s: PilotState) -> bool:
    """Both ends are in a disturbance's first cycle, AND at least one sees it forward."""
    near, far = s.near_increments, s.far_increments
    first_cycle = min(near.age, far.age) > 0 and max(near.age, far.age) < FAST_CYCLES * s.near.cycle
    return (near.forward or far.forward) and first_cycle and not s.near.bridged


@inline
def _incremental_differential(s: PilotState, listed: int) -> bool:
    """|Δi + Δi'| > max(pickup, INTERNAL_RATIO·(|Δi| + |Δi'|)), of the mean currents less the line's charging."""
    line, phase, near, far = s.line, s.phases[listed], s.near_increments, s.far_increments
    volts = (near.dv[listed] + far.dv[listed]) / 2
    charging = line.charging * (volts - phase.last_volts) / s.near.step_rad
    phase.last_volts = volts
    s.largest_volts = max(s.largest_volts, abs(volts)) if near.age else 0.0
    ours = cycle_mean(phase.near, near.di[listed] - charging / 2)
    theirs = cycle_mean(phase.far, far.di[listed] - charging / 2)
    phase.differential = abs(ours + theirs)
    phase.peak = max(phase.peak, phase.differential) if near.age else 0.0
    pickup = s.near.minimum_current + line.charging * (CHARGING_ERROR + s.largest_volts)
    phase.restraint = abs(ours) + abs(theirs)
    threshold = max(pickup, s.setting.pickup, max(INTERNAL_RATIO, s.setting.slope) * phase.restraint)
    s.shown.fast_ratio = max(s.shown.fast_ratio, phase.differential / threshold)
    return phase.differential > threshold


@inline
def _phasor_differential(s: PilotState, phase: int) -> bool:
    """|I + I'| > max(pickup, slope·(|I| + |I'|)), of the currents less the line's charging, AND both ends are
    disturbed, AND (NOT secure OR both ends feed the fault OR one end gives it next to nothing)."""
    line, near, far = s.line, s.near, s.far
    ours, theirs = (
        _series_current(line, near.v[phase], near.i[phase]),
        _series_current(line, far.v[phase], far.i[phase]),
    )
    # Shunt reactors inside the CTs undo the charging, and the compensation would then be the error.
    differential = min(magnitude(ours + theirs), magnitude(near.i[phase] + far.i[phase]))
    restraint = magnitude(ours) + magnitude(theirs)
    s.shown.differential_pu = max(s.shown.differential_pu, differential)
    overvoltage = max(magnitude(near.v[0]), magnitude(near.v[1]), magnitude(near.v[2]), 1.0)
    pickup = s.setting.pickup or near.minimum_current + CHARGING_ERROR * line.charging * overvoltage
    s.phases[phase].above_pickup = differential if differential > pickup else 0.0
    # Clocks that are whole cycles apart show a fault outside at one end first, while the other is still steady.
    both_disturbed = _is_disturbed(near) and (_is_disturbed(far) or magnitude(far.i1) < far.minimum_current)
    # No saturated CT gives as little as an open pole does.
    pole_open = min(magnitude(near.i[phase]), magnitude(far.i[phase])) < CONDUCTING_SHARE * near.minimum_current
    weak_infeed = pole_open or (near.inverter_fed and magnitude(ours) < INFEED_SHARE * restraint)
    permitted = both_disturbed and (not s.pilot_secure or _both_feed(ours, theirs) or weak_infeed)
    threshold = max(pickup, s.setting.slope * restraint)
    s.shown.slow_ratio = max(s.shown.slow_ratio, differential / threshold)
    return differential > threshold and permitted


@inline
def _series_current(line: LineModel, volts: complex, amps: complex) -> complex:
    """An end's current less what charges its half of the line."""
    return amps - 0.5j * line.charging * volts


@inline
def _both_feed(ours: complex, theirs: complex) -> bool:
    """Each end carries a fair share of the current, AND the two are in phase."""
    shared = min(magnitude(ours), magnitude(theirs)) > INFEED_SHARE * (magnitude(ours) + magnitude(theirs))
    return shared and (ours * theirs.conjugate()).real > IN_PHASE_COSINE * magnitude(ours) * magnitude(theirs)


@inline
def _is_disturbed(end: Terminal) -> bool:
    return end.disturbance_age > 0 or voltage_change(end) > DISTURBED_PU


@inline
def _still_differential(s: PilotState) -> bool:
    """The seal-in: the fault's first cycle is not over, OR a phase's phasor differential is above its level."""
    return (s.near_increments.age > 0 or _phasors_timing(s)) and not s.pilot_blocked


@inline
def _phasors_timing(s: PilotState) -> bool:
    return s.phases[0].slow.count + s.phases[1].slow.count + s.phases[2].slow.count > 0


@inline
def _phase_in_doubt(s: PilotState) -> bool:
    a, b, c = s.phases[0].peak, s.phases[1].peak, s.phases[2].peak
    in_between = phases_carrying(a, b, c, HEALTHY_SHARE) != phases_carrying(a, b, c, FAULTED_SHARE)
    return in_between and s.near_increments.age < DOUBT_CYCLES * s.near.cycle


@inline
def _faulted_phases(s: PilotState, fast: bool) -> int:
    a, b, c = s.phases[0], s.phases[1], s.phases[2]
    if fast:
        waited = s.near_increments.age >= DOUBT_CYCLES * s.near.cycle
        return phases_carrying(a.peak, b.peak, c.peak, FAULTED_SHARE / 2 if waited else FAULTED_SHARE)
    return as_listed(s.near, phases_carrying(a.above_pickup, b.above_pickup, c.above_pickup, FAULTED_SHARE))


@inline
def _far_end_lost(s: PilotState, near_valid: bool, far_valid: bool) -> bool:
    """Set when the far phasors alone have been invalid for LOST_CYCLES, and reset when they are back for a cycle."""
    channel, cycle = s.channel, s.near.cycle
    missing = lasted(channel.missing, near_valid and not far_valid) > LOST_CYCLES * cycle
    back = lasted(channel.present, far_valid) >= cycle
    channel.lost = (channel.lost or missing) and not back
    return channel.lost


@inline
def _ends_disagree(s: PilotState, valid: bool) -> bool:
    """Set when the line's model fails to lead from one end to the other for half a cycle of steady state."""
    channel, near, far = s.channel, s.near, s.far
    steady = near.disturbance_age == 0 and far.disturbance_age == 0 and s.after_reverse.samples <= near.cycle
    if not (valid and steady and magnitude(near.v1) >= LIVE_PU):
        reset(channel.disagreeing)
        return channel.disagrees
    mismatch = _voltage_mismatch(s) or _current_mismatch(s) or near.reversed != far.reversed
    confirmed = lasted(channel.disagreeing, mismatch) > near.cycle // 2
    cleared = lasted(channel.agreeing, not mismatch) >= AGREEMENT_CYCLES * near.cycle
    channel.disagrees = (channel.disagrees or confirmed) and not cleared
    return channel.disagrees


@inline
def _voltage_mismatch(s: PilotState) -> bool:
    """V1 − I1·Z1 is not the far V1. A capacitor may be in the line or bypassed, and an open far end may have its VT on
    the bus."""
    line, near, far = s.line, s.near, s.far
    through = _series_current(line, near.v1, near.i1)
    allowed = MISMATCH_PU + (line.capacitor + IMPEDANCE_ERROR) * magnitude(through)
    far_end_closed = magnitude(far.i1) > far.minimum_current / 2
    return far_end_closed and magnitude(near.v1 - through * line.z1 - far.v1) > allowed


@inline
def _current_mismatch(s: PilotState) -> bool:
    """The load's differential current is above half the slope."""
    line, near, far = s.line, s.near, s.far
    differential = _series_current(line, near.v1, near.i1) + _series_current(line, far.v1, far.i1)
    allowed = near.minimum_current + line.charging + SLOPE / 2 * (magnitude(near.i1) + magnitude(far.i1))
    return magnitude(differential) > allowed
